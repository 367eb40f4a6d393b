"""The filter finds how dense the air is, and whoever starts from its estimate flies in that air."""

import json

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground.files.requests import with_files_read
from messages.errors import validate
from messages.maneuver.propagate import PropagateRequest
from tests.cases import ROOT
from tests.navigating import as_array, estimated, screened
from tests.planning import propagated
from tests.sky import LOW, STORM, flown, module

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


def drags(folder, body, *modules):
    """Scale × Cd A / m of each module, in a request that starts from this reply."""
    (folder / "reply.json").write_text(json.dumps(body))
    filled = validate(
        PropagateRequest, with_files_read({"epoch": STORM, "modules": list(modules), "times_s": [0]}, folder)
    )
    return [
        filled.dynamics.drag.scale * module.cd * module.flown_area_m2 / module.flown_mass_kg
        for module in filled.modules
    ]


@pytest.mark.parametrize("hull", [{"mass_kg": 12, "area_m2": 0.15}, {"mass_kg": 12}, {}], ids=["given", "mass", "none"])
def test_each_module_keeps_the_drag_that_was_estimated_for_it(truth, tmp_path, hull):
    body = estimated(request(truth, slice(30), modules=[{"name": "a"} | hull])).model_dump()
    body["modules"].append(body["modules"][0] | {"name": "b", "drag_factor": 0.7})
    for assumed in body["assumed"]:
        assumed["modules"] = ["a", "b"]
    a, b = ({"name": name, "state": {"file": "reply.json"}} for name in "ab")
    other = {"name": "c", "state": module(LOW)["state"], "mass_kg": 1, "area_m2": 1, "cd": 1}
    nominal = 2.2 * hull.get("area_m2", 0.12) / 12
    factor = body["modules"][0]["drag_factor"]
    air = body["drag_scale"] if "area_m2" in hull else 1
    assert drags(tmp_path, body, a, b, other) == pytest.approx([nominal * factor, nominal * 0.7, air])
    assert drags(tmp_path, body, a | {"mass_kg": 4}) == pytest.approx([nominal * factor])


def test_an_estimate_that_does_not_say_its_areas_had_the_former_default(truth, tmp_path):
    body = estimated(request(truth, slice(30))).model_dump(exclude={"assumed": True, "modules": {0: {"craft"}}})
    found = drags(tmp_path, body, {"name": "a", "state": {"file": "reply.json"}, "mass_kg": 50})
    assert found == pytest.approx([body["drag_scale"] * 2.2 / 50])


def test_a_screening_from_a_filter_flies_the_drag_that_it_found(truth):
    reply = estimated(request(truth, slice(None)))
    where = {"cartesian": {"position_m": truth[-1, :3].tolist(), "velocity_mps": (-truth[-1, 3:]).tolist()}}
    where["cartesian"]["epoch"] = str(Epoch.parse(STORM) + 44000)
    modules = [{"name": "a"}, {"name": "head-on", "state": where, "area_m2": 0}]
    later = {"epoch": str(Epoch.parse(STORM) + 22000), "modules": modules, "dynamics": MODEL}
    later["window"] = {"start_s": 21900, "end_s": 22100}
    assert screened(later | {"filter": reply.filter.model_dump()}).tca_s == pytest.approx(22000, abs=0.02)


def test_a_filter_of_an_earlier_format_does_not_count_its_drag_twice():
    """It held all of the drag, where today's default model has that already."""
    stored = json.loads((ROOT / "tests/data/formats/filter-1.json").read_text())
    later = {"epoch": stored["epoch"], "modules": [{"name": name} for name in stored["modules"]], "filter": stored}
    assert [module.drag_factor for module in estimated(later).modules] == [1, 1]
    kept = later | {"dynamics": {"preset": "gravity_only"}}
    assert all(module.drag_factor != 0 for module in estimated(kept).modules)
