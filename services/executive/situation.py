"""One step, as every part of the executive sees it: what came in, the state, and the reply that is being made.

Times count from the state's origin, not from the request's epoch, which lies `shift_s` after it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import Spacecraft
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.time import Epoch
from bus.budget import Budget
from bus.client import NoAnswer
from messages.base import Answer, FieldError, Task, given_fields
from messages.contracts import KINDS
from messages.errors import Refusal, refusing, validate
from messages.executive.mission import Member
from messages.executive.step import BurnCommand, Call, Command, Note, StepReply, StepRequest
from messages.limits import MAX_WINDOW_S
from messages.maneuver.plan_reply import Burn
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Craft
from messages.propulsion import Execution
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.bodies import longest_turn_s
from messages.to_astro.drag_rules import committed_drag
from messages.to_astro.models import committed, make_propagator, make_spacecraft, rows_of
from messages.to_astro.slots import margin_m, slot_tolerance_m
from messages.to_astro.states import Resolver, reference_craft
from services.executive.calls import Ask
from services.executive.state import transitions
from services.executive.state.burn_ledger import BurnLedger
from services.executive.state.migration import read_state
from services.executive.state.records import Entry, OrbitEstimate, Reference, State

AnswerT = TypeVar("AnswerT", bound=Answer)

_SETTLING_S, _SETTLING_ORBITS = 1200.0, 0.5
LEAD_S = 1.0  # from a command that needs no plan until it can take effect
_SETTLED_S = 3.0  # for whole seconds at both ends of a turn
SHOWING_ORBITS = 0.25  # of measurements after a burn, until they show it
_LOST_M = 20e3  # one sigma of a position
_BETA = np.eye(6)[4]
_ENGINE_SIZES = ("thrust_n", "min_burn_mps", "max_burn_mps")


def _turn_s(member: Member) -> float:
    return longest_turn_s(member.body) + _SETTLED_S if member.body and member.body.thrust_axis else 0.0


def _as_flown(member: Member, scale: float) -> Member:
    """With what its engine really delivers, and time to turn between the burns of one that is fixed in the body."""
    engine, changes = member.propulsion, dict[str, float]()
    if scale != 1:
        changes = {name: scale * getattr(engine, name) for name in _ENGINE_SIZES if getattr(engine, name)}
    if _turn_s(member) > engine.burn_wait_s:
        changes["burn_wait_s"] = _turn_s(member)
    return member.model_copy(update={"propulsion": engine.model_copy(update=changes)}) if changes else member


class Situation:
    def __init__(self, request: StepRequest, ask: Ask, budget: Budget) -> None:
        self.request, self.budget = request, budget
        self.mission = with_assumptions(request.mission, request.mission.dynamics, budget)
        self.reports = {report.module: report for report in request.reports}
        self.reply = StepReply(feasible=True)
        self.failures: dict[str, str] = {}  # why, by the service that failed or ran out of time
        self.navigated = False  # whether the estimates are those of now
        self.covariances: dict[tuple[object, ...], dict[float, Floats]] = {}  # by a module and its burns, and by time
        self.blocks: dict[tuple[object, ...], tuple[Floats, Floats]] = {}  # of the last forecast's paths
        self.scheduled = 0  # how often burns have been commanded in this step
        self._ask = ask
        self._commands: dict[str, Command] = {}
        if request.state:
            self.state = read_state(request.state, request.state_epoch or request.epoch, self.mission)
        else:
            self.state = State(origin=request.epoch, reference=self._mission_reference(0.0))
        self.shift_s = Epoch.parse(request.epoch) - Epoch.parse(self.state.origin)
        self.now_s = request.time_s + self.shift_s
        if self.shift_s % 1 and not self.mission.on_ground and any(module.body for module in self.mission.modules):
            raise FieldError("epoch", "can move only by whole seconds while a module points")
        if request.stage is not None and request.stage.restart:
            self.state.reference = self._mission_reference(self.shift_s)
            self.state.reference.ordered = True
        self._found = self.state.reference.model_copy()
        self.calibrate()

    def _mission_reference(self, time_s: float) -> Reference:
        propagator = make_propagator(self.request.epoch, self.mission.dynamics, PropagatorTuning())
        state = Resolver(propagator, self.budget).absolute(self.mission.reference, Spacecraft(), "reference")
        return Reference(state=state.tolist(), time_s=time_s, started_s=time_s)

    def calibrate(self) -> None:
        """From here on, plan and forecast with the air, engines and masses that the state now has."""
        given, scale, records = self.mission.dynamics, self.state.air.scale, self.state.modules
        self.dynamics = given if scale is None else given.with_drag_scale(scale)
        self.propagator = make_propagator(self.state.origin, self.dynamics, PropagatorTuning())
        self.members = {
            module.name: _as_flown(module, records[module.name].engine.scale if module.name in records else 1.0)
            for module in self.mission.modules
        }
        self._hulls: dict[str, Spacecraft] = {}

    def has_stage(self, name: Literal["reports", "navigation", "planning"]) -> bool:
        return self.request.stage is None or self.request.stage.name == name

    def call(self, kind: str, build: Callable[[], Task], model: type[AnswerT], attempt: int = 0) -> AnswerT | None:
        """None if the request is out of bounds or the service fails. Whatever has been commanded then flies on."""
        self.budget.check(kind)
        service = kind.partition(".")[0]
        if service in self.reply.unanswered:
            return None
        seed = (self.request.seed + int(self.now_s) + (attempt << 32)) % 2**63
        try:
            with refusing(KINDS[kind].request):
                request = build().model_copy(update={"time_limit_s": self.request.call_limit_s, "seed": seed})
            body = request.model_dump(exclude_unset=True)
            answer = self._ask(kind, body)
            if self.request.record:
                self.reply.calls.append(Call(kind=kind, request=body, reply=answer))
            reply = validate(model, answer)
        except NoAnswer as error:
            self.reply.unanswered[service] = str(error)
            self._fail(service, f"the {service} service did not answer")
            return None
        except Refusal as refusal:
            self._fail(service, f"{kind} failed: {refusal.message}")
            if refusal.code == "internal":
                self.note("fault", f"{kind} failed in its service")
            return None
        self.reply.service_warnings = list(dict.fromkeys([*self.reply.service_warnings, *reply.warnings]))
        if reply.stop_reason == "error":
            self.note("fault", f"{kind} failed in its service")
        if reply.stop_reason not in ("converged", "effort"):
            self.reply.warnings.append(f"{kind} ended by {reply.stop_reason}, so this seed may not repeat")
            self.reply.cut_short.append(kind)
            if not reply.feasible:
                self.failures.setdefault(service, f"{kind} ended by {reply.stop_reason} with no answer")
        return reply

    def _fail(self, service: str, text: str) -> None:
        self.failures.setdefault(service, text)
        self.note("warning", text)

    def note(self, kind: str, text: str, modules: Iterable[str] = ()) -> None:
        self.reply.notes.append(Note(kind=kind, text=text, modules=list(modules)))

    def command(self, name: str) -> Command:
        if name not in self._commands:
            self._commands[name] = Command(module=name)
            self.reply.commands.append(self._commands[name])
        return self._commands[name]

    def ledger(self, name: str) -> BurnLedger:
        return BurnLedger(self.state, name)

    def schedule(self, name: str, burns: Iterable[Burn], from_s: float) -> None:
        """Command these burns, or on the ground propose them, in place of those that start from `from_s` on."""
        if self.mission.on_ground:
            transitions.note_proposal(self.state, name)
        self.ledger(name).replace(burns, from_s, as_proposal=self.mission.on_ground)
        self.scheduled += 1
        self.command(name).burns = self.ledger(name).commands(self.now_s)

    def burns(self, name: str) -> list[BurnCommand]:
        """Those that the filter has yet to pass, as they should be delivered."""
        return self.ledger(name).delivered(min(self.state.navigated_s, self.state.filtered_s))

    def last_burn_s(self, name: str) -> float:
        return self.ledger(name).last_burn_s(self.now_s)

    def unconfirmed_burns(self, name: str) -> list[Entry]:
        """Those that should have begun, of which neither a report nor enough data have told."""
        tracked_s = self.state.modules[name].tracking.tracked_s
        seen_s = -math.inf if tracked_s is None else tracked_s - SHOWING_ORBITS * self.orbit.period_s
        return self.ledger(name).unconfirmed(seen_s, self.now_s)

    def turning_s(self, name: str) -> float:
        """From now until a fixed engine can point along a new burn; 0 for any other."""
        turn_s = _turn_s(self.members[name])
        return turn_s + self.mission.plan_time_s if turn_s else 0.0

    def known(self) -> list[str]:
        """The modules that have an orbit."""
        return [name for name in self.members if self.state.modules[name].tracking.estimate is not None]

    def estimate(self, name: str) -> OrbitEstimate:
        estimate = self.state.modules[name].tracking.estimate
        assert estimate is not None
        return estimate

    def has_recent_data(self, name: str) -> bool:
        tracked_s = self.state.modules[name].tracking.tracked_s
        return tracked_s is not None and self.now_s - tracked_s <= self.mission.stale_s

    def is_tracked(self, name: str) -> bool:
        """Whether it has an orbit from recent data, and one that says where it is."""
        estimate = self.state.modules[name].tracking.estimate
        variance = math.inf if estimate is None else sum(estimate.covariance[axis][axis] for axis in range(3))
        return self.has_recent_data(name) and variance < _LOST_M**2

    def is_misfit(self, name: str) -> bool:
        """On board that passes within minutes, and the module is in doubt until then."""
        return self.mission.on_ground and self.state.modules[name].tracking.misfit

    def is_linked(self, name: str) -> bool:
        """Whether a command would reach it, and rest on what it is doing now."""
        if self.mission.on_ground:
            return self.is_tracked(name) and not self.members[name].passive
        return name in self.reports

    def can_command(self, name: str) -> bool:
        record, report = self.state.modules[name], self.reports.get(name)
        has_engine = record.engine.usable and self.members[name].propulsion.fitted
        listens = self.is_linked(name) and (report is None or report.commandable)
        return listens and has_engine and record.tracking.estimate is not None

    def movable(self) -> list[str]:
        """Those that keep a slot by the usual rule."""
        return [name for name in self.members if self.state.modules[name].keeps_slot and self.can_command(name)]

    def _cd(self, name: str) -> float:
        tracking = self.state.modules[name].tracking
        return self.members[name].cd * tracking.drag_ratio * tracking.drag_excess

    def craft(
        self, name: str, since_s: float, before_s: float = math.inf, burns: Sequence[BurnCommand] | None = None
    ) -> Craft:
        """For a request whose epoch is `since_s`, with the burns that start before `before_s`."""
        record, fields = self.state.modules[name], given_fields(self.members[name], Craft)
        for field in ("sigma_rtn", "covariance_rtn"):
            fields.pop(field, None)
        burns = self.burns(name) if burns is None else burns
        fields["burns"] = [committed(burn, -since_s) for burn in burns if burn.start_s < before_s]
        if record.high_drag:
            fields["high_drag"] = committed_drag(np.array(record.high_drag), -since_s)
        if record.engine.scale_sigma:
            execution = self.members[name].execution or Execution()
            share = math.hypot(execution.magnitude_share, record.engine.scale_sigma)
            fields["execution"] = execution.model_copy(update={"magnitude_share": min(share, 1.0)})
        fields |= {"mass_kg": record.mass_kg, "cd": self._cd(name)}
        return Craft(**fields)

    def _hull(self, name: str) -> Spacecraft:
        if name not in self._hulls:
            changes = {"mass_kg": self.state.modules[name].mass_kg, "cd": self._cd(name)}
            self._hulls[name] = make_spacecraft(self.members[name].model_copy(update=changes), name)
        return self._hulls[name]

    def spacecraft(self, name: str, burns: Sequence[BurnCommand] | None = None) -> Spacecraft:
        """With these burns, or else with all that it has."""
        spans = np.reshape(self.state.modules[name].high_drag, (-1, 2))
        return replace(self._hull(name), burns=rows_of(self.burns(name) if burns is None else burns), high_drag=spans)

    @property
    def reference_craft(self) -> Spacecraft:
        return reference_craft([self._hull(name) for name in self.known()])

    def orbit_at(self, time_s: float, state: Floats) -> ReferenceOrbit:
        return ReferenceOrbit(state, self.propagator.epoch + time_s, self.propagator.forces)

    @cached_property
    def orbit(self) -> ReferenceOrbit:
        """The reference as this step found it, for its period and its rates."""
        return self.orbit_at(self._found.time_s, np.array(self._found.state))

    @property
    def settling_s(self) -> float:
        """For how long the first estimates are too rough to tell a drift."""
        return max(_SETTLING_S, _SETTLING_ORBITS * self.orbit.period_s)

    @property
    def settled_s(self) -> float:
        return self.state.reference.started_s + self.settling_s

    @property
    def first_burn_s(self) -> float:
        """The earliest that a plan made now can have one."""
        return self.now_s + self.mission.plan_time_s

    @property
    def latest_end_s(self) -> float:
        """Of a plan's window. On the ground its burns are predicted at once, within the request's longest span."""
        latest_s = self.now_s + MAX_WINDOW_S - 1
        return min(latest_s, self.shift_s + MAX_WINDOW_S) if self.mission.on_ground else latest_s

    @property
    def lead_s(self) -> float:
        """How long it may be until a plan made at the next step takes effect."""
        return self.mission.look_ahead_s + self.mission.plan_time_s

    @property
    def margin_m(self) -> float:
        return margin_m(self.mission, self.state.pattern.spare_m if self.state.pattern else None)

    @property
    def slot_tolerance_m(self) -> float:
        return slot_tolerance_m(self.mission, self.state.pattern.spare_m if self.state.pattern else None)

    def phase_at(self, time_s: float) -> float:
        reference = self.state.reference
        return reference.phase_rad + self.orbit.latitude_rate_radps * (time_s - reference.time_s)

    def turned_s(self, time_s: float) -> float:
        """For how long the slots will have followed J2 by then."""
        pattern = self.state.pattern
        if pattern is None:
            return 0.0
        most_s = math.inf if pattern.most_turned_s is None else pattern.most_turned_s
        return min(pattern.turned_s + time_s - self.state.reference.time_s, most_s)

    def as_found(self, slots: Floats) -> Floats:
        """With their phase at the instant of `orbit`."""
        return np.asarray(slots + _BETA * self._found.phase_rad)

    def slot_at(self, slot: list[float], time_s: float) -> Floats:
        roe = self.orbit.turned(self.as_found(np.array(slot)), self.turned_s(time_s))
        roe[4] = (roe[4] + self.phase_at(time_s) - self._found.phase_rad) % math.tau
        return roe

    def slot_of(self, roe: Floats, time_s: float) -> list[float]:
        """The slot that has these elements at that time."""
        advance_rad = self.phase_at(time_s) - self._found.phase_rad
        found = self.orbit.turned(roe - _BETA * advance_rad, -self.turned_s(time_s))
        return list((found - _BETA * self._found.phase_rad).tolist())

    def epoch_at(self, time_s: float) -> str:
        return str(self.propagator.epoch + time_s)
