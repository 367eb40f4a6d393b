"""The cheapest side on which to pass a conjunction.

The shifts that are too risky form a region that is convex, or nearly. A plane that touches it leaves a linear program.
From several first guesses, each solution leads to a better plane, and the planes settle where the cost is least.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from astro.arrays import Floats
from astro.risk.covariance import perpendiculars, square_factor
from astro.time_frames.frames import rtn_axes
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.separation.conjunction_geometry import SPARE, Side
from services.maneuver.separation.deconfliction import Navigator
from services.maneuver.separation.predicted_paths import Board
from services.maneuver.verification.verifier import Fault

_GUESSES = 8
_MOST_STEPS, _MOST_CUTS = 6, 30
_GROWTH = 3.0
_FARTHEST_M = 500e3
_PROBE_SIGMAS = 0.02
_SAME_WAY = 0.99  # a cosine
_DEAREST = 4.0  # times the cheapest so far
_NEAR_ENOUGH = 0.1  # in the logarithm of the probability; the full model has the last word
_SETTLED = 1e-3  # of the cost
_STRAIGHT = 0.95  # if the probability in the plane is this much of the other, it stands in for both
_MISLED = 3.0  # a side that leaves so many times the limit is chosen anew
_CONFLICT_PRICE_MPS = 1e3


def _log_pc(threat: Threat, origin: Floats) -> tuple[Callable[[Floats], float], bool]:
    """As a function of the shift, and whether the encounter plane alone serves."""
    odds = threat.odds(origin[None])
    straight = odds.pc_2d >= _STRAIGHT * odds.pc_3d

    def log_pc(shift: Floats) -> float:
        plane = threat.plane(shift[None]) if straight else None
        return math.log(max(plane.probability(threat.flyby.radius_m) if plane else threat.odds(shift[None]).pc, 1e-300))

    return log_pc, straight


def _crossing(over: Callable[[float], float], inside: float, outside: float) -> float:
    """To a hundredth, by false position (Illinois). Importing scipy's root finders would slow every start."""
    kept, at_kept, last = inside, over(inside), outside
    for _ in range(_MOST_CUTS):
        if abs(last - kept) <= 0.01 * last or abs(over(last)) < SPARE / 10:
            break
        cut = last - over(last) * (last - kept) / (over(last) - at_kept)
        kept, at_kept = (last, over(last)) if over(cut) * over(last) < 0 else (kept, at_kept / 2)
        last = cut
    return last


class _WayOut:
    """From the module's present plan, whose probability is `excess` times the limit."""

    def __init__(self, board: Board, threat: Threat, excess: float) -> None:
        self._board, self._threat, self._mover = board, threat, board.movers[threat.modules[0]]
        option, self._lever = board.options[self._mover.index], board.levers[threat]
        self._goal = board.goal(self._mover, option.choice)
        self._origin = self._lever.shift(option.transfer.burns, option.effects)
        self._log_pc, self._straight = _log_pc(threat, self._origin)
        self._aim = self._log_pc(self._origin) - math.log(excess) - SPARE
        # Steps along these axes change the probability alike, however long and thin the covariance is.
        body = threat.flyby.radius_m * np.diag(np.repeat([1.0, threat.flyby.rate_radps], 3))
        self._sigmas = square_factor(np.hstack([threat.factor[6:] - threat.factor[:6], body]))
        self._free_mps = board.solvers[self._mover.index].free_program(self._goal).solve().merit_mps

    def _guesses(self) -> Floats:
        """Normals all around the encounter plane, each scaled to count standard deviations."""
        states, spread = self._threat.flyby.states, self._sigmas[:3]
        directions = [] if self._straight else [*rtn_axes(states[0]), *-rtn_axes(states[0])]
        if speed := np.linalg.norm(velocity := states[1, 3:] - states[0, 3:]):
            across = perpendiculars(velocity / speed)
            whitened = np.linalg.solve(square_factor(across @ spread), across)
            angles = np.arange(_GUESSES) * math.tau / _GUESSES
            directions += list(np.column_stack([np.cos(angles), np.sin(angles)]) @ whitened)
        normals = np.array(directions) / np.linalg.norm(np.array(directions) @ spread, axis=1, keepdims=True)
        return np.hstack([normals, np.zeros(normals.shape)])

    def _cheapest(self, side: Side) -> tuple[float, Floats]:
        """The least Δv that reaches a side, with free impulses, and the shift that it makes."""
        self._board.budget.check("avoiding a conjunction")
        solver = self._board.solvers[self._mover.index]
        program = solver.free_program(self._lever.beyond(self._goal, side))
        solution = program.solve()
        early = np.flatnonzero((program.centres_s < self._threat.time_s) & (solution.sizes_mps > 0))
        effect = np.einsum("rac,ca->r", solver.input_rows(program.centres_s[early]), solution.dv_mps[early])
        return solution.merit_mps, self._lever.offset + self._lever.response @ effect

    def _over(self, shift: Floats) -> float:
        self._board.budget.check()
        return self._log_pc(shift) - self._aim

    def _edge(self, towards: Floats, longest: float) -> Floats | None:
        """Where the ray from the present shift leaves the risky region, if it does within so many of its lengths."""
        ray = towards - self._origin
        over = cache(lambda length: self._over(self._origin + length * ray))
        longest = min(longest, _FARTHEST_M / max(float(np.linalg.norm(ray[:3])), 1e-3))
        inside, outside = 0.0, min(1.0, longest)
        while over(outside) > 0:
            if outside == longest:
                return None
            inside, outside = outside, min(_GROWTH * outside, longest)
        return np.asarray(self._origin + ray * _crossing(over, inside, outside))

    def _tangent(self, edge: Floats) -> Side:
        here = self._over(edge)
        falls = [here - self._over(edge + _PROBE_SIGMAS * axis) for axis in self._sigmas.T]
        normal = np.linalg.solve(self._sigmas.T, falls) / _PROBE_SIGMAS
        return Side(normal, float(normal @ edge) + here)

    def _heading(self, shift: Floats) -> Floats:
        """In standard deviations of position, and of unit length."""
        way = np.linalg.solve(self._sigmas[:3, :3], (shift - self._origin)[:3])
        return np.asarray(way / max(float(np.linalg.norm(way)), 1e-300))

    def _settled(self, edge: Floats | None) -> tuple[float, Side] | None:
        """A side counts only if its cheapest shift is safe: a region that curves has tangents that cut through it."""
        best = None
        for _ in range(_MOST_STEPS):
            if edge is None or (side := self._tangent(edge)).normal @ self._origin >= side.level:
                break
            cost_mps, shift = self._cheapest(side)
            over, before_mps = self._over(shift), best[0] if best else math.inf
            if over < _NEAR_ENOUGH and cost_mps < before_mps:
                best = cost_mps, side
            if over < _NEAR_ENOUGH and (cost_mps > (1 - _SETTLED) * before_mps or over > -SPARE):
                break
            edge = shift if abs(over) < 1 else self._edge(shift, 1 / _SETTLED)
        return best

    def sides(self) -> Iterator[Side]:
        """The best that each guess leads to, unless another has gone that way or is far cheaper."""
        guesses = [self._cheapest(Side(normal, float(normal @ self._origin) + 1)) for normal in self._guesses()]
        least_mps, headings = math.inf, list[Floats]()
        for cost_mps, shift in sorted(guesses, key=lambda guess: guess[0]):
            if any(self._heading(shift) @ heading > _SAME_WAY for heading in headings):
                continue
            headings.append(self._heading(shift))
            longest = _DEAREST * least_mps / max(cost_mps - self._free_mps, 1e-9)
            if found := self._settled(self._edge(shift, longest)):
                least_mps = min(least_mps, found[0])
                yield found[1]


def _best_side(board: Board, threat: Threat, excess: float) -> Side | None:
    """The engine's limits and the neighbours have their say: the cheapest side may lead into one of them."""
    mover, merits = board.movers[threat.modules[0]], []
    board.sides.pop(threat, None)
    for side in list(_WayOut(board, threat, excess).sides()):
        board.sides[threat] = side
        price, choice = _CONFLICT_PRICE_MPS * mover.weight, board.options[mover.index].choice
        merits.append((Navigator(board, mover).afresh(choice, price)[0], side))
    return min(merits, key=lambda pair: pair[0])[1] if merits else None


def dodge(board: Board, faults: list[Fault]) -> None:
    """Give each conjunction that the full model finds too risky a side, or move its side out."""
    for fault in faults:
        if (threat := fault.threat) is None:
            continue
        option, excess = board.options[threat.modules[0]], fault.value / fault.limit
        if (side := board.sides.get(threat)) is not None:
            reached = float(side.normal @ board.levers[threat].shift(option.transfer.burns, option.effects))
            side = Side(side.normal, max(side.level, reached) + math.log(excess) + SPARE)
        if side is None or excess > _MISLED:
            side = _best_side(board, threat, excess) or side
        if side is not None:
            board.sides[threat] = side
