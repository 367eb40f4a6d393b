"""The real decision in numbers: a linear model about the reference, and the passes that could be bought."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from astro.arrays import Floats
from astro.orbits.elements import mean_motion
from astro.propagation.propagator import Propagator
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import transitions_from_zero
from astro.risk.covariance import perpendiculars
from astro.risk.encounter import elements_of, state_jacobian
from astro.time_frames.frames import relative_rtn, rtn_axes
from astro.time_frames.spans import spans_above_zero
from astro.time_frames.stations import Site
from messages.base import FieldError
from messages.navigation.decide import MOST_PASSES, DecideRequest, GivenPass, Pass, TrackingStation
from messages.orbits import listed
from messages.sky import WeatherUsed
from messages.to_astro.covariances import LINEAR_STEP_RAD, checked_factor, linear_times, sigma_factor, state_factor
from messages.to_astro.states import Resolver, fly_given

_FARTHEST_SHARE = 0.03  # of the orbit's size, in any element
_MOST_MEASUREMENTS = 20_000


class Offer(NamedTuple):
    """A pass, with the time and partials of each scalar measurement; the partials are divided by its noise."""

    summary: Pass
    times_s: Floats
    partials: Floats


@dataclass(frozen=True, eq=False)
class Situation:
    times_s: Floats  # every time that matters, and enough between them
    transitions: Floats  # from time zero
    rtn_axes: Floats  # at each time
    deviation: Floats
    covariance: Floats
    offers: list[Offer]
    warnings: list[str]
    weather: WeatherUsed | None = None


def _marks_s(request: DecideRequest) -> Floats:
    assert request.burn_times_s and request.arrival_s and request.clean_up_s
    given = [t for one in request.passes for t in one.times_s]
    marks = np.array([0, *listed(request.burn_times_s), *given, request.arrival_s], dtype=float)
    return np.append(marks.clip(0, request.arrival_s), request.arrival_s + request.clean_up_s)


def _given(one: GivenPass, partials: Floats) -> Offer:
    times = sorted(one.times_s)
    summary = Pass(name=one.name, start_s=times[0], end_s=times[-1], price_mps=one.price_mps, times_s=times)
    return Offer(summary, np.array(one.times_s, dtype=float), partials / one.sigma)


def _usable(request: DecideRequest) -> list[GivenPass]:
    return [one for one in request.passes if max(one.times_s) <= (request.arrival_s or 0)]


def circular(request: DecideRequest) -> Situation:
    """Clohessy and Wiltshire's equations."""
    given, marks_s, warnings = request.deviation, _marks_s(request), list[str]()
    assert given is not None
    rate = mean_motion(float(given.radius_m))
    system = np.eye(6, k=3)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * rate**2, 2 * rate, -2 * rate, -(rate**2)
    times_s = np.union1d(np.arange(0.0, marks_s[-1], LINEAR_STEP_RAD / rate), marks_s)
    if given.sigma is not None:
        factor = sigma_factor(given.sigma)
    else:
        factor = checked_factor(given.covariance or [], "deviation.covariance", warnings)
    return Situation(
        times_s,
        expm(system * times_s[:, None, None]),
        np.tile(np.eye(3), (len(times_s), 1, 1)),
        np.array([*given.position_m, *given.velocity_mps], dtype=float),
        factor @ factor.T,
        [_given(one, np.array(one.partials)) for one in _usable(request)],
        warnings,
    )


def _tracked(
    station: TrackingStation, site: Site, times_s: Floats, paths: Trajectories, propagator: Propagator
) -> Offer:
    seen = paths.of(0, times_s) - site.states(propagator.earth_rotation(times_s))
    distances = np.linalg.norm(seen[:, :3], axis=1, keepdims=True)
    line, still, rows = seen[:, :3] / distances, np.zeros((len(seen), 3)), []
    if station.range_sigma_m:
        rows.append(np.hstack([line, still]) / station.range_sigma_m)
    if station.range_rate_sigma_mps:
        across = seen[:, 3:] - np.einsum("ti,ti->t", line, seen[:, 3:])[:, None] * line
        rows.append(np.hstack([across / distances, line]) / station.range_rate_sigma_mps)
    if station.angle_sigma_deg:
        scale = distances * math.radians(station.angle_sigma_deg)
        rows += [np.hstack([axes / scale, still]) for axes in perpendiculars(line).swapaxes(0, 1)]
    summary = Pass(
        name=station.name, start_s=times_s[0], end_s=times_s[-1], price_mps=station.price_mps, times_s=times_s.tolist()
    )
    return Offer(summary, np.tile(times_s, len(rows)), np.array(rows).reshape(-1, 6))


def _passes(station: TrackingStation, paths: Trajectories, propagator: Propagator, samples_s: Floats) -> list[Floats]:
    """The times of measurement in each of a station's passes."""
    site, found = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m), []

    def above_mask(times_s: Floats) -> Floats:
        elevations = site.elevations(paths.of(0, times_s)[:, :3], propagator.earth_rotation(times_s))
        return elevations - math.radians(station.elevation_mask_deg)

    for rise_s, set_s in spans_above_zero(above_mask, samples_s).tolist():
        edges_s = np.linspace(rise_s, set_s, math.ceil((set_s - rise_s) / station.longest_pass_s) + 1)
        found += [np.arange(first, last, station.interval_s) for first, last in pairwise(edges_s)]
    return found


def orbital(request: DecideRequest, resolver: Resolver) -> Situation:
    assert request.module is not None and request.arrival_s is not None
    start, marks_s = resolver.cluster([request.module], request.reference), _marks_s(request)
    assert start.reference is not None
    (state,), (craft,), (chief, chief_craft) = start.states, start.fleet, start.reference
    states, propagator = np.array([state, chief]), resolver.propagator
    paths = fly_given(propagator, states, [craft, chief_craft], (0.0, marks_s[-1]), ["module", "reference"])
    resolver.note_span(0.0, marks_s[-1])
    offers = []
    for station in request.stations:
        site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
        for times_s in _passes(station, paths, propagator, linear_times(states, 0.0, request.arrival_s)):
            offers.append(_tracked(station, site, times_s, paths, propagator))
            if len(offers) > MOST_PASSES or sum(len(offer.times_s) for offer in offers) > _MOST_MEASUREMENTS:
                raise FieldError("stations", f"give over {MOST_PASSES} passes or {_MOST_MEASUREMENTS} measurements")
    for one in _usable(request):
        chiefs = paths.of(1, np.array(one.times_s))[:, None]
        offers.append(_given(one, np.einsum("tij,tj->ti", relative_rtn(chiefs, chiefs + np.eye(6)), one.partials)))
    times_s = np.union1d(
        linear_times(states, 0.0, marks_s[-1]), np.concatenate([marks_s, *(o.times_s for o in offers)])
    )
    # Through elements, since in straight axes a point ahead on the same orbit would seem to be on a higher one.
    axes = rtn_axes(chief)
    ours, theirs = elements_of(axes, state), elements_of(axes, chief)
    apart = np.append(ours[:5] - theirs[:5], math.remainder(ours[5] - theirs[5], math.tau))
    if np.abs(apart / [theirs[0], 1, 1, 1, 1, 1]).max() > _FARTHEST_SHARE:
        raise FieldError("module.state", "is too far from `reference` for a linear model; use `plan` to bring it near")
    factor = state_factor(request.module, state, craft, "module", resolver)
    assert factor is not None
    back = (jacobian := state_jacobian(axes, theirs)) @ np.linalg.solve(state_jacobian(axes, ours), factor)
    return Situation(
        times_s,
        transitions_from_zero(paths, 1, times_s, propagator.gravity),
        rtn_axes(paths.of(1, times_s)),
        jacobian @ apart,
        back @ back.T,
        sorted((offer for offer in offers if len(offer.times_s)), key=lambda offer: offer.summary.start_s),
        resolver.warnings,
        resolver.weather,
    )
