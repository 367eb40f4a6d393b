"""`show`, `examples`, `--avoid` and what `--out` writes, through the console."""

import csv
import json
import shutil
import subprocess
import sys
import zipfile

import ccsds_ndm
import numpy as np
import pytest

from ground.files.documents import as_yaml
from ground.products.record import RECORD_FILE
from tests import peer
from tests.cases import ROOT, example
from tests.confirm import vector_of
from tests.processes import console, environment

NAMES = ["=cmd|' /C calc'!A0", "../Éole: 1", "007"]


def components(state):
    return 1000 * np.array([state.x, state.y, state.z, state.x_dot, state.y_dot, state.z_dot])


def planned_out(service, folder, request):
    (folder / "request.yaml").write_text(as_yaml(request))
    done = console("plan", folder / "request.yaml", "--out", folder / "out", "--connect", service.address)
    return done, json.loads((folder / "out/reply.json").read_text())


def test_a_plans_files_as_another_library_reads_and_satkit_flies_them(service, tmp_path):
    request = example("ingress")
    for module, name in zip(request["modules"], NAMES, strict=True):
        module |= {"name": name, "mass_kg": 120}
    request["modules"][2]["propulsion"] |= {"thrust_n": 1, "isp_s": 210}
    request["modules"][1] |= {"propulsion": {"isp_s": 50}}
    request["modules"][1]["burns"] = [
        {"start_s": -20, "duration_s": 50, "dv_mps": [0.01, 0, 0]},
        {"start_s": 900, "dv_mps": [0, 0.01, 0]},
    ]
    done, reply = planned_out(service, tmp_path, request)
    assert done.returncode == 0, done.stderr
    stems = ["_cmd__ _C calc__A0", "_Éole_ 1", "007"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"reply.json", "burns.csv", RECORD_FILE} | {
        f"{stem}.{ending}" for stem in stems for ending in ("opm", "oem")
    }
    start = peer.instant(request["epoch"])
    plan = reply["modules"][2]
    for stem, isp_s in zip(stems, (None, 50, 210), strict=True):
        data = ccsds_ndm.from_file(str(tmp_path / f"out/{stem}.opm")).segment.data
        burns = [
            {
                "start_s": (peer.instant(maneuver.man_epoch_ignition + "Z") - start).seconds,
                "duration_s": maneuver.man_duration,
                "dv_mps": 1000 * np.array([maneuver.man_dv_1, maneuver.man_dv_2, maneuver.man_dv_3]),
            }
            for maneuver in data.maneuver_parameters
        ]
        segments = ccsds_ndm.from_file(str(tmp_path / f"out/{stem}.oem")).segments
        assert len(segments) > len(burns)
        for record in [segments[-1].data.state_vector[k] for k in (0, -1)]:
            time_s = round((peer.instant(record.epoch + "Z") - start).seconds, 6)
            flown = peer.fly(request["epoch"], components(data.state_vector), burns, [time_s], isp_s)[0]
            assert (np.abs(flown - components(record)) < [0.3] * 3 + [3e-4] * 3).all()
    arrival = peer.fly(request["epoch"], components(data.state_vector), burns, [plan["target_time_s"]], isp_s)[0]
    assert arrival[:3] == pytest.approx(plan["target"]["position_m"], abs=1)
    spent_kg = -sum(maneuver.man_delta_mass for maneuver in data.maneuver_parameters)
    assert spent_kg == pytest.approx(120 * -np.expm1(-plan["total_dv_mps"] / 210 / 9.80665))
    rows = list(csv.DictReader((tmp_path / "out/burns.csv").read_text("utf-8-sig").splitlines()))
    assert [row["module"] for row in rows] == [NAMES[1]] * 2 + ["'007"] * len(burns)
    assert sum(float(row["dv_mps"]) for row in rows[2:]) == pytest.approx(plan["total_dv_mps"])

    again = {"epoch": request["epoch"], "times_s": [plan["target_time_s"]], "dynamics": request["dynamics"]}
    again["modules"] = [{"name": "007", "state": {"file": "out/007.opm"}}]
    (tmp_path / "again.yaml").write_text(as_yaml(again))
    console("propagate", tmp_path / "again.yaml", "--out", tmp_path / "states", "--connect", service.address)
    (shown,) = json.loads(console("show", tmp_path / "states/states.csv", "--json").stdout)["objects"]
    assert shown["name"] == "007" and vector_of(shown) == pytest.approx(arrival, abs=0.3)


def test_an_infeasible_plan_says_so_and_a_failed_write_changes_nothing(service, tmp_path):
    request = example("ingress")
    request["modules"][2]["dv_limit_mps"] = 0.01
    done, _ = planned_out(service, tmp_path, request)
    assert done.returncode == 1 and "COMMENT NOT FEASIBLE" in (tmp_path / "out/m3.opm").read_text()
    (tmp_path / "out/burns.csv").unlink()
    (tmp_path / "out/burns.csv").mkdir()
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}
    done, _ = planned_out(service, tmp_path, example("ingress"))
    assert done.returncode == 2 and "burns.csv: cannot be written" in done.stderr
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}


def test_avoid(service, tmp_path):
    cdm = ROOT / "examples/navigation/conjunction.cdm"
    command = ["plan", "examples/avoid.yaml", "--json", "--avoid"]
    (tmp_path / "bare.cdm").write_text(cdm.read_text().replace("COMMENT HBR", "COMMENT"))
    done = console(*command, tmp_path / "bare.cdm")
    assert done.returncode == 2 and "bare.cdm: has no COMMENT HBR" in done.stderr
    done = console(*command, tmp_path / "bare.cdm", "--radius", 10, "--max-pc", 1e-5, "--connect", service.address)
    (found,) = json.loads(done.stdout)["conjunctions"]
    assert done.returncode == 0 and found["pc_before"] > 4e-4 and 0.9e-5 < found["pc"] <= 1e-5


def test_show(tmp_path):
    assert "WINGMAN 2" in console("show", "examples/invented.tle").stdout
    text = "<?xml version='1.0' encoding='windows-1252'?><tdm><metadata><TIME_SYSTEM>UTC</TIME_SYSTEM>"
    text += "<PARTICIPANT_1>[red]Kourou é</PARTICIPANT_1></metadata>"
    text += "<data><EPOCH>2024-03-01</EPOCH><RANGE>7</RANGE></data></tdm>"
    (tmp_path / "a.xml").write_bytes(text.encode("cp1252"))
    assert "[red]Kourou é" in console("show", tmp_path / "a.xml").stdout
    for arguments, message in (
        (["show", "examples/ingress.yaml"], "a request goes to its own command"),
        (["plan", "examples/invented.tle"], "is TLE, not a request"),
        (["show", "examples/invented.tle", "--at", "1/2/2025"], "ambiguous"),
    ):
        done = console(*arguments)
        assert done.returncode == 2 and message in done.stderr


def test_examples_never_overwrite_a_users_edit(tmp_path):
    assert console("examples", tmp_path).returncode == 0
    (tmp_path / "ingress.yaml").write_text("mine")
    assert console("examples", tmp_path).returncode == 2 and (tmp_path / "ingress.yaml").read_text() == "mine"
    assert console("examples", tmp_path, "--overwrite").returncode == 0
    assert (tmp_path / "ingress.yaml").read_bytes() == (ROOT / "examples/ingress.yaml").read_bytes()


@pytest.mark.long
def test_a_wheel_holds_all_that_the_commands_read(tmp_path):
    packages = ("astro", "messages", "bus", "services", "sim", "ground", "examples")
    for name in packages:
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "source")
    files = {path for name in packages for path in (tmp_path / "source" / name).rglob("*") if path.is_file()}
    build = f"from setuptools import build_meta; build_meta.build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path / "source", check=True, capture_output=True)
    held = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    assert {path.relative_to(tmp_path / "source").as_posix() for path in files} <= held


def test_a_missing_extra_is_named_with_its_command():
    script = "import sys; sys.modules['distributed'] = None; from ground.console import main; main()"
    command = [sys.executable, "-c", script, "campaign", "examples/scenarios/ingress.yaml"]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.returncode == 2 and f"{sys.executable} -m pip install 'clusterflight[campaign]'" in done.stderr
