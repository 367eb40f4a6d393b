"""The verifier on phasing plans: a good plan is spoiled before it is flown, and the verdict must say so."""

import math
from dataclasses import replace

import numpy as np
import pytest

from services.maneuver.phasing import planner
from services.maneuver.verification.findings import Fault, Findings, combined
from tests.fleets import DAY, DOVE, dispensed, pair, request_for
from tests.planning import planned


def string(days, control=DOVE, **fields):
    modules = dispensed(2, spread_m=0, spacing_m=5000, drag_control=control)
    return request_for(modules, days, phasing={"gap_deg": 1, "tolerance_deg": 0.1}, **fields)


def broken_with(monkeypatch, request, spans):
    """The constraints that are named when each module flies these spans, whatever the planner schedules."""
    assert planned(request).feasible
    fly_trial = planner.fly_trial

    def spoiled(fleet, held, last, controls, *rest):
        rows = [np.array(module_spans, dtype=float).reshape(-1, 2) for module_spans in spans]
        return fly_trial(fleet, held, last, replace(controls, spans=rows), *rest)

    monkeypatch.setattr(planner, "fly_trial", spoiled)
    reply = planned(request)
    assert not reply.feasible
    return {violation.constraint for violation in reply.violations}


def test_a_fleet_that_stays_put_has_the_wrong_gap(monkeypatch):
    broken = broken_with(monkeypatch, string(3), [[], []])
    assert "gap" in broken and "drift" not in broken


def test_a_fleet_that_never_brakes_still_drifts(monkeypatch):
    assert "drift" in broken_with(monkeypatch, string(3), [[], [(0, 20000)]])


def test_a_pair_that_stays_put_misses_its_target(monkeypatch):
    assert "target_position" in broken_with(monkeypatch, pair(10e3, 15e3, 2), [[], []])


def test_a_pass_in_a_later_leg_is_found(monkeypatch):
    assert "min_distance" in broken_with(monkeypatch, string(4), [[(2 * DAY, 2 * DAY + 3000)], []])


def test_a_pair_that_strays_in_a_later_leg_is_found(monkeypatch):
    request = string(4, constraints={"min_distance_m": 200, "max_distance_m": 200e3})
    assert "max_distance" in broken_with(monkeypatch, request, [[], [(2 * DAY, 3 * DAY)]])


@pytest.mark.parametrize(
    ("spans", "rule"),
    [
        ([(20000, 21000)], "min_hold"),
        ([(20000, 20000 + 0.9 * DAY)], "max_share"),
        ([(2 * DAY - 3000, 2 * DAY + 500)], "no_burn"),
        ([(0, 4000)], "no_burn"),  # before the window opens
    ],
)
def test_a_span_that_breaks_a_rule_is_named(monkeypatch, spans, rule):
    request = string(4, DOVE | {"max_share": 0.8}, no_burn=[{"start_s": 2 * DAY, "end_s": 2 * DAY + 1000}])
    request["window"]["start_s"] = 600
    assert broken_with(monkeypatch, request, [[], spans]) & {"min_hold", "max_share", "no_burn"} == {rule}


@pytest.mark.parametrize("phasing", [{}, {"ahead_s": DAY / 4}])
def test_a_missed_burn_of_an_unplanned_module_is_judged_against_those_that_steer_by_drag(phasing):
    """The tug drifts towards the pair until its burn turns it back."""
    request = string(1)
    request["phasing"] = {"gap_deg": 0.05, "tolerance_deg": 0.02} | phasing
    burn = {"start_s": 100, "duration_s": 10, "frame": "rtn", "dv_rtn_mps": [0, -0.12, 0]}
    tug = {"name": "tug", "mass_kg": 5, "area_m2": 0.04, "state": {"roe": {"yd_m": 3500, "xd_m": 100}}}
    request["modules"].append(tug | {"burns": [burn]})
    request["constraints"] = {"min_distance_m": 2000, "passive_safety": True}
    safe = planned(request)
    assert safe.feasible and safe.closest.distance_m > 3000
    assert safe.missed_burn.distance_m == pytest.approx(3500 - 1.5 * 100 * math.tau, rel=0.02)
    request["constraints"]["min_distance_m"] = 3000
    (violation,) = planned(request).violations
    assert (violation.constraint, violation.modules) == ("passive_safety", ["tug", "s1"])


def test_a_fault_in_several_legs_counts_once_at_its_worst():
    near, nearer = (Fault("min_distance", (0, 1), 5.0, distance_m, 200.0, "m") for distance_m in (150.0, 50.0))
    assert combined([Findings(0, 10, [nearer]), Findings(10, 20, [near])], 20).faults == [nearer]


@pytest.mark.parametrize("spans_s", [[(0, 10)], [(0, 5), (10, 20)], [(5, 20)]])
def test_a_flight_that_was_not_all_judged_has_no_verdict(spans_s):
    with pytest.raises(ValueError, match="judged until"):
        combined([Findings(start_s, end_s, []) for start_s, end_s in spans_s], 20)
