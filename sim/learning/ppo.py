"""Proximal policy optimisation (Schulman et al. 2017) in JAX, for any `Lesson`. Steps may differ in length.

Rollouts use the service's own numpy network, so what is trained is what flies.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from services.swarm.network import Network, forward
from sim.learning.lessons import Array, Lesson, Outcome, Recipe

_MAX_LOG_RATIO = 10.0  # so that the ratio of probabilities cannot overflow
_MAX_GRADIENT_NORM = 1.0
# Small last layers start the actor near its most random, and the critic near zero.
_ACTOR_OUTPUT_GAIN = 0.01
_CRITIC_OUTPUT_GAIN = 0.1


def _initial_network(sizes: list[int], output_gain: float, random: np.random.Generator) -> Network:
    layers = []
    for inputs, outputs in pairwise(sizes):
        weights = random.standard_normal((inputs, outputs)) / math.sqrt(inputs)
        layers.append(np.vstack([weights, np.zeros(outputs)]))
    layers[-1] *= output_gain
    return [layer.astype(np.float32) for layer in layers]


def _jax_forward(network: list[Array], inputs: Array) -> Array:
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
        random = np.random.default_rng([seed, 0])
        sizes = [lesson.inputs, recipe.hidden, recipe.hidden]
        actor = _initial_network([*sizes, lesson.outputs], _ACTOR_OUTPUT_GAIN, random)
        critic = _initial_network([*sizes, 1], _CRITIC_OUTPUT_GAIN, random)
        return cls(actor, critic)


class _Batch(NamedTuple):
    """A row for each step of each actor."""

    observations: Array
    contexts: Array
    actions: Array
    advantages: Array  # standardised
    returns: Array


def _advantages(outcomes: list[Outcome], values: list[Array], critic: Network, smoothing: float) -> Array:
    """Generalised advantage estimation, [step, actor]. `values` has one more step than `outcomes`."""
    advantages = np.zeros((len(values), len(values[0])), np.float32)
    for t, outcome in reversed(list(enumerate(outcomes))):
        next_values = values[t + 1].copy()
        next_values[outcome.ended] = forward(critic, outcome.final_observations)[:, 0]
        future = next_values + smoothing * advantages[t + 1] * ~outcome.ended
        advantages[t] = outcome.rewards + outcome.discounts * future - values[t]
    return advantages[:-1]


def _rollout(lesson: Lesson, recipe: Recipe, progress: Progress) -> tuple[_Batch, float]:
    """A batch, and its mean reward."""
    observations = []
    contexts = []
    actions = []
    outcomes = []
    for _ in range(recipe.horizon):
        rows, context = lesson.observe()
        observations.append(rows)
        contexts.append(context)
        actions.append(lesson.sample(forward(progress.actor, rows), context))
        outcomes.append(lesson.step(actions[-1]))
    next_rows, _ = lesson.observe()
    values = [forward(progress.critic, rows)[:, 0] for rows in (*observations, next_rows)]
    advantages = _advantages(outcomes, values, progress.critic, recipe.smoothing).ravel()
    batch = _Batch(
        observations=np.concatenate(observations),
        contexts=np.concatenate(contexts),
        actions=np.concatenate(actions).astype(np.float32),
        advantages=(advantages - advantages.mean()) / (advantages.std() + 1e-8),
        returns=advantages + np.concatenate(values[:-1]),
    )
    return batch, float(np.mean([outcome.rewards for outcome in outcomes]))


def _compiled_update(lesson: Lesson, recipe: Recipe, optimiser: Any) -> Any:
    """A function that takes a gradient step on each minibatch, and returns the new networks and moments."""

    def log_probability(actor: Any, batch: _Batch) -> tuple[Array, Array]:
        return lesson.log_probability(jnp, _jax_forward(actor, batch.observations), batch.contexts, batch.actions)

    def loss(networks: Any, batch: _Batch, old_logs: Array, actor_weight: Array) -> Array:
        actor, critic = networks
        logs, entropies = log_probability(actor, batch)
        ratios = jnp.exp(jnp.minimum(logs - old_logs, _MAX_LOG_RATIO))
        clipped_ratios = ratios.clip(1 - recipe.clip, 1 + recipe.clip)
        surrogate = jnp.minimum(ratios * batch.advantages, clipped_ratios * batch.advantages)
        value_errors = _jax_forward(critic, batch.observations)[:, 0] - batch.returns
        return (value_errors**2).mean() - actor_weight * (surrogate + recipe.entropy * entropies).mean()

    def update(networks: Any, moments: Any, batch: _Batch, minibatches: Array, rate: Array, actor_weight: Array) -> Any:
        actor, _ = networks
        old_logs, _ = log_probability(actor, batch)

        def gradient_step(carry: Any, rows: Array) -> Any:
            networks, moments = carry
            minibatch = _Batch(*(column[rows] for column in batch))
            gradients = jax.grad(loss)(networks, minibatch, old_logs[rows], actor_weight)
            steps, moments = optimiser.update(gradients, moments)
            networks = jax.tree.map(lambda weights, step: weights - rate * step, networks, steps)
            return (networks, moments), None

        carry, _ = jax.lax.scan(gradient_step, (networks, moments), minibatches)
        return carry

    return jax.jit(update)


def _minibatches(size: int, recipe: Recipe, random: np.random.Generator) -> Array:
    """The row indices of each minibatch, over all epochs."""
    used = size - size % recipe.minibatch
    rows = np.concatenate([random.permutation(size)[:used] for _ in range(recipe.epochs)])
    return rows.reshape(-1, recipe.minibatch)


def train(lesson: Lesson, recipe: Recipe, progress: Progress, seed: int) -> Iterator[Progress]:
    """Continue training from `progress`, and yield it after each batch."""
    random = np.random.default_rng([seed, 1, progress.steps])
    optimiser = optax.chain(optax.clip_by_global_norm(_MAX_GRADIENT_NORM), optax.scale_by_adam())
    update = _compiled_update(lesson, recipe, optimiser)
    networks = progress.actor, progress.critic
    moments = optimiser.init(networks)
    if progress.moments:
        moments = jax.tree.unflatten(jax.tree.structure(moments), progress.moments)
    lesson.start(random)
    while progress.steps < recipe.steps:
        batch, mean_reward = _rollout(lesson, recipe, progress)
        size = len(batch.observations)
        rate = recipe.learning_rate * (1 - progress.steps / recipe.steps)
        actor_weight = 1.0 if progress.steps >= recipe.value_steps else 0.0
        networks, moments = update(networks, moments, batch, _minibatches(size, recipe, random), rate, actor_weight)
        progress.actor, progress.critic = ([np.asarray(layer) for layer in network] for network in networks)
        progress.moments = jax.tree.leaves(moments)
        progress.steps += size
        progress.curve.append((progress.steps, mean_reward, lesson.score()))
        yield progress
