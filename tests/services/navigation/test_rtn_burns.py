"""Burns that hold their direction in RTN, in the filter, the dispersion and the screening."""

import json

import numpy as np
import pytest

from astro.time_frames.frames import rtn_axes
from tests.cases import BARE, PERIOD_S, ROOT, example
from tests.navigating import Truth, as_array, between, dispersed, estimated, normalised_square, screened

RATE = 2 * np.pi / PERIOD_S
EXACT = {"magnitude_share": 0, "pointing_deg": 0}
TIMES = np.arange(0.0, 6000, 60)
PERFECT = {"position_m": [0] * 3, "velocity_mps": [0] * 3}


def held(start_s, duration_s, dv_rtn_mps):
    return {"start_s": start_s, "duration_s": duration_s, "frame": "rtn", "dv_rtn_mps": dv_rtn_mps}


def told(*burns, **fields):
    return {"modules": [{"name": "m0", "burns": list(burns)} | fields]}


@pytest.fixture(scope="module")
def flight():
    truth = Truth(1, 1, burns={0: [[1000, 3000, 0.02, 3.03, -0.01, 1]]})
    return truth, [truth.fixes(0, TIMES)]


def test_the_filter_follows_a_long_burn_and_remembers_its_frame(flight):
    truth, batches = flight
    whole = estimated(truth.request(batches) | told(held(1000, 3000, [0, 3, 0])))
    (state,) = whole.modules[0].states
    assert not whole.upsets and not whole.outliers
    assert normalised_square(as_array([state])[0] - truth.at(0, TIMES[-1])[0], state.covariance) < 20
    first = estimated(truth.request(between(batches, 0, 3001)) | told(held(1000, 3000, [0, 3, 0])))
    stored = json.loads((ROOT / "tests/data/formats/filter-2.json").read_text())
    assert (first.filter.version, stored["version"]) == (4, 2)
    for start, within_m in ((first.filter.model_dump(), 1e-5), (stored, 0.5)):
        second = estimated(truth.request(between(batches, 3001, 6000), filter=start))
        assert not second.upsets and as_array(second.modules[0].states) == pytest.approx(
            as_array([state]), abs=within_m
        )


def test_a_burn_that_follows_with_no_gap_does_not_replace_the_remembered_one(flight):
    truth, batches = flight
    early = held(1000, 2500, [0, 2.5, 0])
    late = held(3500, 500, [0, 0.5, 0])
    first = estimated(truth.request(between(batches, 0, 3001)) | told(early))
    assert not estimated(
        truth.request(between(batches, 3001, 6000), filter=first.filter.model_dump()) | told(late)
    ).upsets


def test_the_filters_burn_noise_turns_with_the_burn(flight):
    truth, batches = flight
    errors = EXACT | {"magnitude_share": 0.1}
    request = truth.request(between(batches, 0, 900), times_s=[960]) | told(held(900, 10, [0, 0, 5]), execution=errors)
    (state,) = estimated(request).modules[0].states
    axes = rtn_axes(as_array([state])[0])
    assert np.sqrt(np.diag(axes @ np.array(state.covariance)[3:, 3:] @ axes.T)) == pytest.approx([0, 0, 0.5], abs=0.02)


def dispersion(more, **module):
    request = example("navigation/dv99", corrections_s=[], samples=2000) | more
    return dispersed(request | {"modules": [{"name": "a", "state": {"roe": {}}, "execution": EXACT} | module]}).modules[
        0
    ]


def test_the_dispersion_of_a_burn_of_a_whole_orbit():
    found = dispersion({}, burns=[held(0, PERIOD_S, [0, 1, 0])], execution=EXACT | {"magnitude_share": 0.01})
    assert found.delivery.rms_m == pytest.approx(0.01 * np.hypot(1.5 * PERIOD_S, 2 / RATE), rel=0.05)


def test_guidance_trims_long_burns_along_the_axes_that_the_engine_has():
    burns = [held(2100 * k, 2000, [0, 0.1, 0]) for k in range(6)]

    def miss_m(sigma_m, directions):
        module = {"sigma_rtn": PERFECT | {"position_m": sigma_m}, "propulsion": {"directions": directions}}
        return dispersion({"navigation": PERFECT, "samples": 200}, burns=burns, **module).delivery

    assert miss_m([10, 0, 50], "any").rms_m < 0.5 and miss_m([10, 0, 0], "along_track").rms_m < 0.5
    across = miss_m([0, 0, 50], "along_track")
    assert np.hypot(across.rms_m, across.rms_mps / RATE) == pytest.approx(50, rel=0.15)


def test_screening_flies_a_plans_burns_in_their_frame():
    """Half an orbit of thrust carries a module up by 2π f ÷ n², and back by (3π² ÷ 2 − 8) f ÷ n²."""
    reach_m = 0.1 / (PERIOD_S / 2) / RATE**2
    burn = held(0, PERIOD_S / 2, [0, 0.1, 0]) | {"dv_mps": [0.1, 0, 0]}
    sigma = {"position_m": [1, 1, 1], "velocity_mps": [0] * 3}
    modules = [{"name": "a", "state": {"roe": {}}, "sigma_rtn": sigma}, {"name": "b", "state": {"roe": {"yd_m": 100}}}]
    common = {name: example("navigation/dv99")[name] for name in ("epoch", "reference")} | {
        "dynamics": BARE | {"degree": 0}
    }
    window = {"start_s": PERIOD_S / 2, "end_s": PERIOD_S / 2 + 1}
    reply = screened(
        common | {"modules": modules, "window": window, "plan": {"modules": [{"name": "a", "burns": [burn]}]}}
    )
    expected_m = np.hypot(2 * np.pi * reach_m, 100 + (1.5 * np.pi**2 - 8) * reach_m)
    assert reply.miss_distance_m == pytest.approx(expected_m, abs=1)
