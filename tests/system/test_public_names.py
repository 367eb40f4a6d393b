"""The Python names that a release has documented, with the arguments that they took."""

import importlib
import inspect

import pytest

from tests.cases import ROOT

REQUESTS = "plan propagate design schedule estimate screen dispersion decide guide inspect"
ARGUMENTS = {
    "ground:read_request": "path",
    "ground:Client": "connect keys start notify",
    **{f"ground:Client.{method}": "self request" for method in REQUESTS.split()},
    "ground:Client.request": "self kind request",
    "ground:Client.request_body": "self kind request",
    "ground:Client.status": "self service",
    "ground:Client.config": "self service settings tuning",
    "ground:Client.close": "self",
    "ground:Pilot": "scenario",
    "ground:Pilot.step": "self time_s measurements reports",
    "ground:Refusal": "code message",
    "ground.console:main": "",
    "sim.learning.inspection_gym:InspectionEnv": "",
    "sim.learning.swarm_zoo:TriangulationEnv": "",
}


def named(path):
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


@pytest.mark.parametrize("path", ARGUMENTS)
def test_a_name_keeps_its_place_and_its_arguments(path):
    signature, old = inspect.signature(named(path)), ARGUMENTS[path].split()
    assert list(signature.parameters)[: len(old)] == old
    signature.bind(**dict.fromkeys(old))  # no new one is required


def test_the_errors_and_the_options_of_a_call():
    assert all(issubclass(named(f"ground:{name}"), Exception) for name in ("NoAnswer", "FileError", "SetupError"))
    options = {"time_limit_s", "seed", "priority", "best_of_all", "on_progress", "cancel"}
    assert options <= named("ground.client:Sending").__optional_keys__


def test_the_environments_take_their_documented_options():
    inspection = named("sim.learning.inspection_gym:InspectionEnv")(fuel_weight=0.1, shielded=True)
    assert inspection.observation_space.shape == (37,)
    options = {"scenario": "T", "agents": 4, "sensor": "small", "form": "set", "reward": "spread", "fuel_weight": 3.5}
    assert len(named("sim.learning.swarm_zoo:TriangulationEnv")(**options).possible_agents) == 4


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("[a-z]*.py")), ids=lambda path: path.stem)
def test_a_benchmark_finds_what_it_imports(path):
    assert importlib.import_module(f"benchmarks.{path.stem}").__doc__
