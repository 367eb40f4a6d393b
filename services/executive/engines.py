"""What each module's engine allows: its rules as the planner is told them, and burns that are made here."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START
from astro.propagation.trajectory import Trajectories
from astro.time_frames.frames import rtn_axes
from messages.base import given_fields
from messages.executive.step import BurnCommand
from messages.limits import MAX_SPAN_S
from messages.maneuver.plan import PlanModule
from messages.maneuver.plan_reply import Burn
from messages.orbits import Craft, State
from messages.propulsion import Span
from messages.to_astro.engine_rules import breaches, merged_spans, span_rows, time_within
from messages.to_astro.models import HeldBurn, committed, rows_of
from services.executive.situation import Situation

DUTY_ORBITS = 1.05  # for which a burn counts
_DUTY_SHARE = 0.98  # that a plan may use, since a module's period is not quite the reference's
_SLACK = 1.1  # on thrust and fuel, for what calibration changes after a plan is made
_TIMING_SIGMAS, _ROUNDING_S = 3.0, 1e-3


def mission_spans(situation: Situation, spans: Sequence[Span]) -> Floats:
    """Rows of start and end, on the state's clock."""
    return span_rows(spans) + situation.shift_s


def spans_from(situation: Situation, rows_s: Floats, since_s: float) -> list[Span]:
    """Those yet to end, counted from `since_s`, and wide enough to keep out a burn that is a little off its time."""
    timing_s = max((module.execution.timing_s for module in situation.mission.modules if module.execution), default=0.0)
    room_s = _TIMING_SIGMAS * timing_s + _ROUNDING_S
    return [
        Span(start_s=max(start_s - room_s - since_s, -1.0), end_s=min(end_s + room_s - since_s, MAX_SPAN_S))
        for start_s, end_s in rows_s.tolist()
        if end_s + room_s > since_s and start_s < since_s + MAX_SPAN_S
    ]


def _forbidden(situation: Situation, name: str) -> Floats:
    return merged_spans(mission_spans(situation, situation.mission.no_burn + situation.members[name].no_burn))


def free_time_s(situation: Situation, name: str, first_s: float, last_s: float) -> float:
    """How much of a stretch lies outside the module's `no_burn` spans."""
    barred_s = time_within(_forbidden(situation, name), np.array([first_s]), np.array([last_s]))
    return last_s - first_s - float(barred_s[0])


def after_free_time_s(situation: Situation, name: str, first_s: float, length_s: float) -> float:
    """When the module has had that much time outside them."""
    last_s = first_s + length_s
    for start_s, end_s in _forbidden(situation, name).tolist():
        if start_s < last_s and end_s > first_s:
            last_s += end_s - max(start_s, first_s)
    return last_s


def is_able(situation: Situation, name: str) -> bool:
    """Whether it can stay with the cluster."""
    record = situation.state.modules[name]
    return bool(record.kept_slot and record.engine.usable and not record.engine.stranded)


def _last_orbits_burns(situation: Situation, name: str) -> list[BurnCommand]:
    """Those that count towards its duty, and that the filter has passed."""
    since_s = situation.now_s - DUTY_ORBITS * situation.orbit.period_s
    ahead = {burn.id for burn in situation.burns(name)}
    return [burn for burn in situation.ledger(name).delivered(since_s) if burn.id not in ahead]


def plan_module(situation: Situation, craft: Craft, state: State, since_s: float) -> PlanModule:
    """With its rules at the epoch `since_s`. The burns of its last orbit are committed, since they count as duty."""
    member, fields = situation.members[craft.name], given_fields(craft)
    if member.propulsion.duty < 1:
        past = [committed(burn, -since_s) for burn in _last_orbits_burns(situation, craft.name)]
        fields["burns"] = past + craft.burns
        fields["propulsion"] = member.propulsion.model_copy(update={"duty": _DUTY_SHARE * member.propulsion.duty})
    barred_s = np.reshape(situation.state.modules[craft.name].barred, (-1, 2))
    if spans := spans_from(situation, np.vstack([mission_spans(situation, member.no_burn), barred_s]), since_s):
        fields["no_burn"] = spans
    if "tolerance" in member.model_fields_set:
        fields["tolerance"] = member.tolerance
    if situation.mission.constraints.max_distance_m is not None and not is_able(situation, craft.name):
        fields["loose"] = True
    return PlanModule(**fields, state=state)


def _begun(situation: Situation, name: str) -> list[BurnCommand]:
    unfiltered = [burn for burn in situation.burns(name) if burn.start_s < situation.now_s]
    return _last_orbits_burns(situation, name) + unfiltered


def _path(situation: Situation, name: str, burns: Sequence[HeldBurn]) -> Trajectories:
    """With these in place of the burns that have yet to start."""
    under_way = [burn for burn in _begun(situation, name) if burn.end_s > situation.now_s]
    craft = situation.spacecraft(name, []).with_burns(rows_of([*under_way, *burns]))
    end_s = max(burn.start_s + burn.duration_s for burn in burns) + 1.0
    return situation.propagator.fly(np.array([situation.estimate(name).state]), [craft], situation.now_s, end_s)


def steered(situation: Situation, name: str, burns: Sequence[Burn]) -> list[Burn]:
    """The same burns at their middles, with the Δv in both frames, and held as the module's engine holds them."""
    frame = "rtn" if situation.members[name].propulsion.steering == "rtn" else "gcrf"
    if all(burn.frame == frame == "gcrf" for burn in burns):
        return list(burns)
    middles = _path(situation, name, burns).of(0, np.array([burn.start_s + burn.duration_s / 2 for burn in burns]))
    found = []
    for burn, axes in zip(burns, rtn_axes(middles), strict=True):
        local = np.array(burn.dv_rtn_mps) if burn.frame == "rtn" else axes @ burn.dv_mps
        both = {"dv_mps": (local @ axes).tolist(), "dv_rtn_mps": local.tolist(), "frame": frame}
        found.append(burn.model_copy(update=both))
    return found


def at_full_thrust(situation: Situation, name: str, start_s: float, dv_mps: Floats) -> Burn:
    """A GCRF impulse, with the duration that the module's engine needs."""
    thrust_n, mass_kg = situation.members[name].propulsion.thrust_n, situation.state.modules[name].mass_kg
    duration_s = mass_kg * float(np.linalg.norm(dv_mps)) / thrust_n if thrust_n and mass_kg else 0.0
    return Burn(start_s=start_s, duration_s=duration_s, dv_mps=dv_mps.tolist())


def breaks_a_rule(situation: Situation, name: str, burns: Sequence[HeldBurn]) -> bool:
    """Whether these would, in place of the burns that have yet to start."""
    member, every = situation.members[name], rows_of([*_begun(situation, name), *burns])
    path = cache(lambda: _path(situation, name, burns))
    found = breaches(
        member.propulsion,
        _forbidden(situation, name),
        every,
        every[:, START] >= situation.now_s,
        situation.propagator.epoch,
        lambda times_s: path().of(0, times_s),
        situation.orbit.period_s,
    )
    return next(found, None) is not None


def unlawful_burns(situation: Situation, name: str) -> list[BurnCommand]:
    """On the ground, a module may have been edited since its burns were approved. These can no longer be flown.

    They are those that are too soon to be changed, if the fault is among them; or else all that have yet to start.
    """
    ahead = [burn for burn in situation.burns(name) if burn.start_s >= situation.now_s]
    soon = [burn for burn in ahead if burn.start_s < situation.first_burn_s]
    if not situation.mission.on_ground or not ahead or _can_fly(situation, name, ahead):
        return []
    return ahead if not soon or _can_fly(situation, name, soon) else soon


def _can_fly(situation: Situation, name: str, burns: Sequence[BurnCommand]) -> bool:
    member, mass_kg = situation.members[name], situation.state.modules[name].mass_kg
    sizes_mps, thrust_n = [math.hypot(*burn.held_mps) for burn in burns], member.propulsion.thrust_n
    if (
        member.passive
        or not member.propulsion.fitted
        or sum(sizes_mps) > _SLACK * (fuel_left_mps(situation, name) or math.inf)
    ):
        return False
    pairs = zip(sizes_mps, burns, strict=True)
    if thrust_n and mass_kg and any(size * mass_kg > _SLACK * thrust_n * burn.duration_s for size, burn in pairs):
        return False
    return not breaks_a_rule(situation, name, burns)


def fuel_left_mps(situation: Situation, name: str) -> float | None:
    """A burn in progress is not yet spent, since the planner counts it."""
    limit_mps, record, now_s = situation.members[name].dv_limit_mps, situation.state.modules[name], situation.now_s
    if limit_mps is None:
        return None
    under_way_mps = sum(math.hypot(*burn.dv_mps) for burn in situation.burns(name) if burn.start_s < now_s < burn.end_s)
    left_mps = (limit_mps - record.spent_mps) * min(record.engine.scale, 1.0)  # a weak engine spends more than it gives
    return max(left_mps + under_way_mps, 1e-6)
