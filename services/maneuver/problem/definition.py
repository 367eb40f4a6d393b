"""A plan request in numbers: states, engines, targets, the time grid and the rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.propagation.propagator import Propagator, fastest_rate
from astro.propagation.spacecraft import START, Spacecraft, burn_ends, burn_sizes, no_burns
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import Sampled
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import rtn_axes
from bus.budget import Budget
from messages.base import FieldError
from messages.limits import MAX_PLAN_SAMPLES
from messages.maneuver.plan import Cluster, PlanModule, TargetRoe
from messages.maneuver.tuning import ManeuverTuning, SearchTuning
from messages.orbits import is_uncertain
from messages.propulsion import Tolerance
from messages.to_astro.covariances import cluster_factor, note_exact
from messages.to_astro.engine_rules import span_rows
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, Start, check_orbit, fly_given
from services.maneuver.problem.conjunctions import Threat, with_threats
from services.maneuver.problem.distance_rules import DistanceRules, make_rules
from services.maneuver.problem.engine import Engine
from services.maneuver.problem.targets import Targets

LONG_PLAN_ORBITS = 24  # beyond which a plan is made in mean elements, on half as many samples an orbit
_LONG_SCATTER_ORBITS = 100  # a scatter is urgent, and its few large burns are found far sooner as impulses
_SKETCH_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Mover:
    """A module to be planned."""

    index: int
    engine: Engine
    targets: Targets
    dv_limit_mps: float
    weight: float  # what one m/s adds to the objective
    committed_mps: float
    scatters: bool
    tuning: SearchTuning
    tolerance: Tolerance

    @property
    def tolerable_effect_mps(self) -> float:
        """About what the tolerance allows a plan's total effect to miss by."""
        return min(self.tolerance.velocity_mps, 1e-3 * self.tolerance.position_m)


class KeepOut(NamedTuple):
    """A scatter, with the coasting cluster at the moment from which it holds."""

    time_s: float
    distance_m: float
    positions_m: Floats
    rtn_axes: Floats  # the reference's


@dataclass(frozen=True, eq=False)
class Problem:
    request: Cluster
    tuning: ManeuverTuning
    propagator: Propagator
    names: list[str]
    initial: Floats
    fleet: list[Spacecraft]  # with committed burns only
    movers: list[Mover]
    reference_at: Callable[[float], ReferenceOrbit]
    reference_craft: Spacecraft
    period_s: float
    after_s: float
    long: bool
    times_s: Floats  # where constraints are sampled and burns may be, from the epoch to the horizon
    coast: Sampled  # the flight with no planned burn; the reference is its last satellite
    unscattered: Sampled  # the same, unless a scatter is under way
    rules: DistanceRules
    factor: Floats | None  # of the modules' covariance, if a constraint needs it
    threats: Sequence[Threat]
    warnings: list[str]

    @property
    def horizon_s(self) -> float:
        return float(self.times_s[-1])

    def sink_mps(self, craft: Spacecraft) -> float:
        """About how fast drag lowers a spacecraft, from what it does to the reference."""
        own, reference = (one.drag_area_m2 / one.mass_kg for one in (craft, self.reference_craft))
        if self.propagator.forces.atmosphere is None or reference == 0:
            return 0.0
        lost_m = self.reference_at(0.0).a_m - self.reference_at(self.horizon_s).a_m
        return max(lost_m, 0.0) / self.horizon_s * own / reference

    @cached_property
    def keep_out(self) -> KeepOut:
        """Only for a request in which some module scatters."""
        scatter = self.request.scatter
        assert scatter is not None
        states = self.coast.states[:, int(np.searchsorted(self.times_s, scatter.time_s))]
        return KeepOut(scatter.time_s, scatter.distance_m, states[:-1, :3], rtn_axes(states[-1]))


def still_to_fly(burns: Floats) -> Floats:
    """Without the burns that ended before the epoch."""
    return burns[(burns[:, START] >= 0) | (burn_ends(burns) > 0)]


def _time_grid(step_s: float, marks_s: list[float]) -> Floats:
    """Even steps, with the marks in place of the nearest of them."""
    marks = np.unique(marks_s)
    even = np.arange(0.0, marks[-1], step_s)
    after = np.searchsorted(marks, even)
    clearance = np.minimum(marks[after] - even, np.abs(even - marks[after - 1]))
    return np.union1d(even[clearance > step_s / 3], marks)


def _targets(module: PlanModule, field: str, orbit: ReferenceOrbit, engine: Engine, resolver: Resolver) -> Targets:
    target = module.target
    if target is not None and target.cartesian is not None:
        coasting = engine.craft.with_burns(no_burns())
        return Targets(orbit, resolver.state_at(target.cartesian, engine.end_s, coasting, f"{field}.cartesian"))
    targets = Targets(orbit, (target and target.roe) or TargetRoe())
    for corner in targets.corners():
        check_orbit(targets.state(corner), f"{field}.roe")
    return targets


def _movers(
    request: Cluster,
    tuning: ManeuverTuning,
    fleet: list[Spacecraft],
    reference_at: Callable[[float], ReferenceOrbit],
    resolver: Resolver,
    coast: Trajectories,
    long: bool,
) -> list[Mover]:
    planned = [(index, module) for index, module in enumerate(request.modules) if module.maneuver]
    richest_mps = max((module.dv_limit_mps or 0.0 for _, module in planned), default=0.0) or 1.0
    movers = []
    for index, module in planned:
        window = module.window or request.window
        no_burn, period_s = span_rows([*request.no_burn, *module.no_burn]), reference_at(0.0).period_s
        first, arrival = coast.of(index, np.array([0.0, window.end_s]), after_impulses=True)
        haste = max(fastest_rate(first) * period_s / math.tau, 1.0)
        epoch, craft = resolver.propagator.epoch, fleet[index]
        engine = Engine(module.propulsion, craft, window.start_s, window.end_s, no_burn, epoch, period_s, haste, long)
        mover = Mover(
            index=index,
            engine=engine,
            targets=_targets(module, f"modules[{index}].target", reference_at(window.end_s), engine, resolver),
            dv_limit_mps=module.dv_limit_mps or math.inf,
            weight=1 / (len(planned) * (module.dv_limit_mps or richest_mps)),
            committed_mps=float(burn_sizes(still_to_fly(fleet[index].burns)).sum()),
            scatters=module.maneuver == "scatter",
            tuning=getattr(tuning, str(module.maneuver)),
            tolerance=module.tolerance,
        )
        mover.targets.follow(arrival)
        movers.append(mover)
    return movers


def _sketched(propagator: Propagator, states: Floats, fleet: list[Spacecraft]) -> tuple[Propagator, Floats]:
    """A far cheaper force model, and states that have the same mean semi-major axes in it."""
    forces, ballistic = propagator.forces, [craft.drag_area_m2 / craft.mass_kg for craft in fleet]
    degree, alike = min(forces.degree, _SKETCH_DEGREE), max(ballistic) <= 1.01 * min(ballistic)
    atmosphere = None if alike else forces.atmosphere
    cheap = replace(forces, degree=degree, order=min(forces.order, degree), atmosphere=atmosphere)
    states = states.copy()
    for state in states:
        full_m, cheap_m = (ReferenceOrbit(state, propagator.epoch, own).a_m for own in (forces, cheap))
        state[3:] *= 1 + MU_EARTH * (1 / cheap_m - 1 / full_m) / (2 * state[3:] @ state[3:])
    step_s = min(0.11 / max(map(fastest_rate, states)), 1800.0)
    return replace(propagator, forces=cheap, integrator="gauss_jackson", step_s=step_s), states


def is_long(request: Cluster, period_s: float) -> bool:
    windows = [module.window or request.window for module in request.modules if module.maneuver]
    scatters = any(module.maneuver == "scatter" for module in request.modules)
    orbits = max(window.end_s for window in (request.window, *windows)) / period_s
    return orbits > (_LONG_SCATTER_ORBITS if scatters else LONG_PLAN_ORBITS)


def make_problem(
    request: Cluster, tuning: ManeuverTuning, budget: Budget, vet: Callable[[Problem], None] | None = None
) -> Problem:
    """A long problem takes seconds to set up, so `vet` is first shown a sketch of it. It raises to refuse."""
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    request, threats = with_threats(request, resolver)
    start = resolver.cluster(request.modules, request.reference)
    assert start.reference is not None
    propagator, states = resolver.propagator, np.vstack([start.states, start.reference[0]])
    period_s = ReferenceOrbit(states[-1], propagator.epoch, propagator.forces).period_s
    if vet is not None and is_long(request, period_s) and any(map(_may_be_too_weak, request.modules)):
        vet(
            _set_up(request, tuning, budget, resolver, start, *_sketched(propagator, states, start.fleet), period_s, [])
        )
    return _set_up(request, tuning, budget, resolver, start, propagator, states, period_s, threats)


def _may_be_too_weak(module: PlanModule) -> bool:
    return bool(module.maneuver and (module.propulsion.thrust_n or module.propulsion.max_burn_mps))


def _set_up(
    request: Cluster, tuning: ManeuverTuning, budget: Budget, resolver: Resolver, start: Start,
    propagator: Propagator, states: Floats, period_s: float, threats: Sequence[Threat],
) -> Problem:  # fmt: skip
    """`states` are the modules', then the reference's."""
    assert start.reference is not None
    chief_craft, long = start.reference[1], is_long(request, period_s)
    after_s = period_s if request.constraints.after_s is None else request.constraints.after_s

    windows = [request.window, *(module.window for module in request.modules if module.window and module.maneuver)]
    horizon_s = max([max(window.end_s for window in windows) + after_s, *(threat.time_s for threat in threats)])
    step_s = math.tau / max(tuning.checks_per_orbit // (1 + long), 32) / max(map(fastest_rate, states))
    if (samples := len(start.fleet) * math.ceil(horizon_s / step_s)) > MAX_PLAN_SAMPLES:
        cause = (
            f"{len(start.fleet)} modules over {horizon_s:.0f} s need {samples} samples; the limit is {MAX_PLAN_SAMPLES}"
        )
        raise FieldError("window.end_s", cause)
    marks_s = [0.0, horizon_s, *(edge for window in windows for edge in (window.start_s, window.end_s))]
    marks_s += [threat.time_s for threat in threats]
    if request.scatter is not None and request.scatter.time_s < horizon_s:
        marks_s.append(request.scatter.time_s)
    times_s = _time_grid(step_s, marks_s)
    resolver.note_span(0.0, horizon_s)

    factor = None
    limits = request.constraints
    if (limits.max_pc is not None or limits.passive_safety) and any(map(is_uncertain, request.modules)):
        factor = cluster_factor(request.modules, start.states, start.fleet, resolver)
        note_exact(request.modules, resolver)

    budget.check("coasting")
    fields = [*(f"modules[{index}]" for index in range(len(start.fleet))), "reference"]
    paths = fly_given(propagator, states, [*start.fleet, chief_craft], (0.0, horizon_s), fields)
    coast = Sampled(paths, paths.sample(times_s))

    unscattered = coast
    if any(module.unscattered for module in request.modules):
        fleet, origins = list(start.fleet), start.states.copy()
        for index, module in enumerate(request.modules):
            if module.unscattered is not None:
                fleet[index] = fleet[index].with_burns(no_burns())
                origins[index] = resolver.state_at(
                    module.unscattered, 0.0, fleet[index], f"modules[{index}].unscattered"
                )
        flown = fly_given(propagator, origins, fleet, (0.0, horizon_s), fields[:-1])
        unscattered = Sampled(flown, flown.sample(times_s))

    @cache
    def reference_at(t_s: float) -> ReferenceOrbit:
        return ReferenceOrbit(paths.of(len(start.fleet), np.array([t_s]))[0], propagator.epoch + t_s, propagator.forces)

    return Problem(
        request=request,
        tuning=tuning,
        propagator=propagator,
        names=[module.name for module in request.modules],
        initial=states[:-1],
        fleet=start.fleet,
        movers=_movers(request, tuning, start.fleet, reference_at, resolver, paths, long),
        reference_at=reference_at,
        reference_craft=chief_craft,
        period_s=period_s,
        after_s=after_s,
        long=long,
        times_s=times_s,
        coast=coast,
        unscattered=unscattered,
        rules=make_rules(request, coast.states[:-1], times_s, period_s),
        factor=factor,
        threats=threats,
        warnings=list(dict.fromkeys(resolver.warnings)),
    )
