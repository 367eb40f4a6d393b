"""What the forces depend on that changes slowly: the Earth's attitude, the Sun and the Moon.

They are tabulated at nodes and interpolated in the kernels, which is far cheaper than their series.
"""

import math
from functools import lru_cache

import erfa
import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import ASTRONOMICAL_UNIT, DAY, EARTH_SPIN
from astro.time_frames.earth_orientation import OrientationRows, orientation
from astro.time_frames.frames import earth_rotation
from astro.time_frames.time import J2000_JD
from astro.vectors import Vector, combine

NODE_STEP_S = DAY / 4

# Where each quantity starts in a node's row. Matrices are stored by rows, bodies as position and velocity.
_CELESTIAL, _POLAR_MOTION, _ANGLE, SUN, MOON = 0, 9, 18, 19, 25

Matrix = tuple[Vector, Vector, Vector]


@lru_cache(maxsize=4096)
def _node(index: int, newer: OrientationRows) -> Floats:
    days = index * NODE_STEP_S / DAY
    tt_s = np.array([index * NODE_STEP_S])
    rotation = earth_rotation(tt_s, orientation(tt_s, newer))
    earth, _, _ = erfa.ufunc.epv00(J2000_JD, days)  # the wrapper would warn after 2100, where it is still good
    moon = erfa.moon98(J2000_JD, days)
    bodies = ASTRONOMICAL_UNIT * np.array([-earth["p"], -earth["v"] / DAY, moon["p"], moon["v"] / DAY])
    return np.concatenate(
        [rotation.celestial.ravel(), rotation.polar_motion.ravel(), rotation.angle_rad, bodies.ravel()]
    )


@lru_cache(maxsize=16)
def _nodes(first: int, last: int, newer: OrientationRows) -> Floats:
    nodes = np.array([_node(index, newer) for index in range(first, last + 1)])
    # Unwrap the angle, so that it can be interpolated.
    expected = nodes[0, _ANGLE] + EARTH_SPIN * NODE_STEP_S * np.arange(len(nodes))
    nodes[:, _ANGLE] += math.tau * np.round((expected - nodes[:, _ANGLE]) / math.tau)
    return nodes


def tabulate(epoch_tt_s: float, first_s: float, last_s: float, newer: OrientationRows = ()) -> tuple[Floats, float]:
    """Nodes that cover a span after an epoch, and the time of the first of them after that epoch."""
    first, last = (math.floor((epoch_tt_s + t) / NODE_STEP_S) for t in (first_s, last_s))
    return _nodes(first, last + 1, newer), first * NODE_STEP_S - epoch_tt_s


@kernel
def _locate(nodes: Floats, t: float) -> tuple[int, float]:
    """The node before `t`, and the fraction of the way to the next."""
    index = min(max(int(t / NODE_STEP_S), 0), len(nodes) - 2)
    return index, t / NODE_STEP_S - index


@kernel
def _entry(nodes: Floats, index: int, column: int) -> Vector:
    return nodes[index, column], nodes[index, column + 1], nodes[index, column + 2]


@kernel
def _interpolate(nodes: Floats, index: int, u: float, column: int) -> Vector:
    return combine(1.0 - u, _entry(nodes, index, column), u, _entry(nodes, index + 1, column))


@kernel
def _row_times(weights: Vector, rows: Matrix) -> Vector:
    return combine(1.0, combine(weights[0], rows[0], weights[1], rows[1]), weights[2], rows[2])


@kernel
def itrf_matrix(nodes: Floats, t: float) -> Matrix:
    """GCRF to ITRF, `t` seconds after the first node."""
    index, u = _locate(nodes, t)
    angle = (1.0 - u) * nodes[index, _ANGLE] + u * nodes[index + 1, _ANGLE]
    sin, cos = math.sin(angle), math.cos(angle)
    x, y = _interpolate(nodes, index, u, _CELESTIAL), _interpolate(nodes, index, u, _CELESTIAL + 3)
    to_intermediate = combine(cos, x, sin, y), combine(-sin, x, cos, y), _interpolate(nodes, index, u, _CELESTIAL + 6)
    return (
        _row_times(_interpolate(nodes, index, u, _POLAR_MOTION), to_intermediate),
        _row_times(_interpolate(nodes, index, u, _POLAR_MOTION + 3), to_intermediate),
        _row_times(_interpolate(nodes, index, u, _POLAR_MOTION + 6), to_intermediate),
    )


@kernel
def body_position(nodes: Floats, t: float, body: int) -> Vector:
    """The GCRF position of `SUN` or `MOON`, by cubic Hermite interpolation."""
    index, u = _locate(nodes, t)
    chord = _interpolate(nodes, index, u * u * (3.0 - 2.0 * u), body)
    slopes = combine(1.0 - u, _entry(nodes, index, body + 3), -u, _entry(nodes, index + 1, body + 3))
    return combine(1.0, chord, NODE_STEP_S * u * (1.0 - u), slopes)
