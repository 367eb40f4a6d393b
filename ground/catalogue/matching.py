"""Which catalogued objects are the modules themselves, or are those that a user has named."""

from collections.abc import Mapping, Sequence

import numpy as np

from astro.arrays import Floats
from astro.catalogue.tracks import Track
from ground.catalogue.bodies import Body, TemeFrame, states_at
from ground.files.orbit import catalogue_number, normalised_name

# An object with a module's name is that module if it is this near, as its element set would be.
_SAME_NAME_M = 200e3
# With no name in common, the states must agree to the digits in which a TLE and an OMM of one orbit differ.
_SAME_STATE_M = 15.0
_SAME_STATE_MPS = 0.02


def identifier(name: str) -> str:
    """A name or a catalogue number, in the form in which they are compared."""
    return catalogue_number(name) or normalised_name(name)


def identifiers(body: Body) -> set[str]:
    found = {identifier(name) for name in (body.orbit.name, *body.orbit.ids)}
    if body.orbit.number:
        found.add(body.orbit.number)
    return found


def _match_by_state(module: Body, objects: Sequence[Body], relative_states: Floats) -> Body | None:
    """The nearest object with the module's name, which debris may share; or else the nearest with its very state."""
    distances_m, speeds_mps = np.linalg.norm(relative_states.reshape(-1, 2, 3), axis=2).T
    near_count = int((distances_m < _SAME_NAME_M).sum())
    nearest_first: list[int] = np.argsort(distances_m)[:near_count].tolist()
    for index in nearest_first:
        if identifiers(objects[index]) & identifiers(module):
            return objects[index]
    for index in nearest_first:
        if distances_m[index] < _SAME_STATE_M and speeds_mps[index] < _SAME_STATE_MPS:
            return objects[index]
    return None


def modules_among(objects: Sequence[Body], first_tracks: Mapping[Body, Track], frame: TemeFrame) -> set[Body]:
    """The catalogued objects that are the modules themselves.

    A module is matched by its catalogue number if it has one, and otherwise by its earliest track, in `first_tracks`.
    """
    numbers = {module.orbit.number for module in first_tracks} - {None}
    matches = {body for body in objects if body.orbit.number in numbers}

    unnumbered_by_start: dict[float, list[Body]] = {}
    for module, track in first_tracks.items():
        if module.orbit.number is None:
            unnumbered_by_start.setdefault(track.span_s[0], []).append(module)
    for start_s, modules in unnumbered_by_start.items():
        states = states_at(objects, frame, start_s)
        for module in modules:
            match = _match_by_state(module, objects, states - first_tracks[module].states(np.array([start_s])))
            if match is not None:
                matches.add(match)
    return matches
