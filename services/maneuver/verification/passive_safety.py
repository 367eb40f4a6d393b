"""Passive safety: one module stops thrusting for good at any point of any burn, flown in the full model.

Each burn is cut into pieces, and the stops at both ends of a piece are flown. A piece is halved for as long as the
paths between could bow across the limit, or could be the nearest of all.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.propagation.propagator import fastest_rate
from astro.propagation.spacecraft import DURATION, START, burn_ends, burn_sizes
from astro.relative.approaches import Sampled
from astro.risk.sweeps import Sweep, closest_approaches
from bus.budget import Budget
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.missed_burns import NearMiss, suspects

_WIDEST_PIECE_RAD = 0.4
_SMALLEST_PIECE = 1e-3  # of a burn
# How well a distance is found, as a share of it or of the limit: where the verdict rests on it, and elsewhere.
_DECIDING_SHARE, _TELLING_SHARE = 1e-3, 1e-2


class _Piece(NamedTuple):
    start_s: float  # of the burn
    module: int
    burn: int
    low: float  # shares of the burn
    high: float

    def halves(self) -> list["_Piece"]:
        middle = (self.low + self.high) / 2
        return [self._replace(high=middle), self._replace(low=middle)]


class _Pass(NamedTuple):
    miss: NearMiss
    sag_m: float  # how far the distance may be off


def _first_pieces(flight: Flight, limit_m: float) -> Iterator[_Piece]:
    problem = flight.problem
    burns = {
        (float(craft.burns[burn, START]), module): burn
        for module, craft in enumerate(flight.fleet)
        for burn in np.flatnonzero((burn_ends(craft.burns) >= 0) & (craft.burns[:, START] < problem.horizon_s)).tolist()
    }
    errors_m = max((math.sqrt(own.shapes.trace(axis1=1, axis2=2).max()) for own in flight.errors), default=0.0)
    for start_s, module in suspects(flight, sorted(burns), limit_m + 2 * errors_m):
        duration_s = flight.fleet[module].burns[burns[start_s, module], DURATION]
        done = -start_s / duration_s if start_s < 0 else 0.0
        count = max(math.ceil(duration_s * fastest_rate(problem.initial[module]) / _WIDEST_PIECE_RAD), 1)
        edges = np.linspace(done, 1.0, count + 1).tolist()
        yield from (_Piece(start_s, module, burns[start_s, module], *edges[k : k + 2]) for k in range(count))


def _span_s(flight: Flight, piece: _Piece) -> tuple[float, float]:
    problem, duration_s = flight.problem, flight.fleet[piece.module].burns[piece.burn, DURATION]
    first_s, last_s = (piece.start_s + share * duration_s for share in (piece.low, piece.high))
    return min(max(first_s, 0.0), problem.horizon_s), min(last_s + problem.after_s, problem.horizon_s)


def _blocks(flight: Flight, pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    """Each piece takes two lanes. Those that share a block are flown over the span of them all."""
    block: list[_Piece] = []
    for piece in sorted(pieces):
        if 2 * len(block) == WIDTH or (block and _span_s(flight, piece)[0] > _span_s(flight, block[-1])[1]):
            yield block
            block = []
        block.append(piece)
    if block:
        yield block


def _passes(flight: Flight, block: list[_Piece], shapes: Floats, bar_m: float) -> Iterator[tuple[_Piece, _Pass]]:
    """The nearest of each piece to each other module, where that may be under the bar."""
    problem, spans_s = flight.problem, np.array([_span_s(flight, piece) for piece in block])
    first = min(int(np.searchsorted(problem.times_s, spans_s.min(), side="right")) - 1, len(problem.times_s) - 2)
    samples = slice(first, max(int(np.searchsorted(problem.times_s, spans_s.max())), first + 1) + 1)
    times_s = problem.times_s[samples]
    fleet = [flight.fleet[own.module].stopped(own.burn, share) for own in block for share in (own.low, own.high)]
    starts = flight.sampled.states[[own.module for own in block for _ in range(2)], first]
    paths = problem.propagator.fly(starts, fleet, times_s[0], times_s[-1])
    flown, others = (
        Sampled(paths, paths.sample(times_s)),
        Sampled(flight.paths, flight.sampled.states[:, samples].copy()),
    )
    theirs = shapes[:, samples].copy() if flight.errors else shapes
    for number, (piece, (first_s, last_s)) in enumerate(zip(block, spans_s, strict=True)):
        burn, width = flight.fleet[piece.module].burns[[piece.burn]], piece.high - piece.low
        ours = np.zeros((2, 1, 3, 3))
        if flight.errors:
            errors = flight.errors[piece.module]
            ours = np.array([errors.shapes_after_stop(piece.burn, own, samples) for own in (piece.low, piece.high)])
        turn_rad = width * burn[0, DURATION] * fastest_rate(problem.initial[piece.module])
        swing_m = 4 * width * burn_sizes(burn)[0] * problem.period_s / math.tau
        sweep = Sweep(times_s, flown, 2 * number, ours, turn_rad, swing_m)
        spans = np.full((len(flight.fleet), 2), last_s)
        spans[:, 0] = np.maximum(problem.rules.min_distance.from_s[piece.module], first_s)
        found = closest_approaches(sweep, others, theirs, spans, bar_m)
        for other in np.flatnonzero(np.isfinite(found[:, 0])).tolist():
            least_m, sag_m, time_s, share = found[other].tolist()
            miss = NearMiss(least_m + sag_m, time_s, piece.start_s, piece.module, other, piece.low + share * width)
            yield piece, _Pass(miss, sag_m)


def _is_settled(found: _Pass, limit_m: float, pair_m: float, nearest_m: float) -> bool:
    """`pair_m` and `nearest_m` are distances that this pair, and some pair, are known to come within."""
    least_m = found.miss.distance_m - found.sag_m
    if least_m < limit_m <= pair_m:
        return found.sag_m <= _DECIDING_SHARE * limit_m
    is_extreme = least_m < (pair_m if pair_m < limit_m else nearest_m) and pair_m > 0
    return not is_extreme or found.sag_m <= _TELLING_SHARE * max(found.miss.distance_m, limit_m, 1.0)


def _reported(found: _Pass, limit_m: float) -> NearMiss:
    """A doubt about which side of the limit it is on counts against the plan."""
    distance_m = found.miss.distance_m
    if distance_m - found.sag_m < limit_m <= distance_m:
        distance_m -= found.sag_m
    return found.miss._replace(distance_m=max(distance_m, 0.0))


def worst_stops(flight: Flight, budget: Budget) -> list[NearMiss]:
    """Nearest first, with every pair that comes inside the least distance."""
    limit_m = flight.problem.request.constraints.min_distance_m
    shapes = (
        np.array([own.shapes for own in flight.errors]) if flight.errors else np.zeros((len(flight.fleet), 1, 3, 3))
    )
    pieces, misses = list(_first_pieces(flight, limit_m)), list[NearMiss]()
    within_m: dict[tuple[int, int], float] = {}
    nearest_m = math.inf
    while pieces:
        passes: dict[_Piece, list[_Pass]] = {}
        for block in _blocks(flight, pieces):
            budget.check()
            for piece, found in _passes(flight, block, shapes, max(limit_m, nearest_m + 1e-3)):
                passes.setdefault(piece, []).append(found)
                pair, most_m = (piece.module, found.miss.other), found.miss.distance_m + found.sag_m
                within_m[pair] = min(within_m.get(pair, math.inf), most_m)
                nearest_m = min(nearest_m, most_m)
        pieces = []
        for piece, own in passes.items():
            settled = (
                _is_settled(found, limit_m, within_m[piece.module, found.miss.other], nearest_m) for found in own
            )
            if all(settled) or piece.high - piece.low < _SMALLEST_PIECE:
                misses += [_reported(found, limit_m) for found in own]
            else:
                pieces += piece.halves()
    return sorted(misses)
