"""Makes the links that the ground has asked for, and schedules those that are left again when one fails.

It also keeps a profile ahead of every module that has cones, or whose body must be held for its burns or its drag.
"""

import base64
import math

import numpy as np

from astro.arrays import Floats
from astro.attitude import arc, quaternion, to_inertial
from astro.constants import DAY
from astro.vectors import unit, vector
from messages.base import given_fields
from messages.executive.mission import GroundCommand, LinkOrder
from messages.executive.step import AttitudeCommand, PromisedLink
from messages.limits import MAX_WINDOW_S
from messages.maneuver.plan import Window
from messages.orbits import State, cartesian_of
from messages.pointing.schedule import Attitude, Body, ScheduleReply, ScheduleRequest, Target
from messages.to_astro.bodies import in_space, longest_turn_s
from services.executive.guidance.reserving import Held, give_up, held_spans
from services.executive.situation import Situation
from services.executive.state.records import Pointing, WantedLink

_MOST_FAILURES = 3
_RETRY_S = 120.0
_SHORTEST_S = 10.0
_REACH_NOTICES = 3
_USABLE_BEAM = 0.4


def _with_window(link: LinkOrder, shift_s: float) -> LinkOrder:
    if link.window is None:
        return link
    end_s = min(link.window.end_s + shift_s, MAX_WINDOW_S)
    window = Window(start_s=min(max(link.window.start_s + shift_s, 0.0), end_s - 1e-3), end_s=end_s)
    return link.model_copy(update={"window": window})


def begin(situation: Situation, order: GroundCommand) -> None:
    task = situation.state.pointing.setdefault(order.modules[0], Pointing())
    for link in order.links:
        task.wanted[link.name] = WantedLink(link=link, ordered_s=situation.now_s)
        task.failures.pop(link.name, None)
    task.plan_s = situation.now_s


def take_reports(situation: Situation) -> None:
    state = situation.state
    for name, task in state.pointing.items():
        for outcome in situation.reports[name].links if name in situation.reports else []:
            task.failures[outcome.target] = task.failures.get(outcome.target, 0) + (not outcome.made)
            if outcome.made or task.failures[outcome.target] == _MOST_FAILURES:
                task.wanted.pop(outcome.target, None)
            if not outcome.made:
                task.plan_s = situation.now_s
                situation.note("warning", f"the link with {outcome.target} failed", [name])
        if task.plan_s is not None and task.plan_s <= situation.now_s:
            state.alert_until_s = max(state.alert_until_s, situation.now_s)


def _profile(task: Pointing) -> Floats:
    return np.frombuffer(base64.b64decode(task.profile), "<f4").reshape(-1, 7).astype(float)


def _is_stale(situation: Situation, name: str, task: Pointing) -> bool:
    """Whether a link that is yet to begin would be off target, by what navigation now knows."""
    body, profile = situation.members[name].body, _profile(task)
    soonest_s = situation.now_s + situation.mission.plan_time_s
    for link in task.promised:
        if body and link.start_s > soonest_s and link.target in situation.known():
            ours, theirs = (_state_at(situation, own, link.end_s) for own in (name, link.target))
            antenna = to_inertial(
                quaternion(profile[int(link.end_s) - task.start_s], 0), vector(np.array(body.antenna_axis, float), 0)
            )
            if math.degrees(arc(unit(antenna), unit(vector(theirs - ours, 0)))[1]) > _USABLE_BEAM * body.beam_deg:
                return True
    return False


def _state_at(situation: Situation, name: str, time_s: float) -> Floats:
    state, craft = np.array([situation.estimate(name).state]), situation.spacecraft(name)
    return np.asarray(situation.propagator.fly(state, [craft], situation.now_s, time_s).of(0, np.array([time_s]))[0])


def _foreseen(situation: Situation, name: str, task: Pointing, start_s: int) -> tuple[Floats, float]:
    """The attitude and rate at which the new schedule takes over, and the battery's level then."""
    report, battery = situation.reports[name], situation.members[name].battery
    assert report.attitude is not None and report.battery is not None
    loads_w = battery.base_w + battery.wheels_w + battery.link_w
    level = max(report.battery - (start_s - situation.now_s) * loads_w / (3600 * battery.capacity_wh), 0.0)
    if 0 <= start_s - task.start_s < len(profile := _profile(task)):
        return profile[start_s - task.start_s], level
    return np.array([*report.attitude.quaternion, 0.0, 0.0, 0.0]), level


def _target(situation: Situation, wanted: WantedLink, start_s: int) -> Target:
    link = wanted.link
    fields = given_fields(_with_window(link, wanted.ordered_s - start_s))
    if link.station is not None:
        return Target(**fields)
    state = State(cartesian=cartesian_of(_state_at(situation, link.name, start_s)))
    return Target(**fields, state=state, burns=situation.craft(link.name, start_s).burns)


def _wheels_nms(situation: Situation, name: str, attitude: Floats) -> list[float]:
    """At this attitude and rate, if the whole craft keeps the momentum that it reports."""
    body, now = situation.members[name].body, situation.reports[name].attitude
    assert body is not None and now is not None
    inertia = np.array(body.inertia_kgm2)
    whole = in_space(np.array(now.quaternion), inertia @ now.rate_radps + now.wheel_momentum_nms)
    return list((in_space(attitude[:4] * [-1, -1, -1, 1], whole) - inertia @ attitude[4:]).tolist())


def _request(
    situation: Situation, name: str, task: Pointing, links: list[WantedLink], held: list[Held], start_s: int
) -> ScheduleRequest:
    member, (attitude, level) = situation.members[name], _foreseen(situation, name, task, start_s)
    assert member.body is not None
    wheels = _wheels_nms(situation, name, attitude) if member.body.wheels else [0.0] * 3
    last_s = _reach_s(situation, name, bool(links))
    spans = [span.reserved(start_s, last_s if span.burn_id is None else DAY) for span in held]
    return ScheduleRequest(
        epoch=situation.epoch_at(start_s),
        dynamics=situation.dynamics,
        chief=State(cartesian=cartesian_of(_state_at(situation, name, start_s))),
        burns=situation.craft(name, start_s).burns,
        targets=[_target(situation, link, start_s) for link in links],
        reserved=spans,
        hold_until_s=_reach_s(situation, name, False) if _is_restless(member.body) or not links else 0.0,
        body=member.body,
        battery=member.battery.model_copy(update={"level": level}),
        attitude=Attitude(
            quaternion=attitude[:4].tolist(), rate_radps=attitude[4:].tolist(), wheel_momentum_nms=wheels
        ),
        profile=True,
    )


def _is_restless(body: Body) -> bool:
    """A cone comes to a body that holds still."""
    return bool(body.keep_out)


def _notice_s(situation: Situation, name: str) -> float:
    """A span must be in the profile this long before it starts, or the next step might be too late to turn."""
    body, mission = situation.members[name].body, situation.mission
    return (longest_turn_s(body) if body else 0) + 2 * mission.navigation_period_s + situation.lead_s


def _reach_s(situation: Situation, name: str, linking: bool) -> float:
    """How far ahead a schedule takes in reserved spans."""
    return min(max(_REACH_NOTICES * _notice_s(situation, name), 2 * situation.orbit.period_s * linking), DAY / 2)


def _rows(held: list[Held]) -> list[list[float]]:
    return [[span.start_s, span.end_s, span.burn_id or 0] for span in held]


def _is_outdated(situation: Situation, name: str, task: Pointing) -> bool:
    """Whether the profile lacks a span that is near, holds one that is withdrawn, or is about to run out."""
    body, first_s = situation.members[name].body, math.ceil(situation.first_burn_s)
    soon_s = situation.now_s + _notice_s(situation, name)
    wanted = _rows(held_spans(situation, name, first_s, soon_s))
    commanded = _rows(held_spans(situation, name, first_s, math.inf))
    if any(row not in task.reserved for row in wanted) or any(
        row not in commanded for row in task.reserved if row[0] > first_s
    ):
        return True
    return task.until_s < soon_s and bool(body and (_is_restless(body) or any(row[1] > task.until_s for row in wanted)))


def _schedule(situation: Situation, name: str, task: Pointing) -> None:
    start_s = math.ceil(situation.first_burn_s)
    finishing = {link.target for link in task.promised if situation.now_s < link.end_s <= start_s}
    links = [
        wanted
        for other, wanted in task.wanted.items()
        if other not in finishing and (wanted.link.station is not None or other in situation.known())
        if wanted.link.window is None or wanted.ordered_s + wanted.link.window.end_s >= start_s + _SHORTEST_S
    ]
    task.plan_s = None
    if situation.members[name].body is None or not (links or _is_outdated(situation, name, task)):
        return
    held = held_spans(situation, name, start_s, start_s + _reach_s(situation, name, bool(links)))
    reply = situation.call(
        "pointing.schedule", lambda: _request(situation, name, task, links, held, start_s), ScheduleReply
    )
    if reply is None or reply.profile is None:
        task.plan_s = situation.now_s + _RETRY_S
        return
    task.reserved, task.until_s = _rows(held), start_s + len(reply.profile.quaternions) - 1
    task.promised = [
        PromisedLink(target=leg.target, start_s=start_s + leg.link_start_s, end_s=start_s + leg.end_s)
        for leg in reply.legs
        if leg.link_start_s is not None
    ]
    profile = np.hstack([reply.profile.quaternions, reply.profile.rates_radps])
    task.start_s, task.profile = start_s, base64.b64encode(profile.astype("<f4").tobytes()).decode("ascii")
    situation.command(name).attitude = AttitudeCommand(
        start_s=start_s,
        quaternions=reply.profile.quaternions,
        rates_radps=reply.profile.rates_radps,
        links=task.promised,
    )
    if links:
        situation.note("plan", f"pointing: {len(task.promised)} links in {reply.completion_s:.0f} s", [name])
    for unserved in reply.unserved:
        situation.note("warning", f"no link with {unserved.target}: {unserved.reason}", [name])
    for unkept in reply.unkept:
        give_up(situation, name, held[unkept.reserved], unkept.reason)


def attend(situation: Situation) -> None:
    for name, member in situation.members.items():
        if (body := member.body) and (_is_restless(body) or body.thrust_axis or body.high_drag_axis):
            situation.state.pointing.setdefault(name, Pointing())
    for name, task in situation.state.pointing.items():
        report, now_s = situation.reports.get(name), situation.now_s
        if not (report and report.attitude and name in situation.known()):
            continue
        if task.plan_s is None and _is_stale(situation, name, task):  # a link in progress is finished first
            task.plan_s = max([now_s, *(link.end_s for link in task.promised if link.start_s < situation.first_burn_s)])
        if _is_outdated(situation, name, task) or (task.plan_s is not None and task.plan_s <= now_s):
            _schedule(situation, name, task)
