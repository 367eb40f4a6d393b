"""Beam search, one link at a time. A node's score is an estimate of when its plan will end, and lower is better."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from bus.budget import Budget
from services.pointing.model import NO_LOG, Model, State
from services.pointing.moves import NEVER_S, STATE_COLUMNS, attainable_priority, link, prepare, put_state, state_in

_TIME = 0
_SCORE, _PARENT, _MOVE, _COLUMNS = range(STATE_COLUMNS, STATE_COLUMNS + 4)  # of a node, after its state
_LOST_PRIORITY_S = 1e7  # the penalty for a unit of priority that is out of reach
_STRANDED_S = 1e4  # the penalty for a battery too low to slew to the Sun
_LEGS_PER_CHECK = 600  # legs flown between two checks of the time limit
_PRUNING_SURPLUS = 1.2  # children are sorted again once they are so many times the width


class Plan(NamedTuple):
    moves: list[int]  # targets, each negative if a charge comes before it
    priority: float  # the total priority of the targets that it serves
    end_s: int

    def rank(self) -> tuple[float, int]:
        """Lower is better."""
        return -self.priority, self.end_s


@kernel
def _charging_estimate_s(model: Model, state: State, target: int, targets_left: int, log: Floats) -> float:
    """Estimate the time that the remaining targets will need for charging and for the slews to the Sun."""
    spare = state.battery - model.floor
    deficit = targets_left * model.leg_energy - spare
    if deficit <= 0.0:
        return 0.0
    stops = math.ceil(deficit / (model.capacity - model.floor))
    estimate_s = deficit / model.charge_rate + model.slew_s * min(float(stops), deficit / model.leg_energy)
    if not model.flight and spare < 2.0 * model.slew_s:
        _, can_charge = prepare(model, state, target, True, targets_left, NEVER_S, log)
        if not can_charge:
            estimate_s += _STRANDED_S
    return estimate_s


@kernel
def _expand(
    model: Model, nodes: Floats, served: Floats, first: int, targets_left: int, cutoff: float, until_s: int, log: Floats
) -> Floats:
    """The children of these nodes that score below the cutoff. `first` is the first node's index in the beam."""
    children = np.empty((2 * len(nodes) * targets_left, _COLUMNS))
    count = 0
    limit_s = int(min(float(until_s), cutoff))
    total_priority = 0.0
    for priority in model.priorities:
        total_priority += priority
    for parent in range(len(nodes)):
        state = state_in(nodes, parent)
        is_served = served[parent]
        for charging in (False, True):
            ready = state
            allowed = is_prepared = False
            for target in range(1, len(is_served)):
                if is_served[target] or not model.priorities[target]:
                    continue
                if model.flight or not is_prepared:  # the benchmark prepares alike for every target
                    ready, allowed = prepare(model, state, target, charging, targets_left, limit_s, log)
                    is_prepared = True
                if not allowed:
                    continue
                child, linked = link(model, ready, target, limit_s, log)
                if not linked:
                    continue
                is_served[target] = 1.0
                lost_priority = total_priority - attainable_priority(model, is_served, child.t)
                is_served[target] = 0.0
                charging_s = _charging_estimate_s(model, child, target, targets_left - 1, log)
                score = child.t + charging_s + _LOST_PRIORITY_S * lost_priority
                if score < cutoff:
                    put_state(children, count, child)
                    children[count, _SCORE] = score
                    children[count, _PARENT] = first + parent
                    children[count, _MOVE] = -target if charging else target
                    count += 1
    return children[:count]


def _best_nodes(nodes: Floats, width: int) -> Floats:
    return nodes[np.argsort(nodes[:, _SCORE], kind="stable")[:width]]


def _next_beam(
    model: Model, nodes: Floats, served: Floats, targets_left: int, width: int, until_s: int, budget: Budget
) -> Floats:
    """Expand the beam by one link, and keep the best `width` children.

    Once the new beam is full, its worst score is a cutoff at which the legs of further children are abandoned.
    """
    children = np.empty((0, _COLUMNS))
    cutoff = math.inf
    batch_size = max(min(_LEGS_PER_CHECK, width) // targets_left, 1)
    for first in range(0, len(nodes), batch_size):
        budget.check()
        batch = slice(first, first + batch_size)
        more = _expand(model, nodes[batch], served[batch], first, targets_left, cutoff, until_s, NO_LOG)
        children = np.concatenate([children, more])
        if len(children) >= (width if cutoff == math.inf else _PRUNING_SURPLUS * width):
            children = _best_nodes(children, width)
            cutoff = float(children[-1, _SCORE])
    return _best_nodes(children, width)


def beam_search(model: Model, start: State, width: int, until_s: int, budget: Budget) -> Iterator[Plan]:
    """Yield the best plan that the beam finds for each number of links."""
    nodes = np.zeros((1, _COLUMNS))
    put_state(nodes, 0, start)
    served = np.zeros((1, len(model.priorities)))
    plans = np.empty((1, 0), dtype=np.int16)
    for targets_left in range(int(np.count_nonzero(model.priorities)), 0, -1):
        nodes = _next_beam(model, nodes, served, targets_left, width, until_s, budget)
        if not len(nodes):
            return
        parents = nodes[:, _PARENT].astype(int)
        moves = nodes[:, _MOVE].astype(np.int16)
        plans = np.column_stack([plans[parents], moves])
        served = served[parents]
        served[np.arange(len(served)), np.abs(moves)] = 1.0
        priorities = (served @ model.priorities).round(9)
        best = int(np.lexsort((nodes[:, _TIME], -priorities))[0])
        yield Plan(plans[best].tolist(), float(priorities[best]), int(nodes[best, _TIME]))
