"""The cheapest side on which to pass a conjunction.

The shifts that are too risky form a region that is convex, or nearly. A plane that touches it leaves a linear program.
From several first guesses, each solution leads to a better plane, and the planes settle where the cost is least.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.risk.covariance import perpendiculars, square_factor
from astro.time_frames.frames import rtn_axes
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.separation.conjunction_geometry import LOG_PC_MARGIN, Side
from services.maneuver.separation.module_planner import PROHIBITIVE_MPS, ModulePlanner
from services.maneuver.separation.workspace import Workspace
from services.maneuver.verification.findings import Fault

_GUESSES = 8  # directions around the encounter plane
_SAME_HEADING = 0.99  # the cosine within which two guesses lead to one side
_MOST_COST_RATIO = 4.0  # a guess is given up once it costs this many times the cheapest side so far
_MOST_PLANES = 6  # from one guess
_SETTLED = 1e-3  # the iteration stops when the cost falls by less than this share
_PROBE_SIGMAS = 0.02  # the step of the finite differences that give a tangent
# Tolerances on the logarithm of the probability.
_NEAR_ENOUGH = 0.1  # a shift this little above the aim counts as safe; the verifier decides in the end
_ON_BOUNDARY = 1  # a shift this near the aim serves as the point of the next tangent
# The search along a ray for the boundary of the risky region.
_RAY_GROWTH = 3.0
_FARTHEST_M = 500e3
_MOST_ITERATIONS = 30
_RAY_PRECISION = 0.01
_STRAIGHT = 0.95  # if the probability in the encounter plane is this much of the 3D one, it stands in for both
_WRONG_SIDE = 3.0  # a side that leaves a probability of this many times the limit is chosen anew


class _Reached(NamedTuple):
    """The least Δv that reaches a side, and the shift that it gives."""

    cost_mps: float
    shift: Floats


def _log_pc(threat: Threat, origin: Floats) -> tuple[Callable[[Floats], float], bool]:
    """The log of the collision probability as a function of the shift, and whether the 2D method suffices for it."""
    probability = threat.probability(origin[None])
    straight = probability.pc_2d >= _STRAIGHT * probability.pc_3d

    def log_pc(shift: Floats) -> float:
        plane = threat.plane(shift[None]) if straight else None
        pc = plane.probability(threat.flyby.radius_m) if plane else threat.probability(shift[None]).pc
        return math.log(max(pc, 1e-300))

    return log_pc, straight


def _crossing(over: Callable[[float], float], inside: float, outside: float) -> float:
    """The root of `over`, by false position (Illinois). Importing scipy's root finders would slow every start."""
    kept = inside
    at_kept = over(inside)
    last = outside
    for _ in range(_MOST_ITERATIONS):
        if abs(last - kept) <= _RAY_PRECISION * last or abs(over(last)) < LOG_PC_MARGIN / 10:
            break
        estimate = last - over(last) * (last - kept) / (over(last) - at_kept)
        if over(estimate) * over(last) < 0:
            kept = last
            at_kept = over(last)
        else:
            at_kept /= 2
        last = estimate
    return last


class _SideSearch:
    """Searches for sides, starting from the module's present plan, whose probability is `excess` times the limit."""

    def __init__(self, workspace: Workspace, threat: Threat, excess: float) -> None:
        index = threat.modules[0]
        option = workspace.options[index]
        self._budget = workspace.budget
        self._threat = threat
        self._solver = workspace.solver(index).impulses
        self._shift_model = workspace.linearisations[index].shifts[threat]
        self._goal = workspace.goal(workspace.movers[index], option.choice)
        self._origin = self._shift_model.shift(option.transfer.burns, option.effects)
        self._log_pc, self._straight = _log_pc(threat, self._origin)
        self._aim = self._log_pc(self._origin) - math.log(excess) - LOG_PC_MARGIN
        # Steps along these axes change the probability alike, however long and thin the covariance is.
        body = threat.flyby.radius_m * np.diag(np.repeat([1.0, threat.flyby.rate_radps], 3))
        self._sigmas = square_factor(np.hstack([threat.factor[6:] - threat.factor[:6], body]))
        self._free_mps = self._solver.free_program(self._goal).solve().merit_mps

    def _guesses(self) -> Floats:
        """Normals all around the encounter plane, each scaled to count standard deviations."""
        states = self._threat.flyby.states
        spread = self._sigmas[:3]
        directions = [] if self._straight else [*rtn_axes(states[0]), *-rtn_axes(states[0])]
        velocity = states[1, 3:] - states[0, 3:]
        speed = np.linalg.norm(velocity)
        if speed:
            across = perpendiculars(velocity / speed)
            whitened = np.linalg.solve(square_factor(across @ spread), across)
            angles = np.arange(_GUESSES) * math.tau / _GUESSES
            directions += list(np.column_stack([np.cos(angles), np.sin(angles)]) @ whitened)
        normals = np.array(directions) / np.linalg.norm(np.array(directions) @ spread, axis=1, keepdims=True)
        return np.hstack([normals, np.zeros(normals.shape)])

    def _cheapest(self, side: Side) -> _Reached:
        """The cheapest way to reach a side with impulses, ignoring the engine's limits on their size and spacing."""
        self._budget.check("avoiding a conjunction")
        program = self._solver.free_program(self._shift_model.constrained(self._goal, side))
        solution = program.solve()
        early = np.flatnonzero((program.centres_s < self._threat.time_s) & (solution.sizes_mps > 0))
        effect = np.einsum("rac,ca->r", self._solver.input_rows(program.centres_s[early]), solution.dv_mps[early])
        return _Reached(solution.merit_mps, self._shift_model.offset + self._shift_model.response @ effect)

    def _over(self, shift: Floats) -> float:
        """By how much the logarithm of the probability is above the aim."""
        self._budget.check()
        return self._log_pc(shift) - self._aim

    def _edge(self, towards: Floats, longest: float) -> Floats | None:
        """Where the ray from the present shift through `towards` leaves the risky region.

        Returns None if it does not within `longest` times the distance to `towards`.
        """
        ray = towards - self._origin
        over = cache(lambda length: self._over(self._origin + length * ray))
        longest = min(longest, _FARTHEST_M / max(float(np.linalg.norm(ray[:3])), 1e-3))
        inside = 0.0
        outside = min(1.0, longest)
        while over(outside) > 0:
            if outside == longest:
                return None
            inside = outside
            outside = min(_RAY_GROWTH * outside, longest)
        return np.asarray(self._origin + ray * _crossing(over, inside, outside))

    def _tangent(self, edge: Floats) -> Side:
        here = self._over(edge)
        falls = [here - self._over(edge + _PROBE_SIGMAS * axis) for axis in self._sigmas.T]
        normal = np.linalg.solve(self._sigmas.T, falls) / _PROBE_SIGMAS
        return Side(normal, float(normal @ edge) + here)

    def _heading(self, shift: Floats) -> Floats:
        """The unit direction from the present position to a shift's, with the axes scaled to standard deviations."""
        way = np.linalg.solve(self._sigmas[:3, :3], (shift - self._origin)[:3])
        return np.asarray(way / max(float(np.linalg.norm(way)), 1e-300))

    def _settled(self, edge: Floats | None) -> tuple[float, Side | None]:
        """Iterate tangent planes from a point on the boundary. Returns the cheapest side's cost, and that side.

        A side counts only if its cheapest shift is safe: a region that curves has tangents that cut through it.
        """
        best_mps = math.inf
        best = None
        for _ in range(_MOST_PLANES):
            if edge is None:
                break
            side = self._tangent(edge)
            if side.normal @ self._origin >= side.level:
                break
            cost_mps, shift = self._cheapest(side)
            over = self._over(shift)
            if over < _NEAR_ENOUGH:
                settled = cost_mps > (1 - _SETTLED) * best_mps or over > -LOG_PC_MARGIN
                if cost_mps < best_mps:
                    best_mps = cost_mps
                    best = side
                if settled:
                    break
            edge = shift if abs(over) < _ON_BOUNDARY else self._edge(shift, 1 / _SETTLED)
        return best_mps, best

    def sides(self) -> Iterator[Side]:
        """Yield the best side from each first guess, skipping guesses that repeat a heading or cost far too much."""
        guesses = [self._cheapest(Side(normal, float(normal @ self._origin) + 1)) for normal in self._guesses()]
        least_mps = math.inf
        headings: list[Floats] = []
        for guess in sorted(guesses, key=lambda guess: guess.cost_mps):
            heading = self._heading(guess.shift)
            if any(heading @ earlier > _SAME_HEADING for earlier in headings):
                continue
            headings.append(heading)
            longest = _MOST_COST_RATIO * least_mps / max(guess.cost_mps - self._free_mps, 1e-9)
            cost_mps, side = self._settled(self._edge(guess.shift, longest))
            if side is not None:
                least_mps = min(least_mps, cost_mps)
                yield side


def _best_side(workspace: Workspace, threat: Threat, excess: float) -> Side | None:
    """The side with the best plan under the engine's limits and the distance rules, which the cheapest may break."""
    mover = workspace.movers[threat.modules[0]]
    choice = workspace.options[mover.index].choice

    def merit(side: Side) -> float:
        workspace.set_side(threat, side)
        return ModulePlanner(workspace, mover).afresh(choice, PROHIBITIVE_MPS * mover.weight).merit

    workspace.set_side(threat, None)
    sides = list(_SideSearch(workspace, threat, excess).sides())
    return min(sides, key=merit, default=None)


def avoid_conjunctions(workspace: Workspace, faults: list[Fault]) -> None:
    """Give each conjunction that the full model finds too risky a side, or move its side out."""
    for fault in faults:
        threat = fault.threat
        if threat is None:
            continue
        excess = fault.value / fault.limit
        side = workspace.state.sides.get(threat)
        if side is not None:
            index = threat.modules[0]
            option = workspace.options[index]
            shift = workspace.linearisations[index].shifts[threat].shift(option.transfer.burns, option.effects)
            side = Side(side.normal, max(side.level, float(side.normal @ shift)) + math.log(excess) + LOG_PC_MARGIN)
        if side is None or excess > _WRONG_SIDE:
            side = _best_side(workspace, threat, excess) or side
        workspace.set_side(threat, side)
