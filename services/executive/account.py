"""What a reply says of the state: the frame, the ledger and the prediction, on the request's own clock."""

import math

import numpy as np

from astro.lanes import WIDTH
from astro.relative.roe import slot_error_m
from messages.base import given_fields
from messages.executive.ground import ModuleAccount, PredictedCluster, PredictedModule
from messages.executive.step import Frame, LedgerBurn
from messages.limits import MAX_SPAN_S
from messages.orbits import StateVector, state_fields
from services.executive.estimation import navigating
from services.executive.forecast import judged_until_s
from services.executive.situation import Situation
from services.executive.state.records import LONG_AGO_S

_COVARIANCES_AN_ORBIT = 9


def frame(situation: Situation) -> Frame:
    reference = situation.state.reference
    turned_s = situation.turned_s(situation.now_s)
    return Frame(phase_deg=math.degrees(reference.phase_rad), turned_s=turned_s, **state_fields(reference.state))


def _slot_errors_m(situation: Situation) -> dict[str, float]:
    reference, now_s, records = situation.state.reference, situation.now_s, situation.state.modules
    if not situation.navigated or reference.time_s != now_s:
        return {}
    orbit = situation.orbit_at(now_s, np.array(reference.state))
    return {
        name: slot_error_m(orbit.roe_of(np.array(situation.estimate(name).state)), situation.slot_at(slot, now_s))
        for name in situation.known()
        if (slot := records[name].kept_slot) is not None
    }


def add_ledger(situation: Situation) -> None:
    state, reply, errors_m = situation.state, situation.reply, _slot_errors_m(situation)
    for name in situation.members:
        record, tracked_s = state.modules[name], state.modules[name].tracking.tracked_s
        reply.modules.append(
            ModuleAccount(
                name=name,
                tracked_s=None if tracked_s is None else tracked_s - situation.shift_s,
                has_slot=record.kept_slot is not None,
                slot_error_m=errors_m.get(name),
                engine_scale=record.engine.scale,
                drag_ratio=record.tracking.drag_ratio,
                spent_mps=record.spent_mps,
                can_thrust=record.engine.usable,
            )
        )
        reply.burns[name] = [
            LedgerBurn(**given_fields(entry, LedgerBurn) | {"start_s": entry.start_s - situation.shift_s})
            for entry in state.burns[name]
        ]
    reply.next_burn_id = state.next_burn_id


def _predicted(situation: Situation, name: str) -> PredictedModule:
    estimate, last_burn_s = situation.estimate(name), situation.last_burn_s(name)
    burns = situation.ledger(name).delivered(situation.now_s)
    return PredictedModule(
        craft=situation.craft(name, situation.now_s, burns=burns),
        state=StateVector(**state_fields(estimate.state)),
        drift_sigma_m=estimate.drift_sigma_m,
        tracked=situation.is_tracked(name),
        last_burn_s=last_burn_s - situation.now_s if last_burn_s > LONG_AGO_S else None,
        unconfirmed_s=next((burn.start_s - situation.now_s for burn in situation.unconfirmed_burns(name)), None),
    )


def prediction(situation: Situation, until_s: float, with_covariances: list[str]) -> PredictedCluster:
    now_s, step_s = situation.now_s, situation.orbit.period_s / _COVARIANCES_AN_ORBIT
    modules = {name: _predicted(situation, name) for name in situation.known()}
    judged_s = judged_until_s(situation)
    burns_end_s = [burn.end_s + step_s for name in modules for burn in situation.burns(name)]
    end_s = min(max([judged_s, until_s, *burns_end_s]), situation.shift_s + MAX_SPAN_S)
    times_s = np.arange(0.0, end_s - now_s, step_s)
    for first in range(0, len(with_covariances), WIDTH):  # the filter takes hardly longer for a few than for one
        burns = {name: situation.burns(name) for name in with_covariances[first : first + WIDTH]}
        for name, covariances in navigating.covariances(situation, burns, now_s + times_s).items():
            modules[name].times_s = times_s.tolist()
            modules[name].covariances_rtn = covariances.reshape(-1, 36).tolist()
    return PredictedCluster(
        epoch=situation.epoch_at(now_s),
        drag_scale=situation.state.air.scale,
        judged_s=judged_s - now_s,
        end_s=end_s - now_s,
        modules=list(modules.values()),
    )


def shift_commands(situation: Situation) -> None:
    """From the state's clock to the request's."""
    shift_s = situation.shift_s
    for command in situation.reply.commands if shift_s else []:
        for burn in command.burns or []:
            burn.start_s -= shift_s
        for span in command.high_drag or []:
            span.start_s -= shift_s
        for tracking in command.passes or []:
            tracking.times_s = [time_s - shift_s for time_s in tracking.times_s]
        if command.attitude is not None:
            command.attitude.start_s -= round(shift_s)
            command.attitude.links = [
                link.model_copy(update={"start_s": link.start_s - shift_s, "end_s": link.end_s - shift_s})
                for link in command.attitude.links
            ]
