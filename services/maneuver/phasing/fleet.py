"""A phasing request in numbers: who must be where, and what each can do about it."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from astro.arrays import Floats
from astro.propagation.propagator import Propagator, fastest_rate
from astro.propagation.spacecraft import DV, FRAME, RTN, START, Spacecraft, burn_ends, burn_sizes, no_spans
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import rtn_axes
from bus.budget import Budget
from messages.drag_control import DragControl
from messages.maneuver.phasing import Phasing
from messages.maneuver.plan import PlanModule, PlanRequest
from messages.maneuver.tuning import ManeuverTuning
from messages.propulsion import Propulsion
from messages.to_astro.drag_rules import joined
from messages.to_astro.engine_rules import span_rows
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver
from services.maneuver.phasing.spans import openings
from services.maneuver.problem.distance_rules import DistanceRules, Rule, make_rules
from services.maneuver.verification.actuator_checks import without

_SUNLIT_SHARE = 0.6  # of a low orbit, at worst
_STRONGEST_MPS2 = 10.0  # stands for an engine with no limit
_CLEARANCE_S = 1e-3  # from a forbidden span


@dataclass(frozen=True, eq=False)
class Member:
    """A satellite that has a place in a pattern. With no control and no engine, the pattern must come to it."""

    index: int
    craft: Spacecraft
    control: DragControl | None
    no_burn: Floats
    openings: Floats  # when it may be in high drag
    thrust_mps2: float  # the mean that its engine can keep up, or 0
    thrust_spans: Floats
    fuel_mps: float
    kicks: Floats  # rows of the time and along-track Δv of its committed burns

    @property
    def by_drag_alone(self) -> bool:
        return self.control is not None and not self.thrust_mps2


@dataclass(frozen=True, eq=False)
class Fleet:
    """Its satellites are the request's modules and then the reference. `ring`, `held` and `anchor` index `members`."""

    request: PlanRequest
    propagator: Propagator
    initial: Floats
    crafts: list[Spacecraft]
    members: list[Member]
    ring: list[int]  # those to phase
    held: list[int]  # those that hold relative elements by drag, about the anchor
    anchor: int | None
    period_s: float
    sample_step_s: float
    last_s: float  # the end of the schedule
    horizon_s: float
    rules: DistanceRules  # for the pairs that the ordinary search does not answer for
    warnings: list[str]

    @property
    def end_s(self) -> float:
        return self.request.window.end_s

    @cached_property
    def phasing(self) -> Phasing:
        return self.request.phasing or Phasing()

    @cached_property
    def names(self) -> list[str]:
        return [*(module.name for module in self.request.modules), "the reference"]

    @cached_property
    def indices(self) -> list[int]:
        return [member.index for member in self.members]

    @cached_property
    def by_drag(self) -> bool:
        """Whether any member has only drag to steer by."""
        return any(member.by_drag_alone for member in self.members)

    def orbit_at(self, time_s: float, state: Floats) -> ReferenceOrbit:
        return ReferenceOrbit(state, self.propagator.epoch + time_s, self.propagator.forces)


def burns_planned(module: PlanModule) -> bool:
    return module.maneuver is not None and module.propulsion.fitted


def _mean_thrust_mps2(engine: Propulsion, mass_kg: float) -> float:
    most = min((engine.thrust_n or math.inf) / mass_kg, _STRONGEST_MPS2)
    burn_s = min(
        (engine.max_duration_s or math.inf) if engine.thrust_n else math.inf, (engine.max_burn_mps or math.inf) / most
    )
    working = (_SUNLIT_SHARE if engine.sunlit_only else 1.0) / (1 + engine.burn_wait_s / burn_s)
    return most * min(working, engine.duty if engine.thrust_n else 1.0)


def _kicks(propagator: Propagator, state: Floats, craft: Spacecraft, end_s: float) -> Floats:
    burns = craft.burns[(craft.burns[:, START] >= 0) & (burn_ends(craft.burns) <= end_s)]
    if not len(burns):
        return np.empty((0, 2))
    middles_s = (burns[:, START] + burn_ends(burns)) / 2
    ahead = rtn_axes(propagator.fly(state[None], [craft], 0.0, middles_s[-1] + 1).of(0, middles_s))[:, 1]
    along_mps = np.where(burns[:, FRAME] == RTN, burns[:, DV][:, 1], (ahead * burns[:, DV]).sum(axis=1))
    return np.column_stack([middles_s, along_mps])


def _anchor(request: PlanRequest, held: list[int]) -> int:
    """The satellite that held elements are counted from. Modules that steer by drag take their reference with them."""
    modules = request.modules
    for index, module in enumerate(modules):
        if module.name == request.reference.module:
            return index if module.maneuver and not module.propulsion.fitted else len(modules)
    alone = len(held) > 1 and not any(map(burns_planned, modules))
    return held[0] if alone else len(modules)


def _members(
    request: PlanRequest, propagator: Propagator, states: Floats, crafts: list[Spacecraft], indices: list[int]
) -> list[Member]:
    @cache  # a fleet's modules are mostly alike
    def open_spans(control: DragControl, free: bytes, committed: bytes) -> Floats:
        return openings(control, *(np.frombuffer(own).reshape(-1, 2) for own in (free, committed)))

    members = []
    for index in indices:
        craft, kicks = crafts[index], _kicks(propagator, states[index], crafts[index], request.window.end_s)
        if index == len(request.modules):
            members.append(Member(index, craft, None, no_spans(), no_spans(), 0.0, no_spans(), 0.0, kicks))
            continue
        module = request.modules[index]
        window, no_burn = module.window or request.window, span_rows([*request.no_burn, *module.no_burn])
        forbidden = joined(no_burn + np.array([-_CLEARANCE_S, _CLEARANCE_S]))
        free = without(np.array([[window.start_s, window.end_s]]), forbidden)
        control = module.drag_control if propagator.forces.atmosphere is not None else None
        member = Member(
            index=index,
            craft=craft,
            control=control,
            no_burn=no_burn,
            openings=open_spans(control, free.tobytes(), craft.high_drag.tobytes()) if control else no_spans(),
            thrust_mps2=_mean_thrust_mps2(module.propulsion, craft.mass_kg) * module.propulsion.fitted,
            thrust_spans=free,
            fuel_mps=(module.dv_limit_mps or math.inf) - burn_sizes(craft.burns[burn_ends(craft.burns) >= 0]).sum(),
            kicks=kicks,
        )
        members.append(member)
    return members


def _rules(
    request: PlanRequest, propagator: Propagator, states: Floats, crafts: list[Spacecraft], period_s: float
) -> DistanceRules:
    opens_s = max((module.window or request.window).start_s for module in request.modules)
    times_s = np.linspace(0.0, opens_s, min(math.ceil(48 * opens_s / period_s), 2000) + 1)
    coast = propagator.fly(states[:-1], crafts[:-1], 0.0, opens_s).sample(times_s)
    engines = np.array([burns_planned(module) for module in request.modules])
    rules = make_rules(request, coast, times_s, period_s)

    def without_engines(rule: Rule) -> Rule:
        return replace(rule, from_s=np.where(engines[:, None] | engines, math.inf, rule.from_s))

    return DistanceRules(without_engines(rules.min_distance), without_engines(rules.max_distance))


def make_fleet(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> Fleet:
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    propagator, modules, start = (
        resolver.propagator,
        request.modules,
        resolver.cluster(request.modules, request.reference),
    )
    assert start.reference is not None
    states, crafts = np.vstack([start.states, start.reference[0]]), [*start.fleet, start.reference[1]]
    period_s = ReferenceOrbit(states[-1], propagator.epoch, propagator.forces).period_s
    after_s = period_s if request.constraints.after_s is None else request.constraints.after_s
    last_s, horizon_s = request.window.end_s, max((own.window or request.window).end_s for own in modules) + after_s
    ahead_s = request.phasing.ahead_s if request.phasing else None
    if ahead_s is not None and ahead_s < last_s and not any(map(burns_planned, modules)):
        last_s = horizon_s = ahead_s
    resolver.note_span(0.0, horizon_s)

    ring = [index for index, module in enumerate(modules) if module.maneuver == "phase"]
    held = [index for index, module in enumerate(modules) if module.holds_by_drag]
    anchor = _anchor(request, held) if held else None
    indices = sorted({*ring, *held, *([] if anchor is None else [anchor])})
    return Fleet(
        request=request,
        propagator=propagator,
        initial=states,
        crafts=crafts,
        members=_members(request, propagator, states, crafts, indices),
        ring=[indices.index(index) for index in ring],
        held=[indices.index(index) for index in held if index != anchor],
        anchor=None if anchor is None else indices.index(anchor),
        period_s=period_s,
        sample_step_s=math.tau / max(tuning.checks_per_orbit // 2, 32) / max(map(fastest_rate, states)),
        last_s=last_s,
        horizon_s=horizon_s,
        rules=_rules(request, propagator, states, crafts, period_s),
        warnings=list(dict.fromkeys(resolver.warnings)),
    )
