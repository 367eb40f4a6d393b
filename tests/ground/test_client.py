import subprocess
import sys

import numpy as np
import pytest

from ground import Client, NoAnswer, Refusal
from messages.maneuver.plan import PlanRequest
from tests.cases import ROOT, example, shipped
from tests.planning import planned
from tests.processes import environment, free_port


def test_a_path_a_map_and_a_model_all_give_the_handlers_answer(client):
    expected = planned(shipped("ingress")).modules
    for request in (ROOT / "examples/ingress.yaml", shipped("ingress"), PlanRequest.model_validate(shipped("ingress"))):
        assert client.plan(request, time_limit_s=60).modules == expected


def test_numpy_values_and_an_earlier_reply_may_be_sent(client):
    reply = client.propagate(example("propagate", times_s=np.arange(3) * 60.0))
    assert reply.times_s == [0, 60, 120]
    first = client.plan(example("reconfigure"))
    assert client.plan(example("reconfigure", warm_start=first)).total_dv_mps == pytest.approx(first.total_dv_mps)


def test_a_mistyped_request_needs_no_service():
    with Client(f"tcp://127.0.0.1:{free_port()}") as client, pytest.raises(Refusal, match="seeed: unknown field"):
        client.plan(example("ingress", seeed=1))


def test_a_limit_too_short_for_any_plan(client):
    reply = client.plan(example("scatter-20"), time_limit_s=1e-4)
    assert (reply.feasible, reply.stop_reason, reply.violations[0].constraint) == (False, "time_limit", "unanswered")
    assert [module.name for module in reply.modules] == [f"m{k:02}" for k in range(1, 21)]


@pytest.mark.long
def test_best_of_all_keeps_the_best_seed_and_config_reaches_every_instance(fleet):
    instances = [fleet.maneuver(), fleet.maneuver()]
    request = example("egress", method="anneal", seed=3, time_limit_s=60)
    with Client([instance.address for instance in instances]) as client:
        client.config(tuning={"egress": {"anneal": {"max_steps": 12}}})
        objectives = [
            planned(request | {"seed": seed}, egress={"anneal": {"max_steps": 12}}).objective for seed in (3, 4)
        ]
        assert objectives[0] != objectives[1]
        assert client.plan(request, best_of_all=True).objective == min(objectives)
        for instance in instances:
            instance.kill()
        with pytest.raises(NoAnswer):
            client.plan(request, best_of_all=True, time_limit_s=0.2)


def test_importing_it_is_light_and_ignores_a_users_own_modules(tmp_path):
    for name in ("sim", "services"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    script = "import sys; from ground import Client; import ground.console; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    assert "ground.client" in done.stdout, done.stderr
    assert not {"numba", "numpy", "scipy", "plotly", "sim", "services"} & set(done.stdout.split())
