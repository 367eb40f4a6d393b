"""Depth-first search over all plans. A leg is dropped only when it reaches the floor or the best time so far.

Arriving earlier is not always better here, so no state is merged with another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from bus.budget import Budget
from services.pointing.beam import Found
from services.pointing.model import NO_LOG, Model, State
from services.pointing.moves import NEVER_S, STATE_COLUMNS, link, put_state, state_in, stop, within_reach

_LEGS_PER_CHECK = 500
_GOES_ON, _IMPROVED, _FINISHED = range(3)


class _Stack(NamedTuple):
    states: Floats  # at each depth
    rested: Floats  # the same after a charge
    tried: Ints  # how many moves have been, first the direct ones
    plan: Ints
    served: Floats
    best: Floats  # its priority and time, then the depth that the search is at


@kernel
def _descend(model: Model, stack: _Stack, count: int, log: Floats) -> int:
    targets, depth, best = len(stack.served) - 1, int(stack.best[2]), stack.best
    for _ in range(_LEGS_PER_CHECK):
        while stack.tried[depth] == 2 * targets or depth == count:
            if depth == 0:
                return _FINISHED
            depth -= 1
            stack.served[abs(stack.plan[depth])] = 0.0
        move, state, best[2] = stack.tried[depth], state_in(stack.states, depth), depth
        target, charging = move % targets + 1, move >= targets
        stack.tried[depth] += 1
        reach = within_reach(model, stack.served, state.t)
        until_s = NEVER_S if reach > best[0] + 1e-9 else int(best[1]) - 1
        is_open = model.priorities[target] > 0.0 and not stack.served[target]
        if reach < best[0] - 1e-9 or not (is_open or move == targets):
            continue
        if charging and move > targets and not model.flight:
            ready, allowed = state_in(stack.rested, depth), True
        else:
            ready, allowed = stop(model, state, target, charging, count - depth, until_s, log)
            put_state(stack.rested, depth, ready)
        if not (allowed or model.flight):
            stack.tried[depth] = 2 * targets if charging else targets
        after, linked = link(model, ready, target, until_s, log) if allowed and is_open else (ready, False)
        if linked:
            stack.plan[depth], stack.served[target] = -target if charging else target, 1.0
            depth += 1
            put_state(stack.states, depth, after)
            stack.tried[depth], best[2], priority = 0, depth, within_reach(model, stack.served, NEVER_S + 1)
            if priority > best[0] + 1e-9 or (priority > best[0] - 1e-9 and after.t < best[1]):
                best[0], best[1] = priority, after.t
                return _IMPROVED
    return _GOES_ON


def better_plans(model: Model, start: State, best: Found, budget: Budget) -> Iterator[Found]:
    """When it ends, there is no better plan than the last."""
    count, size = int(np.count_nonzero(model.priorities)), len(model.priorities)
    (states, rested), (tried, plan) = np.zeros((2, size, STATE_COLUMNS)), np.zeros((2, size), np.int64)
    stack = _Stack(states, rested, tried, plan, np.zeros(size), np.array([best[1], best[2], 0.0]))
    put_state(stack.states, 0, start)
    while (status := _descend(model, stack, count, NO_LOG)) != _FINISHED:
        budget.check()
        if status == _IMPROVED:
            yield stack.plan[: int(stack.best[2])].tolist(), round(float(stack.best[0]), 9), int(stack.best[1])
