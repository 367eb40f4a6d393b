"""`method: convex`: solve each module alone, let the cheapest to move give way, then win Δv back."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from messages.base import StopReason
from services.maneuver.bounds.lower_bound import lower_bound
from services.maneuver.problem.definition import Mover
from services.maneuver.search.differential_correction import Realiser, fly_to_targets
from services.maneuver.search.feasibility import weak_engines
from services.maneuver.search.long_search import LongSearch
from services.maneuver.search.passing_search import line_to_pass_in, place_on_rings, say_time_to_pass
from services.maneuver.separation.conjunction_avoidance import dodge
from services.maneuver.separation.deconfliction import NEARLY_ACTIVE, Navigator, total_trouble
from services.maneuver.separation.predicted_paths import Board, Option
from services.maneuver.separation.scatter_direction import escape_directions, escape_goal, try_other_sides
from services.maneuver.transfer.slot_solver import CAMPAIGN_PRICE, campaign
from services.maneuver.transfer.warm_start import earlier_plans
from services.maneuver.verification.reply import make_reply
from services.maneuver.verification.verifier import Verdict

# Prices of one conflict, as multiples of a module's mean share of the objective. Rising prices let whoever can
# give way for least do so first, which is how a module short of fuel is spared.
_RISING_PRICES = (0.01, 0.04, 0.2, 1.0)
_FIRM_PRICE = 1e3
_FIRM_SWEEPS = 8
_MOST_REPAIRS = 10
_WORTHWHILE = 5e-4  # of the objective
_WARM_GROWTH = 0.02  # a warm plan that costs no more than this much more than before is kept as it is
_MOST_DISPLACED = 2
_SLOTS_GAP = 0.02  # what arcs of a useful length, and room to correct them, cost over the bound
# A scatter has many plans of nearly one cost on one side, and a module that changes sides drags others after it.
_SWEEPS_ON_ONE_SIDE = len(_RISING_PRICES) + 2


class ConvexSearch:
    def __init__(self, board: Board) -> None:
        self._board, self._movers = board, board.problem.movers
        self._realiser, self._long = Realiser(board), LongSearch(board)
        self._random = np.random.default_rng(board.problem.request.seed)
        tunings = [mover.tuning.convex for mover in self._movers]
        self._gap = min((tuning.gap for tuning in tunings), default=0.0)
        self._rounds = max((tuning.rounds for tuning in tunings), default=0)
        self._patience = max((tuning.patience for tuning in tunings), default=0)
        if board.problem.long:  # a round costs far more, and the first gains nearly all
            self._rounds, self._patience = math.ceil(self._rounds / 4), math.ceil(self._patience / 4)

    def run(self) -> StopReason:
        earlier_objective = self._first_plan()
        if self._engines_fall_short():
            return "converged"
        try:
            return self._search(earlier_objective, briefly=self._pass_on_rings())
        finally:
            say_time_to_pass(self._board)

    def _pass_on_rings(self) -> bool:
        """Offer that plan, and start again, since a cheaper one may exist.

        Says whether it was safe, and they start in a line too, from which a long search seldom finds a way.
        """
        board = self._board
        habits = {index: copy(own) for index, own in board.habits.items()}
        line = line_to_pass_in(board)
        if line is None or not place_on_rings(board, line, self._alone, lambda: self._resolve(2)):
            return False
        verdict = self._realise()
        clean = verdict.clean or (not total_trouble(board) and self._repair(verdict).clean)
        board.habits, board.stages, board.corridors = habits, {}, {}
        self._first_plan()
        return clean and line.starts_in_line

    def _search(self, earlier_objective: float | None, *, briefly: bool) -> StopReason:
        if self._board.problem.long:
            if not self._long.settle(self._alone, self._resolve, briefly=briefly):
                return "effort"
        elif earlier_objective is None and not any(mover.scatters for mover in self._movers):
            self._resolve(len(_RISING_PRICES))  # a plan with plain conflicts is not worth flying
        verdict = self._repair(self._realise())
        if (
            earlier_objective is not None
            and verdict.clean
            and self._objective() <= (1 + _WARM_GROWTH) * earlier_objective
        ):
            return "converged" if self._at_bound() else "effort"
        idle_rounds = 0
        for round_number in range(self._rounds):
            if not verdict.clean or self._at_bound() or idle_rounds >= self._patience:
                break
            before = self._objective()
            self._improve()
            if round_number == 0 and any(mover.scatters for mover in self._movers):
                try_other_sides(self._board, self._escapes, self._price(_FIRM_PRICE))
            idle_rounds += 1
            if self._objective() < (1 - self._worthwhile()) * before or self._at_bound():
                idle_rounds, verdict = 0, self._repair(self._realise())
        return "converged" if verdict.clean and self._at_bound() else "effort"

    def _realise(self) -> Verdict:
        """Over weeks, two propagators differ by metres, so a plan that only just keeps its distances is not enough."""
        return self._realiser.realise(mend=(lambda: self._resolve(1)) if self._board.problem.long else None)

    def _engines_fall_short(self) -> bool:
        """If so, offer the best attempt with the reason, since no search could mend it."""
        board = self._board
        if not (violations := weak_engines(board)):
            return False
        reply = make_reply(Verdict(fly_to_targets(board, 1), board.budget), 0.0)
        bounds = (
            lower_bound(board.problem, board.solvers[m.index], m, board.options[m.index].transfer) for m in self._movers
        )
        known = {"violations": violations + reply.violations, "dv_lower_bound_mps": sum(bounds), "feasible": False}
        board.budget.offer(reply.model_copy(update=known))
        return True

    def _worthwhile(self) -> float:
        """The least gain that pays for flying a plan again."""
        return _WORTHWHILE * (10 if self._board.problem.long else 1)

    def _gap_of(self, mover: Mover) -> float:
        return self._gap + (0.0 if self._board.options[mover.index].transfer.wobble is None else _SLOTS_GAP)

    def _objective(self) -> float:
        return sum(mover.weight * self._board.options[mover.index].dv_mps for mover in self._movers)

    def _excess_mps(self, mover: Mover) -> float:
        return self._board.options[mover.index].dv_mps - self._realiser.bounds_mps[mover.index]

    def _at_bound(self) -> bool:
        """Both the plain sum of Δv and the weighted one, since either could hide the other's gap."""
        excess = np.array([self._excess_mps(mover) for mover in self._movers])
        allowed = np.array(
            [self._gap_of(mover) * self._realiser.bounds_mps[mover.index] + 1e-6 for mover in self._movers]
        )
        weights = np.array([mover.weight for mover in self._movers])
        return bool(excess.sum() <= allowed.sum() and weights @ excess <= weights @ allowed)

    def _price(self, multiple: float) -> float:
        floor = 1e-3 * max(mover.weight for mover in self._movers)
        return multiple * max(self._objective() / len(self._movers), floor)

    def _wobble(self, mover: Mover, size: float) -> Floats:
        """Random prices over the window, a few to an orbit. Burns an orbit apart often cost the same."""
        orbits = (mover.engine.end_s - mover.engine.start_s) / self._board.problem.period_s
        noise, habits = self._random.uniform(0.0, size, int(4 * orbits) + 2), self._board.habits[mover.index]
        if not self._board.problem.long or habits.leash > 4 * size:
            return noise
        return campaign(self._random.uniform(0.1, 0.95), max(size, CAMPAIGN_PRICE))

    @cached_property
    def _escapes(self) -> list[Floats]:
        return escape_directions(self._board)

    def _first_plan(self) -> float | None:
        """Put every module on the board. Returns the warm start's objective, if it covers them all."""
        board, earlier = self._board, earlier_plans(self._board.problem)
        board.budget.check("solving each module alone")
        board.linearise(board.problem.coast.paths, {}, board.movers)
        for mover in self._movers:
            known = earlier.get(mover.index)
            board.place(mover, board.option(mover, *known) if known else self._alone(mover))
        return self._objective() if earlier and len(earlier) == len(self._movers) else None

    def _alone(self, mover: Mover) -> Option:
        board, choice = self._board, mover.targets.middle
        navigator = Navigator(board, mover, alone=True)
        if not mover.scatters:
            choice = navigator.best_target(board.goal(mover, choice), choice) if mover.targets.ranged else choice
            return navigator.solve(board.goal(mover, choice), choice)
        price = _FIRM_PRICE * mover.weight
        choice = navigator.best_target(escape_goal(board, mover, choice, self._escapes[0]), choice)
        best = navigator.avoid(escape_goal(board, mover, choice, self._escapes[0]), choice, price)
        return min(best, navigator.descend(best[1], price), key=lambda pair: pair[0])[1]

    def _replan(self, mover: Mover, price: float, wobble: float, *, replace: bool = False, turn: bool = False) -> bool:
        """Try other options for one module, and place the best. Says whether that is a new one.

        With `turn`, a scattering module that is still in conflict may leave in another direction.
        """
        board, navigator = self._board, Navigator(self._board, mover)
        present = board.options[mover.index]
        # At a low price a scatter would rather stay in the keep-out, and so lose the side that it leaves by.
        price = max(price, self._price(_FIRM_PRICE)) if mover.scatters else price
        tried = [] if replace else [(navigator.merit(present, price), present)]
        choice = present.choice
        if board.problem.long and not mover.scatters and (replace or navigator.conflicts(present)):
            best = self._long.mended(mover, price, self._wobble(mover, wobble) if wobble else None, replace=replace)
            board.place(mover, best)
            return best is not present
        if mover.scatters or mover.targets.ranged or (navigator.conflicts(present, NEARLY_ACTIVE) and not wobble):
            tried.append(navigator.descend(present, price, retarget=bool(mover.targets.ranged)))
            choice = tried[-1][1].choice
        prices = self._wobble(mover, wobble) if wobble else None
        if not mover.scatters:
            tried.append(navigator.afresh(choice, price, prices))
        elif turn and navigator.conflicts(tried[-1][1]):
            direction = self._escapes[min(self._random.geometric(0.3), len(self._escapes)) - 1]
            tried.append(navigator.avoid(escape_goal(board, mover, choice, direction), choice, price, prices))
        best = min(tried, key=lambda pair: pair[0])[1]
        board.place(mover, best)
        return best is not present

    def _in_conflict(self, mover: Mover) -> bool:
        self._board.budget.check()
        return bool(self._board.conflicts(mover, self._board.options[mover.index]))

    def _resolve(self, sweeps: int = len(_RISING_PRICES) + _FIRM_SWEEPS) -> bool:
        """Pass over the modules in conflict until none is. Says whether any plan changed."""
        board, changed, suspects, idle_sweeps = self._board, False, set(self._board.movers), 0
        prices = _RISING_PRICES[:: 3 if self._board.problem.long else 1] if sweeps > 1 else ()
        for sweep, multiple in enumerate((*prices, *[_FIRM_PRICE] * sweeps)[:sweeps]):
            self._board.budget.check("resolving conflicts")
            troubled = [mover for mover in self._movers if mover.index in suspects and self._in_conflict(mover)]
            if not troubled or idle_sweeps == 3:
                break
            order = sorted(troubled, key=lambda mover: (mover.weight, self._random.random()))
            price, wobble = self._price(multiple), 0.002 * 1.6**sweep if sweep else 0.0
            turn = sweep >= _SWEEPS_ON_ONE_SIDE
            moved = [self._replan(mover, price, wobble, turn=turn) for mover in order if self._in_conflict(mover)]
            changed |= any(moved)
            # Only these have moved, so any conflict is now one of theirs.
            suspects = {mover.index for mover in troubled}
            suspects |= {c.other for mover in troubled for c in board.conflicts(mover, board.options[mover.index])}
            idle_sweeps = 0 if any(moved) or multiple < _FIRM_PRICE else idle_sweeps + 1
        return changed

    def _repair(self, verdict: Verdict) -> Verdict:
        """Mend what the full model finds wrong, for as long as that helps."""
        board, least, setbacks = self._board, verdict.severity, 0
        for attempt in range(_MOST_REPAIRS):
            if verdict.clean or setbacks == 3:
                break
            faults = [fault for fault in verdict.faults if not fault.inherited]
            board.widen_margins(faults)
            if board.problem.long:
                self._long.keep_together(self._alone)
            dodge(board, faults)
            # A miss or a breach of the engine's limits comes from correcting far: solving about the new path cures it.
            faulty = sorted({fault.modules[0] for fault in faults if len(fault.modules) == 1})
            for index in faulty:
                price = self._price(_FIRM_PRICE)
                self._replan(board.movers[index], price, 0.003 * attempt, replace=True, turn=attempt > 0)
            if not self._resolve() and not faulty:
                break
            verdict = self._realise()
            setbacks = 0 if verdict.severity < least - 0.01 else setbacks + 1
            least = min(least, verdict.severity)
        return verdict

    def _improve(self) -> None:
        """One pass over the modules that pay more than their bound, the dearest first."""
        self._board.budget.check("lowering Δv")
        price = self._price(_FIRM_PRICE)
        for mover in sorted(self._movers, key=lambda mover: -mover.weight * self._excess_mps(mover)):
            if self._at_bound():
                return
            for attempt in (
                lambda m: self._replan(m, price, 0.0),
                lambda m: self._replan(m, price, 0.004),
                self._take_way,
            ):
                if (
                    self._excess_mps(mover)
                    > (self._gap_of(mover) - 0.5 * self._gap) * self._realiser.bounds_mps[mover.index]
                ):
                    attempt(mover)

    def _take_way(self, mover: Mover) -> bool:
        """Give a module its cheapest transfer and have those in its way yield, if the cluster gains by it."""
        if mover.scatters:
            return False
        board, navigator = self._board, Navigator(self._board, mover)
        before, objective, choice = dict(board.options), self._objective(), board.options[mover.index].choice
        option = navigator.solve(board.goal(mover, choice), choice, self._wobble(mover, 0.002))
        others = sorted({conflict.other for conflict in navigator.conflicts(option)})
        if len(others) > _MOST_DISPLACED or any(other not in board.movers for other in others):
            return False
        price, involved = self._price(_FIRM_PRICE), [mover, *(board.movers[other] for other in others)]
        board.place(mover, option)
        for other in involved[1:]:
            self._replan(other, price, 0.0)
        clear = all(
            Navigator(board, m).trouble(o := board.options[m.index], board.conflicts(m, o)) == 0 for m in involved
        )
        if clear and self._objective() < objective:
            return True
        for module in involved:
            board.place(module, before[module.index])
        return False
