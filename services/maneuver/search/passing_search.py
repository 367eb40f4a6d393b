"""A first safe plan for modules that must pass each other in a line, or the time that one would take."""

from dataclasses import replace
from typing import cast

from messages.maneuver.plan_reply import PlanReply, Violation
from services.maneuver.search.deconfliction import Deconfliction
from services.maneuver.search.feasibility import in_words
from services.maneuver.separation.line import Line
from services.maneuver.separation.module_planner import total_infeasibility
from services.maneuver.separation.passing import FEWEST_ORBITS, RING_ENTRIES, Passing
from services.maneuver.separation.state import SearchState
from services.maneuver.separation.workspace import Workspace

_PASSES = 2  # the rings leave at most small conflicts
_MOST_ADVISED = 64  # modules, beyond which the advice would make the reply late
_FEWEST_ADVISED_ORBITS = 2.0  # which a `Line` needs


def line_to_pass_in(workspace: Workspace, fewest_orbits: float = FEWEST_ORBITS) -> Line | None:
    problem = workspace.problem
    too_short = problem.horizon_s < fewest_orbits * problem.period_s
    if too_short or not problem.rules.min_distance.limit_m or not problem.movers:
        return None
    line = Line(workspace)
    return line if line.pairs else None


def place_on_rings(search: Deconfliction, line: Line) -> bool:
    """Place the plan on passing rings that is nearest to feasible. Says whether any fits the window."""
    workspace = search.workspace
    passing = Passing(workspace, line)
    infeasibility = total_infeasibility(workspace)
    tried: dict[SearchState, float] = {}
    for entry in RING_ENTRIES:
        if not infeasibility:
            break
        stages = passing.stages(entry)
        if stages:
            workspace.restore(replace(workspace.state, stages=stages))
            workspace.place({index: search.planned_alone(workspace.movers[index]) for index in stages})
            infeasibility = tried[workspace.state] = total_infeasibility(workspace)
    if not tried:
        return False
    workspace.restore(min(tried, key=lambda state: tried[state]))
    search.resolve(_PASSES)
    return True


def _is_too_near(violation: Violation) -> bool:
    return violation.constraint == "min_distance" and not violation.inherited


def advise_time_to_pass(workspace: Workspace) -> None:
    """Add the time that rings need to the best reply, if its window is too short and a passing pair too near."""
    best = cast(PlanReply | None, workspace.budget.best)
    names = workspace.problem.names
    if best is None or len(names) > _MOST_ADVISED or not any(map(_is_too_near, best.violations)):
        return
    line = line_to_pass_in(workspace, _FEWEST_ADVISED_ORBITS)
    needed_s = Passing(workspace, line).needed_s() if line else None
    if line is None or needed_s is None:
        return
    pairs = [{names[first], names[second]} for first, second in line.pairs]
    violations = []
    for violation in best.violations:
        if _is_too_near(violation) and set(violation.modules) in pairs:
            message = f"{violation.message}; passing on rings takes {in_words(needed_s)}"
            violation = violation.model_copy(update={"needed_s": needed_s, "message": message})
        violations.append(violation)
    workspace.budget.offer(best.model_copy(update={"violations": violations}))
