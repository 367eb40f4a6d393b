"""A request in numbers."""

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
from services.swarm.inspection.model.orbit import LIGHT, SUN, Orbit, fixed_sun, kepler_orbit
from services.swarm.inspection.model.rules import (
    UNLIT,
    UNSEEN,
    Rules,
    first_record,
    least_distance_m,
    rules_of,
    squeezed,
)

DEPARTURE_ORBITS = 3
LONGEST_ORBITS = {"benchmark": 10, "flight": 5}

_ANY_EPOCH = "2024-01-01"  # the benchmark has no date
_MOST_ECCENTRICITY = 0.5  # beyond it the ticks miss what happens at perigee
_LONGEST_PERIOD_S = 2 * 86400


class FullModel(NamedTuple):
    propagator: Propagator
    fleet: list[Spacecraft]
    states: Floats  # the object's, at each tick
    axes: Floats


@dataclass(frozen=True, eq=False)
class Setting:
    request: InspectRequest
    orbit: Orbit
    elements: Keplerian
    sun: Floats  # in GCRF, at the start
    rules: Rules
    planning: Rules  # with the margins
    points: Floats
    record: Ints
    missing: int  # how many more points complete the task
    starts: Floats
    fuel_mps: Floats  # that a search may spend
    last_tick: int
    full: FullModel | None
    warnings: list[str]
    weather: WeatherUsed | None
    shape: Shape | None
    unseeable: list[Unseeable]


def _craft(hull: Hull) -> Spacecraft:
    assert hull.area_m2 is not None
    return Spacecraft(hull.mass_kg, hull.area_m2 * hull.cd, hull.area_m2 * hull.cr)


def _states(request: InspectRequest, resolver: Resolver) -> tuple[Floats, Floats]:
    """The object's in GCRF, and the inspectors' relative to it."""
    hull, propagator = _craft(request.object_hull), resolver.propagator
    centre = resolver.absolute(request.reference, hull, "reference") if request.reference else None

    def resolved(given: State, craft: Spacecraft, field: str) -> Floats:
        if given.roe is None or centre is None:
            return resolver.absolute(given, craft, field)
        about = ReferenceOrbit(centre, propagator.epoch, propagator.forces)
        return check_orbit(about.state_of(roe_array(given.roe)), f"{field}.roe")

    chief = resolved(request.object, hull, "object")
    centre = chief if centre is None else centre
    starts = [
        relative_rtn(chief, resolved(own.state, _craft(own), f"inspectors[{k}].state"))
        if own.state
        else np.array([own.position_rtn_m, own.velocity_rtn_mps], dtype=float).ravel()
        for k, own in enumerate(request.inspectors)
    ]
    return chief, np.array(starts)


def keep_out_margin_m(task: Inspection, orbit: Orbit, rules: Rules, path: Floats) -> float:
    """The least, of a path that starts at the first tick."""
    if (shape := shape_of(task)) is not None:
        return shading.path_clearance_m(orbit, shape, path) - task.clearance_m
    return least_distance_m(path * rules.squeeze) - rules.keep_out_m


def _check_starts(request: InspectRequest, orbit: Orbit, rules: Rules, starts: Floats, *, leaving: bool) -> None:
    for index, start in enumerate(starts):
        field, range_m, speed_mps = f"inspectors[{index}]", math.hypot(*start[:3]), math.hypot(*start[3:])
        if keep_out_margin_m(request, orbit, rules, start[None, :3]) <= 0:
            raise FieldError(field, f"starts inside the keep-out, {range_m:.1f} m from the object's centre")
        if range_m > rules.range_m * (100 if leaving else 1):
            raise FieldError(field, f"starts {range_m:.0f} m away, and `max_range_m` is {rules.range_m:g}")
        if speed_mps > 100:
            raise FieldError(field, f"passes the object at {speed_mps:.0f} m/s; the limit is 100")
    for first, second in combinations(range(len(starts)), 2):
        if (apart_m := math.dist(starts[first, :3], starts[second, :3])) < request.separation_m:
            raise FieldError(f"inspectors[{second}]", f"starts {apart_m:.1f} m from another, inside `separation_m`")


def _planning_rules(request: InspectRequest, starts: Floats) -> Rules:
    """A margin that an inspector has already used up is cut to what is left."""
    margin_m, cautious = request.margin_m, request.model == "flight"
    while True:
        rules = rules_of(request, margin_m=margin_m, cautious=cautious)
        if margin_m < 1e-3 or all(norm(squeezed(rules, vector(own, 0))) > 1.02 * rules.keep_out_m for own in starts):
            break
        margin_m *= 0.8
    apart_m = min((math.dist(a, b) for a, b in combinations(starts[:, :3], 2)), default=math.inf)
    farthest_m = float(np.linalg.norm(starts[:, :3], axis=1).max())
    if request.mesh is not None:  # it may start among the object's parts
        rules = rules._replace(
            keep_out_m=min(rules.keep_out_m, 0.98 * float(np.linalg.norm(starts[:, :3], axis=1).min()))
        )
    return rules._replace(
        separation_m=min(1.3 * rules.separation_m, 0.99 * apart_m),
        range_m=max(rules.range_m - 1, farthest_m),  # legs are sampled more coarsely than they are judged
        burn_mps=rules.burn_mps * (1 - 1e-6),
    )


def _fly_object(request: InspectRequest, resolver: Resolver, chief: Floats, orbit: Orbit) -> FullModel:
    """Puts the real Sun in the orbit's sky."""
    times_s, propagator = orbit.tick_s * np.arange(len(orbit.sky), dtype=np.float64), resolver.propagator
    resolver.note_span(0.0, times_s[-1])
    paths = fly_given(propagator, chief[None], [_craft(request.object_hull)], (0.0, times_s[-1]), ["object"])
    axes = rtn_axes(states := paths.of(0, times_s))
    suns = sunlight(propagator.forces.tables(propagator.epoch, 0.0, times_s[-1]), times_s, states[:, :3].copy())
    orbit.sky[:, SUN:LIGHT], orbit.sky[:, LIGHT] = np.einsum("tij,tj->ti", axes, suns[:, :3]), suns[:, 3] >= 0.5
    return FullModel(propagator, [_craft(own) for own in request.inspectors], states, axes)


def setting_of(request: InspectRequest, tuning: SwarmTuning, budget: Budget) -> Setting:
    flight = request.model == "flight"
    request = with_assumptions(request, request.dynamics if flight else gravity_only(degree=0), budget)
    resolver = Resolver(make_propagator(request.epoch or _ANY_EPOCH, request.dynamics, tuning.propagator), budget)
    chief, starts = _states(request, resolver)
    elements, rules, points = keplerian(chief), rules_of(request), points_of(request)
    period_s = math.tau / mean_motion(elements.a_m)
    if elements.e > _MOST_ECCENTRICITY or period_s > _LONGEST_PERIOD_S:
        raise FieldError(
            "object", f"its eccentricity must be under {_MOST_ECCENTRICITY}, and its period under two days"
        )
    sun, longest = fixed_sun(math.radians(request.sun_longitude_deg or 0.0)), LONGEST_ORBITS[request.model]
    orbit = kepler_orbit(elements, sun, longest + DEPARTURE_ORBITS + 0.1, 5.0 * max(period_s // 5000, 1))
    full = _fly_object(request, resolver, chief, orbit) if flight else None
    shape, unseeable = shape_of(request), list[Unseeable]()
    if shape is not None and full is not None:
        turns = body_axes(request.attitude, orbit.tick_s * np.arange(len(orbit.sky), dtype=np.float64), full.axes)
        orbit = orbit._replace(solid=shading.solid_of(shape, turns, request, starts))
        record, unseeable = shading.first_record(orbit, rules, shape, request.camera.view_deg)
    else:
        record = first_record(orbit, rules, points)
    if request.lit is not None:
        record = np.where(np.isin(np.arange(len(points)), request.lit), UNSEEN, UNLIT)
    if not (lit := record == UNSEEN).any():
        raise FieldError("points" if request.lit is None else "lit", "none is lit within an orbit, so none can be seen")
    record[[j for j in request.seen if lit[j]]] = 0
    missing = max(request.needed(int(lit.sum())) - int((record == 0).sum()), 0)
    _check_starts(request, orbit, rules, starts, leaving=not missing)
    fuel_mps = np.array([own.dv_limit_mps for own in request.inspectors], dtype=float)
    return Setting(
        request,
        orbit,
        elements,
        sun if full is None else orbit.sky[0, SUN:LIGHT] @ full.axes[0],
        rules,
        _planning_rules(request, starts),
        points,
        record,
        missing,
        starts,
        np.maximum(0.97 * fuel_mps - 0.1, 0.5 * fuel_mps) if flight else fuel_mps,  # corrections and the departure
        int(longest * period_s / orbit.tick_s),
        full,
        resolver.warnings,
        resolver.weather,
        shape,
        unseeable,
    )
