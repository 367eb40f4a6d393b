"""An earlier reply as the first plan of a search."""

import numpy as np

from astro.spacecraft import DV, START, burn_sizes
from astro.time import Epoch
from services.maneuver.burns import Transfer
from services.maneuver.engine import burn_centres
from services.maneuver.problem import Problem
from services.maneuver.targets import Choice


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
        rows = sorted(
            [burn.start_s + shift_s, burn.duration_s, *burn.dv_mps] for burn in module.burns if not burn.committed
        )
        burns = np.array(rows).reshape(-1, 5)
        # A burn at an edge of the window must survive the rounding of the shift.
        at_edge = np.abs(burns[:, START].clip(engine.start_s, engine.end_s) - burns[:, START]) < 1e-3
        burns[at_edge, START] = burns[at_edge, START].clip(engine.start_s, engine.end_s)
        burns = burns[engine.fits(burns) & (burn_sizes(burns) > 0)]
        if len(burns):
            burns = engine.schedule(burn_centres(burns), burns[:, DV])
            plans[mover.index] = Transfer(burns, engine.room_mps(burns)), mover.targets.nearest(module.target_roe)
    return plans
