"""The real sky through the console, in every service that takes `dynamics`."""

import json
import shutil

import pytest

from tests import peer
from tests.cases import ROOT, example
from tests.processes import console

LEO = {"preset": "leo", "degree": 12}


def saved(folder, request):
    path = folder / "request.json"
    path.write_text(json.dumps(request))
    return path


def test_a_plan_from_the_users_own_files(service, tmp_path):
    shutil.copy(peer.WEATHER_FILE, tmp_path)
    shutil.copy(ROOT / "astro/data/egm2008.gfc", tmp_path / "field.gfc")
    dynamics = LEO | {"gravity": {"file": "field.gfc"}, "drag": {"weather": {"file": "SW-All.csv"}}}
    path = saved(tmp_path, example("ingress", dynamics=dynamics, time_limit_s=60))
    done = console("plan", path, "--out", tmp_path / "plan", "--connect", service.address)
    assert done.returncode == 0 and "observed, from SW-All.csv" in done.stdout, done.stderr
    assert "EGM2008 12x12, solid Earth tides" in next((tmp_path / "plan").glob("*.opm")).read_text()

    (tmp_path / "SW-All.csv").write_text(peer.WEATHER_FILE.read_text()[:5000])
    done = console("plan", path, "--connect", service.address)
    assert done.returncode == 2 and "dynamics.drag.weather.file" in done.stderr and "SW-All.csv: line " in done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "name", "more"),
    [
        ("navigate", "navigation/navigate", {}),
        ("screen", "navigation/screen-cluster", {}),
        ("dv99", "navigation/dv99", {"samples": 100}),
        ("decide", "navigation/decide", {}),
        ("point", "pointing/flight", {}),
        ("inspect", "swarm/inspect", {"effort": 0.02}),
    ],
)
def test_each_service_flies_it_and_says_with_which_indices(others, tmp_path, command, name, more):
    path = saved(tmp_path, example(name, dynamics=LEO, time_limit_s=120, **more))
    done = console(command, path, "--json", CLUSTERFLIGHT_CONNECT=",".join(others.values()))
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["weather"]["kind"] == "observed"
