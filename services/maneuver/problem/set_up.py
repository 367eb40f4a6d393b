"""From a plan request to a `Problem`, in two steps: resolve its states, then discretise it and fly the coast."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft, burn_sizes, no_burns
from astro.propagation.stepping import fastest_rate
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import Sampled
from astro.relative.roe import ReferenceOrbit
from bus.budget import Budget
from messages.base import FieldError
from messages.limits import MAX_PLAN_SAMPLES
from messages.maneuver.plan import Cluster, PlanModule, TargetRoe
from messages.maneuver.tuning import ManeuverTuning
from messages.orbits import is_uncertain
from messages.to_astro.covariances import cluster_factor, note_exact
from messages.to_astro.engine_rules import span_rows
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, check_orbit, fly_given
from services.maneuver.problem.conjunctions import Threat, with_threats
from services.maneuver.problem.definition import Discretisation, Mover, Problem, still_to_fly
from services.maneuver.problem.distance_rules import make_rules
from services.maneuver.problem.engine import Engine
from services.maneuver.problem.targets import Targets

_FEWEST_CHECKS_PER_ORBIT = 32  # the least that the tuning allows

# The simplified force model.
_SIMPLE_DEGREE = 3
_ALIKE_DRAG = 1.01  # if the ballistic coefficients are within this ratio, drag moves all alike and is left out
_SIMPLE_STEP_RAD = 0.11  # 57 steps an orbit
_LONGEST_SIMPLE_STEP_S = 1800.0


@dataclass(frozen=True, eq=False)
class ResolvedRequest:
    """A request with its states at the epoch, and its conjunctions placed."""

    request: Cluster
    tuning: ManeuverTuning
    resolver: Resolver
    propagator: Propagator
    states: Floats  # the modules', then the reference's
    fleet: list[Spacecraft]
    reference_craft: Spacecraft
    period_s: float
    threats: Sequence[Threat]


def resolve(request: Cluster, tuning: ManeuverTuning, budget: Budget) -> ResolvedRequest:
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    request, threats = with_threats(request, resolver)
    start = resolver.cluster(request.modules, request.reference)
    assert start.reference is not None
    reference, reference_craft = start.reference
    propagator = resolver.propagator
    states = np.vstack([start.states, reference])
    period_s = ReferenceOrbit(states[-1], propagator.epoch, propagator.forces).period_s
    return ResolvedRequest(
        request, tuning, resolver, propagator, states, start.fleet, reference_craft, period_s, threats
    )


def simplified(resolved: ResolvedRequest) -> ResolvedRequest:
    """The request in a far cheaper force model, with the same mean semi-major axes and no conjunctions."""
    propagator = resolved.propagator
    full = propagator.forces
    ballistic = [craft.drag_area_m2 / craft.mass_kg for craft in resolved.fleet]
    atmosphere = None if max(ballistic) <= _ALIKE_DRAG * min(ballistic) else full.atmosphere
    degree = min(full.degree, _SIMPLE_DEGREE)
    simple = replace(full, degree=degree, order=min(full.order, degree), atmosphere=atmosphere)
    states = resolved.states.copy()
    for state in states:
        full_m = ReferenceOrbit(state, propagator.epoch, full).a_m
        simple_m = ReferenceOrbit(state, propagator.epoch, simple).a_m
        state[3:] *= 1 + MU_EARTH * (1 / simple_m - 1 / full_m) / (2 * state[3:] @ state[3:])
    step_s = min(_SIMPLE_STEP_RAD / max(map(fastest_rate, states)), _LONGEST_SIMPLE_STEP_S)
    propagator = replace(propagator, forces=simple, integrator="gauss_jackson", step_s=step_s)
    return replace(resolved, propagator=propagator, states=states, threats=[])


def _time_grid(resolved: ResolvedRequest, discretisation: Discretisation, after_s: float) -> Floats:
    """Even steps up to the horizon. Each time that the request names takes the place of the steps near it."""
    request = resolved.request
    windows = [request.window, *(module.window for module in request.modules if module.window and module.maneuver)]
    conjunctions_s = [threat.time_s for threat in resolved.threats]
    horizon_s = max([max(window.end_s for window in windows) + after_s, *conjunctions_s])
    per_orbit = max(resolved.tuning.checks_per_orbit // discretisation.check_stride, _FEWEST_CHECKS_PER_ORBIT)
    step_s = math.tau / per_orbit / max(map(fastest_rate, resolved.states))
    count = len(resolved.fleet)
    samples = count * math.ceil(horizon_s / step_s)
    if samples > MAX_PLAN_SAMPLES:
        cause = f"{count} modules over {horizon_s:.0f} s need {samples} samples; the limit is {MAX_PLAN_SAMPLES}"
        raise FieldError("window.end_s", cause)

    named_s = [0.0, horizon_s, *conjunctions_s]
    for window in windows:
        named_s += [window.start_s, window.end_s]
    if request.scatter is not None and request.scatter.time_s < horizon_s:
        named_s.append(request.scatter.time_s)
    marks_s = np.unique(named_s)
    even_s = np.arange(0.0, marks_s[-1], step_s)
    following = np.searchsorted(marks_s, even_s)
    clearance_s = np.minimum(marks_s[following] - even_s, np.abs(even_s - marks_s[following - 1]))
    return np.union1d(even_s[clearance_s > step_s / 3], marks_s)


def _covariance_factor(resolved: ResolvedRequest) -> Floats | None:
    """A square-root factor of the modules' covariance, or None if there is none or no constraint needs it."""
    modules = resolved.request.modules
    limits = resolved.request.constraints
    needed = limits.max_pc is not None or limits.passive_safety
    if not (needed and any(map(is_uncertain, modules))):
        return None
    factor = cluster_factor(modules, resolved.states[:-1], resolved.fleet, resolved.resolver)
    note_exact(modules, resolved.resolver)
    return factor


def _module_fields(count: int) -> list[str]:
    return [f"modules[{index}]" for index in range(count)]


def _unscattered(resolved: ResolvedRequest, times_s: Floats) -> Sampled | None:
    """If a scatter is under way, the paths that the modules would have flown without it."""
    modules = resolved.request.modules
    if not any(module.unscattered for module in modules):
        return None
    fleet = list(resolved.fleet)
    origins = resolved.states[:-1].copy()
    for index, module in enumerate(modules):
        if module.unscattered is not None:
            field = f"modules[{index}].unscattered"
            fleet[index] = fleet[index].with_burns(no_burns())
            origins[index] = resolved.resolver.state_at(module.unscattered, 0.0, fleet[index], field)
    paths = fly_given(resolved.propagator, origins, fleet, (0.0, float(times_s[-1])), _module_fields(len(fleet)))
    return Sampled(paths, paths.sample(times_s))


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
    resolved: ResolvedRequest,
    discretisation: Discretisation,
    reference_at: Callable[[float], ReferenceOrbit],
    coast: Trajectories,
) -> list[Mover]:
    request = resolved.request
    planned = {index: module for index, module in enumerate(request.modules) if module.maneuver}
    richest_mps = max((module.dv_limit_mps or 0.0 for module in planned.values()), default=0.0) or 1.0
    movers = []
    for index, module in planned.items():
        window = module.window or request.window
        craft = resolved.fleet[index]
        period_s = reference_at(0.0).period_s
        initial, arrival = coast.of(index, np.array([0.0, window.end_s]), after_impulses=True)
        engine = Engine(
            limits=module.propulsion,
            craft=craft,
            start_s=window.start_s,
            end_s=window.end_s,
            no_burn=span_rows([*request.no_burn, *module.no_burn]),
            epoch=resolved.propagator.epoch,
            period_s=period_s,
            perigee_rate_ratio=max(fastest_rate(initial) * period_s / math.tau, 1.0),
            arcs_only=discretisation.arcs_only,
        )
        targets = _targets(module, f"modules[{index}].target", reference_at(window.end_s), engine, resolved.resolver)
        targets.follow(arrival)
        mover = Mover(
            index=index,
            engine=engine,
            targets=targets,
            coasting_arrival=arrival,
            dv_limit_mps=module.dv_limit_mps or math.inf,
            weight=1 / (len(planned) * (module.dv_limit_mps or richest_mps)),
            committed_mps=float(burn_sizes(still_to_fly(craft.burns)).sum()),
            scatters=module.maneuver == "scatter",
            tuning=getattr(resolved.tuning, str(module.maneuver)),
            tolerance=module.tolerance,
        )
        movers.append(mover)
    return movers


def make_problem(resolved: ResolvedRequest, discretisation: Discretisation, budget: Budget) -> Problem:
    request = resolved.request
    propagator = resolved.propagator
    count = len(resolved.fleet)
    after_s = resolved.period_s if request.constraints.after_s is None else request.constraints.after_s
    times_s = _time_grid(resolved, discretisation, after_s)
    horizon_s = float(times_s[-1])
    resolved.resolver.note_span(0.0, horizon_s)
    factor = _covariance_factor(resolved)

    budget.check("coasting")
    fleet = [*resolved.fleet, resolved.reference_craft]
    paths = fly_given(propagator, resolved.states, fleet, (0.0, horizon_s), [*_module_fields(count), "reference"])
    coast = Sampled(paths, paths.sample(times_s))
    unscattered = _unscattered(resolved, times_s) or coast

    @cache
    def reference_at(t_s: float) -> ReferenceOrbit:
        return ReferenceOrbit(paths.of(count, np.array([t_s]))[0], propagator.epoch + t_s, propagator.forces)

    return Problem(
        request=request,
        tuning=resolved.tuning,
        discretisation=discretisation,
        propagator=propagator,
        names=[module.name for module in request.modules],
        initial=resolved.states[:-1],
        fleet=resolved.fleet,
        movers=_movers(resolved, discretisation, reference_at, paths),
        reference_at=reference_at,
        reference_craft=resolved.reference_craft,
        period_s=resolved.period_s,
        after_s=after_s,
        times_s=times_s,
        coast=coast,
        unscattered=unscattered,
        rules=make_rules(request, coast.states[:-1], times_s, resolved.period_s),
        factor=factor,
        threats=resolved.threats,
        warnings=list(dict.fromkeys(resolved.resolver.warnings)),
    )
