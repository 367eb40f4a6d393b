"""A plan request in numbers: states, engines, targets, the time grid and the rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.frames import rtn_axes
from astro.propagator import Propagator, fastest_rate
from astro.proximity import Sampled
from astro.relative import ReferenceOrbit
from astro.spacecraft import START, Spacecraft, burn_ends, burn_sizes, no_burns
from bus.budget import Budget
from messages.base import FieldError
from messages.limits import MAX_PLAN_SAMPLES
from messages.maneuver_tuning import ManeuverTuning, SearchTuning
from messages.orbits import is_uncertain
from messages.plan import Cluster, PlanModule, TargetRoe
from messages.to_astro import make_propagator
from services.maneuver.engine import Engine
from services.maneuver.separation import Rule, make_rules
from services.maneuver.targets import Targets
from services.maneuver.threats import Threat, with_threats
from services.resolve import Resolver, check_orbit, fly_given
from services.uncertain import cluster_factor, note_exact

MISS_TOLERANCE_M = 1.0
MISS_TOLERANCE_MPS = 1e-3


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
    times_s: Floats  # where constraints are sampled and burns may be, from the epoch to the horizon
    coast: Sampled  # the flight with no planned burn; the reference is its last satellite
    unscattered: Sampled  # the same, unless a scatter is under way
    rules: list[Rule]
    factor: Floats | None  # of the modules' covariance, if a constraint needs it
    threats: Sequence[Threat]
    warnings: list[str]

    @property
    def horizon_s(self) -> float:
        return float(self.times_s[-1])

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
) -> list[Mover]:
    planned = [(index, module) for index, module in enumerate(request.modules) if module.maneuver]
    richest_mps = max((module.dv_limit_mps or 0.0 for _, module in planned), default=0.0) or 1.0
    movers = []
    for index, module in planned:
        window = module.window or request.window
        engine = Engine(module.propulsion, fleet[index], window.start_s, window.end_s)
        mover = Mover(
            index=index,
            engine=engine,
            targets=_targets(module, f"modules[{index}].target", reference_at(window.end_s), engine, resolver),
            dv_limit_mps=module.dv_limit_mps or math.inf,
            weight=1 / (len(planned) * (module.dv_limit_mps or richest_mps)),
            committed_mps=float(burn_sizes(still_to_fly(fleet[index].burns)).sum()),
            scatters=module.maneuver == "scatter",
            tuning=getattr(tuning, str(module.maneuver)),
        )
        movers.append(mover)
    return movers


def make_problem(request: Cluster, tuning: ManeuverTuning, budget: Budget) -> Problem:
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    propagator, (request, threats) = resolver.propagator, with_threats(request, resolver)
    start = resolver.cluster(request.modules, request.reference)
    assert start.reference is not None
    chief, chief_craft = start.reference
    states = np.vstack([start.states, chief])
    period_s = ReferenceOrbit(chief, propagator.epoch, propagator.forces).period_s
    after_s = period_s if request.constraints.after_s is None else request.constraints.after_s

    windows = [request.window, *(module.window for module in request.modules if module.window and module.maneuver)]
    horizon_s = max([max(window.end_s for window in windows) + after_s, *(threat.time_s for threat in threats)])
    step_s = math.tau / tuning.checks_per_orbit / max(map(fastest_rate, states))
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
    if request.constraints.max_pc is not None and any(map(is_uncertain, request.modules)):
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
        initial=start.states,
        fleet=start.fleet,
        movers=_movers(request, tuning, start.fleet, reference_at, resolver),
        reference_at=reference_at,
        reference_craft=chief_craft,
        period_s=period_s,
        after_s=after_s,
        times_s=times_s,
        coast=coast,
        unscattered=unscattered,
        rules=make_rules(request, coast.states[:-1], times_s, period_s),
        factor=factor,
        threats=threats,
        warnings=list(dict.fromkeys(resolver.warnings)),
    )
