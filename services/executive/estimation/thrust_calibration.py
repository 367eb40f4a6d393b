"""Measures the share of its commanded Δv that each burn delivered, and from those each engine's scale factor."""

import math
from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.orbits.elements import mean_motion
from messages.navigation.estimate import EstimatedState, EstimateReply, EstimateRequest
from messages.navigation.measurements import Batch
from messages.orbits import State, TrackedModule, cartesian_of
from messages.propulsion import Execution
from services.executive.context import BURN_OBSERVATION_ORBITS, StepContext
from services.executive.estimation import measurements
from services.executive.state.burn_ledger import scaled
from services.executive.state.records import BurnArc, LedgerEntry, Measurements, OrbitEstimate, ThrustSample

# Measuring one burn.
_A_PRIORI_EXECUTION = Execution(magnitude_share=0.5, pointing_deg=3.0)  # loose, so that the data decide
_MIN_MEASURABLE_MPS = 2e-3
_MAX_SHARE_SIGMA = 0.2  # a less accurate share is discarded, unless it is far from the expected one
_MIN_EPOCHS_AFTER_BURN = 3  # of measurements
_DATA_SPAN_ORBITS = 1.5  # measurements that are farther from a burn add nothing about it
_LONGEST_ARC_S = 3 * DAY
# A factor on the covariance of the smoothed state that starts the next arc, since that arc's data are used twice.
_PRIOR_INFLATION = 4.0
_EDGE_S = 1e-3  # the states before and after a burn are taken this far outside it

# Estimating an engine's scale.
_MAX_SAMPLES = 20
_MAX_SAMPLES_PER_DAY = 6  # on board
_MIN_REPEATABILITY = 0.01  # one sigma of the share, from burn to burn
_OUTLIER_SIGMAS = 3.0
_SIGNIFICANT_SIGMAS = 3.0  # the test is made again after each burn, so at two sigma noise alone would often pass it
_SCALE_BOUNDS = (0.3, 2.0)


def scale_of(samples: Sequence[ThrustSample]) -> tuple[float, float]:
    """Estimate an engine's scale factor and its sigma: the weighted mean of the shares that agree with their median.

    Returns (1, 0) unless the difference from 1 is significant.
    """
    if not samples:
        return 1.0, 0.0
    shares, sigmas = np.array([(sample.share, sample.sigma) for sample in samples]).T
    median = np.quantile(shares, 0.5, weights=sigmas**-2, method="inverted_cdf")
    inliers = np.abs(shares - median) < _OUTLIER_SIGMAS * np.hypot(sigmas, sigmas.min())
    weights = sigmas[inliers] ** -2
    scale = float(np.average(shares[inliers], weights=weights))
    sigma = 1 / math.sqrt(weights.sum())
    # One burn alone may have been a fault.
    significant = len(weights) > 1 and abs(scale - 1) > _SIGNIFICANT_SIGMAS * sigma
    if not significant:
        return 1.0, 0.0
    return float(np.clip(scale, *_SCALE_BOUNDS)), sigma


def update_scales(context: StepContext) -> None:
    for record in context.state.modules.values():
        record.engine.scale, record.engine.scale_sigma = scale_of(record.engine.samples)
    context.apply_calibration()


def _unmeasured_burns(context: StepContext, name: str, since_s: float) -> list[LedgerEntry]:
    """The unmeasured burns that have begun since `since_s`, and are large enough to measure."""
    return [
        entry
        for entry in context.ledger(name).active(proposed=False)
        if not entry.measured and since_s <= entry.start_s < context.now_s
        if math.hypot(*entry.held_mps) >= _MIN_MEASURABLE_MPS
    ]


def _has_enough_samples(context: StepContext, name: str) -> bool:
    """Whether today's burns need no more measuring.

    On board a module reports its burns, so they are measured only as often as calibration needs.
    """
    samples = context.state.modules[name].engine.samples
    recent = sum(sample.time_s > context.now_s - DAY for sample in samples)
    return recent >= _MAX_SAMPLES_PER_DAY and not context.mission.on_ground


def _extended_arc(context: StepContext, name: str) -> BurnArc | None:
    """The module's arc with the waiting measurements added, or None if it has no burn to measure."""
    state = context.state
    tracking = state.modules[name].tracking
    start_s = state.navigated_s if tracking.arc is None else tracking.arc.start_s
    expired = state.navigated_s - start_s > _LONGEST_ARC_S
    if expired or not _unmeasured_burns(context, name, start_s) or _has_enough_samples(context, name):
        return None
    arc = tracking.arc or BurnArc(start_s=start_s, prior=tracking.estimate)
    absolute = [batch for batch in state.waiting.batches if batch.module == name and batch.other is None]
    extended = measurements.merged(arc.measurements, absolute, state.waiting.base_s)
    return arc.model_copy(update={"measurements": extended})


def _within(batches: Sequence[Batch], spans_s: Floats) -> list[Batch]:
    """The measurements that lie in any of these rows of start and end."""
    starts_s, ends_s = spans_s.T
    selected = []
    for batch in batches:
        times_s = np.array(batch.times_s)[:, None]
        rows = np.flatnonzero(((times_s > starts_s) & (times_s <= ends_s)).any(axis=1))
        if len(rows):
            selected.append(batch.with_rows(rows.tolist()))
    return selected


def _smoother_request(context: StepContext, name: str, arc: BurnArc, burns: Sequence[LedgerEntry]) -> EstimateRequest:
    """Build the request for the smoothed states just before and after each burn."""
    record = context.state.modules[name]
    nominal = [
        scaled(entry, record.engine.scale if entry.share is None else entry.share)
        for entry in context.ledger(name).active(proposed=False)
        if entry.end_s >= arc.start_s
    ]
    fields = context.craft_fields(name, arc.start_s, context.now_s, nominal)
    fields |= {"execution": _A_PRIORI_EXECUTION, "cd": context.members[name].cd * record.tracking.drag_ratio}
    if arc.prior is not None:
        fields["state"] = State(cartesian=cartesian_of(arc.prior.state, arc.prior.covariance))
    edges_s = np.array([(burn.start_s - _EDGE_S, burn.end_s + _EDGE_S) for burn in burns]) - arc.start_s
    reach_s = _DATA_SPAN_ORBITS * context.orbit.period_s
    batches = _within(measurements.rebased(arc.measurements, arc.start_s), edges_s + np.array([-reach_s, reach_s]))
    return EstimateRequest(
        epoch=context.epoch_at(arc.start_s),
        dynamics=context.dynamics,
        modules=[TrackedModule(**fields)],
        measurements=batches,
        times_s=edges_s.ravel().tolist(),
        smooth=True,
        relative=False,
    )


def _fit_share(
    context: StepContext, name: str, burn: LedgerEntry, before: EstimatedState, after: EstimatedState
) -> tuple[float, float]:
    """The share of a burn's commanded Δv that best explains the states before and after it, and its sigma."""
    state_before = np.array(before.position_m + before.velocity_mps)
    state_after = np.array(after.position_m + after.velocity_mps)
    fleet = [context.spacecraft(name, []), context.spacecraft(name, [burn])]
    starts = np.array([state_before, state_before])
    coasted, burnt = context.states_at(burn.end_s + _EDGE_S, starts, fleet, burn.start_s - _EDGE_S)
    # Least squares, with the mean motion turning positions into velocities.
    weights = np.repeat([mean_motion(math.hypot(*coasted[:3])) ** 2, 1.0], 3)
    effect = burnt - coasted
    gain = weights * effect / (weights * effect @ effect)
    share = float(gain @ (state_after - coasted))
    # The full covariance is used since an orbit's energy, which shows an along-track burn, is known far better than
    # its velocity.
    covariance = np.add(before.covariance, after.covariance)
    information = float(effect @ np.linalg.lstsq(covariance, effect, rcond=1e-14)[0])
    return share, 1 / math.sqrt(max(information, 1e-12))


def _record_share(context: StepContext, name: str, burn: LedgerEntry, share: float, sigma: float) -> None:
    engine = context.state.modules[name].engine
    informative = sigma < _MAX_SHARE_SIGMA or abs(share - engine.scale) > _OUTLIER_SIGMAS * sigma
    context.ledger(name).record_share(burn, share if informative else None)
    if informative and not burn.missed:
        execution = context.members[name].execution or Execution()
        repeatability = max(execution.magnitude_share, _MIN_REPEATABILITY)
        sample = ThrustSample(time_s=burn.end_s, share=share, sigma=math.hypot(sigma, repeatability))
        engine.samples = [*engine.samples, sample][-_MAX_SAMPLES:]


def _count_observed(context: StepContext, arc: BurnArc, burns: Sequence[LedgerEntry]) -> int:
    """Count the burns that are followed by enough measurements to be measured."""
    times_s = np.unique([time_s for batch in arc.measurements.batches for time_s in batch.times_s])
    if len(times_s) < _MIN_EPOCHS_AFTER_BURN:
        return 0
    times_s += arc.measurements.base_s
    observation_s = BURN_OBSERVATION_ORBITS * context.orbit.period_s
    observed_until_s = min(times_s[-1] - observation_s, times_s[-_MIN_EPOCHS_AFTER_BURN])
    return sum(burn.end_s < observed_until_s for burn in burns)


def _remaining_arc(arc: BurnArc, next_burn: LedgerEntry, before: EstimatedState) -> BurnArc:
    """Cut the arc so that it starts just before its first unmeasured burn."""
    start_s = next_burn.start_s - _EDGE_S
    base_s = arc.measurements.base_s
    covariance = (_PRIOR_INFLATION * np.array(before.covariance)).tolist()
    later = _within(arc.measurements.batches, np.array([[start_s - base_s, math.inf]]))
    return BurnArc(
        start_s=start_s,
        prior=OrbitEstimate(state=before.position_m + before.velocity_mps, covariance=covariance),
        measurements=Measurements(base_s=base_s, batches=later),
    )


def _measure_arc(context: StepContext, name: str, arc: BurnArc) -> BurnArc | None:
    """Measure the burns that enough data have followed. Returns what is left of the arc."""
    burns = _unmeasured_burns(context, name, arc.start_s)
    count = _count_observed(context, arc, burns)
    # Waiting up to an orbit lets one run of the smoother measure several burns.
    can_wait = count < len(burns) and context.now_s - arc.start_s < context.orbit.period_s
    if not count or can_wait:
        return arc
    reply = context.call(
        "navigation.estimate", lambda: _smoother_request(context, name, arc, burns[: count + 1]), EstimateReply
    )
    if reply is None or not reply.modules[0].states:
        return None
    states_before = reply.modules[0].states[0::2]
    states_after = reply.modules[0].states[1::2]
    for index, burn in enumerate(burns[:count]):
        share, sigma = _fit_share(context, name, burn, states_before[index], states_after[index])
        _record_share(context, name, burn, share, sigma)
    if count == len(burns):
        return None
    return _remaining_arc(arc, burns[count], states_before[count])


def measure_burns(context: StepContext) -> None:
    """Measure the delivered Δv of recent burns, and update the engines' scale factors.

    Call it before the filter takes the waiting measurements, so that the filter uses the burns as delivered.
    """
    has_new_samples = False
    for name, record in context.state.modules.items():
        old_samples = record.engine.samples
        arc = _extended_arc(context, name)
        record.tracking.arc = None if arc is None else _measure_arc(context, name, arc)
        has_new_samples |= record.engine.samples is not old_samples
    if has_new_samples:
        update_scales(context)
