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

_STATES_AN_ORBIT, _FEWEST_IN_SEGMENT, _STATES_A_COVARIANCE = 45, 4, 5
_BESIDE_IMPULSE_S = 1e-4


def _times_s(burns: Floats, last_s: float, step_s: float) -> list[Floats]:
    """By segment. One ends wherever a burn starts or ends, so that no reader smooths it."""
    edges_s = np.append(burns[:, START], burn_ends(burns)).round(6).tolist()
    impulses_s = set(burns[burns[:, DURATION] == 0, START].round(6).tolist())
    parts = []
    for start_s, end_s in pairwise(sorted({0.0, last_s, *(edge_s for edge_s in edges_s if 0 < edge_s < last_s)})):
        if end_s - start_s > 10 * _BESIDE_IMPULSE_S:
            count = max(math.ceil((end_s - start_s) / step_s) + 1, _FEWEST_IN_SEGMENT)
            first_s = start_s + _BESIDE_IMPULSE_S * (start_s in impulses_s)
            parts.append(np.linspace(first_s, end_s - _BESIDE_IMPULSE_S * (end_s in impulses_s), count).round(6))
    return parts


def ephemeris_of(prediction: Prediction, name: str, span_s: float, *, covariances: bool) -> Ephemeris:
    """For this long, or until after its last burn. It ends where the module comes down."""
    index, orbit = prediction.names.index(name), keplerian(prediction.state(name, 0.0))
    rate = mean_motion(orbit.a_m) * math.sqrt((1 + orbit.e) / (1 - orbit.e) ** 3)  # at perigee
    burns, step_s, segments = prediction.fleet[index].burns, math.tau / rate / _STATES_AN_ORBIT, []
    last_s = min(max(span_s, burn_ends(burns).max(initial=0.0) + step_s), prediction.end_s)
    for times_s in _times_s(burns, last_s, step_s):
        states = prediction.paths.of(index, times_s)
        flying = np.logical_and.accumulate(np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS)
        if flying.sum() < 2:
            break
        times_s, states = times_s[flying], states[flying]
        marks_s = np.union1d(times_s[::_STATES_A_COVARIANCE], times_s[-1:])
        found = prediction.covariances(name, marks_s) if covariances else None
        by_time = {} if found is None else dict(zip(marks_s.tolist(), found, strict=True))
        span = float(times_s[0]), float(times_s[-1])
        segments.append(Segment(prediction.propagator.epoch, times_s, states, span, covariances=by_time))
    return Ephemeris(name=name, frame="GCRF", segments=segments)
