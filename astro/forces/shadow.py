"""When a satellite is in the Earth's shadow, penumbra included."""

import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS, SUN_RADIUS
from astro.forces.environment import SUN, body_position, tabulate
from astro.time_frames.spans import spans_between
from astro.time_frames.time import Epoch
from astro.vectors import cross, dot, norm, subtract, vector_at


@kernel
def _clearances(environment: Floats, since_s: Floats, states: Floats) -> Floats:
    angles = np.empty(len(since_s))
    for k in range(len(since_s)):
        r = vector_at(states, k, 0)
        to_sun = subtract(body_position(environment, since_s[k], SUN), r)
        separation = math.atan2(norm(cross(r, to_sun)), -dot(r, to_sun))
        angles[k] = separation - SUN_RADIUS / norm(to_sun) - math.asin(min(EARTH_RADIUS / norm(r), 1.0))
    return angles


def sun_clearances_rad(epoch: Epoch, times_s: Floats, states: Floats) -> Floats:
    """The angle between the Sun's limb and a spherical Earth's, which is negative in shadow."""
    environment, first_node_s = tabulate(epoch.tt_s, float(times_s.min()), float(times_s.max()))
    return _clearances(environment, times_s - first_node_s, np.ascontiguousarray(states))


def eclipses(epoch: Epoch, times_s: Floats, states: Floats, margin_rad: float = 0.0) -> Floats:
    """Rows of the times at which a path, sampled at least 32 times an orbit, enters and leaves the shadow."""
    clearances = sun_clearances_rad(epoch, times_s, states) - margin_rad
    in_shadow = clearances < 0
    k = np.flatnonzero(in_shadow[1:] != in_shadow[:-1])
    crossings_s = times_s[k] + (times_s[k + 1] - times_s[k]) * clearances[k] / (clearances[k] - clearances[k + 1])
    return spans_between(crossings_s, times_s, in_shadow)
