"""`Pilot`, against the requests that our own truth makes, and as a user's script meets it."""

import json

import numpy as np
import pytest

from ground import FileError, NoAnswer, Pilot, Refusal
from messages.executive.step import Command
from sim.flight import Flight
from sim.scenario import draw_scenario
from tests.flying import saved, scenario, short


@pytest.fixture
def connect(rig):
    return [str(address) for address in rig.children]


class Piloted:
    """A harness through which our truth flies with a pilot, which is replaced by a new one now and then."""

    records = False
    call_limit_s = 60.0

    def __init__(self, document, connect):
        self.make = lambda: Pilot(document, connect=connect)
        self.pilot = self.make()
        self.commands = []

    def step(self, body):
        if body["time_s"] % 600 == 0:
            stored = json.dumps([self.pilot.state, self.pilot.time_s])
            self.pilot.close()
            self.pilot = self.make()
            self.pilot.resume(*json.loads(stored))
        self.commands += self.pilot.step(body["time_s"], body["measurements"], body["reports"])
        return self.pilot.reply.model_dump()

    def record(self, message):
        pass


def test_it_flies_a_scenario_as_sim_does(rig, connect):
    document = short(duration_s=1500, truth={"weather_delay_s": None})  # as a pilot has its whole table
    direct = Flight(draw_scenario(document))
    piloted = Flight(draw_scenario(document))
    harness = Piloted(document, connect)
    list(direct.steps(rig)), list(piloted.steps(harness))
    harness.pilot.close()
    assert all(isinstance(one, Command) for one in harness.commands)
    assert {one.module for one in harness.commands if one.burns} >= {"joiner", "leaver"}
    assert piloted.summary().mean_dv_mps > 0
    assert np.array_equal(piloted.world.states, direct.world.states)


def fixes(time_s, states):
    def of(state):
        columns = {"position_m": np.array([state.position_m]), "velocity_mps": (tuple(state.velocity_mps),)}
        return {"times_s": [time_s], "frame": "GCRF"} | columns

    return [{"module": name, "fixes": of(state)} for name, state in states.items()]


def test_it_takes_keywords_and_arrays_and_a_refused_step_changes_nothing(connect):
    fields = {key: short()[key] for key in ("epoch", "reference", "flight", "modules")}
    with Pilot(**fields, connect=connect) as pilot:
        states = pilot.starting_states()
        truth = Flight(draw_scenario(short())).world.states
        assert [one.position_m for one in states.values()] == pytest.approx(truth[:, :3], abs=0.05)
        reports = [{"module": name, "mass_kg": np.float64(150)} for name in states]
        pilot.step(np.float64(0), fixes(0, states), reports)
        assert [one.name for one in pilot.reply.estimates] == list(states)
        pilot.step(60, [], reports)
        before = json.dumps(pilot.state)
        with pytest.raises(Refusal, match="time_s: 30 is before the last step"):
            pilot.step(30, [], reports)
        with pytest.raises(Refusal, match=r"reports\[0\].module: no module is named 'm9'"):
            pilot.step(90, [], [{"module": "m9", "mass_kg": 1}])
        with pytest.raises(Refusal, match=r"measurements\[0\].fixes.position_m\[0\]\[0\]"):
            pilot.step(90, [{"module": "m1", "fixes": {"times_s": [70], "position_m": np.full((1, 3), np.nan)}}], [])
        assert (pilot.time_s, json.dumps(pilot.state)) == (60, before)


def test_only_an_uncertain_state_is_told(connect):
    document = short()
    document["modules"][1] = document["modules"][1] | {
        "sigma_rtn": {"position_m": [9, 9, 9], "velocity_mps": [0.1, 0.1, 0.1]}
    }
    with Pilot(document, connect=connect) as pilot:
        assert [one.name for one in pilot.mission.modules if one.state] == ["m2"]
        assert pilot.mission.modules[1].state.cartesian.position_m == pilot.starting_states()["m2"].position_m
        assert pilot.mission.modules[1].slot.beta_deg == 120


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event": []}, "event: unknown field; the nearest is 'events'"),
        ({"flight": {}}, "flight.constraints: required"),
        ({"events": [{"time_s": 1, "fault": "missed_burn"}, {"time_s": 1}]}, r"events\[1\].command: required"),
        ({"events": [{"time_s": 1, "command": "egress", "slots": {"m3": {}}}]}, "no module is named 'm3'"),
    ],
)
def test_a_bad_scenario_is_named_before_anything_starts(tmp_path, change, message):
    with pytest.raises(FileError, match=f"scenario.json: .*{message}"):
        Pilot(saved(tmp_path, short() | change))


@pytest.mark.long
def test_its_own_services_start_when_needed_come_back_and_end():
    document = scenario("triangulation", events=[])
    with Pilot(document) as pilot:
        states = pilot.starting_states()
        agents = [name for name in states if name != "target"]
        reports = [{"module": name, "mass_kg": 100} for name in agents]
        pilot.step(0, fixes(0, {name: states[name] for name in agents}), reports)
        children = pilot._pool.children
        assert sorted(child.name for child in children.values()) == ["executive", "maneuver", "navigation"]
        next(child for child in children.values() if child.name == "navigation").stop()
        pilot.step(1, [], reports, orders=[{"command": "triangulate", "modules": agents, "target": "target"}])
        assert not pilot.reply.unanswered and pilot.reply.estimates
        processes = {child.name: child.process for child in children.values()}
    assert len(processes) == 4 and all(process.poll() is not None for process in processes.values())
    with pytest.raises(NoAnswer, match="closed"):
        pilot.step(2, [], reports)
