"""The distances between modules, and from the ground."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Ints
from astro.constants import EARTH_RADIUS
from astro.orbits.elements import mean_motion
from astro.relative.approaches import CLOSEST, FARTHEST, extreme_approaches
from astro.time_frames.frames import curvilinear_rtn
from services.executive.monitor.findings import Finding, Limits, to_the_second
from services.executive.monitor.prediction import Prediction

DOUBT_SIGMAS = 2.0
FAST_MPS = 10.0  # above it a pass is short and straight
_CROSSING_M = 5000.0


class Pass(NamedTuple):
    modules: tuple[str, str]
    time_s: float
    distance_m: float


def _pairs(prediction: Prediction, names: Collection[str]) -> Ints:
    indices = np.flatnonzero([name in names for name in prediction.names])
    return np.column_stack([indices[side] for side in np.triu_indices(len(indices), 1)])


def _beyond(prediction: Prediction, pairs: Ints, sense: float, limit_m: float) -> list[Pass]:
    if not len(pairs):
        return []
    times_s, sampled, names = prediction.times_s, prediction.sampled, prediction.names
    spans_s = np.tile(times_s[[0, -1]], (len(pairs), 1))
    found = extreme_approaches(times_s, sampled, sampled, pairs, spans_s, sense, float(limit_m))
    rows = np.flatnonzero(sense * found[:, 1] < sense * limit_m)
    return [
        Pass((names[first], names[second]), time_s, distance_m)
        for (first, second), (time_s, distance_m) in zip(pairs[rows].tolist(), found[rows].tolist(), strict=True)
    ]


def near_passes(prediction: Prediction, limits: Limits, within_m: float) -> list[Pass]:
    """Each pair's closest, if it is within this distance."""
    found = _beyond(prediction, _pairs(prediction, prediction.names), CLOSEST, within_m)
    return [near for near in found if frozenset(near.modules) not in limits.close_pairs]


def far_pairs(prediction: Prediction, names: Collection[str], beyond_m: float) -> list[Pass]:
    return _beyond(prediction, _pairs(prediction, names), FARTHEST, beyond_m)


def fast_passes(prediction: Prediction) -> list[Pass]:
    pairs, velocities = _pairs(prediction, prediction.names), prediction.sampled.states[:, ::8, 3:]
    speeds_mps = [np.linalg.norm(velocities[first] - velocities[second], axis=1).max() for first, second in pairs]
    return _beyond(prediction, pairs[np.array(speeds_mps) > FAST_MPS], CLOSEST, _CROSSING_M)


def drift_rate_mps(prediction: Prediction, name: str) -> float:
    """One sigma of how fast a module may drift along the track from where it is predicted among the others."""
    index = prediction.names.index(name)
    radius_m = math.hypot(*prediction.sampled.states[index, 0, :3])
    return 1.5 * mean_motion(radius_m) * prediction.drift_sigmas_m[index]


def _doubtful(prediction: Prediction, limits: Limits, near: Pass, rate_mps: float) -> Pass | None:
    """The pass that a drift of this rate could bring inside the least distance, if there is one."""
    first, second = (prediction.names.index(name) for name in near.modules)
    states, closest = prediction.sampled.states, np.array([near.time_s])
    ours = np.vstack([states[first], prediction.paths.of(first, closest)])
    theirs = np.vstack([states[second], prediction.paths.of(second, closest)])
    times_s, offsets_m = np.append(prediction.times_s, closest), curvilinear_rtn(ours, theirs)
    distances_m = np.linalg.norm(offsets_m, axis=1)
    drifts_m = rate_mps * np.minimum(times_s - prediction.start_s, limits.reaction_s)
    offsets_m[:, 1] = (np.abs(offsets_m[:, 1]) - drifts_m).clip(0)
    inside = np.flatnonzero(np.linalg.norm(offsets_m, axis=1) < limits.min_distance_m)
    if not len(inside):
        return None
    row = inside[distances_m[inside].argmin()]
    return Pass(near.modules, float(times_s[row]), float(distances_m[row]))


def _too_near(prediction: Prediction, limits: Limits) -> Iterator[Finding]:
    rates_mps = {name: DOUBT_SIGMAS * drift_rate_mps(prediction, name) for name in prediction.names}
    # A module with stale data is unassessed as it is.
    rates_mps |= {name: 0.0 for name in prediction.names if name not in prediction.tracked}
    reach_m = limits.min_distance_m + max(rates_mps.values()) * limits.reaction_s
    for near in near_passes(prediction, limits, reach_m):
        breach = near.distance_m < limits.min_distance_m
        found = near if breach else _doubtful(prediction, limits, near, max(rates_mps[name] for name in near.modules))
        if found is None:
            continue
        time = prediction.epoch_at(found.time_s)
        text = f"{' and '.join(found.modules)} pass at {found.distance_m:.0f} m at {to_the_second(time)}"
        if breach:
            text += f", inside the least distance of {limits.min_distance_m:g} m"
        else:
            text += f", and their orbits are too uncertain to rule out {limits.min_distance_m:g} m"
        yield Finding("near_pass", text, found.modules, time=time, distance_m=found.distance_m, assessed=breach)


def _too_far(prediction: Prediction, limits: Limits) -> Iterator[Finding]:
    if limits.max_distance_m is None:
        return
    for far in far_pairs(prediction, limits.together, limits.max_distance_m):
        time = prediction.epoch_at(far.time_s)
        text = (
            f"{' and '.join(far.modules)} are {far.distance_m:.0f} m apart at {to_the_second(time)}, "
            f"beyond the greatest distance of {limits.max_distance_m:g} m"
        )
        yield Finding("far_pair", text, far.modules, time=time, distance_m=far.distance_m)


def _too_low(prediction: Prediction, limits: Limits) -> Iterator[Finding]:
    radii_m = np.linalg.norm(prediction.sampled.states[..., :3], axis=2)
    altitudes_m = np.nan_to_num(radii_m - EARTH_RADIUS).clip(0)  # a path that has come down is no number
    for name, own_m in zip(prediction.names, altitudes_m, strict=False):
        if own_m.min() < limits.min_altitude_m:
            time = prediction.epoch_at(float(prediction.times_s[(own_m < limits.min_altitude_m).argmax()]))
            text = f"{name} comes below {limits.min_altitude_m / 1000:g} km at {to_the_second(time)}"
            yield Finding("altitude", text, (name,), time=time, distance_m=float(own_m.min()))


def findings(prediction: Prediction, limits: Limits) -> list[Finding]:
    if not prediction.names:
        return []
    return [*_too_near(prediction, limits), *_too_far(prediction, limits), *_too_low(prediction, limits)]
