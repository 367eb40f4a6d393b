"""Saying at once that an engine cannot do its job in the window."""

import math

import numpy as np

from astro.constants import DAY
from messages.maneuver.plan import PlanModule
from messages.maneuver.plan_reply import ModulePlan, PlanReply, Violation
from services.maneuver.bounds.engine_bound import EngineBound
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.separation.workspace import Workspace

_SPARE = 1.1  # on the time needed, since a real plan has arcs, margins and room to correct
# The effect that the simplified force model could get wrong: for each metre from the reference, and at most.
_MODEL_ERROR_MPS_PER_M = 2e-7
_MOST_MODEL_ERROR_MPS = 0.1
_DISTANCE_SAMPLES = 50


class TooWeak(Exception):
    def __init__(self, reply: PlanReply) -> None:
        self.reply = reply


def in_words(seconds: float) -> str:
    return f"{seconds / DAY:.3g} days" if seconds >= 2 * DAY else f"{seconds / 3600:.3g} hours"


def _violation(problem: Problem, mover: Mover, stretch: float) -> Violation:
    name = problem.names[mover.index]
    window_s = mover.engine.window_s
    needed_s = _SPARE * stretch * window_s if stretch < math.inf else None
    remedy = f"it needs about {in_words(needed_s)}" if needed_s else "its rules leave it too little time to thrust"
    return Violation(
        constraint="thrust",
        modules=[name],
        time_s=mover.engine.end_s,
        excess=(needed_s or 2 * window_s) - window_s,
        unit="s",
        needed_s=needed_s,
        message=f"{name}'s engine cannot reach its target in {in_words(window_s)}; {remedy}",
    )


def _leeway_mps(mover: Mover) -> float:
    """The most that the tolerance could take off the effect that is needed."""
    return 2 * math.tau / mover.engine.period_s * mover.tolerance.position_m


def _worst_first(violations: list[Violation]) -> list[Violation]:
    return sorted(violations, key=lambda violation: -violation.excess)


def may_be_too_weak(module: PlanModule) -> bool:
    return bool(module.maneuver and (module.propulsion.thrust_n or module.propulsion.max_burn_mps))


def weak_engines(workspace: Workspace) -> list[Violation]:
    """A violation for each module whose best attempt misses, and whose target no burns reach in the linear model."""
    problem = workspace.problem
    found = []
    for index, mover in workspace.movers.items():
        if mover.engine.is_limited and workspace.options[index].miss_mps > _leeway_mps(mover):
            workspace.budget.check()
            stretch = EngineBound(workspace.model(index), mover, problem.discretisation).stretch_needed(0.0)
            if stretch > 1:
                found.append(_violation(problem, mover, stretch))
    return _worst_first(found)


def _model_error_mps(problem: Problem, index: int) -> float:
    stride = max(len(problem.times_s) // _DISTANCE_SAMPLES, 1)
    module_m, reference_m = problem.coast.states[[index, -1], ::stride, :3]
    apart_m = float(np.linalg.norm(module_m - reference_m, axis=1).max())
    return min(_MOST_MODEL_ERROR_MPS, _MODEL_ERROR_MPS_PER_M * apart_m)


def refuse_weak_engines(workspace: Workspace) -> None:
    """Raise `TooWeak` if a problem in the simplified force model leaves no doubt."""
    problem = workspace.problem
    found = []
    bounds = []
    for index, mover in workspace.movers.items():
        target = problem.request.modules[index].target
        # The simplified path ends far from the true one, and only a relative target moves with it.
        if not mover.engine.is_limited or target is None or target.roe is None:
            continue
        workspace.linearise(problem.coast.paths, {}, [index])
        bound = EngineBound(workspace.model(index), mover, problem.discretisation)
        bounds.append(bound)
        stretch = bound.stretch_needed(_leeway_mps(mover) + _model_error_mps(problem, index))
        if stretch > _SPARE:
            found.append(_violation(problem, mover, stretch))
    if found:
        reply = PlanReply(
            epoch=problem.request.epoch,
            violations=_worst_first(found),
            warnings=problem.warnings,
            dv_lower_bound_mps=sum(bound.rough_dv_mps() for bound in bounds),
            modules=[ModulePlan(name=name) for name in problem.names],
        )
        raise TooWeak(reply)
