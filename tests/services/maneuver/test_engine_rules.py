"""An engine's rules, tolerances and free elements, in short plans. Each is confirmed in satkit."""

import math

import numpy as np
import pytest

from astro.propagation.spacecraft import RTN, burn_rows
from bus.budget import Budget
from messages.errors import Refusal
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.reply import make_reply
from services.maneuver.verification.verifier import Verdict
from tests.cases import MU, PERIOD_S, example
from tests.confirm import Flown, confirm
from tests.planning import planned, prepared, propagated

ENGINE = {"thrust_n": 0.02, "isp_s": 800}
RATE = math.sqrt(MU / 6978137**3)
ANY_ELLIPSE, ANY_PLANE = {"ae_m": "free", "beta_deg": "free"}, {"zmax_m": "free", "gamma_deg": "free"}


def joining(propulsion=ENGINE, **fields):
    request = example("ingress", window={"start_s": 60, "end_s": 6 * PERIOD_S})
    request["modules"][2] |= {"mass_kg": 30, "propulsion": propulsion} | fields
    return request


def alone(state, target, **fields):
    request = joining(state={"roe": state}, target={"roe": target}, **fields)
    return request | {"modules": request["modules"][2:]}


@pytest.mark.parametrize(
    "rules",
    [
        {"steering": "rtn"},
        {"directions": "no_radial"},
        {"max_duration_s": 120, "burn_wait_s": 300},
        {"duty": 0.12},
        {"sunlit_only": True},
        {"steering": "rtn", "directions": "no_radial", "max_duration_s": 400, "duty": 0.2, "sunlit_only": True},
        {"thrust_n": None, "steering": "rtn", "directions": "no_radial", "sunlit_only": True, "min_burn_mps": 0.05},
    ],
    ids=str,
)
def test_each_rule_is_kept_near_the_bound(rules):
    request = joining({name: value for name, value in (ENGINE | rules).items() if value is not None})
    reply = planned(request)
    confirm(request, reply)
    assert reply.dv_lower_bound_mps <= reply.total_dv_mps < 1.1 * reply.dv_lower_bound_mps


def test_no_burn_spans_of_the_request_and_of_the_module_add_up():
    request = joining(no_burn=[{"start_s": 20000, "end_s": 29000}]) | {"no_burn": [{"start_s": -50, "end_s": 9000}]}
    reply = planned(request)
    confirm(request, reply)
    assert min(burn.start_s for burn in reply.modules[2].burns) >= 9000


def test_a_reply_with_rtn_burns_flies_as_committed_burns():
    request = joining(ENGINE | {"steering": "rtn"})
    plan = planned(request).modules[2]
    module = {"name": "a", "mass_kg": 30, "propulsion": ENGINE, "state": {"cartesian": plan.initial.model_dump()}}
    module["burns"] = [burn.model_dump(exclude={"dv_mps"}) for burn in plan.burns]
    again = {"epoch": request["epoch"], "modules": [module], "times_s": [plan.target_time_s]}
    (end,) = propagated(again | {"dynamics": request["dynamics"]}).modules[0].states
    assert math.dist(end.position_m, plan.target.position_m) < 1


@pytest.mark.parametrize(
    ("fields", "rule"),
    [
        ({"no_burn": [{"start_s": 1500, "end_s": 1600}]}, "no_burn"),
        ({"propulsion": ENGINE | {"directions": "along_track"}}, "directions"),
        ({"propulsion": ENGINE | {"max_duration_s": 1000}}, "max_duration"),
        ({"propulsion": ENGINE | {"duty": 0.6}}, "duty"),
        ({"propulsion": ENGINE | {"sunlit_only": True}}, "sunlit"),
    ],
)
def test_the_verifier_names_a_broken_rule_as_satkit_does(fields, rule):
    request = joining(**fields)
    request["modules"][2]["propulsion"] = request["modules"][2]["propulsion"] | {"steering": "rtn"}
    problem, _ = prepared(request)
    burns = burn_rows([[1000, 2100, 0, 0.5, 0.01, RTN], [3200, 2100, 0, -0.5, 0, RTN]])
    reply = make_reply(Verdict(Flight(problem, {2: burns}, {2: (0,) * 6}), Budget(600)), 0.0)
    checks = Flown(request, reply.model_dump()).rule_checks(2)
    assert [name for name, held in checks.items() if not held] == [rule]
    assert {violation.constraint for violation in reply.violations} & set(checks) == {rule}


@pytest.mark.parametrize(
    ("target", "dv_mps"),
    [
        ({"ae_m": 3000, "yd_m": "free"} | ANY_PLANE, 2000 * RATE / 4),
        ({"ae_m": 3000, "beta_deg": "free", "zmax_m": 500, "gamma_deg": "free"}, 2000 * RATE / 4),
        (ANY_ELLIPSE | {"zmax_m": 1500, "gamma_deg": "free"}, 1000 * RATE),
        ({"xd_m": 400, "yd_m": "free"} | ANY_ELLIPSE | ANY_PLANE, 200 * RATE),
        ({"ae_m": "free", "beta_deg": 90, "zmax_m": 500, "gamma_deg": "free"}, 1000 * RATE / 4),
    ],
    ids=range(5),
)
def test_free_elements_cost_what_hills_equations_say(target, dv_mps):
    request = alone({"ae_m": 1000, "zmax_m": 500}, target)
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps == pytest.approx(dv_mps, rel=0.07)
    assert reply.dv_lower_bound_mps <= 1.03 * dv_mps
    chosen = reply.modules[0].target_roe.model_dump()
    assert all(chosen[name] == value for name, value in target.items() if value != "free")


def test_along_track_thrust_leaves_the_plane_alone_and_says_that_it_misses():
    reply = planned(alone({}, {"yd_m": 2000, "zmax_m": 300}, propulsion=ENGINE | {"directions": "along_track"}))
    assert not reply.feasible
    assert reply.total_dv_mps < 0.06
    assert any("cannot turn the orbit's plane" in warning for warning in reply.warnings)


def test_a_module_inside_its_tolerance_does_not_burn():
    reply = planned(alone({"yd_m": 20}, {}, tolerance={"position_m": 50, "velocity_mps": 0.05}))
    assert reply.feasible
    assert (reply.total_dv_mps, reply.modules[0].miss_m) == (0, pytest.approx(20, abs=1))


def test_a_need_far_below_the_least_burn_takes_a_few_of_them():
    request = alone(
        {"yd_m": 30, "zmax_m": 2}, {}, propulsion=ENGINE | {"min_burn_mps": 0.02, "directions": "no_radial"}
    )
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps < 8 * 0.02


def test_the_bound_rises_as_the_engine_weakens():
    """A change of plane by arcs of half-width θ about the nodes costs θ ÷ sin θ of the impulse."""
    half_width = 1.0
    acceleration = 2000 * RATE**2 / (4 * 6 * math.sin(half_width))
    engine = {"thrust_n": 30 * acceleration, "isp_s": 1e5, "steering": "rtn"}
    reply = planned(alone({}, {"zmax_m": 2000}, propulsion=engine))
    assert reply.feasible
    assert reply.dv_lower_bound_mps == pytest.approx(2000 * RATE * half_width / np.sin(half_width), rel=0.02)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"no_burn": [{"start_s": 5, "end_s": 5}]}, r"modules\[2\].no_burn\[0\].end_s: the span ends"),
        ({"propulsion": ENGINE | {"duty": 30}}, "propulsion.duty: should be less than or equal to 1"),
        ({"target": {"roe": {"ae_m": "fre"}}}, "target.roe.ae_m"),
        ({"burns": [{"start_s": 1, "frame": "rtn", "dv_mps": [0, 1, 0]}]}, "dv_rtn_mps: required"),
        ({"window": {"start_s": 0, "end_s": 91 * 86400}}, "window.end_s: is 91 days from the epoch; the limit is 90"),
    ],
)
def test_bad_rules_are_refused_by_name(fields, message):
    with pytest.raises(Refusal, match=message):
        planned(joining(**fields))


@pytest.mark.parametrize(("duration_s", "feasible"), [(10, True), (20, True), (5, False)])
def test_a_committed_burn_must_be_within_its_engines_thrust(duration_s, feasible):
    request = example("ingress")
    burn = {"start_s": 100, "duration_s": duration_s, "frame": "rtn", "dv_rtn_mps": [0, 0, 0.1]}
    request["modules"][0] |= {"mass_kg": 100, "propulsion": {"thrust_n": 1, "isp_s": 200}, "burns": [burn]}
    reply = planned(request)
    assert reply.feasible == feasible
    assert [(own.constraint, round(own.excess, 2)) for own in reply.violations] == [("committed_thrust", 1)][feasible:]


def test_a_limit_on_probability_is_refused_for_a_pair_with_no_errors():
    request = example("ingress", constraints={"min_distance_m": 200, "max_pc": 1e-4})
    request["modules"][0]["sigma_rtn"] = {"position_m": [1, 1, 1], "velocity_mps": [0.001] * 3}
    with pytest.raises(Refusal, match="neither 'm3' nor 'm2' has a sigma_rtn"):
        planned(request)
