"""Avoiding conjunctions. Burns are flown in satkit, and probabilities and optima are found apart from the product."""

import copy
import json

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import Refusal
from messages.base import FieldError
from tests import peer
from tests.avoiding import Encounter, flown_pc, least_dv_mps, random_request, request_for
from tests.cases import ROOT
from tests.confirm import confirm, vector_of
from tests.navigating import screened
from tests.planning import planned

CDM = ROOT / "examples/navigation/conjunction.cdm"
LIMIT = 1e-6


def avoided(request):
    reply = planned(request)
    assert reply.feasible, reply.violations
    return reply


def with_maneuver(request):
    """As `confirm` needs it, which checks only what has one."""
    return request | {"modules": [request["modules"][0] | {"maneuver": "station_keep"}, *request["modules"][1:]]}


def test_the_cheapest_way_out_and_back():
    reply = avoided(request := request_for(CDM, LIMIT))
    body, (found,) = reply.model_dump(), reply.conjunctions
    assert found.pc_before == pytest.approx(Encounter(request["conjunctions"][0]).pc(np.zeros(6)), rel=0.01)
    assert 0.95 * LIMIT < flown_pc(request, body) <= LIMIT
    assert reply.total_dv_mps == pytest.approx(least_dv_mps(request), rel=0.02)
    confirm(with_maneuver(request), reply)
    plan = body["modules"][0]
    coast = peer.fly(request["epoch"], vector_of(plan["initial"]), [], [plan["target_time_s"]])[0]
    assert vector_of(plan["target"])[:3] == pytest.approx(coast[:3], abs=0.5)


@pytest.mark.long
def test_real_conjunctions(shared):
    """Every third: straight passes, long curved covariances, and a slow drift."""
    cases = json.loads((shared / "data/cdm_real/expected.json").read_text())["cases"]
    for case in cases[::3]:
        published = max(case["expected"]["pc_2d"], case["expected"]["nc_3d"])
        request = request_for(shared / "data/cdm_real" / case["file"], limit := min(published / 30, 1e-5))
        reply = avoided(request)
        assert reply.conjunctions[0].pc_before == pytest.approx(published, rel=0.1)
        assert (
            0.9 * limit < reply.conjunctions[0].pc <= limit and flown_pc(request, reply.model_dump()) <= 1.002 * limit
        )
        # Screening from where satkit says that the plan takes the module.
        plan, (conjunction,) = reply.model_dump()["modules"][0], copy.deepcopy(request["conjunctions"])
        start, times_s = vector_of(plan["initial"]), [reply.conjunctions[0].time_s]
        flown, coast = (peer.fly(request["epoch"], start, burns, times_s)[0] for burns in (plan["burns"], []))
        state = conjunction["objects"][0]["state"]["cartesian"]
        state["position_m"], state["velocity_mps"] = (vector_of(state) + flown - coast).reshape(2, 3).tolist()
        asked = {"epoch": conjunction["epoch"], "modules": conjunction["objects"], "radius_m": conjunction["radius_m"]}
        if case["relative_speed_m_s"] > 10:  # in a slow pass the later burns count too
            assert screened(asked | {"conjunction": True}).pc <= 1.02 * limit


@pytest.mark.parametrize(
    ("seed", "thrust_n"), [(1, None), *(pytest.param(*own, marks=pytest.mark.long) for own in ((9, None), (6, 1e-3)))]
)
def test_the_correction_of_a_long_plan_does_not_give_its_dodge_away(seed, thrust_n):
    reply = avoided(request := random_request(seed, thrust_n))
    assert reply.total_dv_mps < 1.05 * least_dv_mps(request, 16, thrust_n and thrust_n / 20)


@pytest.mark.parametrize("drift", [0, "free"])
def test_a_dodge_that_need_not_return_is_cheaper(drift):
    request = request_for(CDM, LIMIT)
    anywhere = dict.fromkeys(("ae_m", "yd_m", "zmax_m", "beta_deg", "gamma_deg"), "free") | {"xd_m": drift}
    reply = avoided(free := request_for(CDM, LIMIT, maneuver="station_keep", target={"roe": anywhere}))
    assert flown_pc(free, reply.model_dump()) <= LIMIT and reply.total_dv_mps < avoided(request).total_dv_mps


def test_no_burn_where_none_is_needed():
    reply = avoided(request_for(CDM, 1e-2))
    assert reply.total_dv_mps == 0 and reply.conjunctions[0].pc == reply.conjunctions[0].pc_before


def test_a_neighbour_on_the_cheap_side():
    free = avoided((request := request_for(CDM, LIMIT)) | {"path_samples": 400})
    along = np.array(free.paths.rtn_m[0])[:, 1]
    farthest_m = along[np.abs(along).argmax()]
    request["modules"][1] = {"name": "near", "state": {"roe": {"yd_m": float(np.sign(farthest_m) * 230)}}}
    reply = avoided(request)
    assert reply.total_dv_mps > 1.02 * free.total_dv_mps and flown_pc(request, reply.model_dump()) <= LIMIT
    confirm(with_maneuver(request), reply)


@pytest.mark.parametrize(
    ("module", "more"),
    [
        ({"mass_kg": 150, "propulsion": {"thrust_n": 0.002, "isp_s": 1500}}, {}),
        ({"propulsion": {"min_burn_mps": 0.02, "burn_wait_s": 600}}, {}),
        ({"maneuver": "reconfigure", "target": {"roe": {"yd_m": 150}}}, {}),
        ({}, {"method": "anneal"}),
    ],
    ids=["low thrust", "least burn", "own target", "anneal"],
)
def test_other_engines_targets_and_methods(module, more):
    request = request_for(CDM, LIMIT, lead_s=12_000, **module) | more
    reply = avoided(request)
    assert flown_pc(request, reply.model_dump()) <= 1.002 * LIMIT
    confirm(with_maneuver(request), reply)


def test_a_sloppy_engine_passes_wider():
    exact, sloppy = (avoided(request_for(CDM, LIMIT, **own)) for own in ({}, {"execution": {"magnitude_share": 0.2}}))
    assert sloppy.total_dv_mps > 1.02 * exact.total_dv_mps


def test_two_conjunctions():
    request = request_for(CDM, LIMIT)
    (first,) = request["conjunctions"]
    start = vector_of(first["objects"][0]["state"]["cartesian"])
    own = peer.fly(first["epoch"], start, [], [4000])[0]
    turned = np.cross(own[:3], own[3:]) / np.linalg.norm(own[:3])
    second = copy.deepcopy(first) | {"epoch": str(Epoch.parse(first["epoch"]) + 4000)}
    for entry, state in zip(second["objects"], (own, np.append(own[:3] + 10, turned)), strict=True):
        entry["state"] = {"cartesian": {"position_m": state[:3].tolist(), "velocity_mps": state[3:].tolist()}}
    request["conjunctions"].append(second)
    reply = avoided(request)
    assert all(own.pc_before > 10 * LIMIT for own in reply.conjunctions)
    assert max(flown_pc(request, reply.model_dump(), number) for number in (0, 1)) <= 1.002 * LIMIT


def test_the_module_is_found_by_where_it_will_be():
    request = request_for(CDM, LIMIT, lead_s=6000, name="ours") | {"reference": {"module": "ours"}}
    request["conjunctions"][0]["objects"].reverse()
    assert [(own.module, own.object) for own in avoided(request).conjunctions] == [("ours", "FRAGMENT")]
    request["modules"][0]["state"] = {"roe": {"yd_m": 2000}}
    request["reference"] = request_for(CDM, LIMIT)["modules"][0]["state"]
    request["modules"][0]["sigma_rtn"] = {"position_m": [1, 1, 1], "velocity_mps": [0, 0, 0]}
    with pytest.raises(FieldError, match=r"conjunctions\[0\].module: it could be about"):
        planned(request)
    request["conjunctions"][0]["module"] = "ours"
    assert any("2.0 km from where this request predicts" in warning for warning in planned(request).warnings)
    request["modules"][0]["state"] = {"roe": {"yd_m": 300e3}}
    with pytest.raises(FieldError, match="is about no module"):
        planned(request)


def test_what_cannot_be_avoided_is_not_feasible():
    request = request_for(CDM, LIMIT, lead_s=12_000)
    for change in ({"window": {"start_s": 0, "end_s": 6000}}, {"window": {"start_s": 13_000, "end_s": 20_000}}):
        reply = planned(request | change)
        assert not reply.feasible and reply.violations[0].constraint == "conjunction"
        assert "outside the window" in " ".join(reply.warnings)
    request["modules"][0]["dv_limit_mps"] = 1e-3
    assert not planned(request).feasible
    with pytest.raises(Refusal, match="is not in the 100 days after"):
        planned(request_for(CDM, LIMIT, lead_s=-60))
    with pytest.raises(Refusal, match="max_pc: required"):
        planned(request | {"constraints": {"min_distance_m": 1}})
