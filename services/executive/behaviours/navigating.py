"""Keeps the estimate current, and moves the reference with the cluster."""

import math

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rotate, rtn_axes
from messages.base import given_fields
from messages.executive.step import Estimate
from messages.navigation.estimate import EstimateReply, EstimateRequest
from messages.navigation.measurements import Batch, Columns
from messages.orbits import TrackedModule, state_fields
from services.executive.behaviours import phasing
from services.executive.situation import Situation

_LARGE_BURN_MPS = 1.0  # its errors matter within minutes
_ALERT_S = 600.0
_DOUBT_S = 180.0  # for a suspicion to become an alarm, or to fade
_DUTY_ORBITS = 1.05  # for which a burn is remembered
_MOST_WAITING = 200_000  # values in columns; while navigation is down, the oldest measurements go first


def _label(batch: Batch, kind: str) -> tuple[object, ...]:
    """All that it says, apart from its columns."""
    own: Columns = getattr(batch, kind)
    columns = own.columns()
    settings = [value if name not in columns else ... for name, value in own.__dict__.items()]
    return batch.module, batch.other, kind, *[tuple(one) if type(one) is list else one for one in settings]


def _add(waiting: list[Batch], batches: list[Batch]) -> None:
    """Batches that differ only in their columns are joined, which makes the request quicker to read."""
    places = {_label(batch, batch.kind): index for index, batch in enumerate(waiting)}
    for batch in batches:
        kind = batch.kind
        if (index := places.setdefault(_label(batch, kind), len(waiting))) == len(waiting):
            waiting.append(batch)
            continue
        old, new = getattr(waiting[index], kind), getattr(batch, kind)
        joined = {name: getattr(old, name) + more for name, more in new.columns().items()}
        waiting[index] = waiting[index].model_copy(update={kind: old.model_copy(update=joined)})


def _newest(waiting: list[Batch]) -> list[Batch]:
    most = _MOST_WAITING // (10 * max(len(waiting), 1))
    return [batch.with_rows(range(len(batch.times_s))[-most:]) for batch in waiting]


def _watch_large_burns(situation: Situation) -> None:
    memory = situation.memory
    for own in memory.modules.values():
        for burn in own.burns:
            if burn.start_s < situation.now_s and math.hypot(*burn.dv_mps) > _LARGE_BURN_MPS:
                memory.alert_until_s = max(memory.alert_until_s, burn.end_s + _ALERT_S)


def due_s(situation: Situation) -> float:
    """When the next update is."""
    memory, now_s = situation.memory, situation.now_s
    period_s = situation.mission.navigation_period_s
    if situation.mission.scatter is not None and memory.scatter.phase == "ready":
        period_s = min(period_s, situation.mission.scatter.refresh_s)
    busy = memory.orders or any(own.duty not in (None, phasing.DUTY) for own in memory.modules.values())
    return now_s if busy or not situation.known() or now_s <= memory.alert_until_s else memory.navigated_s + period_s


def _tracked(situation: Situation, name: str) -> TrackedModule:
    """With its first guess, until there is a filter."""
    guess = given_fields(situation.members[name], TrackedModule) if situation.memory.filter is None else {}
    return TrackedModule(**guess | given_fields(situation.craft(name, before_s=situation.now_s)))


def _request(situation: Situation) -> EstimateRequest:
    return EstimateRequest(
        epoch=situation.request.epoch,
        dynamics=situation.mission.dynamics,
        modules=[_tracked(situation, name) for name in situation.members],
        measurements=situation.memory.waiting,
        filter=situation.memory.filter,
        times_s=[situation.now_s],
        relative=False,
        drift_sigmas=True,
        centres={target: task.agents for target, task in situation.memory.triangulations.items()},
        late_s=0.0,
    )


def _retire_burns(situation: Situation, name: str, filtered_until_s: float) -> None:
    own, now_s = situation.memory.modules[name], situation.now_s
    own.last_burn_s = max([own.last_burn_s, *(burn.end_s for burn in own.burns if burn.start_s < now_s)])
    # One that is over may still lie after the filter's last measurement, which remembers only earlier ones.
    until_s = min(now_s, filtered_until_s)
    if situation.members[name].propulsion.duty < 1:
        since_s = now_s - _DUTY_ORBITS * situation.orbit.period_s
        own.flown = [burn for burn in own.flown + own.burns if since_s < burn.end_s < until_s]
    own.burns = [burn for burn in own.burns if burn.end_s >= until_s]


def _witnesses(situation: Situation, estimates: dict[str, Floats]) -> list[str]:
    """Those whose motion shows what the model missed: the coasting ones, or all, if weak engines leave none."""
    memory, modules = situation.memory, situation.memory.modules
    placed = [name for name in situation.known() if modules[name].slot and not modules[name].duty]
    placed = [name for name in placed if name in estimates and name in situation.reports]
    quiet = [
        name
        for name in placed
        if max(modules[name].last_burn_s + _ALERT_S, modules[name].doubt_s) < memory.navigated_s
        and all(burn.start_s >= situation.now_s for burn in modules[name].burns)
    ]
    alert = situation.now_s <= memory.alert_until_s and not situation.mission.look_ahead_s
    return quiet or ([] if alert else placed)


def _centred(situation: Situation, reference: Floats, estimates: dict[str, Floats]) -> Floats:
    """Level with the slotted modules, when they are first found long after the epoch."""
    orbit, modules = situation.orbit_at(situation.now_s, reference), situation.memory.modules
    offsets = [orbit.roe_of(state) - slot for name, state in estimates.items() if (slot := modules[name].slot)]
    return orbit.state_of(np.mean(offsets, axis=0) * [0, 1, 1, 0, 0, 0]) if offsets else reference


def _carry_forward(situation: Situation, estimates: dict[str, Floats]) -> None:
    """The reference takes on whatever motion the modules share and the model missed, such as drag's."""
    memory, now_s = situation.memory, situation.now_s
    witnesses = _witnesses(situation, estimates) if memory.navigated_s >= situation.settled_s else []
    ghosts = [name for name in situation.known() if memory.modules[name].unscattered]
    states = [memory.reference, *(memory.modules[name].state for name in witnesses)]
    states += [memory.modules[name].unscattered for name in ghosts]
    fleet = [situation.reference_craft, *map(situation.spacecraft, witnesses)]
    fleet += [situation.spacecraft(name, coasting=True) for name in ghosts]
    flown = situation.propagator.fly(np.array(states), fleet, memory.navigated_s, now_s).sample(np.array([now_s]))[:, 0]
    reference = flown[0]
    if witnesses:
        surprises = np.array(
            [rotate(rtn_axes(own), estimates[n] - own) for n, own in zip(witnesses, flown[1:], strict=False)]
        )
        # A mean follows slow errors without drifting; one module that has lost its way must not count.
        sizes = np.linalg.norm(surprises - np.median(surprises, axis=0), axis=1)
        reference = reference + rotate(
            rtn_axes(reference).T, surprises[sizes <= max(10 * np.median(sizes), 5.0)].mean(axis=0)
        )
    elif memory.navigated_s < situation.settled_s < now_s - memory.navigated_s and situation.mission.look_ahead_s:
        reference = _centred(situation, reference, estimates)
    if memory.pattern is not None:
        memory.pattern.turned_s = situation.turned_s(now_s)
    memory.phase_rad = situation.phase_at(now_s) % math.tau
    memory.reference, memory.navigated_s = reference.tolist(), now_s
    for name, state in zip(ghosts, flown[1 + len(witnesses) :].tolist(), strict=True):
        memory.modules[name].unscattered = state


def _take_doubts(situation: Situation, reply: EstimateReply) -> None:
    """A module that may have burnt unannounced is watched closely, and only a danger gets it a plan meanwhile."""
    memory, now_s = situation.memory, situation.now_s
    for module in reply.modules:
        own = memory.modules[module.name]
        own.drift_sigma_m = module.drift_sigma_m or 0.0
        if module.in_doubt and not situation.mission.look_ahead_s:  # or the wait would be a whole cycle
            own.doubt_s = max(own.doubt_s, now_s + _DOUBT_S)
    for upset in reply.upsets:
        own = memory.modules[upset.module]
        # Its engine need not rest: bad measurements are as likely a cause, and a wait could cost it a scatter.
        own.found_s, own.doubt_s = upset.time_s, upset.time_s + _ALERT_S
        situation.start_afresh(upset.module)
        situation.note("warning", f"navigation found it {upset.offset_m:.0f} m off its predicted path", [upset.module])
    memory.alert_until_s = max(memory.alert_until_s, *(own.doubt_s for own in memory.modules.values()))


def navigate(situation: Situation) -> None:
    memory, now_s = situation.memory, situation.now_s
    _add(memory.waiting, situation.request.measurements)
    _watch_large_burns(situation)
    if now_s < due_s(situation):
        return
    reply = situation.call("navigation.estimate", lambda: _request(situation), EstimateReply)
    if reply is None or reply.filter is None or not reply.times_s:
        memory.waiting = _newest(memory.waiting) if reply or situation.reply.unanswered else []  # or refused again
        return
    memory.filter, memory.waiting = reply.filter, []
    found = {module.name: module.states[0] for module in reply.modules if module.states}
    estimates = {name: np.array(state.position_m + state.velocity_mps) for name, state in found.items()}
    phasing.learn_drag(situation, reply)
    _carry_forward(situation, estimates)
    if reply.drag_scale is not None:
        memory.drag_scale = reply.drag_scale
        situation.believe(reply.drag_scale)
    centred = {module.name: module.centre_sigma_rtn_m for module in reply.modules}
    for name, state in estimates.items():
        own, axes = memory.modules[name], rtn_axes(state)
        own.found_s = now_s if own.state is None else own.found_s
        own.state, own.covariance = state.tolist(), found[name].covariance
        _retire_burns(situation, name, reply.filtered_until_s or 0.0)
        sigmas = np.sqrt(np.diag(axes @ np.array(own.covariance)[:3, :3] @ axes.T)).tolist()
        situation.reply.estimates.append(
            Estimate(name=name, sigma_rtn_m=sigmas, centre_sigma_rtn_m=centred[name], **state_fields(state))
        )
    _take_doubts(situation, reply)
    situation.navigated = bool(estimates)
