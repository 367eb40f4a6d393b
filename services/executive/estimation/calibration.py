"""What the orbits say of each burn, of each engine's scale, and of each module's drag."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.orbits.elements import mean_motion
from messages.base import given_fields
from messages.dynamics import MAX_DRAG_SCALE
from messages.navigation.estimate import EstimatedState, EstimateReply, EstimateRequest
from messages.navigation.measurements import Batch
from messages.orbits import State, TrackedModule, cartesian_of
from messages.propulsion import Execution
from services.executive.estimation import measurements
from services.executive.situation import SHOWING_ORBITS, Situation
from services.executive.state.burn_ledger import scaled
from services.executive.state.records import BurnArc, Entry, Measurements, OrbitEstimate, ThrustSample

_UNKNOWN_EXECUTION = Execution(magnitude_share=0.5, pointing_deg=3.0)
_LEAST_TELLING_MPS = 2e-3
_TELLING_SIGMA = 0.2  # of a share
_FEWEST_INSTANTS = 3  # of measurements after a burn
_NEAR_ORBITS = 1.5  # farther from a burn, measurements say no more of it
_LONGEST_ARC_S = 3 * DAY
_REUSED_VARIANCE = 4.0  # on a smoothed state that starts the next arc, whose measurements it has seen
_EDGE_S = 1e-3

_MOST_SAMPLES, _ENOUGH_SAMPLES = 20, 6
_LEAST_REPEATABILITY = 0.01
_AGREEING_SIGMAS = 3.0
_SIGNIFICANT_SIGMAS = 3.0  # the test is made again after each burn, so at two sigma noise alone would often pass it
_SCALES = (0.3, 2.0)

_DRAG_RATIOS, _DRAG_FACTORS = (0.3, 3.0), (0.2, 5.0)
_DRAG_LEARNING_S = 2 * DAY
_AIR_MEMORY_S = 3 * DAY  # the filter follows each storm, and a plan of weeks wants the mean


def scale_of(samples: Sequence[ThrustSample]) -> tuple[float, float]:
    """The weighted mean of the shares that agree with their median, and its sigma; or 1, until burns show otherwise."""
    if not samples:
        return 1.0, 0.0
    shares, sigmas = np.array([(sample.share, sample.sigma) for sample in samples]).T
    median = np.quantile(shares, 0.5, weights=sigmas**-2, method="inverted_cdf")
    agreeing = np.abs(shares - median) < _AGREEING_SIGMAS * np.hypot(sigmas, sigmas.min())
    weights = sigmas[agreeing] ** -2
    scale = float(np.average(shares[agreeing], weights=weights))
    sigma = 1 / math.sqrt(weights.sum())
    # One burn alone may have been a fault.
    significant = len(weights) > 1 and abs(scale - 1) > _SIGNIFICANT_SIGMAS * sigma
    return (float(np.clip(scale, *_SCALES)), sigma) if significant else (1.0, 0.0)


def learn_scales(situation: Situation) -> None:
    for record in situation.state.modules.values():
        record.engine.scale, record.engine.scale_sigma = scale_of(record.engine.samples)
    situation.calibrate()


def _unmeasured(situation: Situation, name: str, since_s: float) -> list[Entry]:
    """The burns that have begun since then, and are large enough to tell."""
    return [
        entry
        for entry in situation.ledger(name).active(proposed=False)
        if not entry.measured and since_s <= entry.start_s < situation.now_s
        if math.hypot(*entry.held_mps) >= _LEAST_TELLING_MPS
    ]


def _is_well_known(situation: Situation, name: str) -> bool:
    """On board, a module reports its burns, so they are measured only for as long as that teaches something."""
    samples = situation.state.modules[name].engine.samples
    recent = sum(sample.time_s > situation.now_s - DAY for sample in samples)
    return recent >= _ENOUGH_SAMPLES and not situation.mission.on_ground


def _extended_arc(situation: Situation, name: str) -> BurnArc | None:
    """With the measurements that are waiting, if it has a burn to measure."""
    state, tracking = situation.state, situation.state.modules[name].tracking
    arc = tracking.arc or BurnArc(start_s=state.navigated_s, prior=tracking.estimate)
    expired = tracking.arc is not None and state.navigated_s - arc.start_s > _LONGEST_ARC_S
    if expired or _is_well_known(situation, name) or not _unmeasured(situation, name, arc.start_s):
        return None
    alone = [batch for batch in state.waiting.batches if batch.module == name and batch.other is None]
    return arc.model_copy(update={"measurements": measurements.joined(arc.measurements, alone, state.waiting.base_s)})


def _within(batches: Sequence[Batch], spans_s: Floats) -> list[Batch]:
    found = []
    for batch in batches:
        times_s = np.array(batch.times_s)[:, None]
        rows = np.flatnonzero(((times_s > spans_s[:, 0]) & (times_s <= spans_s[:, 1])).any(axis=1))
        found += [batch.with_rows(rows.tolist())] if len(rows) else []
    return found


def _smoothing(situation: Situation, name: str, arc: BurnArc, burns: Sequence[Entry]) -> EstimateRequest:
    """For the states on either side of each burn, with little faith in its size."""
    record, member, ledger = situation.state.modules[name], situation.members[name], situation.ledger(name)
    nominal = [
        scaled(entry, record.engine.scale if entry.share is None else entry.share)
        for entry in ledger.active(proposed=False)
        if entry.end_s >= arc.start_s
    ]
    fields = given_fields(situation.craft(name, arc.start_s, situation.now_s, nominal))
    fields |= {"execution": _UNKNOWN_EXECUTION, "cd": member.cd * record.tracking.drag_ratio}
    if arc.prior is not None:
        fields["state"] = State(cartesian=cartesian_of(arc.prior.state, arc.prior.covariance))
    edges_s = np.array([(burn.start_s - _EDGE_S, burn.end_s + _EDGE_S) for burn in burns]) - arc.start_s
    reach_s = _NEAR_ORBITS * situation.orbit.period_s
    return EstimateRequest(
        epoch=situation.epoch_at(arc.start_s),
        dynamics=situation.dynamics,
        modules=[TrackedModule(**fields)],
        measurements=_within(
            measurements.counted_from(arc.measurements, arc.start_s), edges_s + np.array([-reach_s, reach_s])
        ),
        times_s=edges_s.ravel().tolist(),
        smooth=True,
        relative=False,
    )


def _share(situation: Situation, name: str, burn: Entry, edges: Sequence[EstimatedState]) -> tuple[float, float]:
    """How much of its commanded Δv best explains the states on either side of it, and the sigma of that."""
    before, after = np.array([edge.position_m + edge.velocity_mps for edge in edges])
    first_s, last_s = burn.start_s - _EDGE_S, burn.end_s + _EDGE_S
    fleet = [situation.spacecraft(name, []), situation.spacecraft(name, [burn])]
    paths = situation.propagator.fly(np.array([before, before]), fleet, first_s, last_s)
    coasted, burnt = paths.sample(np.array([last_s]))[:, 0]
    weights = np.repeat([mean_motion(math.hypot(*coasted[:3])) ** 2, 1.0], 3)
    effect = burnt - coasted
    gain = weights * effect / (weights * effect @ effect)
    covariance = np.add(edges[0].covariance, edges[1].covariance)
    # An orbit's energy is known far better than its velocity, and tells of a burn along the track.
    information = float(effect @ np.linalg.lstsq(covariance, effect, rcond=1e-14)[0])
    return float(gain @ (after - coasted)), 1 / math.sqrt(max(information, 1e-12))


def _learn(situation: Situation, name: str, burn: Entry, share: float, sigma: float) -> None:
    engine = situation.state.modules[name].engine
    telling = sigma < _TELLING_SIGMA or abs(share - engine.scale) > _AGREEING_SIGMAS * sigma
    situation.ledger(name).take_share(burn, share if telling else None)
    if telling and not burn.missed:
        execution = situation.members[name].execution or Execution()
        sigma = math.hypot(sigma, max(execution.magnitude_share, _LEAST_REPEATABILITY))
        engine.samples = [*engine.samples, ThrustSample(time_s=burn.end_s, share=share, sigma=sigma)][-_MOST_SAMPLES:]


def _measured(situation: Situation, name: str, arc: BurnArc) -> BurnArc | None:
    """Measure the burns that enough data have followed. Returns what is left of the arc."""
    burns, period_s = _unmeasured(situation, name, arc.start_s), situation.orbit.period_s
    times_s = np.unique([time_s for batch in arc.measurements.batches for time_s in batch.times_s])
    times_s += arc.measurements.base_s
    if len(times_s) < _FEWEST_INSTANTS:
        return arc
    ripe_s = min(times_s[-1] - SHOWING_ORBITS * period_s, times_s[-_FEWEST_INSTANTS])
    count = sum(burn.end_s < ripe_s for burn in burns)
    can_wait = count < len(burns) and situation.now_s - arc.start_s < period_s  # so that one run measures several
    if not count or can_wait:
        return arc
    reply = situation.call(
        "navigation.estimate", lambda: _smoothing(situation, name, arc, burns[: count + 1]), EstimateReply
    )
    if reply is None or not reply.modules[0].states:
        return None
    states = reply.modules[0].states
    for index, burn in enumerate(burns[:count]):
        _learn(situation, name, burn, *_share(situation, name, burn, states[2 * index : 2 * index + 2]))
    if count == len(burns):
        return None
    start, start_s, held = states[2 * count], burns[count].start_s - _EDGE_S, arc.measurements
    covariance = (_REUSED_VARIANCE * np.array(start.covariance)).tolist()
    later = _within(held.batches, np.array([[start_s - held.base_s, math.inf]]))
    return BurnArc(
        start_s=start_s,
        prior=OrbitEstimate(state=start.position_m + start.velocity_mps, covariance=covariance),
        measurements=Measurements(base_s=held.base_s, batches=later),
    )


def measure_burns(situation: Situation) -> None:
    """Before the filter takes the waiting measurements, so that it flies the burns in them as they were delivered."""
    learnt = False
    for name, record in situation.state.modules.items():
        arc, samples = _extended_arc(situation, name), record.engine.samples
        record.tracking.arc = arc and _measured(situation, name, arc)
        learnt |= record.engine.samples is not samples
    if learnt:
        learn_scales(situation)


def learn_drag(situation: Situation, reply: EstimateReply, measured: Collection[str]) -> None:
    """The air is the same for all, so what sets a module apart is its own area."""
    state, drag = situation.state, situation.mission.dynamics.drag
    factors = {
        module.name: min(max(module.drag_factor, _DRAG_FACTORS[0]), _DRAG_FACTORS[1])
        for module in reply.modules
        if module.drag_factor is not None and module.name in measured
    }
    if drag is None or not factors:
        return
    span_s = max(situation.now_s - state.navigated_s, 0.0)
    common = math.exp(sum(map(math.log, factors.values())) / len(factors))
    gain = -math.expm1(-min(span_s, DAY) / _DRAG_LEARNING_S)
    for name, factor in factors.items():
        tracking = state.modules[name].tracking
        tracking.drag_ratio = min(
            max(tracking.drag_ratio * (factor / common) ** gain, _DRAG_RATIOS[0]), _DRAG_RATIOS[1]
        )
        tracking.drag_excess = (factor / common) ** (1 - gain)
    memory_s = max(min(situation.now_s - state.reference.started_s, _AIR_MEMORY_S), 1.0)
    state.air.mean_factor += min(span_s / memory_s, 1.0) * (common - state.air.mean_factor)
    state.air.scale = min(drag.scale * common, MAX_DRAG_SCALE) if reply.drag_scale is None else reply.drag_scale
