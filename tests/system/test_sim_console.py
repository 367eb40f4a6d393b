"""`sim`, `replay` and `campaign`, as a user runs them."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from itertools import pairwise

import numpy as np
import psutil
import pytest

from astro.time_frames.time import Epoch
from bus.recording import Recorder, Recording
from ground.files.ccsds.oem import read_oem
from tests import peer
from tests.cases import ROOT
from tests.flying import SAMPLES, flown, sample_messages, saved, short
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.processes import CONSOLE, console, environment, free_port, wait_for


def started(*arguments, **options):
    command = [*CONSOLE, *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, text=True, env=environment(), **pipes, **options)


def messages_in(folder):
    with (folder / "recording.msgpack").open("rb") as file:
        return list(Recording(file))


@pytest.fixture
def connect(rig):
    return ["--connect", ",".join(map(str, rig.children))]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    document = short()
    document["modules"][0]["name"] = HOSTILE
    done = console("sim", saved(folder, document), "--json", "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout)


@pytest.mark.long
def test_one_seed_gives_one_flight_paced_paused_and_under_load(run, connect, fleet):
    folder, summary = run
    paced = console("sim", folder / "scenario.json", "--json", "--speed", 3000, *connect)
    for _ in range(2):
        fleet.start([sys.executable, "-c", "while True: pass"])
    paused = started("sim", folder / "scenario.json", "--json", "--pause-at", 900, *connect)
    for expected, key in (("paused at 900 s", "\n"), ("paused at 960 s", "c\n")):
        assert any(expected in line for line in paused.stderr)
        paused.stdin.write(key)
        paused.stdin.flush()
    prints = [json.loads(text)["fingerprint"] for text in (paced.stdout, paused.communicate()[0])]
    assert prints == [summary["fingerprint"]] * 2
    fleet.close()
    other = console("sim", folder / "scenario.json", "--json", "--seed", 2, *connect)
    assert json.loads(other.stdout)["fingerprint"] != summary["fingerprint"]


def test_the_true_orbits_follow_satkit_and_give_the_summary(run):
    folder, summary = run
    assert json.loads((folder / "out/summary.json").read_text()) == summary
    orbits = {path.stem: read_oem(path)[0] for path in (folder / "out/truth").iterdir()}
    segments = orbits["leaver"].segments
    assert len(orbits) == 4 and len(segments) > 1
    epoch = Epoch.parse(short()["epoch"])
    first = orbits["m2"].segments[0]
    flight = peer.fly(short()["epoch"], first.states[0], [], [1200], preset="leo")  # 70×70, which is its most
    assert orbits["m2"].at(epoch + 1200)[:3] == pytest.approx(flight[0, :3], abs=0.3)  # of the air's errors
    paths = np.array([[orbit.at(epoch + t)[:3] for t in range(0, 3601, 20)] for orbit in orbits.values()])
    least = min(np.linalg.norm(paths[a] - paths[b], axis=1).min() for a in range(4) for b in range(a))
    assert summary["min_distance_m"] == pytest.approx(least, abs=0.5)
    jumps = [np.linalg.norm(b.states[0, 3:] - a.states[-1, 3:]) for a, b in pairwise(segments)]
    assert sum(jumps) == pytest.approx(summary["modules"][3]["total_dv_mps"], abs=1e-4)


@pytest.mark.long
def test_the_report_draws(run):
    drawn = drawn_page(run[0] / "out/report.html")
    assert chart_count(drawn) == 6 and "&lt;b&gt;%{x}&lt;/b&gt;" in drawn
    assert all(words in drawn for words in ("Passed", "min_distance_m", ">Play<", "slider-container", "<canvas"))


@pytest.mark.long
def test_replay_finds_only_a_planted_difference(run, connect, tmp_path):
    clean = json.loads(console("replay", run[0] / "out", "--json", *connect).stdout)
    assert clean["different"] == 0 and clean["compared"] == len(messages_in(run[0] / "out")) > 30
    with (tmp_path / "recording.msgpack").open("wb") as file:
        recorder = Recorder(file, {"scenario": short()})
        messages = messages_in(run[0] / "out")[:20]
        first_plan = next(message for message in messages if message.kind == "maneuver.plan")
        first_plan.reply["modules"][3]["burns"][0]["dv_mps"][1] += 1e-9
        for message in messages:
            recorder.write(message)
    done = console("replay", tmp_path, *connect)
    assert done.returncode == 1 and "modules[3].burns[0].dv_mps[1]" in done.stdout and "1 of 20" in done.stdout


@pytest.mark.long
def test_another_run_is_not_overwritten(run):
    done = console("sim", run[0] / "scenario.json", "--out", run[0] / "out", "--seed", 77)
    assert done.returncode == 2 and "--overwrite" in done.stderr and len(messages_in(run[0] / "out")) > 30


@pytest.mark.parametrize("trouble", ["interrupt", "full disk", "frozen service"])
@pytest.mark.long
def test_a_run_cut_short_ends_tidily(tmp_path, trouble):
    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # as in a background job
        if trouble == "full disk":
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    path = saved(tmp_path, short(duration_s=864000))
    out = tmp_path / "out"
    process = started("sim", path, "--out", out, "--time-limit", 4, preexec_fn=prepare)
    wait_for(lambda: (out / "recording.msgpack").exists() and (out / "recording.msgpack").stat().st_size > 30_000)
    children = psutil.Process(process.pid).children()
    if trouble == "interrupt":
        process.send_signal(signal.SIGINT)
    elif trouble == "frozen service":
        next(child for child in children if "navigation" in child.cmdline()).suspend()
    _, errors = process.communicate(timeout=100)
    status, words = {"interrupt": (130, "interrupted"), "full disk": (2, "cannot be written")}.get(
        trouble, (3, "navigation service does not answer")
    )
    assert process.returncode == status and words in errors and "Traceback" not in errors
    assert len(children) == 4 and not any(child.is_running() for child in children)  # with the air model
    assert len(messages_in(out)) > 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"events": [{"time_s": 9, "fault": "dead_thruster", "modules": ["m7"]}]},
            "events[0]: no module is named 'm7'",
        ),
        ({"events": [{"time_s": 9, "command": "scatter"}]}, "flight.scatter: required"),
        ({"events": [{"time_s": 1e5, "fault": "gnss_outage"}]}, "events[0].time_s: is after the end"),
        ({"disperse": {"modules[9].mass_kg": {"min": 1, "max": 2}}}, "disperse.modules[9].mass_kg: there is no such"),
        (
            {"modules": [{"name": "a", "state": {"roe": {"xd_m": -2e6}}}], "events": []},
            "modules[0].state.roe: the orbit",
        ),
    ],
)
def test_a_scenario_is_checked_before_it_starts(tmp_path, change, words):
    done = console("sim", saved(tmp_path, short(**change)), "--out", tmp_path / "out")
    assert done.returncode == 2 and f"scenario.json: {words}" in done.stderr and not (tmp_path / "out").exists()


@pytest.mark.long
def test_a_users_own_service(run, fleet):
    address = f"tcp://127.0.0.1:{free_port()}"
    user_service = fleet.start([sys.executable, ROOT / "examples/own_service.py", address])
    done = console("sim", run[0] / "scenario.json", "--json", "--connect", address)
    assert json.loads(done.stdout)["fingerprint"] == run[1]["fingerprint"], done.stderr
    assert "planned" in user_service.text(), done.stderr


def dask_cluster(fleet, count):
    port = free_port()
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    address = f"tcp://127.0.0.1:{port}"
    scheduler = fleet.start([*dask, "scheduler", "--port", str(port), *local])
    workers = [fleet.start([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]) for _ in range(count)]
    wait_for(lambda: all("Registered to" in worker.text() for worker in workers))
    return address, scheduler, workers


@pytest.mark.long
def test_a_campaign_that_loses_its_scheduler_says_so_and_keeps_its_runs(tmp_path, fleet):
    address, scheduler, _ = dask_cluster(fleet, 1)
    out = tmp_path / "out"
    process = started("campaign", saved(tmp_path, short()), "--runs", 200, "--scheduler", address, "--out", out)
    wait_for(lambda: list(out.glob("runs/*.json")))
    scheduler.kill()
    errors = process.communicate(timeout=100)[1]
    assert process.returncode == 3 and "Traceback" not in errors, errors
    assert f"scheduler at {address} was lost; {len(list(out.glob('runs/*.json')))} of 200 runs are saved" in errors


@pytest.mark.long
def test_a_killed_campaign_resumes_on_a_dask_scheduler_with_the_same_table(tmp_path, fleet, rig):
    path = saved(tmp_path, short())
    out = tmp_path / "out"
    first = started("campaign", path, "--runs", 6, "--workers", 1, "--out", out, start_new_session=True)
    wait_for(lambda: len(list(out.glob("runs/*.json"))) >= 2)
    os.killpg(first.pid, signal.SIGKILL)
    first.communicate()
    address, _, workers = dask_cluster(fleet, 2)
    second = started("campaign", path, "--runs", 6, "--scheduler", address, "--out", out, "--json")
    assert "resuming" in second.stderr.readline()
    time.sleep(2)
    workers[0].kill()
    table = json.loads(second.communicate(timeout=200)[0])
    alone = sorted(flown(short(), rig, seed).summary().min_distance_m for seed in range(1, 7))
    assert table["metrics"]["min_distance_m"]["p50"]["value"] == np.median(alone)
    assert (table["runs"], table["overall"]["passed"]) == (6, 6)
    assert table["overall"]["interval"][0] == pytest.approx(0.5407, abs=1e-4)
    changed = console("campaign", saved(tmp_path, short(step_s=30)), "--out", out)
    assert changed.returncode == 2 and "another scenario" in changed.stderr


def test_stored_recordings_campaigns_and_states_open(tmp_path, rig):
    """The samples are of format 1, and must open in every release."""
    steps = [message for message in sample_messages() if message.kind == "executive.step"]
    reply = rig.ask("executive.step", steps[-1].request)
    assert reply["feasible"] and reply["state"]["navigated_s"] == steps[-1].reply["state"]["navigated_s"]
    shutil.copytree(SAMPLES / "campaign-1", tmp_path / "campaign")
    done = console("campaign", SAMPLES / "scenario-1.json", "--runs", 1, "--out", tmp_path / "campaign", "--json")
    assert "1 of 1 runs are done" in done.stderr and json.loads(done.stdout)["passed"]


@pytest.mark.long
def test_a_duration_before_the_last_event_flies_that_far():
    done = console("sim", "examples/scenarios/ingress.yaml", "--duration", 120, "--json")
    assert done.returncode in (0, 1) and json.loads(done.stdout)["simulated_s"] == 120, done.stderr


def test_a_stored_campaign_of_version_2_resumes(tmp_path):
    shutil.copytree(SAMPLES / "campaign-2", tmp_path / "campaign")
    done = console("campaign", SAMPLES / "scenario-1.json", "--runs", 1, "--out", tmp_path / "campaign", "--json")
    assert "1 of 1 runs are done" in done.stderr and "keeps the default" not in done.stderr and done.returncode == 0


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_recording_replays_to_its_end(connect, version):
    """Replies may differ, since releases correct results."""
    sample = SAMPLES / f"recording-{version}.msgpack"
    with sample.open("rb") as file:
        recording = Recording(file)
        count = len(list(recording))
    replayed = json.loads(console("replay", sample, "--json", *connect).stdout)
    assert recording.header["version"] == version and not recording.cut_short and replayed["compared"] == count > 5
    assert not any(str(difference["now"]).startswith("a refusal") for difference in replayed["differences"])
