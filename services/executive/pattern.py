"""What the slots leave room for: the margin, and how long they may turn with J2."""

import math

import numpy as np

from astro.relative.slots import safe_turning_s
from messages.to_astro.slots import room_of
from services.executive.memory import Pattern
from services.executive.situation import Situation


def survey(situation: Situation, *, anew: bool = False) -> None:
    """After the slots have changed. If all of them are `anew`, they start unturned."""
    memory, rules = situation.memory, situation.mission
    slots = {name: slot for name, own in memory.modules.items() if (slot := own.home or own.slot)}
    room, most_s = room_of(rules, slots), 0.0
    if slots and rules.slots_turn:
        limits, found = rules.constraints, situation.as_found(np.array(list(slots.values())))
        most_s = safe_turning_s(situation.orbit, found, limits.min_distance_m, limits.max_distance_m or math.inf)
    memory.pattern = Pattern(
        spare_m=room.spare_m,
        turned_s=0.0 if anew else min(situation.turned_s(memory.navigated_s), most_s),
        most_turned_s=most_s if math.isfinite(most_s) else None,
    )
    for conflict in room.conflicts:
        situation.note("warning", conflict)
