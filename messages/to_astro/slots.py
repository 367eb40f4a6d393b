"""A pattern of slots: the margin and tolerance that it has room for, and how far modules are from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.relative.roe import ReferenceOrbit, slot_error_m
from astro.relative.slots import spacing
from messages.executive.mission import Flight
from messages.executive.step import Frame
from messages.orbits import Roe
from messages.to_astro.states import roe_array

_MARGIN_SHARE, _TOLERANCE_SHARE = 0.5, 0.4  # of the room between the nearest slots
_LEAST_TOLERANCE_M = 5.0  # below which keeping would chase navigation's noise


class Room(NamedTuple):
    spare_m: float | None
    """By how much the nearest slots clear the least distance, of those that do."""
    conflicts: list[str]


def slot_errors_m(orbit: ReferenceOrbit, frame: Frame, states: Floats, slots: Sequence[Roe]) -> list[float]:
    """Of modules from their slots, as the executive's frame places those. `orbit` is the frame's own."""
    phase = np.radians([0, 0, 0, 0, frame.phase_deg, 0])
    places = orbit.turned(np.array([roe_array(slot) for slot in slots]).reshape(-1, 6) + phase, frame.turned_s)
    return [slot_error_m(orbit.roe_of(state), place) for state, place in zip(states, places, strict=True)]


def margin_m(rules: Flight, spare_m: float | None) -> float:
    return rules.margin_m if spare_m is None else min(rules.margin_m, _MARGIN_SHARE * spare_m)


def slot_tolerance_m(rules: Flight, spare_m: float | None) -> float:
    usual_m = rules.slot_tolerance_m
    return usual_m if spare_m is None else min(usual_m, max(_TOLERANCE_SHARE * spare_m, _LEAST_TOLERANCE_M))


def room_of(rules: Flight, slots: Mapping[str, Sequence[float]]) -> Room:
    if len(slots) < 2:
        return Room(None, [])
    names, limits, conflicts = list(slots), rules.constraints, []
    found = spacing(np.array(list(slots.values())))
    firsts, seconds = np.triu_indices(len(names), 1)

    def apart(pair: int, distance_m: float) -> str:
        return f"the slots of {names[firsts[pair]]} and {names[seconds[pair]]} come {distance_m:.0f} m apart"

    least = f"the least distance of {limits.min_distance_m:g} m"
    if found.closest_m[pair := int(found.closest_m.argmin())] <= limits.min_distance_m:
        conflicts.append(f"{apart(pair, found.closest_m[pair])}, inside {least}, so they cannot both be kept")
    if limits.max_distance_m and found.farthest_m[pair := int(found.farthest_m.argmax())] > limits.max_distance_m:
        conflicts.append(
            f"{apart(pair, found.farthest_m[pair])}, beyond the greatest distance of {limits.max_distance_m:g} m"
        )
    lawful_m = np.where(found.closest_m > limits.min_distance_m, found.closest_m, np.inf)
    if not np.isfinite(nearest_m := float(lawful_m[pair := int(lawful_m.argmin())])):
        return Room(None, conflicts)
    spare_m = nearest_m - limits.min_distance_m
    if spare_m < rules.margin_m:
        margin, tolerance = margin_m(rules, spare_m), slot_tolerance_m(rules, spare_m)
        conflicts.append(
            f"{apart(pair, nearest_m)}, too near for {least} and a margin of {rules.margin_m:g} m; the flight uses a "
            f"margin of {margin:.0f} m and a slot tolerance of {tolerance:.0f} m"
        )
    return Room(spare_m, conflicts)
