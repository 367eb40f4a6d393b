import json
import math

import numpy as np
import pytest

from messages.base import FieldError
from messages.errors import Refusal
from tests import peer
from tests.cases import BARE, MU, ROOT, example
from tests.planning import propagated

OREKIT = sorted((ROOT / "tests/data/orekit").glob("prop_*.json"))
FRAMES = json.loads((ROOT / "tests/data/orekit/frames.json").read_text())["cases"]
EPOCH = "2024-03-01T00:00:00Z"
START = [7e6, 0, 0, 0, 5000, 5700]


def cartesian(state, **more):
    return {"cartesian": {"position_m": list(state[:3]), "velocity_mps": list(state[3:])} | more}


def states_of(reply, index=0):
    return np.array([state.position_m + state.velocity_mps for state in reply.modules[index].states])


def one_module(times_s, state=None, epoch=EPOCH, **module):
    modules = [{"name": "a", "state": state or cartesian(START)} | module]
    return {"epoch": epoch, "times_s": times_s, "modules": modules, "dynamics": BARE}


def orekit_request(case):
    burns = [{"start_s": burn["t_s"], "dv_mps": burn["dv_gcrf_mps"]} for burn in case["impulsive_burns"]]
    module = {"mass_kg": case["mass_kg"], "burns": burns}
    for burn in case["finite_burns"]:
        exhaust = burn["isp_s"] * burn["g0_mps2"]
        size = -exhaust * math.log(1 - burn["thrust_n"] * burn["duration_s"] / exhaust / case["mass_kg"])
        burns.append(
            {
                "start_s": burn["t_start_s"],
                "duration_s": burn["duration_s"],
                "dv_mps": [size * x for x in burn["direction_gcrf"]],
            }
        )
        module["propulsion"] = {"thrust_n": burn["thrust_n"], "isp_s": burn["isp_s"]}
    dynamics = BARE | {
        "degree": case["gravity"]["degree"],
        "order": case["gravity"]["order"],
        "sun_moon": bool(case["third_bodies"]),
    }
    if drag := case["drag"]:
        dynamics["drag"] = {
            "density_kgpm3": drag["rho0_kg_m3"],
            "altitude_m": drag["h0_m"],
            "scale_height_m": drag["scale_height_m"],
        }
        module |= {"cd": drag["cd"], "area_m2": drag["area_m2"]}
    return one_module(case["t_s"], cartesian(case["r0_gcrf_m"] + case["v0_gcrf_mps"]), case["epoch_utc"], **module) | {
        "dynamics": dynamics
    }


@pytest.mark.parametrize("integrator", [None, "rk4", "rk5", "rk6", "rk8"])
@pytest.mark.parametrize("path", OREKIT, ids=lambda path: path.stem)
def test_within_a_metre_of_orekit(path, integrator):
    case = json.loads(path.read_text())
    request = orekit_request(case)
    request["dynamics"]["integrator"] = integrator
    reply = propagated(request)
    assert np.linalg.norm(states_of(reply)[:, :3] - case["r_gcrf_m"], axis=1).max() < 1
    assert np.linalg.norm(states_of(reply)[:, 3:] - case["v_gcrf_mps"], axis=1).max() < 1e-3
    assert reply.modules[0].states[-1].mass_kg == pytest.approx(case["final_mass_kg"], abs=1e-8)
    assert reply.feasible
    assert reply.warnings == []


@pytest.mark.parametrize("case", FRAMES, ids=lambda case: case["epoch_utc"])
def test_itrf_goes_in_and_comes_out(case):
    gcrf, itrf = (case[f"r_{frame}_m"] + case[f"v_{frame}_mps"] for frame in ("gcrf", "itrf"))
    out = propagated(one_module([0], cartesian(gcrf), case["epoch_utc"]) | {"output_frame": "ITRF"})
    assert states_of(out)[0] == pytest.approx(itrf, abs=0.1)
    assert states_of(propagated(one_module([0], cartesian(itrf, frame="ITRF"), case["epoch_utc"])))[0] == pytest.approx(
        gcrf, abs=0.1
    )


def test_times_come_back_in_the_order_asked():
    zero, after, before = states_of(propagated(one_module([0, 300, -300])))
    assert zero.tolist() == START
    assert after == pytest.approx(peer.fly(EPOCH, START, [], [300])[0], abs=1e-3)
    assert peer.fly(EPOCH, before, [], [0], start_s=-300)[0] == pytest.approx(START, abs=1e-3)


def test_a_state_at_another_epoch_is_propagated():
    earlier = cartesian(START, epoch="2024-02-29T23:00:00Z")
    assert states_of(propagated(one_module([0], earlier)))[0] == pytest.approx(
        peer.fly(EPOCH, START, [], [0], start_s=-3600)[0], abs=0.05
    )


def test_a_mean_anomaly_goes_through_keplers_equation():
    # At an eccentric anomaly of 90° the satellite is at the end of the minor axis.
    orbit = {"a_m": 2e7, "e": 0.6, "i_deg": 0, "raan_deg": 0, "argp_deg": 0, "mean_anomaly_deg": 90 - math.degrees(0.6)}
    assert states_of(propagated(one_module([0], {"keplerian": orbit})))[0] == pytest.approx(
        [-1.2e7, 1.6e7, 0, -math.sqrt(MU / 2e7), 0, 0], abs=1e-5
    )


@pytest.mark.parametrize("order", [1, -1])
def test_burns_with_a_gap_use_their_fuel_and_no_more(order):
    exhaust = 300 * 9.80665
    masses = 100 - 60 / exhaust * np.arange(3)
    sizes = exhaust * np.log(masses[:-1] / masses[1:])
    burns = [
        {"start_s": start, "duration_s": 60, "dv_mps": [0, size, 0]}
        for start, size in zip((0, 600), sizes, strict=True)
    ]
    reply = propagated(one_module([1000], mass_kg=100, propulsion={"thrust_n": 1, "isp_s": 300}, burns=burns[::order]))
    assert 100 - reply.modules[0].states[0].mass_kg == pytest.approx(0.040789, abs=1e-6)
    assert states_of(reply)[0] == pytest.approx(peer.fly(EPOCH, START, burns, [1000], isp_s=300)[0], abs=0.01)


def test_overlapping_burns_are_refused():
    burns = [{"start_s": start, "duration_s": 60, "dv_mps": [0, 1, 0]} for start in (30, 0)]
    with pytest.raises(Refusal, match=r"modules\[0\].burns\[0\]: overlaps burns\[1\]"):
        propagated(one_module([100], burns=burns))


def test_a_burn_that_disagrees_with_the_engine_is_pointed_out():
    burns = [{"start_s": 0, "duration_s": 10, "dv_mps": [0, 1, 0]}]
    (warning,) = propagated(
        one_module([100], mass_kg=100, propulsion={"thrust_n": 1, "isp_s": 300}, burns=burns)
    ).warnings
    assert "at 10 N rather than 1 N" in warning


def test_an_epoch_past_the_tables_gets_a_warning():
    reply = propagated(one_module([600], epoch="2045-01-01"))
    assert "Earth orientation" in reply.warnings[0]
    assert np.linalg.norm(states_of(reply)[0, :3]) == pytest.approx(7e6, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"times_s": [1e7]}, r"times_s\[0\]: should be less than"),
        ({"times_s": {"min": 0, "max": 1e6, "step": 1}}, "times_s: asks for 1000001 states"),
        ({"times_s": [2e6], "dynamics": BARE | {"step_s": 1}}, "dynamics.step_s: the span takes 2000000 steps"),
        ({"modules": [{"name": str(k), "state": cartesian(START)} for k in range(1025)]}, "modules: .*at most 1024"),
        ({"modules": [{"name": "a", "state": {"file": "sets.tle"}}]}, "state.file: a service opens no file"),
    ],
)
def test_limits_are_refused_by_name(fields, message):
    with pytest.raises((Refusal, FieldError), match=message):
        propagated(one_module([0]) | fields)


@pytest.mark.parametrize("area_m2", [20, 200, 2000, 20_000])
@pytest.mark.parametrize("time_s", [600_000, 864_000])
def test_a_satellite_that_falls_is_named(area_m2, time_s):
    request = example("propagate", times_s=[time_s])
    request["modules"][0]["area_m2"] = area_m2
    with pytest.raises(FieldError, match=r"modules\[0\]: (reaches the ground|has re-entered)"):
        propagated(request)
