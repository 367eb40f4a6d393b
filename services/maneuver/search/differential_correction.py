"""Differential correction: Newton's method on the burns, against flights in the full model."""

import math

import numpy as np

from services.maneuver.linear.model import Diverged
from services.maneuver.problem.definition import Mover
from services.maneuver.search.strategy import Strategy
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.goal import Transfer
from services.maneuver.verification.flight import Flight

_MOST_FLIGHTS = 10
_LEAST_PROGRESS = 0.8  # of the miss before; one that shrinks less is beyond these burns, and the verifier will name it
_FAR_M = 100.0  # correcting a miss this large moves the path enough to linearise again


def is_converging(miss: float, before: float, aim: float) -> bool:
    """Whether a miss is still above the aim, and still shrinking."""
    return aim < miss < _LEAST_PROGRESS * before


def _miss(flight: Flight, mover: Mover) -> float:
    """The module's miss of its target, as a multiple of its tolerance."""
    miss_m, miss_mps = flight.miss(mover.index)
    if not math.isfinite(miss_m + miss_mps):
        raise Diverged
    return max(miss_m / mover.tolerance.position_m, miss_mps / mover.tolerance.velocity_mps)


class DifferentialCorrector:
    def __init__(self, workspace: Workspace, strategy: Strategy) -> None:
        self._workspace = workspace
        self._strategy = strategy
        self._last_flight: Flight | None = None

    def fly_to_targets(self, most_flights: int = _MOST_FLIGHTS) -> Flight:
        """Fly and correct in turn. The workspace is left with the plan last flown, and linearised about it."""
        workspace = self._workspace
        movers = workspace.problem.movers
        transfers = {index: option.transfer for index, option in workspace.options.items()}
        choices = {index: option.choice for index, option in workspace.options.items()}
        before = dict.fromkeys(workspace.movers, math.inf)
        relinearised: set[int] = set()
        for count in range(1, most_flights + 1):
            workspace.budget.check("correcting in the full model")
            burns = {index: transfer.burns for index, transfer in transfers.items()}
            earlier = self._last_flight
            flight = self._last_flight = Flight(workspace.problem, burns, choices, earlier)
            misses = {mover.index: _miss(flight, mover) for mover in movers}
            moved = [mover.index for mover in movers if before[mover.index] * mover.tolerance.position_m > _FAR_M]
            if count == 1 and earlier:
                moved = [index for index in moved if not self._strategy.keeps_model(flight, earlier, index)]
            workspace.linearise(flight.paths, burns, moved)
            relinearised.update(moved)
            burning = [mover for mover in movers if len(burns[mover.index])]
            missing = self._strategy.worth_correcting(misses, before, burning)
            if not missing or count == most_flights:
                break
            for mover in missing:
                transfers[mover.index] = self._corrected(flight, mover, transfers[mover.index])
            before = misses
        changed = [
            mover
            for mover in movers
            if mover.index in relinearised
            or mover.targets.free  # such a target follows each flight
            or transfers[mover.index] is not workspace.options[mover.index].transfer
        ]
        workspace.place(
            {mover.index: workspace.option(mover, transfers[mover.index], choices[mover.index]) for mover in changed}
        )
        return flight

    def _corrected(self, flight: Flight, mover: Mover, transfer: Transfer) -> Transfer:
        solver = self._workspace.solver(mover.index)
        model = solver.model
        wanted = model.effects(transfer.burns).sum(axis=0)
        wanted += model.coordinates(flight.targets[mover.index]) - model.coordinates(flight.arrivals[mover.index])
        if not np.isfinite(wanted).all():
            raise Diverged
        return solver.corrected(transfer, self._workspace.goal_with_effect(mover, wanted))
