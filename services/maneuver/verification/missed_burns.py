"""The nearest that a module comes to another if it misses a burn and all later ones, flown in the full model."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.lanes import WIDTH
from astro.propagation.spacecraft import DURATION, START, Spacecraft, burn_sizes
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.relative.neighbours import Capsules, near_pairs
from bus.budget import Budget
from services.maneuver.verification.flight import Flight

# Stops are screened by a bound only when their number, and the orbits that they cover, both exceed these. The bound
# compares every pair at every sample, which would cost a large cluster with a short plan more than it spared.
_MOST_FLOWN = 128
_SCREENED_ORBITS = 24
_SAG = 0.06  # how far a path can bow from its chord between samples, as a share of the chord
_LEVER_MARGIN = 2.0  # on the response of a circular orbit to a burn


class Stop(NamedTuple):
    """A module stops thrusting for good, at the burn that starts at this time."""

    time_s: float
    module: int


class NearMiss(NamedTuple):
    distance_m: float
    time_s: float
    burn_start_s: float
    module: int
    other: int
    share: float = 0.0  # the share of the burn that was made before the stop


def _least_distances_m(flight: Flight, stops: list[Stop]) -> list[float]:
    """For each stop, a lower bound: the planned distance, less the most that the missed burns could move the module."""
    problem = flight.problem
    nearest_m = flight.distance_range(problem.rules.min_distance, _SAG).nearest_m
    reach_s = problem.after_s + max(craft.burns[:, DURATION].max(initial=0.0) for craft in flight.fleet)
    # On a circular orbit, 1 m/s moves a module by at most 3t + 4/n.
    circular_lever_s = 3 * reach_s + 4 * problem.period_s / math.tau
    perigee_factor = max((mover.engine.perigee_rate_ratio for mover in problem.movers), default=1.0)
    lever_s = _LEVER_MARGIN * perigee_factor * circular_lever_s
    running_dv_mps = [np.append(0.0, burn_sizes(craft.burns).cumsum()) for craft in flight.fleet]
    least_m = []
    for time_s, module in stops:
        span_s = (time_s, time_s + reach_s)
        first, last = np.searchsorted(problem.times_s, span_s)
        before_mps, after_mps = running_dv_mps[module][np.searchsorted(flight.fleet[module].burns[:, START], span_s)]
        least_m.append(nearest_m[module, first : last + 1].min() - lever_s * (after_mps - before_mps))
    return least_m


def stops_to_fly(flight: Flight, stops: list[Stop], limit_m: float) -> list[Stop]:
    """Select the stops that might come within a positive `limit_m`, or nearest of all. They must be in time order."""
    if len(stops) <= _MOST_FLOWN or stops[-1].time_s - stops[0].time_s <= _SCREENED_ORBITS * flight.problem.period_s:
        return stops
    bounds_m = _least_distances_m(flight, stops)
    threshold_m = np.sort(bounds_m)[_MOST_FLOWN - 1]
    if limit_m > 0:
        threshold_m = max(threshold_m, limit_m)
    # An infinite bound is that of a module which need keep no distance.
    return [
        stop for stop, least_m in zip(stops, bounds_m, strict=True) if least_m <= threshold_m and least_m < math.inf
    ]


def _stopped_craft(flight: Flight, stop: Stop) -> Spacecraft:
    craft = flight.fleet[stop.module]
    return craft.with_burns(craft.burns[craft.burns[:, START] < stop.time_s])


def _fly_block(flight: Flight, stops: list[Stop]) -> list[NearMiss]:
    """Fly a block of stops together, from the plan at the first one's time, and find their near misses."""
    problem = flight.problem
    times_s = problem.times_s
    capsules = flight.capsules
    first = int(np.searchsorted(times_s, stops[0].time_s, side="right")) - 1
    end_s = min(stops[-1].time_s + problem.after_s, problem.horizon_s)
    last = max(int(np.searchsorted(times_s, end_s)), first + 1)
    samples = Capsules.covering(first, last) if capsules else slice(first, last + 1)
    flown_s = times_s[samples]

    modules = [stop.module for stop in stops]
    fleet = [_stopped_craft(flight, stop) for stop in stops]
    paths = problem.propagator.fly(flight.sampled.states[modules, samples.start], fleet, flown_s[0], flown_s[-1])
    stopped = Sampled(paths, np.empty((len(stops), len(times_s), 6)))  # no span reaches the other samples
    stopped.states[:, samples] = paths.sample(flown_s)

    from_s = problem.rules.min_distance.from_s
    stops_s = np.array([[stop.time_s] for stop in stops])
    spans_s = np.empty((len(stops), len(from_s), 2))
    spans_s[..., 0] = np.maximum(from_s[modules], stops_s)
    spans_s[..., 1] = np.minimum(stops_s + problem.after_s, times_s[last])
    spans_s[spans_s[..., 0] >= spans_s[..., 1], 0] = math.inf
    if capsules:
        pairs, spans_s = near_pairs(capsules.alike(stopped.states, samples), capsules, spans_s, CLOSEST, 0.0)
    else:
        binding = np.isfinite(spans_s[..., 0])
        pairs = np.ascontiguousarray(np.argwhere(binding))
        spans_s = spans_s[binding]

    found = extreme_approaches(times_s, stopped, flight.sampled, pairs, spans_s, CLOSEST, 0.0)
    near = np.isfinite(found[:, 1])
    return [
        NearMiss(distance_m, time_s, stops[lane].time_s, modules[lane], other)
        for (time_s, distance_m), (lane, other) in zip(found[near].tolist(), pairs[near].tolist(), strict=True)
    ]


def _blocks(stops: list[Stop], widest_gap_s: float) -> Iterator[list[Stop]]:
    """Runs of stops that are flown together."""
    block: list[Stop] = []
    for stop in stops:
        if len(block) == WIDTH or (block and stop.time_s - block[-1].time_s > widest_gap_s):
            yield block
            block = []
        block.append(stop)
    if block:
        yield block


def near_misses(flight: Flight, budget: Budget) -> list[NearMiss]:
    """The near misses that follow if a module stops just before one of its burns, the nearest first."""
    problem = flight.problem
    stops = sorted(
        Stop(start_s, module)
        for module, craft in enumerate(flight.fleet)
        for start_s in craft.burns[:, START].tolist()
        if 0 <= start_s < problem.horizon_s
    )
    # A new block starts the integrator again, which is worth it where it spares an orbit of flight.
    widest_gap_s = problem.after_s + problem.period_s
    found = []
    for block in _blocks(stops_to_fly(flight, stops, 0.0), widest_gap_s):
        budget.check()
        found += _fly_block(flight, block)
    return sorted(found)
