"""The nearest that a module comes to another if it misses a burn and all later ones, flown in the full model."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.propagation.spacecraft import DURATION, START, burn_sizes
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.relative.neighbours import Capsules, near_pairs
from bus.budget import Budget
from services.maneuver.verification.flight import Flight

_MOST_FLOWN = 128  # of a long plan's stops, unless passive safety needs more
_SAG = 0.06  # how far a path can bow from its chord between samples, as a share of the chord


class NearMiss(NamedTuple):
    distance_m: float
    time_s: float
    burn_start_s: float
    module: int
    other: int
    share: float = 0.0  # of the burn, that was made


def _stop_times(burns: Floats, horizon_s: float) -> Floats:
    """The starts of the burns that could still be missed."""
    starts = burns[:, START]
    return starts[(starts >= 0) & (starts < horizon_s)]


def _fly_block(flight: Flight, stops: list[tuple[float, int]]) -> list[NearMiss]:
    """Each of these failures takes a lane, and they all branch off the plan at the first one's time."""
    problem = flight.problem
    times_s, from_s = problem.times_s, problem.rules.min_distance.from_s
    first = int(np.searchsorted(times_s, stops[0][0], side="right")) - 1
    last = max(int(np.searchsorted(times_s, min(stops[-1][0] + problem.after_s, problem.horizon_s))), first + 1)
    samples = Capsules.covering(first, last) if flight.capsules else slice(first, last + 1)
    own_s, modules = times_s[samples], [module for _, module in stops]
    fleet = [flight.fleet[m].with_burns(flight.fleet[m].burns[flight.fleet[m].burns[:, START] < t]) for t, m in stops]
    paths = problem.propagator.fly(flight.sampled.states[modules, samples.start], fleet, own_s[0], own_s[-1])
    stopped = Sampled(paths, np.empty((len(stops), len(times_s), 6)))  # no span reaches the other samples
    stopped.states[:, samples] = paths.sample(own_s)

    stops_s = np.array([[stop_s] for stop_s, _ in stops])
    spans = np.empty((len(stops), len(from_s), 2))
    spans[..., 0] = np.maximum(from_s[modules], stops_s)
    spans[..., 1] = np.minimum(stops_s + problem.after_s, times_s[last])
    spans[spans[..., 0] >= spans[..., 1], 0] = math.inf
    if theirs := flight.capsules:
        pairs, spans = near_pairs(theirs.alike(stopped.states, samples), theirs, spans, CLOSEST, 0.0)
    else:
        bound = np.isfinite(spans[..., 0])
        pairs, spans = np.ascontiguousarray(np.argwhere(bound)), spans[bound]
    found = extreme_approaches(times_s, stopped, flight.sampled, pairs, spans, CLOSEST, 0.0)
    near = np.isfinite(found[:, 1])
    return [
        NearMiss(distance_m, time_s, stops[lane][0], modules[lane], other)
        for (time_s, distance_m), (lane, other) in zip(found[near].tolist(), pairs[near].tolist(), strict=True)
    ]


def suspects(flight: Flight, stops: list[tuple[float, int]], limit_m: float) -> list[tuple[float, int]]:
    """Those of a long plan's many stops that might come within the limit, and those that might come nearest."""
    if not flight.problem.long or len(stops) <= _MOST_FLOWN:
        return stops
    problem, nearest_m, least_m = flight.problem, flight.nearest_m(_SAG), []
    haste = max((mover.engine.perigee_haste for mover in problem.movers), default=1.0)
    reach_s = problem.after_s + max(craft.burns[:, DURATION].max(initial=0.0) for craft in flight.fleet)
    # Twice the farthest that 1 m/s moves a module on a circular orbit.
    lever_s = 2 * haste * (3 * reach_s + 4 * problem.period_s / math.tau)
    sizes_mps = [np.append(0.0, burn_sizes(craft.burns).cumsum()) for craft in flight.fleet]
    for stop_s, module in stops:
        span_s = stop_s, stop_s + reach_s
        first, last = np.searchsorted(problem.times_s, span_s)
        before_mps, after_mps = sizes_mps[module][np.searchsorted(flight.fleet[module].burns[:, START], span_s)]
        least_m.append(nearest_m[module, first : last + 1].min() - lever_s * (after_mps - before_mps))
    bar_m = max(np.sort(least_m)[_MOST_FLOWN - 1], limit_m if limit_m > 0 else -math.inf)
    return [stop for stop, own_m in zip(stops, least_m, strict=True) if own_m <= bar_m < math.inf]


def _blocks(stops: list[tuple[float, int]], widest_s: float) -> Iterator[list[tuple[float, int]]]:
    block: list[tuple[float, int]] = []
    for stop in stops:
        if len(block) == WIDTH or (block and stop[0] - block[-1][0] > widest_s):
            yield block
            block = []
        block.append(stop)
    yield from filter(None, [block])


def near_misses(flight: Flight, budget: Budget) -> list[NearMiss]:
    """Nearest first."""
    problem = flight.problem
    stops = sorted(
        (stop_s, module)
        for module, craft in enumerate(flight.fleet)
        for stop_s in _stop_times(craft.burns, problem.horizon_s).tolist()
    )
    found = []
    for block in _blocks(suspects(flight, stops, 0.0), problem.after_s if problem.long else math.inf):
        budget.check()
        found += _fly_block(flight, block)
    return sorted(found)
