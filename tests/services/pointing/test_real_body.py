"""Wheels, keep-out cones and reserved spans: in the schedule, in our truth, and in Basilisk."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from messages.errors import Refusal
from tests.flying import flown, scenario, texts
from tests.pointing import real_case, real_request, scheduled
from tests.processes import optional_module

CHIEF = {"keplerian": {"a_m": 6978137, "e": 0, "i_deg": 97.8, "raan_deg": 30, "argp_deg": 0, "true_anomaly_deg": 0}}


def holding(**fields):
    return scheduled({"epoch": "2024-03-01T00:00:00Z", "chief": CHIEF, "targets": [], "profile": True} | fields)


def test_a_steady_torque_fills_the_wheels_as_its_integral_unless_they_are_unloaded():
    wheels, still = (
        {"momentum_nms": 0.1, "disturbance_nm": [1e-4, 0, 0]},
        [{"start_s": 0, "end_s": 1500, "quaternion": [0, 0, 0, 1]}],
    )
    full = holding(body={"wheels": wheels}, reserved=still)
    assert full.profile.wheel_momentum_nms[800] == pytest.approx([0.08, 0, 0], abs=1e-4)
    assert not full.feasible and full.warnings[0].startswith("a wheel is saturated at 100")
    unloaded = holding(body={"wheels": wheels | {"unloading_nm": 1e-3}}, reserved=still)
    assert unloaded.feasible and unloaded.profile.wheel_momentum_nms[1500][0] == pytest.approx(0.02, rel=0.01)


def test_small_wheels_slow_a_turn():
    span = [{"start_s": 1500, "end_s": 1510, "axis": [1, 0, 0], "direction": [-1, 0.2, 0]}]
    reply = holding(body={"wheels": {"momentum_nms": 0.1}}, reserved=span)
    assert reply.feasible and 0.05 < np.abs(reply.profile.wheel_momentum_nms).max() <= 0.085
    assert np.abs(reply.profile.rates_radps).max() <= 0.0085


def test_a_whole_attitude_is_held_and_a_span_that_comes_too_soon_is_named():
    wanted = Rotation.from_rotvec([0.5, -2.0, 1.0])
    spans = [
        {"start_s": start_s, "end_s": start_s + 20, "quaternion": wanted.as_quat().tolist()} for start_s in (400, 5)
    ]
    reply = holding(reserved=spans)
    assert np.degrees((Rotation.from_quat(reply.profile.quaternions[400:421]) * wanted.inv()).magnitude()).max() < 0.25
    assert [(span.reserved, span.reason) for span in reply.unkept] == [(1, "there is too little time to turn")]
    with pytest.raises((Refusal, ValueError), match="overlaps"):
        holding(reserved=[spans[0], spans[0]])


def test_a_tracker_is_rolled_clear_of_the_earth_for_a_whole_orbit():
    cone = {"name": "tracker", "axis": [1, 0, 0], "of": "earth", "angle_deg": 20}
    reply = holding(body={"keep_out": [cone]}, hold_until_s=6000, attitude={"quaternion": [0, 0, 0.2588, 0.9659]})
    assert reply.feasible and len(reply.profile.quaternions) > 6000 and min(reply.profile.cone_clearance_deg[0]) > 0


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 6, 18])
def test_a_schedule_keeps_its_promises_on_basilisks_wheels(seed):
    optional_module("Basilisk", "the `basilisk` extra")
    from tests.wheels_in_basilisk import judged_in_basilisk

    request = real_request(seed)
    reply = scheduled(request)
    link_deg, held_deg, clearance_deg, fullest = judged_in_basilisk(request, reply)
    assert reply.feasible and link_deg < 1 and held_deg < 0.5 and clearance_deg > 0 and fullest < 1


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 6])
def test_wheels_and_cones_hold_in_closed_loop(rig, seed):
    summary = flown(real_case(seed), rig).summary()
    assert summary.passed and {"wheel_momentum_nms", "cone_clearance_deg"} <= {check.name for check in summary.checks}


@pytest.mark.parametrize("engine", [{}, {"thrust_n": 0.2, "isp_s": 200, "steering": "rtn"}])
def test_a_fixed_engine_is_turned_for_each_burn(rig, engine):
    document = scenario(
        "pointing", duration_s=12000, disperse={}, expect={"thrust_error_deg": 0.3, "slot_error_m": 120}
    )
    chief = document["modules"][0]
    chief |= {"body": chief["body"] | {"thrust_axis": [0, 1, 1]}, "propulsion": engine, "mass_kg": 50}
    document |= {
        "modules": [chief],
        "events": [{"time_s": 600, "command": "reconfigure", "orbits": 1.5, "slots": {chief["name"]: {"ae_m": 900}}}],
    }
    flight = flown(document, rig)
    assert flight.summary().passed and len(texts(flight, "burn")) >= 2 and not texts(flight, "warning")


@pytest.mark.long
def test_a_span_of_high_drag_is_held_along_the_track(rig):
    document = scenario("drag-phasing", duration_s=40000, step_s=300, expect={}, disperse={})
    document["modules"] = [module | {"body": {"high_drag_axis": [0, 0, 1]}} for module in document["modules"][:2]]
    flight = flown(document, rig)
    (index,) = [
        k for k, craft in enumerate(flight.world.fleet) if any(a < 39000 and b > 40000 for a, b in craft.high_drag)
    ]
    axis = Rotation.from_quat(flight._reports()[index]["attitude"]["quaternion"]).apply([0, 0, 1])
    assert axis @ flight.world.states[index, 3:] > 0.999 * np.linalg.norm(flight.world.states[index, 3:])


def test_a_body_that_is_wedged_between_two_cones_enters_neither():
    reply = scheduled(real_request(72), most_proven=0, widest_beam=8)
    assert not reply.warnings and 0.5 < np.min(reply.profile.cone_clearance_deg) < 2
