"""Passive safety: one module stops thrusting for good at any point of any burn, flown in the full model.

Each burn is cut into pieces, and the stops at both ends of a piece are flown. A piece is halved for as long as the
paths between could bow across the limit, or could be the nearest of all.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.propagation.spacecraft import DURATION, START, burn_ends, burn_sizes
from astro.propagation.stepping import fastest_rate
from astro.relative.approaches import Sampled
from astro.risk.sweeps import Sweep, closest_approaches
from bus.budget import Budget
from services.maneuver.verification.findings import Fault
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.missed_burns import NearMiss, Stop, stops_to_fly

_WIDEST_PIECE_RAD = 0.4  # of the orbit; it trades flights at first against halvings later
_SMALLEST_PIECE = 1e-3  # of a burn; the doubt that is left then counts against the plan
# How well a distance is found, as a share of it or of the limit: where the verdict rests on it, and where it is only
# reported. No reported distance is refined to less than that share of `_LEAST_SCALE_M`.
_VERDICT_ACCURACY = 1e-3
_REPORT_ACCURACY = 1e-2
_LEAST_SCALE_M = 1.0
_TIE_M = 1e-3  # lets the nearest pass so far be found again


class _Piece(NamedTuple):
    """The stops between two shares of one burn."""

    start_s: float  # of the burn
    module: int
    burn: int
    low: float
    high: float

    def halves(self) -> list["_Piece"]:
        middle = (self.low + self.high) / 2
        return [self._replace(high=middle), self._replace(low=middle)]


class _Pass(NamedTuple):
    """The nearest that a piece comes to one other module."""

    miss: NearMiss
    sag_m: float  # how far the distance may be off

    @property
    def least_m(self) -> float:
        return self.miss.distance_m - self.sag_m


def _first_pieces(flight: Flight, limit_m: float) -> Iterator[_Piece]:
    problem = flight.problem
    burn_numbers: dict[Stop, int] = {}
    for module, craft in enumerate(flight.fleet):
        can_fail = (burn_ends(craft.burns) >= 0) & (craft.burns[:, START] < problem.horizon_s)
        for burn in np.flatnonzero(can_fail).tolist():
            burn_numbers[Stop(float(craft.burns[burn, START]), module)] = burn
    error_sizes_m = [math.sqrt(errors.shapes.trace(axis1=1, axis2=2).max()) for errors in flight.errors]
    pair_error_m = 2 * max(error_sizes_m, default=0.0)
    for stop in stops_to_fly(flight, sorted(burn_numbers), limit_m + pair_error_m):
        burn = burn_numbers[stop]
        duration_s = flight.fleet[stop.module].burns[burn, DURATION]
        share_done = -stop.time_s / duration_s if stop.time_s < 0 else 0.0
        turn_rad = duration_s * fastest_rate(problem.initial[stop.module])
        count = max(math.ceil(turn_rad / _WIDEST_PIECE_RAD), 1)
        for low, high in pairwise(np.linspace(share_done, 1.0, count + 1).tolist()):
            yield _Piece(stop.time_s, stop.module, burn, low, high)


def _span_s(flight: Flight, piece: _Piece) -> tuple[float, float]:
    """From the piece's first stop until `after_s` past its last."""
    problem = flight.problem
    duration_s = flight.fleet[piece.module].burns[piece.burn, DURATION]
    first_s = max(piece.start_s + piece.low * duration_s, 0.0)
    last_s = piece.start_s + piece.high * duration_s + problem.after_s
    return min(first_s, problem.horizon_s), min(last_s, problem.horizon_s)


def _blocks(flight: Flight, pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    """Group the pieces into blocks that are flown together. Each piece takes two lanes of the propagator."""
    block: list[_Piece] = []
    block_end_s = math.inf
    for piece in sorted(pieces):
        first_s, last_s = _span_s(flight, piece)
        if 2 * len(block) == WIDTH or first_s > block_end_s:
            yield block
            block = []
        block.append(piece)
        block_end_s = last_s
    if block:
        yield block


def _covering_samples(times_s: Floats, first_s: float, last_s: float) -> slice:
    """The slice of at least two samples that covers a span of time."""
    first = min(int(np.searchsorted(times_s, first_s, side="right")) - 1, len(times_s) - 2)
    last = max(int(np.searchsorted(times_s, last_s)), first + 1)
    return slice(first, last + 1)


def _sweep(flight: Flight, piece: _Piece, flown: Sampled, lane: int, samples: slice) -> Sweep:
    """The paths of all the stops in a piece. Its two ends are `flown` in this lane and the next."""
    problem = flight.problem
    burn = flight.fleet[piece.module].burns[[piece.burn]]
    width = piece.high - piece.low
    shapes = np.zeros((2, 1, 3, 3))
    if flight.errors:
        errors = flight.errors[piece.module]
        shapes = np.array([errors.shapes_after_stop(piece.burn, share, samples) for share in (piece.low, piece.high)])
    turn_rad = width * burn[0, DURATION] * fastest_rate(problem.initial[piece.module])
    swing_m = 4 * width * burn_sizes(burn)[0] * problem.period_s / math.tau  # a burn starts an oscillation of 4 Δv ÷ n
    return Sweep(problem.times_s[samples], flown, lane, shapes, turn_rad, swing_m)


def _passes(flight: Flight, block: list[_Piece], shapes: Floats, within_m: float) -> Iterator[tuple[_Piece, _Pass]]:
    """Yield each piece's nearest pass to each other module, where that may be under `within_m`."""
    problem = flight.problem
    block_spans_s = np.array([_span_s(flight, piece) for piece in block])
    samples = _covering_samples(problem.times_s, block_spans_s.min(), block_spans_s.max())
    times_s = problem.times_s[samples]
    ends = [(piece, share) for piece in block for share in (piece.low, piece.high)]
    fleet = [flight.fleet[piece.module].stopped(piece.burn, share) for piece, share in ends]
    starts = flight.sampled.states[[piece.module for piece, _ in ends], samples.start]
    paths = problem.propagator.fly(starts, fleet, times_s[0], times_s[-1])
    flown = Sampled(paths, paths.sample(times_s))

    others = Sampled(flight.paths, flight.sampled.states[:, samples].copy())
    other_shapes = shapes[:, samples].copy() if flight.errors else shapes
    for number, (piece, (first_s, last_s)) in enumerate(zip(block, block_spans_s, strict=True)):
        spans_s = np.full((len(flight.fleet), 2), last_s)
        spans_s[:, 0] = np.maximum(problem.rules.min_distance.from_s[piece.module], first_s)
        sweep = _sweep(flight, piece, flown, 2 * number, samples)
        found = closest_approaches(sweep, others, other_shapes, spans_s, within_m)
        for other in np.flatnonzero(np.isfinite(found[:, 0])).tolist():
            least_m, sag_m, time_s, share_of_piece = found[other].tolist()
            share = piece.low + share_of_piece * (piece.high - piece.low)
            yield piece, _Pass(NearMiss(least_m + sag_m, time_s, piece.start_s, piece.module, other, share), sag_m)


def _is_settled(found: _Pass, limit_m: float, pair_m: float, nearest_m: float) -> bool:
    """Whether a pass is known well enough that its piece need not be halved.

    `pair_m` and `nearest_m` are distances that this pair, and some pair, are known to come within.
    """
    if found.least_m < limit_m <= pair_m:
        return found.sag_m <= _VERDICT_ACCURACY * limit_m
    # The reply gives the worst pass of each pair that breaks the limit, and the worst of all.
    record_m = pair_m if pair_m < limit_m else nearest_m
    may_be_reported = found.least_m < record_m and pair_m > 0
    return not may_be_reported or found.sag_m <= _REPORT_ACCURACY * max(found.miss.distance_m, limit_m, _LEAST_SCALE_M)


def _reported(found: _Pass, limit_m: float) -> NearMiss:
    """The near miss to report. If its error bound straddles the limit, it takes the lower distance."""
    in_doubt = found.least_m < limit_m <= found.miss.distance_m
    distance_m = found.least_m if in_doubt else found.miss.distance_m
    return found.miss._replace(distance_m=max(distance_m, 0.0))


def worst_stops(flight: Flight, budget: Budget) -> list[NearMiss]:
    """The near misses from a stop at any point of any burn, nearest first. Every pair under the limit is included."""
    limit_m = flight.problem.request.constraints.min_distance_m
    shapes = np.zeros((len(flight.fleet), 1, 3, 3))
    if flight.errors:
        shapes = np.array([errors.shapes for errors in flight.errors])
    pieces = list(_first_pieces(flight, limit_m))
    misses: list[NearMiss] = []
    pair_within_m: dict[tuple[int, int], float] = {}
    nearest_m = math.inf
    while pieces:
        passes: dict[_Piece, list[_Pass]] = {}
        for block in _blocks(flight, pieces):
            budget.check()
            for piece, found in _passes(flight, block, shapes, max(limit_m, nearest_m + _TIE_M)):
                passes.setdefault(piece, []).append(found)
                pair = (piece.module, found.miss.other)
                most_m = found.miss.distance_m + found.sag_m
                pair_within_m[pair] = min(pair_within_m.get(pair, math.inf), most_m)
                nearest_m = min(nearest_m, most_m)
        pieces = []
        for piece, piece_passes in passes.items():
            settled = all(
                _is_settled(found, limit_m, pair_within_m[piece.module, found.miss.other], nearest_m)
                for found in piece_passes
            )
            if settled or piece.high - piece.low < _SMALLEST_PIECE:
                misses += [_reported(found, limit_m) for found in piece_passes]
            else:
                pieces += piece.halves()
    return sorted(misses)


def passive_safety_faults(nearest_first: list[NearMiss], limit_m: float) -> list[Fault]:
    """A fault for the worst near miss under the limit, for each failing module and each other module."""
    worst = {(miss.module, miss.other): miss for miss in reversed(nearest_first) if miss.distance_m < limit_m}
    return [Fault("passive_safety", pair, miss.time_s, miss.distance_m, limit_m, "m") for pair, miss in worst.items()]
