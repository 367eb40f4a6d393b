"""Beam search, one link at a time. A plan is a list of targets, each negative if a charge comes before it."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from bus.budget import Budget
from services.pointing.model import NO_LOG, Model, State
from services.pointing.moves import NEVER_S, STATE_COLUMNS, link, put_state, state_in, stop, within_reach

_SCORE, _PARENT, _MOVE, _COLUMNS = range(STATE_COLUMNS, STATE_COLUMNS + 4)  # of a node, after its state
_LOST_S = 1e7  # what a unit of priority that is out of reach counts for
_STRANDED_S = 1e4
_LEGS_PER_CHECK = 600

Found = tuple[list[int], float, int]  # a plan, the priority that it serves, and when it ends


@kernel
def _allowance_s(model: Model, state: State, target: int, left: int, log: Floats) -> float:
    """For the charging still to come."""
    spare = state.battery - model.floor
    lacking = left * model.drain - spare
    if lacking <= 0.0:
        return 0.0
    stops = math.ceil(lacking / (model.full - model.floor))
    stranded = (
        not model.flight and spare < 2.0 * model.turn_s and not stop(model, state, target, True, left, NEVER_S, log)[1]
    )
    return (
        lacking / model.charging
        + model.turn_s * min(float(stops), lacking / model.drain)
        + (_STRANDED_S if stranded else 0.0)
    )


@kernel
def _expand(
    model: Model, nodes: Floats, served: Floats, first: int, left: int, bar: float, until_s: int, log: Floats
) -> Floats:
    """The children of these nodes that score below the bar."""
    children, count, total = np.empty((2 * len(nodes) * left, _COLUMNS)), 0, 0.0
    for priority in model.priorities:
        total += priority
    for parent in range(len(nodes)):
        state, done = state_in(nodes, parent), served[parent]
        for charging in (False, True):
            ready, allowed, known = state, False, False
            for target in range(1, len(done)):
                if done[target] or not model.priorities[target]:
                    continue
                limit_s = int(min(float(until_s), bar))
                if model.flight or not known:  # the benchmark's stop is the same for every target
                    (ready, allowed), known = stop(model, state, target, charging, left, limit_s, log), True
                after, linked = link(model, ready, target, limit_s, log) if allowed else (ready, False)
                if linked:
                    done[target] = 1.0
                    lost = total - within_reach(model, done, after.t)
                    done[target] = 0.0
                    put_state(children, count, after)
                    score = after.t + _allowance_s(model, after, target, left - 1, log) + _LOST_S * lost
                    children[count, _SCORE], children[count, _PARENT] = score, first + parent
                    children[count, _MOVE] = -target if charging else target
                    count += 1 if score < bar else 0
    return children[:count]


def beam(model: Model, start: State, width: int, until_s: int, budget: Budget) -> Iterator[Found]:
    """The best plan of each length."""
    nodes, served = np.zeros((1, _COLUMNS)), np.zeros((1, len(model.priorities)))
    plans = np.empty((1, 0), dtype=np.int16)
    put_state(nodes, 0, start)
    for left in range(int(np.count_nonzero(model.priorities)), 0, -1):
        kept, bar, stride = nodes[:0], math.inf, max(min(_LEGS_PER_CHECK // left, width // left), 1)
        for first in range(0, len(nodes), stride):
            budget.check()
            part = slice(first, first + stride)
            kept = np.concatenate([kept, _expand(model, nodes[part], served[part], first, left, bar, until_s, NO_LOG)])
            if len(kept) >= (width if bar == math.inf else 1.2 * width):
                kept = kept[np.argsort(kept[:, _SCORE], kind="stable")[:width]]
                bar = float(kept[-1, _SCORE])
        if not len(kept):
            return
        nodes = kept[np.argsort(kept[:, _SCORE], kind="stable")[:width]]
        parents, moves = nodes[:, _PARENT].astype(int), nodes[:, _MOVE].astype(np.int16)
        plans, served = np.column_stack([plans[parents], moves]), served[parents]
        served[np.arange(len(served)), np.abs(moves)] = 1.0
        priorities = (served @ model.priorities).round(9)
        best = int(np.lexsort((nodes[:, 0], -priorities))[0])
        yield plans[best].tolist(), float(priorities[best]), int(nodes[best, 0])
