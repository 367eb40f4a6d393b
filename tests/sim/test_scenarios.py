"""The shipped scenarios, flown against real service processes."""

import re

import numpy as np
import pytest
import satkit

from astro.propagation.spacecraft import RTN
from sim.flight import Flight
from sim.scenario import draw_scenario
from tests import peer
from tests.flying import InProcess, flown, scenario, short, texts


def failures(flight):
    return [check for check in flight.summary().checks if not check.passed]


@pytest.mark.long
def test_station_keeping_costs_little_more_than_with_no_errors(rig):
    document = scenario("station-keep", duration_s=30000)
    document["flight"]["slots_turn"] = False  # or the flight with no errors costs nothing
    real, perfect = (flown(document | {"perfect": wanted}, rig) for wanted in (False, True))
    assert not failures(real) and not real.summary().warnings
    assert 0 < real.summary().mean_dv_mps <= 1.5 * perfect.summary().mean_dv_mps
    assert perfect.summary().navigation_rms_m < 0.02


@pytest.mark.long
def test_scatter_and_regather(rig):
    document = scenario("scatter-regather", disperse={}, events=[{"time_s": 47.3, "command": "scatter"}])
    flight = flown(document, rig)
    assert not failures(flight)
    assert "scatter, on the ready plan" in texts(flight, "plan")
    assert min(one.time_s for one in flight.history.timeline if one.kind == "burn") < 47.3 + 10  # a plan's time
    assert texts(flight, "mode") == ["holding", "regathering in two stages", "regathered"]


@pytest.mark.long
def test_a_whole_mission(rig):
    flight = flown(scenario("mission"), rig)
    assert not failures(flight)
    # The planner knows no cone, so the chief may now and then have to turn a burn down, and is planned again.
    turned_down = [text for text in texts(flight, "warning") if "a cone or the wheels" in text]
    # One of the sensors' outliers passes the gate if it is the first measurement after a large burn, and is undone.
    undone = [text for text in texts(flight, "warning") if re.match(r"navigation found it \d m off", text)]
    assert len(turned_down) <= 1 and len(undone) <= 1
    assert len(texts(flight, "warning")) == len(turned_down) + len(undone)
    assert {"least_links", "departure_margin_m", "keep_out_m"} <= {check.name for check in flight.summary().checks}
    assert texts(flight, "mode") == ["inspected; departing", "holding", "regathering", "regathered"]
    assert "scatter, on the ready plan" in texts(flight, "plan")


@pytest.mark.long
def test_a_module_that_has_just_burnt_still_clears_the_keep_out(rig):
    mission = scenario("mission", disperse={}, sensors={}, duration_s=9000, expect={"keep_out_m": 10000})
    nudge = {
        "time_s": 300,
        "command": "reconfigure",
        "orbits": 1,
        "slots": {"m2": {"ae_m": 2100, "zmax_m": 1100, "beta_deg": 90}},
    }
    mission |= {"modules": mission["modules"][:2], "events": [nudge]}
    burnt_s = next(one.time_s for one in flown(mission, rig).history.timeline if one.kind == "burn")
    mission["flight"]["scatter"]["ready_from_s"] = max(burnt_s - 400, 0)
    scatter = {"time_s": burnt_s + 10, "command": "scatter"}
    flight = flown(mission | {"events": [nudge, scatter], "duration_s": burnt_s + 900}, rig)
    starts_s = [one.time_s - burnt_s for one in flight.history.timeline if one.kind == "burn" and one.modules == ["m2"]]
    assert not failures(flight) and starts_s[0] == pytest.approx(0, abs=1) and starts_s[1] > 120


@pytest.mark.long
def test_a_module_whose_estimate_has_just_been_reset_scatters_at_once(rig):
    def kicked(events, duration_s):
        document = scenario("scatter-regather", disperse={}, events=events, duration_s=duration_s)
        flight = Flight(
            draw_scenario(document | {"modules": document["modules"][:3], "expect": {"keep_out_m": 10_000}})
        )
        for time_s in flight.steps(rig):
            flight.world.states[0, 3] += 0.3 * (time_s == 600)
        return flight

    (found,) = [one for one in kicked([], 1200).history.timeline if "off its predicted path" in one.text]
    flight = kicked([{"time_s": found.time_s + 10, "command": "scatter"}], found.time_s + 900)
    first_s = min(one.time_s for one in flight.history.timeline if one.kind == "burn" and one.modules == found.modules)
    assert not failures(flight) and first_s < found.time_s + 20


def flown_with_burns(document, rig):
    """With the rows of each module's burns as truth made them, and its true state at the start of each."""
    flight, burns = Flight(draw_scenario(document)), {}
    for _ in flight.steps(rig):
        world = flight.world
        for index, craft in enumerate(world.flown):
            for row in craft.burns.tolist():
                burns.setdefault((index, *row), world.paths.of(index, np.array(row[:1]))[0])
    return flight, burns


@pytest.mark.long
def test_weak_engines_keep_their_rules_in_closed_loop(rig):
    document = scenario("engine-rules", duration_s=70_000)
    flight, burns = flown_with_burns(document, rig)
    assert not failures(flight) and not texts(flight, "warning") and "stretched" in texts(flight, "plan")[0]
    rows, seconds = np.array(list(burns)), np.arange(70_000)
    assert len(rows) > 50 and (rows[:, 6] == RTN).all() and rows[:, 2].max() <= 1200
    assert (np.abs(rows[:, 3]) < 0.05 * np.linalg.norm(rows[:, 3:6], axis=1)).all()
    for index, module in enumerate(document["modules"]):
        burn_rows = rows[rows[:, 0] == index]
        lit = ((seconds >= burn_rows[:, [1]]) & (seconds < burn_rows[:, [1]] + burn_rows[:, [2]])).any(axis=0)
        assert 0.2 < np.convolve(lit, np.ones(5800) / 5800).max() <= 0.33
        for span in document["flight"]["no_burn"] + module.get("no_burn", []):
            assert not lit[span["start_s"] : span["end_s"]].any()
    for (_, start_s, *_), state in burns.items():
        assert satkit.sun.shadowfunc(satkit.sun.pos_gcrf(peer.instant(document["epoch"], start_s)), state[:3]) > 0.99


@pytest.mark.long
def test_a_ready_scatter_on_engines_that_steer_in_rtn(rig):
    events, expect = [{"time_s": 47.3, "command": "scatter"}], {"keep_out_m": 10_000, "min_distance_m": 200}
    document = scenario("scatter-regather", disperse={}, events=events, duration_s=1200, expect=expect)
    rules = {"steering": "rtn", "duty": 0.5}
    document["modules"] = [module | {"propulsion": module["propulsion"] | rules} for module in document["modules"][:4]]
    flight, burns = flown_with_burns(document, rig)
    assert not failures(flight) and not texts(flight, "warning") and "on the ready plan" in texts(flight, "plan")[0]
    assert {row[6] for row in burns} == {RTN}


def test_only_the_close_pairs_may_be_close(rig):
    modules = [
        {"name": name, "state": {"roe": {"yd_m": y}}, "slot": "none"} for name, y in (("a", 0), ("b", 50), ("c", 900))
    ]
    for pairs, expected_m in (([], 50), ([["b", "a"]], 850)):
        document = short(modules=modules, events=[], duration_s=120, expect={"close_pairs": pairs})
        assert flown(document, rig).summary().min_distance_m == pytest.approx(expected_m, abs=3)


@pytest.mark.long
def test_faults():
    flight = flown(scenario("faults"))
    assert not failures(flight) and len(texts(flight, "fault")) == 8
    assert "cannot thrust; it is now an obstacle" in texts(flight, "mode")


@pytest.mark.long
def test_killing_services_changes_nothing(rig):
    kills = [{"time_s": t, "fault": "kill_service", "service": s} for t, s in ((540, "maneuver"), (1190, "executive"))]
    calm, killed = flown(short(), rig).summary(), flown(short(events=short()["events"] + kills)).summary()
    assert killed.fingerprint == calm.fingerprint and killed.counts["fault"] == 2


@pytest.mark.long
def test_with_no_planner_the_last_plan_flies_on():
    outage = {"time_s": 700, "fault": "kill_service", "duration_s": 1000}
    flight = flown(short(events=[*short()["events"], outage]))
    assert "the maneuver service did not answer" in texts(flight, "warning")
    assert any(one.kind == "burn" and 700 < one.time_s < 1900 for one in flight.history.timeline)
    assert [one.time_s >= 1700 for one in flight.history.timeline if one.text.startswith("ingress:")] == [True]


@pytest.mark.long
def test_track_or_target(rig):
    flight = flown(scenario("track-or-target"), rig)
    assert not failures(flight)
    assert [text.partition(":")[0] for text in texts(flight, "mode") if text[:4] != "wait"][-3:-1] == ["track", "burn"]


@pytest.mark.long
def test_a_drifting_obstacle_is_avoided_by_the_module_with_fuel(rig):
    modules = [
        {"name": "rich", "state": {"roe": {}}, "dv_limit_mps": 10},
        {"name": "poor", "state": {"roe": {"yd_m": -3000}}, "dv_limit_mps": 0.05},
        {"name": "dead", "state": {"roe": {"yd_m": 1200, "xd_m": 60}}, "slot": "none"},
    ]
    document = short(modules=modules, events=[], duration_s=20000)
    summary = flown(document, rig).summary()
    assert summary.passed and summary.modules[0].total_dv_mps > 10 * summary.modules[1].total_dv_mps
    unguarded = [module | {"slot": "none"} for module in modules]
    assert flown(document | {"modules": unguarded}, rig).summary().min_distance_m < 100


@pytest.mark.long
def test_a_module_in_danger_does_not_wait_for_its_stage(rig):
    modules = [
        {"name": "waiting", "state": {"roe": {}}},
        {"name": "dead", "state": {"roe": {"yd_m": 900, "xd_m": 60}}, "slot": "none"},
    ]
    flight = Flight(draw_scenario(short(modules=modules, events=[], duration_s=12000)))
    for time_s in flight.steps(rig):
        if time_s == 60:
            move = {"maneuver": "regather", "start_s": 13000, "end_s": 25000}
            flight._state["modules"]["waiting"]["mode"] = {"kind": "transfer", "move": move}
    assert flight.summary().min_distance_m > 200 and len(texts(flight, "plan")) < 8


def test_a_stray_with_no_fuel_keeps_nobody_from_dodging(rig):
    modules = [
        {"name": "dodger", "state": {"roe": {}}},
        {"name": "dead", "state": {"roe": {"yd_m": 500, "xd_m": 60}}, "slot": "none"},
        {
            "name": "stray",
            "state": {"roe": {"yd_m": -3000, "xd_m": 200}},
            "slot": {"yd_m": -3000},
            "dv_limit_mps": 1e-3,
        },
    ]
    document = short(modules=modules, events=[], duration_s=6000, step_s=600)
    document["flight"]["constraints"] = {"min_distance_m": 200, "max_distance_m": 5000}
    flight = flown(document, rig)
    assert flight.summary().min_distance_m > 200 and texts(flight, "warning")


def test_a_module_with_no_fuel_holds_up_no_other(rig):
    modules = [
        {"name": "rich", "state": {"roe": {}}},
        {"name": "poor", "state": {"roe": {"yd_m": -3000}}, "dv_limit_mps": 1e-3},
    ]
    events = [{"time_s": 600, "command": "reconfigure", "slots": {"rich": {"yd_m": 2000}, "poor": {"yd_m": -9000}}}]
    timeline = flown(short(modules=modules, events=events, duration_s=900), rig).history.timeline
    told = [(one.kind, one.modules) for one in timeline if one.kind in ("plan", "warning")]
    assert told == [("plan", ["rich"]), ("warning", ["poor"])]


@pytest.mark.long
def test_a_module_whose_new_slot_is_taken_parks_beside_it_in_good_time(rig):
    modules = [
        {"name": "mover", "state": {"roe": {}}},
        {"name": "squatter", "state": {"roe": {"yd_m": 5000}}, "slot": "none"},
    ]
    events = [{"time_s": 1500, "command": "egress", "slots": {"mover": {"yd_m": 4950}}}]
    flight = flown(short(modules=modules, events=events, duration_s=20000), rig)
    assert flight.summary().min_distance_m > 200 and len(texts(flight, "plan")) < 8
    assert np.linalg.norm(np.diff(flight.world.states[:, :3], axis=0)) < 1500


def test_truth_rejects_what_a_module_cannot_do():
    class Reckless:
        call_limit_s, records, outcomes = 1.0, False, []

        def record(self, message):
            pass

        def step(self, body):
            self.outcomes += [burn for report in body["reports"] for burn in report["burns"]]
            rows = [(-5, 0.1), (10, 1e-4), (20, 0.5), (30, 0.5), (300, 50)]
            burns = [{"id": k, "start_s": t, "duration_s": 0, "dv_mps": [dv, 0, 0]} for k, (t, dv) in enumerate(rows)]
            assert not {"truth", "states"} & body.keys() and all("state" not in m for m in body["mission"]["modules"])
            return {"feasible": True, "commands": [{"module": "m1", "burns": burns}] * (body["time_s"] == 0)}

    flight = flown(short(events=[], duration_s=400), Reckless())
    reasons = [outcome.get("reason") for outcome in sorted(Reckless.outcomes, key=lambda outcome: outcome["id"])]
    assert [reason and reason.split()[-1] for reason in reasons] == ["past", "burn", None, "before", "fuel"]
    delivered = flight.summary().modules[0].total_dv_mps
    assert delivered != 0.5 and delivered == pytest.approx(0.5, rel=0.05)
    assert np.isfinite(flight.world.states).all()


def four_that_scatter(events):
    expect = {"min_distance_m": 200, "slot_error_m": 300}
    document = scenario("scatter-regather", disperse={}, events=events, expect=expect)
    return document | {"modules": document["modules"][:8:2]}


@pytest.mark.long
def test_a_scatter_while_every_link_is_down_is_flown_when_they_return(rig):
    events = [{"time_s": 300, "fault": "link_outage", "duration_s": 900}, {"time_s": 400, "command": "scatter"}]
    flight = flown(four_that_scatter(events), rig)
    assert not failures(flight) and flight.summary().mean_dv_mps > 10
    assert 1200 <= min(one.time_s for one in flight.history.timeline if one.kind == "burn") < 1500


@pytest.mark.long
def test_an_order_given_while_scattered_holds_after_the_regather(rig):
    order = {"time_s": 9000, "command": "reconfigure", "slots": {"m01": {"ae_m": 4400, "zmax_m": 2200}}}
    flight = flown(four_that_scatter([{"time_s": 400, "command": "scatter"}, order]), rig)
    assert not failures(flight) and texts(flight, "mode")[-1] == "regathered"
    positions = flight.world.states[:, :3]
    assert np.linalg.norm(positions[0] - positions[1:].mean(axis=0)) > 2500  # on its old ring it would be nearer


class Watched(InProcess):
    def __init__(self):
        super().__init__()
        self.verdicts = []

    def step(self, body):
        reply = super().step(body)
        self.verdicts.append((reply["safe"], {(hazard["kind"], hazard["status"]) for hazard in reply["hazards"]}))
        return reply


@pytest.mark.parametrize(("yd_m", "safe"), [(500, False), (-3000, True)])
def test_on_board_two_that_cannot_move_are_safe_only_if_they_keep_apart(yd_m, safe):
    modules = [
        {"name": "a", "state": {"roe": {}}, "slot": "none"},
        {"name": "b", "state": {"roe": {"yd_m": yd_m, "xd_m": 60}}, "slot": "none"},
    ]
    harness = Watched()
    flown(short(modules=modules, events=[], duration_s=1200), harness)
    assert harness.verdicts[-1] == (safe, set() if safe else {("near_pass", "open")})
