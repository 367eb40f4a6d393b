"""A burn that stops at any point, with its errors, flown in satkit."""

import numpy as np
import pytest

from ground import read_request
from tests import peer
from tests.cases import BARE, PERIOD_S, example, slot
from tests.confirm import Flown, confirm, least_distance, part_of, vector_of
from tests.planning import planned

SHARES = np.linspace(0, 1, 41)
EXECUTION = {"magnitude_share": 0.02, "pointing_deg": 1}
SIGMA = {"position_m": [1, 3, 1], "velocity_mps": [0.001] * 3}


def pair(chaser, least_m, **limits):
    constraints = {"min_distance_m": least_m, "passive_safety": True} | limits
    modules = [{"name": "host", "state": {"roe": {}}}, {"name": "chaser", "mass_kg": 50} | chaser]
    return example("ingress", constraints=constraints, modules=modules, time_limit_s=60, dynamics=BARE | {"degree": 4})


def hop(duration_s, **more):
    """From behind, with a burn that carries it well past the host. Half of it would not."""
    burn = {"start_s": 600, "duration_s": duration_s, "frame": "rtn", "dv_rtn_mps": [0, -0.13, 0.004]}
    still = {"maneuver": "station_keep", "target": {"roe": {}}, "tolerance": {"position_m": 50, "velocity_mps": 0.1}}
    request = pair({"state": {"roe": {"yd_m": -1000}}, "burns": [burn]} | more, 25, after_s=1.2 * PERIOD_S)
    request["modules"][0] |= still | {"dv_limit_mps": 1e-6}
    return request


@pytest.mark.parametrize("duration_s", [0, 60, 1500])
def test_a_burn_that_is_safe_whole_or_missed_is_not_safe_in_part(duration_s):
    reply = planned(request := hop(duration_s))
    flown, worst = Flown(request, reply.model_dump()), reply.missed_burn
    assert flown.missed_burn_m((0.0, 1.0)) > 60
    assert not reply.feasible and "passive_safety" in [own.constraint for own in reply.violations]
    assert 0.2 < worst.share < 0.9 and worst.sigmas == 0
    near = np.linspace(worst.share - 0.005, worst.share + 0.005, 11)
    assert worst.distance_m == pytest.approx(flown.missed_burn_m([*SHARES, *near]), abs=0.4)


def test_a_burn_in_progress_may_stop_too():
    request = hop(1500)
    request["modules"][1]["burns"][0]["start_s"] = -100
    worst = planned(request).missed_burn
    assert worst.burn_start_s == -100 and worst.distance_m < 25 and worst.share > 0.2


def closing(**errors):
    move = {"state": slot(600, 0, yd_m=-3000), "maneuver": "ingress", "target": slot(600, 0)}
    return pair(move | errors, 150)


def dispersed_least_m(request, reply, count):
    """Of random stops, with errors drawn on the surface of three sigma in the space of them all."""
    random, flown = np.random.default_rng(5), Flown(request, reply.model_dump())
    burns, found = flown.modules[1][1]["burns"], []
    for _ in range(count):
        last = random.integers(len(burns))
        made = [*burns[:last], *part_of(burns[last], random.choice([random.random(), 1.0]))]
        errors = random.normal(size=(2 + len(made), 3))
        errors *= 3 / np.linalg.norm(errors)
        state = vector_of(flown.modules[1][1]["initial"])
        state += (errors[:2] * [SIGMA["position_m"], SIGMA["velocity_mps"]] @ peer.rtn_axes(state)).ravel()
        erring = []
        for burn, error in zip(made, errors[2:], strict=True):
            dv = np.array(burn["dv_mps"])
            along = error @ dv * dv / (dv @ dv)
            off = EXECUTION["magnitude_share"] * along + np.radians(EXECUTION["pointing_deg"]) * (error - along)
            erring.append(burn | {"dv_mps": (dv + np.linalg.norm(dv) * off).tolist()})
        offsets = flown.fly(1, erring, flown.times_s, state)[:, :3] - flown.states[0, :, :3]
        since_s = flown.times_s - burns[last]["start_s"]
        found.append(least_distance(offsets[(since_s >= 0) & (since_s <= flown.after_s)]))
    return min(found)


def test_with_errors_it_holds_at_three_sigma():
    exact, request = planned(closing()), closing(execution=EXECUTION, sigma_rtn=SIGMA)
    reply = planned(request)
    confirm(request, reply)
    assert reply.missed_burn.sigmas == 3 and 150 <= reply.missed_burn.distance_m < exact.missed_burn.distance_m
    assert reply.missed_burn.distance_m - 0.5 < dispersed_least_m(request, reply, 150) < exact.missed_burn.distance_m


def test_errors_that_reach_the_limit_make_it_unsafe():
    vague = {"position_m": [60, 60, 60], "velocity_mps": [0.05] * 3}
    reply = planned(closing(sigma_rtn=vague))
    assert not reply.feasible and [own.constraint for own in reply.violations] == ["passive_safety"]


def test_the_search_finds_a_way_round_a_stop_part_way():
    move = {"state": {"roe": {"yd_m": -1500}}, "maneuver": "ingress", "target": slot(400, 0, yd_m=1500)}
    request = pair(move, 180)
    careless = planned(request | {"constraints": {"min_distance_m": 180}})
    assert Flown(request, careless.model_dump()).missed_burn_m(SHARES) < 180
    assert confirm(request, planned(request)).missed_burn_m(SHARES) > 179.9


@pytest.mark.long
def test_an_approach_along_the_track_is_not_called_safe(shared):
    reply = planned(read_request(shared / "cases/flights/approach-plan.yaml"))
    assert not reply.feasible and [own.constraint for own in reply.violations] == ["passive_safety"]
