"""Scenarios for tests and benchmarks, and ways to fly them."""

import json

from bus.recording import Recording
from ground.flying.rig import Rig, services_of
from sim.flight import Flight
from sim.scenario import drawn
from tests.cases import ROOT, example

SAMPLES = ROOT / "tests/data/formats"


def scenario(name, **fields):
    return example(f"scenarios/{name}", **fields)


def short(**fields):
    """The start of `ingress`: two commands, their plans, and the first burns."""
    return scenario("ingress", duration_s=3600, disperse={}, expect={"min_distance_m": 200}) | fields


def saved(folder, document):
    (path := folder / "scenario.json").write_text(json.dumps(document))
    return path


def flown(document, rig=None, seed=None):
    flight = Flight(drawn(document, seed))
    if rig is None:
        with Rig(services_of(flight.scenario)) as own:
            return flown(document, own, seed)
    for _ in flight.steps(rig):
        pass
    return flight


def texts(flight, kind):
    return [one.text for one in flight.history.timeline if one.kind == kind]


def sample_messages():
    with (SAMPLES / "recording-1.msgpack").open("rb") as file:
        return list(Recording(file))
