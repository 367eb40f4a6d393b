import numpy as np
import pytest
from scipy.stats import chi

from ground import read_request
from messages.base import FieldError
from tests.cases import PERIOD_S, ROOT, example
from tests.navigating import dispersed
from tests.planning import planned

REQUEST = read_request(ROOT / "examples/navigation/dv99.yaml")
EXACT = {"magnitude_share": 0, "pointing_deg": 0}


def with_module(**fields):
    return REQUEST | {"modules": [{"name": "m3", "state": REQUEST["modules"][0]["state"]} | fields]}


def test_a_plan_with_no_error_costs_its_nominal():
    request = example("low-thrust")
    plan = planned(request)
    kept = ("name", "state", "mass_kg", "propulsion")
    modules = [{name: m[name] for name in kept if name in m} | {"execution": EXACT} for m in request["modules"]]
    common = {name: request[name] for name in ("epoch", "reference")}
    (found,) = dispersed(common | {"modules": modules, "plan": plan, "samples": 100}).modules
    assert found.dv99_mps == pytest.approx(plan.total_dv_mps, rel=1e-5) and found.delivery.p99_m < 0.05
    assert found.delivery.time_s == request["window"]["end_s"] and len(found.dv99_interval_mps) == 1


def test_one_burns_magnitude_error_has_a_closed_form():
    request = with_module(burns=[{"start_s": 100, "dv_mps": [0, 2, 0]}], execution=EXACT | {"magnitude_share": 0.05})
    inside = 0
    for seed in range(40):
        (found,) = dispersed(request | {"corrections_s": [], "seed": seed}).modules
        inside += found.dv99_interval_mps[0] < 2 + 2.32635 * 0.1 < found.dv99_interval_mps[1]
        assert (found.mean_dv_mps, found.delivery.rms_mps) == pytest.approx((2, 0.1), abs=0.016)
    assert inside >= 36


def test_corrections_remove_a_cross_track_error_for_its_closed_form_cost():
    sigma = {"position_m": [0, 0, 100], "velocity_mps": [0, 0, 0]}
    request = with_module(sigma_rtn=sigma, execution=EXACT, state={"roe": {}})
    perfect = {"navigation": {"position_m": [0] * 3, "velocity_mps": [0] * 3}, "samples": 8000}
    (found,) = dispersed(request | perfect | {"corrections_s": [0, PERIOD_S / 4]}).modules
    assert found.dv99_mps == pytest.approx(100 * 2 * np.pi / PERIOD_S * chi.ppf(0.99, 1), rel=0.05)
    assert found.delivery.p99_m < 1


def test_corrections_and_updates_trade_fuel_for_delivery():
    (full,), (none,) = (dispersed(REQUEST | more).modules for more in ({}, {"corrections_s": [], "end_s": 11602}))
    (blind,) = dispersed(REQUEST | {"corrections_s": [], "end_s": 11602, "updates": "corrections"}).modules
    assert full.delivery.rms_m < none.delivery.rms_m < blind.delivery.rms_m
    assert blind.nominal_dv_mps < blind.dv99_mps < full.dv99_mps
    assert dispersed(REQUEST).modules[0] == full


def test_bad_input_is_named():
    finite = with_module(burns=[{"start_s": 100, "duration_s": 50, "dv_mps": [0, 1, 0]}])
    for request, words in (
        (finite | {"corrections_s": [120]}, r"corrections_s\[0\]: 120 s is in the middle of a burn"),
        (with_module() | {"corrections_s": []}, "none has a burn"),
        (REQUEST | {"plan": {"modules": [{"name": "m4"}]}}, r"plan.modules\[0\].name: no module is named 'm4'"),
    ):
        with pytest.raises(FieldError, match=words):
            dispersed(request)
