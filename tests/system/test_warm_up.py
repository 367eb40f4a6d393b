import subprocess
import sys

from tests.cases import ROOT
from tests.processes import environment

SCRIPT = """
import gc, numba
from services.maneuver.service import SERVICE
from tests.cases import example, random_request
from tests.planning import designed, planned, propagated

def loaded():
    kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
    return {(k.__name__, str(s)) for k in kernels for s in k.signatures}

SERVICE.warm_up()
before = loaded()
for name in ("egress", "element-sets", "low-thrust", "scatter-finite", "station-keep"):
    planned(example(name, path_samples=10, warm_start=planned(example(name))))
for seed in range(15):
    planned(random_request(seed) | {"method": "convex"})
planned(example("egress", method="anneal"))
propagated(example("propagate", times_s=[-60, 60]))
designed({"cluster": example("element-sets")})
print(len(before), *sorted(loaded() - before))
"""


def test_no_request_needs_a_kernel_that_start_up_has_not_loaded():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.stdout.strip().isdigit(), done.stdout + done.stderr
    assert int(done.stdout) > 15
