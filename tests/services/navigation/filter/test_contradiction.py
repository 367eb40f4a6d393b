"""An estimate that its recent data contradict is not feasible, however the data are split."""

import json

import numpy as np
import pytest

from ground import Client
from tests.cases import ROOT
from tests.navigating import EPOCH, Truth, as_array, between, estimated, screened
from tests.processes import console

TIMES = np.arange(0.0, 2400.0, 60.0)
CRAFT = {"mass_kg": 100, "area_m2": 1}


def request_of(truth, batches, **fields):
    modules = [{"name": name} | CRAFT for name in truth.names]
    return truth.request(batches, modules=modules, dynamics={"preset": "leo"}) | fields


def changed(batch, **columns):
    return batch | {"fixes": batch["fixes"] | columns}


def spoilt(truth, rows):
    """Fixes of the first module, of which these are wild."""
    batch = truth.fixes(0, TIMES)
    positions = np.array(batch["fixes"]["position_m"])
    positions[rows] += truth.random.normal(0, 3000, positions[rows].shape)
    return changed(batch, position_m=positions.tolist())


def wrong_guess(times_s):
    truth = Truth(1, 1, 2400)
    state = truth.at(0, 0)[0] + [5000, 0, 0, 0, 0, 0]
    guess = {"state": {"cartesian": {"position_m": state[:3].tolist(), "velocity_mps": state[3:].tolist()}}}
    guess |= {"sigma_rtn": {"position_m": [1] * 3, "velocity_mps": [0.001] * 3}}
    return request_of(truth, [truth.fixes(0, times_s)], modules=[{"name": "m0"} | CRAFT | guess])


def burning(start_s):
    truth = Truth(2, 1, 2400, burns={0: [[start_s, 0, 1.0, 1.0, 1.0]]})
    return request_of(truth, [truth.fixes(0, TIMES)])


def of_fixes(make):
    """The first of two modules has these fixes, and the second has good ones."""
    truth = Truth(3, 2, 2400)
    return request_of(truth, [make(truth), truth.fixes(1, TIMES), truth.crosslink(0, 1, TIMES)])


def wrong_frame(truth):
    """Inertial states, called Earth-fixed."""
    states = truth.at(0, TIMES)
    return changed(truth.fixes(0, TIMES), position_m=states[:, :3].tolist(), velocity_mps=states[:, 3:].tolist())


def two_satellites(truth):
    first, other = (truth.fixes(k, TIMES) for k in (0, 1))
    mixed = {
        name: [(first, other)[row % 3 > 0]["fixes"][name][row] for row in range(len(TIMES))]
        for name in ("position_m", "velocity_mps")
    }
    return changed(first, **mixed)


CONTRADICTED = {
    "a tight and wrong guess": lambda: wrong_guess(TIMES[:2]),
    "the wrong frame": lambda: of_fixes(wrong_frame),
    "another satellite's fixes": lambda: of_fixes(two_satellites),
    "too small a sigma": lambda: of_fixes(lambda truth: changed(truth.fixes(0, TIMES, 50.0), sigma_m=1.0)),
    "a receiver that has just gone bad": lambda: of_fixes(lambda truth: spoilt(truth, slice(-3, None))),
    "a receiver that went bad": lambda: of_fixes(lambda truth: spoilt(truth, slice(-12, None))),
    "a late burn": lambda: burning(2170),
}
BORNE_OUT = {
    "a few outliers": lambda: of_fixes(lambda truth: spoilt(truth, [5, 17, 18, 30, 38, 39])),
    "a wrong guess, overcome": lambda: wrong_guess(TIMES),
    "an early burn": lambda: burning(1500),
}


@pytest.mark.parametrize("case", CONTRADICTED | BORNE_OUT)
def test_the_verdict_of_one_request_and_of_many(case):
    request = (CONTRADICTED | BORNE_OUT)[case]()
    stored = None
    wrong = case in CONTRADICTED
    for time_s in TIMES:
        part = {"measurements": between(request["measurements"], time_s, time_s + 1), "filter": stored}
        last = estimated(request | part)
        stored = last.filter.model_dump()
    whole = estimated(request)
    for reply in (whole, last, estimated(request | {"measurements": [], "filter": stored})):
        first, *others = reply.modules
        assert (reply.feasible, first.contradicted, first.problem is not None) == (not wrong, wrong, wrong)
        assert not any(module.problem for module in others)
    assert as_array(last.modules[0].states) == pytest.approx(as_array(whole.modules[0].states), abs=1e-3)


def test_a_long_arc_whose_last_part_is_short(navigation, monkeypatch):
    monkeypatch.setattr("ground.long_arcs.MAX_VALUES", 100)
    monkeypatch.setattr("ground.long_arcs._PART_VALUES", 18)
    with Client(navigation) as client:
        reply = client.estimate(burning(2170) | {"time_limit_s": 100})
    assert not reply.feasible and reply.modules[0].contradicted
    assert reply.residuals[0].last_used_s == estimated(burning(2170)).residuals[0].last_used_s


def test_the_console_exits_with_1(navigation, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(burning(2170)))
    done = console("navigate", tmp_path / "request.json", "--connect", navigation)
    assert done.returncode == 1 and "CONTRADICTED" in done.stdout


def test_the_stored_sample_remembers_it_and_meets_no_limit():
    """It is of the receiver that has just gone bad."""
    stored = json.loads((ROOT / "tests/data/formats/filter-4.json").read_text())
    request = {"epoch": EPOCH, "modules": [{"name": name} | CRAFT for name in ("m0", "m1")], "filter": stored}
    request |= {"dynamics": {"preset": "leo"}}
    assert [module.contradicted for module in estimated(request).modules] == [True, False]
    reply = screened(request | {"window": {"start_s": 2400, "end_s": 3000}, "max_pc": 1e-4})
    assert not reply.feasible and [(entry.module, entry.reason) for entry in reply.unassessed] == [
        ("m0", "contradicted")
    ]
