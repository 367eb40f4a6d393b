"""Inspection under the real forces, through the console, and in closed loop."""

import json

import numpy as np
import pytest

from astro.orbits.elements import Keplerian
from astro.time_frames.frames import relative_rtn
from messages.base import FieldError
from messages.errors import Refusal
from sim.learning.inspection_cases import case_request, draw_case
from sim.learning.inspection_evaluation import planned
from tests import peer
from tests.cases import ROOT, example
from tests.flying import flown, scenario, texts
from tests.inspecting import EPOCH, absolute, flight_request
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.processes import console


@pytest.mark.parametrize(("number", "method"), [(0, "anneal"), (1, "roadmap"), (3, "policy")])
def test_the_burns_flown_in_satkit_meet_the_waypoints_and_then_leave(number, method):
    reply, case = planned(flight_request(number, method=method)), draw_case(np.random.default_rng(number))
    (plan,), chief = reply.inspectors, Keplerian(*case.elements).state()
    assert reply.feasible and max(np.diff([0, *(aim.time_s for aim in plan.waypoints)])) <= 600
    after_s = plan.waypoints[-1].time_s + np.arange(1, 3 * reply.period_s, 20)
    times_s, burns = [*(aim.time_s for aim in plan.waypoints), *after_s], [burn.model_dump() for burn in plan.burns]
    burns = [burn | {"duration_s": 0.0} for burn in burns]
    places = relative_rtn(
        peer.fly(EPOCH, chief, [], times_s), peer.fly(EPOCH, absolute(chief, case.start), burns, times_s)
    )
    misses_m = np.linalg.norm(
        places[: len(plan.waypoints), :3] - [aim.position_rtn_m for aim in plan.waypoints], axis=1
    )
    ranges_m = np.linalg.norm(places[:, :3], axis=1)
    assert (misses_m < 0.2 + 0.02 * ranges_m[: len(misses_m)]).all() and ranges_m.min() > 4
    assert ranges_m[-len(after_s) // 3 :].min() > 45


def test_a_plan_is_followed_while_it_serves():
    request = flight_request(2)
    first = planned(request)
    inspector = request["inspectors"][0] | {"waypoints": [aim.model_dump() for aim in first.inspectors[0].waypoints]}
    followed = planned(request | {"inspectors": [inspector | {"velocity_rtn_mps": [-0.36, 0.17, -0.39]}]})
    assert followed.feasible and not followed.searched
    again = planned(request | {"inspectors": [inspector | {"waypoints": inspector["waypoints"][:3]}]})
    assert again.feasible and again.searched
    done = planned(request | {"seen": first.lit, "lit": first.lit})
    assert done.feasible and done.duration_s == 0 and not done.inspectors[0].waypoints


def test_a_users_shape_and_keep_out():
    reply = planned(example("swarm/inspect", path=True))
    assert reply.feasible and reply.coverage == 1 and reply.least_separation_m >= 10
    places = np.array([aim.position_rtn_m for plan in reply.inspectors for aim in plan.path])
    assert np.linalg.norm(places / [4, 8, 4], axis=1).min() > 1.5


def changed(**fields):
    return case_request(2) | {
        "inspectors": [case_request(2)["inspectors"][0] | fields],
        "effort": 0.05,
        "time_limit_s": 100,
    }


def test_too_little_fuel_gives_a_partial_plan():
    reply = planned(changed(dv_limit_mps=0.35))
    assert reply.safe and not reply.feasible and reply.violations[0].startswith("partial")
    assert 0.2 < reply.coverage < 0.9 and reply.total_dv_mps <= 0.35


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (changed(position_rtn_m=[1, 2, 3]), "inspectors[0]: starts inside the keep-out"),
        (changed(position_rtn_m=[0, 2000, 0]), "inspectors[0]: starts 2000 m away"),
        (changed(velocity_rtn_mps=None), "velocity_rtn_mps: required"),
        (changed() | {"points": [{"position_m": [1, 0, 0], "normal": [0, 0, 0]}]}, "points[0].normal: has no length"),
        (changed() | {"points": [{"position_m": [0, 0, 1], "normal": [0, 0, 1]}]}, "points: none is lit"),
        (changed() | {"seen": [100]}, "seen: there is no point 100"),
        (changed() | {"model": "flight"}, "sun_longitude_deg: is for"),
        (case_request(2, 2) | {"method": "policy"}, "method: only `anneal`"),
        (changed() | {"method": "roadmap", "exact": True, "roadmap": {}}, "roadmap: has"),
    ],
)
def test_bad_input_is_named(request_, words):
    with pytest.raises((FieldError, Refusal)) as error:
        planned(request_)
    assert words in str(error.value)


@pytest.mark.long
def test_the_console_and_its_report(others, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(changed(name=HOSTILE)))
    options = "--json", "--report", tmp_path / "report.html", "--connect", others["swarm"]
    done = console("inspect", tmp_path / "request.json", *options)
    assert done.returncode == 0 and json.loads(done.stdout)["inspectors"][0]["name"] == HOSTILE, done.stderr
    assert chart_count(drawn_page(tmp_path / "report.html")) == 4


@pytest.mark.long
def test_training_is_evaluated_and_flown(others, tmp_path):
    assert console("train", "inspection", "--steps", 12000, "--out", tmp_path).returncode == 0
    options = "--method", tmp_path / "policy.json", "--cases", 5, "--json", "--report", tmp_path / "front.html"
    rows = json.loads(console("evaluate", "inspection", *options).stdout)["rows"]
    assert [row["entries"] for row in rows] == [0, 0, 0] and chart_count(drawn_page(tmp_path / "front.html")) == 2
    options = "--weights", tmp_path / "policy.json", "--json", "--connect", others["swarm"]
    assert json.loads(console("inspect", ROOT / "examples/swarm/inspect-benchmark.yaml", *options).stdout)["safe"]


def test_the_environment_passes_gymnasiums_checker():
    from gymnasium.utils.env_checker import check_env

    from sim.learning.inspection_gym import InspectionEnv

    env = InspectionEnv()
    check_env(env, skip_render_check=True)
    assert env.reset(seed=2)[0][:3] * 500 == pytest.approx((-136.175, -207.116, -124.925), abs=1e-3)
    seen, reward, ended, _, info = env.step(np.array([0, 0, 0, 2 * 990 / 11390 - 1]))
    assert seen[:3] * 500 == pytest.approx((-488.530, 356.349, -381.456), abs=1e-3) and not ended
    assert (reward, info["discount"]) == pytest.approx((-0.05 * 1000 / 5863.48, 0.9999**1000))
    assert env.step(np.array([0, 0, 0, 1]))[1:3] == (pytest.approx(-1, abs=0.01), True)  # it strays past 1 km


@pytest.mark.long
def test_in_closed_loop_a_spoilt_burn_is_made_up_for(rig):
    document = scenario("inspection")
    document["events"] += [{"time_s": 0, "fault": "misdirected_burn"}, {"time_s": 4000, "fault": "missed_burn"}]
    flight = flown(document, rig)
    assert [check for check in flight.summary().checks if not check.passed] == []
    assert texts(flight, "mode") == ["inspected; departing"] and len(texts(flight, "fault")) == 2
