"""Plan one module around all the others, by adding a half-space (a *cut*) at each approach that breaks a limit."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.engine import burn_centres
from services.maneuver.problem.targets import BETA, Choice, moved
from services.maneuver.separation.limits import ACCEPTED, AIMED_AT, NEARLY_ACTIVE, Conflict
from services.maneuver.separation.state import Option
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.cone_program import ROUGH_GAP
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.stages import solve_in_stages

PROHIBITIVE_MPS = 1e3  # a penalty for a conflict that no saving of Δv outweighs

# Limits on the effort for one module. What is left is taken up in the next pass over the cluster.
_MOST_SOLVES = 10
_MOST_NEW_CUTS = 6
_MOST_CUTS = 36
_MOST_FRESH_BAND_SOLVES = 5
_MOST_BAND_SOLVES = 7  # those after the fresh ones are by the least change
_SMALL_EXCURSION = 1.0  # half-widths of its band: a module that is out by less is brought back by the least change

# Infeasibility. Each conflict counts, so that fewer are better; depth counts fully up to the limit itself.
_PER_CONFLICT = 0.5
_PER_DEPTH_BEYOND = 0.01
_MISSED_TARGET = 100  # worse than any likely number of conflicts

# The pattern search over a target's grid.
_FIRST_STRIDES = 4  # in each range
_PHASE_PROBES_PER_STRIDE = 3
_LEAST_GAIN_MPS = 1e-9


class Scored(NamedTuple):
    merit: float  # the option's share of the objective, plus its infeasibility times a penalty
    infeasibility: float
    option: Option


def best_of(tried: Iterable[Scored]) -> Scored:
    return min(tried, key=lambda scored: scored.merit)


def severity(conflicts: list[Conflict]) -> float:
    return sum(_PER_CONFLICT + min(conflict.depth, 1.0) + _PER_DEPTH_BEYOND * conflict.depth for conflict in conflicts)


class ModulePlanner:
    """Makes options for one module, while the others keep their plans. If `alone`, it ignores them."""

    def __init__(self, workspace: Workspace, mover: Mover, *, alone: bool = False) -> None:
        self._workspace = workspace
        self._mover = mover
        self._alone = alone
        self._solver = workspace.solver(mover.index)

    def conflicts(self, option: Option, share: float = ACCEPTED) -> list[Conflict]:
        return self._workspace.conflicts(self._mover.index, option, share, alone=self._alone)

    def infeasibility(self, option: Option, conflicts: list[Conflict] | None = None) -> float:
        """A measure of the constraints that an option breaks; 0 if it breaks none."""
        mover = self._mover
        total = severity(self.conflicts(option) if conflicts is None else conflicts)
        miss = option.miss_mps / mover.tolerable_effect_mps
        if miss > 1:
            total += _MISSED_TARGET + math.log(miss)
        total += sum(1 + math.log1p(gap) for gap in self._workspace.conjunction_shortfalls(mover, option))
        overspent = (option.dv_mps + mover.committed_mps) / mover.dv_limit_mps - 1
        if overspent > 0:
            total += 1 + math.log1p(overspent)
        return total

    def scored(self, option: Option, penalty: float, conflicts: list[Conflict] | None = None) -> Scored:
        infeasibility = self.infeasibility(option, conflicts)
        return Scored(self._mover.weight * option.dv_mps + penalty * infeasibility, infeasibility, option)

    def solve(
        self, goal: Goal, choice: Choice, cost_bias: Floats | None = None, base: Transfer | None = None
    ) -> Option:
        """Solve for the goal afresh, or by the least change to a `base`. It adds no cuts."""
        self._workspace.budget.check()
        if not goal.has_path_constraints and self._mover.coasts_to(choice):
            return self._workspace.option(self._mover, Transfer(), choice)
        return self._workspace.option(self._mover, self._transfer(goal, cost_bias, base), choice)

    def _transfer(self, goal: Goal, cost_bias: Floats | None, base: Transfer | None) -> Transfer:
        state = self._workspace.state
        index = self._mover.index
        if base is None and state.stages.get(index):
            return solve_in_stages(self._solver, goal, state.timings[index], state.stages[index])
        if index in state.bands:
            return self._transfer_in_band(goal, cost_bias, base)
        return self._solve_once(goal, cost_bias, base)

    def _solve_once(self, goal: Goal, cost_bias: Floats | None, base: Transfer | None) -> Transfer:
        if base is not None:
            return self._solver.least_change.adjust(base, goal)
        return self._solver.solve(goal, self._workspace.state.timings[self._mover.index], cost_bias=cost_bias)

    def _transfer_in_band(self, goal: Goal, cost_bias: Floats | None, base: Transfer | None) -> Transfer:
        """Solve, constrain the orbits in which the module leaves its band, and repeat."""
        workspace = self._workspace
        index = self._mover.index
        for solves in range(1, _MOST_BAND_SOLVES + 1):
            workspace.budget.check()
            band = workspace.state.bands[index]
            transfer = self._solve_once(band.constrained(goal), cost_bias, base)
            band, excursion = band.tightened(transfer.burns, self._solver.model.effects(transfer.burns))
            workspace.set_bands({index: band})
            if not excursion:
                break
            if base is not None:
                continue
            if excursion < _SMALL_EXCURSION or solves == _MOST_FRESH_BAND_SOLVES:
                base = transfer
            elif solves > 1:
                # A strong engine can leave the band between any two constrained orbits, so draw its burns together.
                workspace.set_timings({index: workspace.state.timings[index].tightened()})
        return transfer

    def adjusted(self, option: Option, penalty: float) -> Scored:
        """Clear the conflicts of an option in thrust arcs by the least change to its burns."""
        goal = self._workspace.goal(self._mover, option.choice)
        base = option.transfer
        tried = []
        for _ in range(_MOST_SOLVES):
            conflicts = self.conflicts(option)
            tried.append(self.scored(option, penalty, conflicts))
            cut_goal = self._cut(goal, option, conflicts)
            if cut_goal is goal or self._is_dead_end(option, tried) or not option.transfer.in_arcs:
                break
            goal = cut_goal
            option = self.solve(goal, option.choice, base=base)
        return best_of(tried)

    def afresh(self, choice: Choice, penalty: float, cost_bias: Floats | None = None) -> Scored:
        """Start from the cheapest transfer, and pass each obstacle on the side that it is already on."""
        return self.avoid(self._workspace.goal(self._mover, choice), choice, penalty, cost_bias)

    def descend(self, anchor: Option, penalty: float, *, retarget: bool = False) -> Scored:
        """Look for a cheaper option that passes each obstacle on the same side as `anchor` does."""
        choice = anchor.choice
        goal = self._cut(self._workspace.goal(self._mover, choice), anchor, self.conflicts(anchor, NEARLY_ACTIVE))
        if retarget:
            choice = self.best_target(goal, choice)
            goal = replace(goal, effect=self._workspace.goal(self._mover, choice).effect)
        return self.avoid(goal, choice, penalty, anchor.transfer.cost_bias, anchor)

    def avoid(
        self, goal: Goal, choice: Choice, penalty: float, cost_bias: Floats | None = None, anchor: Option | None = None
    ) -> Scored:
        """Solve, cut off what is violated, and repeat. Returns the best option met."""
        tried = []
        for _ in range(_MOST_SOLVES):
            option = self.solve(goal, choice, cost_bias)
            conflicts = self.conflicts(option)
            tried.append(self.scored(option, penalty, conflicts))
            cut_goal = self._cut(goal, option, conflicts, anchor)
            if cut_goal is goal or len(cut_goal.demands) >= _MOST_CUTS or self._is_dead_end(option, tried):
                break
            goal = cut_goal
        return best_of(tried)

    def _is_dead_end(self, option: Option, tried: list[Scored]) -> bool:
        """Whether more cuts cannot help: they only add cost, and the option fails those it has or costs too much."""
        return not option.transfer.met or self._mover.weight * option.dv_mps > best_of(tried).merit

    def _controllable(self, conflict: Conflict) -> bool:
        """Whether burns can change a conflict: not before the window, nor after it unless a burn is missed."""
        engine = self._mover.engine
        if min(conflict.time_s, conflict.stop_s) <= engine.start_s:
            return False
        return conflict.time_s < engine.end_s or conflict.stop_s < math.inf

    def _cut(self, goal: Goal, option: Option, conflicts: list[Conflict], anchor: Option | None = None) -> Goal:
        """Add the half-spaces that touch the limits at the deepest conflicts. With none, return the same goal."""
        deepest_first = sorted(filter(self._controllable, conflicts), key=lambda conflict: -conflict.depth)
        chosen = self._workspace.strategy.conflicts_to_cut(deepest_first)[:_MOST_NEW_CUTS]
        if not chosen:
            return goal
        model = self._solver.model
        times_s = np.array([conflict.time_s for conflict in chosen])
        stops_s = np.array([conflict.stop_s for conflict in chosen])
        senses = np.array([conflict.limit.sense for conflict in chosen])
        aims_m = np.array([conflict.aim_m for conflict in chosen])
        normals = np.array([conflict.direction for conflict in chosen])
        offsets_m = normals * np.array([conflict.distance_m for conflict in chosen])[:, None]
        if anchor is not None:  # face the side on which the anchor passes
            to_anchor_m = anchor.positions - option.positions
            sides_m = offsets_m + np.column_stack([np.interp(times_s, model.times_s, axis) for axis in to_anchor_m.T])
            lengths_m = np.linalg.norm(sides_m, axis=1)
            turned = (senses == CLOSEST) & (lengths_m > 0) & [conflict.limit.is_spherical for conflict in chosen]
            normals[turned] = sides_m[turned] / lengths_m[turned, None]
        gradients = senses[:, None] * (normals[:, None] @ model.responses(times_s))[:, 0]
        until_s = np.minimum(times_s, stops_s)
        so_far = (burn_centres(option.transfer.burns) < until_s[:, None]) @ option.effects
        demands_m = senses * (aims_m - (normals * offsets_m).sum(axis=1)) + (gradients * so_far).sum(axis=1)
        return goal.adding(model.rate_radps * gradients, until_s, model.rate_radps * demands_m)

    def displaced(self, goal: Goal, time_s: float, directions: Floats, distances_m: Floats) -> Goal:
        """Add constraints that move the module at least so far from its coasting position, along each direction."""
        model = self._solver.model
        sample = int(np.searchsorted(model.times_s, time_s))
        coast_m = self._workspace.problem.coast.states[self._mover.index, sample, :3]
        model_error_m = model.coasting_positions()[sample] - coast_m
        gradients = directions @ model.responses(np.array([time_s]))[0]
        demands_m = distances_m - directions @ model_error_m
        return goal.adding(model.rate_radps * gradients, np.full(len(directions), time_s), model.rate_radps * demands_m)

    def best_target(self, goal: Goal, choice: Choice) -> Choice:
        """Pattern search over the target's grid, for the least Δv among the targets that are clear to stay at."""
        targets = self._mover.targets
        costs_mps = {choice: self._target_cost_mps(goal, choice, math.inf)}
        strides = {element: max(targets.counts[element] // _FIRST_STRIDES, 1) for element in targets.ranged}
        probes = []
        for element, stride in strides.items():
            if element >= BETA:  # a phase has more than one local minimum, so its whole range is scanned first
                step = math.ceil(stride / _PHASE_PROBES_PER_STRIDE)
                probes += [(element, index) for index in range(0, targets.counts[element], step)]
        while strides:
            start = choice
            for element, stride in strides.items():
                probes += [(element, choice[element] - stride), (element, choice[element] + stride)]
            for element, index in probes:
                probe = moved(choice, element, min(max(index, 0), targets.counts[element] - 1))
                if probe not in costs_mps:
                    costs_mps[probe] = self._target_cost_mps(goal, probe, costs_mps[choice])
                if costs_mps[probe] < costs_mps[choice] - _LEAST_GAIN_MPS:
                    choice = probe
            probes = []
            if choice == start:
                if max(strides.values()) == 1:
                    break
                strides = {element: max(stride // 2, 1) for element, stride in strides.items()}
        return choice

    def _target_cost_mps(self, goal: Goal, choice: Choice, to_beat_mps: float) -> float:
        workspace = self._workspace
        mover = self._mover
        workspace.budget.check()
        effect = workspace.goal(mover, choice).effect
        cost_mps = self._solver.impulses.free_program(replace(goal, effect=effect)).solve(ROUGH_GAP).merit_mps
        if cost_mps >= to_beat_mps:
            return cost_mps
        # After the window the path depends on the total effect alone.
        path = self._solver.model.positions_after(mover.engine.start_s, effect)
        for limit in workspace.limits:
            if limit.to_coast or not self._alone:
                conflicts = limit.path_conflicts(workspace.paths, mover.index, path, AIMED_AT, mover.engine.end_s)
                cost_mps += PROHIBITIVE_MPS * severity(conflicts)
        return cost_mps


def total_infeasibility(workspace: Workspace) -> float:
    return sum(
        ModulePlanner(workspace, mover).infeasibility(workspace.options[index])
        for index, mover in workspace.movers.items()
    )
