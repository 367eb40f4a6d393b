"""Keeps the estimate current, and moves the reference with the cluster."""

import math

import numpy as np

from astro.arrays import Floats
from astro.frames import rotate, rtn_axes
from messages.codec import Body
from messages.estimate import EstimateReply
from messages.executive import Estimate
from messages.measurements import Batch
from messages.orbits import state_fields
from services.executive.situation import SETTLING_S, Situation

_LARGE_BURN_MPS = 1.0  # its errors matter within minutes
_ALERT_S = 600.0
_MOST_WAITING = 200_000  # values in columns; while navigation is down, the oldest measurements go first


def _add(waiting: list[Body], batches: list[Batch]) -> None:
    """Batches that differ only in their columns are joined, which makes the request quicker to read."""

    def kind_and_label(batch: Body) -> tuple[str, str]:
        kind = next(name for name, value in batch.items() if isinstance(value, dict))
        settings = [(name, None if isinstance(value, list) else value) for name, value in batch[kind].items()]
        return kind, repr((batch["module"], batch.get("other"), kind, settings))

    by_label = {kind_and_label(batch)[1]: batch for batch in waiting}
    for given in batches:
        kind, label = kind_and_label(batch := given.model_dump(exclude_unset=True))
        if by_label.setdefault(label, batch) is batch:
            waiting.append(batch)
            continue
        old, columns = by_label[label][kind], getattr(given, kind)
        most = _MOST_WAITING // (10 * len(waiting))
        joined = {name: (old[name] + new)[-most:] for name, new in batch[kind].items() if columns.is_column(name, new)}
        by_label[label][kind] = old | joined


def _is_due(situation: Situation) -> bool:
    memory, now_s = situation.memory, situation.now_s
    for own in memory.modules.values():
        for burn in own.burns:
            if burn.start_s < now_s and math.hypot(*burn.dv_mps) > _LARGE_BURN_MPS:
                memory.alert_until_s = max(memory.alert_until_s, burn.start_s + burn.duration_s + _ALERT_S)
    period_s = situation.mission.navigation_period_s
    if situation.mission.scatter is not None and memory.scatter.phase == "ready":
        period_s = min(period_s, situation.mission.scatter.refresh_s)
    busy = memory.orders or any(own.duty for own in memory.modules.values())
    return bool(
        busy or not situation.known() or now_s <= memory.alert_until_s or now_s >= memory.navigated_s + period_s
    )


def _request(situation: Situation) -> Body:
    first_guess = {"state", "sigma_rtn", "covariance_rtn"} if situation.memory.filter is None else set()
    modules = [
        situation.craft_fields(name, before_s=situation.now_s)
        | member.model_dump(include=first_guess, exclude_none=True)
        for name, member in situation.members.items()
    ]
    return {
        "epoch": situation.request.epoch,
        "dynamics": situation.mission.dynamics.model_dump(exclude_none=True),
        "modules": modules,
        "measurements": situation.memory.waiting,
        "filter": situation.memory.filter,
        "times_s": [situation.now_s],
        "relative": False,
        "late_s": 0.0,
    }


def _carry_forward(situation: Situation, estimates: dict[str, Floats]) -> None:
    """The reference takes on whatever motion the coasting modules share and the model missed, such as drag's."""
    memory, now_s, known = situation.memory, situation.now_s, situation.known()
    ghosts = [name for name in known if memory.modules[name].unscattered]
    states = [memory.reference, *(memory.modules[name].state for name in known)]
    states += [memory.modules[name].unscattered for name in ghosts]
    fleet = [situation.reference_craft, *(situation.spacecraft(name, coasting=True) for name in known + ghosts)]
    flown = situation.propagator.fly(np.array(states), fleet, memory.navigated_s, now_s).sample(np.array([now_s]))[:, 0]
    surprises = [
        rotate(rtn_axes(predicted), estimates[name] - predicted)
        for name, predicted in zip(known, flown[1:], strict=False)
        if (own := memory.modules[name]).slot and not own.duty and name in estimates and name in situation.reports
        if own.last_burn_s < memory.navigated_s - _ALERT_S and all(burn.start_s >= now_s for burn in own.burns)
    ]
    shared = np.zeros(6)
    if (
        surprises and memory.navigated_s >= SETTLING_S
    ):  # a mean follows slow errors without drifting; one module that has lost its way must not count
        sizes = np.linalg.norm(np.array(surprises) - np.median(surprises, axis=0), axis=1)
        shared = np.array(surprises)[sizes <= max(10 * np.median(sizes), 5.0)].mean(axis=0)
    memory.phase_rad = situation.phase_at(now_s) % math.tau
    memory.reference, memory.navigated_s = (flown[0] + rotate(rtn_axes(flown[0]).T, shared)).tolist(), now_s
    for name, state in zip(ghosts, flown[1 + len(known) :].tolist(), strict=True):
        memory.modules[name].unscattered = state


def navigate(situation: Situation) -> None:
    memory, now_s = situation.memory, situation.now_s
    _add(
        memory.waiting, [batch for batch in situation.request.measurements if batch.other not in memory.triangulations]
    )
    if not _is_due(situation):
        return
    reply = situation.call("navigation.estimate", _request(situation), EstimateReply)
    if reply is None or reply.filter is None or not reply.times_s:
        memory.waiting = memory.waiting if reply or situation.reply.unanswered else []  # refused once, refused again
        return
    memory.filter, memory.waiting = reply.filter.model_dump(), []
    found = {module.name: module.states[0] for module in reply.modules if module.states}
    estimates = {name: np.array(state.position_m + state.velocity_mps) for name, state in found.items()}
    _carry_forward(situation, estimates)
    for name, state in estimates.items():
        own, axes = memory.modules[name], rtn_axes(state)
        own.state, own.covariance = state.tolist(), found[name].covariance
        ends_s = [burn.start_s + burn.duration_s for burn in own.burns if burn.start_s < now_s]
        own.last_burn_s = max([own.last_burn_s, *ends_s])
        # One that is over may still lie after the filter's last measurement, which remembers only earlier ones.
        own.burns = [b for b in own.burns if b.start_s + b.duration_s >= min(now_s, reply.filtered_until_s or 0.0)]
        sigmas = np.sqrt(np.diag(axes @ np.array(own.covariance)[:3, :3] @ axes.T)).tolist()
        situation.reply.estimates.append(Estimate(name=name, sigma_rtn_m=sigmas, **state_fields(state)))
    for upset in reply.upsets:
        memory.alert_until_s = now_s + _ALERT_S
        memory.modules[upset.module].last_burn_s = now_s
        situation.note("warning", f"navigation found it {upset.offset_m:.0f} m off its predicted path", [upset.module])
    situation.navigated = bool(estimates)
