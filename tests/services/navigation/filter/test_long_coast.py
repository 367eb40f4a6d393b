import numpy as np
import pytest

from services.navigation.filter import long_coast
from tests.fleets import DOVE, QUICK, dispensed, request_for
from tests.navigating import estimated
from tests.planning import propagated

TIMES_S = [2700.0 * k for k in range(12)]


def sparse_fixes(true_scale=1.0):
    """Two modules close together, of which one turns to high drag."""
    modules = [{k: v for k, v in module.items() if k != "maneuver"} for module in dispensed(2, drag_control=DOVE)]
    modules[0]["high_drag"] = [{"start_s": 4000, "duration_s": 20000}]
    common = {"epoch": "2024-02-01T00:00:00Z", "dynamics": QUICK | {"degree": 20}}
    true = common | {"dynamics": common["dynamics"] | {"drag": QUICK["drag"] | {"scale": true_scale}}}
    truth = propagated(true | {"reference": request_for([], 1)["reference"], "modules": modules, "times_s": TIMES_S})
    batches = []
    for module in truth.modules:
        fixes = {name: [getattr(state, name) for state in module.states] for name in ("position_m", "velocity_mps")}
        batches.append(
            {
                "module": module.name,
                "fixes": fixes | {"times_s": TIMES_S, "frame": "GCRF", "sigma_m": 1, "sigma_mps": 0.01},
            }
        )
    tracked = [{k: v for k, v in module.items() if k != "state"} for module in modules]
    return common | {"modules": tracked, "measurements": batches, "times_s": [TIMES_S[-1] + 2700]}


@pytest.mark.parametrize("gravity", ["jgm3", "egm2008"])
def test_joined_steps_give_what_single_ones_do(monkeypatch, gravity):
    request = sparse_fixes(1.3)
    request["dynamics"] = request["dynamics"] | {"gravity": gravity}
    request["times_s"] = [request["times_s"][0] - 200 * k for k in range(10)]
    joined = estimated(request)
    monkeypatch.setattr(long_coast, "_MOST_STEPS", 1)
    for module, single in zip(joined.modules, estimated(request).modules, strict=True):
        assert module.states[0].position_m == pytest.approx(single.states[0].position_m, abs=0.3)
        assert np.diag(module.states[0].covariance) == pytest.approx(np.diag(single.states[0].covariance), rel=0.1)
        assert module.states[0].covariance != single.states[0].covariance


def test_the_filter_flies_high_drag_and_finds_the_air():
    reply = estimated(sparse_fixes(1.3))
    assert not reply.outliers and not reply.upsets
    assert reply.modules[0].drag_factor == pytest.approx(1.3, abs=0.08)
