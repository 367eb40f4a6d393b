"""Corrects a long move by a short plan that rejoins its nominal path, and keeps the burns after that.

A plan of days among close neighbours is costly to find, and a search from part-way along it often fails. Its nominal
path is known to be clear, so an error is better removed by returning to that path.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from services.executive.context import StepContext
from services.executive.forecast import horizon_s
from services.executive.planning.spec import PlanSpec, Trigger

# The attempts in turn, as a window in units of the monitor's horizon and a share of the margin.
_ATTEMPTS = ((1.0, 1.0), (2.0, 0.7))
_MAX_WINDOW_SHARE = 0.5  # of what is left of a move: beyond it, planning the whole move costs little more
_REASONS = ("order", "predicted_miss", "near_pass")


def nominal_state(context: StepContext, name: str, time_s: float) -> Floats:
    """The state at that time from which the module's later burns end its move exactly on target."""
    record = context.state.modules[name]
    assert record.move is not None
    end_s = record.move.end_s
    present = np.array([context.state.reference.state])
    (reference,) = context.states_at(end_s, present, [context.reference_craft], context.now_s)
    target = context.orbit_at(end_s, reference).state_of(context.slot_at(record.destination, end_s))
    return np.asarray(context.states_at(time_s, target[None], [context.spacecraft(name)], end_s)[0])


def _rejoin_s(context: StepContext, name: str, wanted_s: float) -> float | None:
    """The first time from `wanted_s` on that is outside every burn; None unless the module is on a long move."""
    record = context.state.modules[name]
    move = record.move
    # A move that has never been checked has never had a plan, so any burns are those of an earlier one.
    if move is None or not move.stretched or not move.checked_s or record.kept_slot is None:
        return None
    if wanted_s - context.now_s > _MAX_WINDOW_SHARE * (move.end_s - context.now_s):
        return None
    time_s = wanted_s
    for burn in context.burns(name):
        if burn.start_s <= time_s <= burn.end_s:
            time_s = burn.end_s + 1e-3
    return time_s if time_s < move.end_s else None


def rejoining_specs(context: StepContext, spec: PlanSpec, triggers: Sequence[Trigger]) -> Iterator[PlanSpec]:
    """Short plans to try in turn before `spec`, if it has a module on a long move."""
    if context.mission.on_ground or spec.aims or any(trigger.reason not in _REASONS for trigger in triggers):
        return
    for horizons, margin_share in _ATTEMPTS:
        wanted_s = context.now_s + horizons * (horizon_s(context) - context.now_s)
        moves = dict(spec.moves)
        rejoining = set()
        for name, move in spec.moves.items():
            rejoin_s = _rejoin_s(context, name, wanted_s)
            if rejoin_s is not None:
                moves[name] = move.model_copy(update={"end_s": rejoin_s})
                rejoining.add(name)
        if not rejoining:
            return
        yield replace(spec, moves=moves, margin_share=margin_share, aims=dict.fromkeys(rejoining, "rejoin"))
