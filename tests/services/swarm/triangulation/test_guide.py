"""`swarm.guide`, in a loop with an independent environment."""

import base64
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ground import Refusal
from messages.base import FieldError
from services.swarm.network import shipped
from tests.cases import ROOT, example
from tests.flying import SAMPLES, flown, scenario
from tests.processes import console
from tests.swarming import PlainEpisode, guided, ring

STEP = example("swarm/guide")
NEVER_THRUSTS = base64.b64encode(np.r_[np.zeros(26 * 4 + 3), 20].astype("<f4").tobytes()).decode()


def in_a_loop(episode, policy, steps, present=lambda step: None, blind=lambda step: []):
    """Yields the reply of each step."""
    dv, memory = np.zeros((len(episode.agents), 3)), None
    for step in range(steps):
        seen, sigmas, _ = episode.step(dv)
        sigmas[blind(step)] = 0.1
        reply = guided(episode.request(seen, sigmas, present(step)) | {"policy": policy, "memory": memory, "seed": 3})
        dv, memory = np.zeros_like(dv), json.loads(reply.memory.model_dump_json())
        for thrust in reply.commands:
            dv[int(thrust.name[1:])] = thrust.dv_rtn_mps
        yield reply


@pytest.mark.parametrize("policy", ["mpc", "mpc_fuel", "ppo", "ppo_fuel"])
def test_the_track_outlasts_a_lost_and_a_blinded_agent(policy):
    episode, errors = PlainEpisode(ring(20e3), [0.5, 0, 0]), []
    changes = {
        "present": lambda step: None if step < 300 else [0, 1, 2],
        "blind": lambda step: [0] * (400 < step < 450),
    }
    for reply in in_a_loop(episode, policy, 600, **changes):
        errors.append(np.linalg.norm(reply.track.position_rtn_m - episode.target[:3]))
    assert max(errors) < 0.3 and np.mean(errors[-100:]) < 0.015
    assert np.linalg.norm(episode.agents[:3, :3] - episode.target[:3], axis=1) == pytest.approx([5000] * 3, rel=0.25)


def test_the_filter_is_the_plain_one():
    episode, memory = PlainEpisode(ring(5e3), [0.5, 0, 0]), {"track": {"position_rtn_m": [0, 0, 0]}}
    for _ in range(20):
        seen, sigmas, fix = episode.step(0)
        episode.filter(seen, sigmas)
        reply = guided(episode.request(seen, sigmas) | {"memory": memory})
        memory = reply.memory
    assert reply.fix_rtn_m == pytest.approx(fix, abs=1e-8) and reply.track.position_rtn_m == pytest.approx(
        episode.track[:3], abs=1e-6
    )
    assert np.array(reply.track.covariance) == pytest.approx(episode.covariance, rel=1e-4, abs=1e-12)


@settings(max_examples=20)
@given(st.floats(0.3, 4), st.floats(0, 600), st.booleans())
def test_the_shield_turns_aside_an_agent_that_would_coast_into_something(speed, miss_m, at_target):
    start_m = 1500 + 400 * speed**2 + 900 * speed
    episode = PlainEpisode(
        [[0, 0, 9000], [miss_m / (1 if at_target else 10), start_m, 0 if at_target else 9000]], [0, 0, 0]
    )
    episode.agents[1, 4], dv, least_m = -speed, 0.0, np.inf
    idle = shipped("ppo").model_dump()
    idle["layers"] = [{"inputs": 26, "outputs": 4, "data": NEVER_THRUSTS}]
    for _ in range(int(start_m / speed / 30)):
        before = episode.agents[1, :3] - (episode.target if at_target else episode.agents[0])[:3]
        request = episode.request(*episode.step(dv)[:2]) | {
            "weights": idle,
            "target_prior": {"position_rtn_m": [0, 0, 0]},
        }
        after = episode.agents[1, :3] - (episode.target if at_target else episode.agents[0])[:3]
        least_m = min(least_m, np.linalg.norm(np.linspace(before, after, 20), axis=1).min())
        dv = np.array([thrust.dv_rtn_mps for thrust in guided(request).commands])
    assert least_m > (1000 if at_target else 100)


def test_poor_geometry_gets_a_safe_answer():
    first, _, third, _ = STEP["agents"]
    for agents in ([first], [first, third], [agent | {"bearing_rtn": None} for agent in STEP["agents"]]):
        reply = guided(STEP | {"agents": agents})
        assert not reply.feasible and reply.fix_rtn_m is None and "no track yet" in reply.warnings[0]
        assert not any(any(thrust.dv_rtn_mps) for thrust in reply.commands)
        for policy in ("mpc", "ppo"):
            later = guided(STEP | {"agents": agents, "memory": guided(STEP).memory, "policy": policy})
            assert later.feasible and np.abs(later.track.position_rtn_m).max() < 1


def test_bad_input_is_named():
    weights = shipped("ppo").model_dump()
    for fields, words in (
        ({"agents": [STEP["agents"][0] | {"bearing_rtn": [0, 0, 0]}]}, r"agents\[0\].bearing_rtn: is not a direction"),
        ({"memory": {"version": 2}}, "memory.version: this release reads memory format 1, not 2"),
        ({"weights": weights | {"version": 0}}, "weights.version: this release reads weights format 1"),
        ({"weights": weights | {"layers": weights["layers"][:2]}}, "weights.layers: should lead from 26 inputs to 4"),
        ({"weights": weights | {"form": "published"}}, "weights.form: is published"),
    ):
        with pytest.raises((Refusal, FieldError), match=words):
            guided(STEP | fields)


@pytest.mark.long
def test_the_console_with_stored_memory_and_weights(others):
    """The samples are of format 1, and must open in every release."""
    stored = "--memory", SAMPLES / "guide-reply-1.json", "--weights", SAMPLES / "training-1/policy.json"
    done = console("guide", ROOT / "examples/swarm/guide.yaml", *stored, "--json", "--connect", others["swarm"])
    assert json.loads(done.stdout)["memory"]["steps"] == 2, done.stderr


@pytest.mark.long
def test_in_closed_loop(rig):
    assert [check for check in flown(scenario("triangulation"), rig).summary().checks if not check.passed] == []
