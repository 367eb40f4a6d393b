"""What the orbits say of each burn, of each engine's scale, and of each module's drag."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.orbits.elements import mean_motion
from bus.client import NoAnswer
from ground.hosting.crew import Crew
from ground.operating.records import Ledger, ModuleLedger
from messages.base import given_fields
from messages.codec import Body
from messages.errors import validate
from messages.executive.mission import Member, Mission
from messages.executive.step import BurnCommand
from messages.limits import MAX_ESTIMATED_STATES
from messages.maneuver.tuning import PropagatorTuning
from messages.navigation.estimate import EstimateReply, EstimateRequest, Filter
from messages.navigation.measurements import Batch
from messages.orbits import TrackedModule
from messages.propulsion import Execution
from messages.to_astro.models import committed, make_propagator, make_spacecraft, rows_of

MISSED_SHARE = 0.3
_OPEN_MIND = Execution(magnitude_share=0.5, pointing_deg=3.0)
_LEAST_TELLING_MPS = 2e-3
_SEEN_SIGMA_MPS, _REPEATABILITY = 1e-3, 0.03
_PRIOR_WEIGHT, _MOST_WEIGHT = 0.1**-2, 0.005**-2  # the second lets it follow an engine that ages
_ODD_SHARE = 0.35  # a burn that is so far from the scale is a fault, and teaches nothing
_SCALES, _DRAG_RATIOS = (0.3, 2.0), (0.3, 3.0)
_DRAG_LEARNING_S = 2 * DAY
_EDGE_S = 1e-3


class NoOrbits(NoAnswer):
    """Without them nothing can be forecast or screened, so a cycle could say nothing about safety."""

    def __init__(self) -> None:
        super().__init__("orbit determination did not finish in time, so no cycle was written; raise --time-limit")


def scaled(burn: BurnCommand, share: float) -> BurnCommand:
    vectors = {
        name: (share * np.array(own)).tolist() for name in ("dv_mps", "dv_rtn_mps") if (own := getattr(burn, name))
    }
    return burn.model_copy(update=vectors)


def tracked(member: Member, burns: Sequence[BurnCommand], **changes: Any) -> TrackedModule:
    changes["burns"] = [committed(own) for own in burns]
    return TrackedModule(**given_fields(member, TrackedModule) | changes)


def estimate(crew: Crew, ledger: Ledger, mission: Mission, **fields: Any) -> EstimateReply:
    """On from the executive's own filter, which stays as it is."""
    state = (ledger.executive or {}).get("filter")
    given: Body = {"epoch": ledger.epoch, "dynamics": mission.dynamics, "relative": False, "late_s": 0.0}
    given |= {"filter": state and validate(Filter, state), "time_limit_s": crew.call_limit_s}
    body = EstimateRequest(**given | fields).model_dump(exclude_unset=True)
    reply = validate(EstimateReply, crew.ask("navigation.estimate", body))
    if reply.stop_reason not in ("converged", "effort"):
        raise NoOrbits
    return reply


def _share(
    mission: Mission, ledger: Ledger, member: Member, burn: BurnCommand, states: Floats, scale: float | None
) -> float:
    """How much of its commanded Δv best explains the smoothed states on either side of it."""
    dynamics = mission.dynamics if scale is None else mission.dynamics.with_drag_scale(scale)
    propagator, craft = (
        make_propagator(ledger.epoch, dynamics, PropagatorTuning()),
        make_spacecraft(member, member.name),
    )
    first_s, last_s = burn.start_s - _EDGE_S, burn.end_s + _EDGE_S
    flown = propagator.fly(states[[0, 0]], [craft, craft.with_burns(rows_of([burn]))], first_s, last_s)
    coasted, burnt = flown.sample(np.array([last_s]))[:, 0]
    weights = np.repeat([mean_motion(float(np.linalg.norm(coasted[:3]))), 1.0], 3)
    wanted, seen = weights * (burnt - coasted), weights * (states[1] - coasted)
    return float(wanted @ seen / (wanted @ wanted))


def _learn_scale(own: ModuleLedger, burn: BurnCommand, share: float) -> None:
    if abs(share - own.scale) < _ODD_SHARE:
        weight = 1 / (_REPEATABILITY**2 + (_SEEN_SIGMA_MPS / math.hypot(*burn.held_mps)) ** 2)
        own.scale += (share - own.scale) * weight / (_PRIOR_WEIGHT + own.scale_weight + weight)
        own.scale, own.scale_weight = float(np.clip(own.scale, *_SCALES)), min(own.scale_weight + weight, _MOST_WEIGHT)


def _learn_drag(ledger: Ledger, reply: EstimateReply, span_s: float) -> None:
    """The air is the same for all, so what sets a module apart is its own area."""
    factors = {own.name: max(own.drag_factor, 0.05) for own in reply.modules if own.drag_factor is not None}
    middle, gain = np.exp(np.log(list(factors.values())).mean()), -math.expm1(-span_s / _DRAG_LEARNING_S)
    for name, factor in factors.items():
        own = ledger.modules[name]
        own.drag_ratio = float(np.clip(own.drag_ratio * (factor / middle) ** gain, *_DRAG_RATIOS))


def calibrate(crew: Crew, ledger: Ledger, mission: Mission, measurements: list[Batch]) -> Mapping[int, float]:
    """Smooth the new measurements with an open mind about the burns. Returns the share delivered of each, by its id."""
    since_s, ends_s = ledger.filtered_until_s, dict[str, float]()
    for batch in measurements:
        ends_s[batch.module] = max([*batch.times_s, ends_s.get(batch.module, -math.inf)])
    if since_s is None or not ends_s:
        return {}
    judged = [
        (member, burn)
        for member in mission.modules
        for burn in ledger.modules[member.name].burns
        if since_s < burn.start_s - _EDGE_S and burn.end_s + _EDGE_S < ends_s.get(member.name, -math.inf)
        if math.hypot(*burn.held_mps) >= _LEAST_TELLING_MPS
    ][: MAX_ESTIMATED_STATES // (2 * len(mission.modules)) - 1]
    learns_drag = mission.dynamics.drag is not None and len(mission.modules) > 1
    if not judged and not learns_drag:
        return {}
    modules = [
        tracked(member, [scaled(burn, own.scale) for burn in own.burns], execution=_OPEN_MIND, state=None)
        for member in mission.modules
        for own in [ledger.modules[member.name]]
    ]
    times_s = [edge_s for _, burn in judged for edge_s in (burn.start_s - _EDGE_S, burn.end_s + _EDGE_S)]
    fields = {"modules": modules, "measurements": measurements, "times_s": [*times_s, max(ends_s.values())]}
    reply = estimate(crew, ledger, mission, smooth=bool(judged), **fields)
    found, shares = {own.name: own.states for own in reply.modules}, {}
    for index, (member, burn) in enumerate(judged):
        if pair := found[member.name][2 * index : 2 * index + 2]:
            states = np.array([own.position_m + own.velocity_mps for own in pair])
            shares[burn.id] = _share(mission, ledger, member, burn, states, reply.drag_scale)
            _learn_scale(ledger.modules[member.name], burn, shares[burn.id])
    if learns_drag and any(found.values()):
        _learn_drag(ledger, reply, max(ends_s.values()) - since_s)
    return shares
