"""Converts an inspection request to the numerical `Setting` that the planners work on."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.forces.model import sunlight
from astro.orbits.elements import Keplerian, keplerian, mean_motion
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import relative_rtn, rtn_axes
from astro.vectors import norm, vector
from bus.budget import Budget
from messages.base import FieldError
from messages.dynamics import gravity_only
from messages.orbits import State
from messages.sky import WeatherUsed
from messages.swarm.inspection import Hull, Inspection, InspectRequest, Unseeable
from messages.swarm.tuning import SwarmTuning
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.models import make_propagator
from messages.to_astro.shapes import Shape, body_axes, points_of, shape_of
from messages.to_astro.states import Resolver, check_orbit, fly_given, roe_array
from services.swarm.inspection.model import shading
from services.swarm.inspection.model.orbit import LIGHT, SUN, USUAL_TICK_S, Orbit, fixed_sun, kepler_orbit
from services.swarm.inspection.model.rules import (
    UNLIT,
    UNSEEN,
    Rules,
    initial_seen_ticks,
    least_distance_m,
    rules_of,
    to_sphere,
)

DEPARTURE_ORBITS = 3
LONGEST_ORBITS = {"benchmark": 10, "flight": 5}

_ANY_EPOCH = "2024-01-01"  # the benchmark has no date
_MAX_ECCENTRICITY = 0.5  # beyond it the ticks miss what happens at perigee
_LONGEST_PERIOD_S = 2 * 86400
_PERIOD_PER_USUAL_TICK_S = 5000  # a longer period gets longer ticks, so that an orbit has a thousand or two
_MAX_START_SPEED_MPS = 100
_LEAVING_RANGE_FACTOR = 100  # an inspector whose work is done may be so much farther than `max_range_m`
_ECLIPSE_LIGHT = 0.5  # the share of sunlight below which the object is dark
_LEAST_COST_WEIGHT = 0.01  # so that neither fuel nor time is ever free
# In flight a search leaves this much fuel for corrections and the departure, but has at least half.
_USABLE_FUEL_SHARE = 0.97
_FUEL_RESERVE_MPS = 0.1


class FullModel(NamedTuple):
    """What it takes to fly a route under all forces."""

    propagator: Propagator
    fleet: list[Spacecraft]  # the inspectors
    object_states: Floats  # at each tick
    rtn_axes: Floats


@dataclass(frozen=True, eq=False)
class Setting:
    request: InspectRequest
    orbit: Orbit
    elements: Keplerian
    sun: Floats  # in GCRF, at the start
    rules: Rules  # by which a plan is judged
    planning: Rules  # the rules with the planning margins
    points: Floats
    seen_ticks: Ints
    missing: int  # how many more points complete the task
    starts: Floats  # the inspectors' states in RTN
    fuel_mps: Floats  # that a search may spend
    last_tick: int
    full_model: FullModel | None
    warnings: list[str]
    weather: WeatherUsed | None
    shape: Shape | None
    unseeable: list[Unseeable]

    @property
    def cost_per_mps(self) -> float:
        return max(self.request.fuel_weight, _LEAST_COST_WEIGHT)

    @property
    def cost_per_tick(self) -> float:
        return max(1 - self.request.fuel_weight, _LEAST_COST_WEIGHT) * self.orbit.tick_s / self.orbit.period_s


def _spacecraft(hull: Hull) -> Spacecraft:
    assert hull.area_m2 is not None
    return Spacecraft(hull.mass_kg, hull.area_m2 * hull.cd, hull.area_m2 * hull.cr)


def _initial_states(request: InspectRequest, resolver: Resolver) -> tuple[Floats, Floats]:
    """The object's initial state in GCRF, and the inspectors' states relative to it in RTN."""
    propagator = resolver.propagator

    def resolve(given: State, craft: Spacecraft, field: str, reference: Floats | None) -> Floats:
        if given.roe is None or reference is None:
            return resolver.absolute(given, craft, field)
        orbit = ReferenceOrbit(reference, propagator.epoch, propagator.forces)
        return check_orbit(orbit.state_of(roe_array(given.roe)), f"{field}.roe")

    object_craft = _spacecraft(request.object_hull)
    reference = resolver.absolute(request.reference, object_craft, "reference") if request.reference else None
    object_state = resolve(request.object, object_craft, "object", reference)
    if reference is None:
        reference = object_state
    starts = []
    for index, inspector in enumerate(request.inspectors):
        if inspector.state:
            state = resolve(inspector.state, _spacecraft(inspector), f"inspectors[{index}].state", reference)
            starts.append(relative_rtn(object_state, state))
        else:
            starts.append(np.array([inspector.position_rtn_m, inspector.velocity_rtn_mps], dtype=float).ravel())
    return object_state, np.array(starts)


def keep_out_margin_m(task: Inspection, orbit: Orbit, rules: Rules, path: Floats) -> float:
    """The least margin from the keep-out along a path that starts at the first tick."""
    shape = shape_of(task)
    if shape is not None:
        return shading.path_clearance_m(orbit, shape, path) - task.clearance_m
    return least_distance_m(path * rules.sphere_scale) - rules.keep_out_m


def _check_starts(request: InspectRequest, orbit: Orbit, rules: Rules, starts: Floats, *, leaving: bool) -> None:
    for index, start in enumerate(starts):
        field = f"inspectors[{index}]"
        range_m = math.hypot(*start[:3])
        speed_mps = math.hypot(*start[3:])
        if keep_out_margin_m(request, orbit, rules, start[None, :3]) <= 0:
            raise FieldError(field, f"starts inside the keep-out, {range_m:.1f} m from the object's centre")
        if range_m > rules.max_range_m * (_LEAVING_RANGE_FACTOR if leaving else 1):
            raise FieldError(field, f"starts {range_m:.0f} m away, and `max_range_m` is {rules.max_range_m:g}")
        if speed_mps > _MAX_START_SPEED_MPS:
            raise FieldError(field, f"passes the object at {speed_mps:.0f} m/s; the limit is {_MAX_START_SPEED_MPS}")
    for first, second in combinations(range(len(starts)), 2):
        distance_m = math.dist(starts[first, :3], starts[second, :3])
        if distance_m < request.separation_m:
            raise FieldError(f"inspectors[{second}]", f"starts {distance_m:.1f} m from another, inside `separation_m`")


def _planning_rules(request: InspectRequest, starts: Floats) -> Rules:
    """The limits with margins. A margin that an inspector has already used up is cut to just inside its start."""
    margin_m = request.margin_m
    while True:
        rules = rules_of(request, margin_m=margin_m, cautious=request.model == "flight")
        least_scaled_range_m = min(norm(to_sphere(rules, vector(start, 0))) for start in starts)
        if margin_m < 1e-3 or least_scaled_range_m > 1.02 * rules.keep_out_m:
            break
        margin_m *= 0.8
    ranges_m = np.linalg.norm(starts[:, :3], axis=1)
    if request.mesh is not None:  # it may start among the object's parts
        rules = rules._replace(keep_out_m=min(rules.keep_out_m, 0.98 * float(ranges_m.min())))
    start_separation_m = min((math.dist(*pair) for pair in combinations(starts[:, :3], 2)), default=math.inf)
    # The search samples legs more coarsely than they are judged, so it keeps further from these limits.
    return rules._replace(
        separation_m=min(1.3 * rules.separation_m, 0.99 * start_separation_m),
        max_range_m=max(rules.max_range_m - 1, float(ranges_m.max())),
        max_burn_mps=rules.max_burn_mps * (1 - 1e-6),
    )


def _tick_times_s(orbit: Orbit) -> Floats:
    return orbit.tick_s * np.arange(len(orbit.table), dtype=np.float64)


def _fly_object(request: InspectRequest, resolver: Resolver, object_state: Floats, orbit: Orbit) -> FullModel:
    """Propagate the object in the full force model, and write the real Sun and eclipses into the orbit's table."""
    propagator = resolver.propagator
    times_s = _tick_times_s(orbit)
    end_s = times_s[-1]
    resolver.note_span(0.0, end_s)
    paths = fly_given(propagator, object_state[None], [_spacecraft(request.object_hull)], (0.0, end_s), ["object"])
    states = paths.of(0, times_s)
    axes = rtn_axes(states)
    suns = sunlight(propagator.forces.tables(propagator.epoch, 0.0, end_s), times_s, states[:, :3].copy())
    orbit.table[:, SUN:LIGHT] = np.einsum("tij,tj->ti", axes, suns[:, :3])
    orbit.table[:, LIGHT] = suns[:, 3] >= _ECLIPSE_LIGHT
    return FullModel(propagator, [_spacecraft(inspector) for inspector in request.inspectors], states, axes)


def _checked_period_s(elements: Keplerian) -> float:
    period_s = math.tau / mean_motion(elements.a_m)
    if elements.e > _MAX_ECCENTRICITY or period_s > _LONGEST_PERIOD_S:
        raise FieldError("object", f"its eccentricity must be under {_MAX_ECCENTRICITY}, and its period under two days")
    return period_s


def _with_progress(request: InspectRequest, seen_ticks: Ints) -> tuple[Ints, int]:
    """Apply the request's `lit` and `seen` to `seen_ticks`. Also returns how many more points must be seen."""
    if request.lit is not None:
        seen_ticks = np.where(np.isin(np.arange(len(seen_ticks)), request.lit), UNSEEN, UNLIT)
    lit = seen_ticks == UNSEEN
    if not lit.any():
        raise FieldError("points" if request.lit is None else "lit", "none is lit within an orbit, so none can be seen")
    seen_ticks[[point for point in request.seen if lit[point]]] = 0
    return seen_ticks, max(request.needed(int(lit.sum())) - int((seen_ticks == 0).sum()), 0)


def _search_fuel_mps(request: InspectRequest) -> Floats:
    limits_mps = np.array([inspector.dv_limit_mps for inspector in request.inspectors], dtype=float)
    if request.model == "flight":
        limits_mps = np.maximum(_USABLE_FUEL_SHARE * limits_mps - _FUEL_RESERVE_MPS, 0.5 * limits_mps)
    return limits_mps


def setting_of(request: InspectRequest, tuning: SwarmTuning, budget: Budget) -> Setting:
    is_flight = request.model == "flight"
    request = with_assumptions(request, request.dynamics if is_flight else gravity_only(degree=0), budget)
    resolver = Resolver(make_propagator(request.epoch or _ANY_EPOCH, request.dynamics, tuning.propagator), budget)
    object_state, starts = _initial_states(request, resolver)
    elements = keplerian(object_state)
    rules = rules_of(request)
    points = points_of(request)
    period_s = _checked_period_s(elements)

    sun = fixed_sun(math.radians(request.sun_longitude_deg or 0.0))
    longest_orbits = LONGEST_ORBITS[request.model]
    tick_s = USUAL_TICK_S * max(period_s // _PERIOD_PER_USUAL_TICK_S, 1)
    orbit = kepler_orbit(elements, sun, longest_orbits + DEPARTURE_ORBITS + 0.1, tick_s)
    full_model = None
    if is_flight:
        full_model = _fly_object(request, resolver, object_state, orbit)
        sun = orbit.table[0, SUN:LIGHT] @ full_model.rtn_axes[0]

    shape = shape_of(request)
    if shape is not None and full_model is not None:
        rtn_to_body = body_axes(request.attitude, _tick_times_s(orbit), full_model.rtn_axes)
        orbit = orbit._replace(mesh=shading.mesh_model(shape, rtn_to_body, request, starts))
        seen_ticks, unseeable = shading.initial_seen_ticks(orbit, rules, shape, request.camera.view_deg)
    else:
        seen_ticks = initial_seen_ticks(orbit, rules, points)
        unseeable = []
    seen_ticks, missing = _with_progress(request, seen_ticks)
    _check_starts(request, orbit, rules, starts, leaving=not missing)
    return Setting(
        request=request,
        orbit=orbit,
        elements=elements,
        sun=sun,
        rules=rules,
        planning=_planning_rules(request, starts),
        points=points,
        seen_ticks=seen_ticks,
        missing=missing,
        starts=starts,
        fuel_mps=_search_fuel_mps(request),
        last_tick=int(longest_orbits * period_s / tick_s),
        full_model=full_model,
        warnings=resolver.warnings,
        weather=resolver.weather,
        shape=shape,
        unseeable=unseeable,
    )
