"""A `max_pc` that cannot be assessed is not met."""

import json

import pytest

from tests.navigating import EPOCH, screened
from tests.processes import console

SIGMA = {"sigma_rtn": {"position_m": [1] * 3, "velocity_mps": [0.001] * 3}}
ZEROS = {"sigma_rtn": {"position_m": [0] * 3, "velocity_mps": [0] * 3}}


def pair(errors):
    craft = {"mass_kg": 12, "area_m2": 0.1}
    orbit = {"a_m": 7e6, "e": 0, "i_deg": 50, "raan_deg": 0, "argp_deg": 0, "true_anomaly_deg": 0}
    modules = [{"name": "a", "state": {"roe": {}}} | SIGMA, {"name": "b", "state": {"roe": {"yd_m": 900}}} | errors]
    request = {"epoch": EPOCH, "dynamics": {"preset": "leo"}, "reference": {"keplerian": orbit}}
    return request | {"window": {"start_s": 0, "end_s": 3000}, "modules": [module | craft for module in modules]}


def trio(errors):
    request = pair(errors)
    request["modules"].append(request["modules"][1] | {"name": "c", "state": {"roe": {"yd_m": -900}}})
    return request


@pytest.mark.parametrize("errors", [{}, ZEROS], ids=["none", "zeros"])
def test_a_pair_with_no_covariance(errors):
    assert screened(pair(errors) | {"max_pc": 1e-4}).feasible
    request = trio(errors) | {"max_pc": 1e-4}
    reply = screened(request)
    assert not reply.feasible and not reply.over_limit
    assert [(entry.module, entry.reason) for entry in reply.unassessed] == [(name, "no_covariance") for name in "bc"]
    assert screened(request | {"max_pc": None}).feasible


def test_samples_overrule_the_integral(monkeypatch):
    monkeypatch.setattr("services.navigation.screen.count_entries", lambda pair, spans, draws: len(draws) // 2)
    reply = screened(pair(SIGMA) | {"max_pc": 1e-4, "monte_carlo_samples": 100})
    assert reply.pc < 1e-4 and reply.over_limit and not reply.feasible


@pytest.mark.parametrize(
    ("errors", "limit_s", "words"),
    [({}, 100, "b has no covariance"), (SIGMA, 1e-6, "NOT SCREENED")],
    ids=["bare", "late"],
)
def test_the_console_exits_with_1(navigation, tmp_path, errors, limit_s, words):
    path = tmp_path / "pair.json"
    path.write_text(json.dumps(trio(errors)))
    done = console("screen", path, "--max-pc", 1e-4, "--time-limit", limit_s, "--connect", navigation)
    assert done.returncode == 1 and words in done.stdout


def test_an_element_set_is_never_taken_as_exact_and_has_its_own_drag():
    angles = {"i_deg": 97.4, "raan_deg": 10, "argp_deg": 0, "mean_anomaly_deg": 0}
    omm = {"epoch": EPOCH, "mean_motion_revpday": 15.4, "e": 0.001, "bstar": 1e-3} | angles
    request = pair({}) | {"max_pc": 1e-4}
    request["modules"][1] = {"name": "b", "state": {"omm": omm}}
    reply = screened(request)
    assert not reply.feasible and [entry.module for entry in reply.unassessed] == ["b"]
    assert [entry.basis for entry in reply.assumed if entry.field == "area_m2"] == ["element_set"]
