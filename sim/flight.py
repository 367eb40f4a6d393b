"""One run: truth steps in lock-step with the executive, which it reaches only through a `Harness`."""

import hashlib
import time
from collections.abc import Iterator
from typing import Protocol

import msgpack
import numpy as np

from bus.recording import Message
from messages.base import Output
from messages.codec import Body
from messages.errors import Refusal, excerpt, validate
from messages.executive import StepReply
from messages.mission import GroundCommand, Member, Mission
from messages.orbits import state_fields
from sim import sensors
from sim.antennas import Antennas
from sim.history import History
from sim.inspecting import Inspecting
from sim.judge import Check, Judge, check
from sim.parts import Part
from sim.scenario import CommandEvent, Fault, Scenario
from sim.thrusters import Thruster
from sim.tracking import Tracking
from sim.world import World

SUMMARY_FORMAT = 1

_ONE_BURN = ("missed_burn", "weak_burn", "misdirected_burn")


class Harness(Protocol):
    """The services as truth sees them."""

    call_limit_s: float

    @property
    def records(self) -> bool: ...

    def step(self, body: Body) -> Body: ...

    def record(self, message: Message) -> None: ...

    def kill(self, service: str, *, every_instance: bool) -> bool:
        """Says whether it could."""

    def revive(self, service: str) -> None: ...

    def standby_answers(self) -> int:
        """How much work standby instances have done."""


class ServiceSilent(Exception):
    """A service did not answer, and no fault of the scenario explains that."""


class ModuleSummary(Output):
    name: str
    total_dv_mps: float


class Summary(Output):
    version: int = SUMMARY_FORMAT
    passed: bool
    seed: int
    checks: list[Check]
    simulated_s: float
    elapsed_s: float
    min_distance_m: float | None
    max_distance_m: float | None
    mean_dv_mps: float
    navigation_rms_m: float | None
    modules: list[ModuleSummary]
    counts: dict[str, int]
    fingerprint: str
    """Of every true state and every command. One seed gives one fingerprint."""
    warnings: list[str] = []
    stopped: str | None = None
    """Why the run was cut short."""


def _mission(world: World) -> Body:
    """All that flight code is told beforehand."""
    scenario, modules = world.scenario, []
    for index, module in enumerate(scenario.modules):
        told = set(Member.model_fields) - {"state", "slot", "sigma_rtn", "covariance_rtn"}
        fields = module.model_dump(include=told, exclude_defaults=True) | world.first_guess(index)
        fields |= {"execution": scenario.execution(module).model_dump(exclude_defaults=True)}
        modules.append(
            fields | ({"slot": slot.model_dump(exclude_defaults=True)} if (slot := module.first_slot) else {})
        )
    mission = scenario.flight.model_dump(exclude_unset=True) | {"modules": modules}
    mission |= {"dynamics": scenario.truth.dynamics.model_dump(exclude_none=True)} if scenario.perfect else {}
    mission |= {"reference": {"cartesian": state_fields(world.reference)}}
    validate(Mission, mission)
    return mission


class Flight:
    """Making one checks the whole scenario, and starts nothing."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.world, self.history = scenario, World(scenario), History()
        self._mission, self._passes = _mission(self.world), sensors.GroundPasses(self.world)
        self._sensors: list[sensors.Sensor] = [*sensors.fitted(self.world), self._passes]
        self._events = sorted(scenario.events, key=lambda event: event.time_s)
        pending = [event for event in self._events if isinstance(event, Fault) and event.fault in _ONE_BURN]
        self._thrusters = {
            index: Thruster(self.world, index, pending) for index, own in enumerate(scenario.modules) if not own.passive
        }
        self._judge = Judge(self.world, self.history, lambda index: not self._thrusters[index].is_dead)
        self._parts: list[Part] = [part(self.world, self.history) for part in (Antennas, Tracking, Inspecting)]
        self._down_until_s: dict[str, float] = {}
        self._state: Body | None = None
        self._fingerprint, self._warnings = hashlib.sha256(), dict.fromkeys(self.world.warnings)
        self._elapsed_s, self._standby_answers, self._killed = 0.0, 0, False

    def _times_s(self) -> list[float]:
        scenario = self.scenario
        commands = [event.time_s for event in self._events if isinstance(event, CommandEvent)]
        regular = np.arange(0.0, scenario.duration_s, scenario.step_s)
        return np.unique(np.concatenate([regular, commands, [scenario.duration_s]]).round(3)).tolist()  # type: ignore[no-any-return]

    def _happen(self, harness: Harness) -> list[Body]:
        """The events that are due. Returns the ground's commands."""
        now_s, orders = self.world.time_s, []
        for service in [service for service, until_s in self._down_until_s.items() if until_s <= now_s]:
            del self._down_until_s[service]
            harness.revive(service)
        while self._events and round(self._events[0].time_s, 3) <= now_s:
            event = self._events.pop(0)
            if isinstance(event, CommandEvent):
                self._judge.command(event)
                for part in self._parts:
                    part.ordered(event)
                self.history.note(now_s, "command", event.command.replace("_", " "), event.named())
                orders.append(event.model_dump(include=set(GroundCommand.model_fields), exclude_unset=True))
            elif event.fault == "kill_service":
                self._kill(event, harness)
            elif event.fault not in (*_ONE_BURN, "link_failure"):
                lasting = "" if event.duration_s is None else f" for {event.duration_s:g} s"
                self.history.note(event.time_s, "fault", event.fault.replace("_", " ") + lasting, event.modules)
        return orders

    def _kill(self, fault: Fault, harness: Harness) -> None:
        lasting = fault.duration_s is not None and fault.service != "executive"
        if not harness.kill(fault.service, every_instance=lasting):
            self._warnings[f"the {fault.service} service was not started by this run, so it was not killed"] = None
            return
        self._killed = True
        if lasting:
            self._down_until_s[fault.service] = self.world.time_s + (fault.duration_s or 0.0)
        self.history.note(self.world.time_s, "fault", f"{fault.service} service killed", [])

    def _exchange(self, harness: Harness, since_s: float) -> StepReply:
        world = self.world
        request = {
            "epoch": self.scenario.epoch,
            "time_s": world.time_s,
            "seed": self.scenario.seed,
            "mission": self._mission,
            "measurements": [batch for sensor in self._sensors for batch in sensor.measure(since_s)],
            "reports": [
                {"module": world.names[index]}
                | thruster.report()
                | {name: value for part in self._parts for name, value in part.report(index).items()}
                for index, thruster in self._thrusters.items()
                if world.is_linked(index, world.time_s)
            ],
            "ground_commands": self._happen(harness),
            "state": self._state,
            "call_limit_s": harness.call_limit_s,
            "time_limit_s": min(10 * harness.call_limit_s, 3600),
            "record": harness.records,
        }
        body = harness.step(request)
        calls = body.pop("calls", [])
        harness.record(Message(world.time_s, "executive.step", request, body))
        for call in calls:
            harness.record(Message(world.time_s, call["kind"], call["request"], call["reply"]))
        self._fingerprint.update(world.states.tobytes() + msgpack.packb(body.get("commands", [])))
        return validate(StepReply, body)

    def _obey(self, reply: StepReply) -> None:
        world = self.world
        if not reply.feasible:
            raise ServiceSilent(f"the executive stopped by {reply.stop_reason}: {'; '.join(reply.warnings)}")
        for service in reply.unanswered.keys() - self._down_until_s.keys():
            raise ServiceSilent(f"the {service} service does not answer: {reply.unanswered[service]}")
        for name in {one.module for one in reply.commands}.union(
            one.name for one in reply.estimates + reply.tracks
        ) - set(world.names):
            raise Refusal("invalid", f"the executive's reply names {excerpt(name)!r}, which is no module")
        self._state = reply.state
        self._warnings |= dict.fromkeys(reply.warnings[: max(20 - len(self._warnings), 0)])
        self._judge.hear(reply)
        for note in reply.notes:
            self.history.note(world.time_s, note.kind, note.text, note.modules)
        reply.commands = [one for one in reply.commands if world.is_linked(world.index(one.module), world.time_s)]
        for command in reply.commands:
            self._thrusters[world.index(command.module)].command(command)
            self._passes.command(command)
        for part in self._parts:
            part.hear(reply)

    def steps(self, harness: Harness) -> Iterator[float]:
        """Fly, pausing before each step to give its time. The world then holds the step that has just been made."""
        since_s = -1e-6
        for time_s in self._times_s():
            if time_s > 0:
                yield time_s
            started_s = time.perf_counter()
            if time_s > 0:
                since_s = self.world.time_s
                self._advance(time_s)
            self._obey(self._exchange(harness, since_s))
            self._elapsed_s += time.perf_counter() - started_s
        self._standby_answers = harness.standby_answers() if self._killed else 0

    def _advance(self, time_s: float) -> None:
        world, since_s = self.world, self.world.time_s
        for index, thruster in self._thrusters.items():
            for when_s, kind, text in thruster.fire(time_s):
                self.history.note(when_s, kind, text, [world.names[index]])
        world.advance(time_s)
        self._judge.watch(since_s)
        for part in self._parts:
            part.watch(since_s)
        self.history.add("dv", time_s, self._dvs_mps())

    def _dvs_mps(self) -> list[float]:
        return [own.total_dv_mps if (own := self._thrusters.get(k)) else 0.0 for k in range(len(self.world.names))]

    def summary(self, stopped: str | None = None) -> Summary:
        expect, judge, dvs_mps = (
            self.scenario.expect,
            self._judge,
            [own.total_dv_mps for own in self._thrusters.values()],
        )
        checks = [*judge.checks(dvs_mps), *check("most_passes", self._passes.count, expect.most_passes, "")]
        checks += [own for part in self._parts for own in part.checks()]
        if expect.standby_takes_over and (self._killed or not any("not killed" in text for text in self._warnings)):
            checks += check("standby_takes_over", min(self._standby_answers, 1), 1, "", at_least=True)
        closest, farthest = (
            own.distance_m if np.isfinite(own.distance_m) else None for own in (judge.closest, judge.farthest)
        )
        return Summary(
            passed=stopped is None and all(own.passed for own in checks),
            seed=self.scenario.seed,
            checks=checks,
            simulated_s=self.world.time_s,
            elapsed_s=self._elapsed_s,
            min_distance_m=closest,
            max_distance_m=farthest,
            mean_dv_mps=sum(dvs_mps) / max(len(dvs_mps), 1),
            navigation_rms_m=judge.navigation_rms_m,
            modules=[
                ModuleSummary(name=n, total_dv_mps=dv) for n, dv in zip(self.world.names, self._dvs_mps(), strict=True)
            ],
            counts=self.history.counts,
            fingerprint=self._fingerprint.hexdigest()[:32],
            warnings=list(self._warnings),
            stopped=stopped,
        )
