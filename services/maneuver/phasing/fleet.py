"""A phasing request in numbers: who must be where, and what each can do about it."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from astro.arrays import Floats
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import DV, FRAME, RTN, START, Spacecraft, burn_ends, burn_sizes, no_spans
from astro.propagation.stepping import fastest_rate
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
from services.maneuver.phasing.allowed_spans import allowed_spans
from services.maneuver.problem.distance_rules import DistanceRules, Rule, make_rules
from services.maneuver.verification.actuator_checks import without

_SUNLIT_SHARE = 0.6  # of a low orbit, at worst
_STRONGEST_MPS2 = 10.0  # stands for an engine with no limit
_CLEARANCE_S = 1e-3  # from a forbidden span, so that rounding cannot enter it
_FEWEST_CHECKS_PER_ORBIT = 32  # of distances; a flight of months takes half of the tuning's, to spare memory
# The coast before the windows open is sampled to find the pairs that start in violation.
_COAST_SAMPLES_PER_ORBIT = 48
_MOST_COAST_SAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Member:
    """A satellite that has a place in a pattern. With no control and no engine, the pattern must come to it."""

    index: int
    craft: Spacecraft
    control: DragControl | None
    no_burn: Floats
    allowed_spans: Floats  # when it may be in high drag
    thrust_mps2: float  # the mean that its engine can keep up, or 0
    thrust_spans: Floats  # when it may thrust
    fuel_mps: float
    committed_dv: Floats  # rows of the time and along-track Δv of its committed burns

    @property
    def by_drag_alone(self) -> bool:
        return self.control is not None and not self.thrust_mps2


@dataclass(frozen=True, eq=False)
class Fleet:
    """The request's satellites, which are its modules and then the reference, and the members among them.

    `ring`, `held` and `anchor` index `members`.
    """

    request: PlanRequest
    propagator: Propagator
    initial: Floats
    crafts: list[Spacecraft]
    members: list[Member]
    ring: list[int]  # the members to phase
    held: list[int]  # those that hold relative elements by drag, about the anchor
    anchor: int | None
    period_s: float
    after_s: float
    sample_step_s: float
    schedule_end_s: float
    horizon_s: float
    rules: DistanceRules  # for the pairs with no planned engine; the others are verified with the planned burns
    warnings: list[str]

    @property
    def end_s(self) -> float:
        return self.request.window.end_s

    @property
    def is_partial(self) -> bool:
        """Whether only the first part of the window is scheduled, because the plan will soon be made again."""
        return self.schedule_end_s < self.end_s

    @property
    def density_margin(self) -> float:
        """The error of the density, as a share, that the plan must allow for."""
        return self.request.density_error_share if self.is_partial else 0.0

    @cached_property
    def phasing(self) -> Phasing:
        return self.request.phasing or Phasing()

    @cached_property
    def names(self) -> list[str]:
        return [*(module.name for module in self.request.modules), "the reference"]

    @cached_property
    def indices(self) -> list[int]:
        """Each member's index among the satellites."""
        return [member.index for member in self.members]

    @cached_property
    def unpowered(self) -> list[int]:
        """The members with no engine."""
        return [k for k, member in enumerate(self.members) if not member.thrust_mps2]

    @cached_property
    def by_drag(self) -> bool:
        """Whether any member has only drag to steer by."""
        return any(member.by_drag_alone for member in self.members)

    def orbit_at(self, time_s: float, state: Floats) -> ReferenceOrbit:
        return ReferenceOrbit(state, self.propagator.epoch + time_s, self.propagator.forces)


def burns_planned(module: PlanModule) -> bool:
    return module.maneuver is not None and module.propulsion.fitted


def _mean_thrust_mps2(engine: Propulsion, mass_kg: float) -> float:
    if not engine.fitted:
        return 0.0
    acceleration_mps2 = min((engine.thrust_n or math.inf) / mass_kg, _STRONGEST_MPS2)
    burn_s = (engine.max_burn_mps or math.inf) / acceleration_mps2
    duty = 1.0
    if engine.thrust_n:
        burn_s = min(burn_s, engine.max_duration_s or math.inf)
        duty = engine.duty
    lit_share = _SUNLIT_SHARE if engine.sunlit_only else 1.0
    return acceleration_mps2 * min(lit_share / (1 + engine.burn_wait_s / burn_s), duty)


def _committed_dv(propagator: Propagator, state: Floats, craft: Spacecraft, end_s: float) -> Floats:
    burns = craft.burns[(craft.burns[:, START] >= 0) & (burn_ends(craft.burns) <= end_s)]
    if not len(burns):
        return np.empty((0, 2))
    middles_s = (burns[:, START] + burn_ends(burns)) / 2
    states = propagator.fly(state[None], [craft], 0.0, middles_s[-1] + 1).of(0, middles_s)
    along_axes = rtn_axes(states)[:, 1]
    along_mps = np.where(burns[:, FRAME] == RTN, burns[:, DV][:, 1], (along_axes * burns[:, DV]).sum(axis=1))
    return np.column_stack([middles_s, along_mps])


def _anchor(request: PlanRequest, held: list[int]) -> int:
    """The index of the satellite that held elements are measured from.

    Where the request allows, it is a module that steers by drag, so that the origin decays with the others.
    """
    modules = request.modules
    reference = len(modules)
    for index, module in enumerate(modules):
        if module.name == request.reference.module:
            return index if module.maneuver and not module.propulsion.fitted else reference
    by_drag_alone = len(held) > 1 and not any(map(burns_planned, modules))
    return held[0] if by_drag_alone else reference


def _members(
    request: PlanRequest, propagator: Propagator, states: Floats, crafts: list[Spacecraft], indices: list[int]
) -> list[Member]:
    @cache  # a fleet's modules are mostly alike
    def cached_allowed_spans(control: DragControl, free: bytes, committed: bytes) -> Floats:
        return allowed_spans(control, np.frombuffer(free).reshape(-1, 2), np.frombuffer(committed).reshape(-1, 2))

    members = []
    for index in indices:
        craft = crafts[index]
        committed_dv = _committed_dv(propagator, states[index], craft, request.window.end_s)
        if index == len(request.modules):  # the reference
            members.append(Member(index, craft, None, no_spans(), no_spans(), 0.0, no_spans(), 0.0, committed_dv))
            continue
        module = request.modules[index]
        window = module.window or request.window
        no_burn = span_rows([*request.no_burn, *module.no_burn])
        forbidden = joined(no_burn + np.array([-_CLEARANCE_S, _CLEARANCE_S]))
        free = without(np.array([[window.start_s, window.end_s]]), forbidden)
        control = module.drag_control if propagator.forces.atmosphere is not None else None
        allowed = cached_allowed_spans(control, free.tobytes(), craft.high_drag.tobytes()) if control else no_spans()
        committed_mps = burn_sizes(craft.burns[burn_ends(craft.burns) >= 0]).sum()
        member = Member(
            index=index,
            craft=craft,
            control=control,
            no_burn=no_burn,
            allowed_spans=allowed,
            thrust_mps2=_mean_thrust_mps2(module.propulsion, craft.mass_kg),
            thrust_spans=free,
            fuel_mps=(module.dv_limit_mps or math.inf) - committed_mps,
            committed_dv=committed_dv,
        )
        members.append(member)
    return members


def _rules(
    request: PlanRequest, propagator: Propagator, states: Floats, crafts: list[Spacecraft], period_s: float
) -> DistanceRules:
    opens_s = max((module.window or request.window).start_s for module in request.modules)
    steps = min(math.ceil(_COAST_SAMPLES_PER_ORBIT * opens_s / period_s), _MOST_COAST_SAMPLES)
    times_s = np.linspace(0.0, opens_s, steps + 1)
    coast = propagator.fly(states[:-1], crafts[:-1], 0.0, opens_s).sample(times_s)
    rules = make_rules(request, coast, times_s, period_s)
    engines = np.array([burns_planned(module) for module in request.modules])

    def without_engines(rule: Rule) -> Rule:
        return replace(rule, from_s=np.where(engines[:, None] | engines, math.inf, rule.from_s))

    return DistanceRules(without_engines(rules.min_distance), without_engines(rules.max_distance))


def _ends_s(request: PlanRequest, after_s: float) -> tuple[float, float]:
    """The end of the schedule, and the end of the verified flight."""
    ahead_s = request.phasing.ahead_s if request.phasing else None
    if ahead_s is not None and ahead_s < request.window.end_s and not any(map(burns_planned, request.modules)):
        return ahead_s, ahead_s
    return request.window.end_s, max((module.window or request.window).end_s for module in request.modules) + after_s


def make_fleet(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> Fleet:
    propagator = make_propagator(request.epoch, request.dynamics, tuning.propagator)
    resolver = Resolver(propagator, budget)
    start = resolver.cluster(request.modules, request.reference)
    assert start.reference is not None
    reference_state, reference_craft = start.reference
    states = np.vstack([start.states, reference_state])
    crafts = [*start.fleet, reference_craft]
    period_s = ReferenceOrbit(states[-1], propagator.epoch, propagator.forces).period_s
    after_s = period_s if request.constraints.after_s is None else request.constraints.after_s
    schedule_end_s, horizon_s = _ends_s(request, after_s)
    resolver.note_span(0.0, horizon_s)

    ring = [index for index, module in enumerate(request.modules) if module.maneuver == "phase"]
    held = [index for index, module in enumerate(request.modules) if module.holds_by_drag]
    anchor = _anchor(request, held) if held else None
    indices = sorted({*ring, *held, *([] if anchor is None else [anchor])})
    checks_per_orbit = max(tuning.checks_per_orbit // 2, _FEWEST_CHECKS_PER_ORBIT)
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
        after_s=after_s,
        sample_step_s=math.tau / checks_per_orbit / max(map(fastest_rate, states)),
        schedule_end_s=schedule_end_s,
        horizon_s=horizon_s,
        rules=_rules(request, propagator, states, crafts, period_s),
        warnings=list(dict.fromkeys(resolver.warnings)),
    )
