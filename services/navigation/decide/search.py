"""The search over burn times and sets of passes.

Every schedule gets a rough ΔV99 from a few random draws. The best of them, the contenders, are scored on all draws.
"""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bus.budget import Budget
from messages.navigation.decide import Action, Candidate, DecideReply, DecideRequest
from services.navigation.decide.linear_problem import LinearProblem
from services.navigation.decide.scoring import Choices, Scorer

_MOST_ENUMERATED = 10  # with up to so many passes, every set is tried
_ROUGH_SAMPLES = 1000
_CONTENDERS_PER_COUNT = 12  # the lowest in ΔV99, for each number of passes
_CHEAPEST_CONTENDERS = 48  # the lowest in ΔV99 plus prices, of all
_SETS_PER_BATCH = 64
# The greedy search stops after so many additions in a row that leave the cost above this share of the best.
_MOST_STALLS = 2
_STALL_SHARE = 0.99

Passes = tuple[int, ...]


class _Schedule(NamedTuple):
    passes: Passes
    burn: int  # the index of its time


class _Search:
    def __init__(self, request: DecideRequest, problem: LinearProblem, budget: Budget) -> None:
        self._request = request
        self._problem = problem
        self._scorer = Scorer(request, problem, budget)
        self._prices = [tracking.summary.price_mps for tracking in problem.passes]
        self._rough_dv99: dict[Passes, dict[int, float]] = {}  # by burn
        self._dv99: dict[_Schedule, float] = {}
        self.usable = np.flatnonzero(self._scorer.ready_s <= self._scorer.burn_times_s[-1]).tolist()

    def _choices(self, sets: list[Passes]) -> Choices:
        return np.array([[index in passes for index in range(len(self._prices))] for passes in sets], dtype=bool)

    def _price(self, passes: Passes) -> float:
        return sum(self._prices[index] for index in passes)

    def _score_roughly(self, sets: list[Passes]) -> None:
        choices = self._choices(sets)
        set_indices, burns = np.nonzero(self._scorer.allowed(choices))
        reductions = self._scorer.covariance_reductions(choices)[set_indices]
        scores = self._scorer.dv99(reductions, burns, _ROUGH_SAMPLES)
        for index, burn, score in zip(set_indices.tolist(), burns.tolist(), scores.tolist(), strict=True):
            self._rough_dv99.setdefault(sets[index], {})[burn] = score

    def best_of(self, sets: Iterable[Passes]) -> tuple[float, Passes]:
        """The lowest rough cost among these sets, and its set."""
        sets = sorted({tuple(sorted(passes)) for passes in sets})
        new = [passes for passes in sets if passes not in self._rough_dv99]
        for first in range(0, len(new), _SETS_PER_BATCH):
            self._score_roughly(new[first : first + _SETS_PER_BATCH])
        return min((min(self._rough_dv99[passes].values()) + self._price(passes), passes) for passes in sets)

    def add_and_swap(self, passes: Passes) -> tuple[float, Passes]:
        """Add the best further pass, and then swap passes for as long as that lowers the rough cost."""
        cost, passes = self.best_of((*passes, new) for new in self.usable if new not in passes)
        previous_cost = math.inf
        while cost < previous_cost:
            previous_cost = cost
            unused = [new for new in self.usable if new not in passes]
            swaps = [(*set(passes) - {old}, new) for old in passes for new in unused]
            cost, swapped = self.best_of([passes, *swaps])
            if cost < previous_cost:
                passes = swapped
        return cost, passes

    def _contenders(self) -> list[_Schedule]:
        """The contenders not yet scored on all draws. They include the best for each number of passes and burn time."""
        rough = {
            _Schedule(passes, burn): score
            for passes, scores in self._rough_dv99.items()
            for burn, score in scores.items()
        }
        by_dv99 = sorted(rough, key=lambda schedule: (rough[schedule], schedule))
        by_cost = sorted(by_dv99, key=lambda schedule: rough[schedule] + self._price(schedule.passes))
        contenders = set(by_cost[:_CHEAPEST_CONTENDERS])
        ranks = Counter[int]()
        covered = set()
        for schedule in by_dv99:
            count = len(schedule.passes)
            ranks[count] += 1
            if ranks[count] <= _CONTENDERS_PER_COUNT or (count, schedule.burn) not in covered:
                covered.add((count, schedule.burn))
                contenders.add(schedule)
        return sorted(contenders - self._dv99.keys())

    def _score_contenders(self) -> None:
        contenders = self._contenders()
        if not contenders:
            return
        reductions = self._scorer.covariance_reductions(self._choices([schedule.passes for schedule in contenders]))
        burns = np.array([schedule.burn for schedule in contenders])
        scores = self._scorer.dv99(reductions, burns, self._request.samples)
        self._dv99 |= zip(contenders, scores.tolist(), strict=True)

    def reply(self) -> DecideReply:
        self._score_contenders()
        worst_first = sorted(self._dv99, key=lambda schedule: -self._dv99[schedule])  # so each key ends with its best
        by_count_and_burn = {(len(schedule.passes), schedule.burn): schedule for schedule in worst_first}
        by_count = {len(schedule.passes): schedule for schedule in worst_first}
        best = min(worst_first, key=self._cost)
        plan = self._candidate(best)
        return DecideReply(
            feasible=True,
            warnings=self._problem.warnings,
            weather=self._problem.weather,
            action=self._action(plan),
            burn_time_s=plan.burn_time_s,
            dv99_mps=plan.dv99_mps,
            plan=plan,
            dv_rtn_mps=self._scorer.burn_rtn_mps(best.burn).tolist(),
            passes=[tracking.summary for tracking in self._problem.passes],
            best_by_passes=[self._candidate(schedule) for _, schedule in sorted(by_count.items())],
            candidates=[self._candidate(schedule) for _, schedule in sorted(by_count_and_burn.items())],
        )

    def _cost(self, schedule: _Schedule) -> float:
        return self._dv99[schedule] + self._price(schedule.passes)

    def _candidate(self, schedule: _Schedule) -> Candidate:
        return Candidate(
            burn_time_s=self._scorer.burn_times_s[schedule.burn],
            passes=list(schedule.passes),
            dv99_mps=self._dv99[schedule],
            cost_mps=self._cost(schedule),
        )

    def _action(self, plan: Candidate) -> Action:
        if any(self._problem.passes[index].summary.start_s <= self._request.now_s for index in plan.passes):
            return "track"
        return "burn" if plan.burn_time_s <= self._request.now_s else "wait"


def best_schedule(request: DecideRequest, problem: LinearProblem, budget: Budget) -> DecideReply:
    search = _Search(request, problem, budget)
    budget.check("scoring")
    least_cost, passes = search.best_of([()])
    reply = search.reply()
    budget.offer(reply)
    stalls = 0
    for count in range(1, len(search.usable) + 1):
        if len(search.usable) <= _MOST_ENUMERATED:
            search.best_of(combinations(search.usable, count))
        elif stalls == _MOST_STALLS:
            return reply.model_copy(update={"stop_reason": "effort"})
        else:
            cost, passes = search.add_and_swap(passes)
            stalls = 0 if cost < _STALL_SHARE * least_cost else stalls + 1
            least_cost = min(least_cost, cost)
        reply = search.reply()
        budget.offer(reply)
    return reply
