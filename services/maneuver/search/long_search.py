"""What the search does differently over days and weeks, where flights are dear and many plans cost the same."""

import math
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, burn_sizes
from astro.relative.approaches import FARTHEST
from services.maneuver.problem.definition import Mover
from services.maneuver.search.differential_correction import fly_to_targets
from services.maneuver.separation.corridor import lanes, one_band
from services.maneuver.separation.deconfliction import Navigator, severity, total_trouble
from services.maneuver.separation.predicted_paths import Board, Option
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.reply import coasting_reply, make_reply
from services.maneuver.verification.verifier import Verdict

_FAIR_NUDGE = 0.02  # of a module's Δv
_MOST_SETTLINGS = 3
_FAR_FROM_MODEL_M = 40e3
_SWEEPS_BEFORE_LANES = 2
_LANES_LEASH = 0.064
_FAIR_LANES = 0.15  # of the Δv without them

Alone = Callable[[Mover], Option]  # a module's best plan with no regard to the others


class LongSearch:
    def __init__(self, board: Board) -> None:
        self._board, self._movers = board, board.problem.movers

    def settle(self, alone: Alone, resolve: Callable[[int], object], *, briefly: bool = False) -> bool:
        """Linearise about where the modules really go, and part them, before any plan is corrected.

        With `briefly` it gives up if the first sweeps leave a conflict. Says whether the search should go on.
        """
        board = self._board
        board.budget.offer(coasting_reply(board.problem, board.budget))
        for _ in range(_MOST_SETTLINGS):
            self.keep_together(alone)
            if all(board.departure_m(mover) < _FAR_FROM_MODEL_M for mover in self._movers):
                break
            fly_to_targets(board, 1)
            self._place_all(alone)
        if any(mover.scatters for mover in self._movers):
            self._offer_as_it_stands()
        resolve(_SWEEPS_BEFORE_LANES)
        for most_growth in (_FAIR_LANES, math.inf):  # dear lanes are the last resort
            if not any(board.conflicts(mover, board.options[mover.index]) for mover in self._movers):
                break
            if briefly:
                return False
            self._offer_as_it_stands()
            tried = self._try_lanes(alone, resolve, most_growth)
            resolve(4 * _SWEEPS_BEFORE_LANES)
            if tried:
                break
        return True

    def keep_together(self, alone: Alone) -> None:
        """If the modules pass the greatest distance, plan them again inside one band."""
        board = self._board
        rules = [number for number, limit in enumerate(board.limits) if limit.rule.sense == FARTHEST]
        paths = [(mover.index, board.options[mover.index].positions) for mover in self._movers]
        if not board.corridors and any(
            board.path_conflicts(rule, index, path, 0.5) for rule in rules for index, path in paths
        ):
            self._agree_on_campaign()
            board.confine(one_band)
            self._place_all(alone)

    def mended(self, mover: Mover, price: float, wobble: Floats | None, *, replace: bool) -> Option:
        """The best way out of a module's conflicts: nudges to its burns, or to new ones."""
        board, navigator = self._board, Navigator(self._board, mover)
        present = board.options[mover.index]
        tried = [] if replace else [navigator.nudged(present, price)]
        dear = replace or tried[0][0] > (1 + _FAIR_NUDGE) * mover.weight * present.dv_mps
        if replace or present.transfer.wobble is None or (dear and wobble is not None):
            goal = board.goal(mover, present.choice)
            fresh = navigator.solve(goal, present.choice, wobble)
            tried.append(
                navigator.nudged(fresh, price)
                if fresh.transfer.wobble is not None
                else navigator.avoid(goal, present.choice, price, wobble)
            )
        best = min(tried, key=lambda pair: pair[0])[1]
        if (
            wobble is not None
            and severity(navigator.conflicts(best)) > 0.9 * severity(navigator.conflicts(present)) > 0
        ):
            # Burns at full length have little to give, so the cuts must shape the whole plan.
            tried.append(navigator.afresh(present.choice, price, best.transfer.wobble))
        return min(tried, key=lambda pair: pair[0])[1]

    def _offer_as_it_stands(self) -> None:
        """A better attempt than coasting, in case time runs out while the modules are being parted."""
        board = self._board
        board.budget.check()
        burns = {index: option.transfer.burns for index, option in board.options.items()}
        flight = Flight(board.problem, burns, {index: option.choice for index, option in board.options.items()})
        board.budget.offer(make_reply(Verdict(flight, board.budget), 0.0))

    def _place_all(self, alone: Alone) -> None:
        for mover in self._movers:
            self._board.place(mover, alone(mover))

    def _agree_on_campaign(self) -> None:
        """All move at about one time, lest one arrive in a slot days before another leaves it."""
        burns = np.concatenate([option.transfer.burns for option in self._board.options.values()])
        if len(burns):
            middle_s = np.quantile(burns[:, START], 0.5, weights=burn_sizes(burns), method="inverted_cdf")
            for mover in self._movers:
                share = (middle_s - mover.engine.start_s) / (mover.engine.end_s - mover.engine.start_s)
                self._board.habits[mover.index].campaign_at = float(np.clip(share, 0.1, 0.9))

    def _try_lanes(self, alone: Alone, resolve: Callable[[int], object], most_growth: float) -> bool:
        """Nudges move the place where one module overtakes another, but only a new plan does away with it.

        Says whether the lanes were cheap enough to be tried.
        """
        board = self._board
        trouble, options, corridors, habits = (
            total_trouble(board),
            dict(board.options),
            dict(board.corridors),
            deepcopy(board.habits),
        )
        board.confine(lanes)
        for own in board.habits.values():
            own.campaign_at, own.leash = float(np.clip(own.campaign_at, 0.3, 0.7)), max(own.leash, _LANES_LEASH)
        spare_mps = most_growth * sum(own.dv_mps + 1e-9 for own in options.values())
        for mover in sorted(self._movers, key=lambda mover: -options[mover.index].dv_mps):
            board.place(mover, option := alone(mover))
            if (spare_mps := spare_mps - option.dv_mps + options[mover.index].dv_mps) < 0:
                break
        else:
            resolve(_SWEEPS_BEFORE_LANES)
        if spare_mps < 0 or total_trouble(board) > trouble:
            board.corridors = corridors
            for mover in self._movers:
                board.place(mover, options[mover.index])
                own, before = board.habits[mover.index], habits[mover.index]
                own.campaign_at, own.leash = before.campaign_at, before.leash
        return spare_mps >= 0
