"""The corrections that station-keeping will make, as a long plan must assume them for the modules that it leaves alone.

Left to coast for days, a neighbour's prediction drifts kilometres from its slot, through navigation errors and because
a held pattern does not follow J2. The planner would search in vain for a way around paths that will never be flown,
and would not see the slots. So beyond the monitor's horizon each neighbour is given impulses that keep it in its slot.
They are only a model for the planner, and are never commanded.
"""

from collections.abc import Collection

import numpy as np

from astro.arrays import Floats
from astro.relative.hill import hill_transition
from astro.time_frames.frames import rtn_axes
from messages.executive.step import BurnCommand
from services.executive.context import StepContext
from services.executive.engines import can_keep_station
from services.executive.forecast import horizon_s

_LEG_ORBITS = 0.78  # between impulses: clear of the half and whole orbit, in which a transfer is singular
_LONG_PLAN_ORBITS = 6.0  # beyond the horizon: over a shorter time, a neighbour stays near enough to its slot by itself


def is_long_plan(context: StepContext, end_s: float) -> bool:
    """Whether a plan to `end_s` is so long that neighbours will be corrected during it. Never on the ground."""
    return not context.mission.on_ground and end_s > horizon_s(context) + _LONG_PLAN_ORBITS * context.orbit.period_s


def _free_from_s(context: StepContext, name: str) -> float:
    """When the module's move and its commanded burns are over."""
    move = context.state.modules[name].move
    ends_s = [burn.end_s for burn in context.burns(name)]
    return max([context.now_s if move is None else move.end_s, *ends_s])


def _station_keepers(context: StepContext, planned: Collection[str]) -> list[str]:
    """The other modules that are in their slots, or have a plan that takes them there."""
    names = []
    for name in context.movable():
        move = context.state.modules[name].move
        bound_for_slot = move is None or (move.planned and move.aside is None)
        if name not in planned and bound_for_slot and can_keep_station(context, name):
            names.append(name)
    return names


def _slot_positions_m(context: StepContext, names: list[str], reference: Floats, time_s: float) -> Floats:
    orbit = context.orbit_at(time_s, reference)
    roes = context.slot_at([context.state.modules[name].destination for name in names], time_s)
    return np.array([orbit.state_of(roe)[:3] for roe in roes])


def assumed_corrections(context: StepContext, planned: Collection[str], end_s: float) -> dict[str, list[BurnCommand]]:
    """Each neighbour's impulses during a plan that ends at `end_s`. Each aims at the slot's place at the next."""
    period_s = context.orbit.period_s
    leg_s = _LEG_ORBITS * period_s
    first_s = horizon_s(context)
    if not is_long_plan(context, end_s) or context.mission.constraints.passive_safety:  # which allows no corrections
        return {}
    names = _station_keepers(context, planned)
    if not names:
        return {}
    free_from_s = [_free_from_s(context, name) for name in names]
    fleet = [*(context.spacecraft(name) for name in names), context.reference_craft]
    present = np.vstack([context.estimated_states(names), context.state.reference.state])
    states = context.states_at(first_s, present, fleet, context.now_s)
    velocity_per_miss = np.linalg.inv(hill_transition(context.orbit.latitude_rate_radps, leg_s)[:3, 3:])
    corrections: dict[str, list[BurnCommand]] = {name: [] for name in names}
    for time_s in np.arange(first_s, end_s + period_s, leg_s).tolist():  # the planner checks an orbit past the end
        next_s = time_s + leg_s
        coasted = context.states_at(next_s, states, fleet, time_s)
        misses_m = _slot_positions_m(context, names, coasted[-1], next_s) - coasted[:-1, :3]
        for index, name in enumerate(names):
            if time_s > free_from_s[index]:
                dv_rtn_mps = velocity_per_miss @ rtn_axes(coasted[index]) @ misses_m[index]
                dv_mps = dv_rtn_mps @ rtn_axes(states[index])
                states[index, 3:] += dv_mps
                corrections[name].append(BurnCommand(id=0, start_s=time_s, duration_s=0.0, dv_mps=dv_mps.tolist()))
        states = context.states_at(next_s, states, fleet, time_s)
    return corrections
