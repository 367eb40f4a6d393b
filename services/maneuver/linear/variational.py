"""The linear model of a short plan: the variational equations of two-body gravity with J2."""

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.orbits.elements import semi_major_axis, to_equinoctial
from astro.propagation.trajectory import Trajectories, interval, interval_after
from astro.propagation.transition import SYMPLECTIC, Gravity, transition_matrices, with_midpoints
from astro.vectors import Vector, cross, dot, norm, put, put_at, unit, vector, vector_at
from services.maneuver.linear.model import Diverged, LinearModel, displaced, scaled_elements

_Axes = tuple[Vector, Vector, Vector]
_DIFFERENCE_STEP = 1e-5  # relative; about the cube root of the rounding error, as suits a central difference


@kernel
def _coordinates(state: Floats, axes: _Axes, a_m: float) -> Floats:
    """The scaled osculating equinoctial elements of a state, taken in the given axes."""
    local = np.empty(6)
    for half in (0, 3):
        part = vector(state, half)
        put(local, half, (dot(axes[0], part), dot(axes[1], part), dot(axes[2], part)))
    return scaled_elements(to_equinoctial(local), a_m)


@kernel
def _coordinate_frame(state: Floats) -> tuple[_Axes, float, Floats]:
    """The axes and semi-major axis that define coordinates near a state, and the coordinates' Jacobian there."""
    r = vector(state, 0)
    v = vector(state, 3)
    normal = unit(cross(r, v))
    a_m = semi_major_axis(r, v)
    axes = unit(r), cross(normal, unit(r)), normal
    jacobian = np.empty((6, 6))
    probe = state.copy()
    for column in range(6):
        step = _DIFFERENCE_STEP * (norm(r) if column < 3 else norm(v))
        probe[column] = state[column] + step
        above = _coordinates(probe, axes, a_m)
        probe[column] = state[column] - step
        below = _coordinates(probe, axes, a_m)
        probe[column] = state[column]
        for row in range(6):
            jacobian[row, column] = (above[row] - below[row]) / (2.0 * step)
    return axes, a_m, jacobian


@kernel
def _add_response(times: Floats, responses: Floats, k: int, t: float, weight: float, total: Floats) -> None:
    """Add the position rows at `t` in interval `k`, by cubic Hermite interpolation with the velocity rows as slopes."""
    h = times[k + 1] - times[k]
    u = (t - times[k]) / h
    blend = u * u * (3.0 - 2.0 * u)
    slope_weight = h * u * (1.0 - u)
    for axis in range(3):
        for column in range(6):
            ends = (1.0 - blend) * responses[k, axis, column] + blend * responses[k + 1, axis, column]
            slopes = (1.0 - u) * responses[k, 3 + axis, column] - u * responses[k + 1, 3 + axis, column]
            total[axis, column] += weight * (ends + slope_weight * slopes)


@kernel
def _add_means(times: Floats, responses: Floats, centres: Floats, durations: Floats, means: Floats) -> None:
    k = 0
    for index in range(len(centres)):
        centre = centres[index]
        half = 0.5 * durations[index]
        k = interval_after(times, k, centre, False)
        _add_response(times, responses, k, centre, 2.0 / 3.0 if half > 0.0 else 1.0, means[index])
        if half > 0.0:
            for t in (centre - half, centre + half):
                _add_response(times, responses, interval(times, t, False), t, 1.0 / 6.0, means[index])


@kernel
def _mean_responses(times: Floats, responses: Floats, centres: Floats, durations: Floats) -> Floats:
    """Position rows averaged over each span, by Simpson's rule."""
    means = np.zeros((len(centres), 3, 6))
    _add_means(times, responses, centres, durations, means)
    return means


@kernel
def _predict(states: Floats, responses: Floats, samples: Ints, totals: Floats) -> Floats:
    positions = np.empty((len(samples), 3))
    offset = np.empty(3)
    for row, k in enumerate(samples):
        for axis in range(3):
            moved = 0.0
            for column in range(6):
                moved += responses[k, axis, column] * totals[row, column]
            offset[axis] = moved
        put_at(positions, row, 0, displaced(vector_at(states, k, 0), vector_at(states, k, 3), vector(offset, 0)))
    return positions


class VariationalModel(LinearModel):
    """The model about one satellite of `paths`, which flew the planned `burns`. `end_s` is one of `times_s`."""

    def __init__(
        self, paths: Trajectories, satellite: int, burns: Floats, times_s: Floats, end_s: float, field: Gravity
    ) -> None:
        samples = paths.of(satellite, with_midpoints(times_s), after_impulses=True)
        states = samples[::2].copy()
        end = int(np.searchsorted(times_s, end_s))
        self._axes, self._a_m, jacobian = _coordinate_frame(states[end])
        transitions = transition_matrices(times_s, samples, *field)
        start_to_effect = jacobian @ transitions[end]
        if not (np.isfinite(start_to_effect).all() and np.isfinite(transitions[-1]).all()):
            raise Diverged
        # [time, state, effect]: what an effect does to the state. By symplecticity its transpose also gives
        # what a burn at that time does to the effect.
        self._responses = (transitions.reshape(-1, 6) @ np.linalg.inv(start_to_effect)).reshape(-1, 6, 6)
        self._to_inputs = start_to_effect @ SYMPLECTIC @ start_to_effect.T
        super().__init__(times_s, states, end, self._a_m, burns)

    def coordinates(self, state: Floats) -> Floats:
        return _coordinates(state, self._axes, self._a_m)

    def responses(self, times_s: Floats) -> Floats:
        return _mean_responses(self.times_s, self._responses, times_s, np.zeros(len(times_s)))

    def state_response(self, time_s: float) -> Floats:
        return np.asarray(self._responses[np.searchsorted(self.times_s, time_s)])

    def inputs(self, centres_s: Floats, durations_s: Floats) -> Floats:
        means = _mean_responses(self.times_s, self._responses, centres_s, durations_s)
        return np.asarray(means.reshape(-1, 6) @ self._to_inputs).reshape(-1, 3, 6)

    def displaced_by(self, samples: Ints, totals: Floats) -> Floats:
        return _predict(self.states, self._responses, samples, totals)
