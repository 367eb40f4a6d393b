"""Two uncertain orbits, and the Gaussian that describes their relative state where they could meet.

Errors are Gaussian in equinoctial elements, so that a long covariance curves along its orbit. As in Hall (2021), the
motion is linearised again at the point where the two distributions overlap most.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.orbits.elements import from_equinoctial, mean_motion, to_equinoctial
from astro.propagation.spacecraft import DURATION, DV, START
from astro.propagation.trajectory import Trajectories, interval, state_at
from astro.propagation.transition import Gravity, inverse, transitions_from_zero
from astro.risk.burn_effects import from_burn_frame, part_times
from astro.risk.covariance import BurnErrors, square_factor
from astro.risk.gaussian import MovingGaussian, principal_axes
from astro.time_frames.frames import rtn_axes
from astro.vectors import dot, norm, put, vector

FARTHEST_SIGMAS = 12.0  # the overlap is sought no farther from the means; beyond it the probability is under 1e-30
_MIN_SIGMA_SHARE = 1 / 500  # of the radius: a thinner Gaussian is widened to this
_TOLERANCE_M = 10.0
_MAX_SEPARATE_BURNS = 16


class Pair(NamedTuple):
    paths: Trajectories
    satellites: tuple[int, int]
    axes: Floats  # [object, 3, 3]: each one's elements are taken in axes near its own plane
    times_s: Floats
    factor: Floats  # [time, both objects' elements, source of error]
    breaks_s: Floats  # where a burn changes the relative motion
    radius_m: float


@kernel
def _rotate(axes: Floats, state: Floats, transposed: bool) -> Floats:
    rotated = np.zeros(6)
    for row in range(3):
        for column in range(3):
            entry = axes[column, row] if transposed else axes[row, column]
            rotated[row] += entry * state[column]
            rotated[3 + row] += entry * state[3 + column]
    return rotated


@kernel
def state_of(axes: Floats, elements: Floats) -> Floats:
    return _rotate(axes, from_equinoctial(elements), True)


@kernel
def elements_of(axes: Floats, state: Floats) -> Floats:
    return to_equinoctial(_rotate(axes, state, False))


@kernel
def state_jacobian(axes: Floats, elements: Floats) -> Floats:
    """The Jacobian of the state by the equinoctial elements, by central differences."""
    jacobian = np.empty((6, 6))
    perturbed = elements.copy()
    for column in range(6):
        step = 1e-5 * (elements[0] if column == 0 else 1.0)
        perturbed[column] = elements[column] + step
        above = state_of(axes, perturbed)
        perturbed[column] = elements[column] - step
        below = state_of(axes, perturbed)
        perturbed[column] = elements[column]
        for row in range(6):
            jacobian[row, column] = (above[row] - below[row]) / (2.0 * step)
    return jacobian


@kernel
def state_jacobians(axes: Floats, states: Floats) -> Floats:
    jacobians = np.empty((len(states), 6, 6))
    for k in range(len(states)):
        jacobian = state_jacobian(axes, elements_of(axes, states[k]))
        for row in range(6):
            for column in range(6):
                jacobians[k, row, column] = jacobian[row, column]
    return jacobians


def _accumulated_burn_errors(burn_errors: list[tuple[Ints, Floats]], count: int) -> Floats:
    """The factor [time, 6, source] of the errors of the burns made by each time, carried back to time zero.

    Each burn gives the indices of its parts' times, and its factor after each. Many burns share six sources, which
    keeps the covariance at every time, but not its correlation with that before a burn.
    """
    merged = len(burn_errors) > _MAX_SEPARATE_BURNS
    factors = [np.zeros((6, 6 if merged else 4 * len(burn_errors)))]
    factor_index = np.zeros(count, dtype=int)
    for number, (indices, burn_factors) in enumerate(burn_errors):
        before = factors[-1]
        for index, burn_factor in zip(indices, burn_factors, strict=True):
            if merged:
                factor = square_factor(np.hstack([before, burn_factor]))
                factor *= np.where(factor.diagonal() < 0, -1.0, 1.0)
            else:
                factor = before.copy()
                factor[:, 4 * number : 4 * number + 4] = burn_factor
            factor_index[index] = len(factors)
            factors.append(factor)
    return np.asarray(np.array(factors)[np.maximum.accumulate(factor_index)])


class UncertainCluster:
    """A flown cluster with its uncertainty. `factor` is [6 × satellite, source of error], at time zero."""

    def __init__(
        self,
        paths: Trajectories,
        times_s: Floats,
        gravity: Gravity,
        factor: Floats,
        burns: Sequence[tuple[Floats, BurnErrors]],
    ) -> None:
        self._paths = paths
        self._factor = factor
        self._burns = [rows for rows, _ in burns]
        parts = [
            [part_times(burn, start).clip(0.0, times_s[-1]) for burn in rows]
            for rows, start in zip(self._burns, paths.sample(np.zeros(1))[:, 0], strict=False)
        ]
        self.times_s = np.unique(np.concatenate([times_s, [0.0], *chain(*parts)]))
        self._axes = []
        self._to_elements = []
        self._burn_factors = []
        for satellite, (rows, errors) in enumerate(burns):
            states = paths.of(satellite, self.times_s, after_impulses=True)
            axes = rtn_axes(states[0])
            transitions = transitions_from_zero(paths, satellite, self.times_s, gravity)
            to_elements = np.linalg.solve(state_jacobians(axes, states), transitions)
            burn_errors = []
            for burn, middles_s in zip(rows, parts[satellite], strict=True):
                if any(errors) and burn[START] < times_s[-1] and burn[START] + burn[DURATION] >= 0:
                    indices = np.searchsorted(self.times_s, middles_s)
                    part_errors = from_burn_frame(burn, states[indices]) @ errors.factor(burn[DV]) / len(indices)
                    burn_errors.append((indices, np.cumsum(inverse(transitions[indices]) @ part_errors, axis=0)))
            self._axes.append(axes)
            self._to_elements.append(to_elements)
            self._burn_factors.append(to_elements @ _accumulated_burn_errors(burn_errors, len(to_elements)))

    def pair(self, first: int, second: int, radius_m: float) -> Pair:
        joint = self._factor[np.r_[6 * first : 6 * first + 6, 6 * second : 6 * second + 6]]
        joint = square_factor(joint)
        shared = joint.shape[1]
        burn_errors = (self._burn_factors[first], self._burn_factors[second])
        split = shared + burn_errors[0].shape[2]
        factor = np.zeros((len(self.times_s), 12, split + burn_errors[1].shape[2]))
        factor[:, :6, :shared] = self._to_elements[first] @ joint[:6]
        factor[:, 6:, :shared] = self._to_elements[second] @ joint[6:]
        factor[:, :6, shared:split], factor[:, 6:, split:] = burn_errors
        burns = np.concatenate([self._burns[first], self._burns[second]])
        within_burns_s = burns[:, START, None] + burns[:, DURATION, None] * np.linspace(0, 1, 9)
        breaks_s = np.unique(np.append(within_burns_s, np.inf))
        axes = np.array([self._axes[first], self._axes[second]])
        return Pair(self._paths, (first, second), axes, self.times_s, factor, breaks_s, float(radius_m))


@kernel
def distribution(pair: Pair, t: float) -> tuple[Floats, Floats, Floats]:
    """Both mean states [object, 6], the same as elements, and the factor of the elements' errors."""
    states = np.empty((2, 6))
    elements = np.empty((2, 6))
    k = interval(pair.times_s, t, True)
    factor = pair.factor[k].copy()
    for side in range(2):
        state_at(pair.paths, pair.satellites[side], t, True, states[side])
        side_elements = elements_of(pair.axes[side], states[side])
        put(elements[side], 0, vector(side_elements, 0))
        put(elements[side], 3, vector(side_elements, 3))
        drift = -1.5 * mean_motion(side_elements[0]) / side_elements[0] * (t - pair.times_s[k])
        for source in range(factor.shape[1]):
            factor[6 * side + 5, source] += drift * factor[6 * side, source]
    return states, elements, factor


@kernel
def displaced(elements: Floats, factor: Floats, side: int, errors: Floats) -> Floats:
    """One object's elements, when each source of error has the given value."""
    moved: Floats = elements[side].copy()
    for row in range(6):
        for source in range(len(errors)):
            moved[row] += factor[6 * side + row, source] * errors[source]
    return moved


@kernel
def linearised(axes: Floats, elements: Floats, factor: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The relative state as mean + matrix × errors, exact where they have the given values."""
    mean = np.zeros(6)
    matrix = np.zeros((6, len(errors)))
    for side in range(2):
        moved = displaced(elements, factor, side, errors)
        sign = 2.0 * side - 1.0
        state = state_of(axes[side], moved)
        jacobian = state_jacobian(axes[side], moved)
        for row in range(6):
            mean[row] += sign * state[row]
            for inner in range(6):
                mean[row] -= sign * jacobian[row, inner] * (moved[inner] - elements[side, inner])
                for source in range(len(errors)):
                    matrix[row, source] += sign * jacobian[row, inner] * factor[6 * side + inner, source]
    return mean, matrix


@kernel
def _covariance_block(matrix: Floats, first: int, second: int) -> Floats:
    """A 3×3 block of matrix × matrixᵀ."""
    block = np.zeros((3, 3))
    for row in range(3):
        for column in range(3):
            for source in range(matrix.shape[1]):
                block[row, column] += matrix[first + row, source] * matrix[second + column, source]
    return block


@kernel
def _in_principal_axes(mean: Floats, matrix: Floats, radius_m: float) -> MovingGaussian:
    """The relative Gaussian in its position's principal axes. It also rotates `mean` and `matrix` into those axes."""
    axes = principal_axes(_covariance_block(matrix, 0, 0))
    for source in range(matrix.shape[1]):
        effect = _rotate(axes, matrix[:, source].copy(), True)
        for row in range(6):
            matrix[row, source] = effect[row]
    rotated_mean = _rotate(axes, mean, True)
    variances = _covariance_block(matrix, 0, 0)
    floor = (_MIN_SIGMA_SHARE * radius_m) ** 2
    sigma = (
        math.sqrt(max(variances[0, 0], floor)),
        math.sqrt(max(variances[1, 1], floor)),
        math.sqrt(max(variances[2, 2], floor)),
    )
    gain = _covariance_block(matrix, 0, 3)
    scatter = _covariance_block(matrix, 3, 3)
    for axis in range(3):
        for row in range(3):
            gain[axis, row] /= sigma[axis]
        for row in range(3):
            for column in range(3):
                scatter[row, column] -= gain[axis, row] * gain[axis, column]
    return MovingGaussian(vector(rotated_mean, 0), sigma, vector(rotated_mean, 3), gain, scatter)


@kernel
def metres_per_unit(elements: Floats, side: int, element: int) -> float:
    """A bound on how far a unit of one element moves an object. All but the semi-major axis are dimensionless."""
    return 1.0 if element == 0 else float(2.0 * elements[side, 0])


@kernel
def excursion_m(elements: Floats, factor: Floats, errors: Floats) -> float:
    """A bound on how far those errors move either object."""
    total = 0.0
    for side in range(2):
        moved = displaced(elements, factor, side, errors)
        for row in range(6):
            total += abs(moved[row] - elements[side, row]) * metres_per_unit(elements, side, row)
    return total


@kernel
def at_overlap(pair: Pair, elements: Floats, factor: Floats) -> MovingGaussian:
    """The relative state, linearised at the likeliest errors that make the two meet (Gauss-Newton)."""
    errors = np.zeros(factor.shape[1])
    step = np.empty(factor.shape[1])
    for iteration in range(20):
        mean, matrix = linearised(pair.axes, elements, factor, errors)
        moving = _in_principal_axes(mean, matrix, pair.radius_m)
        for source in range(len(errors)):
            step[source] = -errors[source]
        for axis in range(3):
            widened = math.hypot(moving.sigma[axis], pair.radius_m)  # so that a thin axis does not pull on the point
            sigmas = min(max(moving.mean[axis] / widened, -FARTHEST_SIGMAS), FARTHEST_SIGMAS)
            for source in range(len(errors)):
                step[source] -= matrix[axis, source] / widened * sigmas
        damping = 1.0 if iteration < 6 else 0.5  # an iteration that is still going may be cycling
        for source in range(len(errors)):
            errors[source] += step[source] * damping
        if excursion_m(elements, factor, step) < _TOLERANCE_M:
            break
    return moving


@kernel
def sigmas_from_surface(moving: MovingGaussian, radius_m: float) -> float:
    """A lower bound on how many standard deviations lie between the mean and the sphere."""
    mean = moving.mean
    sigma = moving.sigma
    distance = norm(mean)
    if distance <= radius_m:
        return (radius_m - distance) / sigma[2]
    best = 0.0
    for softening in (0.0, radius_m**2, 1e30):  # any plane between the two gives a bound
        normal = (
            mean[0] / (sigma[0] ** 2 + softening),
            mean[1] / (sigma[1] ** 2 + softening),
            mean[2] / (sigma[2] ** 2 + softening),
        )
        spread = norm((normal[0] * sigma[0], normal[1] * sigma[1], normal[2] * sigma[2]))
        best = max(best, (dot(normal, mean) - radius_m * norm(normal)) / spread)
    return best
