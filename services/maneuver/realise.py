"""From the board's linear plan to a verified reply: fly, correct, verify, offer."""

from dataclasses import replace

import numpy as np

from messages.plan_reply import AnnealTrace
from services.maneuver.board import Board
from services.maneuver.bound import lower_bound
from services.maneuver.correction import correct
from services.maneuver.flight import Flight
from services.maneuver.linear import Diverged
from services.maneuver.problem import MISS_TOLERANCE_M, MISS_TOLERANCE_MPS
from services.maneuver.reply import make_reply
from services.maneuver.verify import Verdict

_MOST_FLIGHTS = 10
_AIM = 0.1  # of the miss tolerance
_FAR = 100.0  # tolerances: after a miss this large, the path has moved enough to linearise again


def _miss(flight: Flight, index: int) -> float:
    """As a multiple of the tolerance."""
    miss_m, miss_mps = flight.miss(index)
    if not np.isfinite(miss_m + miss_mps):
        raise Diverged
    return max(miss_m / MISS_TOLERANCE_M, miss_mps / MISS_TOLERANCE_MPS)


def _fly_to_targets(board: Board) -> Flight:
    """Newton's method on the burns, against the full model. The board ends up holding the corrected plan."""
    transfers = {index: option.transfer for index, option in board.options.items()}
    choices = {index: option.choice for index, option in board.options.items()}
    targets = {index: mover.targets.state(choices[index]) for index, mover in board.movers.items()}
    misses: dict[int, float] = {}
    for count in range(1, _MOST_FLIGHTS + 1):
        board.budget.check("correcting in the full model")
        burns = {index: transfer.burns for index, transfer in transfers.items()}
        flight = Flight(board.problem, burns, targets)
        before, misses = misses, {index: _miss(flight, index) for index in targets}
        # A miss that has stopped shrinking is beyond these burns; the verifier will name it.
        active = [i for i, miss in misses.items() if _AIM < miss < 0.8 * before.get(i, np.inf) and len(burns[i])]
        board.linearise(flight.paths, burns, [i for i in targets if before.get(i, np.inf) > _FAR])
        if not active or count == _MOST_FLIGHTS:
            break
        for index in active:
            model, transfer = board.solvers[index].model, transfers[index]
            wanted = model.effects(transfer.burns).sum(axis=0)
            wanted += model.coordinates(targets[index]) - model.coordinates(flight.arrivals[index])
            if not np.isfinite(wanted).all():
                raise Diverged
            corrected = correct(model, board.movers[index].engine, transfer.burns, wanted, transfer.cap_mps)
            transfers[index] = replace(transfer, burns=corrected)
    for index, mover in board.movers.items():
        board.place(mover, board.option(mover, transfers[index], choices[index]))
    return flight


class Realiser:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._best_rank = (np.inf, np.inf)
        self.bounds_mps: dict[int, float] = {}  # on each module's planned burns

    def realise(self, trace: AnnealTrace | None = None) -> Verdict:
        """Fly and judge the board's plan, and offer it if it is the best yet."""
        board = self._board
        flight = _fly_to_targets(board)
        board.budget.check("verifying")
        verdict = Verdict(flight, board.budget)
        for index, mover in board.movers.items():
            bound_mps = lower_bound(board.problem, board.solvers[index], mover)
            # The bound is for ending exactly on target, and the tolerance lets a plan stop just short of that.
            on_target = not any(fault.modules[0] == index and not fault.inherited for fault in verdict.faults)
            self.bounds_mps[index] = min(bound_mps, board.options[index].dv_mps) if on_target else bound_mps
        if (rank := (verdict.severity, verdict.objective)) < self._best_rank:
            self._best_rank = rank
            choices = {index: option.choice for index, option in board.options.items()}
            bound_mps = sum(self.bounds_mps[index] + mover.committed_mps for index, mover in board.movers.items())
            board.budget.offer(make_reply(verdict, choices, bound_mps).model_copy(update={"anneal": trace}))
        return verdict
