"""From the board's linear plan to a verified reply: fly, correct, verify, offer."""

from collections.abc import Callable

import numpy as np

from astro.relative.neighbours import FEWEST
from messages.maneuver.plan_reply import AnnealTrace
from services.maneuver.bounds.lower_bound import lower_bound
from services.maneuver.linear.model import Diverged
from services.maneuver.problem.definition import Mover
from services.maneuver.separation.predicted_paths import Board
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.goal import Transfer
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.reply import make_reply
from services.maneuver.verification.verifier import Verdict

_MOST_FLIGHTS = 10
_AIM, _LONG_AIM = 0.1, 0.4  # of the miss tolerance
_FAR_M = 100.0  # after a miss this large, the path has moved enough to linearise again
_MOST_IN_FULL = 64  # modules, beyond which missed burns are not flown for a plan that still has to be mended
_JITTER_M = 20.0  # how far a long flight's end can move with its integration steps


def _miss(flight: Flight, mover: Mover) -> float:
    """As a multiple of the tolerance."""
    miss_m, miss_mps = flight.miss(mover.index)
    if not np.isfinite(miss_m + miss_mps):
        raise Diverged
    return max(miss_m / mover.tolerance.position_m, miss_mps / mover.tolerance.velocity_mps)


def _corrected(board: Board, flight: Flight, index: int, transfer: Transfer) -> Transfer:
    model = board.solvers[index].model
    wanted = model.effects(transfer.burns).sum(axis=0)
    wanted += model.coordinates(flight.targets[index]) - model.coordinates(flight.arrivals[index])
    if not np.isfinite(wanted).all():
        raise Diverged
    return board.solvers[index].corrected(transfer, board.goal_with_effect(board.movers[index], wanted))


def _improvable(board: Board, index: int, miss: float, before: float) -> bool:
    """A miss that has stopped shrinking is beyond these burns; the verifier will name it."""
    if not board.problem.long:
        return _AIM < miss < 0.8 * before
    # Modules share their steps, so one that had arrived can be nudged off again by its neighbours' corrections.
    nudged = 0.9 < miss < _JITTER_M / board.movers[index].tolerance.position_m and before < 3 * miss
    return _LONG_AIM < miss < 0.8 * before or nudged


def fly_to_targets(board: Board, most_flights: int = _MOST_FLIGHTS) -> Flight:
    """Newton's method on the burns, against the full model. The board ends up holding the plan that was last flown."""
    transfers = {index: option.transfer for index, option in board.options.items()}
    choices = {index: option.choice for index, option in board.options.items()}
    misses: dict[int, float] = {}
    for count in range(1, most_flights + 1):
        board.budget.check("correcting in the full model")
        burns = {index: transfer.burns for index, transfer in transfers.items()}
        earlier, flight = board.flown, Flight(board.problem, burns, choices, board.flown)
        board.flown = flight
        before, misses = misses, {index: _miss(flight, mover) for index, mover in board.movers.items()}
        active = [
            i for i, miss in misses.items() if len(burns[i]) and _improvable(board, i, miss, before.get(i, np.inf))
        ]
        far = [i for i, mover in board.movers.items() if before.get(i, np.inf) * mover.tolerance.position_m > _FAR_M]
        if (
            count == 1 and earlier and len(board.movers) >= FEWEST and not board.problem.long
        ):  # most of a crowd has not moved
            far = [index for index in far if not flight.repeats(earlier, slice(index, index + 1))]
        board.linearise(flight.paths, burns, far)
        if not active or count == most_flights or (board.problem.long and max(misses.values()) < 0.7):
            break
        transfers |= {index: _corrected(board, flight, index, transfers[index]) for index in active}
    for index, mover in board.movers.items():
        board.place(mover, board.option(mover, transfers[index], choices[index]))
    return flight


class Realiser:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._best_rank = (np.inf, np.inf)
        self.bounds_mps: dict[int, float] = {}  # on each module's planned burns
        self._bounds_mps: dict[int, float] = {}  # the same, for ending exactly on target
        self._bounded_by: dict[int, BurnSolver] = {}  # a bound stands until its module is linearised again

    def realise(self, trace: AnnealTrace | None = None, mend: Callable[[], bool] | None = None) -> Verdict:
        """Fly and judge the board's plan, and offer it if it is the best yet.

        `mend` may first restore margins that the correction has used up, and says whether it changed any burn.
        """
        board = self._board
        flight = fly_to_targets(board)
        if mend is not None and mend():
            flight = fly_to_targets(board)
        board.budget.check("verifying")
        verdict = Verdict(flight, board.budget)
        if not self.bounds_mps and any(mover.scatters for mover in board.movers.values()):
            board.budget.offer(make_reply(verdict, 0.0))  # a scatter is urgent, and its bound takes a while
        for index, mover in board.movers.items():
            transfer = board.options[index].transfer
            renewed = self._bounded_by.get(index) is not board.solvers[index]
            if index not in self._bounds_mps or (renewed and transfer.wobble is None):  # one for slots is dear
                self._bounded_by[index] = board.solvers[index]
                if mover.scatters or transfer.wobble is not None:
                    board.budget.check()
                self._bounds_mps[index] = lower_bound(board.problem, board.solvers[index], mover, transfer)
            bound_mps = self._bounds_mps[index]
            # The bound is for ending exactly on target, and the tolerance lets a plan stop just short of that.
            on_target = not any(fault.modules[0] == index and not fault.inherited for fault in verdict.faults)
            self.bounds_mps[index] = min(bound_mps, board.options[index].dv_mps) if on_target else bound_mps
        if (rank := (verdict.severity, verdict.objective)) < self._best_rank:
            self._best_rank = rank
            bound_mps = sum(self.bounds_mps[index] + mover.committed_mps for index, mover in board.movers.items())
            draft = not verdict.clean and len(board.movers) > _MOST_IN_FULL
            board.complete_reply = (lambda: make_reply(verdict, bound_mps)) if draft else None
            board.budget.offer(
                make_reply(verdict, bound_mps, missed_burns=not draft).model_copy(update={"anneal": trace})
            )
        return verdict
