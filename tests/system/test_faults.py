"""A fault of our own exits with 4, and a closed pipe changes no exit status."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from ground.files.documents import as_yaml
from tests.cases import ROOT, example
from tests.flying import SAMPLES, saved, short
from tests.processes import CONSOLE, console, environment

INGRESS = ROOT / "examples/ingress.yaml"
# Python runs it in the console and in every service that the console starts.
PLANTING = """
import sys
if {word!r} in sys.orig_argv:
    import {module} as module
    from messages.errors import Refusal
    def planted(*arguments, **options):
        raise {error}
    {target} = planted
"""
IN_PLANNER = {
    "word": "maneuver",
    "module": "services.maneuver.service",
    "target": "module.SERVICE.handlers['maneuver.plan']",
}
IN_FILTER = {
    "word": "navigation",
    "module": "services.navigation.service",
    "target": "module.SERVICE.handlers['navigation.estimate']",
}
IN_SHOW = {"word": "show", "module": "ground.presentation.file_summaries", "target": "module.contents"}
AT_START = {"word": "maneuver", "module": "bus.process", "target": "module.prepare"}


def planted(folder, place, error="KeyError('planted')"):
    """The environment in which it happens."""
    (folder / "sitecustomize.py").write_text(PLANTING.format(error=error, **place))
    return {"PYTHONPATH": f"{ROOT}{os.pathsep}{folder}", "XDG_STATE_HOME": str(folder / "state")}


def log_of(done):
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert done.returncode == 4 and "Traceback" not in done.stderr, done.stderr
    return Path(re.search(r"the details are in (.*)", line)[1]).read_text()


@pytest.mark.parametrize("error", ["KeyError('planted')", "EOFError('planted')", "BrokenPipeError(32, 'planted')"])
def test_in_the_console(tmp_path, error):
    done = console("show", INGRESS, **planted(tmp_path, IN_SHOW, error))
    assert "in planted" in log_of(done) and len(done.stderr.splitlines()) == 1


def test_with_nowhere_to_log_it(tmp_path):
    (tmp_path / "state").touch()
    done = console("show", INGRESS, **planted(tmp_path, IN_SHOW))
    assert done.returncode == 4 and "log could not be written" in done.stderr and len(done.stderr.splitlines()) == 1


def test_in_a_service_that_the_console_started(tmp_path):
    assert "in planted" in log_of(console("plan", INGRESS, **planted(tmp_path, IN_PLANNER)))
    assert "exited with status 4" in log_of(console("plan", INGRESS, **planted(tmp_path, AT_START)))


@pytest.mark.parametrize("error", ["KeyError('planted')", "Refusal('internal', 'planted')"], ids=["error", "internal"])
@pytest.mark.long
def test_in_a_running_service_also_behind_the_executive(fleet, tmp_path, error):
    variables = planted(tmp_path, IN_PLANNER, error)
    there = "--connect", fleet.maneuver(**variables).address
    assert "planted" in log_of(console("plan", INGRESS, *there, **variables))
    assert "maneuver.plan failed" in log_of(console("sim", saved(tmp_path, short()), *there, **variables))


@pytest.mark.long
def test_in_a_replay_a_campaign_and_a_cycle(tmp_path):
    variables = planted(tmp_path, IN_FILTER)
    assert "in planted" in log_of(console("replay", SAMPLES / "recording-2.msgpack", **variables))
    path = saved(tmp_path, short(duration_s=300, events=[]))
    out = tmp_path / "runs"
    assert "in planted" in log_of(console("campaign", path, "--runs", 1, "--out", out, **variables))
    assert not list(out.glob("runs/*"))
    shutil.unpack_archive(SAMPLES / "operation-2-underway.zip", tmp_path / "ops")
    assert "in planted" in log_of(console("operate", tmp_path / "ops", "--now", "2024-04-25T14:00:00Z", **variables))


@pytest.mark.parametrize(("limit_mps", "status", "more"), [(0.01, 1, ["--json"]), (100, 0, [])], ids=["json", "table"])
def test_a_closed_pipe_costs_neither_the_verdict_nor_the_products(service, tmp_path, limit_mps, status, more):
    request = example("ingress")
    request["modules"][2]["dv_limit_mps"] = limit_mps
    (tmp_path / "r.yaml").write_text(as_yaml(request))
    source, pipe = os.pipe()
    os.close(source)
    command = [*CONSOLE, "plan", "r.yaml", "--out", "out", "--connect", service.address, *more]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), stdout=pipe, stderr=pipe)
    os.close(pipe)
    assert done.returncode == status and (tmp_path / "out/m3.oem").exists()


def test_an_answer_that_a_full_disk_loses_is_no_success():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*CONSOLE, "schema"], env=environment(), stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and "standard output: cannot be written" in done.stderr
