"""The flight model, flown in truth and checked with scipy's rotations."""

import json

import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ground import Refusal
from tests.cases import ROOT, example
from tests.flying import flown, scenario, texts
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.planning import propagated
from tests.pointing import flight_case, scheduled
from tests.processes import console

REQUEST = example("pointing/flight", profile=True)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_seeded_cases_keep_their_promises_in_truth(rig, seed):
    assert [check for check in flown(flight_case(seed), rig).summary().checks if not check.passed] == []


@pytest.mark.long
def test_a_failed_link_is_scheduled_again(rig):
    flight = flown(scenario("pointing"), rig)
    assert flight.summary().passed and texts(flight, "fault") == ["link with m3 failed: the far end did not answer"]
    failed_s = next(one.time_s for one in flight.history.timeline if one.kind == "fault")
    later = [one.text for one in flight.history.timeline if one.time_s > failed_s]
    assert any(text.startswith("pointing") for text in later) and "link with m3" in later


@pytest.mark.parametrize("controller", ["eigen_axis", "pd"])
def test_the_profile_obeys_eulers_equations_and_its_limits(controller):
    reply = scheduled(REQUEST | {"controller": controller, "targets": REQUEST["targets"][:4]})
    turns, rates = Rotation.from_quat(reply.profile.quaternions), np.array(reply.profile.rates_radps)
    inertia, middle = np.array(REQUEST["body"]["inertia_kgm2"]), (rates[1:] + rates[:-1]) / 2
    assert reply.feasible and reply.proven_optimal and min(reply.profile.battery) >= 0.3
    assert (turns[:-1].inv() * turns[1:]).as_rotvec() == pytest.approx(middle, abs=1e-7)
    assert np.abs(np.diff(rates, axis=0) @ inertia + np.cross(middle, middle @ inertia)).max() < 0.016
    assert np.degrees(np.linalg.norm(rates, axis=1)).max() < 2 and min(reply.profile.sun_angle_deg) > 15
    modules = [
        {"name": "chief", "state": REQUEST["chief"]},
        *({"name": t["name"], "state": t["state"]} for t in REQUEST["targets"][:4]),
    ]
    for leg in (leg for leg in reply.legs if leg.target != "sun"):
        seconds = list(range(int(leg.link_start_s), int(leg.end_s) + 1))
        paths = propagated(
            {"epoch": REQUEST["epoch"], "reference": {"module": "chief"}, "modules": modules, "times_s": seconds}
        )
        places = {module.name: np.array([state.position_m for state in module.states]) for module in paths.modules}
        sight = places[leg.target] - places["chief"]
        assert (
            np.linalg.norm(
                turns[seconds].apply([1, 0, 0]) - sight / np.linalg.norm(sight, axis=1)[:, None], axis=1
            ).max()
            < 0.005
        )


def test_what_cannot_be_served_is_named_and_the_rest_are():
    opposite = {"keplerian": REQUEST["chief"]["keplerian"] | {"true_anomaly_deg": 180}}
    hopeless = [
        {"name": "twin", "state": {"roe": {}}},
        {"name": "hidden", "state": opposite},
        {"name": "far", "station": {"latitude_deg": 0, "longitude_deg": 150}, "window": {"start_s": 0, "end_s": 900}},
    ]
    reply = scheduled(REQUEST | {"targets": REQUEST["targets"][:2] + hopeless})
    assert [leg.target for leg in reply.legs if leg.link_start_s] in (["m2", "m3"], ["m3", "m2"]) and not reply.feasible
    for unserved, words in zip(
        reply.unserved, ("on top of the chief", "the Earth is in the way", "below the station's mask"), strict=True
    ):
        assert words in unserved.reason


def test_a_burn_in_rtn_moves_the_target_that_is_followed():
    target = REQUEST["targets"][0] | {
        "burns": [{"start_s": 0, "duration_s": 200, "frame": "rtn", "dv_rtn_mps": [0, 0, 3]}]
    }
    reply = scheduled(REQUEST | {"targets": [target]})
    (end_s,) = [leg.end_s for leg in reply.legs if leg.link_start_s is not None]
    modules = [{"name": "chief", "state": REQUEST["chief"]}, {key: target[key] for key in ("name", "state", "burns")}]
    flown = propagated(
        {"epoch": REQUEST["epoch"], "reference": REQUEST["chief"], "modules": modules, "times_s": [end_s]}
    )
    sight = np.subtract(*(module.states[0].position_m for module in flown.modules[::-1]))
    antenna = Rotation.from_quat(reply.profile.quaternions[int(end_s)]).apply([1, 0, 0])
    assert antenna @ sight / np.linalg.norm(sight) > np.cos(np.radians(0.5))


def test_priority_decides_between_rivals():
    window = {"window": {"start_s": 200, "end_s": 500}, "dwell_s": 240}
    for favourite in ("m2", "m4"):
        rivals = [t | window | {"priority": 1 + (t["name"] == favourite)} for t in REQUEST["targets"][0:3:2]]
        reply = scheduled(REQUEST | {"targets": rivals, "battery": {}, "body": {}})
        assert [leg.target for leg in reply.legs if leg.link_start_s] == [favourite] and len(reply.unserved) == 1


def test_a_low_battery_a_tumble_and_an_impossible_inertia():
    reply = scheduled(REQUEST | {"battery": {"level": 0.15}, "targets": REQUEST["targets"][:2]})
    assert reply.legs[0].target == "sun" and not reply.unserved and "starts below its floor" in reply.warnings[0]
    tumbling = scheduled(REQUEST | {"attitude": {"rate_radps": [0.03, 0.02, 0.03]}, "body": {"max_rate_degps": 2}})
    assert not tumbling.unserved and "above its rate limit" in tumbling.warnings[0]
    with pytest.raises(Refusal, match=r"body\.inertia_kgm2: no body has it: one principal moment exceeds"):
        scheduled(REQUEST | {"body": {"inertia_kgm2": [[1, 0, 0], [0, 1, 0], [0, 0, 3]]}})


@pytest.mark.long
def test_the_console_writes_an_aem_and_a_report(others, tmp_path):
    text = (ROOT / "examples/pointing/flight.yaml").read_text()
    (tmp_path / "links.yaml").write_text(text.replace(": m2", f": {json.dumps(HOSTILE)}"))
    done = console(
        "point",
        tmp_path / "links.yaml",
        "--connect",
        others["pointing"],
        "--out",
        tmp_path,
        "--report",
        tmp_path / "page.html",
    )
    assert done.returncode == 0 and "proven optimal" in done.stdout, done.stderr
    (segment,) = ccsds_ndm.from_file(str(tmp_path / "attitude.aem")).segments
    quaternions = json.loads((tmp_path / "reply.json").read_text())["profile"]["quaternions"]
    assert segment.data.attitude_states[100].values == pytest.approx(quaternions[100], abs=1e-9)
    drawn = drawn_page(tmp_path / "page.html")
    assert chart_count(drawn) == 4 and "&lt;b&gt;%{x}&lt;/b&gt;" in drawn
