"""The cheapest side on which to pass a conjunction.

The shifts that are too risky form a region that is convex, or nearly. A plane that touches it leaves a linear program.
From several first guesses, each solution leads to a better plane, and the planes settle where the cost is least.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from astro.arrays import Floats
from astro.frames import rtn_axes
from astro.uncertainty import perpendiculars, square_factor
from services.maneuver.avoidance import Navigator
from services.maneuver.board import Board
from services.maneuver.sides import SPARE, Side
from services.maneuver.threats import Threat
from services.maneuver.verify import Fault

_GUESSES = 8
_MOST_STEPS = 6
_MOST_DOUBLINGS = 24
_FARTHEST_M = 500e3
_PROBE_SIGMAS = 0.02
_SAME_SIGMAS = 0.2  # two ways out that end so near each other are one
_SETTLED = 1e-3  # of the cost
_STRAIGHT = 0.05  # if the probability in the plane is this near the true one, it stands in for that
_CONFLICT_PRICE_MPS = 1e3


def _log_pc(threat: Threat, origin: Floats) -> tuple[Callable[[Floats], float], bool]:
    """As a function of the shift, and whether the encounter plane alone serves."""
    odds = threat.odds(origin[None])
    straight = abs(odds.pc_2d - odds.pc_3d) <= _STRAIGHT * odds.pc_3d

    def log_pc(shift: Floats) -> float:
        plane = threat.plane(shift[None]) if straight else None
        return math.log(max(plane.probability(threat.radius_m) if plane else threat.odds(shift[None]).pc, 1e-300))

    return log_pc, straight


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
        body = threat.radius_m * np.diag(np.repeat([1.0, threat.rate_radps], 3))
        self._sigmas = square_factor(np.hstack([threat.factor[6:] - threat.factor[:6], body]))
        self._reached: list[Floats] = []

    def _guesses(self) -> Floats:
        """Normals all around the encounter plane, each scaled to count standard deviations."""
        states, spread = self._threat.states, self._sigmas[:3]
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
        program = self._board.solvers[self._mover.index].free_program(self._lever.beyond(self._goal, side))
        solution, early = program.solve(), program.centres_s < self._threat.time_s
        effect = np.einsum("rac,ca->r", program.rows[:6, :, early], solution.dv_mps[early])
        return solution.merit_mps, self._lever.offset + self._lever.response @ effect

    def _edge(self, towards: Floats) -> Floats | None:
        """Where the ray from the present shift leaves the risky region."""
        ray, inside, outside = towards - self._origin, 0.0, 1.0

        def over(length: float) -> float:
            self._board.budget.check()
            return self._log_pc(self._origin + length * ray) - self._aim

        for _ in range(_MOST_DOUBLINGS):
            if outside * np.linalg.norm(ray[:3]) > _FARTHEST_M:
                break
            if over(outside) <= 0:
                return np.asarray(self._origin + ray * brentq(over, inside, outside, xtol=1e-9, rtol=1e-4))
            inside, outside = outside, 2 * outside
        return None

    def _tangent(self, edge: Floats) -> Side:
        here = self._log_pc(edge)
        falls = [here - self._log_pc(edge + _PROBE_SIGMAS * axis) for axis in self._sigmas.T]
        normal = np.linalg.solve(self._sigmas.T, falls) / _PROBE_SIGMAS
        return Side(normal, float(normal @ edge) + here - self._aim)

    def _is_new(self, edge: Floats, earlier: list[Floats]) -> bool:
        return all(np.linalg.norm(np.linalg.solve(self._sigmas, edge - own)) > _SAME_SIGMAS for own in earlier)

    def sides(self) -> Iterator[Side]:
        """The best side that each guess leads to, unless another has led there."""
        for normal in self._guesses():
            _, shift = self._cheapest(Side(normal, float(normal @ self._origin) + 1))
            best_mps, best, earlier = math.inf, None, list(self._reached)
            for _ in range(_MOST_STEPS):
                if (edge := self._edge(shift)) is None or not self._is_new(edge, earlier):
                    break
                self._reached.append(edge)
                if not (side := self._tangent(edge)).normal.any():
                    break
                cost_mps, shift = self._cheapest(side)
                settled = cost_mps > (1 - _SETTLED) * best_mps
                best_mps, best = (cost_mps, side) if cost_mps < best_mps else (best_mps, best)
                if settled:
                    break
            if best is not None:
                yield best


def dodge(board: Board, faults: list[Fault]) -> None:
    """Give each conjunction that the full model finds too risky a side, or move its side out."""
    for fault in faults:
        if (threat := fault.threat) is None:
            continue
        mover, excess = board.movers[threat.modules[0]], fault.value / fault.limit
        if threat in board.sides:
            option = board.options[mover.index]
            normal, level = board.sides[threat]
            reached = float(normal @ board.levers[threat].shift(option.transfer.burns, option.effects))
            board.sides[threat] = Side(normal, max(level, reached + math.log(excess) + SPARE))
            continue
        # The engine's limits and the neighbours have their say: the cheapest side may lead into one of them.
        merits = []
        for side in list(_WayOut(board, threat, excess).sides()):
            board.sides[threat] = side
            price, choice = _CONFLICT_PRICE_MPS * mover.weight, board.options[mover.index].choice
            merits.append((Navigator(board, mover).afresh(choice, price)[0], side))
        if merits:
            board.sides[threat] = min(merits, key=lambda pair: pair[0])[1]
