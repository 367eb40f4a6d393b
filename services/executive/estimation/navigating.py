"""Keeps the estimates current."""

import math
from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import covariance_in_rtn
from messages.base import given_fields
from messages.errors import validate
from messages.executive.step import BurnCommand, Estimate
from messages.limits import MAX_ESTIMATED_STATES
from messages.navigation.estimate import EstimateReply, EstimateRequest, ModuleEstimate
from messages.orbits import TrackedModule, state_fields
from services.executive.estimation import calibration, measurements
from services.executive.situation import Situation
from services.executive.state import backoff, checkpoints
from services.executive.state.records import Inspecting, Measurements, OrbitEstimate, Targeting, Triangulating

_LARGE_BURN_MPS = 1.0  # its errors matter within minutes
_ALERT_S = 600.0
_DOUBT_S = 180.0  # for a suspicion to become an alarm, or to fade
_NOTABLE_UPSET_M = 25.0  # to a person; noise alone causes smaller ones now and then
_MOST_OUTLIERS = 6  # as one wild fix has; they say nothing, however few measurements were used
_GROUND_NEIGHBOURHOOD = 20  # a filter's cost grows with the cube of its modules, and a cycle has days to filter


def _watch_large_burns(situation: Situation) -> None:
    state = situation.state
    for entries in state.burns.values():
        for entry in entries:
            begun = entry.start_s < situation.now_s and entry.status != "cancelled"
            if begun and math.hypot(*entry.dv_mps) > _LARGE_BURN_MPS:
                state.alert_until_s = max(state.alert_until_s, entry.end_s + _ALERT_S)


def due_s(situation: Situation) -> float:
    """When the next update is."""
    state, now_s = situation.state, situation.now_s
    period_s = situation.mission.navigation_period_s
    if situation.mission.scatter is not None and state.scatter.phase == "ready":
        period_s = min(period_s, situation.mission.scatter.refresh_s)
    guided = any(isinstance(record.mode, Targeting | Triangulating | Inspecting) for record in state.modules.values())
    busy = situation.mission.on_ground or guided or state.orders or state.unplaced or now_s <= state.alert_until_s
    return now_s if busy or not situation.known() else state.navigated_s + period_s


def _tracked(situation: Situation, name: str, burns: Sequence[BurnCommand] | None, before_s: float) -> TrackedModule:
    """With its first guess, until the filter holds it. The filter finds the excess of its drag for itself."""
    stored, member = situation.state.filter, situation.members[name]
    fields = given_fields(member, TrackedModule) if stored is None or name not in stored.modules else {}
    fields |= given_fields(situation.craft(name, situation.shift_s, before_s, burns))
    fields["cd"] = member.cd * situation.state.modules[name].tracking.drag_ratio
    return TrackedModule(**fields)


def _neighbourhood_size(situation: Situation) -> int | None:
    """Each instant costs a step of the whole filter, so modules whose receivers keep different time go apart."""
    if not situation.mission.on_ground:
        return None
    batches = situation.state.waiting.batches
    instants = len({time_s for batch in batches for time_s in batch.times_s})
    most = max((len(set(batch.times_s)) for batch in batches), default=0)
    return _GROUND_NEIGHBOURHOOD if instants <= 4 * most else 1


def _request(situation: Situation) -> EstimateRequest:
    state = situation.state
    return EstimateRequest(
        epoch=situation.request.epoch,
        dynamics=situation.mission.dynamics,
        modules=[_tracked(situation, name, None, situation.now_s) for name in situation.members],
        measurements=measurements.counted_from(state.waiting, situation.shift_s),
        filter=state.filter,
        times_s=[situation.request.time_s],
        relative=False,
        drift_sigmas=True,
        centres={target: task.agents for target, task in state.triangulations.items()},
        late_s=0.0,
        neighbourhood_size=_neighbourhood_size(situation),
    )


def covariances(situation: Situation, burns: dict[str, list[BurnCommand]], times_s: Floats) -> dict[str, Floats]:
    """Those that the filter predicts for these modules with these burns, each [time, 6, 6] in its own RTN axes."""
    parts: dict[str, list[Floats]] = {name: [] for name in burns}
    most = MAX_ESTIMATED_STATES // len(burns)
    for first in range(0, len(times_s), most):
        asked_s = (times_s[first : first + most] - situation.shift_s).tolist()

        def request(asked_s: list[float] = asked_s) -> EstimateRequest:
            return EstimateRequest(
                epoch=situation.request.epoch,
                dynamics=situation.mission.dynamics,
                modules=[_tracked(situation, name, own, math.inf) for name, own in burns.items()],
                filter=situation.state.filter,
                times_s=asked_s,
                relative=False,
                late_s=0.0,
            )

        reply = situation.call("navigation.estimate", request, EstimateReply)
        for module in reply.modules if reply else []:
            for found in module.states:
                state = np.array(found.position_m + found.velocity_mps)
                parts[module.name].append(covariance_in_rtn(state, np.array(found.covariance)))
    return {name: np.array(rows) for name, rows in parts.items() if len(rows) == len(times_s)}


def _does_not_fit(situation: Situation, reply: EstimateReply, module: ModuleEstimate, latest_s: float) -> bool:
    """Most of one kind of measurement were rejected, or its orbit is lost again and again, or is being lost now."""
    residuals = [entry for entry in reply.residuals if entry.module == module.name]
    rejected = any(entry.outliers > max(entry.used, _MOST_OUTLIERS) for entry in residuals)
    since_s = latest_s - situation.shift_s - situation.orbit.period_s
    upsets = sum(upset.module == module.name and upset.time_s > since_s for upset in reply.upsets)
    return rejected or upsets > 1 or module.in_doubt


def _last_seen_s(situation: Situation, reply: EstimateReply, name: str, latest_s: float) -> float | None:
    """A measurement that the filter rejected makes no orbit fresher, and confirms no burn."""
    residuals = [entry for entry in reply.residuals if entry.module == name]
    used_s = [entry.last_used_s for entry in residuals if entry.last_used_s is not None]
    if residuals and not used_s:
        return None
    return max(used_s) + situation.shift_s if any(entry.outliers for entry in residuals) else latest_s


def _take_estimates(situation: Situation, reply: EstimateReply, latest_s: dict[str, float]) -> None:
    for module in reply.modules:
        tracking = situation.state.modules[module.name].tracking
        if module.name in latest_s:
            tracking.misfit = _does_not_fit(situation, reply, module, latest_s[module.name])
            seen_s = _last_seen_s(situation, reply, module.name, latest_s[module.name])
            if seen_s is not None:
                tracking.tracked_s = seen_s if tracking.tracked_s is None else max(seen_s, tracking.tracked_s)
                situation.ledger(module.name).pass_until(seen_s)
        if not module.states:
            continue
        if tracking.estimate is None:
            tracking.found_s = situation.now_s
        found = module.states[0]
        tracking.estimate = OrbitEstimate.model_construct(
            state=found.position_m + found.velocity_mps,
            covariance=found.covariance,
            drift_sigma_m=module.drift_sigma_m or 0.0,
        )


def _take_doubts(situation: Situation, reply: EstimateReply) -> None:
    """A module that may have burnt unannounced is watched closely, and only a danger gets it a plan meanwhile."""
    state = situation.state
    for module in reply.modules:
        if module.in_doubt and not situation.mission.on_ground:  # or the wait would be a whole cycle
            tracking = state.modules[module.name].tracking
            tracking.doubt_s = max(tracking.doubt_s, situation.now_s + _DOUBT_S)
    for upset in reply.upsets:
        tracking, time_s = state.modules[upset.module].tracking, upset.time_s + situation.shift_s
        # Its engine need not rest: bad measurements are as likely a cause, and a wait could cost it a scatter.
        tracking.found_s, tracking.doubt_s = time_s, time_s + _ALERT_S
        backoff.start_afresh(state, upset.module)
        if situation.mission.on_ground and upset.offset_m < _NOTABLE_UPSET_M:
            continue
        when = f" at {situation.epoch_at(round(time_s))}" if situation.mission.on_ground else ""
        text = f"navigation found it {upset.offset_m:.0f} m off its predicted path{when}"
        situation.note("warning", text, [upset.module])
    state.alert_until_s = max(state.alert_until_s, *(record.tracking.doubt_s for record in state.modules.values()))


def _report_estimates(situation: Situation, centre_sigmas_m: dict[str, list[float] | None]) -> None:
    for name in situation.known():
        estimate = situation.estimate(name)
        variances = covariance_in_rtn(np.array(estimate.state), np.array(estimate.covariance)).diagonal()
        situation.reply.estimates.append(
            Estimate(
                name=name,
                sigma_rtn_m=np.sqrt(variances[:3].clip(0)).tolist(),
                centre_sigma_rtn_m=centre_sigmas_m.get(name),
                **state_fields(estimate.state),
            )
        )
    situation.navigated = bool(situation.reply.estimates)


def _drop_passing_warnings(situation: Situation, reply: EstimateReply) -> None:
    """How an orbit stood part-way through a cycle's data is no news. The last part says how it stands."""
    stage = situation.request.stage
    if stage is not None and stage.predict_until_s is None:
        passing = {text for module in reply.modules for text in module.warnings()}
        situation.reply.service_warnings = [text for text in situation.reply.service_warnings if text not in passing]


def _update(situation: Situation) -> None:
    state = situation.state
    calibration.measure_burns(situation)
    reply = situation.call("navigation.estimate", lambda: _request(situation), EstimateReply)
    if reply is None or reply.filter is None or not reply.times_s:
        refused = reply is None and not situation.reply.unanswered  # and would be again
        state.waiting = Measurements() if refused else measurements.newest(state.waiting)
        situation.failures.setdefault("navigation", "orbit determination did not finish")
        return
    latest_s = measurements.latest_times_s(state.waiting)
    calibration.learn_drag(situation, reply, latest_s.keys())
    _take_estimates(situation, reply, latest_s)
    _take_doubts(situation, reply)
    _drop_passing_warnings(situation, reply)
    state.filter, state.waiting, state.navigated_s = reply.filter, Measurements(), situation.now_s
    if reply.filtered_until_s is not None:
        state.filtered_s = reply.filtered_until_s + situation.shift_s
    situation.calibrate()
    _report_estimates(situation, {module.name: module.centre_sigma_rtn_m for module in reply.modules})


def navigate(situation: Situation) -> None:
    state, stage = situation.state, situation.request.stage
    if stage is not None and stage.rewind is not None:
        checkpoint = validate(checkpoints.Checkpoint, stage.rewind.checkpoint or {})
        checkpoints.rewind(state, stage.rewind.time_s + situation.shift_s, checkpoint)
        calibration.learn_scales(situation)
    state.waiting = measurements.joined(state.waiting, situation.request.measurements, situation.shift_s)
    _watch_large_burns(situation)
    if not situation.has_stage("navigation") and state.navigated_s == situation.now_s:
        _report_estimates(situation, {})
    elif situation.now_s >= due_s(situation):
        _update(situation)
