"""Passing over the cluster in the linear model, planning one module at a time around the others."""

from functools import cached_property

import numpy as np

from astro.arrays import Floats
from services.maneuver.problem.definition import Mover
from services.maneuver.search.strategy import Attempt, Strategy
from services.maneuver.separation.limits import NEARLY_ACTIVE
from services.maneuver.separation.module_planner import PROHIBITIVE_MPS, ModulePlanner, best_of
from services.maneuver.separation.scatter_direction import escape_directions, escape_goal
from services.maneuver.separation.state import Option
from services.maneuver.separation.workspace import Workspace

_PROHIBITIVE = 1e3  # a penalty for a conflict, in modules' mean shares of the objective, that no saving outweighs
_LEAST_MEAN_DV_MPS = 1e-3  # keeps the penalties above zero when no module has a burn yet
_MOST_PASSES = 12
_MOST_IDLE_PASSES = 3  # in a row, at the prohibitive penalty
# A scatter has many plans of nearly one cost on one side, and a module that changes sides drags others after it.
_PASSES_ON_ONE_SIDE = 6
_NEXT_DIRECTION_CHANCE = 0.3  # of taking each direction in order of cost, so one of the cheapest few is usual
_NOISE_SAMPLES_PER_ORBIT = 4  # burns an orbit apart often cost the same, and so do those half an orbit apart
# The random cost bias starts too small to cost any Δv that matters, and grows while conflicts remain.
_LEAST_NOISE = 0.002
_NOISE_GROWTH = 1.6


def noise_bias(random: np.random.Generator, size: float, orbits: float) -> Floats:
    return random.uniform(0.0, size, int(_NOISE_SAMPLES_PER_ORBIT * orbits) + 2)


class Deconfliction:
    def __init__(self, workspace: Workspace, strategy: Strategy) -> None:
        self.workspace = workspace
        self._strategy = strategy
        self._movers = workspace.problem.movers
        self._random = np.random.default_rng(workspace.problem.request.seed)

    @cached_property
    def escape_directions(self) -> list[Floats]:
        return escape_directions(self.workspace)

    def penalty(self, multiple: float = _PROHIBITIVE) -> float:
        """So many times a module's mean share of the objective."""
        least = _LEAST_MEAN_DV_MPS * max(mover.weight for mover in self._movers)
        return multiple * max(self.workspace.objective() / len(self._movers), least)

    def random_bias(self, mover: Mover, size: float) -> Floats | None:
        if not size:
            return None
        orbits = mover.engine.window_s / self.workspace.problem.period_s
        return self._strategy.random_bias(self._random, size, orbits, self.workspace.state.timings[mover.index])

    def planned_alone(self, mover: Mover) -> Option:
        """A module's best plan with no regard to the others."""
        workspace = self.workspace
        planner = ModulePlanner(workspace, mover, alone=True)
        choice = mover.targets.middle
        if not mover.scatters:
            if mover.targets.ranged:
                choice = planner.best_target(workspace.goal(mover, choice), choice)
            return planner.solve(workspace.goal(mover, choice), choice)
        direction = self.escape_directions[0]
        penalty = PROHIBITIVE_MPS * mover.weight
        choice = planner.best_target(escape_goal(workspace, mover, choice, direction), choice)
        first = planner.avoid(escape_goal(workspace, mover, choice, direction), choice, penalty)
        return best_of([first, planner.descend(first.option, penalty)]).option

    def plan_each_alone(self) -> None:
        self.workspace.place({mover.index: self.planned_alone(mover) for mover in self._movers})

    def replan(self, mover: Mover, attempt: Attempt) -> bool:
        """Try other options for one module, and place the best. Says whether that is a new one."""
        if mover.scatters:
            # At a low penalty it would rather stay in the keep-out, and so lose the side that it leaves by.
            attempt = attempt._replace(penalty=max(attempt.penalty, self.penalty()))
        present = self.workspace.options[mover.index]
        best = self._strategy.replanned(self, mover, attempt)
        self.workspace.place({mover.index: best})
        return best is not present

    def solved_again(self, mover: Mover, attempt: Attempt) -> Option:
        """The best of the present option, one that passes each obstacle on the same side, and one made afresh."""
        planner = ModulePlanner(self.workspace, mover)
        present = self.workspace.options[mover.index]
        penalty = attempt.penalty
        tried = [] if attempt.discard else [planner.scored(present, penalty)]
        latest = present
        has_ranges = bool(mover.targets.ranged)
        if mover.scatters or has_ranges or (not attempt.noise and planner.conflicts(present, NEARLY_ACTIVE)):
            descended = planner.descend(present, penalty, retarget=has_ranges)
            tried.append(descended)
            latest = descended.option
            # A large cluster takes the first way out of a conflict. Later rounds lower its Δv, if that is worth it.
            if self.workspace.problem.is_large and tried[0].infeasibility and not descended.infeasibility:
                return latest
        cost_bias = self.random_bias(mover, attempt.noise)
        if not mover.scatters:
            tried.append(planner.afresh(latest.choice, penalty, cost_bias))
        elif attempt.may_turn and planner.conflicts(latest):
            rank = min(self._random.geometric(_NEXT_DIRECTION_CHANCE), len(self.escape_directions))
            goal = escape_goal(self.workspace, mover, latest.choice, self.escape_directions[rank - 1])
            tried.append(planner.avoid(goal, latest.choice, penalty, cost_bias))
        return best_of(tried).option

    def _in_conflict(self, mover: Mover) -> bool:
        self.workspace.budget.check()
        return bool(self.workspace.present_conflicts(mover.index))

    def resolve(self, passes: int = _MOST_PASSES) -> bool:
        """Pass over the modules in conflict until none is. Says whether any plan changed."""
        workspace = self.workspace
        rising = self._strategy.rising_penalties if passes > 1 else ()
        suspects = set(workspace.movers)
        changed = False
        idle_passes = 0
        for number in range(passes):
            workspace.budget.check("resolving conflicts")
            in_conflict = [mover for mover in self._movers if mover.index in suspects and self._in_conflict(mover)]
            if not in_conflict or idle_passes == _MOST_IDLE_PASSES:
                break
            is_rising = number < len(rising)
            attempt = Attempt(
                penalty=self.penalty(rising[number]) if is_rising else self.penalty(),
                noise=_LEAST_NOISE * _NOISE_GROWTH**number if number else 0.0,
                may_turn=number >= _PASSES_ON_ONE_SIDE,
            )
            moved = False
            for mover in sorted(in_conflict, key=lambda mover: (mover.weight, self._random.random())):
                if self._in_conflict(mover):
                    moved |= self.replan(mover, attempt)
            changed |= moved
            idle_passes = 0 if moved or is_rising else idle_passes + 1
            # Only these can have moved, so any conflict is now one of theirs.
            suspects = {mover.index for mover in in_conflict}
            for mover in in_conflict:
                suspects.update(conflict.other for conflict in workspace.present_conflicts(mover.index))
        return changed
