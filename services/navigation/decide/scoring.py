"""The ΔV99 of a burn time and a set of passes, before any measurement exists.

Covariances are kept at time zero: each measurement and each stretch of noise is mapped back there.
"""

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from bus.budget import Budget
from messages.base import FieldError
from messages.navigation.decide import DecideRequest
from messages.orbits import listed
from services.navigation.decide.situation import Situation

Choices = NDArray[np.bool_]  # [set of passes, pass]

_SINGULAR = 1e7  # the condition number beyond which a burn cannot reach every direction
_VALUES_PER_CHECK = 400_000


def _targeting(transitions: Floats) -> Floats:
    """The burn that cancels the position at a transition's end, from the state at its start."""
    return np.asarray(-np.linalg.solve(transitions[..., :3, 3:], transitions[..., :3, :]))


class Scorer:
    def __init__(self, request: DecideRequest, situation: Situation, budget: Budget) -> None:
        assert request.burn_times_s and request.arrival_s
        self._request, self._situation, self._budget = request, situation, budget
        times_s, forward = situation.times_s, situation.transitions
        back = np.linalg.inv(forward)
        density = request.process_noise_m2ps3 * back[:, :, 3:] @ back[:, :, 3:].mT
        steps = np.diff(times_s)[:, None, None] * (density[1:] + density[:-1]) / 2
        self._noise = np.concatenate([np.zeros((1, 6, 6)), steps.cumsum(axis=0)])

        end = int(np.searchsorted(times_s, request.arrival_s))
        clean_up = forward[-1] @ back[end]
        if np.linalg.cond(clean_up[:3, 3:]) > _SINGULAR:
            raise FieldError("clean_up_s", "no burn can remove every error in just this time, as in half an orbit")
        nodes = np.searchsorted(
            times_s, sorted({t for t in listed(request.burn_times_s) if 0 <= t < request.arrival_s})
        )
        nodes = nodes[np.linalg.cond((forward[end] @ back[nodes])[:, :3, 3:]) < _SINGULAR] if len(nodes) else nodes
        if not len(nodes):
            raise FieldError("burn_times_s", "none lies before arrival_s at a time from which a burn can reach it")
        self._nodes, self.burn_times_s = nodes, times_s[nodes]

        second = _targeting(clean_up)
        later = np.vstack([second, -clean_up[3:] - clean_up[3:, 3:] @ second]) @ forward[end]
        self._first = _targeting(forward[end] @ back[nodes]) @ forward[nodes]
        # How the three burns follow from the estimate, and the last two from its error and from the first one's.
        self._by_error, self._by_burn = later, later @ back[nodes][:, :, 3:]
        self._by_estimate = np.concatenate([self._first, later + self._by_burn @ self._first], axis=1)
        self._noise_after = later @ (self._noise[end] - self._noise[nodes]) @ later.T
        self._draws = np.random.default_rng(request.seed).standard_normal((request.samples, 9)).T.astype(np.float32)

        offers = situation.offers
        at = np.searchsorted(times_s, np.concatenate([np.empty(0), *(offer.times_s for offer in offers)]))
        partials = np.einsum(
            "ki,kij->kj", np.concatenate([np.empty((0, 6)), *(o.partials for o in offers)]), forward[at]
        )
        owners = np.repeat(np.arange(len(offers)), [len(offer.times_s) for offer in offers])
        self._measurements = [(at[k], owners[k], partials[k]) for k in np.argsort(at, kind="stable").tolist()]
        self.ready_s = np.array([offer.summary.end_s + request.delay_s for offer in offers])

    def burn_rtn_mps(self, burn: int) -> Floats:
        return np.asarray(self._situation.rtn_axes[self._nodes[burn]] @ self._first[burn] @ self._situation.deviation)

    def allowed(self, choices: Choices) -> Choices:
        """[set, burn time]: whether all its passes are in by then."""
        return np.asarray((choices * self.ready_s).max(axis=1, initial=0.0)[:, None] <= self.burn_times_s)

    def knowledge(self, choices: Choices) -> Floats:
        """By how much each set of passes lowers the covariance, at any later time."""
        gained, bought = np.zeros((len(choices), 6, 6)), choices.sum(axis=0)
        for node, owner, partial in self._measurements:
            if bought[owner]:
                self._budget.check()
                own = choices[:, owner]
                gain = (self._situation.covariance + self._noise[node] - gained[own]) @ partial
                gained[own] += gain[:, :, None] * gain[:, None] / (1 + (gain @ partial).clip(0))[:, None, None]
        return gained

    def _impulses(self, knowledge: Floats, burns: Ints) -> tuple[Floats, Floats]:
        """The mean and a factor of the covariance of the three burns."""
        by_estimate, by_burn, errors = self._by_estimate[burns], self._by_burn[burns], self._request.execution
        means, covariances = by_estimate @ self._situation.deviation, by_estimate @ knowledge @ by_estimate.mT
        size2 = np.square(means[:, :3]).sum(axis=1) + np.trace(covariances[:, :3, :3], axis1=1, axis2=2)
        unknown = self._situation.covariance + self._noise[self._nodes[burns]] - knowledge
        covariances[:, 3:, 3:] += self._by_error @ unknown @ self._by_error.T + self._noise_after[burns]
        covariances[:, 3:, 3:] += (errors.fixed_mps**2 + errors.share**2 * size2)[:, None, None] * by_burn @ by_burn.mT
        # The symmetric root changes smoothly from one candidate to the next, so shared draws give shared errors.
        values, axes = np.linalg.eigh(covariances)
        return means, axes * np.sqrt(values.clip(0))[:, None] @ axes.mT

    def dv99(self, knowledge: Floats, burns: Ints, samples: int) -> Floats:
        """For candidates given as what is known and the index of a burn time."""
        draws, found = self._draws[:, :samples], [np.empty(0)]
        rank, stride = round(0.99 * draws.shape[1]) - 1, max(_VALUES_PER_CHECK // (9 * draws.shape[1]), 1)
        means, factors = (part.astype(np.float32) for part in self._impulses(knowledge, burns))
        for first in range(0, len(burns), stride):
            self._budget.check()
            impulses = factors[first : first + stride] @ draws + means[first : first + stride, :, None]
            totals = np.sqrt(np.square(impulses).reshape(len(impulses), 3, 3, -1).sum(axis=2)).sum(axis=1)
            found.append(np.partition(totals, rank, axis=1)[:, rank].astype(float))
        return np.concatenate(found)
