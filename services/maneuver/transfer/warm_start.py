"""An earlier reply as the first plan of a search."""

import math

import numpy as np

from astro.propagation.spacecraft import DV, GCRF, START, burn_rows, burn_sizes
from astro.time_frames.time import Epoch
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.engine import burn_centres
from services.maneuver.problem.targets import Choice
from services.maneuver.transfer.goal import HEADROOM, Transfer


def earlier_plans(problem: Problem) -> dict[int, tuple[Transfer, Choice]]:
    """By module index, the earlier burns that still lie ahead, and the nearest target to the earlier one."""
    earlier = problem.request.warm_start
    if earlier is None:
        return {}
    shift_s = Epoch.parse(earlier.epoch) - problem.propagator.epoch if earlier.epoch else 0.0
    by_name = {module.name: module for module in earlier.modules}
    plans = {}
    for mover in problem.movers:
        module, engine = by_name.get(problem.names[mover.index]), mover.engine
        if module is None or module.target_roe is None:
            continue
        frame = GCRF if engine.is_plain else engine.frame
        given = [
            (burn, burn.dv_mps if engine.is_plain else burn.dv_rtn_mps) for burn in module.burns if not burn.committed
        ]
        burns = burn_rows([burn.start_s + shift_s, burn.duration_s, *dv, frame] for burn, dv in given if len(dv) == 3)
        burns[:, DV] *= engine.axes
        # A burn at an edge of the window must survive the rounding of the shift.
        at_edge = np.abs(burns[:, START].clip(engine.start_s, engine.end_s) - burns[:, START]) < 1e-3
        burns[at_edge, START] = burns[at_edge, START].clip(engine.start_s, engine.end_s)
        burns = burns[engine.fits(burns) & (burn_sizes(burns) > 0)]
        if len(burns):
            burns = engine.schedule(burn_centres(burns), burns[:, DV], frame)
            room_mps = np.minimum(engine.room_mps(burns), math.inf if engine.is_plain else HEADROOM * burn_sizes(burns))
            plans[mover.index] = Transfer(burns, room_mps), mover.targets.nearest(module.target_roe)
    return plans
