"""`model: benchmark`: the first action of a policy, and its mean score."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget
from messages.navigation.decide import Action, DecideReply, DecideRequest
from messages.navigation.tuning import TreeSearchTuning
from services.navigation.decide import pomcpow, rules
from services.navigation.decide.benchmark import BURN, DISCOUNT, MOST_ACTIONS, Setting, State, step

_ACTIONS: tuple[Action, ...] = get_args(Action)
_EPISODES_PER_CHECK = 2000
_FIRST_EFFORTS = (1, 4, 16)  # the decision that is asked for gets a longer search than those of an episode


def _by_values(values: list[float]) -> DecideReply:
    named = dict(zip(_ACTIONS, values, strict=True))
    return DecideReply(
        feasible=True, action=max(_ACTIONS, key=named.__getitem__), value=max(values), action_values=named
    )


def _searched_episodes(
    state: State, search: pomcpow.Search, particles: int, random: np.random.Generator, budget: Budget
) -> Iterator[Floats]:
    """The policy sees only sigma and its own actions."""
    while True:
        truth, belief, score = state, np.tile(state[:2], (particles, 1)), 0.0
        for number in range(MOST_ACTIONS):
            budget.check()
            action = int(pomcpow.action_values(belief, truth[2], MOST_ACTIONS - number, search, random).argmax())
            sigma, (truth, reward, done) = truth[2], step(truth, action, search.setting, random)
            score += DISCOUNT**number * reward
            if done:
                break
            belief = pomcpow.after_burn(belief, sigma, search.setting, random) if action == BURN else belief
        yield np.array([score])


def _ruled_episodes(state: State, rule: rules.Rule, setting: Setting, random: np.random.Generator) -> Iterator[Floats]:
    while True:
        yield rules.episodes(rule, state, _EPISODES_PER_CHECK, setting, random)


def decide_benchmark(request: DecideRequest, tuning: TreeSearchTuning, budget: Budget) -> DecideReply:
    assert request.belief is not None
    target, tracking, random = request.target, request.tracking, np.random.default_rng(request.seed)
    setting = Setting(target.a_m / 1000, target.tolerance_m / 1000, float(tracking.gain), float(tracking.reward))
    state = request.belief.a_m / 1000, float(request.belief.e), request.belief.sigma_m / 1000
    budget.check("deciding")
    if request.policy == "pomcpow":
        search = pomcpow.Search(setting, rules.TRACK_TRANSFER, tuning.iterations, float(tuning.exploration))
        for effort in _FIRST_EFFORTS:
            budget.check()
            longer = search._replace(iterations=min(effort * search.iterations, 1_000_000))
            values = pomcpow.action_values(np.array([state[:2]]), state[2], MOST_ACTIONS, longer, random)
            budget.offer(reply := _by_values(values.tolist()))
        batches = _searched_episodes(state, search, tuning.particles, random, budget)
    else:
        if request.policy == "optimal":
            rule = rules.optimal_rule(state[0], state[1], setting)
            reply = _by_values([rules.action_value(rule, 0, action, state[2]) for action in range(3)])
        else:
            rule = rules.TRANSFER if request.policy == "transfer" else rules.TRACK_TRANSFER
            reply = DecideReply(feasible=True, action=_ACTIONS[rules.choose(rule, 0, state[2])])
        budget.offer(reply)
        batches = _ruled_episodes(state, rule, setting, random)
    count, total, squares = 0, 0.0, 0.0
    while left := (request.episodes or 0) - count:
        budget.check("flying episodes")
        scores = next(batches)[:left]
        count, total, squares = count + len(scores), total + float(scores.sum()), squares + float(scores @ scores)
        error = math.sqrt(max(squares - total**2 / count, 0.0) / (count * (count - 1))) if count > 1 else None
        reply = reply.model_copy(update={"episodes": count, "mean_score": total / count, "standard_error": error})
        budget.offer(reply)
    return reply
