"""Plans over days and weeks, each confirmed in satkit."""

import math

import numpy as np
import pytest

from astro.propagation.spacecraft import DV
from bus.budget import Budget
from messages.maneuver.plan import PlanRequest
from messages.maneuver.tuning import ManeuverTuning
from messages.propulsion import Execution
from services.maneuver.search.preparation import prepare
from services.maneuver.transfer.warm_start import earlier_plans
from tests.cases import BARE, example, with_passive_safety
from tests.confirm import Flown, confirm
from tests.long_cases import DAY, ELECTRIC, lasting, spreading, trading_slots, twenty_on_low_thrust
from tests.long_jobs import long_job
from tests.planning import planned

long = pytest.mark.long


@pytest.mark.parametrize("seed", range(5))
def test_a_job_of_each_kind(seed):
    request = long_job(seed, days=8 if seed == 4 else 2, count=3)
    confirm(request, planned(request))


@long
@pytest.mark.parametrize("seed", range(1000, 1010))
def test_random_jobs(seed):
    request = long_job(seed, count=4)
    confirm(request, planned(request))


@pytest.mark.parametrize("seed", [208, 150, pytest.param(156, marks=long)])
def test_a_correction_of_few_burns_does_not_run_away_with_the_dv(seed):
    request = long_job(seed) | {"constraints": {"min_distance_m": 0}}
    confirm(request, reply := planned(request))
    assert reply.total_dv_mps < 1.1 * reply.dv_lower_bound_mps


@long
@pytest.mark.parametrize("name", ["electric-ring", "helix", "dispenser", "colocation"])
def test_examples(name):
    request = example(name)
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps < 1.1 * reply.dv_lower_bound_mps


def test_a_rideshare_from_its_element_sets(shared):
    reply = planned(example("rideshare"))
    assert reply.feasible
    assert [module.target_roe.yd_m for module in reply.modules] == [0, 2e5, 4e5, 6e5]
    assert reply.total_dv_mps < 1.05 * reply.dv_lower_bound_mps


@long
@pytest.mark.parametrize("make", [trading_slots, twenty_on_low_thrust], ids=lambda make: make.__name__)
def test_crowded_rings(make):
    request = make()
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps < 1.06 * reply.dv_lower_bound_mps


def test_spreading_round_the_plane_costs_what_drifting_there_does():
    request = spreading(10, 4, tolerance={"position_m": 50, "velocity_mps": 0.05})
    for module in request["modules"]:  # or the nodes, which part as the modules drift, must be brought back too
        module["target"]["roe"] |= {"zmax_m": "free", "gamma_deg": "free"}
    reply = planned(request)
    flown = confirm(request, reply)
    ends = flown.states[:, np.searchsorted(flown.times_s, 10 * DAY), :3]
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    assert np.degrees(np.arccos((ends * np.roll(ends, 1, axis=0)).sum(axis=1))) == pytest.approx(90, abs=0.3)
    drifts_mps = sum(abs(module["target"]["roe"]["yd_m"]) for module in request["modules"]) / (10 * DAY)
    assert reply.total_dv_mps == pytest.approx(2 / 3 * drifts_mps, rel=0.03)


def test_passive_safety_over_days():
    request = with_passive_safety(trading_slots(2, 4, seed=1, mass_kg=10, propulsion=ELECTRIC | {"thrust_n": 0.004}))
    reply = planned(request)
    assert confirm(request, reply).missed_burn_m() == pytest.approx(reply.missed_burn.distance_m, abs=3)


def test_differential_drag_is_flown_against():
    request = lasting(example("helix", no_burn=[]), 2)
    request["dynamics"] = BARE | {"degree": 8, "drag": {"model": "nrlmsise00", "weather": {"f107": 150, "ap": 15}}}
    request["constraints"]["passive_safety"], request["modules"][1]["area_m2"] = False, 12
    reply = planned(request)
    flown = confirm(request, reply)
    vacuum = Flown(request | {"dynamics": BARE | {"degree": 8}}, reply.model_dump())
    assert np.linalg.norm((vacuum.states[1] - vacuum.states[0] - flown.states[1] + flown.states[0])[-1, :3]) > 1000


@pytest.mark.parametrize("days", [1, 3])
def test_a_job_too_long_for_its_engine_says_how_long_it_needs(days):
    reply = planned(lasting(example("electric-ring"), days))
    needed_s = reply.violations[0].needed_s
    assert (reply.feasible, reply.violations[0].constraint) == (False, "thrust")
    assert reply.dv_lower_bound_mps > 3
    enough, too_little = (lasting(example("electric-ring"), share * needed_s / DAY) for share in (1.25, 0.75))
    assert planned(enough | {"constraints": {"min_distance_m": 0}}).feasible
    assert planned(too_little).violations[0].constraint == "thrust"


def test_a_window_that_is_forbidden_throughout_needs_no_length():
    reply = planned(example("electric-ring", no_burn=[{"start_s": 0, "end_s": 15 * DAY}]))
    assert {(violation.constraint, violation.needed_s) for violation in reply.violations} == {("thrust", None)}


def test_replan_by_is_when_the_first_burns_error_fills_the_tolerance():
    request = spreading(5, 2, tolerance={"position_m": 2000, "velocity_mps": 2}, propulsion={})
    request["modules"] = [request["modules"][0] | {"target": {"roe": {"yd_m": 3e5}}}]
    reply = planned(request)
    early = [burn for burn in reply.modules[0].burns if burn.start_s < DAY / 4]
    sigma_mps = Execution().magnitude_share * math.hypot(*(burn.dv_rtn_mps[1] for burn in early))
    assert reply.replan_by_s == pytest.approx(2000 / (3 * 3 * sigma_mps), rel=0.05)


def test_a_warm_start_keeps_a_long_plan_and_a_seed_gives_one_plan():
    request = long_job(1, days=3, count=2)
    first = planned(request)
    assert planned(request).modules == first.modules
    again = planned(request | {"warm_start": first.model_dump()})
    confirm(request, again)
    assert [len(module.burns) for module in again.modules] == [len(module.burns) for module in first.modules]


def test_a_warm_start_needs_its_burns_in_gcrf_alone_as_the_executive_has_them():
    request = long_job(1, days=3, count=2)
    first = planned(request)
    earlier = first.model_dump()
    for module in earlier["modules"]:
        for burn in module["burns"]:
            del burn["dv_rtn_mps"]
    problem, _ = prepare(PlanRequest(**request, warm_start=earlier), ManeuverTuning(), Budget(60))
    plans = earlier_plans(problem)
    for index, module in enumerate(first.modules):
        expected_mps = np.array([burn.dv_rtn_mps for burn in module.burns])
        assert plans[index].transfer.burns[:, DV] == pytest.approx(expected_mps, abs=0.01 * abs(expected_mps).max())


@long
def test_six_trade_slots_in_lanes_over_three_months():
    engine = {"mass_kg": 20, "propulsion": ELECTRIC | {"thrust_n": 0.005}}
    reply = planned(trading_slots(90, 6, tolerance={"position_m": 50, "velocity_mps": 0.05}, **engine))
    assert reply.feasible
