"""A transfer in stages, each with a span of its own and an effect to be reached by its end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV
from services.maneuver.problem.engine import Engine, burn_centres
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.goal import Goal, Transfer

_NOT_WORTH_A_BURN_MPS = 1e-4


class Stage(NamedTuple):
    span_s: tuple[float, float]
    short_of_goal: Floats  # the effect that is still to come at its end


def solve_in_stages(solver: BurnSolver, engine: Engine, goal: Goal, stages: Sequence[Stage]) -> Transfer:
    """The goal's further rows are met afterwards, by the least change."""
    parts, done = list[Transfer](), np.zeros(6)
    for span_s, short_of_goal in stages:
        if np.abs(wanted := goal.effect - short_of_goal - done).max() > _NOT_WORTH_A_BURN_MPS:
            parts.append(solver.in_slots(Goal(wanted), span_s))
            done = done + solver.model.effects(parts[-1].burns).sum(axis=0)
    if not parts:
        return Transfer()
    burns = np.concatenate([part.burns for part in parts])
    whole = Transfer(
        engine.schedule(burn_centres(burns), burns[:, DV], engine.frame),  # each stage began with the first mass
        np.concatenate([np.broadcast_to(part.cap_mps, len(part.burns)) for part in parts]),
        True,
        parts[-1].wobble,
        np.concatenate([part.spare_slots for part in parts]),
    )
    whole = solver.corrected(whole, Goal(goal.effect, held=goal.held))
    return solver.nudge(whole, goal) if len(goal.demands) else whole
