"""The length of the integrator's steps, from the orbit, the field's degree and the span of the flight."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numba.extending import register_jitable

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import DAY, EARTH_RADIUS, MU_EARTH
from astro.forces.gravity.harmonics import effective_degree
from astro.forces.model import Forces
from astro.lanes import WIDTH
from astro.orbits.elements import eccentricity_vector, perigee
from astro.propagation.integrators import HISTORY, gauss_jackson_weights, tableau
from astro.vectors import norm, vector

Integrator = Literal["gauss_jackson", "rk4", "rk5", "rk6", "rk8"]

# Each method's Runge-Kutta order, and the angle that a step may sweep at perigee for under a metre of error a day.
_METHODS: dict[Integrator, tuple[int, float]] = {
    "gauss_jackson": (8, 0.06),
    "rk4": (4, 0.005),
    "rk5": (5, 0.016),
    "rk6": (6, 0.04),
    "rk8": (8, 0.12),
}
_CALIBRATED_DEGREE = 20  # of the field in which those angles hold
_LONGEST_STEP_S = 1800.0  # far from the Earth, the Moon sets the pace
_LONGEST_LIT_STEP_S = 200.0  # or a grazing eclipse could pass between two steps
_THINNED_SPAN_S = 7 * DAY  # a longer flight stores only the nodes that interpolation needs
_STORED_ANGLE_RAD = 0.11
_GRAZING_RATE = math.sqrt(2 * MU_EARTH / EARTH_RADIUS**3)  # at the surface, at escape speed


class Stepping(NamedTuple):
    """An integration method and its rule for the step, made ready for the kernels."""

    butcher: Floats
    multistep_weights: Floats  # empty for plain Runge-Kutta
    angle_rad: float  # that a step may sweep, for the orbit's curvature
    fixed_step_s: float  # 0 to derive the step from the angle
    stride: int  # every so many nodes are stored
    harmonics_angle_rad: float  # a second limit, before it is fitted to the degree and the height
    short_span_weight: float  # 1 for a span of up to a day, falling to 0
    degree: int
    degree_by_height: bool
    longest_step_s: float


def stepping_for(integrator: Integrator, forces: Forces, fixed_step_s: float | None, span_s: float) -> Stepping:
    order, daily_angle_rad = _METHODS[integrator]
    # Error builds up with time, so a span of more than a day gets shorter steps.
    span_factor = (DAY / max(span_s, DAY)) ** (2 / (order + 2))
    angle_rad = daily_angle_rad * span_factor
    # The error from the high harmonics builds up far more slowly than that from the orbit's curvature.
    harmonics_angle_rad = daily_angle_rad * span_factor**0.25
    short_span_weight = span_factor**4

    stride = 1
    if span_s > _THINNED_SPAN_S and not fixed_step_s:
        degree_factor = 1.0 if forces.degree_by_height else _degree_factor(forces.degree)
        widest_rad = min(angle_rad, harmonics_angle_rad * degree_factor * _height_factor(math.inf, short_span_weight))
        stride = max(int(_STORED_ANGLE_RAD / widest_rad), 1)

    weights = gauss_jackson_weights()
    return Stepping(
        butcher=tableau(order),
        multistep_weights=weights if integrator == "gauss_jackson" else np.empty((0, *weights.shape[1:])),
        angle_rad=angle_rad,
        fixed_step_s=float(fixed_step_s or 0),
        stride=stride,
        harmonics_angle_rad=harmonics_angle_rad,
        short_span_weight=short_span_weight,
        degree=forces.degree,
        degree_by_height=forces.degree_by_height,
        longest_step_s=_LONGEST_LIT_STEP_S if forces.srp else _LONGEST_STEP_S,
    )


@kernel
def fastest_rate(state: Floats) -> float:
    """The angular rate at perigee. Beyond any real orbit's it is capped, so that a wild burn cannot stall a flight."""
    radius, momentum = perigee(state)
    rate = momentum / radius**2
    return rate if rate < _GRAZING_RATE else _GRAZING_RATE


@kernel
def _weighted_rate(state: Floats) -> float:
    """The angular rate that sets the step, weighted up on an eccentric orbit, where an error at perigee grows more."""
    e = norm(eccentricity_vector(vector(state, 0), vector(state, 3)))
    return fastest_rate(state) * math.sqrt(1.0 + (e if e < 1.0 else 1.0))


# Python calls these two factors as plain functions, so that no service has to load them as kernels.
@register_jitable  # type: ignore[untyped-decorator]
def _degree_factor(degree: int) -> float:
    """The factor that shortens the step for a field above the calibrated degree, whose harmonics pass faster."""
    return min(1.0, math.pow(_CALIBRATED_DEGREE / max(degree, 1), 0.7))


@register_jitable  # type: ignore[untyped-decorator]
def _height_factor(height_m: float, short_span_weight: float) -> float:
    """How much longer steps may be where the field is smoother. Measured at 70×70, for half a metre over the span."""
    for_any_span = min(max(1.0 + (height_m - 350e3) / 750e3, 0.9), 1.25)
    short_span_gain = 0.12 + 0.45 * min(max((height_m - 500e3) / 200e3, 0.0), 1.0)
    return for_any_span * (1.0 + short_span_weight * short_span_gain)


@kernel
def derived_step_s(stepping: Stepping, state: Floats) -> float:
    """The longest step that suits this orbit."""
    angle = stepping.angle_rad
    perigee_radius = perigee(state)[0]
    if perigee_radius > EARTH_RADIUS:
        degree = effective_degree(perigee_radius, stepping.degree) if stepping.degree_by_height else stepping.degree
        height_factor = _height_factor(perigee_radius - EARTH_RADIUS, stepping.short_span_weight)
        angle = min(angle, stepping.harmonics_angle_rad * _degree_factor(degree) * height_factor)
    return angle / _weighted_rate(state)


@kernel
def plan_steps(stepping: Stepping, node: Floats, span_s: float) -> tuple[int, bool]:
    """The number of steps that a block takes over a segment, and whether they are multistep ones."""
    step = stepping.longest_step_s
    state = np.empty(6)
    for lane in range(WIDTH):
        for row in range(6):
            state[row] = node[row, lane]
        step = min(step, derived_step_s(stepping, state))
    if stepping.fixed_step_s > 0.0:
        step = stepping.fixed_step_s
    if len(stepping.multistep_weights) == 0:
        return math.ceil(span_s / step), False
    # A span too short to repay the multistep start is all Runge-Kutta, which can take longer steps.
    if span_s < 1.5 * HISTORY * step:
        return math.ceil(span_s / (2.0 * step)), False
    return math.ceil(span_s / step), True
