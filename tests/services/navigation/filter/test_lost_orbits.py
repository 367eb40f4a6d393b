"""One module's faulty receiver or impossible orbit costs the others nothing, and is never reported as good."""

import numpy as np
import pytest

from tests.navigating import Truth, as_array, between, estimated, normalised_square

TIMES = np.arange(0.0, 2400.0, 30.0)
FROZEN = slice(30, 45)


def request_of(truth, first, times_s=TIMES):
    """The first module has these measurements, and the others good fixes and crosslinks to it."""
    batches = [first] + [truth.fixes(k, times_s) for k in (1, 2)] + [truth.crosslink(0, k, times_s) for k in (1, 2)]
    return truth.request(batches, times_s=times_s[10::5].tolist())


def frozen(batch, rows=FROZEN):
    for name in {"position_m", "velocity_mps"} & batch["fixes"].keys():
        column = batch["fixes"][name]
        column[rows] = [column[rows.start - 1]] * len(column[rows])
    return batch


def worst_square(truth, reply, index, states=slice(None)):
    """The largest normalised error squared of a module's states."""
    estimates = reply.modules[index].states[states]
    errors = as_array(estimates) - truth.at(index, reply.times_s[states])
    return max(normalised_square(error, state.covariance) for error, state in zip(errors, estimates, strict=True))


@pytest.mark.parametrize(("step_s", "velocity"), [(30, False), (30, True), (0.1, False)])
def test_frozen_fixes_are_outliers(step_s, velocity):
    truth = Truth(1, 3, 2400)
    times_s = step_s * np.arange(80.0)
    request = request_of(truth, frozen(truth.fixes(0, times_s, velocity=velocity)), times_s)
    reply = estimated(request)
    assert reply.feasible and not reply.upsets
    assert {outlier.time_s for outlier in reply.outliers} == set(times_s[FROZEN].round(7))
    assert max(worst_square(truth, reply, k) for k in range(3)) < 30

    stored = None
    for time_s in times_s:
        batches = between(request["measurements"], time_s, time_s + step_s / 2)
        part = estimated(request | {"measurements": batches, "filter": stored, "times_s": None})
        stored = part.filter.model_dump()
        if time_s == times_s[FROZEN][-1]:
            assert [module.contradicted for module in part.modules] == [True, False, False]
    whole = estimated(request | {"times_s": None})
    assert as_array(part.modules[0].states) == pytest.approx(as_array(whole.modules[0].states), abs=1e-3)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_module_whose_estimate_is_no_orbit_is_started_again(seed, smooth):
    truth = Truth(seed, 3, 2400)
    batch = truth.fixes(0, TIMES)
    for row in range(FROZEN.start, FROZEN.stop):  # the positions make an orbit, and the velocities none
        batch["fixes"]["velocity_mps"][row] = [0.0, 0.0, 10.0]
    reply = estimated(request_of(truth, batch) | {"smooth": smooth})
    assert reply.feasible and all(len(module.relative) == len(reply.times_s) for module in reply.modules[1:])
    assert max(worst_square(truth, reply, k) for k in (1, 2)) < 30
    assert worst_square(truth, reply, 0, slice(-1, None)) < 30


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize("dv_mps", [[30, 0, 0], [0, -40, 30], [10, 10, -60]])
def test_a_large_unannounced_burn_is_followed(dv_mps, velocity):
    truth = Truth(2, 3, 2400, burns={0: [[1000, 0, *dv_mps]]})
    reply = estimated(request_of(truth, truth.fixes(0, TIMES, velocity=velocity)))
    assert reply.feasible and {upset.module for upset in reply.upsets} == {"m0"}
    assert max(worst_square(truth, reply, k, slice(-6, None)) for k in range(3)) < 30


def test_a_module_that_comes_down_takes_no_other_with_it():
    truth = Truth(3, 2, 6000)
    request = truth.request([truth.fixes(k, TIMES[:10]) for k in (0, 1)])
    request["modules"][0]["burns"] = [{"start_s": 280, "duration_s": 0, "frame": "rtn", "dv_rtn_mps": [0, -500, 0]}]
    predicted = request | {"times_s": [270, 5000]}
    falling = request | {"measurements": [*request["measurements"], truth.fixes(1, np.array([300.0]))]}
    fallen = request | {"measurements": [*request["measurements"], truth.fixes(1, np.array([5000.0]))]}
    for reply in map(estimated, (predicted, falling, fallen)):
        assert not reply.feasible and [bool(module.problem) for module in reply.modules] == [True, False]
        assert worst_square(truth, reply, 1) < 30
