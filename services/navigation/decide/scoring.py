"""The ΔV99 of a burn time and a set of passes, before any measurement exists.

Covariances are kept at time zero: each measurement and each stretch of noise is mapped back there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from bus.budget import Budget
from messages.base import FieldError
from messages.navigation.decide import DecideRequest
from messages.orbits import listed
from services.navigation.decide.linear_problem import LinearProblem

Choices = NDArray[np.bool_]  # [set of passes, pass]

_SINGULAR = 1e7  # the condition number beyond which a burn cannot reach every direction
_VALUES_PER_CHECK = 400_000  # computed between two checks of the time limit
_DV_COMPONENTS = 9  # of the targeting burn and the two clean-up burns


class _Measurement(NamedTuple):
    node: int  # the index of its time
    pass_index: int
    partials: Floats  # by the state at time zero, divided by its sigma


def _targeting(transitions: Floats) -> Floats:
    """The burn that cancels the position at a transition's end, from the state at its start."""
    return np.asarray(-np.linalg.solve(transitions[..., :3, 3:], transitions[..., :3, :]))


def _accumulated_noise(density_m2ps3: float, times_s: Floats, to_zero: Floats) -> Floats:
    """The covariance of the process noise up to each time, by the trapezoidal rule."""
    rates = density_m2ps3 * to_zero[:, :, 3:] @ to_zero[:, :, 3:].mT
    steps = np.diff(times_s)[:, None, None] * (rates[1:] + rates[:-1]) / 2
    return np.concatenate([np.zeros((1, 6, 6)), steps.cumsum(axis=0)])


def _measurements_in_order(problem: LinearProblem) -> list[_Measurement]:
    passes = problem.passes
    times_s = np.concatenate([np.empty(0), *(tracking.times_s for tracking in passes)])
    partials = np.concatenate([np.empty((0, 6)), *(tracking.partials for tracking in passes)])
    pass_indices = np.repeat(np.arange(len(passes)), [len(tracking.times_s) for tracking in passes])
    nodes = np.searchsorted(problem.times_s, times_s)
    partials = np.einsum("ki,kij->kj", partials, problem.transitions[nodes])
    return [_Measurement(nodes[k], pass_indices[k], partials[k]) for k in np.argsort(nodes, kind="stable").tolist()]


def _burn_nodes(request: DecideRequest, times_s: Floats, to_arrival: Floats) -> Ints:
    """The indices of the burn times from which every position at arrival can be reached."""
    assert request.burn_times_s and request.arrival_s
    before_arrival_s = {time_s for time_s in listed(request.burn_times_s) if 0 <= time_s < request.arrival_s}
    nodes = np.searchsorted(times_s, sorted(before_arrival_s))
    if len(nodes):
        nodes = nodes[np.linalg.cond(to_arrival[nodes, :3, 3:]) < _SINGULAR]
    if not len(nodes):
        raise FieldError("burn_times_s", "none lies before arrival_s at a time from which a burn can reach it")
    return nodes


class Scorer:
    def __init__(self, request: DecideRequest, problem: LinearProblem, budget: Budget) -> None:
        assert request.arrival_s
        self._execution = request.execution
        self._problem = problem
        self._budget = budget
        from_zero = problem.transitions
        to_zero = np.asarray(np.linalg.inv(from_zero), dtype=float)
        self._noise = _accumulated_noise(request.process_noise_m2ps3, problem.times_s, to_zero)

        arrival = int(np.searchsorted(problem.times_s, request.arrival_s))
        clean_up = from_zero[-1] @ to_zero[arrival]
        if np.linalg.cond(clean_up[:3, 3:]) > _SINGULAR:
            raise FieldError("clean_up_s", "no burn can remove every error in just this time, as in half an orbit")
        to_arrival = from_zero[arrival] @ to_zero
        nodes = self._burn_nodes = _burn_nodes(request, problem.times_s, to_arrival)
        self.burn_times_s = problem.times_s[nodes]

        # Each of these maps a state at time zero, or an error of the first burn, to the Δv of some burns.
        second_burn = _targeting(clean_up)
        third_burn = -clean_up[3:] - clean_up[3:, 3:] @ second_burn
        self._first_by_estimate = _targeting(to_arrival[nodes]) @ from_zero[nodes]
        self._clean_up_by_state = np.vstack([second_burn, third_burn]) @ from_zero[arrival]
        self._clean_up_by_first = self._clean_up_by_state @ to_zero[nodes][:, :, 3:]
        clean_up_by_estimate = self._clean_up_by_state + self._clean_up_by_first @ self._first_by_estimate
        self._all_by_estimate = np.concatenate([self._first_by_estimate, clean_up_by_estimate], axis=1)
        noise_after_burn = self._noise[arrival] - self._noise[nodes]
        self._clean_up_noise = self._clean_up_by_state @ noise_after_burn @ self._clean_up_by_state.T

        random = np.random.default_rng(request.seed)
        self._draws = random.standard_normal((request.samples, _DV_COMPONENTS)).T.astype(np.float32)
        self._measurements = _measurements_in_order(problem)
        self.ready_s = np.array([tracking.summary.end_s + request.delay_s for tracking in problem.passes])

    def burn_rtn_mps(self, burn: int) -> Floats:
        axes = self._problem.rtn_axes[self._burn_nodes[burn]]
        return np.asarray(axes @ self._first_by_estimate[burn] @ self._problem.deviation)

    def allowed(self, choices: Choices) -> Choices:
        """[set, burn time]: whether the data of all its passes have arrived by then."""
        return np.asarray((choices * self.ready_s).max(axis=1, initial=0.0)[:, None] <= self.burn_times_s)

    def covariance_reductions(self, choices: Choices) -> Floats:
        """The reduction of the covariance by each set of passes, mapped to time zero."""
        reductions = np.zeros((len(choices), 6, 6))
        is_used = choices.sum(axis=0) > 0
        for node, pass_index, partials in self._measurements:
            if not is_used[pass_index]:
                continue
            self._budget.check()
            sets = choices[:, pass_index]
            cross_covariances = (self._problem.covariance + self._noise[node] - reductions[sets]) @ partials
            variances = 1 + (cross_covariances @ partials).clip(0)
            reductions[sets] += cross_covariances[:, :, None] * cross_covariances[:, None] / variances[:, None, None]
        return reductions

    def _dv_distributions(self, reductions: Floats, burns: Ints) -> tuple[Floats, Floats]:
        """The mean and a factor of the covariance of the three burns."""
        by_estimate = self._all_by_estimate[burns]
        means = by_estimate @ self._problem.deviation
        covariances = by_estimate @ reductions @ by_estimate.mT  # the estimate's covariance is the reduction
        first_size2 = np.square(means[:, :3]).sum(axis=1) + np.trace(covariances[:, :3, :3], axis1=1, axis2=2)
        execution_variances = self._execution.fixed_mps**2 + self._execution.share**2 * first_size2
        estimation_errors = self._problem.covariance + self._noise[self._burn_nodes[burns]] - reductions
        by_state = self._clean_up_by_state
        by_first = self._clean_up_by_first[burns]
        covariances[:, 3:, 3:] += by_state @ estimation_errors @ by_state.T + self._clean_up_noise[burns]
        covariances[:, 3:, 3:] += execution_variances[:, None, None] * by_first @ by_first.mT
        # The symmetric root changes smoothly from one candidate to the next, so shared draws give shared errors.
        values, axes = np.linalg.eigh(covariances)
        return means, axes * np.sqrt(values.clip(0))[:, None] @ axes.mT

    def dv99(self, reductions: Floats, burns: Ints, samples: int) -> Floats:
        """The ΔV99 of each candidate, given as its reduction of the covariance and the index of its burn time."""
        draws = self._draws[:, :samples]
        rank = round(0.99 * draws.shape[1]) - 1
        batch_size = max(_VALUES_PER_CHECK // draws.size, 1)
        means, factors = (part.astype(np.float32) for part in self._dv_distributions(reductions, burns))
        quantiles = [np.empty(0)]
        for first in range(0, len(burns), batch_size):
            self._budget.check()
            batch = slice(first, first + batch_size)
            impulses = factors[batch] @ draws + means[batch, :, None]
            totals = np.sqrt(np.square(impulses).reshape(len(impulses), 3, 3, -1).sum(axis=2)).sum(axis=1)
            quantiles.append(np.partition(totals, rank, axis=1)[:, rank].astype(float))
        return np.concatenate(quantiles)
