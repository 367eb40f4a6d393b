from itertools import combinations, permutations

import numpy as np
import pytest

from tests.cases import example
from tests.confirm import confirm
from tests.planning import designed, planned


@pytest.mark.parametrize("count", [2, 3, 7, 20, 61])
def test_slots_keep_their_distances_across_the_track(count):
    reply = designed({"count": count, "min_distance_m": 200, "margin": 0})
    phases = np.linspace(0, 2 * np.pi, 721)
    paths = []
    for roe in (slot.roe for slot in reply.slots):
        beta = np.radians(roe.beta_deg) + phases
        assert roe.xd_m == 0
        paths.append(
            [
                -roe.ae_m / 2 * np.cos(beta),
                roe.yd_m + roe.ae_m * np.sin(beta),
                roe.zmax_m * np.sin(beta + np.radians(roe.gamma_deg)),
            ]
        )
    apart = np.array([np.subtract(a, b) for a, b in combinations(paths, 2)])
    assert (len(paths), reply.feasible) == (count, True)
    assert np.hypot(apart[:, 0], apart[:, 2]).min() == pytest.approx(200, abs=0.01)
    assert np.linalg.norm(apart, axis=1).max() == pytest.approx(reply.max_distance_m, rel=1e-4)


def test_limits_that_no_pattern_meets():
    reply = designed({"count": 20, "min_distance_m": 200, "max_distance_m": 1000})
    assert not reply.feasible
    assert "the most allowed is 1000 m" in reply.warnings[0]


def with_slots(request, roes):
    return request | {
        "modules": [m | {"target": {"roe": roe.model_dump()}} for m, roe in zip(request["modules"], roes, strict=True)]
    }


def test_the_assignment_is_the_cheapest():
    request = example("reconfigure")
    reply = designed({"cluster": request, "min_distance_m": 600})
    roes = [slot.roe for slot in sorted(reply.slots, key=lambda slot: slot.module)]
    plan = planned(with_slots(request, roes))
    confirm(with_slots(request, roes), plan)
    assert reply.total_dv_mps == pytest.approx(plan.total_dv_mps, rel=0.01)
    assert plan.total_dv_mps == min(planned(with_slots(request, order)).total_dv_mps for order in permutations(roes))


def test_slots_leave_room_for_unplanned_modules():
    request = example("element-sets")
    for module in request["modules"][1:]:
        del module["target"]
    reply = designed({"cluster": request})
    assert (reply.feasible, reply.flown) == (True, True)
    assert all(slot.roe.zmax_m >= 120 for slot in reply.slots)
    assert {slot.module for slot in reply.slots} == {"wingman-1", "wingman-2"}
