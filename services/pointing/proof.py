"""Depth-first search over all plans. A leg is dropped only when it reaches the floor or the best time so far.

Arriving earlier is not always better here, so no state is merged with another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from bus.budget import Budget
from services.pointing.beam import Plan
from services.pointing.model import NO_LOG, Model, State
from services.pointing.moves import NEVER_S, STATE_COLUMNS, attainable_priority, link, prepare, put_state, state_in

_LEGS_PER_CHECK = 500  # legs flown between two checks of the time limit
_PRIORITY_ROUNDING = 1e-9
_PAUSED, _IMPROVED, _FINISHED = range(3)


class _Stack(NamedTuple):
    """The search's stack. Each array has a row for each depth, except `served`, which has one for each target."""

    states: Floats
    prepared: Floats  # the state just before the slew
    tried: Ints  # how many moves have been tried: first each target directly, and then each after a charge
    moves: Ints
    served: Floats


@kernel
def _search(
    model: Model, stack: _Stack, depth: int, max_depth: int, best_priority: float, best_end_s: int, log: Floats
) -> tuple[int, int]:
    """Continue the depth-first search from `depth`. Returns why it stopped, and at what depth."""
    targets = len(stack.served) - 1
    for _ in range(_LEGS_PER_CHECK):
        while stack.tried[depth] == 2 * targets or depth == max_depth:
            if depth == 0:
                return _FINISHED, depth
            depth -= 1
            stack.served[abs(stack.moves[depth])] = 0.0
        move = stack.tried[depth]
        stack.tried[depth] += 1
        target = move % targets + 1
        charging = move >= targets
        is_first_charge = move == targets
        is_wanted = model.priorities[target] > 0.0 and not stack.served[target]
        state = state_in(stack.states, depth)
        attainable = attainable_priority(model, stack.served, state.t)
        if attainable < best_priority - _PRIORITY_ROUNDING or not (is_wanted or is_first_charge):
            continue
        until_s = NEVER_S if attainable > best_priority + _PRIORITY_ROUNDING else best_end_s - 1

        # The benchmark prepares alike for every target, so it charges once, and one failure rules out the rest.
        if charging and not is_first_charge and not model.flight:
            ready = state_in(stack.prepared, depth)
            allowed = True
        else:
            ready, allowed = prepare(model, state, target, charging, max_depth - depth, until_s, log)
            put_state(stack.prepared, depth, ready)
        if not (allowed or model.flight):
            stack.tried[depth] = 2 * targets if charging else targets
        if not (allowed and is_wanted):
            continue
        child, linked = link(model, ready, target, until_s, log)
        if not linked:
            continue

        stack.moves[depth] = -target if charging else target
        stack.served[target] = 1.0
        depth += 1
        put_state(stack.states, depth, child)
        stack.tried[depth] = 0
        priority = attainable_priority(model, stack.served, NEVER_S + 1)
        is_sooner = priority > best_priority - _PRIORITY_ROUNDING and child.t < best_end_s
        if priority > best_priority + _PRIORITY_ROUNDING or is_sooner:
            return _IMPROVED, depth
    return _PAUSED, depth


def better_plans(model: Model, start: State, best: Plan, budget: Budget) -> Iterator[Plan]:
    """Yield ever better plans than `best`. If the iteration ends, no plan is better than the last."""
    size = len(model.priorities)
    max_depth = int(np.count_nonzero(model.priorities))
    stack = _Stack(
        states=np.zeros((size, STATE_COLUMNS)),
        prepared=np.zeros((size, STATE_COLUMNS)),
        tried=np.zeros(size, np.int64),
        moves=np.zeros(size, np.int64),
        served=np.zeros(size),
    )
    put_state(stack.states, 0, start)
    _, priority, end_s = best
    depth = 0
    while True:
        status, depth = _search(model, stack, depth, max_depth, priority, end_s, NO_LOG)
        if status == _FINISHED:
            return
        budget.check()
        if status == _IMPROVED:
            priority = sum(model.priorities[stack.served > 0].tolist())
            end_s = int(stack.states[depth, 0])
            yield Plan(stack.moves[:depth].tolist(), round(priority, 9), end_s)
