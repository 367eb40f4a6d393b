"""`model: benchmark`: the first action of a policy, and its mean score."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget
from messages.navigation.decide import Action, DecideReply, DecideRequest
from messages.navigation.tuning import TreeSearchTuning
from services.navigation.decide import policies, pomcpow
from services.navigation.decide.benchmark import ACTIONS, BURN, DISCOUNT, MOST_ACTIONS, Setting, State, step

_ACTION_NAMES: tuple[Action, ...] = get_args(Action)
_EPISODES_PER_CHECK = 2000
_FIRST_EFFORTS = (1, 4, 16)  # the decision that is asked for gets longer searches than those of an episode
_MOST_ITERATIONS = 1_000_000  # as many as the tuning allows


def _reply_from_values(values: list[float]) -> DecideReply:
    named = dict(zip(_ACTION_NAMES, values, strict=True))
    best = max(_ACTION_NAMES, key=named.__getitem__)
    return DecideReply(feasible=True, action=best, value=max(values), action_values=named)


def _decide_by_search(state: State, search: pomcpow.Search, random: np.random.Generator, budget: Budget) -> DecideReply:
    a, e, sigma = state
    for effort in _FIRST_EFFORTS:
        budget.check()
        longer = search._replace(iterations=min(effort * search.iterations, _MOST_ITERATIONS))
        values = pomcpow.action_values(np.array([[a, e]]), sigma, MOST_ACTIONS, longer, random)
        reply = _reply_from_values(values.tolist())
        budget.offer(reply)
    return reply


def _decide_by_policy(name: str, state: State, setting: Setting) -> tuple[DecideReply, policies.Policy]:
    a, e, sigma = state
    if name == "optimal":
        policy = policies.optimal_policy(a, e, setting)
        values = [policies.action_value(policy, 0, action, sigma) for action in range(ACTIONS)]
        return _reply_from_values(values), policy
    policy = policies.TRANSFER if name == "transfer" else policies.TRACK_TRANSFER
    return DecideReply(feasible=True, action=_ACTION_NAMES[policies.choose_action(policy, 0, sigma)]), policy


def _search_episodes(
    start: State, search: pomcpow.Search, particles: int, random: np.random.Generator, budget: Budget
) -> Iterator[Floats]:
    """Fly episodes with the tree search, and yield each score as a batch of one. It sees only sigma and its actions."""
    a, e, _ = start
    while True:
        truth = start
        belief = np.tile((a, e), (particles, 1))
        score = 0.0
        for number in range(MOST_ACTIONS):
            budget.check()
            *_, sigma = truth
            action = int(pomcpow.action_values(belief, sigma, MOST_ACTIONS - number, search, random).argmax())
            truth, reward, done = step(truth, action, search.setting, random)
            score += DISCOUNT**number * reward
            if done:
                break
            if action == BURN:
                belief = pomcpow.belief_after_burn(belief, sigma, search.setting, random)
        yield np.array([score])


def _policy_episodes(
    start: State, policy: policies.Policy, setting: Setting, random: np.random.Generator
) -> Iterator[Floats]:
    while True:
        yield policies.episode_scores(policy, start, _EPISODES_PER_CHECK, setting, random)


def _with_mean_score(reply: DecideReply, batches: Iterator[Floats], episodes: int, budget: Budget) -> DecideReply:
    count = 0
    total = squares = 0.0
    while count < episodes:
        budget.check("flying episodes")
        scores = next(batches)[: episodes - count]
        count += len(scores)
        total += float(scores.sum())
        squares += float(scores @ scores)
        error = math.sqrt(max(squares - total**2 / count, 0.0) / (count * (count - 1))) if count > 1 else None
        reply = reply.model_copy(update={"episodes": count, "mean_score": total / count, "standard_error": error})
        budget.offer(reply)
    return reply


def decide_benchmark(request: DecideRequest, tuning: TreeSearchTuning, budget: Budget) -> DecideReply:
    assert request.belief is not None
    random = np.random.default_rng(request.seed)
    setting = Setting(
        target=request.target.a_m / 1000,
        tolerance=request.target.tolerance_m / 1000,
        gain=float(request.tracking.gain),
        track_reward=float(request.tracking.reward),
    )
    state = request.belief.a_m / 1000, float(request.belief.e), request.belief.sigma_m / 1000
    budget.check("deciding")
    if request.policy == "pomcpow":
        search = pomcpow.Search(setting, policies.TRACK_TRANSFER, tuning.iterations, float(tuning.exploration))
        reply = _decide_by_search(state, search, random, budget)
        batches = _search_episodes(state, search, tuning.particles, random, budget)
    else:
        reply, policy = _decide_by_policy(request.policy, state, setting)
        budget.offer(reply)
        batches = _policy_episodes(state, policy, setting, random)
    return _with_mean_score(reply, batches, request.episodes or 0, budget)
