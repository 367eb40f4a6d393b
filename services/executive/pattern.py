"""What the spacing of the slots allows: the safety margin, and how long they may precess under J2."""

import math

import numpy as np

from astro.relative.slots import safe_precession_s
from messages.to_astro.slots import room_of
from services.executive.context import StepContext
from services.executive.state.records import Pattern


def update_pattern(context: StepContext, *, reset_precession: bool = False) -> None:
    """Recompute the slots' clearance and precession limit. Call it after the slots have changed."""
    state = context.state
    mission = context.mission
    slots = {name: record.slot for name, record in state.modules.items() if record.slot}
    room = room_of(mission, slots)
    limit_s = 0.0
    if slots and mission.slots_turn:
        limits = mission.constraints
        phased = context.phased_to_orbit(np.array(list(slots.values())))
        limit_s = safe_precession_s(context.orbit, phased, limits.min_distance_m, limits.max_distance_m or math.inf)
    state.pattern = Pattern(
        spare_m=room.spare_m,
        turned_s=0.0 if reset_precession else min(context.precession_s(context.now_s), limit_s),
        most_turned_s=limit_s if math.isfinite(limit_s) else None,
    )
    state.needs_survey = False
    for conflict in room.conflicts:
        context.note("warning", conflict)
