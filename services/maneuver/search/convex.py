"""`method: convex`: solve each module alone, let the cheapest to move give way, then win Δv back."""

import math

import numpy as np

from messages.base import StopReason
from services.maneuver.bounds.lower_bound import LowerBounds
from services.maneuver.problem.definition import Mover
from services.maneuver.search.deconfliction import Deconfliction
from services.maneuver.search.differential_correction import DifferentialCorrector
from services.maneuver.search.feasibility import weak_engines
from services.maneuver.search.incumbent import Incumbent
from services.maneuver.search.passing_search import advise_time_to_pass, line_to_pass_in, place_on_rings
from services.maneuver.search.strategy import Attempt, Strategy
from services.maneuver.separation.conjunction_avoidance import avoid_conjunctions
from services.maneuver.separation.module_planner import total_infeasibility
from services.maneuver.separation.scatter_direction import try_other_sides
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS
from services.maneuver.transfer.warm_start import earlier_plans
from services.maneuver.verification.reply import make_reply
from services.maneuver.verification.verifier import Verdict

_MOST_REPAIRS = 10
_MOST_SETBACKS = 3  # repairs in a row that make no progress
_LEAST_PROGRESS = 0.01  # in the verifier's severity, of which each fault has 1 to 2
_REPAIR_NOISE = 0.003  # more for each repair that has failed
_IMPROVING_NOISE = 0.004
_WARM_GROWTH = 0.02  # a warm plan that costs no more than this much more than before is kept as it is
_ARCS_GAP = 0.02  # what thrust arcs of a useful length, and room to correct them, cost over the bound


class ConvexSearch:
    def __init__(self, workspace: Workspace, strategy: Strategy, incumbent: Incumbent) -> None:
        self._workspace = workspace
        self._strategy = strategy
        self._incumbent = incumbent
        self._movers = workspace.problem.movers
        self._corrector = DifferentialCorrector(workspace, strategy)
        self._deconfliction = Deconfliction(workspace, strategy)
        tunings = [mover.tuning.convex for mover in self._movers]
        self._gap = min((tuning.gap for tuning in tunings), default=0.0)
        self._rounds = math.ceil(max((tuning.rounds for tuning in tunings), default=0) / strategy.round_divisor)
        self._patience = math.ceil(max((tuning.patience for tuning in tunings), default=0) / strategy.round_divisor)

    def run(self) -> StopReason:
        warm_objective = self._first_plan()
        if self._engines_fall_short():
            return "converged"
        try:
            return self._search(warm_objective, briefly=self._pass_on_rings())
        finally:
            advise_time_to_pass(self._workspace)

    def _first_plan(self) -> float | None:
        """Give every module a plan. Returns the warm start's objective, if that covers them all."""
        workspace = self._workspace
        earlier = earlier_plans(workspace.problem)
        workspace.budget.check("solving each module alone")
        workspace.linearise_about_coast()
        options = {}
        for mover in self._movers:
            known = earlier.get(mover.index)
            options[mover.index] = (
                workspace.option(mover, *known) if known else self._deconfliction.planned_alone(mover)
            )
        workspace.place(options)
        return workspace.objective() if earlier and len(earlier) == len(self._movers) else None

    def _engines_fall_short(self) -> bool:
        """Whether an engine is too weak for its target. If so, offer the best attempt with the reason."""
        workspace = self._workspace
        violations = weak_engines(workspace)
        if not violations:
            return False
        reply = make_reply(Verdict(self._corrector.fly_to_targets(most_flights=1), workspace.budget), 0.0)
        bounds = LowerBounds(workspace.problem)
        bound_mps = sum(
            bounds.dv_mps(mover, workspace.solver(index), workspace.options[index].transfer)
            for index, mover in workspace.movers.items()
        )
        known = {"violations": violations + reply.violations, "dv_lower_bound_mps": bound_mps, "feasible": False}
        workspace.budget.offer(reply.model_copy(update=known))
        return True

    def _pass_on_rings(self) -> bool:
        """If modules must pass each other, offer a plan on rings. Then start again, since a cheaper one may exist.

        Says whether it was safe and they start in a line too, from which a long search seldom finds another way.
        """
        workspace = self._workspace
        line = line_to_pass_in(workspace)
        if line is None:
            return False
        if not place_on_rings(self._deconfliction, line):
            return False
        verdict = self._verify()
        if not verdict.clean and not total_infeasibility(workspace):
            verdict = self._repair(verdict)
        workspace.start_again()
        self._first_plan()
        return verdict.clean and line.starts_in_line

    def _search(self, warm_objective: float | None, *, briefly: bool) -> StopReason:
        warm = warm_objective is not None
        if not self._strategy.prepare(self._deconfliction, self._corrector, warm=warm, briefly=briefly):
            return "effort"
        verdict = self._repair(self._verify())
        if warm_objective is None or self._workspace.objective() > (1 + _WARM_GROWTH) * warm_objective:
            verdict = self._lower_dv(verdict)
        return "converged" if verdict.clean and self._at_bound() else "effort"

    def _verify(self) -> Verdict:
        """Correct the workspace's plan in the full model, verify it, and offer it if it is the best yet."""
        flight = self._corrector.fly_to_targets()
        if self._strategy.after_correction(self._deconfliction):
            flight = self._corrector.fly_to_targets()
        return self._incumbent.consider(flight)

    def _repair(self, verdict: Verdict) -> Verdict:
        """Put right what the full model finds wrong, for as long as that helps."""
        workspace = self._workspace
        deconfliction = self._deconfliction
        least_severity = verdict.severity
        setbacks = 0
        for repairs in range(_MOST_REPAIRS):
            if verdict.clean or setbacks == _MOST_SETBACKS:
                break
            faults = [fault for fault in verdict.faults if not fault.inherited]
            workspace.widen_margins(faults, verdict.flight)
            self._strategy.before_repair(deconfliction)
            avoid_conjunctions(workspace, faults)
            # A miss or a breach of the engine's limits comes from correcting far: solving about the new path cures it.
            faulty = sorted({fault.modules[0] for fault in faults if len(fault.modules) == 1})
            for index in faulty:
                attempt = Attempt(deconfliction.penalty(), _REPAIR_NOISE * repairs, discard=True, may_turn=repairs > 0)
                deconfliction.replan(workspace.movers[index], attempt)
            if not deconfliction.resolve() and not faulty:
                break
            verdict = self._verify()
            setbacks = 0 if verdict.severity < least_severity - _LEAST_PROGRESS else setbacks + 1
            least_severity = min(least_severity, verdict.severity)
        return verdict

    def _lower_dv(self, verdict: Verdict) -> Verdict:
        workspace = self._workspace
        idle_rounds = 0
        for number in range(self._rounds):
            if not verdict.clean or self._at_bound() or idle_rounds >= self._patience:
                break
            before = workspace.objective()
            self._improve_each()
            if number == 0 and workspace.problem.scatters:
                try_other_sides(workspace, self._deconfliction.escape_directions, self._deconfliction.penalty())
            if workspace.objective() < (1 - self._strategy.worthwhile_gain) * before or self._at_bound():
                idle_rounds = 0
                verdict = self._repair(self._verify())
            else:
                idle_rounds += 1
        return verdict

    def _allowed_gap(self, mover: Mover) -> float:
        in_arcs = self._workspace.options[mover.index].transfer.in_arcs
        return self._gap + _ARCS_GAP if in_arcs else self._gap

    def _excess_mps(self, mover: Mover) -> float:
        return self._workspace.options[mover.index].dv_mps - self._incumbent.bounds_mps[mover.index]

    def _at_bound(self) -> bool:
        """Whether the Δv is within the allowed gap of its lower bound, both as a plain sum and weighted."""
        bounds_mps = self._incumbent.bounds_mps
        excess_mps = np.array([self._excess_mps(mover) for mover in self._movers])
        allowed_mps = np.array([self._allowed_gap(mover) * bounds_mps[mover.index] for mover in self._movers])
        allowed_mps += NEGLIGIBLE_MPS
        weights = np.array([mover.weight for mover in self._movers])
        return bool(excess_mps.sum() <= allowed_mps.sum() and weights @ excess_mps <= weights @ allowed_mps)

    def _is_costly(self, mover: Mover) -> bool:
        """Whether it uses more than half of the tuning's gap, leaving too little for those that cannot improve."""
        gap = self._allowed_gap(mover) - self._gap / 2
        return self._excess_mps(mover) > gap * self._incumbent.bounds_mps[mover.index]

    def _improve_each(self) -> None:
        """One pass over the modules that pay more than their bound, the costliest first."""
        self._workspace.budget.check("lowering Δv")
        penalty = self._deconfliction.penalty()
        for mover in sorted(self._movers, key=lambda mover: -mover.weight * self._excess_mps(mover)):
            if self._at_bound():
                return
            for noise in (0.0, _IMPROVING_NOISE):
                if self._is_costly(mover):
                    self._deconfliction.replan(mover, Attempt(penalty, noise))
