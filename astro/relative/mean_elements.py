"""Mean orbits: J2's short-period motion removed to first order, and the semi-major axis taken from the energy.

The transformation is the flow of Brouwer's (1959) generating function, written in position and velocity instead
of elements. It divides by neither e nor sin i, and has no long-period terms, so no orbit is singular.
`pole` is the Earth's axis in the states' own frame.

A metre's error in the semi-major axis is a drift of ten metres an orbit, and the transformation alone would
leave that much: terms in J2² and the rest of the field. The energy in the whole field accounts for both.
"""

import math
from typing import NamedTuple

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS, MU_EARTH
from astro.forces.gravity.harmonics import sum_harmonics
from astro.lane_math import splat_vector
from astro.lanes import lane_of
from astro.orbits.elements import equation_of_centre, equinoctial_axes, from_equinoctial, mean_motion, to_equinoctial
from astro.vectors import Vector, cross, dot, norm, vector

_DIFFERENCE_STEP = 1e-5


class Field(NamedTuple):
    """The gravity field at one instant, seen from the frame that the states are in."""

    potential_table: Floats
    to_itrf: Floats
    pole: Vector
    j2: float


@kernel
def _generator(state: Floats, pole: Vector, j2: float) -> float:
    r, v = vector(state, 0), vector(state, 3)
    momentum = cross(r, v)
    radius = norm(r)
    h = norm(momentum)
    p = h * h / MU_EARTH
    e_cos, e_sin = p / radius - 1.0, p * dot(r, v) / (radius * h)
    # u is the argument of latitude.
    sin_i_sin_u = dot(r, pole) / radius
    sin_i_cos_u = dot(cross(momentum, r), pole) / (radius * h)
    sin2_i = sin_i_sin_u * sin_i_sin_u + sin_i_cos_u * sin_i_cos_u
    sin2_i_cos_2u = sin_i_cos_u * sin_i_cos_u - sin_i_sin_u * sin_i_sin_u
    zonal = (2.0 - 3.0 * sin2_i) * (equation_of_centre(e_cos, e_sin) + e_sin)
    twice_per_orbit = (3.0 + 4.0 * e_cos) * sin_i_sin_u * sin_i_cos_u - e_sin * sin2_i_cos_2u
    return -0.25 * j2 * h * (GRAVITY_RADIUS / p) ** 2 * (zonal + twice_per_orbit)


@kernel
def _add_short_period(mean: Floats, pole: Vector, j2: float) -> Floats:
    """Add the Poisson bracket of the state with the generator: δr = ∂W/∂v, δv = −∂W/∂r."""
    osculating = mean.copy()
    perturbed = mean.copy()
    for axis in range(6):
        step = _DIFFERENCE_STEP * norm(vector(mean, axis - axis % 3))
        perturbed[axis] = mean[axis] + step
        above = _generator(perturbed, pole, j2)
        perturbed[axis] = mean[axis] - step
        slope = (above - _generator(perturbed, pole, j2)) / (2.0 * step)
        perturbed[axis] = mean[axis]
        if axis < 3:
            osculating[axis + 3] -= slope
        else:
            osculating[axis - 3] += slope
    return osculating


@kernel
def remove_short_period(osculating: Floats, pole: Vector, j2: float) -> Floats:
    """The inverse of `_add_short_period`. Each pass gains a factor of about J2."""
    mean = osculating.copy()
    for _ in range(5):
        guess = _add_short_period(mean, pole, j2)
        for axis in range(6):
            mean[axis] += osculating[axis] - guess[axis]
    return mean


@kernel
def _shape(elements: Floats, pole: Vector) -> tuple[float, float]:
    """1 − e² and cos i."""
    f, g = equinoctial_axes(elements[3], elements[4])
    return 1.0 - elements[1] ** 2 - elements[2] ** 2, dot(cross(f, g), pole)


@kernel
def _energy(state: Floats, field: Field) -> float:
    r, v = vector(state, 0), vector(state, 3)
    x, y, z = dot(vector(field.to_itrf[0], 0), r), dot(vector(field.to_itrf[1], 0), r), dot(field.pole, r)
    table = field.potential_table
    potential = sum_harmonics(table, splat_vector((x, y, z)), table.shape[1])[0]
    return 0.5 * dot(v, v) - lane_of(potential, 0)


@kernel
def _axis_from_energy(state: Floats, elements: Floats, field: Field) -> float:
    """The semi-major axis at which a mean orbit with the shape and plane of `elements` has this state's energy."""
    eta2, cos_i = _shape(elements, field.pole)
    a = keplerian = -0.5 * MU_EARTH / _energy(state, field)
    for _ in range(3):
        a = keplerian * (1.0 + 0.5 * field.j2 * (GRAVITY_RADIUS / a) ** 2 * (3.0 * cos_i * cos_i - 1.0) / eta2**1.5)
    return a


@kernel
def mean_elements(state: Floats, field: Field) -> Floats:
    """Mean equinoctial elements of an osculating state."""
    elements = to_equinoctial(remove_short_period(state, field.pole, field.j2))
    elements[0] = _axis_from_energy(state, elements, field)
    return elements


@kernel
def osculating_state(elements: Floats, field: Field) -> Floats:
    """The inverse of `mean_elements`."""
    trial = elements.copy()
    for _ in range(3):
        state = _add_short_period(from_equinoctial(trial), field.pole, field.j2)
        trial[0] += elements[0] - _axis_from_energy(state, elements, field)
    return state


@kernel
def along_track_rate(elements: Floats, field: Field) -> float:
    """J2's share of the secular rate at which mean elements advance about the z axis."""
    a = elements[0]
    eta2, cos_i = _shape(elements, field.pole)
    anomaly = math.sqrt(eta2) * (3.0 * cos_i * cos_i - 1.0)
    perigee = 5.0 * cos_i * cos_i - 1.0
    node = -2.0 * cos_i * field.pole[2]
    return float(0.75 * field.j2 * mean_motion(a) * (GRAVITY_RADIUS / (a * eta2)) ** 2 * (anomaly + perigee + node))
