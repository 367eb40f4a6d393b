"""What happens if one module stops thrusting for good, before any one of its burns, flown in the full model."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.proximity import CLOSEST, Sampled, extreme_approaches
from astro.spacecraft import START
from bus.budget import Budget
from services.maneuver.flight import Flight


class NearMiss(NamedTuple):
    distance_m: float
    time_s: float
    stop_s: float
    module: int
    other: int


def stop_times(burns: Floats, horizon_s: float) -> Floats:
    """The starts of the burns that could still be missed."""
    starts = burns[:, START]
    return starts[(starts >= 0) & (starts < horizon_s)]


def _fly_block(flight: Flight, stops: list[tuple[float, int]], limit_m: float) -> list[NearMiss]:
    """Each of these failures takes a lane, and they all branch off the plan at the first one's time."""
    problem = flight.problem
    times_s, from_s = problem.times_s, problem.rules[0].from_s
    first = int(np.searchsorted(times_s, stops[0][0], side="right")) - 1
    last = max(int(np.searchsorted(times_s, min(stops[-1][0] + problem.after_s, problem.horizon_s))), first + 1)
    times_s = times_s[first : last + 1]
    modules = [module for _, module in stops]
    fleet = [flight.fleet[m].with_burns(flight.fleet[m].burns[flight.fleet[m].burns[:, START] < t]) for t, m in stops]
    paths = problem.propagator.fly(flight.sampled.states[modules, first], fleet, times_s[0], times_s[-1])

    stops_s = np.array([stop_s for stop_s, _ in stops])
    begins_s, ends_s = np.maximum(from_s[modules], stops_s[:, None]), np.minimum(stops_s + problem.after_s, times_s[-1])
    pairs = np.ascontiguousarray(np.argwhere(begins_s < ends_s[:, None]))
    spans = np.column_stack([begins_s[pairs[:, 0], pairs[:, 1]], ends_s[pairs[:, 0]]])
    others = Sampled(flight.paths, flight.sampled.states[:, first : last + 1].copy())
    found = extreme_approaches(times_s, Sampled(paths, paths.sample(times_s)), others, pairs, spans, CLOSEST, limit_m)
    near = np.isfinite(found[:, 1])
    return [
        NearMiss(distance_m, time_s, stops[lane][0], modules[lane], other)
        for (time_s, distance_m), (lane, other) in zip(found[near].tolist(), pairs[near].tolist(), strict=True)
    ]


def near_misses(flight: Flight, budget: Budget) -> list[NearMiss]:
    """Nearest first. It holds the nearest of all, and with `passive_safety` every one inside the least distance."""
    problem = flight.problem
    constraints = problem.request.constraints
    stops = sorted(
        (stop_s, module)
        for module, craft in enumerate(flight.fleet)
        for stop_s in stop_times(craft.burns, problem.horizon_s).tolist()
    )
    found = []
    for first in range(0, len(stops), WIDTH):
        budget.check()
        found += _fly_block(
            flight, stops[first : first + WIDTH], constraints.passive_safety * constraints.min_distance_m
        )
    return sorted(found)
