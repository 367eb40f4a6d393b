"""An earlier reply as the first plan of a search."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV, GCRF, START, burn_rows, burn_sizes
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from messages.maneuver.plan_reply import Burn, ModulePlan
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.problem.engine import burn_centres
from services.maneuver.problem.targets import Choice
from services.maneuver.transfer.goal import HEADROOM, Transfer

_EPOCH_ROUNDING_S = 1e-3  # a burn at an edge of the window must survive the change of epoch


class EarlierPlan(NamedTuple):
    transfer: Transfer
    choice: Choice  # the nearest target to the earlier one


def _dv_rtn_mps(problem: Problem, mover: Mover, burn: Burn, shift_s: float) -> Floats:
    """A burn's Δv in RTN. If it is known in GCRF alone, the coasting path's axes are near enough for a start."""
    if len(burn.dv_rtn_mps) == 3:
        return np.array(burn.dv_rtn_mps)
    centre_s = np.clip([burn.start_s + shift_s + burn.duration_s / 2], 0.0, problem.horizon_s)
    (state,) = problem.coast.paths.of(mover.index, centre_s)
    return np.asarray(rtn_axes(state) @ burn.dv_mps)


def _remaining_transfer(problem: Problem, mover: Mover, module: ModulePlan, shift_s: float) -> Transfer | None:
    """The planned burns that still lie ahead, if any do."""
    engine = mover.engine
    frame = GCRF if engine.allows_impulses else engine.frame
    rows = []
    for burn in module.burns:
        if not burn.committed:
            dv_mps = burn.dv_mps if engine.allows_impulses else _dv_rtn_mps(problem, mover, burn, shift_s)
            rows.append([burn.start_s + shift_s, burn.duration_s, *dv_mps, frame])
    burns = burn_rows(rows)
    burns[:, DV] *= engine.axes
    clipped_s = burns[:, START].clip(engine.start_s, engine.end_s)
    at_edge = np.abs(clipped_s - burns[:, START]) < _EPOCH_ROUNDING_S
    burns[at_edge, START] = clipped_s[at_edge]
    burns = burns[engine.fits(burns) & (burn_sizes(burns) > 0)]
    if not len(burns):
        return None
    burns = engine.schedule(burn_centres(burns), burns[:, DV], frame)
    if engine.allows_impulses:
        return Transfer(burns, engine.room_mps(burns))
    return Transfer(burns, np.minimum(engine.room_mps(burns), HEADROOM * burn_sizes(burns)))


def earlier_plans(problem: Problem) -> dict[int, EarlierPlan]:
    """The usable plans in the request's `warm_start`, by module index."""
    earlier = problem.request.warm_start
    if earlier is None:
        return {}
    shift_s = Epoch.parse(earlier.epoch) - problem.propagator.epoch if earlier.epoch else 0.0
    by_name = {module.name: module for module in earlier.modules}
    plans = {}
    for mover in problem.movers:
        module = by_name.get(problem.names[mover.index])
        if module is None or module.target_roe is None:
            continue
        transfer = _remaining_transfer(problem, mover, module, shift_s)
        if transfer is not None:
            plans[mover.index] = EarlierPlan(transfer, mover.targets.nearest(module.target_roe))
    return plans
