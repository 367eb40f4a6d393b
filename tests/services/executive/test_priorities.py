"""Safety first, then orders, then keeping: flights with the real planner and filter, each of a kind of trouble."""

import itertools

import pytest

from astro.constants import DAY
from astro.time_frames.time import Epoch
from sim.flight import Flight
from sim.scenario import draw_scenario
from tests.cases import BARE, PERIOD_S
from tests.flying import InProcess, flown, short, texts
from tests.random_scenarios import random_scenario


def ring(count, size_m):
    return {f"m{k}": {"ae_m": size_m, "zmax_m": size_m / 2, "beta_deg": 360 * k / count} for k in range(count)}


def flight_of(slots, orbits, events=(), flight=None, module=None, **fields):
    modules = [{"name": name, "state": {"roe": slot}} | (module or {}).get(name, {}) for name, slot in slots.items()]
    rules = {"constraints": {"min_distance_m": 200}, "dynamics": BARE | {"degree": 4}} | (flight or {})
    document = short(
        modules=modules, events=list(events), duration_s=round(orbits * PERIOD_S), flight=rules, step_s=300
    )
    expect = {"slot_error_m": 120} | ({"min_distance_m": 200} if len(slots) > 1 else {})
    return document | {"truth": {"dynamics": rules["dynamics"]}, "expect": expect, "sensors": {}} | fields


def order(time_s, orbits=2, **slots):
    return {"time_s": time_s, "command": "reconfigure", "slots": slots, "orbits": orbits}


@pytest.mark.long
def test_a_thruster_that_comes_back_takes_its_module_home():
    slots = ring(6, 900)
    dies = {"time_s": 4500, "fault": "dead_thruster", "modules": ["m0"], "duration_s": 6000}
    flight = flown(flight_of(slots, 9, [order(3000, m0=slots["m3"], m3=slots["m0"]), dies]), InProcess())
    assert texts(flight, "mode") == ["cannot thrust; it is now an obstacle", "can thrust again"]
    assert flight.summary().passed


@pytest.mark.parametrize("ordered", [False, True])
def test_an_engine_that_keeps_missing_is_tried_again_after_a_pause_or_on_an_order(ordered):
    events = [order(3000, m0={"yd_m": 800}), *[{"time_s": 0, "fault": "missed_burn"}] * 3]
    harness = InProcess()
    first = flown(flight_of({"m0": {}}, 6, events), harness)
    lost_s, tried_s = (time_s for time_s, note in harness.notes if note.kind == "mode")
    assert tried_s - lost_s == pytest.approx(1800, abs=300) and first.summary().passed
    if ordered:
        harness = InProcess()
        flown(flight_of({"m0": {}}, 6, [*events, order(lost_s + 100, m0={"yd_m": 800})]), harness)
        assert [time_s for time_s, note in harness.notes if note.kind == "mode"] == [lost_s, lost_s + 100]


def test_slots_too_near_for_the_margin_are_named_beforehand_and_flown_with_less():
    document = flight_of({f"m{k}": {"yd_m": 283 * k} for k in range(6)}, 6)
    (conflict,) = Flight(draw_scenario(document)).conflicts()
    assert "283 m apart" in conflict and "margin of 42 m" in conflict
    harness = InProcess()
    assert flown(document, harness).summary().passed and len(harness.requests) < 15


def test_a_dodge_comes_before_the_orders_of_the_same_step():
    slots = {"a": {}, "b": {"yd_m": 5000}, "c": {"yd_m": -5000}, "rock": {"yd_m": 2500, "xd_m": 100}}
    document = flight_of(slots, 4, module={"rock": {"slot": "none"}}, perfect=True, expect={"min_distance_m": 200})
    harness = InProcess()
    flown(document, harness)
    time_s = harness.decisions("safety")[0][0]
    harness = InProcess()
    flight = flown(document | {"events": [order(time_s, c={"yd_m": -6000})]}, harness)
    first, second = (note for when_s, note in harness.decisions() if when_s == time_s)
    assert (first.priority, first.reasons, first.modules) == ("safety", ["near_pass"], ["a"])
    assert (second.priority, second.kind, second.modules) == ("orders", "plan", ["c"])
    assert "a and rock would pass at" in first.evidence and flight.summary().passed


class Refusing(InProcess):
    def plan(self, body):
        near = {"constraint": "min_distance", "modules": ["a", "b"], "excess": 250, "message": "too near"}
        self.asked_s = [*getattr(self, "asked_s", []), self.time_s]
        return {"violations": [near], "modules": []}


def test_a_hopeless_question_changes_each_time_and_is_asked_ever_more_rarely():
    slots = {"a": {}, "b": {"yd_m": 220}}
    harness = Refusing()
    flown(flight_of(slots, 8, module={"b": {"slot": {"yd_m": 600}}}, perfect=True), harness)
    first = [repr(body) for body, time_s in zip(harness.requests, harness.asked_s, strict=True) if time_s == 0]
    assert len(set(first)) == len(first) > 1
    times_s = [time_s for time_s, _ in harness.decisions("safety")]
    gaps_s = [later - sooner for sooner, later in itertools.pairwise(times_s)]
    assert len(gaps_s) >= 4 and all(later == 2 * sooner for sooner, later in itertools.pairwise(gaps_s))


def test_a_module_that_is_short_of_fuel_does_not_hold_up_the_others():
    slots = {"poor": {"yd_m": 0}, "rich": {"yd_m": 2000}}
    far = {"constraints": {"min_distance_m": 200, "max_distance_m": 6000}}
    move = order(3000, poor={"zmax_m": 900}, rich={"yd_m": 3000})
    harness = InProcess()
    flight = flown(flight_of(slots, 5, [move], far, {"poor": {"dv_limit_mps": 0.05}}), harness)
    done = [(note.kind, note.modules) for time_s, note in harness.decisions() if time_s == 3000]
    assert done == [("plan", ["rich"]), ("warning", ["poor"])]
    assert flight.history.series["slots"].arrays()[1][-1, 1] < 100 and len(harness.requests) < 25


def test_no_routine_plan_rests_on_an_orbit_that_has_just_been_upset():
    events = [
        order(3000, m0={"ae_m": 2000, "zmax_m": 1000}),
        {"time_s": 0, "fault": "misdirected_burn", "angle_deg": 60},
    ]
    harness = InProcess()
    flight = flown(flight_of({"m0": {}, "m1": {"yd_m": 9000}}, 5, events, step_s=60), harness)
    upsets_s = [time_s for time_s, note in harness.notes if note.kind == "warning" and note.modules == ["m0"]]
    mended_s = next(time_s for time_s, _ in harness.decisions() if time_s >= upsets_s[0])
    assert 300 <= mended_s - upsets_s[0] <= 1000 and flight.summary().passed


@pytest.mark.parametrize(("turn", "least_mps", "most_mps"), [(True, 0, 0.01), (False, 0.05, 1)])
def test_slots_that_turn_with_j2_cost_almost_nothing(turn, least_mps, most_mps):
    flight = flown(
        flight_of(ring(4, 3000), DAY / PERIOD_S, flight={"slots_turn": turn}, perfect=True, step_s=1200), InProcess()
    )
    assert flight.summary().passed and least_mps <= flight.summary().mean_dv_mps < most_mps


def test_a_conjunction_is_dodged_and_the_module_returns():
    warning = {"time_s": 3000, "fault": "conjunction", "modules": ["m1"], "duration_s": 9000}
    document = flight_of(ring(3, 1500), 5, [warning], perfect=True)
    document["expect"]["debris_miss_m"] = 50
    harness = InProcess()
    flight = flown(document, harness)
    assert [(note.reasons, note.modules) for _, note in harness.decisions("safety")] == [(["conjunction"], ["m1"])]
    assert flight.summary().passed and flight.summary().mean_dv_mps < 0.1


class Rebasing(InProcess):
    """From 5,000 s on, it counts its seconds from 2,000 s after the scenario's epoch."""

    def step(self, body):
        if body["time_s"] < 5000:
            return super().step(body)
        for columns in (data for batch in body["measurements"] for data in batch.values() if isinstance(data, dict)):
            columns["times_s"] = [time_s - 2000 for time_s in columns["times_s"]]
        moved = {"epoch": str(Epoch.parse(body["epoch"]) + 2000), "time_s": body["time_s"] - 2000}
        reply = super().step(body | moved)
        for burn in (burn for command in reply["commands"] for burn in command.get("burns", [])):
            burn["start_s"] += 2000
        return reply


@pytest.mark.parametrize("navigation_period_s", [300, 2000], ids=["after an update", "while measurements wait"])
def test_the_epoch_can_move_in_the_middle_of_a_move(navigation_period_s):
    events = [order(3000, m0={"ae_m": 3000, "zmax_m": 1500})]
    rules = {"navigation_period_s": navigation_period_s}
    document = flight_of(ring(3, 1500), 4, events, rules, perfect=True)
    plain, moved = (flown(document, harness).world.states for harness in (InProcess(), Rebasing()))
    assert moved == pytest.approx(plain, abs=0.5)


def test_merging_idle_steps_changes_no_decision():
    class Counting(InProcess):
        def __init__(self, *, idles):
            super().__init__()
            self.idles = idles
            self.steps = 0

        def step(self, body):
            self.steps += 1
            return super().step(body) | ({} if self.idles else {"idle_until_s": None})

    events = [
        order(1000, m0={"ae_m": 3000, "zmax_m": 1500}),
        {"time_s": 1000, "fault": "missed_burn"},
        {"time_s": 2520, "fault": "link_outage", "modules": ["m1"], "duration_s": 1000},
        {"time_s": 4030, "fault": "dead_thruster", "modules": ["m0"], "duration_s": 1500},
    ]
    document = flight_of(ring(3, 1500), 3, events, perfect=True, step_s=60)
    merged, every = Counting(idles=True), Counting(idles=False)
    merged_states, every_states = (flown(document, harness).world.states for harness in (merged, every))
    assert merged.steps < every.steps / 2 and len(every.notes) > 4
    assert [(t, note.kind, note.reasons) for t, note in merged.notes] == [
        (t, n.kind, n.reasons) for t, n in every.notes
    ]
    assert merged_states == pytest.approx(every_states, abs=0.5)


@pytest.mark.parametrize("seed", [1, 7, 12, *(pytest.param(seed, marks=pytest.mark.long) for seed in (3, 5, 9, 21))])
def test_random_scenarios_keep_their_distance_and_end_in_their_slots(seed):
    assert flown(random_scenario(seed), InProcess()).summary().passed


def test_a_module_that_the_filter_drops_is_unassessed_until_it_is_found_again():
    class Dropping(InProcess):
        def ask(self, kind, body):
            reply = super().ask(kind, body)
            if kind == "navigation.estimate" and 3000 <= body["times_s"][0] < 4000:
                reply["modules"][0]["states"] = []
            return reply

        def step(self, body):
            reply = super().step(body)
            hazards[body["time_s"]] = [(hazard["kind"], hazard["modules"]) for hazard in reply["hazards"]]
            return reply

    hazards = {}
    flight = flown(flight_of(ring(3, 900), 4, [order(2000, m0={"yd_m": 3000})]), Dropping())
    assert hazards[3600] == [("no_orbit", ["m0"])] and hazards[4500] == []
    assert flight.summary().passed
