"""Calls the navigation service, to keep the orbit estimates current and to predict their covariances."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import covariance_in_rtn, rtn_axes
from messages.base import given_fields
from messages.errors import validate
from messages.executive.step import BurnCommand, Estimate
from messages.limits import MAX_ESTIMATED_STATES
from messages.navigation.estimate import EstimateReply, EstimateRequest, ModuleEstimate
from messages.orbits import TrackedModule, state_fields
from services.executive.context import StepContext
from services.executive.estimation import drag_calibration, measurements, thrust_calibration
from services.executive.state import backoff, checkpoints
from services.executive.state.records import Inspecting, Measurements, OrbitEstimate, Targeting, Triangulating

_LARGE_BURN_MPS = 1.0  # the errors of a larger burn matter within minutes
_ALERT_S = 600.0  # how long navigation runs at every step after a large burn or a jump in an orbit
_DOUBT_S = 180.0  # the time that the filter is given to confirm or dismiss a suspected maneuver
_NOTABLE_UPSET_M = 25.0  # smaller jumps, which noise alone causes now and then, are not reported on the ground
_TOLERATED_OUTLIERS = 6  # one wild GPS fix gives this many outliers, which alone do not show a bad orbit
_GROUND_NEIGHBOURHOOD = 20  # a filter's cost grows with the cube of its modules, and a cycle has days to filter
_MAX_EPOCH_RATIO = 4  # of all modules' measurement times to one batch's, above which they are filtered separately


def _alert_after_large_burns(context: StepContext) -> None:
    for entries in context.state.burns.values():
        for entry in entries:
            begun = entry.start_s < context.now_s and entry.status != "cancelled"
            if begun and math.hypot(*entry.dv_mps) > _LARGE_BURN_MPS:
                context.stay_alert_until(entry.end_s + _ALERT_S)


def next_update_s(context: StepContext) -> float:
    state = context.state
    mission = context.mission
    guided = any(isinstance(record.mode, Targeting | Triangulating | Inspecting) for record in state.modules.values())
    busy = mission.on_ground or guided or state.orders or state.unplaced or context.now_s <= state.alert_until_s
    if busy or not context.known():
        return context.now_s
    period_s = mission.navigation_period_s
    if mission.scatter is not None and state.scatter.phase == "ready":
        period_s = min(period_s, mission.scatter.refresh_s)
    return state.navigated_s + period_s


def _tracked_module(
    context: StepContext, name: str, burns: Sequence[BurnCommand] | None, before_s: float
) -> TrackedModule:
    """Build a module's entry in an estimate request.

    It has the a priori state until the filter holds the module. Its `cd` omits `drag_excess`, which the filter
    estimates.
    """
    stored = context.state.filter
    member = context.members[name]
    is_new = stored is None or (name not in stored.modules and context.state.modules[name].tracking.tracked_s is None)
    fields = given_fields(member, TrackedModule) if is_new else {}
    fields |= context.craft_fields(name, context.shift_s, before_s, burns)
    fields["cd"] = member.cd * context.state.modules[name].tracking.drag_ratio
    return TrackedModule(**fields)


def _neighbourhood_size(context: StepContext) -> int | None:
    """How many modules one filter may hold, or None for the default.

    Each measurement time costs a step of the whole filter, so on the ground unsynchronised modules are filtered
    separately.
    """
    if not context.mission.on_ground:
        return None
    batches = context.state.waiting.batches
    all_epochs = len({time_s for batch in batches for time_s in batch.times_s})
    batch_epochs = max((len(set(batch.times_s)) for batch in batches), default=0)
    return _GROUND_NEIGHBOURHOOD if all_epochs <= _MAX_EPOCH_RATIO * batch_epochs else 1


def _update_request(context: StepContext) -> EstimateRequest:
    state = context.state
    return EstimateRequest(
        epoch=context.request.epoch,
        dynamics=context.mission.dynamics,
        modules=[_tracked_module(context, name, None, context.now_s) for name in context.members],
        measurements=measurements.rebased(state.waiting, context.shift_s),
        filter=state.filter,
        times_s=[context.request.time_s],
        relative=False,
        drift_sigmas=True,
        centres={target: task.agents for target, task in state.triangulations.items()},
        late_s=0.0,
        neighbourhood_size=_neighbourhood_size(context),
    )


def _prediction_request(context: StepContext, burns: dict[str, list[BurnCommand]], times_s: Floats) -> EstimateRequest:
    return EstimateRequest(
        epoch=context.request.epoch,
        dynamics=context.mission.dynamics,
        modules=[_tracked_module(context, name, module_burns, math.inf) for name, module_burns in burns.items()],
        filter=context.state.filter,
        times_s=(times_s - context.shift_s).tolist(),
        relative=False,
        late_s=0.0,
    )


def predict_covariances(
    context: StepContext, burns: dict[str, list[BurnCommand]], times_s: Floats
) -> dict[str, Floats]:
    """The filter's predictions for these modules with these burns, each [time, 6, 6] in the module's RTN axes."""
    covariances: dict[str, list[Floats]] = {name: [] for name in burns}
    times_per_call = MAX_ESTIMATED_STATES // len(burns)
    for first in range(0, len(times_s), times_per_call):
        build = partial(_prediction_request, context, burns, times_s[first : first + times_per_call])
        reply = context.call("navigation.estimate", build, EstimateReply)
        if reply is None:
            continue
        for module in reply.modules:
            for predicted in module.states:
                state = np.array(predicted.position_m + predicted.velocity_mps)
                covariances[module.name].append(covariance_in_rtn(state, np.array(predicted.covariance)))
    return {name: np.array(rows) for name, rows in covariances.items() if len(rows) == len(times_s)}


def _is_misfit(context: StepContext, reply: EstimateReply, module: ModuleEstimate, latest_s: float) -> bool:
    """Whether most measurements of one kind were rejected, or the orbit jumps, or crosslinks no longer fix it."""
    residuals = [entry for entry in reply.residuals if entry.module == module.name]
    rejected = any(entry.outliers > max(entry.used, _TOLERATED_OUTLIERS) for entry in residuals)
    since_s = latest_s - context.shift_s - context.orbit.period_s
    upsets = sum(upset.module == module.name and upset.time_s > since_s for upset in reply.upsets)
    return rejected or upsets > 1 or module.in_doubt or module.poorly_observed


def _last_used_s(context: StepContext, reply: EstimateReply, name: str, latest_s: float) -> float | None:
    """The time of the module's newest measurement that the filter accepted, or None if it rejected all.

    A rejected measurement makes no orbit fresher, and confirms no burn.
    """
    residuals = [entry for entry in reply.residuals if entry.module == name]
    used_s = [entry.last_used_s for entry in residuals if entry.last_used_s is not None]
    if residuals and not used_s:
        return None
    if any(entry.outliers for entry in residuals):
        return max(used_s) + context.shift_s
    return latest_s


def _store_estimates(context: StepContext, reply: EstimateReply, latest_s: dict[str, float]) -> None:
    for module in reply.modules:
        tracking = context.state.modules[module.name].tracking
        if module.name in latest_s:
            tracking.misfit = _is_misfit(context, reply, module, latest_s[module.name])
            used_s = _last_used_s(context, reply, module.name, latest_s[module.name])
            if used_s is not None:
                tracking.tracked_s = used_s if tracking.tracked_s is None else max(used_s, tracking.tracked_s)
                context.ledger(module.name).mark_flown(used_s)
        if not module.states:
            tracking.estimate = None  # if the filter has dropped it, the last estimate is of an earlier time
            continue
        if tracking.estimate is None:
            tracking.found_s = context.now_s
        estimated = module.states[0]
        tracking.estimate = OrbitEstimate.model_construct(
            state=estimated.position_m + estimated.velocity_mps,
            covariance=estimated.covariance,
            drift_sigma_m=module.drift_sigma_m or 0.0,
        )


def _flag_suspect_orbits(context: StepContext, reply: EstimateReply) -> None:
    """Mark the modules that may have made an unannounced burn.

    For a while they are navigated at every step, and get only safety plans.
    """
    state = context.state
    on_ground = context.mission.on_ground
    for module in reply.modules:
        if module.in_doubt and not on_ground:  # on the ground the wait would last a whole cycle
            tracking = state.modules[module.name].tracking
            tracking.doubt_s = max(tracking.doubt_s, context.now_s + _DOUBT_S)
    for upset in reply.upsets:
        tracking = state.modules[upset.module].tracking
        time_s = upset.time_s + context.shift_s
        # `burn_wait_s` is not imposed: bad measurements are as likely a cause, and a wait could delay a scatter.
        tracking.found_s = time_s
        tracking.doubt_s = time_s + _ALERT_S
        backoff.reset_module(state, upset.module)
        if on_ground and upset.offset_m < _NOTABLE_UPSET_M:
            continue
        when = f" at {context.epoch_at(round(time_s))}" if on_ground else ""
        text = f"navigation found it {upset.offset_m:.0f} m off its predicted path{when}"
        context.note("warning", text, [upset.module])
    context.stay_alert_until(max(record.tracking.doubt_s for record in state.modules.values()))


def _report_estimates(context: StepContext, centre_sigmas_m: dict[str, list[float] | None]) -> None:
    names = context.known()
    context.navigated = bool(names)
    if not names:
        return
    axes = rtn_axes(context.estimated_states(names))
    covariances = np.array([context.estimate(name).covariance for name in names])[:, :3, :3]
    variances_rtn = ((axes @ covariances) * axes).sum(axis=2)
    for name, sigmas_m in zip(names, np.sqrt(variances_rtn.clip(0)).tolist(), strict=True):
        fields = state_fields(context.estimate(name).state)
        estimate = Estimate(name=name, sigma_rtn_m=sigmas_m, centre_sigma_rtn_m=centre_sigmas_m.get(name), **fields)
        context.reply.estimates.append(estimate)


def _drop_interim_warnings(context: StepContext, reply: EstimateReply) -> None:
    """Remove the orbit warnings from all but the last part of a cycle's filtering, since they may be out of date."""
    stage = context.request.stage
    if stage is not None and stage.predict_until_s is None:
        interim = {text for module in reply.modules for text in module.warnings()}
        context.reply.service_warnings = [text for text in context.reply.service_warnings if text not in interim]


def _update(context: StepContext) -> None:
    state = context.state
    thrust_calibration.measure_burns(context)
    reply = context.call("navigation.estimate", lambda: _update_request(context), EstimateReply)
    if reply is None or reply.filter is None or not reply.times_s:
        refused = reply is None and not context.reply.unanswered  # the same measurements would be refused again
        state.waiting = Measurements() if refused else measurements.newest(state.waiting)
        context.failures.setdefault("navigation", "orbit determination did not finish")
        return
    latest_s = measurements.latest_times_s(state.waiting)
    drag_calibration.calibrate_drag(context, reply, latest_s.keys())
    _store_estimates(context, reply, latest_s)
    _flag_suspect_orbits(context, reply)
    _drop_interim_warnings(context, reply)
    state.filter = reply.filter
    state.waiting = Measurements()
    state.navigated_s = context.now_s
    if reply.filtered_until_s is not None:
        state.filtered_s = reply.filtered_until_s + context.shift_s
    context.apply_calibration()
    _report_estimates(context, {module.name: module.centre_sigma_rtn_m for module in reply.modules})


def navigate(context: StepContext) -> None:
    """Store the request's measurements, and filter all that are waiting if an update is due."""
    state = context.state
    stage = context.request.stage
    if stage is not None and stage.rewind is not None:
        checkpoint = validate(checkpoints.Checkpoint, stage.rewind.checkpoint or {})
        checkpoints.rewind(state, stage.rewind.time_s + context.shift_s, checkpoint)
        thrust_calibration.update_scales(context)
    state.waiting = measurements.merged(state.waiting, context.request.measurements, context.shift_s)
    _alert_after_large_burns(context)
    if not context.has_stage("navigation") and state.navigated_s == context.now_s:
        _report_estimates(context, {})
    elif context.now_s >= next_update_s(context):
        _update(context)
