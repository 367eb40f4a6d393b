"""The filter on simulated clusters, whose truth has a richer model."""

import json

import numpy as np
import pytest
from scipy.stats import chi2

from astro.time_frames.frames import relative_rtn
from astro.time_frames.time import Epoch
from bus.budget import Budget
from ground import Client, Refusal
from messages.base import FieldError
from messages.navigation.estimate import EstimateRequest
from messages.navigation.tuning import NavigationTuning
from services.navigation.estimate import estimate
from tests.navigating import EPOCH, Truth, as_array, between, estimated, normalised_square, unit

TIMES = np.arange(0, 6000, 60.0)
RUNS = 100


def fixes_and_ranges(truth, times_s=TIMES, **options):
    count = len(truth.names)
    ranges = [truth.crosslink(0, k, times_s) for k in range(1, count)]
    return [truth.fixes(k, times_s, **options) for k in range(count)] + ranges


def last_error(truth, reply, index=0):
    state = reply.modules[index].states[-1]
    return as_array([state])[0] - truth.at(index, reply.times_s[-1])[0], np.array(state.covariance)


def in_band(squares):
    low, high = chi2.interval(0.95, 6 * len(squares))
    return low < sum(squares) < high


@pytest.mark.long
def test_the_normalised_error_is_in_its_band():
    absolute = []
    relative = []
    for seed in range(RUNS):
        truth = Truth(seed)
        reply = estimated(truth.request(fixes_and_ranges(truth)))
        absolute.append(normalised_square(*last_error(truth, reply, seed % 3)))
        state = reply.modules[1].relative[0]
        actual = relative_rtn(truth.at(0, TIMES[-1]), truth.at(1, TIMES[-1]))[0]
        relative.append(normalised_square(state.position_rtn_m + state.velocity_rtn_mps - actual, state.covariance))
        assert not reply.upsets
    assert in_band(absolute)
    assert 3 < np.mean(relative) < 6.7  # the relative covariance errs on the wide side


@pytest.mark.long
def test_carrier_phase_gives_relative_position_to_ten_centimetres():
    times_s = TIMES[:50]
    for seed in range(RUNS):
        truth = Truth(seed, 2, 3000)
        batches = [truth.fixes(0, times_s), truth.fixes(1, times_s), truth.carrier_phase(0, 1, times_s, slip_s=2000)]
        seen = estimated(truth.request(batches)).modules[1].relative[0].position_rtn_m
        assert np.linalg.norm(seen - relative_rtn(truth.at(0, 2940), truth.at(1, 2940))[0, :3]) < 0.1


def test_bearings_of_two_observers_give_an_objects_range():
    times_s = TIMES[:20]
    for seed in range(RUNS):
        truth = Truth(seed, span_s=1200)
        batches = [truth.fixes(k, times_s) for k in (0, 1)] + [truth.bearings(k, 2, times_s) for k in (0, 1)]
        reply = estimated(truth.request(batches))
        actual = np.linalg.norm((truth.at(2, 1140) - truth.at(0, 1140))[0, :3])
        assert reply.feasible
        assert np.linalg.norm(reply.modules[2].relative[0].position_rtn_m) == pytest.approx(actual, rel=0.02)


@pytest.mark.long
def test_recovery_from_an_unannounced_burn_among_outliers():
    squares = []
    for seed in range(RUNS):
        burn = [2000, 0, *0.1 * unit(np.random.default_rng(seed).normal(size=3))]
        truth = Truth(seed, burns={seed % 3: [burn]})
        reply = estimated(truth.request(fixes_and_ranges(truth, outliers=0.05)))
        error, covariance = last_error(truth, reply, seed % 3)
        assert any(upset.module == f"m{seed % 3}" and 2000 < upset.time_s < 3000 for upset in reply.upsets)
        assert np.linalg.norm(error[:3]) < 3 and len(reply.outliers) > 10
        squares.append(normalised_square(error, covariance))
    assert np.mean(squares) < 7


def test_an_announced_burn_is_flown_with_its_error_and_remembered():
    truth = Truth(1, 1, burns={0: [[2950, 20, 1.01, 0.01, 0]]})
    batches = [truth.fixes(0, TIMES)]
    burn = {"start_s": 2950, "duration_s": 20, "dv_mps": [1, 0, 0]}
    told = {"modules": [{"name": "m0", "burns": [burn]}]}
    whole = estimated(truth.request(batches) | told)
    assert not whole.upsets and not whole.outliers and normalised_square(*last_error(truth, whole)) < 20
    first = estimated(truth.request(between(batches, 0, 3001)) | told)
    second = estimated(truth.request(between(batches, 3001, 6000), filter=first.filter.model_dump()))
    assert as_array(second.modules[0].states) == pytest.approx(as_array(whole.modules[0].states), abs=1e-5)


@pytest.mark.parametrize("sensor", ["dual", "single", "ground", "biased"])
def test_other_measurements_need_no_first_guess(sensor):
    for seed in range(4):
        truth = Truth(seed, 2 if sensor == "biased" else 1)
        if sensor == "ground":
            batches = [truth.ground(0, t + np.arange(-200, 200, 20.0), t) for t in (500, 3000, 5700)]
        elif sensor == "biased":
            batches = [truth.fixes(0, TIMES), truth.fixes(1, TIMES), truth.crosslink(0, 1, TIMES, bias_m=30)]
        else:
            batches = [truth.pseudoranges(0, TIMES, dual=sensor == "dual")]
        reply = estimated(truth.request(batches, times_s=[5880]))
        error, covariance = last_error(truth, reply)
        assert np.linalg.norm(error[:3]) < (15 if sensor == "ground" else 2)
        assert normalised_square(error, covariance) < 25
        assert all(0.5 < entry.normalised_rms < 1.4 and not entry.outliers for entry in reply.residuals)


def shifted(batches, by_s):
    def moved(columns):
        return columns | {"times_s": [t - by_s for t in columns["times_s"]]}

    return [{name: moved(value) if isinstance(value, dict) else value for name, value in b.items()} for b in batches]


def test_a_hundred_requests_on_two_instances_equal_one(fleet, navigation):
    truth = Truth(3, burns={1: [[3000, 0, 0.1, 0, 0]]})
    batches = [
        truth.pseudoranges(0, TIMES, clock_s=0),
        truth.fixes(1, TIMES, outliers=0.05),
        truth.bearings(1, 2, TIMES),
    ]
    batches += [truth.bearings(0, 2, TIMES), truth.carrier_phase(0, 1, TIMES), truth.crosslink(0, 1, TIMES, bias_m=5)]
    with Client(navigation) as first, Client(fleet.serve("navigation").address) as second:
        whole = first.estimate(truth.request(batches, time_limit_s=100))
        stored = None
        for number, start_s in enumerate(TIMES):  # each has its own epoch, and the filter goes through JSON
            part = truth.request(shifted(between(batches, start_s, start_s + 60), start_s), filter=stored)
            reply = (first, second)[number % 2].estimate(part | {"epoch": str(Epoch.parse(EPOCH) + start_s)})
            stored = json.loads(json.dumps(reply.filter.model_dump()))
    for in_parts, at_once in zip(reply.modules, whole.modules, strict=True):
        assert as_array(in_parts.states) == pytest.approx(as_array(at_once.states), abs=2e-4)
        assert np.array(in_parts.states[0].covariance) == pytest.approx(
            np.array(at_once.states[0].covariance), abs=1e-5
        )


def test_late_repeated_and_unordered_measurements():
    truth = Truth(4)
    batches = fixes_and_ranges(truth, TIMES[:30])
    whole = estimated(truth.request(batches))
    first = estimated(truth.request(between(batches, 1500, 1800) + between(batches, 0, 1200)[::-1], late_s=700))
    second = estimated(truth.request(between(batches, 1140, 1560), filter=first.filter.model_dump()))
    assert (second.repeated, second.late) == (2 * 22, 0)
    assert as_array(second.modules[2].states) == pytest.approx(as_array(whole.modules[2].states), abs=1e-6)
    stale = estimated(truth.request(between(batches, 0, 60), filter=whole.filter.model_dump()))
    assert stale.late == 22 and "too late" in stale.warnings[0]


@pytest.mark.long
def test_the_smoother_is_better_and_honest():
    gains = []
    squares = []
    for seed in range(30):
        truth = Truth(seed, 2)
        request = truth.request(fixes_and_ranges(truth), times_s=[5940, 0, 3030, 900])
        forward, smooth = (estimated(request | {"smooth": wanted}).modules[0].states for wanted in (False, True))
        assert as_array(smooth[:1]) == pytest.approx(as_array(forward[:1]), abs=0.02)
        gains.append(np.trace(smooth[2].covariance) / np.trace(forward[2].covariance))
        squares.append(normalised_square(as_array(smooth)[2] - truth.at(0, 3030)[0], smooth[2].covariance))
    assert max(gains) < 0.6 and 4 < np.mean(squares) < 8


def test_relative_elements_and_their_covariance():
    truth = Truth(6)
    errors = []
    for _ in range(25):
        (state,) = estimated(truth.request(fixes_and_ranges(truth, TIMES[:8]))).modules[1].relative
        errors.append(list((state.roe.model_dump() | {"gamma_deg": (state.roe.gamma_deg + 180) % 360}).values()))
    assert np.mean(errors, axis=0)[:4] == pytest.approx([2000 * 3**0.5, 0, 0, 1000 * 3**0.5], abs=12)
    assert np.std(errors, axis=0) == pytest.approx(np.sqrt(np.diag(state.roe_covariance)), rel=0.45)


def test_a_stopped_request_returns_a_filter_that_goes_on():
    class Ticking:
        time_s = 0.0

        def now(self):
            self.time_s += 0.01
            return self.time_s

    truth = Truth(7)
    request = truth.request(fixes_and_ranges(truth))
    stopped = estimate(EstimateRequest.model_validate(request), NavigationTuning(), Budget(1.5, Ticking()))
    assert (stopped.feasible, stopped.stop_reason) == (False, "time_limit") and 0 < stopped.filtered_until_s < 5900
    resumed = estimated(request | {"filter": stopped.filter.model_dump()})
    assert as_array(resumed.modules[1].states) == pytest.approx(
        as_array(estimated(request).modules[1].states), abs=1e-6
    )


def test_an_arc_too_long_for_one_request_is_sent_in_parts(navigation, monkeypatch):
    truth = Truth(8)
    request = truth.request(fixes_and_ranges(truth), times_s=[5000, 100, 2500], time_limit_s=100)
    monkeypatch.setattr("ground.long_arcs.MAX_VALUES", 1000)
    monkeypatch.setattr("ground.long_arcs._PART_VALUES", 700)
    with Client(navigation) as client:
        parts = client.estimate(request)
        whole = estimated(request)
    assert as_array(parts.modules[2].states) == pytest.approx(as_array(whole.modules[2].states), abs=1e-6)
    assert [entry.used for entry in parts.residuals] == [entry.used for entry in whole.residuals]


def test_what_cannot_be_observed_is_said():
    truth = Truth(9)
    batches = [truth.fixes(0, TIMES), truth.crosslink(0, 1, TIMES), truth.bearings(0, 2, TIMES)]
    request = truth.request(batches)
    (state,) = truth.at(2, 0) + np.array([200, -300, 100, 0, 0, 0])
    reply = estimated(request)
    assert not reply.feasible and [bool(module.states) for module in reply.modules] == [True, False, False]
    assert "not observable" in reply.modules[1].problem
    request["modules"][2]["state"] = {"cartesian": {"position_m": list(state[:3]), "velocity_mps": list(state[3:])}}
    assert "one module's bearings" in estimated(request).modules[2].problem


def test_bad_input_is_named():
    truth = Truth(0, 2, 200)
    request = truth.request(fixes_and_ranges(truth, TIMES[:3]))
    stored = estimated(request).filter.model_dump()
    unknown = [request["measurements"][2] | {"other": "m9"}]
    short = [{"module": "m0", "fixes": {"times_s": [0, 1], "position_m": [[7e6, 0, 0]]}}]
    for fields, words in (
        ({"filter": stored | {"version": 5}}, "filter.version: this release reads filter formats 1 to 4, not 5"),
        ({"filter": stored | {"data": stored["data"][:-40]}}, "filter.data: is damaged"),
        ({"filter": stored, "epoch": "2025-01-01"}, "filter.epoch: the filter is more than 100 days"),
        ({"measurements": unknown}, r"measurements\[0\].other: no module is named 'm9'"),
        ({"measurements": short}, r"measurements\[0\].fixes.position_m: has 1 entries"),
    ):
        with pytest.raises((Refusal, FieldError), match=words):
            estimated(request | fields)


@pytest.mark.parametrize("seed", range(3))
def test_a_range_rate_in_the_middle_of_a_late_burn_misleads_no_neighbour(seed):
    announced = {0: (3006.0, 1.0, [0.0, 0.0, 4.0]), 1: (3019.0, 4.0, [4.0, 3.0, 3.0])}
    late_s = {0: 0.0, 1: 0.15}
    burns = {k: [[start_s + late_s[k], duration_s, *dv]] for k, (start_s, duration_s, dv) in announced.items()}
    truth = Truth(seed, count=2, burns=burns)
    times_s = np.arange(20, 3400, 60.0)
    request = truth.request([truth.fixes(0, times_s), truth.fixes(1, times_s), truth.crosslink(0, 1, times_s)])
    for module, (start_s, duration_s, dv) in zip(request["modules"], announced.values(), strict=True):
        module["burns"] = [{"start_s": start_s, "duration_s": duration_s, "dv_mps": dv}]
        module["execution"] = {"timing_s": 0.1, "magnitude_share": 0.002, "pointing_deg": 0.1}
    reply = estimated(request | {"times_s": [3030.0]})
    assert not reply.upsets and not any(entry.outliers for entry in reply.residuals)
    for index, module in enumerate(reply.modules):
        error = as_array(module.states)[0] - truth.at(index, 3030.0)[0]
        assert normalised_square(error, np.array(module.states[0].covariance)) < chi2.ppf(0.999, 6)
