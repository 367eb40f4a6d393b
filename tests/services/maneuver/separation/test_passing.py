"""Modules that change their order in a line, each plan confirmed in satkit."""

import math

import pytest

from tests.cases import PERIOD_S
from tests.confirm import confirm
from tests.long_cases import DAY, lasting, random_train, train
from tests.planning import planned

RATE_RADPS = math.tau / PERIOD_S


@pytest.mark.parametrize(("gap_m", "most"), [(800, 2.4), (300, 3.2)])
def test_one_ring_serves_two_neighbours_and_is_tilted_first_only_if_they_are_close(gap_m, most):
    confirm(request := train([1, 0, 2], gap_m, 200, 2), reply := planned(request))
    assert reply.total_dv_mps < most * RATE_RADPS * 1.35 * 200


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 5))])
def test_random_trains(seed):
    confirm(request := random_train(seed), planned(request))


def test_modules_that_are_on_their_rings_already_keep_them():
    request = train([2, 1, 0], 400, 200, 2)
    first = planned(request).total_dv_mps
    for module, beta_deg in zip(request["modules"][::2], (90, 270), strict=True):
        module["state"]["roe"] |= {"ae_m": 540, "zmax_m": 270, "beta_deg": beta_deg}
    confirm(request, reply := planned(request))
    assert reply.total_dv_mps < 0.75 * first


@pytest.mark.long
def test_a_window_too_short_for_rings_is_told_one_that_will_do():
    request = train([1, 0, 2], 300, 200, 0.2, thrust_n=1e-4)
    reply = planned(request)
    needed_s = max(own.needed_s or 0 for own in reply.violations if own.constraint == "min_distance")
    assert not reply.feasible and DAY < needed_s < 4 * DAY
    confirm(longer := lasting(request, 1.05 * needed_s / DAY), planned(longer))
