"""Scenarios for tests and benchmarks, and ways to fly them."""

import json
import math
import subprocess
import sys

from bus.budget import Budget
from bus.recording import Recording
from ground.flying.rig import Rig, services_of
from messages.errors import refusing
from messages.executive.step import StepRequest
from messages.maneuver.plan import PlanRequest
from services.executive.step import step_with
from sim.flight import Flight
from sim.scenario import draw_scenario, random_stream
from tests.cases import ROOT, example, trading_rings
from tests.navigating import estimated, screened
from tests.planning import planned
from tests.processes import environment
from tests.swarming import guided

SAMPLES = ROOT / "tests/data/formats"


def scenario(name, **fields):
    return example(f"scenarios/{name}", **fields)


def short(**fields):
    """The start of `ingress`: two commands, their plans, and the first burns."""
    return scenario("ingress", duration_s=3600, disperse={}, expect={"min_distance_m": 200}) | fields


def crowd(count, **fields):
    """`station-keep` with this many modules, on the rings of `trading_rings`."""
    document = scenario("station-keep", **fields)
    places = [{"name": own["name"], "state": own["state"]} for own in trading_rings(count)["modules"]]
    return document | {"modules": [document["modules"][0] | place for place in places]}


def thirty_percent_off(seed):
    """`drag-phasing` in thin air for an even seed, and thick for an odd. The scale undoes the seed's own draw."""
    document = scenario("drag-phasing")
    drawn = math.exp(random_stream(seed, "weather").normal(0, document["truth"]["density_sigma"]))
    document["truth"]["dynamics"] = {"degree": 40, "drag": {"scale": (0.7, 1.3)[seed % 2] / drawn}}
    return document


def saved(folder, document):
    (path := folder / "scenario.json").write_text(json.dumps(document))
    return path


def flown(document, rig=None, seed=None):
    flight = Flight(draw_scenario(document, seed))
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


class InProcess:
    """A harness that calls the real handlers directly, and keeps the planner's requests and the executive's notes."""

    call_limit_s, records = 60.0, False

    def __init__(self):
        self.requests, self.notes, self.time_s = [], [], 0.0

    def record(self, message):
        pass

    def step(self, body):
        self.time_s, reply = body["time_s"], step_with(StepRequest.model_validate(body), self.ask, Budget(3600))
        self.notes += [(self.time_s, note) for note in reply.notes]
        return reply.model_dump(exclude_none=True)

    def plan(self, body):
        with refusing(PlanRequest):
            return planned(body).model_dump(exclude_none=True)

    def ask(self, kind, body):
        if kind == "maneuver.plan":
            self.requests.append(body)
            return self.plan(body)
        handlers = {"navigation.estimate": estimated, "navigation.screen": screened, "swarm.guide": guided}
        return handlers[kind](body).model_dump(exclude_none=True)

    def decisions(self, priority=None):
        return [(time_s, note) for time_s, note in self.notes if note.priority and priority in (None, note.priority)]


def in_basilisk(duration_s, seed=1):
    command = [sys.executable, ROOT / "examples/basilisk/fly.py", "--duration", str(duration_s), "--seed", str(seed)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), check=False)
    assert done.returncode in (0, 1) and done.stdout, done.stderr
    return json.loads(done.stdout)
