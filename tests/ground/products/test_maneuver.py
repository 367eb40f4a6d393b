"""The files of a plan whose burns are held in RTN. Its burns are committed ones, so that they can be any."""

import csv

import ccsds_ndm
import numpy as np
import pytest

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.ccsds.oem import read_oem
from ground.files.requests import with_files_read
from ground.files.status import Status
from ground.products.maneuver import plan_products
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from tests.cases import example
from tests.planning import propagated

STATE = {"position_m": [6978137.0, 0, 0], "velocity_mps": [0, -1025.7, 7488.0]}


def written(client, folder, burns, end_s, dynamics):
    """Returns what a propagation needs to fly the same module."""
    module = {"name": "a", "state": {"cartesian": STATE}, "mass_kg": 12, "propulsion": {"isp_s": 800}, "burns": burns}
    request = example("ingress", modules=[module], dynamics=dynamics)
    burns = [{"dv_mps": burn.get("dv_rtn_mps"), "dv_rtn_mps": [0, 0, 0]} | burn for burn in burns]
    reply = {"feasible": True, "horizon_s": end_s, "modules": [{"name": "a", "initial": STATE, "burns": burns}]}
    files = plan_products(
        client, PlanRequest.model_validate(request), PlanReply.model_validate(reply), Status.PROPOSED, pytest.fail
    )
    for name, text in files.items():
        (folder / name).write_text(text)
    common = {"epoch": request["epoch"], "dynamics": dynamics}
    return common, module


def positions(common, module, times_s):
    return np.array(
        [s.position_m for s in propagated(common | {"modules": [module], "times_s": times_s}).modules[0].states]
    )


def held(start_s, duration_s, dv):
    return {"start_s": start_s, "duration_s": duration_s, "frame": "rtn", "dv_rtn_mps": dv}


def test_an_opm_reads_back_to_the_same_flight(client, tmp_path):
    burns = [
        held(-100, 500, [0, 0.5, 0]),
        held(1000.0000006, 4000.0000006, [0.1, -2, 0.3]),
        held(5000.0000012, 900, [0, 0, 1]),
        {"start_s": 7000, "duration_s": 60, "dv_mps": [0.1, 0, 0]},
    ]
    common, module = written(client, tmp_path, burns, 9000, {})
    maneuvers = ccsds_ndm.from_file(str(tmp_path / "a.opm")).segment.data.maneuver_parameters
    assert [maneuver.man_ref_frame for maneuver in maneuvers] == ["RTN"] * 3 + ["GCRF"]
    assert maneuvers[1].man_dv_2 == pytest.approx(-2e-3)
    (again,) = with_files_read(common | {"modules": [{"name": "a", "state": {"file": "a.opm"}}]}, tmp_path)["modules"]
    assert [burn.get("frame") for burn in again["burns"]] == ["rtn"] * 3 + [None]
    expected = positions(common, module, [3000.0, 9000.0])
    assert positions(common, again, [3000.0, 9000.0]) == pytest.approx(expected, abs=1e-3)
    (orbit,) = read_oem(tmp_path / "a.oem")
    assert orbit.at(Epoch.parse(common["epoch"]) + 3000)[:3] == pytest.approx(expected[0], abs=0.01)
    rows = list(csv.DictReader((tmp_path / "burns.csv").read_text("utf-8-sig").splitlines()))
    assert [row["frame"] for row in rows] == ["rtn"] * 3 + ["gcrf"] and float(rows[1]["dv_t_mps"]) == -2


@pytest.mark.long
def test_the_oem_of_90_days_and_6500_burns_has_more_states_than_one_request_may(client, tmp_path):
    burns = [held(1190.0 * k, 300, [0, 1e-3 * (-1) ** (k // 3250), 0]) for k in range(6500)]
    common, module = written(client, tmp_path, burns, 90 * DAY, {"degree": 4})
    (orbit,) = read_oem(tmp_path / "a.oem")
    assert sum(len(segment.states) for segment in orbit.segments) > 100_000
    times_s = [*np.random.default_rng(0).uniform(0, 90 * DAY, 30).tolist(), 90.0 * DAY]
    read = np.array([orbit.at(Epoch.parse(common["epoch"]) + time_s)[:3] for time_s in times_s])
    assert read == pytest.approx(positions(common, module, times_s), abs=0.05)
    (again,) = with_files_read(common | {"modules": [{"name": "a", "state": {"file": "a.opm"}}]}, tmp_path)["modules"]
    assert positions(common, again, times_s) == pytest.approx(read, abs=0.1)
