"""A predicted path as an ephemeris."""

import math
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.spacecraft import DURATION, START, burn_ends
from ground.files.ephemeris import Ephemeris, Segment
from services.executive.monitor.prediction import Prediction

_STATES_PER_ORBIT = 45
_FEWEST_IN_SEGMENT = 4
_STATES_PER_COVARIANCE = 5
_BESIDE_IMPULSE_S = 1e-4  # a segment stops this short of an impulse, at which the velocity has two values
_SHORTEST_SEGMENT_S = 10 * _BESIDE_IMPULSE_S


def _segment_times_s(burns: Floats, last_s: float, step_s: float) -> list[Floats]:
    """The times of each segment.

    One ends wherever a burn starts or ends, so that no reader interpolates across that.
    """
    edges_s = np.append(burns[:, START], burn_ends(burns)).round(6).tolist()
    inner_edges_s = [edge_s for edge_s in edges_s if 0 < edge_s < last_s]
    impulses_s = set(burns[burns[:, DURATION] == 0, START].round(6).tolist())
    segments = []
    for start_s, end_s in pairwise(sorted({0.0, last_s, *inner_edges_s})):
        if end_s - start_s <= _SHORTEST_SEGMENT_S:
            continue
        count = max(math.ceil((end_s - start_s) / step_s) + 1, _FEWEST_IN_SEGMENT)
        if start_s in impulses_s:
            start_s += _BESIDE_IMPULSE_S
        if end_s in impulses_s:
            end_s -= _BESIDE_IMPULSE_S
        segments.append(np.linspace(start_s, end_s, count).round(6))
    return segments


def ephemeris_of(prediction: Prediction, name: str, span_s: float, *, covariances: bool) -> Ephemeris:
    """A module's path for `span_s`, or until after its last burn. It ends early if the module reaches the ground."""
    index = prediction.names.index(name)
    burns = prediction.fleet[index].burns
    orbit = keplerian(prediction.state(name, 0.0))
    perigee_rate = mean_motion(orbit.a_m) * math.sqrt((1 + orbit.e) / (1 - orbit.e) ** 3)
    step_s = math.tau / perigee_rate / _STATES_PER_ORBIT
    last_s = min(max(span_s, burn_ends(burns).max(initial=0.0) + step_s), prediction.end_s)
    segments = []
    for times_s in _segment_times_s(burns, last_s, step_s):
        states = prediction.paths.of(index, times_s)
        flying = np.logical_and.accumulate(np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS)
        if flying.sum() < 2:
            break
        times_s = times_s[flying]
        covariance_times_s = np.union1d(times_s[::_STATES_PER_COVARIANCE], times_s[-1:])
        matrices = prediction.covariances(name, covariance_times_s) if covariances else None
        by_time = {} if matrices is None else dict(zip(covariance_times_s.tolist(), matrices, strict=True))
        span = float(times_s[0]), float(times_s[-1])
        segments.append(Segment(prediction.propagator.epoch, times_s, states[flying], span, covariances=by_time))
    return Ephemeris(name=name, frame="GCRF", segments=segments)
