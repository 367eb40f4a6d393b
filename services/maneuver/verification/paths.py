"""A flown plan, sampled for drawing."""

import math

import numpy as np

from astro.arrays import Floats
from astro.forces.shadow import eclipses
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import curvilinear_rtn
from messages.maneuver.plan_reply import Paths
from services.maneuver.problem.definition import still_to_fly
from services.maneuver.problem.engine import burn_centres
from services.maneuver.verification.flight import Flight


def burn_times(flight: Flight, burns: Floats) -> Floats:
    return burn_centres(burns).clip(0.0, flight.problem.horizon_s)


def _distances(ours: Floats, theirs: Floats, from_s: Floats) -> Floats:
    """[other, time], for the others that a rule binds this module to."""
    return np.asarray(np.linalg.norm(theirs[: len(from_s)][np.isfinite(from_s), :, :3] - ours[:, :3], axis=2))


def sampled_paths(flight: Flight, count: int) -> Paths:
    problem = flight.problem
    times_s, reference = np.linspace(0.0, problem.horizon_s, count), len(problem.names)
    states, coast = flight.paths.sample(times_s), problem.coast.paths.sample(times_s)
    unscattered = problem.unscattered.paths.sample(times_s)
    nearest, farthest, keep_out, marks = [], np.zeros(count), np.full(count, math.inf), []
    for index, own in enumerate(states):
        distances = _distances(own, states, problem.rules.min_distance.from_s[index])
        nearest.append(distances.min(axis=0).round(2).tolist() if len(distances) else [])
        farthest = np.maximum(farthest, distances.max(axis=0, initial=0.0))
        if problem.rules.scatter is not None:
            keep_out = np.minimum(
                keep_out,
                _distances(own, unscattered, problem.rules.scatter.from_s[index]).min(axis=0, initial=math.inf),
            )
        at_s = burn_times(flight, still_to_fly(flight.fleet[index].burns))
        marks.append(
            curvilinear_rtn(problem.coast.paths.of(reference, at_s), flight.paths.of(index, at_s)).round(2).tolist()
        )
    drawn = Paths(
        times_s=times_s.tolist(),
        rtn_m=curvilinear_rtn(coast[reference], states).round(2).tolist(),
        burn_rtn_m=marks,
        nearest_m=nearest,
        farthest_m=farthest.round(2).tolist(),
        keep_out_m=keep_out.round(2).tolist() if np.isfinite(keep_out).all() else [],
    )
    own_paths = flight.sampled.states
    drawn.eclipses_s = [eclipses(problem.propagator.epoch, problem.times_s, own).round(1).tolist() for own in own_paths]
    if problem.long:
        drawn.roe = _relative_elements(flight, times_s, states, coast[reference]).round(2).tolist()
        drawn.nearest_m, drawn.farthest_m = _extremes(flight, times_s)
    return drawn


def _relative_elements(flight: Flight, times_s: Floats, states: Floats, reference: Floats) -> Floats:
    propagator, elements = flight.problem.propagator, np.empty(states.shape)
    for k, time_s in enumerate(times_s.tolist()):
        orbit = ReferenceOrbit(reference[k], propagator.epoch + time_s, propagator.forces)
        elements[:, k] = [orbit.roe_of(own) for own in states[:, k]]
    elements[..., 4:] = np.degrees(elements[..., 4:])
    return np.asarray(np.nan_to_num(elements))


def _extremes(flight: Flight, times_s: Floats) -> tuple[list[list[float]], list[float]]:
    """The least and the greatest distances since the time before, which a few samples of many orbits would miss."""
    problem, states = flight.problem, flight.sampled.states
    firsts = np.append(0, np.searchsorted(problem.times_s, times_s[:-1], side="right")).clip(
        0, len(problem.times_s) - 1
    )
    nearest, widest = np.minimum.reduceat(flight.nearest_m(), firsts, axis=1), np.zeros(len(problem.times_s))
    for own, from_s in zip(states, problem.rules.min_distance.from_s, strict=True):
        widest = np.maximum(widest, _distances(own, states, from_s).max(axis=0, initial=0.0))
    rows: list[list[float]] = [row.round(2).tolist() if np.isfinite(row).all() else [] for row in nearest]
    return rows, np.maximum.reduceat(widest, firsts).round(2).tolist()
