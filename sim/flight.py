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
from messages.executive.mission import GroundCommand, Member, Mission
from messages.executive.step import ModuleReport, StepReply, StepRequest
from messages.orbits import Reference, cartesian_of
from messages.to_astro.slots import room_of
from messages.to_astro.states import roe_array
from sim import sensors
from sim.antennas import Antennas
from sim.debris import Debris
from sim.history import History
from sim.inspecting import Inspecting
from sim.judge import Check, Judge, check
from sim.parts import Part
from sim.scenario import CommandEvent, Fault, Scenario
from sim.thrusters import Thruster
from sim.tracking import Tracking
from sim.turning import Gaps, Turning
from sim.world import World

SUMMARY_FORMAT = 1

_ONE_BURN = ("missed_burn", "weak_burn", "misdirected_burn")
_LONGEST_MERGED_S = 300.0  # or the report's charts would be coarse


class Harness(Protocol):
    """The services as truth sees them."""

    call_limit_s: float

    @property
    def records(self) -> bool: ...

    def step(self, body: Body) -> Body: ...

    def record(self, message: Message) -> None: ...

    def kill(self, service: str, *, every_instance: bool) -> bool:
        """Says whether it could."""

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


def _member(world: World, index: int) -> Member:
    module = world.scenario.modules[index]
    hidden = ("state", "slot", "sigma_rtn", "covariance_rtn", "execution")
    told = {name: value for name, value in given_fields(module, Member).items() if name not in hidden}
    if guess := world.first_guess(index):
        told["state"] = guess
    return Member(**told, execution=world.scenario.execution(module), slot=module.first_slot)


def _mission(world: World) -> Mission:
    """All that flight code is told beforehand."""
    scenario, rules = world.scenario, given_fields(world.scenario.flight)
    if scenario.perfect:
        rules["dynamics"] = scenario.true_dynamics
    with refusing(Mission):
        modules = [_member(world, index) for index in range(len(scenario.modules))]
        return Mission(**rules, modules=modules, reference=Reference(cartesian=cartesian_of(world.reference)))


def _informed(mission: Mission, world: World) -> Mission:
    """With space weather as far as it has been observed, to the hour, unless the scenario says how far."""
    scenario, weather = world.scenario, mission.dynamics.weather
    if scenario.perfect or scenario.truth.weather_delay_s is None or weather is None or weather.as_of is not None:
        return mission
    known = world.propagator.epoch + (world.time_s - scenario.truth.weather_delay_s)
    dynamics = mission.dynamics.knowing_weather(until=str(known + -(known.utc_s % 3600)))
    return mission.model_copy(update={"dynamics": dynamics})


class Flight:
    """Making one checks the whole scenario, and starts nothing."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.world, self.history = scenario, World(scenario), History()
        self._mission, self._passes = _mission(self.world), sensors.GroundPasses(self.world)
        self._sensors: list[sensors.Sensor] = [*sensors.fitted(self.world), self._passes]
        self._events = sorted((e for e in scenario.events if e.time_s <= scenario.end_s), key=lambda e: e.time_s)
        pending = [event for event in self._events if isinstance(event, Fault) and event.fault in _ONE_BURN]
        antennas = Antennas(self.world, self.history)
        self._thrusters = {
            index: Thruster(self.world, index, pending, antennas.thrust_mps)
            for index, own in enumerate(scenario.modules)
            if not own.passive
        }
        self._judge = Judge(self.world, self.history, lambda index: not self._thrusters[index].is_dead)
        self._parts: list[Part] = [part(self.world, self.history) for part in (Tracking, Inspecting, Turning, Gaps)]
        self._debris = Debris(self.world, self.history, self._queued)
        self._parts = [antennas, *self._parts, self._debris]
        self._down_until_s: dict[str, float] = {}
        self._kills = [own for own in self._events if isinstance(own, Fault) and own.fault == "kill_service"]
        self._events = [own for own in self._events if own not in self._kills]
        ends_s = [own.time_s + own.duration_s for own in self._events if isinstance(own, Fault) and own.duration_s]
        self._changes_s = [event.time_s for event in self._events] + ends_s
        self._state: Body | None = None
        self._told: tuple[Mission | None, Body] = None, {}  # the mission seldom changes, so its dump is kept
        self._fingerprint, self._warnings = hashlib.sha256(), dict.fromkeys(self.world.warnings)
        self._elapsed_s, self._standby_answers, self._killed, self._spared = 0.0, 0, False, False

    def conflicts(self) -> list[str]:
        """Between the flight's limits and the slots, at the start and after each order."""
        slots = {own.name: roe_array(own.slot).tolist() for own in self._mission.modules if own.slot}
        found = room_of(self._mission, slots).conflicts
        for order in (event for event in self._events if isinstance(event, CommandEvent)):
            slots = {name: slot for name, slot in slots.items() if not (order.target and name in order.modules)}
            slots |= {name: roe_array(slot).tolist() for name, slot in order.slots.items()}
            found += room_of(self._mission, slots).conflicts if order.slots else []
        return list(dict.fromkeys(found))

    def _queued(self, index: int) -> Floats:
        return own.queued() if (own := self._thrusters.get(index)) else no_burns()

    def _times_s(self) -> list[float]:
        scenario = self.scenario
        commands = [event.time_s for event in self._events if isinstance(event, CommandEvent)]
        regular = np.arange(0.0, scenario.end_s, scenario.step_s)
        return np.unique(np.concatenate([regular, commands, [scenario.end_s]]).round(3)).tolist()  # type: ignore[no-any-return]

    def _happen(self) -> Body:
        """The events that are due. Returns what the ground says of them, as fields of a request."""
        now_s, orders, warnings = self.world.time_s, [], []
        while self._events and round(self._events[0].time_s, 3) <= now_s:
            event = self._events.pop(0)
            if isinstance(event, CommandEvent):
                self._judge.command(event)
                for part in self._parts:
                    part.ordered(event)
                self.history.note(now_s, "command", event.command.replace("_", " "), event.named())
                orders.append(GroundCommand(**given_fields(event, GroundCommand)))
            elif event.fault == "conjunction":
                warnings.append(self._debris.warning(event))
                self.history.note(now_s, "fault", f"warned of debris at {warnings[-1].epoch}", event.modules)
            elif event.fault not in (*_ONE_BURN, "link_failure"):
                lasting = "" if event.duration_s is None else f" for {event.duration_s:g} s"
                self.history.note(event.time_s, "fault", event.fault.replace("_", " ") + lasting, event.modules)
        return {"ground_commands": orders, "conjunctions": warnings}

    def _kill_and_revive(self, harness: Harness, now_s: float) -> None:
        """This needs no step of its own, so truth takes the same steps as in a flight with no kills."""
        for service in [service for service, until_s in self._down_until_s.items() if until_s <= now_s]:
            del self._down_until_s[service]
            harness.revive(service)
        while self._kills and round(self._kills[0].time_s, 3) <= now_s:
            self._kill(self._kills.pop(0), harness, now_s)

    def _kill(self, fault: Fault, harness: Harness, now_s: float) -> None:
        lasting = fault.duration_s is not None and fault.service != "executive"
        if not harness.kill(fault.service, every_instance=lasting):
            self._warnings[f"the {fault.service} service was not started by this run, so it was not killed"] = None
            self._spared = True
            return
        self._killed = True
        if lasting:
            self._down_until_s[fault.service] = now_s + (fault.duration_s or 0.0)
        self.history.note(now_s, "fault", f"{fault.service} service killed", [])

    def _report(self, index: int) -> ModuleReport:
        report = self._thrusters[index].report()
        for part in self._parts:
            report = part.report(index, report)
        return report

    def _request(self, harness: Harness, since_s: float) -> StepRequest:
        world = self.world
        return StepRequest(
            epoch=self.scenario.epoch,
            time_s=world.time_s,
            seed=self.scenario.seed,
            mission=_informed(self._mission, self.world),
            measurements=[batch for sensor in self._sensors for batch in sensor.measure(since_s)],
            reports=[self._report(index) for index in self._thrusters if world.is_linked(index, world.time_s)],
            **self._happen(),
            call_limit_s=harness.call_limit_s,
            time_limit_s=min(10 * harness.call_limit_s, 3600),
            record=harness.records,
        )

    def _exchange(self, harness: Harness, since_s: float) -> StepReply:
        world = self.world
        with refusing(StepRequest):
            given = self._request(harness, since_s)
        if given.mission is not self._told[0]:
            self._told = given.mission, given.mission.model_dump(exclude_unset=True)
        request = given.model_dump(exclude_unset=True, exclude={"mission"})
        request |= {"mission": self._told[1], "state": self._state}
        body = harness.step(request)
        calls = body.pop("calls", [])
        harness.record(Message(world.time_s, STEP, request, body))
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
            self.history.hear(world.time_s, note)
        reply.commands = [one for one in reply.commands if world.is_linked(world.index(one.module), world.time_s)]
        for command in reply.commands:
            self._thrusters[world.index(command.module)].command(command)
            self._passes.command(command)
        for part in self._parts:
            part.hear(reply)

    def _quiet_until_s(self, reply: StepReply) -> float:
        """The latest that the next step may be, for the flight to be the same as with all those in between."""
        now_s = self.world.time_s
        if reply.idle_until_s is None or any(part.needs_every_step() for part in self._parts):
            return now_s
        news_s = [own.next_news_s() for own in self._thrusters.values()] + [t for t in self._changes_s if t > now_s]
        return min(reply.idle_until_s, now_s + _LONGEST_MERGED_S, min(news_s, default=math.inf) - 1e-3)

    def steps(self, harness: Harness) -> Iterator[float]:
        """Fly, pausing before each step to give its time. One in which nothing can happen is merged with the next."""
        since_s, quiet_until_s = -1e-6, 0.0
        for time_s, next_s in pairwise([*self._times_s(), math.inf]):
            if time_s > 0:
                yield time_s
            self._kill_and_revive(harness, time_s)
            if next_s <= quiet_until_s:
                continue
            started_s = time.perf_counter()
            if time_s > 0:
                since_s = self.world.time_s
                self._advance(time_s)
            self._obey(reply := self._exchange(harness, since_s))
            quiet_until_s = self._quiet_until_s(reply)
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
        if expect.standby_takes_over and (self._killed or not self._spared):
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
            assumed=self.world.assumed,
            stopped=stopped,
        )
