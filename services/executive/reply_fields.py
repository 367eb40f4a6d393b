"""What a reply says of the state: the frame, the ledger and the prediction, on the request's clock."""

import math

import numpy as np

from astro.lanes import WIDTH
from astro.relative.roe import slot_error_m
from messages.base import given_fields
from messages.executive.ground import ModuleAccount, PredictedCluster, PredictedModule
from messages.executive.step import Frame, LedgerBurn
from messages.limits import MAX_SPAN_S
from messages.orbits import StateVector, state_fields
from services.executive.context import StepContext
from services.executive.estimation import navigation
from services.executive.forecast import horizon_s
from services.executive.state.records import LONG_AGO_S

_COVARIANCES_PER_ORBIT = 9


def frame(context: StepContext) -> Frame:
    reference = context.state.reference
    turned_s = context.precession_s(context.now_s)
    return Frame(phase_deg=math.degrees(reference.phase_rad), turned_s=turned_s, **state_fields(reference.state))


def _slot_errors_m(context: StepContext) -> dict[str, float]:
    reference = context.state.reference
    if not context.navigated or reference.time_s != context.now_s:
        return {}
    orbit = context.orbit_at(context.now_s, reference.state)
    errors_m = {}
    for name in context.known():
        slot = context.state.modules[name].kept_slot
        if slot is not None:
            roe = orbit.roe_of(np.array(context.estimate(name).state))
            errors_m[name] = slot_error_m(roe, context.slot_at(slot, context.now_s))
    return errors_m


def add_ledger(context: StepContext) -> None:
    state = context.state
    reply = context.reply
    errors_m = _slot_errors_m(context)
    for name in context.members:
        record = state.modules[name]
        tracked_s = record.tracking.tracked_s
        reply.modules.append(
            ModuleAccount(
                name=name,
                tracked_s=None if tracked_s is None else tracked_s - context.shift_s,
                has_slot=record.kept_slot is not None,
                slot_error_m=errors_m.get(name),
                engine_scale=record.engine.scale,
                drag_ratio=record.tracking.drag_ratio,
                spent_mps=record.spent_mps,
                can_thrust=record.engine.usable,
            )
        )
        reply.burns[name] = [
            LedgerBurn(**given_fields(entry, LedgerBurn) | {"start_s": entry.start_s - context.shift_s})
            for entry in state.burns[name]
        ]
    reply.next_burn_id = state.next_burn_id


def _predicted_module(context: StepContext, name: str) -> PredictedModule:
    now_s = context.now_s
    estimate = context.estimate(name)
    last_burn_s = context.last_burn_s(name)
    unconfirmed = context.unconfirmed_burns(name)
    return PredictedModule(
        craft=context.craft(name, now_s, burns=context.ledger(name).delivered(now_s)),
        state=StateVector(**state_fields(estimate.state)),
        drift_sigma_m=estimate.drift_sigma_m,
        tracked=context.is_tracked(name),
        last_burn_s=last_burn_s - now_s if last_burn_s > LONG_AGO_S else None,
        unconfirmed_s=unconfirmed[0].start_s - now_s if unconfirmed else None,
    )


def prediction(context: StepContext, until_s: float, with_covariances: list[str]) -> PredictedCluster:
    now_s = context.now_s
    step_s = context.orbit.period_s / _COVARIANCES_PER_ORBIT
    modules = {name: _predicted_module(context, name) for name in context.known()}
    judged_s = horizon_s(context)
    burn_ends_s = [burn.end_s + step_s for name in modules for burn in context.burns(name)]
    end_s = min(max([judged_s, until_s, *burn_ends_s]), context.shift_s + MAX_SPAN_S)
    times_s = np.arange(0.0, end_s - now_s, step_s)
    for first in range(0, len(with_covariances), WIDTH):  # the filter takes hardly longer for a block than for one
        burns = {name: context.burns(name) for name in with_covariances[first : first + WIDTH]}
        for name, covariances in navigation.predict_covariances(context, burns, now_s + times_s).items():
            modules[name].times_s = times_s.tolist()
            modules[name].covariances_rtn = covariances.reshape(-1, 36).tolist()
    return PredictedCluster(
        epoch=context.epoch_at(now_s),
        drag_scale=context.state.air.scale,
        judged_s=judged_s - now_s,
        end_s=end_s - now_s,
        modules=list(modules.values()),
    )


def shift_commands(context: StepContext) -> None:
    """Move the times of the reply's commands from the state's clock to the request's."""
    shift_s = context.shift_s
    if not shift_s:
        return
    for command in context.reply.commands:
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
