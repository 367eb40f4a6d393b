"""POMCPOW (Sunberg and Kochenderfer 2018): tree search over particle beliefs, with observation widening.

A node backs up its best action's value rather than the mean of all that were tried. With an exploration constant many
times the differences between actions, that mean would describe a nearly random policy.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from services.navigation.decide.benchmark import BURN, DISCOUNT, MOST_ACTIONS, WAIT, Setting, State, step
from services.navigation.decide.rules import Rule, episode

_WIDENING = 0.25  # an action with n visits has at most n to this power of observations
_KEPT = 8  # particles in a node, by weighted reservoir sampling


class Search(NamedTuple):
    setting: Setting
    rollout: Rule
    iterations: int
    exploration: float


class _Tree(NamedTuple):
    visits: Floats  # [node, action]
    rewards: Floats  # the same; summed
    children: Ints  # [node, action, observation]; 0 for none
    arrivals: Floats  # [node]: the summed weight of the particles that have reached it
    values: Floats
    sigmas: Floats
    particles: Floats  # [node, particle, a or e]


@kernel
def _action_value(tree: _Tree, node: int, action: int) -> float:
    total = tree.rewards[node, action]
    for child in tree.children[node, action]:
        if child:
            total += DISCOUNT * tree.arrivals[child] * tree.values[child] / _likelihood(action)
    return float(total / tree.visits[node, action])


@kernel
def _likelihood(action: int) -> float:
    """Of an observation that is possible after this action. It is a particle's weight."""
    return 0.5 if action == WAIT else 1.0


@kernel
def _best_action(tree: _Tree, node: int, exploration: float) -> tuple[int, float]:
    """By upper confidence bound. With no exploration, only among those tried."""
    total = tree.visits[node, 0] + tree.visits[node, 1] + tree.visits[node, 2]
    best, most = BURN, -math.inf
    for action in range(3):
        if tree.visits[node, action] == 0.0:
            bound = math.inf if exploration > 0.0 else -math.inf
        else:
            bound = _action_value(tree, node, action)
            bound += exploration * math.sqrt(math.log(total) / tree.visits[node, action])
        best, most = (action, bound) if bound > most else (best, most)
    return best, most


@kernel
def _add_particle(tree: _Tree, node: int, state: State, weight: float, random: np.random.Generator) -> State:
    """Returns a particle drawn from the node's belief."""
    tree.arrivals[node] += weight
    for slot in range(_KEPT):
        if random.random() * tree.arrivals[node] <= weight:
            tree.particles[node, slot, 0], tree.particles[node, slot, 1] = state[0], state[1]
    slot = int(_KEPT * random.random())
    # The new particle stands in for those that the reservoir has let go.
    if random.random() * tree.arrivals[node] > _KEPT * weight:
        return state[0], state[1], tree.sigmas[node]
    return tree.particles[node, slot, 0], tree.particles[node, slot, 1], tree.sigmas[node]


@kernel
def _simulate(tree: _Tree, spare: int, state: State, depth: int, search: Search, random: np.random.Generator) -> None:
    """One descent, which may add node `spare`."""
    path, length, node = np.empty(MOST_ACTIONS, np.int64), 0, 0
    while length < depth:
        action, _ = _best_action(tree, node, max(search.exploration, 1e-9))
        path[length], length = node, length + 1
        tree.visits[node, action] += 1.0
        after, reward, done = step(state, action, search.setting, random)
        tree.rewards[node, action] += reward
        if done:
            break
        children, seen = tree.children[node, action], 1 if action == WAIT and after[2] < state[2] else 0
        if not children[seen] and children[1 - seen] and tree.visits[node, action] ** _WIDENING < 2.0:
            seen = 1 - seen
        is_new = children[seen] == 0
        if is_new:
            children[seen], tree.sigmas[spare] = spare, after[2]
            tree.values[spare] = episode(search.rollout, after, depth - length, search.setting, random)
        node = children[seen]
        state = _add_particle(tree, node, after, _likelihood(action), random)
        if is_new:
            break
    for back in range(length - 1, -1, -1):
        if tree.visits[path[back], BURN] > 0.0:  # until all have been tried, the rollout's value stands
            tree.values[path[back]] = _best_action(tree, path[back], 0.0)[1]


@kernel
def action_values(particles: Floats, sigma: float, depth: int, search: Search, random: np.random.Generator) -> Floats:
    size = search.iterations + 1
    tree = _Tree(
        np.zeros((size, 3)),
        np.zeros((size, 3)),
        np.zeros((size, 3, 2), np.int64),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros((size, _KEPT, 2)),
    )
    for spare in range(1, size):
        particle = particles[int(len(particles) * random.random())]
        _simulate(tree, spare, (particle[0], particle[1], sigma), depth, search, random)
    values = np.empty(3)
    for action in range(3):
        values[action] = _action_value(tree, 0, action)
    return values


@kernel
def after_burn(particles: Floats, sigma: float, setting: Setting, random: np.random.Generator) -> Floats:
    """The belief, given that the burn did not end the episode."""
    moved = particles.copy()
    for slot in range(len(particles)):
        for _ in range(200):
            particle = particles[int(len(particles) * random.random())]
            state, _reward, done = step((particle[0], particle[1], sigma), BURN, setting, random)
            moved[slot, 0], moved[slot, 1] = state[0], state[1]
            if not done:
                break
    return moved
