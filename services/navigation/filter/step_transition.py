"""The variational equations: how a module's states at the end of a step depend on those at its start, and on noise."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.borrowing import borrowed
from astro.compiled import kernel
from astro.constants import EARTH_SPIN
from astro.forces.model import drag
from astro.lanes import WIDTH, load, multiply_add, store
from astro.propagation.transition import Gravity, gradient_times, gravity_gradient
from astro.vectors import Vector, cross, dot, norm, scale, unit, vector
from services.navigation.filter.layout import DRAG, EMPIRICAL, MODULE_STATES, VELOCITY_ERROR
from services.navigation.filter.process_noise import DRAG_NOISE, EMPIRICAL_NOISE, GRAVITY_NOISE

# White noise over a step is represented by its mean, and for gravity by its slope too. Each is one source of noise.
_GRAVITY_MEAN = 0  # this and the next two are each three sources: R, T and N
_GRAVITY_SLOPE = 3
_EMPIRICAL_MEAN = 6
_DRAG_MEAN = 9
SOURCE_KINDS = np.array([GRAVITY_NOISE] * 6 + [EMPIRICAL_NOISE] * 3 + [DRAG_NOISE])
_SOURCES = len(SOURCE_KINDS)
_COLUMNS = MODULE_STATES + _SOURCES

_SUBSTEPS = 3  # of the classical Runge-Kutta method
NODES_PER_STEP = 2 * _SUBSTEPS  # each substep needs the path at its middle and its end


class _Node(NamedTuple):
    """The coefficients of the equations at one time."""

    gradient: tuple[Vector, Vector, Vector]  # of gravity
    radial: Vector
    along: Vector
    normal: Vector
    drag: Vector  # the nominal acceleration
    # The share of gravity's velocity error that decays; the rest stays, as the field turns with the Earth.
    returned_share: float
    slope: float  # the second basis function of the noise


@kernel
def _node(state: Floats, gravity: Gravity, density: float, area_m2pkg: float, progress: float) -> _Node:
    pole, j2 = gravity
    r = vector(state, 0)
    v = vector(state, 3)
    radial = unit(r)
    normal = unit(cross(r, v))
    gradient = gravity_gradient(r, pole, j2)
    inclination_sine2 = max(1.0 - dot(normal, pole) ** 2, 0.0)
    lasting_share = min(EARTH_SPIN * norm(r) / norm(v) * math.sqrt(inclination_sine2 / 2.0), 1.0)
    return _Node(
        gradient=(
            gradient_times(gradient, (1.0, 0.0, 0.0)),
            gradient_times(gradient, (0.0, 1.0, 0.0)),
            gradient_times(gradient, (0.0, 0.0, 1.0)),
        ),
        radial=radial,
        along=cross(normal, radial),
        normal=normal,
        drag=scale(area_m2pkg, drag(density, pole, r, v)),
        returned_share=1.0 - lasting_share,
        slope=math.sqrt(3.0) * (2.0 * progress - 1.0),
    )


@kernel
def _derivative(node: _Node, decay_rates: Vector, y: Floats, rates: Floats) -> None:
    """Write the rates of `WIDTH` columns of sensitivities. The rows of `y` are the states, then the noise sources."""
    mean = MODULE_STATES + _GRAVITY_MEAN
    slope = MODULE_STATES + _GRAVITY_SLOPE
    radial_noise = load(y, mean) + node.slope * load(y, slope)
    along_noise = load(y, mean + 1) + node.slope * load(y, slope + 1)
    normal_noise = load(y, mean + 2) + node.slope * load(y, slope + 2)
    restoring = decay_rates[GRAVITY_NOISE] * load(y, VELOCITY_ERROR)
    radial = load(y, EMPIRICAL) + radial_noise
    along = load(y, EMPIRICAL + 1) + along_noise - restoring
    normal = load(y, EMPIRICAL + 2) + normal_noise
    for axis in range(3):
        gradient = node.gradient[axis]
        gravity = gradient[0] * load(y, 0) + gradient[1] * load(y, 1) + gradient[2] * load(y, 2)
        unmodelled = node.radial[axis] * radial + node.along[axis] * along + node.normal[axis] * normal
        store(rates, axis, load(y, 3 + axis))
        store(rates, 3 + axis, gravity + unmodelled + node.drag[axis] * load(y, DRAG))
        empirical_noise = load(y, MODULE_STATES + _EMPIRICAL_MEAN + axis)
        store(rates, EMPIRICAL + axis, empirical_noise - decay_rates[EMPIRICAL_NOISE] * load(y, EMPIRICAL + axis))
    store(rates, VELOCITY_ERROR, node.returned_share * along_noise - restoring)
    store(rates, DRAG, load(y, MODULE_STATES + _DRAG_MEAN) - decay_rates[DRAG_NOISE] * load(y, DRAG))


@kernel
def _runge_kutta(nodes: tuple[_Node, _Node, _Node], decay_rates: Vector, h: float, y: Floats, scratch: Floats) -> None:
    """Advance `y` in place by one Runge-Kutta substep."""
    y = borrowed(y)
    scratch = borrowed(scratch)
    start = scratch[0]
    trial = scratch[1]
    rates = scratch[2]
    for row in range(_COLUMNS):
        store(start, row, load(y, row))
        store(trial, row, load(y, row))
    for stage in range(4):
        _derivative(nodes[(stage + 1) // 2], decay_rates, trial, rates)
        weight = h / 3.0 if 0 < stage < 3 else h / 6.0
        next_offset = h if stage == 2 else h / 2.0
        for row in range(MODULE_STATES):
            store(y, row, multiply_add(weight, load(rates, row), load(y, row)))
            store(trial, row, multiply_add(next_offset, load(rates, row), load(start, row)))


@kernel
def _set_unit_causes(columns: Floats, step_s: float) -> None:
    """Each column starts from a unit error of one state, or is driven by one source of unit spectral density."""
    columns.fill(0.0)
    for column in range(_COLUMNS):
        size = 1.0 if column < MODULE_STATES else 1.0 / math.sqrt(abs(step_s))
        columns[column // WIDTH, column, column % WIDTH] = size


@kernel
def sensitivities(
    path: Floats, densities: Floats, areas_m2pkg: Floats, correlation_s: Floats, gravity: Gravity, step_s: float
) -> Floats:
    """The partials of each step's final states, as [step, module, state, cause].

    The causes are the states at the step's start, and then the noise sources.

    `path` and `densities` are by module and node, and `areas_m2pkg` by module and step.
    """
    module_count, step_count = areas_m2pkg.shape
    partials = np.empty((step_count, module_count, MODULE_STATES, _COLUMNS))
    columns = np.empty((-(-_COLUMNS // WIDTH), _COLUMNS, WIDTH))
    scratch = np.empty((3, _COLUMNS, WIDTH))
    sign = math.copysign(1.0, step_s)  # the states decay in either direction of time
    for module in range(module_count):
        times_s = vector(correlation_s[module], 0)
        decay_rates = sign / times_s[0], sign / times_s[1], sign / times_s[2]
        for step in range(step_count):
            _set_unit_causes(columns, step_s)
            area = areas_m2pkg[module, step]
            states = path[module, NODES_PER_STEP * step :]
            air = densities[module, NODES_PER_STEP * step :]
            end = _node(states[0], gravity, air[0], area, 0.0)
            for k in range(1, NODES_PER_STEP, 2):
                start = end
                middle = _node(states[k], gravity, air[k], area, k / NODES_PER_STEP)
                end = _node(states[k + 1], gravity, air[k + 1], area, (k + 1) / NODES_PER_STEP)
                for group in range(len(columns)):
                    _runge_kutta((start, middle, end), decay_rates, step_s / _SUBSTEPS, columns[group], scratch)
            for row in range(MODULE_STATES):
                for column in range(_COLUMNS):
                    partials[step, module, row, column] = columns[column // WIDTH, row, column % WIDTH]
    return partials
