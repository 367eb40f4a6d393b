"""Proximal policy optimisation (Schulman et al. 2017) in JAX, for any `Lesson`. Steps may differ in length.

Rollouts use the service's own numpy network, so what is trained is what flies.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from services.swarm.network import Network, forward
from sim.learning.lessons import Array, Lesson, Recipe


def fresh_network(sizes: list[int], last_gain: float, random: np.random.Generator) -> Network:
    layers = [np.vstack([random.standard_normal((a, b)) / math.sqrt(a), np.zeros(b)]) for a, b in pairwise(sizes)]
    layers[-1] *= last_gain
    return [layer.astype(np.float32) for layer in layers]


def traced_forward(network: list[Array], inputs: Array) -> Array:
    for layer in network[:-1]:
        inputs = jnp.tanh(inputs @ layer[:-1] + layer[-1])
    return inputs @ network[-1][:-1] + network[-1][-1]


@dataclass
class Progress:
    """All that a checkpoint holds."""

    actor: Network
    critic: Network
    moments: list[Array] = field(default_factory=list)  # the optimiser's
    steps: int = 0
    curve: list[tuple[float, float, float]] = field(default_factory=list)  # steps, mean reward and score

    @classmethod
    def fresh(cls, lesson: Lesson, recipe: Recipe, seed: int) -> "Progress":
        random, hidden = np.random.default_rng([seed, 0]), [lesson.inputs, recipe.hidden, recipe.hidden]
        return cls(fresh_network([*hidden, lesson.outputs], 0.01, random), fresh_network([*hidden, 1], 0.1, random))


def _collect(lesson: Lesson, recipe: Recipe, progress: Progress) -> tuple[tuple[Array, ...], float]:
    """Observations, contexts, actions, advantages and returns, and the mean reward."""
    seen, contexts, actions, outcomes = [], [], [], []
    for _ in range(recipe.horizon):
        rows, context = lesson.observe()
        seen.append(rows)
        contexts.append(context)
        actions.append(lesson.sample(forward(progress.actor, rows), context))
        outcomes.append(lesson.step(actions[-1]))
    values = [forward(progress.critic, rows)[:, 0] for rows in (*seen, lesson.observe()[0])]
    advantages = np.zeros((recipe.horizon + 1, len(values[0])), np.float32)
    for t, outcome in reversed(list(enumerate(outcomes))):
        following = values[t + 1].copy()
        following[outcome.ended] = forward(progress.critic, outcome.last_seen)[:, 0]
        later = following + recipe.smoothing * advantages[t + 1] * ~outcome.ended
        advantages[t] = outcome.rewards + outcome.discounts * later - values[t]
    flat = advantages[:-1].ravel()
    columns = *map(np.concatenate, (seen, contexts)), np.concatenate(actions).astype(np.float32)
    standard = (flat - flat.mean()) / (flat.std() + 1e-8)
    return (*columns, standard, flat + np.concatenate(values[:-1])), float(np.mean([o.rewards for o in outcomes]))


def _learner(lesson: Lesson, recipe: Recipe, optimiser: Any) -> Any:
    def loss(networks: Any, batch: tuple[Array, ...], acting: Array) -> Array:
        rows, context, actions, advantages, returns, before = batch
        logs, entropies = lesson.log_probability(jnp, traced_forward(networks[0], rows), context, actions)
        ratios = jnp.exp(jnp.minimum(logs - before, 10.0))
        gains = jnp.minimum(ratios * advantages, ratios.clip(1 - recipe.clip, 1 + recipe.clip) * advantages)
        errors = traced_forward(networks[1], rows)[:, 0] - returns
        return (errors**2).mean() - acting * (gains + recipe.entropy * entropies).mean()

    def learn(networks: Any, moments: Any, batch: tuple[Array, ...], picks: Array, rate: Array, acting: Array) -> Any:
        batch = (*batch, lesson.log_probability(jnp, traced_forward(networks[0], batch[0]), batch[1], batch[2])[0])

        def descend(carried: Any, pick: Array) -> Any:
            slopes = jax.grad(loss)(carried[0], tuple(column[pick] for column in batch), acting)
            changes, moments = optimiser.update(slopes, carried[1])
            return (jax.tree.map(lambda old, change: old - rate * change, carried[0], changes), moments), None

        return jax.lax.scan(descend, (networks, moments), picks)[0]

    return jax.jit(learn)


def train(lesson: Lesson, recipe: Recipe, progress: Progress, seed: int) -> Iterator[Progress]:
    """Goes on from `progress`, and yields it after each batch."""
    random = np.random.default_rng([seed, 1, progress.steps])
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())
    networks, learn = (progress.actor, progress.critic), _learner(lesson, recipe, optimiser)
    moments = optimiser.init(networks)
    if progress.moments:
        moments = jax.tree.unflatten(jax.tree.structure(moments), progress.moments)
    lesson.start(random)
    while progress.steps < recipe.steps:
        batch, reward = _collect(lesson, recipe, progress)
        size, rate = len(batch[0]), recipe.learning_rate * (1 - progress.steps / recipe.steps)
        picks = np.concatenate(
            [random.permutation(size)[: size - size % recipe.minibatch] for _ in range(recipe.epochs)]
        )
        acting = float(progress.steps >= recipe.value_steps)
        networks, moments = learn(networks, moments, batch, picks.reshape(-1, recipe.minibatch), rate, acting)
        progress.actor, progress.critic = ([np.asarray(layer) for layer in network] for network in networks)
        progress.moments, progress.steps = jax.tree.leaves(moments), progress.steps + size
        progress.curve.append((progress.steps, reward, lesson.score()))
        yield progress
