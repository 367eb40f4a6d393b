"""Checks the distances between modules, and their altitudes."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from astro.arrays import Ints
from astro.constants import EARTH_RADIUS
from astro.orbits.elements import mean_motion
from astro.relative.approaches import CLOSEST, FARTHEST, extreme_approaches
from astro.time_frames.frames import curvilinear_rtn
from services.executive.monitor.findings import Finding, Limits, to_the_second
from services.executive.monitor.prediction import Pass, Prediction

FAST_MPS = 10.0  # above it a pass is short and straight
_DRIFT_SIGMAS = 2.0  # a pass is reported as unassessed if this many sigmas of drift could make it a breach
_FAST_PASS_M = 5000.0  # fast passes are searched for within this distance
_SPEED_SAMPLE_STRIDE = 8  # relative speed changes slowly, so only one sample in this many is checked
_ALONG_TRACK = 1


def _pairs(prediction: Prediction, names: Collection[str]) -> Ints:
    """Rows of two indices, for every pair of these modules."""
    wanted = set(names)
    indices = np.flatnonzero([name in wanted for name in prediction.names])
    first, second = np.triu_indices(len(indices), 1)
    return np.column_stack([indices[first], indices[second]])


def _extremes_past(prediction: Prediction, pairs: Ints, sense: float, limit_m: float) -> list[Pass]:
    """Each pair's `CLOSEST` or `FARTHEST` approach, if it is past the limit."""
    if not len(pairs):
        return []
    times_s = prediction.times_s
    spans_s = np.tile(times_s[[0, -1]], (len(pairs), 1))
    sampled = prediction.sampled
    extremes = extreme_approaches(times_s, sampled, sampled, pairs, spans_s, sense, float(limit_m))
    _, distances_m = extremes.T
    rows = np.flatnonzero(sense * distances_m < sense * limit_m)
    return [
        Pass((prediction.names[first], prediction.names[second]), time_s, distance_m)
        for (first, second), (time_s, distance_m) in zip(pairs[rows].tolist(), extremes[rows].tolist(), strict=True)
    ]


def near_passes(prediction: Prediction, limits: Limits, within_m: float) -> list[Pass]:
    """Each pair's closest approach, if it is within this distance."""
    search_m = max(within_m, prediction.screening_m)
    cache = prediction.near_pass_cache
    if search_m not in cache:
        cache[search_m] = _extremes_past(prediction, _pairs(prediction, prediction.names), CLOSEST, search_m)
    passes = [near for near in cache[search_m] if near.distance_m < within_m]
    return [near for near in passes if frozenset(near.modules) not in limits.close_pairs]


def far_pairs(prediction: Prediction, names: Collection[str], beyond_m: float) -> list[Pass]:
    return _extremes_past(prediction, _pairs(prediction, names), FARTHEST, beyond_m)


def fast_passes(prediction: Prediction) -> list[Pass]:
    pairs = _pairs(prediction, prediction.names)
    velocities = prediction.sampled.states[:, ::_SPEED_SAMPLE_STRIDE, 3:]
    speeds_mps = [np.linalg.norm(velocities[first] - velocities[second], axis=1).max() for first, second in pairs]
    return _extremes_past(prediction, pairs[np.array(speeds_mps) > FAST_MPS], CLOSEST, _FAST_PASS_M)


def drift_rate_mps(prediction: Prediction, name: str) -> float:
    """One sigma of a module's along-track drift relative to the others: 1.5 n times that of its semi-major axis."""
    index = prediction.names.index(name)
    radius_m = math.hypot(*prediction.sampled.states[index, 0, :3])
    return 1.5 * mean_motion(radius_m) * prediction.drift_sigmas_m[index]


def _possible_breach(prediction: Prediction, limits: Limits, near: Pass, rate_mps: float) -> Pass | None:
    """The pass that a drift at this rate could bring inside the minimum distance before a plan could correct it."""
    closest_s = np.array([near.time_s])
    times_s = np.append(prediction.times_s, closest_s)
    first_states, second_states = (
        np.vstack([prediction.sampled.states[index], prediction.paths.of(index, closest_s)])
        for index in map(prediction.names.index, near.modules)
    )
    offsets_m = curvilinear_rtn(first_states, second_states)
    distances_m = np.linalg.norm(offsets_m, axis=1)
    drifts_m = rate_mps * np.minimum(times_s - prediction.start_s, limits.reaction_s)
    offsets_m[:, _ALONG_TRACK] = (np.abs(offsets_m[:, _ALONG_TRACK]) - drifts_m).clip(0)
    inside = np.flatnonzero(np.linalg.norm(offsets_m, axis=1) < limits.min_distance_m)
    if not len(inside):
        return None
    row = inside[distances_m[inside].argmin()]
    return Pass(near.modules, float(times_s[row]), float(distances_m[row]))


def _near_pass_finding(prediction: Prediction, near: Pass, remark: str, *, assessed: bool) -> Finding:
    time = prediction.epoch_at(near.time_s)
    text = f"{' and '.join(near.modules)} pass at {near.distance_m:.0f} m at {to_the_second(time)}, {remark}"
    return Finding("near_pass", text, near.modules, time=time, distance_m=near.distance_m, assessed=assessed)


def _too_near(prediction: Prediction, limits: Limits) -> Iterator[Finding]:
    limit_m = limits.min_distance_m
    # A module with stale data is reported as unassessed anyway.
    rates_mps = {
        name: _DRIFT_SIGMAS * drift_rate_mps(prediction, name) if name in prediction.tracked else 0.0
        for name in prediction.names
    }
    reach_m = limit_m + max(rates_mps.values()) * limits.reaction_s
    for near in near_passes(prediction, limits, reach_m):
        if near.distance_m < limit_m:
            yield _near_pass_finding(prediction, near, f"inside the least distance of {limit_m:g} m", assessed=True)
            continue
        possible = _possible_breach(prediction, limits, near, max(rates_mps[name] for name in near.modules))
        if possible is not None:
            remark = f"and their orbits are too uncertain to rule out {limit_m:g} m"
            yield _near_pass_finding(prediction, possible, remark, assessed=False)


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
    positions_m = prediction.sampled.states[: len(prediction.names), :, :3]
    radii_m = np.sqrt(np.einsum("mti,mti->mt", positions_m, positions_m))
    altitudes_m = np.fmax(radii_m - EARTH_RADIUS, 0.0)  # which also replaces the NaN of a path that has re-entered
    too_low = altitudes_m < limits.min_altitude_m
    for index in np.flatnonzero(too_low.any(axis=1)).tolist():
        name = prediction.names[index]
        time = prediction.epoch_at(float(prediction.times_s[too_low[index].argmax()]))
        text = f"{name} comes below {limits.min_altitude_m / 1000:g} km at {to_the_second(time)}"
        yield Finding("altitude", text, (name,), time=time, distance_m=float(altitudes_m[index].min()))


def findings(prediction: Prediction, limits: Limits) -> list[Finding]:
    if not prediction.names:
        return []
    return [*_too_near(prediction, limits), *_too_far(prediction, limits), *_too_low(prediction, limits)]
