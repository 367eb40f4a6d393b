"""`operate`, through the console, on the folder that a short rehearsal leaves."""

import csv
import gzip
import json
import shutil

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground.files.kinds import orbits_in
from ground.files.tables.layout import Layout
from ground.hosting.service_pool import ServicePool
from ground.operating.cycle import run_cycle
from ground.operating.executive_client import CycleAborted
from ground.operating.folder import Folder
from tests.flying import SAMPLES
from tests.harness.files import table
from tests.operating import before_cycle, contents, cycles, grace_sigmas, killed_after, operate, rehearsal, rehearsed

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    return rehearsed(tmp_path_factory.mktemp("rehearsal"), rehearsal())


def account(cycle):
    return json.loads((cycle / "cycle.json").read_text())


def burns(cycle):
    with (cycle / "burns.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def kinds(cycle):
    return [item["kind"] for item in cycle["decide"]]


def test_a_rehearsal_moves_dodges_and_learns_the_engines_scale(month):
    found = [account(cycle) for cycle in cycles(month)]
    assert kinds(found[0])[0] == "approve" and found[0]["proposal"]["modules"] == ["c1"]
    assert min(float(row["start_s"]) for row in burns(cycles(month)[0])) >= 3600
    (dodge,) = [own for own in found if any("conjunction" in note["reasons"] for note in own["decisions"])]
    assert dodge["conjunctions"][0]["pc"] < 1e-4 and all(own["safe"] for own in found)
    assert found[-1]["modules"][0]["engine_scale"] == pytest.approx(0.93, abs=0.02)
    assert found[-1]["modules"][0]["slot_error_m"] < 150


def test_the_proposed_ephemeris_is_where_the_module_then_is_and_the_committed_one_is_not(month):
    first, second = cycles(month)[:2]
    then, truth = Epoch.parse(account(second)["time"]), account(second)["estimates"][0]["position_m"]
    committed, proposed = (orbits_in(first / name, "OEM", Layout())[0] for name in ("c1.oem", "proposed/c1.oem"))
    assert (committed.status, proposed.status) == ("committed", "proposed")
    marks = {(row["committed"], row["plan_status"]) for cycle in cycles(month) for row in burns(cycle)}
    assert ("false", "proposed") in marks and marks <= {("false", "proposed"), ("true", "committed")}
    assert np.linalg.norm(proposed.at(then)[:3] - truth) < 0.6 * np.linalg.norm(committed.at(then)[:3] - truth)
    assert proposed.nearest(then).covariance_rtn(then)[1, 1] > committed.nearest(then).covariance_rtn(then)[1, 1] > 0


def test_the_same_inputs_give_the_same_cycle_however_often_a_file_comes_or_a_run_is_killed(month, tmp_path):
    cycle, time = before_cycle(month, folder := tmp_path / "ops", 2)
    earlier = contents(folder / "cycles")
    for path in [path for path in folder.glob("inbox/*") if path.suffix != ".yaml"]:  # a report again would be news
        (folder / f"inbox/z-again-{path.name}.gz").write_bytes(
            gzip.compress(path.read_bytes().replace(b"\r\n", b"\n"), mtime=0)
        )
    assert killed_after(2.0, folder, "--now", time) and contents(folder / "cycles") == earlier
    operate(folder, "--now", time)
    ours, theirs = contents(folder / "cycles" / cycle.name), contents(cycle)
    assert ours == theirs
    assert "has been run already" in operate(folder, "--now", time, status=2)
    assert {name: data for name, data in contents(folder / "cycles").items() if name in earlier} == earlier


def test_a_plan_that_is_not_approved_is_not_assumed_and_is_proposed_again(month, tmp_path):
    _, time = before_cycle(month, folder := tmp_path / "ops", 1)
    shutil.rmtree(folder / "approvals")
    for path in folder.glob("inbox/*"):  # those of the first cycle alone, since the later ones saw the burns
        if path.name[:16] > cycles(folder)[0].name:
            path.unlink()
    assert "had to be approved by" in operate(folder, "--approve", "--now", time, status=2)
    again = operate(folder, "--now", time)
    assert kinds(again)[:2] == ["approve", "lapsed"] and not again["flown"] and again["proposal"]["modules"] == ["c1"]
    assert {row["committed"] for row in burns(cycles(folder)[-1])} == {"false"}
    assert operate(folder, "--approve")["approved"] and operate(folder, "--approve")["approved"]
    operate(folder, "--now", str(Epoch.parse(time) + 600))
    assert {row["committed"] for row in burns(cycles(folder)[-1])} == {"true"}


def test_bad_files_and_stale_modules_are_named_and_the_cycle_goes_on(month, tmp_path):
    _, time = before_cycle(month, folder := tmp_path / "ops", 4)
    for path in folder.glob("inbox/*-c2.csv"):
        if path.name[:16] > cycles(folder)[-1].name:
            path.unlink()
    (folder / "cluster.yaml").write_text((folder / "cluster.yaml").read_text() + "stale_s: 10000\n")
    bad = {"<b>cut.oem": "CCSDS_OEM_VERS = 2.0\nMETA_START\n", "noise.bin": "\0\1\2", "empty.csv": ""}
    bad["order.yaml"] = "command: reconfigure\nslots: {c9: {}}\n"
    for name, text in bad.items():
        (folder / "inbox" / name).write_text(text)
    cycle = operate(folder, "--now", time, status=1)
    named = " ".join(item["text"] for item in cycle["decide"] if item["kind"] == "file")
    assert all(name in named for name in bad) and "no module is named 'c9'" in named and str(tmp_path) not in named
    assert [own["stale"] for own in cycle["modules"]] == [False, True] and "stale" in kinds(cycle)
    page = (cycles(folder)[-1] / "index.html").read_text()
    assert "&lt;b&gt;cut.oem" in page and "<b>cut" not in page


def test_an_edited_slot_is_an_order_and_a_folder_outlasts_the_services_longest_span(month, tmp_path):
    shutil.copytree(month, folder := tmp_path / "ops")
    time = Epoch.parse(account(cycles(folder)[-1])["time"])
    text = (folder / "cluster.yaml").read_text()
    (folder / "cluster.yaml").write_text(text.replace("ae_m: 800", "ae_m: 900") + "stale_s: 2e7\n")
    assert operate(folder, "--now", str(time + 600))["proposal"]["modules"] == ["c2"]
    for days in (41, 82, 123):
        for estimate in account(cycles(month)[-1])["estimates"]:  # it has stood still
            rows = np.array([[0.0, *estimate["position_m"], *estimate["velocity_mps"]]])
            (folder / f"inbox/{days}-{estimate['name']}.csv").write_text(table(str(time + days * 86400), rows))
        cycle = operate(folder, "--now", str(time + days * 86400), "--time-limit", 30, status=None)
    assert len(cycle["estimates"]) == 2 and [module["data_age_s"] for module in cycle["modules"]] == [0, 0]


@pytest.mark.parametrize("limit", ["call_limit_s", "time_limit_s"])
def test_a_cycle_whose_orbits_are_not_found_in_time_is_not_written(month, tmp_path, limit):
    class Hurried(ServicePool):
        def ask(self, kind, body):
            return super().ask(kind, body | ({limit: 1e-3} if kind == "executive.step" else {}))

    shutil.copytree(month, folder := tmp_path / "ops")
    before, later = contents(folder / "cycles"), Epoch.parse(account(cycles(folder)[-1])["time"]) + 86400
    with Hurried((), None, None, 60, print) as pool, pytest.raises(CycleAborted):
        run_cycle(Folder(folder), later, pool, timed_by_hand=True)
    assert contents(folder / "cycles") == before


def test_a_second_run_on_a_folder_is_refused(month):
    with Folder(month).locked():
        assert "another run" in operate(month, status=2)


def test_a_missed_burn_that_nobody_reports_is_found_in_the_orbit(tmp_path):
    document = rehearsal()
    document["events"] = [document["events"][0], {"time_s": 0, "fault": "missed_burn"}]
    document["operations"]["reports_burns"] = False
    found = [account(cycle) for cycle in cycles(rehearsed(tmp_path, document))]
    (missed,) = [burn for own in found for burn in own["flown"] if burn["missed"]]
    assert abs(missed["share"]) < 0.1 and found[-1]["modules"][0]["slot_error_m"] < 150


def test_the_real_grace_orbits_stay_inside_the_predicted_bounds(shared, tmp_path):
    sigmas, errors_m = grace_sigmas(shared, tmp_path / "grace")
    assert (np.abs(sigmas) <= 3).all(axis=1).mean() >= 0.95 and np.abs(errors_m).max() < 20


def test_a_folder_of_version_1_goes_on(tmp_path):
    shutil.copytree(SAMPLES / "operation-1", folder := tmp_path / "ops")
    before = burns(cycles(folder)[-1])
    cycle = operate(folder, "--now", str(Epoch.parse(account(cycles(folder)[-1])["time"]) + 600))
    kept = [(row["id"], row["epoch"], row["dv_mps"], row["committed"]) for row in burns(cycles(folder)[-1])]
    assert kept == [(row["id"], row["epoch"], row["dv_mps"], "true") for row in before] and len(cycle["estimates"]) == 2


def test_a_folder_of_version_1_keeps_its_defaults_until_it_asks_for_todays(tmp_path):
    shutil.copytree(SAMPLES / "operation-1", folder := tmp_path / "ops")
    written = (folder / "cluster.yaml").read_text().replace("  area_m2: 0.06\n", "")
    (folder / "cluster.yaml").write_text(written)
    start = Epoch.parse(account(cycles(folder)[-1])["time"])
    for delay_s in (600, 1200):
        cycle = operate(folder, "--now", str(start + delay_s))
        assert cycle["assumed"] == [] and "keeps the defaults that it began with" in cycle["warnings"][0]
        assert "DRAG_AREA = 1" in (cycles(folder)[-1] / "c1.opm").read_text()
    (folder / "cluster.yaml").write_text(written.replace("{degree: 4}", "{preset: auto}"))
    cycle = operate(folder, "--now", str(start + 1800), status=None)
    assumed = {own["field"]: own["value"] for own in cycle["assumed"]}
    assert (assumed["dynamics.preset"], assumed["area_m2"]) == ("leo", pytest.approx(0.12))
    assert not any("keeps the defaults" in warning for warning in cycle["warnings"])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("approved", [True, False])
def test_a_stored_folder_goes_on_in_the_middle_of_a_dodge(tmp_path, version, approved):
    shutil.unpack_archive(SAMPLES / f"operation-{version}-underway.zip", folder := tmp_path / "ops")
    last, before = cycles(folder)[-1], account(cycles(folder)[-1])
    (folder / f"approvals/{last.name}.json").unlink()
    assert not approved or operate(folder, "--approve")["approved"]
    cycle = operate(folder, "--now", str(Epoch.parse(before["time"]) + 600))
    assert [hazard["status"] for hazard in cycle["hazards"]] == ["cleared_by_plan"] * (not approved)
    assert {row["committed"] for row in burns(cycles(folder)[-1])} == {str(approved).lower()}
    for old, new in zip(before["modules"], cycle["modules"], strict=True):
        assert (new["engine_scale"], new["spent_mps"]) == pytest.approx(
            (old["engine_scale"], old["spent_mps"]), abs=0.003
        )
        assert new["slot_error_m"] == pytest.approx(old["slot_error_m"], abs=15)
    assert not any("order" in own["taken_as"] for own in cycle["files"])


def test_init_writes_a_cluster_that_runs_and_never_overwrites_one(tmp_path):
    folder = tmp_path / "ops"
    assert "--init" in operate(folder, status=2)
    operate(folder, "--init", SAMPLES / "states-1.csv")
    assert "exists already" in operate(folder, "--init", SAMPLES / "states-1.csv", status=2)
    shutil.copy(SAMPLES / "states-1.csv", folder / "inbox")
    assert "is not in the 40 days" in operate(folder, status=2)
    epoch = orbits_in(SAMPLES / "states-1.csv", "table", Layout())[0].span()[1]
    cycle = operate(folder, "--now", str(epoch + 1))
    assert cycle["files"][0]["name"] == "states-1.csv" and not any(own["stale"] for own in cycle["modules"])
