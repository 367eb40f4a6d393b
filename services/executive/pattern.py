"""What the slots leave room for: the margin, and how long they may turn with J2."""

import math

import numpy as np

from astro.relative.slots import safe_turning_s
from messages.to_astro.slots import room_of
from services.executive.situation import Situation
from services.executive.state.records import Pattern


def survey(situation: Situation, *, anew: bool = False) -> None:
    """After the slots have changed. If all of them are `anew`, they start unturned."""
    state, rules = situation.state, situation.mission
    slots = {name: record.slot for name, record in state.modules.items() if record.slot}
    room, most_s = room_of(rules, slots), 0.0
    if slots and rules.slots_turn:
        limits, found = rules.constraints, situation.as_found(np.array(list(slots.values())))
        most_s = safe_turning_s(situation.orbit, found, limits.min_distance_m, limits.max_distance_m or math.inf)
    state.pattern = Pattern(
        spare_m=room.spare_m,
        turned_s=0.0 if anew else min(situation.turned_s(situation.now_s), most_s),
        most_turned_s=most_s if math.isfinite(most_s) else None,
    )
    state.needs_survey = False
    for conflict in room.conflicts:
        situation.note("warning", conflict)
