"""A transfer in stages, each of which must deliver part of the goal's effect within its own span of time.

An effect is a change of the orbit elements at the end of the window, scaled to m/s; see `linear`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV
from services.maneuver.problem.engine import Span, burn_centres
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.timing import BurnTiming

_NOT_WORTH_A_BURN_MPS = 1e-4  # a smaller effect is left to the next stage


class Stage(NamedTuple):
    span_s: Span
    short_of_goal: Floats  # the part of the goal's effect that is left for later stages


def solve_in_stages(solver: BurnSolver, goal: Goal, timing: BurnTiming, stages: Sequence[Stage]) -> Transfer:
    """Solve each stage in turn and join their burns. Path constraints are then met by the least change."""
    parts: list[Transfer] = []
    done = np.zeros(6)
    for stage in stages:
        wanted = goal.effect - stage.short_of_goal - done
        if np.abs(wanted).max() > _NOT_WORTH_A_BURN_MPS:
            part = solver.solve_in_arcs(Goal(wanted), timing, stage.span_s)
            parts.append(part)
            done = done + solver.model.effects(part.burns).sum(axis=0)
    if not parts:
        return Transfer()
    burns = np.concatenate([part.burns for part in parts])
    whole = Transfer(
        # Each stage was solved from the initial mass, so the durations are worked out again.
        burns=solver.engine.schedule(burn_centres(burns), burns[:, DV], solver.engine.frame),
        cap_mps=np.concatenate([np.broadcast_to(part.cap_mps, len(part.burns)) for part in parts]),
        in_arcs=parts[-1].in_arcs,
        cost_bias=parts[-1].cost_bias,
        spare_arcs=np.concatenate([part.spare_arcs for part in parts]),
    )
    whole = solver.corrected(whole, Goal(goal.effect, projection=goal.projection))
    return solver.least_change.adjust(whole, goal) if goal.has_path_constraints else whole
