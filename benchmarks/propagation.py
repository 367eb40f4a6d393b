"""Twenty satellites for a day at 20×20, against satkit at its best."""

import os
from contextlib import suppress

import numpy as np
import psutil
import satkit

from benchmarks.measuring import medians
from tests import peer
from tests.cases import BARE, example

DAY_S = 86400.0


def from_cartesian_states(bench, cluster, dynamics):
    """A request to fly the modules of a plan request for a day, and their starting states."""
    modules = [{"name": module["name"], "state": module["state"]} for module in cluster["modules"]]
    request = {"epoch": cluster["epoch"], "reference": cluster["reference"], "modules": modules, "times_s": [0.0]}
    starts = [module.states[0] for module in bench.client.propagate(request).modules]
    modules = [
        module | {"state": {"cartesian": start.model_dump(exclude_none=True)}}
        for module, start in zip(modules, starts, strict=True)
    ]
    request = {"epoch": cluster["epoch"], "modules": modules, "times_s": [DAY_S], "dynamics": dynamics}
    return request, np.array([start.position_m + start.velocity_mps for start in starts])


def _second_core(bench, request):
    modules = [request["modules"][k % 20] | {"name": str(k)} for k in range(1000)]
    threads = psutil.Process(bench.service.process.pid).threads
    cores = sorted(os.sched_getaffinity(0))

    def on(count):
        def fly():
            for thread in threads():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(thread.id, cores[:count])
            assert bench.client.propagate(request | {"modules": modules}).feasible

        return fly

    one_s, two_s = medians(on(1), on(2), repeats=15)
    speed = f"{one_s / two_s:.2f}× ({two_s * 1e3:.0f} ms against {one_s * 1e3:.0f} ms)"
    bench.figure("1,000 satellites, on two cores against one", speed, "≥ 1.7×", one_s >= 1.7 * two_s)


def run(bench):
    request, states = from_cartesian_states(bench, example("regather-20"), BARE)
    begin = peer.instant(request["epoch"])
    end = peer.instant(request["epoch"], DAY_S)
    settings = peer.settings(integrator=satkit.integrator.gauss_jackson8, gj_step_seconds=60.0, enable_interp=False)
    settings.precompute_terms(begin, end)

    def in_service():
        return [module.states[0].position_m for module in bench.client.propagate(request).modules]

    def in_satkit():
        return [satkit.propagate(state, begin, end, propsettings=settings).pos for state in states]

    took_s, satkit_s = medians(in_service, in_satkit, repeats=21)
    exact = np.array(
        [peer.fly(request["epoch"], state, [], [DAY_S], abs_error=1e-13, rel_error=1e-13)[0, :3] for state in states]
    )
    error_m, satkit_m = (np.linalg.norm(found() - exact, axis=1).max() for found in (in_service, in_satkit))
    speed = f"{satkit_s / took_s:.0f}× satkit ({took_s * 1e3:.1f} ms against {satkit_s * 1e3:.0f} ms)"
    bench.figure("20 satellites, a day, 20×20", speed, "≥ 25×", satkit_s >= 25 * took_s)
    bench.figure("Largest error", f"{error_m:.2f} m (satkit at this setting: {satkit_m:.2f} m)", "≤ 1 m", error_m <= 1)
    _second_core(bench, request)
