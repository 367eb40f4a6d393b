"""One module's linear model: the variational equations along a path that it has flown.

A burn's *effect* is the change that it makes to the orbit elements at the end of the window, scaled to m/s.
Elements stay nearly linear over hundreds of kilometres, where position and velocity do not. Once a burn is over,
its effect also fixes how far it has moved the module at any time, so a path is a running sum of effects.
"""

import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.elements import mean_motion, semi_major_axis, to_equinoctial
from astro.spacecraft import DURATION, DV, START
from astro.trajectory import Trajectories, interval
from astro.transition import SYMPLECTIC, transition_matrices, with_midpoints
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, unit, vector

_Axes = tuple[Vector, Vector, Vector]


class Diverged(Exception):
    """A plan has left the orbits that elements can describe."""


@kernel
def _coordinates(state: Floats, axes: _Axes, a_m: float) -> Floats:
    """Equinoctial elements in the given axes, scaled so that a burn of 1 m/s changes them by about 1."""
    local = np.empty(6)
    for half in (0, 3):
        part = vector(state, half)
        put(local, half, (dot(axes[0], part), dot(axes[1], part), dot(axes[2], part)))
    elements = to_equinoctial(local)
    elements[0] = -a_m / elements[0]  # energy is more nearly linear in a burn than the axis is
    for index in range(6):
        elements[index] *= a_m * mean_motion(a_m)
    return elements


@kernel
def _coordinate_frame(state: Floats) -> tuple[_Axes, float, Floats]:
    """The axes and scale of coordinates around a state, and their derivatives with respect to it."""
    r, v = vector(state, 0), vector(state, 3)
    normal, a_m = unit(cross(r, v)), semi_major_axis(r, v)
    axes = unit(r), cross(normal, unit(r)), normal
    jacobian, probe = np.empty((6, 6)), state.copy()
    for column in range(6):
        step = 1e-5 * (norm(r) if column < 3 else norm(v))
        probe[column] = state[column] + step
        above = _coordinates(probe, axes, a_m)
        probe[column] = state[column] - step
        below = _coordinates(probe, axes, a_m)
        probe[column] = state[column]
        for row in range(6):
            jacobian[row, column] = (above[row] - below[row]) / (2.0 * step)
    return axes, a_m, jacobian


@kernel
def _add_response(times: Floats, responses: Floats, t: float, weight: float, total: Floats) -> None:
    """Add the position rows at `t`, by cubic Hermite interpolation with the velocity rows as slopes."""
    k = interval(times, t, False)
    h = times[k + 1] - times[k]
    u = (t - times[k]) / h
    blend, bow = u * u * (3.0 - 2.0 * u), h * u * (1.0 - u)
    for axis in range(3):
        for column in range(6):
            ends = (1.0 - blend) * responses[k, axis, column] + blend * responses[k + 1, axis, column]
            slopes = (1.0 - u) * responses[k, 3 + axis, column] - u * responses[k + 1, 3 + axis, column]
            total[axis, column] += weight * (ends + bow * slopes)


@kernel
def _mean_responses(times: Floats, responses: Floats, centres: Floats, durations: Floats) -> Floats:
    """Position rows averaged over each span, by Simpson's rule."""
    means = np.zeros((len(centres), 3, 6))
    for index in range(len(centres)):
        centre, half = centres[index], 0.5 * durations[index]
        _add_response(times, responses, centre, 2.0 / 3.0 if half > 0.0 else 1.0, means[index])
        if half > 0.0:
            _add_response(times, responses, centre - half, 1.0 / 6.0, means[index])
            _add_response(times, responses, centre + half, 1.0 / 6.0, means[index])
    return means


@kernel
def _add_running_effects(times: Floats, burns: Floats, effects: Floats, sign: float, steps: Floats) -> None:
    """Add to `steps` how much of each burn's effect arrives in the interval before each time."""
    for index in range(len(burns)):
        start, duration, done = burns[index, START], burns[index, DURATION], 0.0
        for k in range(interval(times, start, True) + 1, len(times)):
            share = 1.0 if times[k] >= start + duration else (times[k] - start) / duration
            for column in range(6):
                steps[k, column] += sign * (share - done) * effects[index, column]
            done = share
            if done == 1.0:
                break


@kernel
def _displaced(r: Vector, v: Vector, offset: Vector) -> Vector:
    """Add an offset, bending its along-track part with the orbit: 30 km in a straight line is 64 m too high."""
    radius, normal = norm(r), unit(cross(r, v))
    up = scale(1.0 / radius, r)
    ahead = cross(normal, up)
    angle, radius = dot(offset, ahead) / radius, radius + dot(offset, up)
    in_plane = combine(radius * math.cos(angle), up, radius * math.sin(angle), ahead)
    return combine(1.0, in_plane, dot(offset, normal), normal)


@kernel
def _predict(times: Floats, states: Floats, responses: Floats, flown: Floats, burns: Floats, effects: Floats) -> Floats:
    steps, total, offset = flown.copy(), np.zeros(6), np.empty(3)
    _add_running_effects(times, burns, effects, 1.0, steps)
    positions = np.empty((len(times), 3))
    for k in range(len(times)):
        for column in range(6):
            total[column] += steps[k, column]
        for axis in range(3):
            moved = 0.0
            for column in range(6):
                moved += responses[k, axis, column] * total[column]
            offset[axis] = moved
        r, v = (states[k, 0], states[k, 1], states[k, 2]), (states[k, 3], states[k, 4], states[k, 5])
        positions[k, 0], positions[k, 1], positions[k, 2] = _displaced(r, v, vector(offset, 0))
    return positions


class LinearModel:
    """About the path of one satellite of `paths`, which flew the planned `burns`. `end_s` is one of `times_s`."""

    def __init__(
        self,
        paths: Trajectories,
        satellite: int,
        burns: Floats,
        times_s: Floats,
        end_s: float,
        field: tuple[Vector, float],
    ) -> None:
        self.times_s = times_s
        samples = paths.of(satellite, with_midpoints(times_s), after_impulses=True)
        self._states = samples[::2].copy()
        end = int(np.searchsorted(times_s, end_s))
        self._axes, self._a_m, jacobian = _coordinate_frame(self._states[end])
        transitions = transition_matrices(times_s, samples, *field)
        start_to_effect = jacobian @ transitions[end]
        if not (np.isfinite(start_to_effect).all() and np.isfinite(transitions[-1]).all()):
            raise Diverged
        # [time, state, effect]: what an effect does to the state. By symplecticity its transpose also gives
        # what a burn at that time does to the effect.
        self._responses = (transitions.reshape(-1, 6) @ np.linalg.inv(start_to_effect)).reshape(-1, 6, 6)
        self._to_inputs = start_to_effect @ SYMPLECTIC @ start_to_effect.T
        self.rate_radps = mean_motion(self._a_m)
        flown = self.effects(burns)
        self._unplanned = self.coordinates(self._states[end]) - flown.sum(axis=0)
        self._undo_flown = np.zeros((len(times_s), 6))
        _add_running_effects(times_s, burns, flown, -1.0, self._undo_flown)

    def coordinates(self, state: Floats) -> Floats:
        return _coordinates(state, self._axes, self._a_m)

    def required(self, target: Floats) -> Floats:
        """The total effect that planned burns must have to end at this state."""
        return np.asarray(self.coordinates(target) - self._unplanned)

    def responses(self, times_s: Floats) -> Floats:
        """[time, 3, 6]: the displacement at each time for a unit of each effect."""
        return _mean_responses(self.times_s, self._responses, times_s, np.zeros(len(times_s)))

    def state_response(self, time_s: float) -> Floats:
        """[6, 6]: the same for position and velocity, at one of `times_s`."""
        return np.asarray(self._responses[np.searchsorted(self.times_s, time_s)])

    def inputs(self, centres_s: Floats, durations_s: Floats) -> Floats:
        """[burn, 3, 6]: the effect of 1 m/s along each GCRF axis, spread over a duration."""
        means = _mean_responses(self.times_s, self._responses, centres_s, durations_s)
        return np.asarray(means.reshape(-1, 6) @ self._to_inputs).reshape(-1, 3, 6)

    def effects(self, burns: Floats) -> Floats:
        durations_s = burns[:, DURATION].copy()
        return np.asarray((burns[:, None, DV] @ self.inputs(burns[:, START] + durations_s / 2, durations_s))[:, 0])

    def positions(self, burns: Floats, effects: Floats) -> Floats:
        """The path [time, 3] with these planned burns in place of the flown ones."""
        return _predict(self.times_s, self._states, self._responses, self._undo_flown, burns, effects)
