"""POMCPOW (Sunberg and Kochenderfer 2018): tree search over particle beliefs, with observation widening.

A node backs up its best action's value rather than the mean of all that were tried. With an exploration constant many
times the differences between actions, that mean would describe a nearly random policy.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from services.navigation.decide.benchmark import (
    ACTIONS,
    BURN,
    DISCOUNT,
    MOST_ACTIONS,
    SIGMA,
    TRACK,
    WAIT,
    Setting,
    State,
    step,
)
from services.navigation.decide.policies import Policy, episode_score

_WIDENING = 0.25  # an action with n visits has at most n to this power of observations
_NODE_PARTICLES = 8  # kept by weighted reservoir sampling
_LEAST_EXPLORATION = 1e-9  # so that each action is tried
_MOST_REDRAWS = 200  # of a particle whose burn would have ended the episode


class Search(NamedTuple):
    setting: Setting
    rollout: Policy
    iterations: int
    exploration: float


class _Tree(NamedTuple):
    visits: Floats  # [node, action]
    rewards: Floats  # [node, action]: their sum
    children: Ints  # [node, action, observation]; 0 for none
    weights: Floats  # [node]: the summed weight of the particles that have reached it
    values: Floats
    sigmas: Floats
    particles: Floats  # [node, particle, a or e]


@kernel
def _action_value(tree: _Tree, node: int, action: int) -> float:
    total = tree.rewards[node, action]
    for child in tree.children[node, action]:
        if child:
            total += DISCOUNT * tree.weights[child] * tree.values[child] / _likelihood(action)
    return float(total / tree.visits[node, action])


@kernel
def _likelihood(action: int) -> float:
    """The likelihood of any observation that is possible after this action, which is a particle's weight."""
    return 0.5 if action == WAIT else 1.0


@kernel
def _best_action(tree: _Tree, node: int, exploration: float) -> tuple[int, float]:
    """The action with the highest upper confidence bound, and that bound.

    With no exploration, only tried ones count.
    """
    total = tree.visits[node, TRACK] + tree.visits[node, WAIT] + tree.visits[node, BURN]
    best = BURN
    best_bound = -math.inf
    for action in range(ACTIONS):
        if tree.visits[node, action] == 0.0:
            bound = math.inf if exploration > 0.0 else -math.inf
        else:
            bound = _action_value(tree, node, action)
            bound += exploration * math.sqrt(math.log(total) / tree.visits[node, action])
        if bound > best_bound:
            best = action
            best_bound = bound
    return best, best_bound


@kernel
def _add_particle(tree: _Tree, node: int, state: State, weight: float, random: np.random.Generator) -> State:
    """Add a particle to a node's belief, and return one drawn from that belief."""
    a, e, _ = state
    tree.weights[node] += weight
    for slot in range(_NODE_PARTICLES):
        if random.random() * tree.weights[node] <= weight:
            tree.particles[node, slot, 0] = a
            tree.particles[node, slot, 1] = e
    slot = int(_NODE_PARTICLES * random.random())
    # The new particle stands in for those that the reservoir has dropped.
    if random.random() * tree.weights[node] > _NODE_PARTICLES * weight:
        return a, e, tree.sigmas[node]
    return tree.particles[node, slot, 0], tree.particles[node, slot, 1], tree.sigmas[node]


@kernel
def _simulate(
    tree: _Tree, new_node: int, state: State, depth: int, search: Search, random: np.random.Generator
) -> None:
    """Run one simulation down the tree and back up its value. It may add node `new_node`."""
    path = np.empty(MOST_ACTIONS, np.int64)
    length = node = 0
    while length < depth:
        action, _ = _best_action(tree, node, max(search.exploration, _LEAST_EXPLORATION))
        path[length] = node
        length += 1
        tree.visits[node, action] += 1.0
        after, reward, done = step(state, action, search.setting, random)
        tree.rewards[node, action] += reward
        if done:
            break
        children = tree.children[node, action]
        observation = 1 if action == WAIT and after[SIGMA] < state[SIGMA] else 0
        may_widen = tree.visits[node, action] ** _WIDENING >= 2.0
        if not children[observation] and children[1 - observation] and not may_widen:
            observation = 1 - observation
        is_new = children[observation] == 0
        if is_new:
            children[observation] = new_node
            tree.sigmas[new_node] = after[SIGMA]
            tree.values[new_node] = episode_score(search.rollout, after, depth - length, search.setting, random)
        node = children[observation]
        state = _add_particle(tree, node, after, _likelihood(action), random)
        if is_new:
            break
    for level in range(length - 1, -1, -1):
        node = path[level]
        if tree.visits[node, BURN] > 0.0:  # until all actions have been tried, the rollout's value stands
            _, value = _best_action(tree, node, 0.0)
            tree.values[node] = value


@kernel
def action_values(particles: Floats, sigma: float, depth: int, search: Search, random: np.random.Generator) -> Floats:
    size = search.iterations + 1
    tree = _Tree(
        visits=np.zeros((size, ACTIONS)),
        rewards=np.zeros((size, ACTIONS)),
        children=np.zeros((size, ACTIONS, 2), np.int64),
        weights=np.zeros(size),
        values=np.zeros(size),
        sigmas=np.zeros(size),
        particles=np.zeros((size, _NODE_PARTICLES, 2)),
    )
    for new_node in range(1, size):
        particle = particles[int(len(particles) * random.random())]
        _simulate(tree, new_node, (particle[0], particle[1], sigma), depth, search, random)
    values = np.empty(ACTIONS)
    for action in range(ACTIONS):
        values[action] = _action_value(tree, 0, action)
    return values


@kernel
def belief_after_burn(particles: Floats, sigma: float, setting: Setting, random: np.random.Generator) -> Floats:
    """The belief, given that the burn did not end the episode_score."""
    moved = particles.copy()
    for slot in range(len(particles)):
        for _ in range(_MOST_REDRAWS):
            particle = particles[int(len(particles) * random.random())]
            (a, e, _sigma), _reward, done = step((particle[0], particle[1], sigma), BURN, setting, random)
            moved[slot, 0] = a
            moved[slot, 1] = e
            if not done:
                break
    return moved
