"""One run: truth steps in lock-step with the executive, which it reaches only through a `Harness`."""

import hashlib
import math
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import msgpack
import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import no_burns
from bus.recording import STEP, Message
from messages.base import Assumed, Output, given_fields
from messages.codec import Body
from messages.errors import Refusal, excerpt, refusing, validate
from messages.executive.mission import GroundCommand
from messages.executive.step import StepReply, StepRequest
from messages.limits import MAX_TIME_LIMIT_S
from messages.to_astro.slots import room_of
from messages.to_astro.states import roe_array
from sim import sensors
from sim.antennas import Antennas
from sim.checks import Check, check
from sim.debris import Debris
from sim.drag_control import DragControl
from sim.history import History
from sim.inspection import InspectionJudge
from sim.judge import Judge
from sim.mission import MissionUpdates, mission_of
from sim.parts import Part
from sim.phasing import PhasingJudge
from sim.scenario import CommandEvent, Fault, Scenario
from sim.thrusters import Thruster
from sim.triangulation import TriangulationJudge
from sim.world import World

SUMMARY_FORMAT = 1

_SINGLE_BURN_FAULTS = ("missed_burn", "weak_burn", "misdirected_burn")
_LONGEST_MERGED_STEP_S = 300.0  # or the report's charts would be coarse
_TIME_DECIMALS = 3  # steps and events fall on whole milliseconds
_TIME_RESOLUTION_S = 1e-3
_BEFORE_START_S = -1e-6  # so that the first step includes the measurements at time 0
_CALL_LIMITS_PER_STEP = 10  # a step's time limit, as a multiple of the limit on each call that it makes
_MAX_WARNINGS = 20


class Harness(Protocol):
    """The services as truth sees them."""

    call_limit_s: float

    @property
    def records(self) -> bool: ...

    def step(self, body: Body) -> Body: ...

    def record(self, message: Message) -> None: ...

    def kill(self, service: str, *, every_instance: bool) -> bool:
        """Kill an instance of the service. Returns whether that was possible."""

    def revive(self, service: str) -> bool: ...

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
    assumed: list[Assumed] = []
    stopped: str | None = None
    """Why the run was cut short."""


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _is_due(event: CommandEvent | Fault, now_s: float) -> bool:
    return round(event.time_s, _TIME_DECIMALS) <= now_s


class _ServiceKills:
    """The `kill_service` faults. They need no step of their own, so truth takes the same steps as with none."""

    def __init__(self, faults: list[Fault], history: History, warnings: dict[str, None]) -> None:
        self._pending = faults
        self._history = history
        self._warnings = warnings
        self.down_until_s: dict[str, float] = {}
        self.any_killed = False
        self.any_spared = False

    def apply(self, harness: Harness, now_s: float) -> None:
        for service, until_s in list(self.down_until_s.items()):
            if until_s <= now_s:
                del self.down_until_s[service]
                harness.revive(service)
        while self._pending and _is_due(self._pending[0], now_s):
            self._kill(self._pending.pop(0), harness, now_s)

    def _kill(self, fault: Fault, harness: Harness, now_s: float) -> None:
        is_outage = fault.duration_s is not None and fault.service != "executive"
        if not harness.kill(fault.service, every_instance=is_outage):
            self._warnings[f"the {fault.service} service was not started by this run, so it was not killed"] = None
            self.any_spared = True
            return
        self.any_killed = True
        if is_outage:
            self.down_until_s[fault.service] = now_s + (fault.duration_s or 0.0)
        self._history.log(now_s, "fault", f"{fault.service} service killed", [])


class Flight:
    """One run of a scenario. Constructing it checks the whole scenario, and starts nothing."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.world = world = World(scenario)
        self.history = history = History()
        self._mission = mission_of(world)
        self._mission_updates = MissionUpdates(self._mission, world)
        self._warnings = dict.fromkeys(world.warnings)  # as an ordered set

        events = [event for event in scenario.events if event.time_s <= scenario.end_s]
        events.sort(key=lambda event: event.time_s)
        faults = [event for event in events if isinstance(event, Fault)]
        kills = [fault for fault in faults if fault.fault == "kill_service"]
        self._events = [event for event in events if event not in kills]
        self._kills = _ServiceKills(kills, history, self._warnings)
        self._event_edges_s = [event.time_s for event in self._events]
        for fault in faults:
            if fault.duration_s and fault not in kills:
                self._event_edges_s.append(fault.time_s + fault.duration_s)

        self._ground_passes = sensors.GroundPasses(world)
        self._sensors: list[sensors.Sensor] = [*sensors.onboard_sensors(world), self._ground_passes]
        antennas = Antennas(world, history)
        burn_faults = [fault for fault in faults if fault.fault in _SINGLE_BURN_FAULTS]
        self._thrusters = {
            index: Thruster(world, index, burn_faults, antennas.thrust_mps)
            for index, module in enumerate(scenario.modules)
            if not module.passive
        }
        self._judge = Judge(world, history, lambda index: not self._thrusters[index].is_dead)
        self._debris = Debris(world, history, self._queued_burns)
        self._parts: list[Part] = [
            antennas,
            TriangulationJudge(world, history),
            InspectionJudge(world, history),
            DragControl(world, history),
            PhasingJudge(world, history),
            self._debris,
        ]

        self._state: Body | None = None  # the executive's
        self._fingerprint = hashlib.sha256()
        self._elapsed_s = 0.0
        self._standby_answers = 0

    def conflicts(self) -> list[str]:
        """Describe the conflicts between the flight's limits and the slots, at the start and after each command."""
        slots = {module.name: roe_array(module.slot).tolist() for module in self._mission.modules if module.slot}
        conflicts = room_of(self._mission, slots).conflicts
        for command in self._pending_commands():
            if command.target:  # these modules leave their slots
                slots = {name: slot for name, slot in slots.items() if name not in command.modules}
            if command.slots:
                slots |= {name: roe_array(slot).tolist() for name, slot in command.slots.items()}
                conflicts += room_of(self._mission, slots).conflicts
        return list(dict.fromkeys(conflicts))

    def _pending_commands(self) -> list[CommandEvent]:
        return [event for event in self._events if isinstance(event, CommandEvent)]

    def _queued_burns(self, index: int) -> Floats:
        return self._thrusters[index].queued_burns() if index in self._thrusters else no_burns()

    def _step_times_s(self) -> list[float]:
        scenario = self.scenario
        regular_s = np.arange(0.0, scenario.end_s, scenario.step_s)
        commands_s = [command.time_s for command in self._pending_commands()]
        times_s = np.concatenate([regular_s, commands_s, [scenario.end_s]]).round(_TIME_DECIMALS)
        return sorted(set(times_s.tolist()))

    def _apply_due_events(self) -> Body:
        """Apply the events that are due. Returns their commands and conjunctions, as fields of a step's request."""
        now_s = self.world.time_s
        commands = []
        conjunctions = []
        while self._events and _is_due(self._events[0], now_s):
            event = self._events.pop(0)
            if isinstance(event, CommandEvent):
                self._judge.on_command(event)
                for part in self._parts:
                    part.on_command(event)
                self.history.log(now_s, "command", event.command.replace("_", " "), event.named())
                commands.append(GroundCommand(**given_fields(event, GroundCommand)).model_dump(exclude_unset=True))
            elif event.fault == "conjunction":
                conjunction = self._debris.add_conjunction(event)
                self.history.log(now_s, "fault", f"warned of debris at {conjunction.epoch}", event.modules)
                conjunctions.append(conjunction.model_dump(exclude_unset=True))
            elif event.fault not in (*_SINGLE_BURN_FAULTS, "link_failure"):  # those are logged when they strike
                duration = "" if event.duration_s is None else f" for {event.duration_s:g} s"
                self.history.log(event.time_s, "fault", event.fault.replace("_", " ") + duration, event.modules)
        return {"ground_commands": commands, "conjunctions": conjunctions}

    def _reports(self) -> dict[int, Body]:
        """The `ModuleReport` of each module whose link is up."""
        world = self.world
        reports = {
            index: thruster.report()
            for index, thruster in self._thrusters.items()
            if world.is_linked(index, world.time_s)
        }
        for part in self._parts:
            part.add_to_reports(reports)
        return reports

    def _request(self, harness: Harness, since_s: float) -> Body:
        """The body of a `StepRequest`. The executive checks it on arrival, so it is not built as a model here too."""
        return {
            "time_limit_s": float(min(_CALL_LIMITS_PER_STEP * harness.call_limit_s, MAX_TIME_LIMIT_S)),
            "seed": self.scenario.seed,
            "epoch": self.scenario.epoch,
            "time_s": self.world.time_s,
            "measurements": [batch for sensor in self._sensors for batch in sensor.measure(since_s)],
            "reports": list(self._reports().values()),
            **self._apply_due_events(),
            "call_limit_s": float(harness.call_limit_s),
            "record": harness.records,
            "mission": self._mission_updates.current_body(),
            "state": self._state,
        }

    def _call_executive(self, harness: Harness, since_s: float) -> StepReply:
        world = self.world
        with refusing(StepRequest):
            request = self._request(harness, since_s)
        reply = harness.step(request)
        calls = reply.pop("calls", [])
        harness.record(Message(world.time_s, STEP, request, reply))
        for call in calls:
            harness.record(Message(world.time_s, call["kind"], call["request"], call["reply"]))
        self._fingerprint.update(world.states.tobytes() + msgpack.packb(reply.get("commands", [])))
        return validate(StepReply, reply)

    def _check_reply(self, reply: StepReply) -> None:
        if not reply.feasible:
            raise ServiceSilent(f"the executive stopped by {reply.stop_reason}: {'; '.join(reply.warnings)}")
        for service in reply.unanswered.keys() - self._kills.down_until_s.keys():
            raise ServiceSilent(f"the {service} service does not answer: {reply.unanswered[service]}")
        names = {command.module for command in reply.commands}
        names |= {estimate.name for estimate in reply.estimates + reply.tracks}
        for name in names.difference(self.world.names):
            raise Refusal("invalid", f"the executive's reply names {excerpt(name)!r}, which is no module")

    def _apply_reply(self, reply: StepReply) -> None:
        world = self.world
        self._state = reply.state
        room_for_warnings = max(_MAX_WARNINGS - len(self._warnings), 0)
        self._warnings |= dict.fromkeys(reply.warnings[:room_for_warnings])
        self._judge.on_reply(reply)
        for note in reply.notes:
            self.history.log_executive_note(world.time_s, note)
        reply.commands = [
            command for command in reply.commands if world.is_linked(world.index(command.module), world.time_s)
        ]
        for command in reply.commands:
            self._thrusters[world.index(command.module)].command(command)
            self._ground_passes.command(command)
        for part in self._parts:
            part.on_reply(reply)

    def _idle_until_s(self, reply: StepReply) -> float:
        """The latest time for the next step at which skipping the steps between makes no difference to the flight."""
        now_s = self.world.time_s
        if reply.idle_until_s is None or any(part.needs_every_step() for part in self._parts):
            return now_s
        changes_s = [thruster.next_report_s() for thruster in self._thrusters.values()]
        changes_s += [edge_s for edge_s in self._event_edges_s if edge_s > now_s]
        next_change_s = min(changes_s, default=math.inf)
        return min(reply.idle_until_s, now_s + _LONGEST_MERGED_STEP_S, next_change_s - _TIME_RESOLUTION_S)

    def steps(self, harness: Harness) -> Iterator[float]:
        """Fly the scenario, yielding each step's time before it is made. Idle steps are merged with the next."""
        since_s = _BEFORE_START_S
        idle_until_s = 0.0
        for time_s, next_time_s in pairwise([*self._step_times_s(), math.inf]):
            if time_s > 0:
                yield time_s
            self._kills.apply(harness, time_s)
            if next_time_s <= idle_until_s:
                continue
            started_s = time.perf_counter()
            if time_s > 0:
                since_s = self.world.time_s
                self._advance(time_s)
            reply = self._call_executive(harness, since_s)
            self._check_reply(reply)
            self._apply_reply(reply)
            idle_until_s = self._idle_until_s(reply)
            self._elapsed_s += time.perf_counter() - started_s
        self._standby_answers = harness.standby_answers() if self._kills.any_killed else 0

    def _advance(self, time_s: float) -> None:
        world = self.world
        since_s = world.time_s
        for index, thruster in self._thrusters.items():
            for event_s, kind, text in thruster.fire(time_s):
                self.history.log(event_s, kind, text, [world.names[index]])
        world.advance(time_s)
        self._judge.on_step(since_s)
        for part in self._parts:
            part.on_step(since_s)
        self.history.add_sample("dv", time_s, self._dv_by_module_mps())

    def _dv_by_module_mps(self) -> list[float]:
        dvs_mps = [0.0] * len(self.world.names)
        for index, thruster in self._thrusters.items():
            dvs_mps[index] = thruster.total_dv_mps
        return dvs_mps

    def _checks(self, active_dvs_mps: list[float]) -> Iterator[Check]:
        expect = self.scenario.expect
        yield from self._judge.checks(active_dvs_mps)
        yield from check("most_passes", self._ground_passes.count, expect.most_passes, "")
        for part in self._parts:
            yield from part.checks()
        if expect.standby_takes_over and (self._kills.any_killed or not self._kills.any_spared):
            yield from check("standby_takes_over", min(self._standby_answers, 1), 1, "", at_least=True)

    def summary(self, stopped: str | None = None) -> Summary:
        active_dvs_mps = [thruster.total_dv_mps for thruster in self._thrusters.values()]
        checks = list(self._checks(active_dvs_mps))
        modules = [
            ModuleSummary(name=name, total_dv_mps=dv_mps)
            for name, dv_mps in zip(self.world.names, self._dv_by_module_mps(), strict=True)
        ]
        return Summary(
            passed=stopped is None and all(result.passed for result in checks),
            seed=self.scenario.seed,
            checks=checks,
            simulated_s=self.world.time_s,
            elapsed_s=self._elapsed_s,
            min_distance_m=_finite_or_none(self._judge.closest.distance_m),
            max_distance_m=_finite_or_none(self._judge.farthest.distance_m),
            mean_dv_mps=sum(active_dvs_mps) / max(len(active_dvs_mps), 1),
            navigation_rms_m=self._judge.navigation_rms_m,
            modules=modules,
            counts=self.history.counts,
            fingerprint=self._fingerprint.hexdigest()[:32],
            warnings=list(self._warnings),
            assumed=self.world.assumed,
            stopped=stopped,
        )
