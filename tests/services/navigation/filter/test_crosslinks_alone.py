"""A cluster in which one module keeps its receiver, and the rest have only a ring of crosslink ranges."""

import numpy as np
import pytest

from ground.presentation.navigation_summaries import of_estimate
from messages.navigation.estimate import Upset
from tests.navigating import Truth, as_array, estimated, normalised_square, screened

COUNT = 8


def ring(seed, step_s, fix_times_s, span_s=6000):
    truth = Truth(seed, COUNT, span_s, size_m=1000.0)
    times_s = np.arange(0.0, span_s, step_s)
    batches = [truth.fixes(k, np.array(fix_times_s) if k else times_s, velocity=False) for k in range(COUNT)]
    for k in range(COUNT):
        batches.append(truth.crosslink(k, (k + 1) % COUNT, times_s))
        del batches[-1]["crosslink"]["range_rate_mps"]
    return truth, truth.request(batches, times_s=np.arange(600.0, span_s, 600.0).tolist())


@pytest.mark.parametrize("step_s", [10, 30])
def test_the_covariance_is_honest(step_s):
    squares = []
    for seed in range(5):
        truth, request = ring(seed, step_s, [0.0, 30.0, 60.0, 90.0])
        reply = estimated(request)
        assert not reply.upsets
        for index, module in enumerate(reply.modules):
            errors = as_array(module.states) - truth.at(index, reply.times_s)
            squares += map(normalised_square, errors, [state.covariance for state in module.states])
    assert np.mean(squares) < 8


def test_links_of_unknown_direction_are_not_trusted_until_fixes_return():
    truth, request = ring(0, 30, [0.0, 5.0], 1500)
    request["measurements"][0] = truth.fixes(0, np.arange(0.0, 1500.0, 30.0))
    reply = estimated(request)
    assert not reply.feasible and "Poorly observed" in dict(of_estimate(reply).facts)
    stored = {"filter": reply.filter.model_dump(), "times_s": None}
    for modules in (reply.modules, estimated(request | stored | {"measurements": []}).modules):
        assert [module.poorly_observed for module in modules] == [False] + [True] * (COUNT - 1)

    screening = {name: request[name] for name in ("epoch", "dynamics")} | {"filter": stored["filter"], "max_pc": 1e-4}
    screening |= {"modules": request["modules"][:2], "window": {"start_s": 1500, "end_s": 1600}}
    assert [(entry.module, entry.reason) for entry in screened(screening).unassessed] == [("m1", "poorly_observed")]

    fixes = [truth.fixes(k, np.array([1480.0, 1490.0])) for k in range(COUNT)]
    assert estimated(request | stored | {"measurements": fixes}).feasible


def test_the_console_counts_the_upsets_that_it_does_not_list():
    _, request = ring(0, 30, [0.0, 30.0], 700)
    reply = estimated(request)
    reply.upsets = [Upset(module="m1", time_s=time_s, offset_m=1.0) for time_s in range(29)]
    assert dict(of_estimate(reply).facts)["Upsets"].startswith("19 more")
