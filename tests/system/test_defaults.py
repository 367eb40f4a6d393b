"""Requests with no `dynamics`, through the console."""

import json

import numpy as np
import pytest

from ground import read_request
from tests.cases import ROOT
from tests.confirm import Flown
from tests.processes import console

CASES = ROOT / "tests/data/defaults"


def test_a_plan_meets_the_fragment_that_drag_brings_it_to(service):
    done = console("plan", CASES / "plan.yaml", "--catalogue", CASES / "frag.oem", "--connect", service.address)
    assert "the closest at 30 m" in done.stdout
    assert "\nAssumed: dynamics.preset leo; cd 2.2; cr 1.3\n" in done.stdout


def test_differential_drag_makes_a_pair_risky(navigation):
    done = console("screen", CASES / "screen.yaml", "--max-pc", 1e-4, "--json", "--connect", navigation)
    assert done.returncode == 1 and json.loads(done.stdout)["pc"] == pytest.approx(2.0e-2, rel=0.1)


def test_a_geostationary_plan_arrives_under_the_sun_and_the_moon(client):
    reply = client.plan(request := read_request(CASES / "geo.yaml"), time_limit_s=120)
    assert reply.feasible and reply.dynamics.preset == "high"
    assert np.linalg.norm(Flown(request, reply.model_dump()).miss(1)[:3]) < 5
