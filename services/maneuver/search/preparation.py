"""From a request to its problem. This is the one place where the planning strategy is chosen."""

from bus.budget import Budget
from messages.maneuver.plan import Cluster
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.set_up import ResolvedRequest, make_problem, resolve
from services.maneuver.search.long_strategy import LongStrategy
from services.maneuver.search.short_strategy import ShortStrategy
from services.maneuver.search.strategy import Strategy

_MOST_SHORT_ORBITS = 24  # empirical: the short strategy is the more exact, and the long one scales better
_MOST_SHORT_SCATTER_ORBITS = 100  # a scatter is urgent, and its few large burns are found far sooner as impulses


def _choose_strategy(resolved: ResolvedRequest) -> Strategy:
    request = resolved.request
    windows = [module.window or request.window for module in request.modules if module.maneuver]
    orbits = max(window.end_s for window in (request.window, *windows)) / resolved.period_s
    scatters = any(module.maneuver == "scatter" for module in request.modules)
    most_orbits = _MOST_SHORT_SCATTER_ORBITS if scatters else _MOST_SHORT_ORBITS
    return ShortStrategy() if orbits <= most_orbits else LongStrategy()


def prepare(
    request: Cluster, tuning: ManeuverTuning, budget: Budget, *, check_engines: bool = False
) -> tuple[Problem, Strategy]:
    """With `check_engines`, it may raise `TooWeak`."""
    resolved = resolve(request, tuning, budget)
    strategy = _choose_strategy(resolved)
    if check_engines:
        strategy.check_engines(resolved, budget)
    return make_problem(resolved, strategy.discretisation, budget), strategy
