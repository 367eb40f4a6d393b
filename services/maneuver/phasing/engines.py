"""The hand-over to the ordinary search: modules with engines get relative elements, and high drag is committed."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget
from messages.base import Answer
from messages.maneuver.plan import PlanModule, PlanRequest, Target, TargetRoe
from messages.maneuver.plan_reply import PlanReply
from messages.propulsion import Tolerance
from messages.to_astro.drag_rules import committed_drag
from messages.to_astro.models import rows_of
from services.maneuver.phasing.fleet import Fleet, burns_planned
from services.maneuver.phasing.journey import Journey
from services.maneuver.phasing.leg import Leg
from services.maneuver.phasing.patterns import XD, YD, ring_bands

Search = Callable[[PlanRequest, Budget], PlanReply]

_SHARE = 0.2  # of its bands, that the search may miss a module's target by
_ACCEPTED, _MOST_SEARCHES = 0.9, 3


class _Aside(Budget):
    """The same time limit. Its offers are kept apart, since no pattern has been verified in them."""

    def __init__(self, budget: Budget) -> None:
        super().__init__(math.inf)
        self._budget = budget

    def check(self, stage: str | None = None) -> None:
        self._budget.check(stage)

    def should_stop(self) -> bool:
        return self._budget.should_stop()

    def offer(self, answer: Answer) -> None:
        self.best = answer if self.best is None or answer.rank() <= self.best.rank() else self.best


def needs_search(fleet: Fleet) -> bool:
    """Committed burns are its business too, since it verifies what happens if one is missed."""
    return any(burns_planned(module) or module.burns for module in fleet.request.modules)


def _arrival(fleet: Fleet, legs: list[Leg]) -> Leg:
    return next((leg for leg in legs if leg.end_s >= fleet.last_s), legs[-1])


def _mended(journey: Journey, targets_m: dict[int, Floats], leg: Leg) -> dict[int, Floats]:
    """Each engine's yd and xd, less what a leg ended off the pattern by. Modules with no engine say where that lies."""
    fleet, ring = journey.fleet, journey.ring
    if ring is None or journey.aim.late:
        return targets_m
    errors = ring.errors(leg.phases)
    settled = [not fleet.members[k].thrust_mps2 for k in ring.members]
    errors -= errors[settled].mean(axis=0) if any(settled) else errors.mean(axis=0)
    radii_m, rates = leg.phases.radii_m[ring.members], leg.phases.rates_radps[ring.members]
    errors_m = dict(zip(ring.members.tolist(), errors * np.c_[radii_m, -radii_m / (1.5 * rates)], strict=True))
    return {k: own - errors_m[k] for k, own in targets_m.items()}


def _handed_over(journey: Journey, targets_m: dict[int, Floats]) -> PlanRequest:
    fleet, request = journey.fleet, journey.fleet.request
    modules: list[PlanModule] = list(request.modules)
    phases, (angle, drift) = journey.legs[0].phases, _SHARE * ring_bands(fleet)
    for k, member in enumerate(fleet.members):
        if member.index == len(modules):
            continue
        changes: dict[str, object] = {"high_drag": committed_drag(journey.legs[-1].controls.spans[k])}
        if k in targets_m:
            rate, (yd_m, xd_m) = phases.rates_radps[k], targets_m[k].tolist()
            within_m = max(phases.radii_m[k] * min(angle, drift / (1.5 * rate)), 0.01)
            roe = TargetRoe(ae_m="free", xd_m=xd_m, yd_m=yd_m, zmax_m="free", beta_deg="free", gamma_deg="free")
            tolerance = Tolerance(position_m=min(within_m, 1e4), velocity_mps=min(max(within_m * rate, 1e-5), 10.0))
            changes |= {"maneuver": "reconfigure", "target": Target(roe=roe), "tolerance": tolerance}
        else:
            changes |= {"maneuver": None, "target": None, "window": None}
        modules[member.index] = modules[member.index].model_copy(update=changes)
    changes = {"modules": modules, "phasing": None}
    if fleet.last_s < fleet.end_s:
        changes["window"] = request.window.model_copy(update={"start_s": 0.0, "end_s": fleet.last_s})
        changes["constraints"] = request.constraints.model_copy(update={"after_s": 0.0})
    return request.model_copy(update=changes)


def with_burns(journey: Journey, search: Search, budget: Budget) -> tuple[PlanReply, list[Leg]]:
    """The ordinary search's reply, and the journey's legs with its burns."""
    fleet, ideal = journey.fleet, _arrival(journey.fleet, journey.legs)
    orbit = fleet.orbit_at(ideal.end_s, ideal.states[-1])
    powered = [k for k in fleet.ring if fleet.members[k].thrust_mps2]
    targets_m, legs = {k: orbit.roe_of(ideal.states[fleet.indices[k]])[[YD, XD]] for k in powered}, journey.legs
    for _ in range(_MOST_SEARCHES):
        targets_m = _mended(journey, targets_m, _arrival(fleet, legs))
        reply = search(_handed_over(journey, targets_m), _Aside(budget))
        budget.check("verifying the pattern")
        if not powered or journey.ring is None or reply.modules[0].initial is None:
            break
        plans = [reply.modules[index].burns if k in powered else [] for k, index in enumerate(fleet.indices)]
        legs = journey.reflown([rows_of(burn for burn in own if not burn.committed) for own in plans])
        if not reply.feasible or journey.aim.late or journey.ring.miss(_arrival(fleet, legs).phases) <= _ACCEPTED:
            break
    return reply, legs
