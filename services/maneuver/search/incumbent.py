"""The best verified plan so far, and the lower bounds that go with it."""

import math

from messages.maneuver.plan_reply import AnnealTrace
from services.maneuver.bounds.lower_bound import LowerBounds
from services.maneuver.problem.definition import Mover
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.reply import make_reply
from services.maneuver.verification.verifier import Verdict


class Incumbent:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._best_rank = (math.inf, math.inf)
        self._draft: tuple[Verdict, float] | None = None  # with its bound, if the best offer left out missed burns
        self._lower_bounds = LowerBounds(workspace.problem)
        self._exact_bounds_mps: dict[int, float] = {}  # for ending exactly on target
        self._bounded_by: dict[int, BurnSolver] = {}  # a bound stands until its module is linearised again
        self.bounds_mps: dict[int, float] = {}  # on each module's planned burns

    def consider(self, flight: Flight, trace: AnnealTrace | None = None) -> Verdict:
        """Verify a flight of the workspace's plan, and offer it if it is the best yet."""
        workspace = self._workspace
        movers = workspace.problem.movers
        workspace.budget.check("verifying")
        verdict = Verdict(flight, workspace.budget)
        if not self.bounds_mps and workspace.problem.scatters:
            workspace.budget.offer(make_reply(verdict, 0.0))  # a scatter is urgent, and its bound takes a while
        faulty = {fault.modules[0] for fault in verdict.faults if not fault.inherited}
        for mover in movers:
            bound_mps = self._exact_bound_mps(mover)
            if mover.index not in faulty:  # the tolerance lets a plan stop just short of the target
                bound_mps = min(bound_mps, workspace.options[mover.index].dv_mps)
            self.bounds_mps[mover.index] = bound_mps
        rank = (verdict.severity, verdict.objective)
        if rank < self._best_rank:
            self._best_rank = rank
            bound_mps = sum(self.bounds_mps[mover.index] + mover.committed_mps for mover in movers)
            is_draft = not verdict.clean and workspace.problem.is_large
            self._draft = (verdict, bound_mps) if is_draft else None
            reply = make_reply(verdict, bound_mps, missed_burns=not is_draft)
            workspace.budget.offer(reply.model_copy(update={"anneal": trace}))
        return verdict

    def complete(self) -> None:
        """At the end of a search, offer the best plan again in full if it was a draft."""
        if self._draft:
            self._workspace.budget.offer(make_reply(*self._draft))

    def _exact_bound_mps(self, mover: Mover) -> float:
        index = mover.index
        solver = self._workspace.solver(index)
        transfer = self._workspace.options[index].transfer
        is_stale = self._bounded_by.get(index) is not solver
        # The bound for thrust arcs is slow, so it is made only once.
        if index not in self._exact_bounds_mps or (is_stale and not transfer.in_arcs):
            if mover.scatters or transfer.in_arcs:
                self._workspace.budget.check()
            self._bounded_by[index] = solver
            self._exact_bounds_mps[index] = self._lower_bounds.dv_mps(mover, solver, transfer)
        return self._exact_bounds_mps[index]
