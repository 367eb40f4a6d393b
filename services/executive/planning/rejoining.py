"""Corrects a long move by a short plan that rejoins its nominal path, and keeps the burns after that.

A plan of days among close neighbours is costly to find, and a search from part-way along it often fails. Its nominal
path is known to be clear, so an error is better removed by returning to that path.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import Spacecraft
from services.executive.context import StepContext
from services.executive.forecast import horizon_s
from services.executive.planning.acceptance import REDUCED_MARGIN_SHARE
from services.executive.planning.spec import Aim, PlanSpec, Trigger
from services.executive.state.records import Move, PlannedDrag

_WINDOWS = (1.0, 2.0)  # tried in turn, in units of the time to the monitor's horizon
_MAX_WINDOW_SHARE = 0.5  # of what is left of a move: beyond it, planning the whole move costs little more
_BURN_GAP_S = 1e-3  # keeps a rounded end of a burn inside the window
_REASONS = ("order", "predicted_miss", "near_pass")


def present_drag(context: StepContext, name: str) -> PlannedDrag:
    module = context.spacecraft(name, [])
    reference = context.reference_craft
    return PlannedDrag(
        module_m2pkg=module.drag_area_m2 / module.mass_kg, reference_m2pkg=reference.drag_area_m2 / reference.mass_kg
    )


def _with_drag(craft: Spacecraft, area_m2pkg: float) -> Spacecraft:
    return replace(craft, drag_area_m2=area_m2pkg * craft.mass_kg)


def nominal_state(context: StepContext, name: str, time_s: float) -> Floats:
    """The state at that time from which the module's later burns end its move exactly on target.

    It is found with the drag that the move was planned with. The estimates wander by a few percent while engines run,
    which in low orbit would shift a path of days by kilometres, through those of its neighbours.
    """
    record = context.state.modules[name]
    assert record.move is not None
    end_s = record.move.end_s
    drag = record.move.planned_drag or present_drag(context, name)
    present = np.array([context.state.reference.state])
    start = context.states_at(time_s, present, [context.reference_craft], context.now_s)
    (reference,) = context.states_at(end_s, start, [_with_drag(context.reference_craft, drag.reference_m2pkg)], time_s)
    target = context.orbit_at(end_s, reference).state_of(context.slot_at(record.destination, end_s))
    module = _with_drag(context.spacecraft(name), drag.module_m2pkg)
    return np.asarray(context.states_at(time_s, target[None], [module], end_s)[0])


def _rejoining_move(context: StepContext, name: str, wanted_s: float) -> Move | None:
    """The part of a module's move until `wanted_s`, or the end of a burn then; None unless it is on a long move."""
    record = context.state.modules[name]
    move = record.move
    # A move that has never been checked has never had a plan, so any burns are those of an earlier one.
    if move is None or not move.stretched or not move.checked_s or record.kept_slot is None:
        return None
    if wanted_s - context.now_s > _MAX_WINDOW_SHARE * (move.end_s - context.now_s):
        return None
    end_s = wanted_s
    for burn in context.burns(name):
        if burn.start_s <= end_s <= burn.end_s:
            end_s = burn.end_s + _BURN_GAP_S
    return move.model_copy(update={"end_s": end_s}) if end_s < move.end_s else None


def _short_spec(context: StepContext, spec: PlanSpec, wanted_s: float) -> PlanSpec | None:
    """A short plan in which all long moves rejoin their nominal paths, which alone are known to be clear.

    Those may have been planned with the reduced margin, so no more is asked for.
    """
    rejoining = {}
    for name in context.movable():
        move = _rejoining_move(context, name, wanted_s)
        if move is not None:
            rejoining[name] = move
    if rejoining.keys().isdisjoint(spec.moves):
        return None
    aims: dict[str, Aim] = dict.fromkeys(rejoining, "rejoin")
    return replace(spec, moves=spec.moves | rejoining, margin_share=REDUCED_MARGIN_SHARE, aims=aims)


def rejoining_specs(context: StepContext, spec: PlanSpec, triggers: Sequence[Trigger]) -> list[PlanSpec]:
    """Short plans to try in turn before `spec`, if it has a module on a long move."""
    if context.mission.on_ground or spec.aims or any(trigger.reason not in _REASONS for trigger in triggers):
        return []
    if not any(move.stretched for move in spec.moves.values()):
        return []
    to_horizon_s = horizon_s(context) - context.now_s
    short_specs = [_short_spec(context, spec, context.now_s + window * to_horizon_s) for window in _WINDOWS]
    return [short_spec for short_spec in short_specs if short_spec is not None]
