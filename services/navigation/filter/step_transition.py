"""How a module's states at the end of one step depend on those at its start, and on the noise in between."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import EARTH_SPIN
from astro.forces.model import ForceTables, density_at, drag
from astro.propagation.trajectory import Trajectories, state_at
from astro.propagation.transition import Gradient, Gravity, gravity_gradient, pull
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, unit, vector
from services.navigation.filter.layout import DRAG, EMPIRICAL, MODULE_STATES, VELOCITY_ERROR

# White noise over a step is taken as its mean and its slope. The sources are the ripples' means and slopes on R, T and
# N, then the means that drive the empirical accelerations and the drag. This is the mixing matrix of each.
SOURCE_KINDS = np.array([0, 0, 0, 0, 0, 0, 1, 1, 1, 2])
_COLUMNS = MODULE_STATES + len(SOURCE_KINDS)
_SUBSTEPS = 3


class _Surroundings(NamedTuple):
    gradient: Gradient
    radial: Vector
    along: Vector
    normal: Vector
    drag: Vector
    leak: float  # the share of lent speed that stays, because the field turns with the Earth
    slope: float  # the second basis function of the noise


@kernel
def _surroundings(
    state: Floats, gravity: Gravity, air: ForceTables, t: float, drag_per_mass: float, progress: float
) -> _Surroundings:
    r, v = vector(state, 0), vector(state, 3)
    radial, normal = unit(r), unit(cross(r, v))
    leak = min(EARTH_SPIN * norm(r) / norm(v) * math.sqrt(max(1.0 - dot(normal, gravity[0]) ** 2, 0.0) / 2.0), 1.0)
    return _Surroundings(
        gravity_gradient(r, gravity[0], gravity[1]),
        radial,
        cross(normal, radial),
        normal,
        scale(drag_per_mass, drag(density_at(air, t, gravity[0], r), gravity[0], r, v)),
        leak,
        math.sqrt(3.0) * (2.0 * progress - 1.0),
    )


@kernel
def _derivative(here: _Surroundings, fading: Vector, source: int, push: float, y: Floats, out: Floats) -> None:
    """Of one column. `source` is the noise that drives it, or negative for none."""
    out[VELOCITY_ERROR], out[DRAG] = -fading[0] * y[VELOCITY_ERROR], -fading[2] * y[DRAG]
    put(out, EMPIRICAL, scale(-fading[1], vector(y, EMPIRICAL)))
    put(out, 3, (y[EMPIRICAL], y[EMPIRICAL + 1] + out[VELOCITY_ERROR], y[EMPIRICAL + 2]))
    if source >= 6:
        out[EMPIRICAL + source - 6] += push
    elif source >= 0:
        push *= here.slope if source >= 3 else 1.0
        out[3 + source % 3] += push
        out[VELOCITY_ERROR] += push * (1.0 - here.leak) if source % 3 == 1 else 0.0
    pushed = combine(1.0, combine(out[3], here.radial, out[4], here.along), out[5], here.normal)
    put(out, 3, combine(1.0, combine(1.0, pushed, y[DRAG], here.drag), 1.0, pull(here.gradient, vector(y, 0))))
    put(out, 0, vector(y, 3))


@kernel
def _runge_kutta(
    around: tuple[_Surroundings, _Surroundings, _Surroundings], fading: Vector, h: float, columns: Floats
) -> None:
    slope, trial, total = np.empty(MODULE_STATES), np.empty(MODULE_STATES), np.empty(MODULE_STATES)
    push = 1.0 / math.sqrt(_SUBSTEPS * abs(h))
    for column in range(_COLUMNS):
        y = columns[column]
        for row in range(MODULE_STATES):
            trial[row] = total[row] = y[row]
        for stage in range(4):
            _derivative(around[(stage + 1) // 2], fading, column - MODULE_STATES, push, trial, slope)
            for row in range(MODULE_STATES):
                total[row] += h * slope[row] / (3.0 if 0 < stage < 3 else 6.0)
                trial[row] = y[row] + h * slope[row] * (1.0 if stage == 2 else 0.5)
        for row in range(MODULE_STATES):
            y[row] = total[row]


@kernel
def sensitivities(
    paths: Trajectories,
    span: tuple[float, float],
    gravity: Gravity,
    air: ForceTables,
    drags: Floats,
    correlation_s: Floats,
) -> tuple[Floats, Floats]:
    """The states at the span's end, and [module, cause, state]: the effect of each starting state, then each noise."""
    ends, columns = np.empty((paths.satellites, 6)), np.zeros((paths.satellites, _COLUMNS, MODULE_STATES))
    h, sign = (span[1] - span[0]) / _SUBSTEPS, math.copysign(1.0, span[1] - span[0])
    for module in range(paths.satellites):
        for row in range(MODULE_STATES):
            columns[module, row, row] = 1.0
        state, fading = (
            ends[module],
            (sign / correlation_s[module, 0], sign / correlation_s[module, 1], sign / correlation_s[module, 2]),
        )
        state_at(paths, module, span[0], False, state)
        last = _surroundings(state, gravity, air, span[0], drags[module], 0.0)
        for step in range(_SUBSTEPS):
            middle_s, end_s = span[0] + (step + 0.5) * h, span[1] - (_SUBSTEPS - 1 - step) * h
            state_at(paths, module, middle_s, False, state)
            first, middle = last, _surroundings(state, gravity, air, middle_s, drags[module], (step + 0.5) / _SUBSTEPS)
            state_at(paths, module, end_s, False, state)
            last = _surroundings(state, gravity, air, end_s, drags[module], (step + 1.0) / _SUBSTEPS)
            _runge_kutta((first, middle, last), fading, h, columns[module])
    return ends, columns
