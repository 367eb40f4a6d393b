"""The filter finds how dense the air is, and whoever starts from its estimate flies in that air."""

import json

import numpy as np
import pytest

from ground.files.requests import with_files_read
from tests.navigating import as_array, estimated
from tests.planning import propagated
from tests.sky import LOW, STORM, flown

MODEL = {"preset": "leo", "degree": 70}
TIMES_S = np.arange(0.0, 22001, 200)


@pytest.fixture(scope="module")
def truth():
    return flown(STORM, LOW, [*TIMES_S.tolist(), 44000.0], MODEL | {"drag": {"scale": 1.4}})


def request(truth, rows, **fields):
    positions = np.random.default_rng(1).normal(truth[:-1, :3], 0.5)[rows]
    fixes = {"times_s": TIMES_S[rows].tolist(), "position_m": positions.tolist(), "frame": "GCRF", "sigma_m": 0.5}
    batch = {"module": "a", "fixes": fixes}
    return {"epoch": STORM, "modules": [{"name": "a"}], "dynamics": MODEL, "measurements": [batch]} | fields


def test_a_request_that_takes_its_states_from_an_estimate_takes_its_scale(truth, tmp_path):
    reply = estimated(request(truth, slice(None), output_frame="ITRF"))
    assert reply.drag_scale == pytest.approx(1.4, abs=0.06) and reply.weather.kind == "observed"
    (tmp_path / "reply.json").write_text(json.dumps(reply.model_dump(exclude_none=True)))

    def error_m(dynamics):
        modules = [{"name": "a", "state": {"file": "reply.json"}}]
        later = {"epoch": "2024-05-10T07:00:00Z", "modules": modules, "times_s": [18800.0], "dynamics": dynamics}
        states = propagated(with_files_read(later, tmp_path)).modules[0].states
        return np.linalg.norm((as_array(states)[0] - truth[-1])[:3])

    assert error_m(MODEL) < 0.2 * error_m(MODEL | {"drag": {"scale": 1}})


def test_handing_the_scale_back_to_the_filter_does_not_count_it_twice(truth):
    first = estimated(request(truth, slice(100)))
    dynamics = MODEL | {"drag": {"scale": first.drag_scale}}
    second = estimated(request(truth, slice(100, 102), filter=first.filter.model_dump(), dynamics=dynamics))
    assert second.drag_scale == pytest.approx(first.drag_scale, abs=0.02)
    assert second.modules[0].drag_factor == pytest.approx(1, abs=0.02)
