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

# The most that the margin and the slot tolerance may take of the room between the nearest slots.
_MARGIN_SHARE = 0.5
_TOLERANCE_SHARE = 0.4
_LEAST_TOLERANCE_M = 5.0  # below which keeping would chase navigation's noise


class Room(NamedTuple):
    spare_m: float | None
    """By how much the nearest pair of slots clears the least distance, among the pairs that do."""
    conflicts: list[str]


def slot_errors_m(orbit: ReferenceOrbit, frame: Frame, states: Floats, slots: Sequence[Roe]) -> list[float]:
    """How far modules are from their slots, as the executive's frame places those. `orbit` is the frame's orbit."""
    phase = np.radians([0, 0, 0, 0, frame.phase_deg, 0])
    places = orbit.precessed(np.array([roe_array(slot) for slot in slots]).reshape(-1, 6) + phase, frame.turned_s)
    roes = orbit.roes_of(np.reshape(states, (-1, 6)))
    return [slot_error_m(roe, place) for roe, place in zip(roes, places, strict=True)]


def margin_m(rules: Flight, spare_m: float | None) -> float:
    return rules.margin_m if spare_m is None else min(rules.margin_m, _MARGIN_SHARE * spare_m)


def slot_tolerance_m(rules: Flight, spare_m: float | None) -> float:
    usual_m = rules.slot_tolerance_m
    return usual_m if spare_m is None else min(usual_m, max(_TOLERANCE_SHARE * spare_m, _LEAST_TOLERANCE_M))


def room_of(rules: Flight, slots: Mapping[str, Sequence[float]]) -> Room:
    if len(slots) < 2:
        return Room(None, [])
    names = list(slots)
    limits = rules.constraints
    distances = spacing(np.array(list(slots.values())))
    firsts, seconds = np.triu_indices(len(names), 1)

    def apart(pair: int, distances_m: Floats) -> str:
        return f"the slots of {names[firsts[pair]]} and {names[seconds[pair]]} come {distances_m[pair]:.0f} m apart"

    conflicts = []
    least = f"the least distance of {limits.min_distance_m:g} m"
    closest = int(distances.closest_m.argmin())
    if distances.closest_m[closest] <= limits.min_distance_m:
        conflicts.append(f"{apart(closest, distances.closest_m)}, inside {least}, so they cannot both be kept")
    widest = int(distances.farthest_m.argmax())
    if limits.max_distance_m and distances.farthest_m[widest] > limits.max_distance_m:
        greatest = f"the greatest distance of {limits.max_distance_m:g} m"
        conflicts.append(f"{apart(widest, distances.farthest_m)}, beyond {greatest}")

    clear_m = np.where(distances.closest_m > limits.min_distance_m, distances.closest_m, np.inf)
    tightest = int(clear_m.argmin())
    if not np.isfinite(clear_m[tightest]):
        return Room(None, conflicts)
    spare_m = float(clear_m[tightest]) - limits.min_distance_m
    if spare_m < rules.margin_m:
        margin = margin_m(rules, spare_m)
        tolerance = slot_tolerance_m(rules, spare_m)
        conflicts.append(
            f"{apart(tightest, clear_m)}, too near for {least} and a margin of {rules.margin_m:g} m; the flight uses a "
            f"margin of {margin:.0f} m and a slot tolerance of {tolerance:.0f} m"
        )
    return Room(spare_m, conflicts)
