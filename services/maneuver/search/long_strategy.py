"""Planning over days and weeks, where a flight in the full model is slow and many plans cost the same."""

import math

import numpy as np

from astro.arrays import Floats
from astro.propagation.trajectory import Trajectories
from bus.budget import Budget
from services.maneuver.linear.model import LinearModel
from services.maneuver.linear.secular import SecularModel
from services.maneuver.problem.definition import ARRIVED_SHARE, Discretisation, Mover, Problem
from services.maneuver.problem.set_up import ResolvedRequest, make_problem, simplified
from services.maneuver.search.band_search import keep_together, try_lanes
from services.maneuver.search.deconfliction import Deconfliction, noise_bias
from services.maneuver.search.differential_correction import DifferentialCorrector, is_converging
from services.maneuver.search.feasibility import may_be_too_weak, refuse_weak_engines
from services.maneuver.search.strategy import Attempt, Strategy
from services.maneuver.separation.limits import Conflict, Limit
from services.maneuver.separation.module_planner import ModulePlanner, best_of, severity
from services.maneuver.separation.state import Option
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.timing import CLUSTERING_BIAS, BurnTiming, clustering_bias
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.reply import coasting_reply, make_reply
from services.maneuver.verification.verifier import Verdict

_MOST_RELINEARISATIONS = 3
_FAR_FROM_MODEL_M = 40e3  # the linear model's second-order error there is about 100 m in low orbit
_DEPARTURE_STRIDE = 7  # samples: a few in each orbit, at changing phases
_PASSES_BEFORE_LANES = 2
_PASSES_AFTER_LANES = 8
_ACCEPTED_LANES_GROWTH = 0.15  # of the Δv; dearer lanes are the last resort
_ACCEPTED_CHANGE_GROWTH = 0.02  # of a module's Δv; if the least change adds more, a new plan is tried too
_STALLED = 0.9  # of the conflicts' severity before
_RANDOM_CENTRES = (0.1, 0.95)  # shares of the window
_DOMINANT_PENALTY = 4  # times the random bias, above which a module's timing penalty decides where its burns cluster

# Misses, as multiples of the tolerance.
_AIM = 0.4
_NEARLY_OUT = 0.9
_MOST_JITTER_GAIN = 3  # a miss that shrank by more than this is converging, and is not jitter
_JITTER_M = 20.0  # how far a long flight's end can move with its integration steps


class LongStrategy(Strategy):
    discretisation = Discretisation(check_stride=2, arcs_only=True, costate_cells=24, primer_cells=96)
    margin_factor = 6.0  # a long plan is predicted less well, and room costs it little
    # A pass or a round costs far more than in a short plan, and the first gains nearly all.
    rising_penalties = (0.01, 1.0)
    round_divisor = 4
    worthwhile_gain = 5e-3

    def linear_model(
        self, problem: Problem, paths: Trajectories, index: int, burns: Floats, end_s: float
    ) -> LinearModel:
        sink_mps = problem.sink_mps(problem.fleet[index])
        return SecularModel(paths, index, burns, problem.times_s, end_s, problem.propagator, sink_mps)

    def conflicts_to_cut(self, deepest_first: list[Conflict]) -> list[Conflict]:
        """Keep three conflicts of each pair: the deepest, and the first and last of the deeper half.

        A pair's conflict repeats orbit after orbit, so constraints at those three clear the others too.
        """
        by_pair: dict[tuple[Limit, int, bool], list[Conflict]] = {}
        for conflict in deepest_first:
            by_pair.setdefault((conflict.limit, conflict.other, conflict.stop_s < math.inf), []).append(conflict)
        deeper_halves = [conflicts[: len(conflicts) // 2 + 1] for conflicts in by_pair.values()]
        deepest = [half[0] for half in deeper_halves]
        earliest = [min(half, key=lambda conflict: conflict.time_s) for half in deeper_halves]
        latest = [max(half, key=lambda conflict: conflict.time_s) for half in deeper_halves]
        return list(dict.fromkeys(deepest + earliest + latest))

    def check_engines(self, resolved: ResolvedRequest, budget: Budget) -> None:
        """Judge the engines in a simplified force model, since the coast takes seconds to fly in the full one."""
        if any(map(may_be_too_weak, resolved.request.modules)):
            problem = make_problem(simplified(resolved), self.discretisation, budget)
            refuse_weak_engines(Workspace(problem, self, budget))

    def prepare(self, search: Deconfliction, corrector: DifferentialCorrector, *, warm: bool, briefly: bool) -> bool:
        """Linearise about where the modules really go, and separate them, before any plan is corrected."""
        workspace = search.workspace
        workspace.budget.offer(coasting_reply(workspace.problem, workspace.budget))
        for _ in range(_MOST_RELINEARISATIONS):
            keep_together(search)
            if all(_departure_m(workspace, index) < _FAR_FROM_MODEL_M for index in workspace.movers):
                break
            corrector.fly_to_targets(most_flights=1)
            search.plan_each_alone()
        if workspace.problem.scatters:
            _offer_uncorrected(workspace)
        search.resolve(_PASSES_BEFORE_LANES)
        for most_growth in (_ACCEPTED_LANES_GROWTH, math.inf):
            if not any(map(workspace.present_conflicts, workspace.movers)):
                break
            if briefly:
                return False
            _offer_uncorrected(workspace)
            tried = try_lanes(search, most_growth, _PASSES_BEFORE_LANES)
            search.resolve(_PASSES_AFTER_LANES)
            if tried:
                break
        return True

    def replanned(self, search: Deconfliction, mover: Mover, attempt: Attempt) -> Option:
        if not mover.scatters and (attempt.discard or search.workspace.present_conflicts(mover.index)):
            return _cleared_by_least_change(search, mover, attempt)
        return search.solved_again(mover, attempt)

    def random_bias(self, random: np.random.Generator, size: float, orbits: float, timing: BurnTiming) -> Floats:
        """Return a cost bias that clusters the burns about a random time, or noise if the timing is already tight."""
        noise = noise_bias(random, size, orbits)
        if timing.penalty > _DOMINANT_PENALTY * size:
            return noise
        return clustering_bias(random.uniform(*_RANDOM_CENTRES), max(size, CLUSTERING_BIAS))

    def before_repair(self, search: Deconfliction) -> None:
        keep_together(search)

    def worth_correcting(self, misses: dict[int, float], before: dict[int, float], movers: list[Mover]) -> list[Mover]:
        if max(misses.values(), default=0.0) < ARRIVED_SHARE:
            return []
        return [mover for mover in movers if _is_improvable(mover, misses[mover.index], before[mover.index])]

    def keeps_model(self, flight: Flight, earlier: Flight, index: int) -> bool:
        """Never: modules share their integration steps, so even one with the same burns may end metres away."""
        return False

    def after_correction(self, search: Deconfliction) -> bool:
        """Restore the margins that the correction used up. Over weeks, two propagators differ by metres."""
        return search.resolve(1)


def _is_improvable(mover: Mover, miss: float, before: float) -> bool:
    """Whether a miss is still shrinking, or is only the jitter of integration steps shared with a neighbour."""
    jittered = _NEARLY_OUT < miss < _JITTER_M / mover.tolerance.position_m and before < _MOST_JITTER_GAIN * miss
    return jittered or is_converging(miss, before, _AIM)


def _departure_m(workspace: Workspace, index: int) -> float:
    """How far a module's plan takes it from the path that its model is about."""
    planned_m = workspace.options[index].positions[::_DEPARTURE_STRIDE]
    modelled_m = workspace.model(index).states[::_DEPARTURE_STRIDE, :3]
    return float(np.linalg.norm(planned_m - modelled_m, axis=1).max())


def _offer_uncorrected(workspace: Workspace) -> None:
    """Offer the plan as it stands, which is better than coasting if time runs out during deconfliction."""
    workspace.budget.check()
    burns = {index: option.transfer.burns for index, option in workspace.options.items()}
    choices = {index: option.choice for index, option in workspace.options.items()}
    verdict = Verdict(Flight(workspace.problem, burns, choices), workspace.budget)
    workspace.budget.offer(make_reply(verdict, 0.0))


def _cleared_by_least_change(search: Deconfliction, mover: Mover, attempt: Attempt) -> Option:
    """The best way out of a module's conflicts: the least change to its burns, or to new ones."""
    planner = ModulePlanner(search.workspace, mover)
    present = search.workspace.options[mover.index]
    cost_bias = search.random_bias(mover, attempt.noise)
    tried = []
    try_new = attempt.discard or not present.transfer.in_arcs
    if not attempt.discard:
        adjusted = planner.adjusted(present, attempt.penalty)
        tried.append(adjusted)
        costly = adjusted.merit > (1 + _ACCEPTED_CHANGE_GROWTH) * mover.weight * present.dv_mps
        try_new |= costly and cost_bias is not None
    if try_new:
        new = planner.solve(search.workspace.goal(mover, present.choice), present.choice, cost_bias)
        if new.transfer.in_arcs:
            tried.append(planner.adjusted(new, attempt.penalty))
        else:
            tried.append(planner.afresh(present.choice, attempt.penalty, cost_bias))
    best = best_of(tried).option
    if (
        cost_bias is not None
        and severity(planner.conflicts(best)) > _STALLED * severity(planner.conflicts(present)) > 0
    ):
        # Burns that fill their arcs can hardly be changed, so the cuts must shape the whole plan.
        tried.append(planner.afresh(present.choice, attempt.penalty, best.transfer.cost_bias))
    return best_of(tried).option
