import subprocess
import sys

import pytest

from tests.cases import ROOT
from tests.processes import environment

SCRIPT = """
import gc, numba
from services.{name}.service import SERVICE
from tests.cases import *
from ground import read_request

def loaded():
    kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
    return {{(k.__name__, str(s)) for k in kernels for s in k.signatures}}

SERVICE.warm_up()
before = loaded()
{requests}
print(len(before), *sorted(loaded() - before))
"""
REQUESTS = {
    "maneuver": """
from ground.formats.cdm import read_conjunction
from tests.planning import designed, planned, propagated
for name in ("egress", "element-sets", "low-thrust", "scatter-finite", "station-keep"):
    planned(example(name, path_samples=10, warm_start=planned(example(name))))
for seed in range(15):
    planned(random_request(seed) | {"method": "convex"})
planned(example("egress", method="anneal"))
planned(example("max-pc"))
planned(example("avoid") | {"conjunctions": [read_conjunction(ROOT / "examples/navigation/conjunction.cdm", [], {})]})
propagated(example("propagate", times_s=[-60, 60]))
designed({"cluster": example("element-sets")})
""",
    "pointing": """
from tests.pointing import BASELINES, DEMO, scheduled
for fields, *_ in BASELINES.values():
    scheduled(DEMO | fields | {"profile": True})
scheduled(DEMO | {"controller": "eigen_axis"})
scheduled(example("pointing/flight", profile=True))
""",
    "swarm": """
from tests.swarming import guided
for policy in ("mpc", "ppo"):
    guided(example("swarm/guide", policy=policy, memory=guided(example("swarm/guide")).memory))
from sim.learning.inspection_evaluation import planned
planned(example("swarm/inspect", effort=0.02))
for method in ("anneal", "roadmap", "policy"):
    planned(example("swarm/inspect-benchmark", method=method, fuel_weight=1, effort=0.02))
""",
    "executive": """
from bus.budget import Budget
from messages.executive import StepRequest
from services.executive.step import step_with
from tests.flying import sample_messages
messages = sample_messages()
for number, step in enumerate(messages):
    if step.kind == "executive.step":
        calls = iter(messages[number + 1 :])
        step_with(StepRequest.model_validate(step.request), lambda kind, body: next(calls).reply, Budget(600))
""",
    "navigation": """
from tests.navigating import decided, dispersed, estimated, screened
stored = estimated(example("navigation/navigate", smooth=True, output_frame="ITRF")).filter
screened(example("navigation/screen-cluster", monte_carlo_samples=10))
screened(read_request("examples/navigation/conjunction.cdm"))
dispersed(example("navigation/dv99", updates="corrections"))
for name in ("decide", "decide-linear"):
    decided(example(f"navigation/{name}"))
for policy in ("optimal", "transfer", "track_transfer", "pomcpow"):
    decided(example("navigation/decide-benchmark", policy=policy, episodes=30))
""",
}


@pytest.mark.parametrize("name", REQUESTS)
def test_no_request_needs_a_kernel_that_start_up_has_not_loaded(name):
    command = [sys.executable, "-c", SCRIPT.format(name=name, requests=REQUESTS[name])]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.stdout.strip().isdigit(), done.stdout + done.stderr
    assert int(done.stdout) > 5
