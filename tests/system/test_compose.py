"""The Compose file, as far as it can be run with no Docker engine."""

import json
import re
import shutil
import subprocess

import pytest

from ground.files.documents import read_document
from messages.contracts import SERVICES
from tests.cases import ROOT
from tests.processes import CONSOLE, console, free_port, system_program

COMPOSE = read_document(ROOT / "docker-compose.yml")["services"]
LASTING = {name: service for name, service in COMPOSE.items() if name not in ("keys", "sim")}


def test_compose_accepts_the_file():
    done = subprocess.run(
        [system_program("docker-compose"), "--profile", "sim", "config", "--services"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert set(done.stdout.split()) == set(COMPOSE), done.stderr


def test_the_image_is_built_and_never_pulled():
    """With a `build` and no policy, Compose tries to pull first."""
    policies = {("build" in service, service.get("pull_policy")) for service in COMPOSE.values()}
    assert policies == {(True, "build"), (False, "never")}


def test_every_default_port_is_published_on_loopback_only():
    ports = [port for contract in SERVICES.values() for port in (contract.port, *contract.standby_ports)]
    expected = {f"127.0.0.1:{port + k}:{port + k}" for port in ports for k in (0, 1)}
    assert {entry for service in COMPOSE.values() for entry in service.get("ports", [])} == expected
    assert all(s["restart"] == "unless-stopped" and s["mem_limit"] and "user" not in s for s in LASTING.values())


@pytest.mark.long
def test_each_service_runs_from_its_own_command_environment_and_health_check(fleet, tmp_path):
    (tmp_path / "deploy/keys").mkdir(parents=True)
    shutil.copy(ROOT / "deploy/services.toml", tmp_path / "deploy")
    shift = free_port(44) - 7510

    def local(service, words):
        """Mount points become folders here, and addresses free ports on loopback."""
        mounts = {volume.split(":")[1]: str(tmp_path / volume.split(":")[0]) for volume in service["volumes"]}
        return [
            mounts.get(w) or re.sub(r"[\w.-]+:(75\d\d)", lambda m: f"127.0.0.1:{int(m[1]) + shift}", w) for w in words
        ]

    assert console(*local(COMPOSE["keys"], COMPOSE["keys"]["command"])).returncode == 0
    running = []
    for name, service in LASTING.items():
        form, program, *check = local(service, service["healthcheck"]["test"])
        assert (form, program, console(*check).returncode) == ("CMD", "clusterflight", 3)
        variables = dict(zip(service["environment"], local(service, service["environment"].values()), strict=True))
        running.append(fleet.start([*CONSOLE, *local(service, service["command"])], **variables).ready())
        healthy = console(*check)
        assert (healthy.returncode, name in healthy.stdout) == (0, True)

    # The console is told of no keys: it must find them where Compose put them.
    running[0].kill()
    there = f"tcp://127.0.0.1:{7510 + shift},tcp://127.0.0.1:{7512 + shift}"
    done = console("plan", ROOT / "examples/ingress.yaml", "--json", "--connect", there, cwd=tmp_path)
    assert json.loads(done.stdout)["feasible"], done.stderr
    flown = console(*local(COMPOSE["sim"], COMPOSE["sim"]["entrypoint"][1:]), "examples/scenarios/ingress.yaml")
    assert flown.returncode == 0, flown.stderr


def test_the_systemd_unit_runs(fleet):
    line = re.search(
        r"^ExecStart=\S+/clusterflight (.*)$", (ROOT / "deploy/clusterflight@.service").read_text(), re.MULTILINE
    )[1]
    words = line.replace("%i", "maneuver").replace("/etc/clusterflight.toml", "deploy/services.toml").split()
    address = f"tcp://127.0.0.1:{free_port()}"
    fleet.start([*CONSOLE, *words, "--bind", address]).ready()
    assert fleet.wire(address).status()["service"] == "maneuver"
