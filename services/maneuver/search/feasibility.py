"""Saying at once that an engine cannot do its job in the window."""

import math

import numpy as np

from astro.constants import DAY
from bus.budget import Budget
from messages.maneuver.plan_reply import ModulePlan, PlanReply, Violation
from services.maneuver.bounds.engine_bound import EngineBound
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.separation.predicted_paths import Board

_SPARE = 1.1  # on the time needed, since a real plan has arcs, margins and room to correct
# What a sketch's force model could get wrong, for modules far from the reference, and for each metre nearer.
_DOUBT_MPS, _DOUBT_PER_M = 0.1, 2e-7


class TooWeak(Exception):
    def __init__(self, reply: PlanReply) -> None:
        self.reply = reply


def in_words(seconds: float) -> str:
    return f"{seconds / DAY:.3g} days" if seconds >= 2 * DAY else f"{seconds / 3600:.3g} hours"


def _violation(problem: Problem, mover: Mover, stretch: float) -> Violation:
    name, window_s = problem.names[mover.index], mover.engine.end_s - mover.engine.start_s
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


def weak_engines(board: Board) -> list[Violation]:
    """For the modules whose best attempts miss, and whose targets no burns reach in the linear model."""
    found = []
    for index, mover in board.movers.items():
        if mover.engine.is_limited and board.options[index].miss_mps > _leeway_mps(mover):
            board.budget.check()
            if (stretch := EngineBound(board.solvers[index].model, mover).stretch_needed(0.0)) > 1:
                found.append(_violation(board.problem, mover, stretch))
    return sorted(found, key=lambda violation: -violation.excess)


def vet(sketch: Problem, budget: Budget) -> None:
    """Raise `TooWeak` if a sketch of a long problem leaves no doubt."""
    board, found, bounds = Board(sketch, budget), [], []
    for mover in sketch.movers:
        target = sketch.request.modules[mover.index].target
        # The sketch's path ends far from the true one, and only a relative target moves with it.
        if not mover.engine.is_limited or target is None or target.roe is None:
            continue
        board.linearise(sketch.coast.paths, {}, [mover.index])
        bounds.append(bound := EngineBound(board.solvers[mover.index].model, mover))
        states = sketch.coast.states[[mover.index, -1], :: max(len(sketch.times_s) // 50, 1), :3]
        apart_m = float(np.linalg.norm(states[0] - states[1], axis=1).max())
        if (stretch := bound.stretch_needed(_leeway_mps(mover) + min(_DOUBT_MPS, _DOUBT_PER_M * apart_m))) > _SPARE:
            found.append(_violation(sketch, mover, stretch))
    if not found:
        return
    found.sort(key=lambda violation: -violation.excess)
    modules = [ModulePlan(name=name) for name in sketch.names]
    raise TooWeak(
        PlanReply(
            epoch=sketch.request.epoch,
            violations=found,
            warnings=sketch.warnings,
            dv_lower_bound_mps=sum(bound.rough_dv_mps() for bound in bounds),
            modules=modules,
        )
    )
