"""From a request to its problem. This is the one place where the planning strategy is chosen."""

import numpy as np

from bus.budget import Budget
from messages.maneuver.plan import Cluster, PlanModule
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.set_up import ResolvedRequest, make_problem, resolve
from services.maneuver.search.long_strategy import LongStrategy
from services.maneuver.search.short_strategy import ShortStrategy
from services.maneuver.search.strategy import Strategy

_MOST_SHORT_ORBITS = 24  # empirical: the short strategy is the more exact, and the long one scales better
# Among crowded modules on finite thrust, the long strategy's lanes clear conflicts two to seven times as fast.
_MOST_SHORT_CROWDED_ORBITS = 12
_FEWEST_CROWDED = 5  # planned modules
_CROWDED_SPACING = 2.0  # least distances: no module can pass between two that are nearer than this
_MOST_SHORT_SCATTER_ORBITS = 100  # a scatter is urgent, and its few large burns are found far sooner as impulses


def _is_crowded(resolved: ResolvedRequest, movers: list[PlanModule]) -> bool:
    if sum(module.propulsion.thrust_n is not None for module in movers) < _FEWEST_CROWDED:
        return False
    positions_m = resolved.states[:-1, :3]
    apart_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
    np.fill_diagonal(apart_m, np.inf)
    return bool(apart_m.min() < _CROWDED_SPACING * resolved.request.constraints.min_distance_m)


def _is_long(resolved: ResolvedRequest, movers: list[PlanModule], orbits: float) -> bool:
    if any(module.maneuver == "scatter" for module in movers):
        return orbits > _MOST_SHORT_SCATTER_ORBITS
    return orbits > _MOST_SHORT_ORBITS or (orbits > _MOST_SHORT_CROWDED_ORBITS and _is_crowded(resolved, movers))


def _choose_strategy(resolved: ResolvedRequest) -> Strategy:
    request = resolved.request
    movers = [module for module in request.modules if module.maneuver]
    windows = [module.window or request.window for module in movers]
    orbits = max(window.end_s for window in (request.window, *windows)) / resolved.period_s
    return LongStrategy() if _is_long(resolved, movers, orbits) else ShortStrategy()


def prepare(
    request: Cluster, tuning: ManeuverTuning, budget: Budget, *, check_engines: bool = False
) -> tuple[Problem, Strategy]:
    """With `check_engines`, it may raise `TooWeak`."""
    resolved = resolve(request, tuning, budget)
    strategy = _choose_strategy(resolved)
    if check_engines:
        strategy.check_engines(resolved, budget)
    return make_problem(resolved, strategy.discretisation, budget), strategy
