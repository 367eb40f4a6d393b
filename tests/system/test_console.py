"""The `clusterflight` command, as a user runs it."""

import json
import math
import os
import signal
import subprocess
from pathlib import Path

import pytest

from ground.files.documents import as_yaml
from ground.hosting.discovery import running_addresses
from messages.contracts import MANEUVER
from messages.maneuver.plan_reply import PlanReply
from tests.cases import ROOT, example, shipped
from tests.confirm import confirm
from tests.processes import CONSOLE, console, environment, free_port, wait_for

INGRESS = ROOT / "examples/ingress.yaml"


def saved(folder, request):
    (folder / "request.yaml").write_text(as_yaml(request))
    return folder / "request.yaml"


def state_and_parent(stat_path):
    try:
        state, parent, *_ = stat_path.read_text().rpartition(")")[2].split()
    except OSError:
        return "gone", None
    return state, int(parent)


@pytest.fixture
def _no_running_service():
    if running_addresses(MANEUVER):
        pytest.skip("a service is running on the default ports")


@pytest.mark.usefixtures("_no_running_service")
def test_plan_starts_a_service_even_beside_a_users_own_modules(tmp_path):
    for name in ("sim", "services", "messages"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    done = console("plan", INGRESS, "--json", cwd=tmp_path)
    assert (done.returncode, "one is started for this call" in done.stderr) == (0, True)
    confirm(shipped("ingress"), PlanReply.model_validate(json.loads(done.stdout)))
    assert console("status").returncode == 3


@pytest.mark.usefixtures("_no_running_service")
def test_a_started_service_does_not_outlive_a_killed_console(fleet):
    running = fleet.start(
        [*CONSOLE, "plan", str(ROOT / "examples/scatter-20.yaml"), "--method", "anneal", "--time-limit", "600"]
    )
    wait_for(lambda: "of 600 s" in running.text())
    (child,) = [path for path in Path("/proc").glob("[0-9]*/stat") if state_and_parent(path)[1] == running.process.pid]
    running.kill()
    wait_for(lambda: state_and_parent(child)[0] in ("gone", "Z"), 30)


@pytest.mark.alone
@pytest.mark.usefixtures("_no_running_service")
def test_a_service_on_a_default_port_is_found(fleet):
    fleet.maneuver(port=MANEUVER.standby_ports[0])
    done = console("plan", INGRESS)
    assert "using the maneuver service at tcp://127.0.0.1:7512" in done.stderr
    assert "Feasible (converged" in done.stdout


@pytest.mark.long
@pytest.mark.usefixtures("_no_running_service")
def test_the_first_run_says_that_it_compiles_and_later_ones_give_the_same_bits(tmp_path):
    command = ["plan", "examples/scatter-finite.yaml", "--json", "--time-limit", 600]
    first, later = (console(*command, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert ("compiling" in first.stderr, "compiling" in later.stderr) == (True, False)
    assert json.loads(first.stdout) | {"elapsed_s": 0} == json.loads(later.stdout) | {"elapsed_s": 0}


def test_an_impossible_request_exits_with_1_and_says_why(service, tmp_path):
    request = example("ingress")
    request["modules"][2]["dv_limit_mps"] = 1
    done = console("plan", saved(tmp_path, request), "--connect", service.address)
    assert done.returncode == 1
    assert "NOT FEASIBLE" in done.stdout
    assert "m3 needs 1.58" in done.stdout


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_locale_without_greek_still_gets_the_plan(service, encoding):
    done = subprocess.run(
        [*CONSOLE, "plan", INGRESS, "--connect", service.address],
        capture_output=True,
        env=environment(PYTHONIOENCODING=encoding),
    )
    assert (done.returncode, b"Feasible" in done.stdout) == (0, True)


def test_no_service_exits_with_3():
    address = f"tcp://127.0.0.1:{free_port()}"
    done = console("plan", INGRESS, "--connect", address, "--time-limit", 0.2, "--json")
    assert (done.returncode, done.stdout) == (3, "")
    assert address in done.stderr


def state(position_m, velocity_mps):
    return {"cartesian": {"position_m": position_m, "velocity_mps": velocity_mps}}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (
            "reference.keplerian.e",
            0.5,
            "reference.keplerian: the orbit's perigee is 3489068 m from the centre, inside the Earth",
        ),
        (
            "reference.keplerian.a_m",
            6978,
            "reference.keplerian.a_m: the orbit is 6978 m from the centre, inside the Earth (kilometres",
        ),
        (
            "modules.0.state",
            state([7000, 0, 0], [0, 7.5, 0]),
            "modules[0].state.cartesian.position_m: the position is 7000 m",
        ),
        ("modules.0.state", state([7e6, 0, 0], [0, 7.5, 0]), "(km/s given as m/s?)"),
        ("modules.0.state", state([7e6, 0, 0], [0, 2e4, 0]), "modules[0].state.cartesian: the orbit leaves the Earth"),
        ("modules.1.state.roe.ae_m", math.nan, "modules[1].state.roe.ae_m: should be a finite number"),
        ("modules.1.name", "m1", "modules[1].name: 'm1' is also the name of modules[0]"),
        ("window.end_s", 30, "window.end_s: the window ends at 30 s, not after its start_s"),
        ("modules.2.dv_limit", 3, "modules[2].dv_limit: unknown field; the nearest is 'dv_limit_mps'"),
        (
            "modules.2.target.roe.yd_m",
            {"min": 0, "max": 9, "stepp": 1},
            "modules[2].target.roe.yd_m.stepp: unknown field; the nearest is 'step'",
        ),
        ("modules.2.target.roe.xd_m", -1e6, "modules[2].target.roe: the orbit's perigee"),
        ("modules.2.propulsion.thrust_n", 1, "modules[2].propulsion.isp_s: required with thrust_n"),
        ("constraints.max_pc", 1e-4, "constraints.max_pc: no module has a sigma_rtn"),
        ("epoch", "01/03/2024", "epoch: '01/03/2024' is ambiguous"),
        ("epoch", "tomorrow", "epoch: expected a UTC time in ISO 8601"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_input_exits_with_2_and_names_the_field(service, tmp_path, path, value, message):
    request = place = example("ingress")
    *parents, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    for key in parents:
        place = place[key]
    place[last] = value
    done = console("plan", saved(tmp_path, request), "--connect", service.address)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"error: {tmp_path / 'request.yaml'}: ")
    assert message in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", "missing.yaml"], "missing.yaml: No such file"),
        (["plan", INGRESS, "--connect", "localhost"], "tcp://HOST:PORT"),
        (["plan", INGRESS, "--time-limit", "-1"], "--time-limit: should be over 0"),
        (["serve", "manoeuvre"], "the nearest is 'maneuver'"),
        (["serve", "maneuver", "--bind", "tcp://0.0.0.0:7510"], "not a loopback address"),
        (["serve", "maneuver", "--keys", "nowhere"], "service.key_secret: No such file"),
        (["up", "--host", "0.0.0.0"], "not a loopback address"),
        (["design", "--count", "3"], "--min-distance: required"),
        (["schema", "plan"], "the nearest is 'maneuver.plan'"),
    ],
)
def test_bad_arguments(arguments, message):
    done = console(*arguments)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_a_port_in_use_is_named(service):
    done = console("serve", "maneuver", "--bind", service.address)
    assert (done.returncode, f"cannot bind {service.address}" in done.stderr) == (2, True)


def test_ctrl_c_returns_the_best_so_far(fleet, service):
    arguments = [
        "plan",
        "examples/scatter-20.yaml",
        "--method",
        "anneal",
        "--time-limit",
        "600",
        "--json",
        "--connect",
        service.address,
    ]
    process = subprocess.Popen(
        [*CONSOLE, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=ROOT, env=environment()
    )
    assert "of 600 s" in process.stderr.readline()
    operator = fleet.wire(service.address)
    wait_for(lambda: operator.status()["progress"]["answers"])
    process.send_signal(signal.SIGINT)
    reply = json.loads(process.communicate(timeout=60)[0])
    assert (reply["stop_reason"], process.returncode) == ("cancelled", 0 if reply["feasible"] else 1)
    assert all(module["burns"] for module in reply["modules"])


def test_design_then_plan_then_warm_start(service, tmp_path):
    there = ["--connect", service.address]
    assert console("design", "examples/reconfigure.yaml", "--out", tmp_path, *there).returncode == 0
    assert console("plan", tmp_path / "request.yaml", "--out", tmp_path / "first", *there).returncode == 0
    again = console("plan", tmp_path / "request.yaml", "--warm-start", tmp_path / "first/reply.json", "--json", *there)
    first = json.loads((tmp_path / "first/reply.json").read_text())
    second = json.loads(again.stdout)
    assert second["total_dv_mps"] == pytest.approx(first["total_dv_mps"])
    assert [module["target_roe"]["zmax_m"] for module in second["modules"]] == pytest.approx(
        [220 / 3**0.5] * 3, abs=1e-3
    )


def test_a_report_that_cannot_be_written_is_refused_before_the_search(service, tmp_path):
    done = console("plan", INGRESS, "--connect", service.address, "--report", tmp_path)
    assert (done.returncode, done.stdout, "cannot be written" in done.stderr) == (2, "", True)


@pytest.mark.long
def test_status_config_and_watch(fleet):
    there = ["--connect", fleet.maneuver().address]
    assert (
        console("config", "--set", "settings.identity=[b]7", "--set", "tuning.propagator.degree=4", *there).returncode
        == 0
    )
    assert console("config", "--set", "tuning.propagator.degree=999", *there).returncode == 2
    assert json.loads(console("config", "--json", *there).stdout)["tuning"]["propagator"]["degree"] == 4
    assert "[b]7" in console("status", *there).stdout
    assert "[b]7" in console("watch", "--duration", 0.3, *there).stdout
    lines = [json.loads(line) for line in console("watch", "--json", "--duration", 3, *there).stdout.splitlines()]
    assert {line["body"]["identity"] for line in lines if line["kind"] == "state"} == {"[b]7"}


def test_schemas():
    schemas = json.loads(console("schema").stdout)
    assert set(schemas["maneuver.plan"]["request"]["required"]) == {
        "epoch",
        "reference",
        "window",
        "constraints",
        "modules",
    }
    assert "stop_reason" in schemas["service.status"]["reply"]["properties"]


@pytest.mark.long
def test_up_restarts_what_dies_or_freezes_and_leaves_nothing(fleet):
    port = free_port(44)
    up = fleet.start([*CONSOLE, "up", "--standby", "--port-offset", str(port - MANEUVER.port)])

    def process_ids(count):
        wait_for(lambda: up.text().count("maneuver is ready") == count)
        done = console("status", "--json", "--connect", f"tcp://127.0.0.1:{port},tcp://127.0.0.1:{port + 2}")
        return [status["pid"] for status in json.loads(done.stdout)]

    first = process_ids(2)
    os.kill(first[0], signal.SIGKILL)
    os.kill(first[1], signal.SIGSTOP)
    second = process_ids(4)
    assert len({*first, *second}) == 4
    up.process.terminate()
    assert up.process.wait(30) == 0
    assert not any(Path(f"/proc/{pid}").exists() for pid in first + second)
