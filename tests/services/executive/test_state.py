"""The burn ledger, the back-off, the transitions, the calibration, and states of every format."""

import ast
import gzip
import json
import math

import numpy as np
import pytest

from bus.budget import Budget
from messages.base import FieldError
from messages.executive.step import BurnOutcome, StepRequest
from messages.maneuver.plan_reply import Burn
from services.executive.estimation.thrust_calibration import scale_of
from services.executive.state import backoff, transitions
from services.executive.state.burn_ledger import BurnLedger
from services.executive.state.records import Move, Reference, State, ThrustSample
from services.executive.step import step_with
from tests.cases import ROOT
from tests.flying import SAMPLES, InProcess


@pytest.fixture
def state():
    state = State(origin="2025-03-01", reference=Reference(state=[7e6, 0, 0, 0, 7500, 0]))
    for name in "ab":
        transitions.join(state, name, [0.0] * 6)
    return state


def burns(*starts_s):
    return [Burn(start_s=start_s, duration_s=0, dv_mps=[0, 0.1, 0]) for start_s in starts_s]


def statuses(ledger):
    return {entry.id: entry.status for entry in ledger.entries}


@pytest.mark.parametrize(
    ("approved", "expected"), [(True, ["sent", "cancelled", "sent"]), (False, ["sent", "sent", "cancelled"])]
)
def test_a_proposal_replaces_committed_burns_only_if_it_is_approved(state, approved, expected):
    ledger = BurnLedger(state, "a")
    ledger.replace(burns(100, 900), 0, as_proposal=False)
    ledger.replace(burns(950), 500, as_proposal=True)
    assert [[entry.id for entry in ledger.active(proposed=which)] for which in (True, False)] == [[1, 3], [1, 2]]
    ledger.settle_proposal(approved=approved)
    assert list(statuses(ledger).values()) == expected


def test_a_burn_is_counted_once_however_the_word_of_it_changes(state):
    record = state.modules["a"]
    ledger = BurnLedger(state, "a")
    record.mass_kg = 100.0
    ledger.replace(burns(100), 0, as_proposal=False)
    found = []
    for status in ("executed", "executed", "missed", "executed"):
        ledger.record_outcome(BurnOutcome(id=1, status=status))
        ledger.update_fuel(200, isp_s=200)
        found.append(record.spent_mps)
    assert found == pytest.approx([0.1, 0.1, 0, 0.1]) and record.mass_kg == pytest.approx(
        100 * math.exp(-0.1 / 1961.33)
    )


def test_what_the_orbit_showed_is_forgotten_with_its_data_and_what_was_reported_is_not(state):
    ledger = BurnLedger(state, "a")
    ledger.replace(burns(100, 200), 0, as_proposal=False)
    ledger.record_share(ledger.entries[0], 0.02)
    ledger.record_outcome(BurnOutcome(id=2, status="missed"))
    assert ledger.delivered(0) == []
    ledger.rewind(0)
    assert statuses(ledger) == {1: "sent", 2: "cancelled"}


def test_a_dead_engine_cancels_the_future_and_leaves_the_unconfirmed_past_to_the_orbit(state):
    ledger = BurnLedger(state, "a")
    ledger.replace(burns(100, 900), 0, as_proposal=False)
    ledger.record_engine_failure(500, time_unknown=True)
    assert ledger.delivered(0) == []
    ledger.record_share(ledger.entries[0], 0.9)
    assert [burn.dv_mps[1] for burn in ledger.delivered(0)] == [pytest.approx(0.09)]


def test_a_pause_doubles_up_to_its_limit_and_a_danger_that_grows_ends_it(state):
    subject = ("near_pass", "a", "b")
    pauses_s = []
    for _ in range(5):
        backoff.fail(state, subject, 0.0, backoff.Schedule(600, 3000), shortfall=0.5)
        pauses_s.append(backoff.until_s(state, subject))
    assert pauses_s == [600, 1200, 2400, 3000, 3000]
    assert [backoff.is_due(state, subject, 10, shortfall) for shortfall in (0.6, 0.7)] == [False, True]


def test_a_slot_that_is_given_while_scattered_is_where_the_module_regathers(state):
    record = state.modules["a"]
    move = Move(maneuver="regather", start_s=0, end_s=9000)
    transitions.scatter(record, [1.0] * 6, None)
    transitions.assign(record, [2.0] * 6, move)
    assert (record.mode.kind, record.kept_slot) == ("scatter", [1.0] * 6)
    transitions.regather(record, move)
    assert (record.mode.kind, record.kept_slot) == ("transfer", [2.0] * 6)


def test_a_module_that_leaves_leaves_nothing_behind(state):
    BurnLedger(state, "b").replace(burns(100), 0, as_proposal=True)
    transitions.save_mode_before_proposal(state, "b")
    backoff.fail(state, ("near_pass", "a", "b"), 0.0, backoff.Schedule(600, 3000))
    transitions.leave(state, "b")
    assert '"b"' not in state.model_dump_json()


def test_only_the_transitions_assign_a_mode_or_a_slot():
    writers = {
        path.name
        for path in (ROOT / "services/executive").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and node.attr in ("mode", "slot")
    }
    assert writers == {"transitions.py"}


@pytest.mark.parametrize(
    ("shares", "scale"),
    [([], 1), ([0.8], 1), ([0.99, 1.02], 1), ([0.9, 0.92], 0.91), ([0.9, 0.92, 0.5, 0.91], 0.91), ([1, 0.6, 1], 1)],
)
def test_an_engines_scale_is_what_several_burns_agree_on(shares, scale):
    assert scale_of([ThrustSample(time_s=0, share=share, sigma=0.02) for share in shares])[0] == pytest.approx(scale)


def test_noise_alone_seldom_gives_an_engine_a_scale():
    shares = np.random.default_rng(0).normal(1, 0.08, (300, 8))
    engines = [[ThrustSample(time_s=0, share=share, sigma=0.08) for share in row] for row in shares]
    misled = [any(scale_of(samples[:count])[0] != 1 for count in range(2, 9)) for samples in engines]
    assert np.mean(misled) < 0.03


def stored_steps(version):
    return json.loads(gzip.decompress((SAMPLES / f"executive-states-{version}.json.gz").read_bytes()))


@pytest.mark.long
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("task", "mode"),
    [
        *((task, task) for task in ("scatter", "phase", "target", "triangulate", "inspect")),
        ("conjunction", "transfer"),
    ],
)
def test_a_stored_state_goes_on_with_its_task(version, task, mode):
    stored = stored_steps(version)[task]
    reply = step_with(StepRequest.model_validate(stored["request"]), InProcess().ask, Budget(600))
    assert mode in [record["mode"]["kind"] for record in reply.state["modules"].values()]
    if task != "phase":  # in which no module has a slot, and the reference only coasts
        assert reply.frame.position_m == pytest.approx(stored["frame"]["position_m"], abs=1)
    assert reply.frame.phase_deg == pytest.approx(stored["frame"]["phase_deg"], abs=1e-3)
    assert {command.module for command in reply.commands} == {command["module"] for command in stored["commands"]}
    assert bool(reply.conjunctions) == (task == "conjunction")


@pytest.mark.parametrize("damage", [{"version": 3}, {"modules": 7}, {"modules": {"m0": {"burns": [3]}}}])
def test_a_damaged_state_is_refused(damage):
    request = stored_steps(1)["conjunction"]["request"]
    with pytest.raises(FieldError, match="state"):
        step_with(StepRequest.model_validate(request | {"state": request["state"] | damage}), None, Budget(600))
