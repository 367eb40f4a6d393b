"""The search over burn times and sets of passes. All are ranked on a few draws, and the contenders on all."""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from bus.budget import Budget
from messages.navigation.decide import Action, Candidate, DecideReply, DecideRequest
from services.navigation.decide.scoring import Choices, Scorer
from services.navigation.decide.situation import Situation

_MOST_ENUMERATED = 10
_ROUGH_SAMPLES = 1000
_CONTENDERS = 12  # for each number of passes
_SETS_PER_BATCH = 64
_PATIENCE = 2  # greedy additions that gain under a hundredth

Passes = tuple[int, ...]


class _Search:
    def __init__(self, request: DecideRequest, situation: Situation, budget: Budget) -> None:
        self._request, self._situation, self._scorer = request, situation, Scorer(request, situation, budget)
        self._prices = [offer.summary.price_mps for offer in situation.offers]
        self._rough: dict[Passes, list[tuple[float, int]]] = {}  # ΔV99 and burn index
        self._exact: dict[tuple[Passes, int], float] = {}
        self.useful = np.flatnonzero(self._scorer.ready_s <= self._scorer.burn_times_s[-1]).tolist()

    def _choices(self, sets: list[Passes]) -> Choices:
        return np.array([[index in passes for index in range(len(self._prices))] for passes in sets], dtype=bool)

    def _price(self, passes: Passes) -> float:
        return sum(self._prices[index] for index in passes)

    def best_of(self, sets: Iterable[Passes]) -> tuple[float, Passes]:
        """The lowest rough cost among these sets."""
        sets = sorted({tuple(sorted(passes)) for passes in sets})
        new = [passes for passes in sets if passes not in self._rough]
        for first in range(0, len(new), _SETS_PER_BATCH):
            choices = self._choices(batch := new[first : first + _SETS_PER_BATCH])
            owners, burns = np.nonzero(self._scorer.allowed(choices))
            scores = self._scorer.dv99(self._scorer.knowledge(choices)[owners], burns, _ROUGH_SAMPLES)
            for owner, burn, score in zip(owners.tolist(), burns.tolist(), scores.tolist(), strict=True):
                self._rough.setdefault(batch[owner], []).append((score, burn))
        return min((min(self._rough[passes])[0] + self._price(passes), passes) for passes in sets)

    def _contenders(self) -> list[tuple[Passes, int]]:
        ranked = sorted((score, passes, burn) for passes, scores in self._rough.items() for score, burn in scores)
        cheapest = sorted(ranked, key=lambda entry: entry[0] + self._price(entry[1]))[: 4 * _CONTENDERS]
        chosen, cells, counts = {entry[1:] for entry in cheapest}, set(), dict[int, int]()
        for _, passes, burn in ranked:
            counts[len(passes)] = counts.get(len(passes), 0) + 1
            if counts[len(passes)] <= _CONTENDERS or (len(passes), burn) not in cells:
                cells.add((len(passes), burn))
                chosen.add((passes, burn))
        return sorted(chosen - self._exact.keys())

    def reply(self) -> DecideReply:
        if contenders := self._contenders():
            knowledge = self._scorer.knowledge(self._choices([passes for passes, _ in contenders]))
            scores = self._scorer.dv99(knowledge, np.array([burn for _, burn in contenders]), self._request.samples)
            self._exact |= zip(contenders, scores.tolist(), strict=True)
        falling = sorted(self._exact, key=lambda entry: -self._exact[entry])
        cells = {(len(passes), burn): (passes, burn) for passes, burn in falling}
        counts = {len(passes): (passes, burn) for passes, burn in falling}
        best = min(falling, key=lambda entry: self._exact[entry] + self._price(entry[0]))
        plan = self._candidate(*best)
        return DecideReply(
            feasible=True,
            warnings=self._situation.warnings,
            weather=self._situation.weather,
            action=self._action(plan),
            burn_time_s=plan.burn_time_s,
            dv99_mps=plan.dv99_mps,
            plan=plan,
            dv_rtn_mps=self._scorer.burn_rtn_mps(best[1]).tolist(),
            passes=[offer.summary for offer in self._situation.offers],
            best_by_passes=[self._candidate(*counts[count]) for count in sorted(counts)],
            candidates=[self._candidate(*cells[cell]) for cell in sorted(cells)],
        )

    def _candidate(self, passes: Passes, burn: int) -> Candidate:
        score, time_s = self._exact[passes, burn], self._scorer.burn_times_s[burn]
        return Candidate(burn_time_s=time_s, passes=list(passes), dv99_mps=score, cost_mps=score + self._price(passes))

    def _action(self, plan: Candidate) -> Action:
        if any(self._situation.offers[index].summary.start_s <= self._request.now_s for index in plan.passes):
            return "track"
        return "burn" if plan.burn_time_s <= self._request.now_s else "wait"


def choose(request: DecideRequest, situation: Situation, budget: Budget) -> DecideReply:
    search = _Search(request, situation, budget)
    budget.check("scoring")
    (least, passes), useful, idle = search.best_of([()]), search.useful, 0
    budget.offer(reply := search.reply())
    for count in range(1, len(useful) + 1):
        if len(useful) <= _MOST_ENUMERATED:
            search.best_of(combinations(useful, count))
        elif idle == _PATIENCE:
            return reply.model_copy(update={"stop_reason": "effort"})
        else:
            best, before = search.best_of((*passes, new) for new in useful if new not in passes), math.inf
            while best[0] < before:
                before, passes = best
                swaps = [(*set(passes) - {old}, new) for old in passes for new in useful if new not in passes]
                best = search.best_of([passes, *swaps])
            least, idle = min(least, best[0]), 0 if best[0] < 0.99 * least else idle + 1
        budget.offer(reply := search.reply())
    return reply
