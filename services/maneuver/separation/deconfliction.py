"""Plan one module around all the others, by adding a half-space at each approach that breaks a rule."""

import math
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import no_burns
from astro.relative.approaches import CLOSEST
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.engine import burn_centres
from services.maneuver.problem.targets import BETA, Choice, moved
from services.maneuver.separation.conflicts import Conflict
from services.maneuver.separation.predicted_paths import Board, Option
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.stages import solve_in_stages

_MOST_SOLVES = 10
_MOST_NEW_CUTS = 6
_MOST_CUTS = 36
_MOST_TIGHTENINGS, _MOST_NUDGES = 7, 10
_NUDGED_BACK = 1.0  # half-widths of its band: a module that strays less is nudged back
NEARLY_ACTIVE = 8.0  # margins
_PARKED_PRICE_MPS = 1e3


def severity(conflicts: list[Conflict]) -> float:
    return sum(0.5 + min(conflict.depth, 1.0) + 0.01 * conflict.depth for conflict in conflicts)


def _spread(conflicts: list[Conflict]) -> list[Conflict]:
    """Of a pair's conflicts in orbit after orbit, the deepest and those at either end. They hold the rest."""
    pairs: dict[tuple[int, int, bool], list[Conflict]] = {}
    for conflict in conflicts:
        pairs.setdefault((conflict.rule, conflict.other, conflict.stop_s < math.inf), []).append(conflict)
    ends = [
        pick(own[: len(own) // 2 + 1], key=lambda conflict: conflict.time_s)
        for pick in (min, max)
        for own in pairs.values()
    ]
    return list(dict.fromkeys([*(own[0] for own in pairs.values()), *ends]))


class Navigator:
    """Makes options for one module, while the others stay as the board has them."""

    def __init__(self, board: Board, mover: Mover, *, alone: bool = False) -> None:
        self._board, self._mover, self._alone = board, mover, alone
        self._solver = board.solvers[mover.index]

    def conflicts(self, option: Option, share: float = 0.5) -> list[Conflict]:
        return self._board.conflicts(self._mover, option, share, alone=self._alone)

    def trouble(self, option: Option, conflicts: list[Conflict]) -> float:
        """0 for an option that breaks nothing. Missing the target is worse than any number of near passes."""
        mover = self._mover
        over = (option.dv_mps + mover.committed_mps) / mover.dv_limit_mps - 1
        miss = option.miss_mps / mover.tolerable_effect_mps
        missing = 100 + math.log(miss) if miss > 1 else 0.0
        exposed = sum(1 + math.log1p(gap) for gap in self._board.shortfalls(mover, option))
        return severity(conflicts) + missing + exposed + (1 + math.log1p(over) if over > 0 else 0.0)

    def merit(self, option: Option, price: float, conflicts: list[Conflict] | None = None) -> float:
        """The option's share of the objective, plus its trouble at a price."""
        trouble = self.trouble(option, self.conflicts(option) if conflicts is None else conflicts)
        return self._mover.weight * option.dv_mps + price * trouble

    def solve(self, goal: Goal, choice: Choice, wobble: Floats | None = None, base: Transfer | None = None) -> Option:
        """Afresh, or by the least change to a `base`."""
        self._board.budget.check()
        idle = not len(goal.demands) and self._board.coasts_to_target(self._mover, choice)
        return self._board.option(self._mover, Transfer() if idle else self._transfer(goal, wobble, base), choice)

    def _transfer(self, goal: Goal, wobble: Floats | None, base: Transfer | None) -> Transfer:
        solver, corridor = self._solver, self._board.corridors.get(self._mover.index)
        if base is None and (stages := self._board.stages.get(self._mover.index)):
            return solve_in_stages(solver, self._mover.engine, goal, stages)
        for attempt in range(_MOST_TIGHTENINGS):
            self._board.budget.check()
            held = corridor.holding(goal) if corridor else goal
            transfer = solver.solve(held, None, wobble) if base is None else solver.nudge(base, held)
            strayed = corridor.tighten(transfer.burns, solver.model.effects(transfer.burns)) if corridor else 0.0
            if not strayed:
                break
            if base is None and (strayed < _NUDGED_BACK or attempt == _MOST_TIGHTENINGS - 3):
                base = transfer
            # A strong engine can stray between any two orbits in which it is held, so its burns are drawn together.
            elif base is None and attempt > 0:
                self._board.habits[self._mover.index].shorten_leash()
        return transfer

    def nudged(self, option: Option, price: float) -> tuple[float, Option]:
        """Mend an option in slots by the least change that clears what it meets on the way."""
        goal, tried = self._board.goal(self._mover, option.choice), []
        for _ in range(_MOST_NUDGES):
            conflicts = self.conflicts(option)
            tried.append((self.merit(option, price, conflicts), option))
            rows, goal = len(goal.demands), self._cut(goal, option, conflicts)
            hopeless = self._mover.weight * option.dv_mps > min(merit for merit, _ in tried)
            if len(goal.demands) == rows or hopeless or not option.transfer.met or option.transfer.wobble is None:
                break
            option = self.solve(goal, option.choice, None, tried[0][1].transfer)
        return min(tried, key=lambda pair: pair[0])

    def afresh(self, choice: Choice, price: float, wobble: Floats | None = None) -> tuple[float, Option]:
        """Start from the cheapest transfer, and pass each obstacle on the side that it is already on."""
        return self.avoid(self._board.goal(self._mover, choice), choice, price, wobble)

    def descend(self, anchor: Option, price: float, *, retarget: bool = False) -> tuple[float, Option]:
        """Look for a cheaper option that passes each obstacle on the same side as `anchor` does."""
        goal = self._cut(self._board.goal(self._mover, anchor.choice), anchor, self.conflicts(anchor, NEARLY_ACTIVE))
        choice = self.best_target(goal, anchor.choice) if retarget else anchor.choice
        return self.avoid(
            replace(goal, effect=self._board.goal(self._mover, choice).effect),
            choice,
            price,
            anchor.transfer.wobble,
            anchor,
        )

    def avoid(
        self, goal: Goal, choice: Choice, price: float, wobble: Floats | None = None, anchor: Option | None = None
    ) -> tuple[float, Option]:
        """Solve, cut off what is violated, and repeat. Returns the best option met, with its merit."""
        tried: list[tuple[float, Option]] = []
        for _ in range(_MOST_SOLVES):
            option = self.solve(goal, choice, wobble)
            conflicts = self.conflicts(option)
            tried.append((self.merit(option, price, conflicts), option))
            rows, goal = len(goal.demands), self._cut(goal, option, conflicts, anchor)
            # Cuts only add cost, so an option that already costs more than the best merit ends the search.
            hopeless = self._mover.weight * option.dv_mps > min(merit for merit, _ in tried)
            out_of_cuts = len(goal.demands) == rows or len(goal.demands) >= _MOST_CUTS
            if out_of_cuts or hopeless or not option.transfer.met:
                break
        return min(tried, key=lambda pair: pair[0])

    def _steerable(self, conflict: Conflict) -> bool:
        """Burns change nothing before the window, and after it the target fixes the path."""
        engine = self._mover.engine
        return engine.start_s < min(conflict.time_s, conflict.stop_s) and (
            conflict.time_s < engine.end_s or conflict.stop_s < math.inf
        )

    def _cut(self, goal: Goal, option: Option, conflicts: list[Conflict], anchor: Option | None = None) -> Goal:
        """Add the half-spaces that touch the limits at the deepest conflicts."""
        chosen = sorted(filter(self._steerable, conflicts), key=lambda conflict: -conflict.depth)
        chosen = (_spread(chosen) if self._board.problem.long else chosen)[:_MOST_NEW_CUTS]
        if not chosen:
            return goal
        limits, model = [self._board.limits[conflict.rule] for conflict in chosen], self._solver.model
        times_s, stops_s = np.array([(conflict.time_s, conflict.stop_s) for conflict in chosen]).T.copy()
        senses = np.array([limit.rule.sense for limit in limits])
        bars_m = [limit.bar(self._mover.index, 1.0) for limit in limits]
        aims_m = np.array([c.aim_m or bar_m[c.other] for bar_m, c in zip(bars_m, chosen, strict=True)])
        normals = np.array([conflict.direction for conflict in chosen])
        offsets_m = normals * np.array([conflict.distance_m for conflict in chosen])[:, None]
        if anchor is not None:
            shift = anchor.positions - option.positions
            sides = offsets_m + np.column_stack([np.interp(times_s, model.times_s, axis) for axis in shift.T])
            lengths = np.linalg.norm(sides, axis=1)
            turned = (senses == CLOSEST) & (stops_s == math.inf) & (lengths > 0) & [c.aim_m is None for c in chosen]
            normals[turned] = sides[turned] / lengths[turned, None]
        gradients = senses[:, None] * (normals[:, None] @ model.responses(times_s))[:, 0]
        until_s = np.minimum(times_s, stops_s)
        so_far = (burn_centres(option.transfer.burns) < until_s[:, None]) @ option.effects
        demands = senses * (aims_m - (normals * offsets_m).sum(axis=1)) + (gradients * so_far).sum(axis=1)
        return goal.adding(model.rate_radps * gradients, until_s, model.rate_radps * demands)

    def displaced(self, goal: Goal, time_s: float, directions: Floats, distances_m: Floats) -> Goal:
        """Add rows that move the module at least so far from its coasting position, along each direction."""
        model = self._solver.model
        k = int(np.searchsorted(model.times_s, time_s))
        coast_m = self._board.problem.coast.states[self._mover.index, k, :3]
        error_m = model.positions(no_burns(), np.empty((0, 6)))[k] - coast_m
        gradients, rate = directions @ model.responses(np.array([time_s]))[0], model.rate_radps
        return goal.adding(
            rate * gradients, np.full(len(directions), time_s), rate * (distances_m - directions @ error_m)
        )

    def best_target(self, goal: Goal, choice: Choice) -> Choice:
        """Pattern search over the target's grid, for the least Δv among the targets that are clear to park at."""
        targets = self._mover.targets
        costs = {choice: self._target_cost(goal, choice, math.inf)}
        strides = {element: max(targets.counts[element] // 4, 1) for element in targets.ranged}
        # A phase has more than one valley, so it is scanned whole first.
        probes = [(e, k) for e in targets.ranged if e >= BETA for k in range(0, targets.counts[e], -(-strides[e] // 3))]
        while strides:
            start = choice
            probes += [(e, choice[e] + side * stride) for e, stride in strides.items() for side in (-1, 1)]
            for element, index in probes:
                probe = moved(choice, element, min(max(index, 0), targets.counts[element] - 1))
                if probe not in costs:
                    costs[probe] = self._target_cost(goal, probe, costs[choice])
                choice = probe if costs[probe] < costs[choice] - 1e-9 else choice
            probes = []
            if choice == start:
                strides = (
                    {element: max(stride // 2, 1) for element, stride in strides.items()}
                    if max(strides.values()) > 1
                    else {}
                )
        return choice

    def _target_cost(self, goal: Goal, choice: Choice, to_beat: float) -> float:
        board, mover = self._board, self._mover
        board.budget.check()
        effect = board.goal(mover, choice).effect
        cost = self._solver.free_program(replace(goal, effect=effect)).solve(tolerance=1e-3).merit_mps
        if cost >= to_beat:
            return cost
        # After the window the path depends on the total effect alone, as if from one burn at its start.
        parked = self._solver.model.positions(np.array([[mover.engine.start_s, 0, 0, 0, 0, 0.0]]), effect[None])
        for number, limit in enumerate(board.limits):
            if limit.rule.constraint != "passive_safety" and (limit.rule.to_coast or not self._alone):
                cost += _PARKED_PRICE_MPS * severity(
                    board.path_conflicts(number, mover.index, parked, 1.0, mover.engine.end_s)
                )
        return cost


def total_trouble(board: Board) -> float:
    placed = [(Navigator(board, mover), board.options[index]) for index, mover in board.movers.items()]
    return sum(navigator.trouble(option, navigator.conflicts(option)) for navigator, option in placed)
