"""Clusters that need the neighbour search and more than one core."""

import numpy as np
import pytest

from astro import cores
from tests import peer
from tests.cases import BARE, example, trading_rings
from tests.planning import planned, propagated


def test_the_neighbour_search_changes_no_verdict(monkeypatch):
    request = example("regather-20", constraints={"min_distance_m": 400, "passive_safety": True})
    found = planned(request)
    for name in ("verification.leg", "separation.predicted_paths"):
        monkeypatch.setattr(f"services.maneuver.{name}.FEWEST", 10_000)
    scanned = planned(request)
    assert found.feasible and found.total_dv_mps == pytest.approx(scanned.total_dv_mps, abs=1e-9)
    for name in ("closest", "farthest", "missed_burn"):
        ours, theirs = getattr(found, name), getattr(scanned, name)
        assert ours.modules == theirs.modules and ours.distance_m == pytest.approx(theirs.distance_m, abs=0.1)


@pytest.mark.long
def test_three_hundred_modules_keep_apart_in_satkit():
    reply = planned(request := trading_rings(300))
    times_s = np.sort([*np.arange(0.0, reply.horizon_s, 20), reply.closest.time_s])
    paths = [
        peer.fly(
            request["epoch"],
            own.initial.position_m + own.initial.velocity_mps,
            own.model_dump()["burns"],
            times_s,
        )[:, :3]
        for own in reply.modules
    ]
    least_m = min(np.linalg.norm(np.array(paths[:k]) - paths[k], axis=2).min() for k in range(1, len(paths)))
    assert reply.feasible and least_m >= 400 and least_m == pytest.approx(reply.closest.distance_m, abs=0.5)
    assert reply.total_dv_mps < 1.01 * reply.dv_lower_bound_mps


def test_an_infeasible_plan_of_many_still_ends_with_its_worst_missed_burn():
    request = trading_rings(66)
    request["modules"] = [request["modules"][0] | {"target": request["modules"][1]["target"]}, *request["modules"][1:]]
    reply = planned(request)
    assert not reply.feasible and reply.violations[0].modules == ["m0", "m1"] and reply.missed_burn


@pytest.mark.parametrize("dynamics", [{"degree": 4}, {"degree": 4, "drag": {"model": "nrlmsise00"}}])
def test_cores_do_not_change_a_propagation(monkeypatch, dynamics):
    cluster = trading_rings(60)
    modules = [{"name": own["name"], "state": own["state"]} for own in cluster["modules"]]
    request = {name: cluster[name] for name in ("epoch", "reference")}
    request |= {"modules": modules, "dynamics": BARE | dynamics, "times_s": [-600, 14400]}
    replies = []
    for count in (4, 1):
        monkeypatch.setattr(cores, "usable_cores", lambda count=count: count)
        replies.append(propagated(request))
    assert replies[0].feasible and replies[0].modules == replies[1].modules
