"""A flown plan, sampled for drawing."""

import math

import numpy as np

from astro.arrays import Floats
from astro.forces.shadow import eclipses
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import curvilinear_rtn
from messages.maneuver.plan_reply import Paths
from services.maneuver.problem.definition import Problem, still_to_fly
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.problem.engine import burn_centres
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.leg import DistanceRange, FlownLeg

_MOST_DRAWN_ORBITS = 24  # a drawing cannot resolve more, so it then shows mean elements and the envelope of distances
_DECIMALS = 2  # of a metre


def burn_times(flight: Flight, burns: Floats) -> Floats:
    """The middle of each burn, or the nearest time that was flown."""
    return burn_centres(burns).clip(0.0, flight.end_s)


def distance_envelope(leg: FlownLeg, rule: Rule, drawn_s: Floats) -> DistanceRange:
    """At each drawn time, the extremes in this leg since the drawn time before. Outside the leg, infinity and zero."""
    before_s = np.append(-math.inf, drawn_s[:-1])
    overlaps = (drawn_s >= leg.start_s) & (before_s < leg.end_s)
    firsts = np.searchsorted(leg.times_s, before_s[overlaps], side="right")
    sampled = leg.distance_range(rule)
    nearest_m = np.full((len(rule.from_s), len(drawn_s)), math.inf)
    nearest_m[:, overlaps] = np.minimum.reduceat(sampled.nearest_m, firsts, axis=1)
    farthest_m = np.zeros(len(drawn_s))
    farthest_m[overlaps] = np.maximum.reduceat(sampled.farthest_m, firsts)
    return DistanceRange(nearest_m, farthest_m)


def paths_message(times_s: Floats, rtn_m: Floats, distances: DistanceRange) -> Paths:
    """The reply's `Paths` for these positions and distances, with no burns marked."""
    return Paths(
        times_s=times_s.tolist(),
        rtn_m=rtn_m.round(_DECIMALS).tolist(),
        burn_rtn_m=[[] for _ in rtn_m],
        nearest_m=[row.round(_DECIMALS).tolist() if np.isfinite(row).all() else [] for row in distances.nearest_m],
        farthest_m=distances.farthest_m.round(_DECIMALS).tolist(),
    )


def _distances_at_samples(rule: Rule, states: Floats, others: Floats) -> DistanceRange:
    nearest_m = np.empty(states.shape[:2])
    farthest_m = np.zeros(states.shape[1])
    for index, path in enumerate(states):
        bound_to = np.flatnonzero(np.isfinite(rule.from_s[index]))
        distances_m = np.linalg.norm(others[bound_to, :, :3] - path[:, :3], axis=2)
        nearest_m[index] = distances_m.min(axis=0, initial=math.inf)
        farthest_m = np.maximum(farthest_m, distances_m.max(axis=0, initial=0.0))
    return DistanceRange(nearest_m, farthest_m)


def _keep_out_m(problem: Problem, times_s: Floats, states: Floats) -> list[float]:
    if problem.rules.scatter is None:
        return []
    unscattered = problem.unscattered.paths.sample(times_s)
    least_m = _distances_at_samples(problem.rules.scatter, states, unscattered).nearest_m.min(axis=0)
    return least_m.round(_DECIMALS).tolist() if np.isfinite(least_m).all() else []


def _burn_positions_m(flight: Flight, index: int) -> Floats:
    burns_s = burn_times(flight, still_to_fly(flight.fleet[index].burns))
    reference = flight.problem.coast.paths.of(len(flight.fleet), burns_s)
    return curvilinear_rtn(reference, flight.paths.of(index, burns_s))


def _relative_elements(flight: Flight, times_s: Floats, states: Floats, reference: Floats) -> Floats:
    """The relative orbit elements [module, time, 6], with the angles in degrees."""
    elements = np.empty(states.shape)
    for k, time_s in enumerate(times_s.tolist()):
        orbit = ReferenceOrbit(reference[k], flight.propagator.epoch + time_s, flight.propagator.forces)
        elements[:, k] = [orbit.roe_of(state) for state in states[:, k]]
    elements[..., 4:] = np.degrees(elements[..., 4:])
    return np.asarray(np.nan_to_num(elements))


def _has_many_orbits(problem: Problem) -> bool:
    end_s = max([problem.request.window.end_s, *(mover.engine.end_s for mover in problem.movers)])
    return end_s > _MOST_DRAWN_ORBITS * problem.period_s


def sampled_paths(flight: Flight, count: int) -> Paths:
    problem = flight.problem
    times_s = np.linspace(0.0, problem.horizon_s, count)
    states = flight.paths.sample(times_s)
    reference = problem.coast.paths.of(len(flight.fleet), times_s)
    rtn_m = curvilinear_rtn(reference, states)
    rule = problem.rules.min_distance
    if _has_many_orbits(problem):
        drawn = paths_message(times_s, rtn_m, distance_envelope(flight, rule, times_s))
        drawn.roe = _relative_elements(flight, times_s, states, reference).round(_DECIMALS).tolist()
    else:
        drawn = paths_message(times_s, rtn_m, _distances_at_samples(rule, states, states))
    drawn.burn_rtn_m = [_burn_positions_m(flight, index).round(_DECIMALS).tolist() for index in range(len(states))]
    drawn.keep_out_m = _keep_out_m(problem, times_s, states)
    epoch = problem.propagator.epoch
    drawn.eclipses_s = [eclipses(epoch, problem.times_s, path).round(1).tolist() for path in flight.sampled.states]
    return drawn
