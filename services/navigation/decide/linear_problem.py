"""The decision in numbers: a linear model about the reference, and the passes that could be bought."""

import math
from collections.abc import Iterator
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
_MODULE, _REFERENCE = range(2)  # the two satellites that are flown


class TrackingPass(NamedTuple):
    """A pass, with the time and partials of each scalar measurement. The partials are divided by its sigma."""

    summary: Pass
    times_s: Floats
    partials: Floats


@dataclass(frozen=True, eq=False)
class LinearProblem:
    times_s: Floats  # of every measurement and burn, and enough between them
    transitions: Floats  # from time zero
    rtn_axes: Floats  # at each time
    deviation: Floats
    covariance: Floats
    passes: list[TrackingPass]
    warnings: list[str]
    weather: WeatherUsed | None = None


def _event_times_s(request: DecideRequest) -> Floats:
    """The times that the request names. The last is that of the final clean-up burn."""
    assert request.burn_times_s and request.arrival_s and request.clean_up_s
    measured_s = [time_s for given in request.passes for time_s in given.times_s]
    times_s = np.array([0, *listed(request.burn_times_s), *measured_s, request.arrival_s], dtype=float)
    return np.append(times_s.clip(0, request.arrival_s), request.arrival_s + request.clean_up_s)


def _given_pass(given: GivenPass, partials: Floats) -> TrackingPass:
    times_s = sorted(given.times_s)
    summary = Pass(name=given.name, start_s=times_s[0], end_s=times_s[-1], price_mps=given.price_mps, times_s=times_s)
    return TrackingPass(summary, np.array(given.times_s, dtype=float), partials / given.sigma)


def _given_before_arrival(request: DecideRequest) -> list[GivenPass]:
    return [given for given in request.passes if max(given.times_s) <= (request.arrival_s or 0)]


def _clohessy_wiltshire(rate: float) -> Floats:
    system = np.eye(6, k=3)
    system[3, 0] = 3 * rate**2
    system[3, 4] = 2 * rate
    system[4, 3] = -2 * rate
    system[5, 2] = -(rate**2)
    return system


def circular_problem(request: DecideRequest) -> LinearProblem:
    """Build the problem of `model: linear`, with Clohessy-Wiltshire dynamics."""
    deviation = request.deviation
    assert deviation is not None
    events_s = _event_times_s(request)
    rate = mean_motion(float(deviation.radius_m))
    times_s = np.union1d(np.arange(0.0, events_s[-1], LINEAR_STEP_RAD / rate), events_s)
    warnings: list[str] = []
    if deviation.sigma is not None:
        factor = sigma_factor(deviation.sigma)
    else:
        factor = checked_factor(deviation.covariance or [], "deviation.covariance", warnings)
    return LinearProblem(
        times_s=times_s,
        transitions=expm(_clohessy_wiltshire(rate) * times_s[:, None, None]),
        rtn_axes=np.tile(np.eye(3), (len(times_s), 1, 1)),
        deviation=np.array([*deviation.position_m, *deviation.velocity_mps], dtype=float),
        covariance=factor @ factor.T,
        passes=[_given_pass(given, np.array(given.partials)) for given in _given_before_arrival(request)],
        warnings=warnings,
    )


def _station_pass(
    station: TrackingStation, site: Site, times_s: Floats, paths: Trajectories, propagator: Propagator
) -> TrackingPass:
    relative = paths.of(_MODULE, times_s) - site.states(propagator.earth_rotation(times_s))
    distances = np.linalg.norm(relative[:, :3], axis=1, keepdims=True)
    lines = relative[:, :3] / distances
    zeros = np.zeros((len(relative), 3))
    partials = []
    if station.range_sigma_m:
        partials.append(np.hstack([lines, zeros]) / station.range_sigma_m)
    if station.range_rate_sigma_mps:
        across = relative[:, 3:] - np.einsum("ti,ti->t", lines, relative[:, 3:])[:, None] * lines
        partials.append(np.hstack([across / distances, lines]) / station.range_rate_sigma_mps)
    if station.angle_sigma_deg:
        sigmas_m = distances * math.radians(station.angle_sigma_deg)
        partials += [np.hstack([axes / sigmas_m, zeros]) for axes in perpendiculars(lines).swapaxes(0, 1)]
    summary = Pass(
        name=station.name, start_s=times_s[0], end_s=times_s[-1], price_mps=station.price_mps, times_s=times_s.tolist()
    )
    return TrackingPass(summary, np.tile(times_s, len(partials)), np.array(partials).reshape(-1, 6))


def _station_passes(
    station: TrackingStation, paths: Trajectories, propagator: Propagator, samples_s: Floats
) -> Iterator[TrackingPass]:
    """Yield a station's passes. A time above the elevation mask that is too long for one pass is split evenly."""
    site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)

    def above_mask(times_s: Floats) -> Floats:
        elevations = site.elevations(paths.of(_MODULE, times_s)[:, :3], propagator.earth_rotation(times_s))
        return elevations - math.radians(station.elevation_mask_deg)

    for rise_s, set_s in spans_above_zero(above_mask, samples_s).tolist():
        edges_s = np.linspace(rise_s, set_s, math.ceil((set_s - rise_s) / station.longest_pass_s) + 1)
        for first_s, last_s in pairwise(edges_s):
            yield _station_pass(station, site, np.arange(first_s, last_s, station.interval_s), paths, propagator)


def _flight_passes(
    request: DecideRequest, states: Floats, paths: Trajectories, propagator: Propagator
) -> list[TrackingPass]:
    assert request.arrival_s is not None
    passes = []
    for station in request.stations:
        for station_pass in _station_passes(station, paths, propagator, linear_times(states, 0.0, request.arrival_s)):
            passes.append(station_pass)
            if len(passes) > MOST_PASSES or sum(len(tracking.times_s) for tracking in passes) > _MOST_MEASUREMENTS:
                raise FieldError("stations", f"give over {MOST_PASSES} passes or {_MOST_MEASUREMENTS} measurements")
    for given in _given_before_arrival(request):
        references = paths.of(_REFERENCE, np.array(given.times_s))[:, None]
        rtn_by_gcrf = relative_rtn(references, references + np.eye(6))
        passes.append(_given_pass(given, np.einsum("tij,tj->ti", rtn_by_gcrf, given.partials)))
    return passes


def _deviation(state: Floats, reference: Floats) -> tuple[Floats, Floats, Floats]:
    """The state's deviation from the reference, and the Jacobians of the state by the elements at each of the two.

    It is found through elements, since in Cartesian axes a point ahead on the same orbit seems to be on a higher one.
    """
    axes = rtn_axes(reference)
    elements = elements_of(axes, state)
    reference_elements = elements_of(axes, reference)
    difference = elements - reference_elements
    difference[5] = math.remainder(difference[5], math.tau)
    if np.abs(difference / [reference_elements[0], 1, 1, 1, 1, 1]).max() > _FARTHEST_SHARE:
        raise FieldError("module.state", "is too far from `reference` for a linear model; use `plan` to bring it near")
    reference_jacobian = state_jacobian(axes, reference_elements)
    return reference_jacobian @ difference, state_jacobian(axes, elements), reference_jacobian


def flight_problem(request: DecideRequest, resolver: Resolver) -> LinearProblem:
    """Build the problem of `model: flight`, linearised about the reference in the full force model."""
    assert request.module is not None
    propagator = resolver.propagator
    start = resolver.cluster([request.module], request.reference)
    assert start.reference is not None
    (state,) = start.states
    (craft,) = start.fleet
    reference, reference_craft = start.reference
    states = np.array([state, reference])
    events_s = _event_times_s(request)
    end_s = events_s[-1]
    paths = fly_given(propagator, states, [craft, reference_craft], (0.0, end_s), ["module", "reference"])
    resolver.note_span(0.0, end_s)
    passes = _flight_passes(request, states, paths, propagator)
    needed_s = np.concatenate([events_s, *(tracking.times_s for tracking in passes)])
    times_s = np.union1d(linear_times(states, 0.0, end_s), needed_s)

    deviation, module_jacobian, reference_jacobian = _deviation(state, reference)
    factor = state_factor(request.module, state, craft, "module", resolver)
    assert factor is not None
    factor = reference_jacobian @ np.linalg.solve(module_jacobian, factor)
    measuring = [tracking for tracking in passes if len(tracking.times_s)]
    return LinearProblem(
        times_s=times_s,
        transitions=transitions_from_zero(paths, _REFERENCE, times_s, propagator.gravity),
        rtn_axes=rtn_axes(paths.of(_REFERENCE, times_s)),
        deviation=deviation,
        covariance=factor @ factor.T,
        passes=sorted(measuring, key=lambda tracking: tracking.summary.start_s),
        warnings=resolver.warnings,
        weather=resolver.weather,
    )
