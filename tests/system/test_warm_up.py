import subprocess
import sys

import pytest

from tests.cases import ROOT
from tests.processes import environment

SCRIPT = """
import gc
from numba.extending import is_jitted
from services.{name}.service import SERVICE
from tests.cases import *
from ground import read_request

def loaded():
    kernels = [k for k in gc.get_objects() if is_jitted(k)]
    return {{(k.__name__, str(s)) for k in kernels for s in k.signatures}}

SERVICE.warm_up()
before = loaded()
{requests}
print(len(before), *sorted(loaded() - before))
"""
REQUESTS = {
    "maneuver": """
from ground.files.ccsds.cdm import read_cdms
from tests.long_cases import train
from tests.planning import designed, planned, propagated
planned(train([2, 1, 0], 300, 200, 2))
for name in ("egress", "element-sets", "low-thrust", "scatter-finite", "station-keep"):
    planned(example(name, path_samples=10, warm_start=planned(example(name))))
for name in ("helix", "electric-ring", "colocation", "dispenser"):
    planned(example(name, dynamics=BARE, path_samples=10))
planned(example("electric-ring", window={"start_s": 0, "end_s": 2e5}))
for seed in range(15):
    planned(random_request(seed) | {"method": "convex"})
planned(example("egress", method="anneal"))
planned(example("drag-pair", path_samples=10))
planned(example("phase-drag", window={"start_s": 0, "end_s": 2e5}, dynamics={"preset": "leo", "degree": 4}))
planned(example("max-pc"))
(cdm,) = read_cdms(ROOT / "examples/navigation/conjunction.cdm")
planned(example("avoid") | {"conjunctions": [cdm.conjunction([], {})]})
propagated(example("propagate", times_s=[-60, 60]))
designed({"cluster": example("element-sets")})
""",
    "pointing": """
from tests.pointing import BASELINES, DEMO, scheduled
for fields, *_ in BASELINES.values():
    scheduled(DEMO | fields | {"profile": True})
scheduled(DEMO | {"controller": "eigen_axis"})
for name in ("flight", "wheels"):
    scheduled(example(f"pointing/{name}", profile=True))
""",
    "swarm": """
from tests.swarming import guided
for policy in ("mpc", "ppo"):
    guided(example("swarm/guide", policy=policy, memory=guided(example("swarm/guide")).memory))
from sim.learning.inspection_evaluation import planned
planned(example("swarm/inspect", effort=0.02))
for attitude in ({"mode": "rtn"}, {"mode": "inertial"}, {"mode": "tumbling", "rate_degps": [0.1, 0, 0.2]}):
    planned(example("swarm/inspect-mesh", attitude=attitude, effort=0.02))
for method in ("anneal", "roadmap", "policy"):
    planned(example("swarm/inspect-benchmark", method=method, fuel_weight=1, effort=0.02))
""",
    "executive": """
from bus.budget import Budget
from messages.executive.step import StepRequest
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
@pytest.mark.long
def test_no_request_needs_a_kernel_that_start_up_has_not_loaded(name):
    command = [sys.executable, "-c", SCRIPT.format(name=name, requests=REQUESTS[name])]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.stdout.strip().isdigit(), done.stdout + done.stderr
    assert int(done.stdout) > 5


COLD_SERVICE = """
import gc
from numba.extending import is_jitted
from astro.compiled import kernel
from bus.process import prepare
from bus.shell import Service
from messages.contracts import SWARM

@kernel
def number():
    return {}

def warm_up():
    number()

def start():
    prepare(lambda: Service(SWARM, dict(), warm_up), lambda: print("compiled"), cold=True)
    print(sum(len(k.signatures) for k in gc.get_objects() if is_jitted(k) and k.__name__ == "number"), "loaded")
"""


@pytest.mark.long
def test_a_cold_start_loads_no_kernel_unless_some_must_be_compiled(tmp_path):
    def started(number):
        (tmp_path / "sample.py").write_text(COLD_SERVICE.format(number))
        command = [sys.executable, "-B", "-c", "import sample; sample.start()"]
        variables = environment(NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True).stdout.split()

    assert [started(1), started(1), started(2)] == [
        ["compiled", "1", "loaded"],
        ["0", "loaded"],
        ["compiled", "1", "loaded"],
    ]
