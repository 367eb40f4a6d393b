import numpy as np
import pytest

from tests.cases import example
from tests.confirm import confirm
from tests.planning import mean_dv, planned


@pytest.mark.long
@pytest.mark.parametrize("name", ["ingress", "reconfigure", "swap-20"])
def test_within_five_percent_of_the_bound(name):
    request = example(name, method="anneal")
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps <= 1.05 * reply.dv_lower_bound_mps


@pytest.mark.long
def test_a_scatter_of_twenty():
    request = example("scatter-20", method="anneal")
    reply = planned(request)
    confirm(request, reply)
    assert mean_dv(reply) < 85.6
    trace = reply.anneal
    assert trace.best_energy[0] > 1 > trace.best_energy[-1]
    assert trace.best_energy[-1] == pytest.approx(reply.objective, rel=0.01)
    assert (np.diff(trace.temperature) <= 0).all()
    assert (np.diff(trace.energy) > 0).any()  # worse states were accepted


def test_it_searches_target_ranges():
    request = example("egress")
    convex, annealed = planned(request), planned(request | {"method": "anneal"})
    confirm(request, annealed)
    assert annealed.total_dv_mps < 1.05 * convex.total_dv_mps


def test_tuning_is_by_maneuver_type():
    request, short = example("ingress", method="anneal"), {"anneal": {"max_steps": 7, "start_temperature": 0.5}}
    reply = planned(request, ingress=short)
    assert (reply.anneal.step[-1], reply.anneal.temperature[0], reply.stop_reason) == (6, 0.5, "effort")
    assert planned(request, egress=short).anneal.step[-1] > 6
