"""Planning a long plan's modules again inside bands along the track, when they stray or overtake each other."""

from dataclasses import replace

import numpy as np

from astro.propagation.spacecraft import START, burn_sizes
from services.maneuver.search.deconfliction import Deconfliction
from services.maneuver.separation.bands import lanes, one_band
from services.maneuver.separation.limits import ACCEPTED
from services.maneuver.separation.module_planner import total_infeasibility
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.timing import BurnTiming

# The earliest and latest preferred burn times, as shares of the window.
_COMMON_CENTRES = (0.1, 0.9)
_CENTRES_IN_LANES = (0.3, 0.7)  # a module that moved before the lanes had parted would still meet the others
_PENALTY_IN_LANES = 0.064  # the least `BurnTiming.penalty`: a lane is narrow, so burns must stay close in time


def keep_together(search: Deconfliction) -> None:
    """If the modules exceed the greatest distance, plan them again inside one band."""
    workspace = search.workspace
    limit = workspace.limits.distances.get(workspace.problem.rules.max_distance)
    if limit is None or workspace.state.bands:
        return
    if any(limit.conflicts(workspace.paths, index, option, ACCEPTED) for index, option in workspace.options.items()):
        _agree_on_timing(workspace)
        workspace.confine(one_band)
        search.plan_each_alone()


def _agree_on_timing(workspace: Workspace) -> None:
    """All move at about one time, so that none arrives in a slot days before another leaves it."""
    burns = np.concatenate([option.transfer.burns for option in workspace.options.values()])
    if not len(burns):
        return
    median_s = np.quantile(burns[:, START], 0.5, weights=burn_sizes(burns), method="inverted_cdf")
    timings = {}
    for index, mover in workspace.movers.items():
        centre = (median_s - mover.engine.start_s) / mover.engine.window_s
        timings[index] = replace(workspace.state.timings[index], centre=float(np.clip(centre, *_COMMON_CENTRES)))
    workspace.set_timings(timings)


def _timing_in_lane(timing: BurnTiming) -> BurnTiming:
    return BurnTiming(float(np.clip(timing.centre, *_CENTRES_IN_LANES)), max(timing.penalty, _PENALTY_IN_LANES))


def try_lanes(search: Deconfliction, most_growth: float, passes: int) -> bool:
    """Plan each module in a lane of its own, and keep that unless it is worse.

    Small changes only move the place where one module overtakes another. Says whether the lanes added no more than
    `most_growth` of the Δv, and so were tried to the end.
    """
    workspace = search.workspace
    before = workspace.state
    infeasibility = total_infeasibility(workspace)
    workspace.confine(lanes)
    workspace.set_timings({index: _timing_in_lane(timing) for index, timing in before.timings.items()})
    # The small addition keeps an infinite growth of no Δv from being NaN.
    spare_mps = most_growth * sum(option.dv_mps + 1e-9 for option in before.options.values())
    for index in sorted(workspace.movers, key=lambda index: -before.options[index].dv_mps):
        option = search.planned_alone(workspace.movers[index])
        workspace.place({index: option})
        spare_mps -= option.dv_mps - before.options[index].dv_mps
        if spare_mps < 0:
            workspace.restore(before)
            return False
    search.resolve(passes)
    if total_infeasibility(workspace) > infeasibility:
        workspace.restore(before)
    return True
