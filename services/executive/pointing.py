"""Makes the links that the ground has asked for, and schedules those that are left again when one fails."""

import base64
import math

import numpy as np

from astro.arrays import Floats
from astro.attitude import arc, quaternion, to_inertial
from astro.vectors import unit, vector
from messages.codec import Body
from messages.executive import AttitudeCommand, PromisedLink
from messages.mission import GroundCommand, LinkOrder
from messages.orbits import state_fields
from messages.pointing import ScheduleReply
from services.executive.memory import Pointing
from services.executive.situation import Situation

_MOST_FAILURES = 3
_RETRY_S = 120.0
_SHORTEST_S = 10.0
_USABLE_BEAM = 0.4


def begin(situation: Situation, order: GroundCommand) -> None:
    task = situation.memory.pointing.setdefault(order.modules[0], Pointing())
    for link in order.links:
        shifted = link.window and {name: edge_s + situation.now_s for name, edge_s in link.window}
        task.wanted[link.name] = link.model_dump(exclude_none=True) | ({"window": shifted} if shifted else {})
        task.failures.pop(link.name, None)
    task.plan_s = situation.now_s


def take_reports(situation: Situation) -> None:
    memory = situation.memory
    for name, task in memory.pointing.items():
        for outcome in situation.reports[name].links if name in situation.reports else []:
            task.failures[outcome.target] = task.failures.get(outcome.target, 0) + (not outcome.made)
            if outcome.made or task.failures[outcome.target] == _MOST_FAILURES:
                task.wanted.pop(outcome.target, None)
            if not outcome.made:
                task.plan_s = situation.now_s
                situation.note("warning", f"the link with {outcome.target} failed", [name])
        if task.plan_s is not None and task.plan_s <= situation.now_s:
            memory.alert_until_s = max(memory.alert_until_s, situation.now_s)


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
    state, craft = np.array([situation.memory.modules[name].state]), situation.spacecraft(name)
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


def _satellite(situation: Situation, name: str, start_s: int) -> Body:
    flown = _state_at(situation, name, start_s)
    return {"state": {"cartesian": state_fields(flown)}, "burns": situation.craft_fields(name, start_s)["burns"]}


def _target(situation: Situation, link: LinkOrder, start_s: int) -> Body | None:
    fields = link.model_dump(exclude_none=True)
    if link.window is not None:
        if link.window.end_s < start_s + _SHORTEST_S:
            return None
        fields["window"] = {"start_s": max(link.window.start_s - start_s, 0.0), "end_s": link.window.end_s - start_s}
    if link.station is not None:
        return fields
    return fields | _satellite(situation, link.name, start_s) if link.name in situation.known() else None


def _schedule(situation: Situation, name: str, task: Pointing) -> None:
    member, start_s = situation.members[name], math.ceil(situation.now_s + situation.mission.plan_time_s)
    finishing = {link.target for link in task.promised if situation.now_s < link.end_s <= start_s}
    links = [LinkOrder.model_validate(fields) for target, fields in task.wanted.items() if target not in finishing]
    targets = [target for link in links if (target := _target(situation, link, start_s))]
    task.plan_s = None
    if not targets or member.body is None:
        return
    (attitude, level), chief = _foreseen(situation, name, task, start_s), _satellite(situation, name, start_s)
    body = {
        "epoch": situation.epoch_at(start_s),
        "dynamics": situation.mission.dynamics.model_dump(exclude_none=True),
        "chief": chief["state"],
        "burns": chief["burns"],
        "targets": targets,
        "body": member.body.model_dump(),
        "battery": member.battery.model_dump() | {"level": level},
        "attitude": {"quaternion": attitude[:4].tolist(), "rate_radps": attitude[4:].tolist()},
        "profile": True,
    }
    if (reply := situation.call("pointing.schedule", body, ScheduleReply)) is None or reply.profile is None:
        task.plan_s = situation.now_s + _RETRY_S
        return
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
    situation.note("plan", f"pointing: {len(task.promised)} links in {reply.completion_s:.0f} s", [name])
    for unserved in reply.unserved:
        situation.note("warning", f"no link with {unserved.target}: {unserved.reason}", [name])


def attend(situation: Situation) -> None:
    for name, task in situation.memory.pointing.items():
        report, start_s = situation.reports.get(name), situation.now_s + situation.mission.plan_time_s
        if task.plan_s is None and _is_stale(situation, name, task):  # a link in progress is finished first
            task.plan_s = max([situation.now_s, *(link.end_s for link in task.promised if link.start_s < start_s)])
        if (
            task.plan_s is not None
            and task.plan_s <= situation.now_s
            and report
            and report.attitude
            and name in situation.known()
        ):
            _schedule(situation, name, task)
