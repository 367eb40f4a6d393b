"""Schedules the links that the ground has ordered, and reschedules the remaining ones when one fails.

It also keeps an attitude profile ahead of every module that has keep-out cones, or that must point for its burns or
its drag.
"""

import base64
import math

import numpy as np

from astro.arrays import Floats
from astro.attitude import quaternion, shortest_rotation, to_inertial
from astro.constants import DAY
from astro.vectors import unit, vector
from messages.base import given_fields
from messages.executive.mission import GroundCommand, LinkOrder
from messages.executive.step import AttitudeCommand, PromisedLink
from messages.limits import MAX_WINDOW_S
from messages.maneuver.plan import Window
from messages.orbits import State, cartesian_of
from messages.pointing.schedule import Attitude, ScheduleReply, ScheduleRequest, Target
from messages.to_astro.bodies import body_to_inertial, longest_turn_s
from services.executive.context import StepContext
from services.executive.guidance.reservations import Reservation, cancel_reservation, reservations_between
from services.executive.state.records import PointingTask, RequestedLink

_MAX_LINK_FAILURES = 3
_RETRY_S = 120.0  # after the pointing service has failed
_SHORTEST_WINDOW_S = 10.0  # a link with less of its window left is not scheduled
_USABLE_BEAM_SHARE = 0.4  # a link that would be farther off target is rescheduled
# How far ahead a schedule includes reservations: in multiples of `_notice_s`, in orbits, and at most.
_HORIZON_NOTICES = 3
_LINK_HORIZON_ORBITS = 2
_LONGEST_HORIZON_S = DAY / 2

# A stored profile has a row for each second.
_PROFILE_DTYPE = "<f4"
_PROFILE_COLUMNS = 7
_QUATERNION = slice(0, 4)
_RATE = slice(4, 7)
_CONJUGATE = [-1, -1, -1, 1]


def start(context: StepContext, order: GroundCommand) -> None:
    task = context.state.pointing.setdefault(order.modules[0], PointingTask())
    for link in order.links:
        task.wanted[link.name] = RequestedLink(link=link, ordered_s=context.now_s)
        task.failures.pop(link.name, None)
    task.plan_s = context.now_s


def apply_reports(context: StepContext) -> None:
    for name, task in context.state.pointing.items():
        outcomes = context.reports[name].links if name in context.reports else []
        for outcome in outcomes:
            task.failures.setdefault(outcome.target, 0)
            if not outcome.made:
                task.failures[outcome.target] += 1
                task.plan_s = context.now_s
                context.note("warning", f"the link with {outcome.target} failed", [name])
            if outcome.made or task.failures[outcome.target] == _MAX_LINK_FAILURES:
                task.wanted.pop(outcome.target, None)
        if _is_schedule_due(context, task):
            context.stay_alert_until(context.now_s)


def _is_schedule_due(context: StepContext, task: PointingTask) -> bool:
    return task.plan_s is not None and task.plan_s <= context.now_s


def _profile(task: PointingTask) -> Floats:
    return np.frombuffer(base64.b64decode(task.profile), _PROFILE_DTYPE).reshape(-1, _PROFILE_COLUMNS).astype(float)


def _has_keep_out(context: StepContext, name: str) -> bool:
    """Whether the module has keep-out cones.

    If so it always needs a profile, since a cone sweeps over a body that holds still.
    """
    body = context.members[name].body
    return body is not None and bool(body.keep_out)


def _would_miss_a_link(context: StepContext, name: str, task: PointingTask) -> bool:
    """Whether a link that has yet to begin would be off target, by the newest orbit estimates."""
    body = context.members[name].body
    if body is None:
        return False
    profile = _profile(task)
    antenna_axis = vector(np.array(body.antenna_axis, float), 0)
    for link in task.promised:
        if link.start_s <= context.first_burn_s or link.target not in context.known():
            continue
        offset = context.predicted_state(link.target, link.end_s) - context.predicted_state(name, link.end_s)
        attitude = quaternion(profile[int(link.end_s) - task.start_s], 0)
        _, error_rad = shortest_rotation(unit(to_inertial(attitude, antenna_axis)), unit(vector(offset, 0)))
        if math.degrees(error_rad) > _USABLE_BEAM_SHARE * body.beam_deg:
            return True
    return False


def _battery_level(context: StepContext, name: str, start_s: int) -> float:
    """The battery level at the start of a new schedule, assuming every load on and no charging until then."""
    level = context.reports[name].battery
    assert level is not None
    battery = context.members[name].battery
    loads_w = battery.base_w + battery.wheels_w + battery.link_w
    return max(level - (start_s - context.now_s) * loads_w / (3600 * battery.capacity_wh), 0.0)


def _initial_attitude(context: StepContext, name: str, task: PointingTask, start_s: int) -> Attitude:
    """The attitude at the start of a new schedule.

    The wheels hold the part of the reported angular momentum that the body does not.
    """
    body = context.members[name].body
    reported = context.reports[name].attitude
    assert body is not None and reported is not None
    profile = _profile(task)
    index = start_s - task.start_s
    row = profile[index] if 0 <= index < len(profile) else np.array([*reported.quaternion, 0.0, 0.0, 0.0])
    wheels_nms = [0.0] * 3
    if body.wheels:
        inertia = np.array(body.inertia_kgm2)
        total_nms = body_to_inertial(
            np.array(reported.quaternion), inertia @ reported.rate_radps + reported.wheel_momentum_nms
        )
        wheels_nms = (body_to_inertial(row[_QUATERNION] * _CONJUGATE, total_nms) - inertia @ row[_RATE]).tolist()
    return Attitude(quaternion=row[_QUATERNION].tolist(), rate_radps=row[_RATE].tolist(), wheel_momentum_nms=wheels_nms)


def _with_shifted_window(link: LinkOrder, shift_s: float) -> LinkOrder:
    if link.window is None:
        return link
    end_s = min(link.window.end_s + shift_s, MAX_WINDOW_S)
    start_s = min(max(link.window.start_s + shift_s, 0.0), end_s - 1e-3)
    return link.model_copy(update={"window": Window(start_s=start_s, end_s=end_s)})


def _target(context: StepContext, requested: RequestedLink, start_s: int) -> Target:
    link = requested.link
    fields = given_fields(_with_shifted_window(link, requested.ordered_s - start_s))
    if link.station is not None:
        return Target(**fields)
    state = State(cartesian=cartesian_of(context.predicted_state(link.name, start_s)))
    return Target(**fields, state=state, burns=context.craft(link.name, start_s).burns)


def _notice_s(context: StepContext, name: str) -> float:
    """How long before its start a reservation must be in the profile, so that there is time to slew to it."""
    body = context.members[name].body
    slew_s = longest_turn_s(body) if body else 0
    return slew_s + 2 * context.mission.navigation_period_s + context.reaction_s


def _horizon_s(context: StepContext, name: str, *, with_links: bool) -> float:
    """How far ahead a schedule includes reservations."""
    horizon_s = _HORIZON_NOTICES * _notice_s(context, name)
    if with_links:
        horizon_s = max(horizon_s, _LINK_HORIZON_ORBITS * context.orbit.period_s)
    return min(horizon_s, _LONGEST_HORIZON_S)


def _request(
    context: StepContext,
    name: str,
    task: PointingTask,
    links: list[RequestedLink],
    reservations: list[Reservation],
    start_s: int,
) -> ScheduleRequest:
    member = context.members[name]
    assert member.body is not None
    horizon_s = _horizon_s(context, name, with_links=bool(links))
    holds = _has_keep_out(context, name) or not links
    return ScheduleRequest(
        epoch=context.epoch_at(start_s),
        dynamics=context.dynamics,
        chief=State(cartesian=cartesian_of(context.predicted_state(name, start_s))),
        burns=context.craft(name, start_s).burns,
        targets=[_target(context, link, start_s) for link in links],
        reserved=[span.for_request(start_s, horizon_s if span.burn_id is None else DAY) for span in reservations],
        hold_until_s=_horizon_s(context, name, with_links=False) if holds else 0.0,
        body=member.body,
        battery=member.battery.model_copy(update={"level": _battery_level(context, name, start_s)}),
        attitude=_initial_attitude(context, name, task, start_s),
        profile=True,
    )


def _rows(reservations: list[Reservation]) -> list[list[float]]:
    """Convert reservations to the rows that `PointingTask.reserved` stores."""
    return [[span.start_s, span.end_s, span.burn_id or 0] for span in reservations]


def _is_profile_outdated(context: StepContext, name: str, task: PointingTask) -> bool:
    """Whether the attitude profile lacks a reservation that is near, holds a withdrawn one, or is about to run out."""
    first_s = math.ceil(context.first_burn_s)
    soon_s = context.now_s + _notice_s(context, name)
    near = reservations_between(context, name, first_s, soon_s)
    if any(row not in task.reserved for row in _rows(near)):
        return True
    commanded = _rows(reservations_between(context, name, first_s, math.inf))
    future = [[start_s, *rest] for start_s, *rest in task.reserved if start_s > first_s]
    if any(row not in commanded for row in future):
        return True
    needs_more = _has_keep_out(context, name) or any(span.end_s > task.until_s for span in near)
    return task.until_s < soon_s and needs_more


def _links_to_schedule(context: StepContext, task: PointingTask, start_s: int) -> list[RequestedLink]:
    finishing = {link.target for link in task.promised if context.now_s < link.end_s <= start_s}
    links = []
    for target, requested in task.wanted.items():
        window = requested.link.window
        located = requested.link.station is not None or target in context.known()
        in_time = window is None or requested.ordered_s + window.end_s >= start_s + _SHORTEST_WINDOW_S
        if target not in finishing and located and in_time:
            links.append(requested)
    return links


def _command_profile(context: StepContext, name: str, task: PointingTask, reply: ScheduleReply, start_s: int) -> None:
    assert reply.profile is not None
    profile = np.hstack([reply.profile.quaternions, reply.profile.rates_radps])
    task.start_s = start_s
    task.until_s = start_s + len(profile) - 1
    task.profile = base64.b64encode(profile.astype(_PROFILE_DTYPE).tobytes()).decode("ascii")
    task.promised = [
        PromisedLink(target=leg.target, start_s=start_s + leg.link_start_s, end_s=start_s + leg.end_s)
        for leg in reply.legs
        if leg.link_start_s is not None
    ]
    context.command(name).attitude = AttitudeCommand(
        start_s=start_s,
        quaternions=reply.profile.quaternions,
        rates_radps=reply.profile.rates_radps,
        links=task.promised,
    )


def _schedule(context: StepContext, name: str, task: PointingTask) -> None:
    start_s = math.ceil(context.first_burn_s)
    links = _links_to_schedule(context, task, start_s)
    task.plan_s = None
    if context.members[name].body is None or not (links or _is_profile_outdated(context, name, task)):
        return
    end_s = start_s + _horizon_s(context, name, with_links=bool(links))
    reservations = reservations_between(context, name, start_s, end_s)
    reply = context.call(
        "pointing.schedule", lambda: _request(context, name, task, links, reservations, start_s), ScheduleReply
    )
    if reply is None or reply.profile is None:
        task.plan_s = context.now_s + _RETRY_S
        return
    task.reserved = _rows(reservations)
    _command_profile(context, name, task, reply, start_s)
    if links:
        context.note("plan", f"pointing: {len(task.promised)} links in {reply.completion_s:.0f} s", [name])
    for unserved in reply.unserved:
        context.note("warning", f"no link with {unserved.target}: {unserved.reason}", [name])
    for unkept in reply.unkept:
        cancel_reservation(context, name, reservations[unkept.reserved], unkept.reason)


def update(context: StepContext) -> None:
    for name, member in context.members.items():
        body = member.body
        if body and (body.keep_out or body.thrust_axis or body.high_drag_axis):
            context.state.pointing.setdefault(name, PointingTask())
    for name, task in context.state.pointing.items():
        report = context.reports.get(name)
        if not (report and report.attitude and name in context.known()):
            continue
        if task.plan_s is None and _would_miss_a_link(context, name, task):
            # A link in progress is finished first.
            ends_s = [link.end_s for link in task.promised if link.start_s < context.first_burn_s]
            task.plan_s = max([context.now_s, *ends_s])
        if _is_profile_outdated(context, name, task) or _is_schedule_due(context, task):
            _schedule(context, name, task)
