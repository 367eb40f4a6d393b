"""One step, as every behaviour sees it: what came in, the memory, and the reply that is being put together."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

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
from messages.maneuver.plan_reply import Burn
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Craft
from messages.to_astro.bodies import longest_turn_s
from messages.to_astro.drag_rules import committed_drag
from messages.to_astro.models import committed, make_propagator, make_spacecraft, rows_of
from messages.to_astro.slots import margin_m, slot_tolerance_m
from messages.to_astro.states import Resolver, reference_craft, roe_array
from services.executive.calls import Ask
from services.executive.memory import STATE_FORMAT, Memory, ModuleMemory
from services.executive.rebasing import rebase

AnswerT = TypeVar("AnswerT", bound=Answer)

_SETTLING_S, _SETTLING_ORBITS = 1200.0, 0.5
LEAD_S = 1.0  # from a command that needs no plan until it can take effect
_SETTLED_S = 3.0  # for whole seconds at both ends of a turn
_BETA = np.eye(6)[4]


def _turn_s(member: Member) -> float:
    return longest_turn_s(member.body) + _SETTLED_S if member.body and member.body.thrust_axis else 0.0


def _with_time_to_turn(member: Member) -> Member:
    """Between the burns of an engine that is fixed in the body."""
    if (turn_s := _turn_s(member)) <= member.propulsion.burn_wait_s:
        return member
    return member.model_copy(update={"propulsion": member.propulsion.model_copy(update={"burn_wait_s": turn_s})})


class Situation:
    def __init__(self, request: StepRequest, ask: Ask, budget: Budget) -> None:
        self.request, self.mission, self.now_s, self.budget = request, request.mission, request.time_s, budget
        self.members = {module.name: _with_time_to_turn(module) for module in self.mission.modules}
        self.reports = {report.module: report for report in request.reports}
        remembered = self._remembered() if request.state else None
        self.believe(remembered.drag_scale if remembered else None)
        self.memory = remembered or self._first_memory()
        self._found_s, self._found_phase_rad = self.memory.navigated_s, self.memory.phase_rad
        self._found_reference = np.array(self.memory.reference)
        self.reply, self._ask = StepReply(feasible=True), ask
        self.navigated = False  # whether the memory's states are those of now
        self._commands: dict[str, Command] = {}

    def believe(self, drag_scale: float | None) -> None:
        """Plan and forecast in air as dense as navigation has found it."""
        given = self.mission.dynamics
        self.dynamics = given if drag_scale is None else given.with_drag_scale(drag_scale)
        self.propagator = make_propagator(self.request.epoch, self.dynamics, PropagatorTuning())

    def _remembered(self) -> Memory:
        assert self.request.state is not None
        if self.request.state.get("version") != STATE_FORMAT:
            raise FieldError("state.version", f"this release reads executive state format {STATE_FORMAT}")
        try:
            memory = validate(Memory, self.request.state)
        except Refusal as refusal:
            raise FieldError("state", refusal.message) from None
        if memory.modules.keys() != self.members.keys():
            raise FieldError("state.modules", "are not those of the mission")
        if self.request.state_epoch is not None:
            rebase(memory, Epoch.parse(self.request.epoch) - Epoch.parse(self.request.state_epoch))
        return memory

    def _first_memory(self) -> Memory:
        reference = Resolver(self.propagator, self.budget).absolute(self.mission.reference, Spacecraft(), "reference")
        modules = {
            name: ModuleMemory(slot=roe_array(member.slot).tolist() if member.slot else None, mass_kg=member.mass_kg)
            for name, member in self.members.items()
        }
        return Memory(modules=modules, reference=reference.tolist())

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
            self.note("warning", f"the {service} service did not answer")
            return None
        except Refusal as refusal:
            self.note("warning", f"{kind} failed: {refusal.message}")
            return None
        if reply.stop_reason not in ("converged", "effort"):
            self.reply.warnings.append(f"{kind} ended by {reply.stop_reason}, so this seed may not repeat")
            self.reply.cut_short.append(kind)
        return reply

    def note(self, kind: str, text: str, modules: Iterable[str] = ()) -> None:
        self.reply.notes.append(Note(kind=kind, text=text, modules=list(modules)))

    def command(self, name: str) -> Command:
        if name not in self._commands:
            self.reply.commands.append(self._commands.setdefault(name, Command(module=name)))
        return self._commands[name]

    def schedule(self, name: str, burns: Iterable[Burn], from_s: float) -> None:
        """Command these burns in place of those that start from `from_s` on."""
        own = self.memory.modules[name]
        own.burns = [burn for burn in own.burns if burn.start_s < from_s]
        for burn in burns:
            own.burns.append(
                BurnCommand(
                    id=self.memory.next_burn_id,
                    start_s=burn.start_s,
                    duration_s=burn.duration_s,
                    dv_mps=burn.dv_mps,
                    frame=burn.frame,
                    dv_rtn_mps=burn.dv_rtn_mps if burn.frame == "rtn" else None,
                )
            )
            self.memory.next_burn_id += 1
        self.command(name).burns = [burn for burn in own.burns if burn.start_s >= self.now_s]

    def take_over(self, names: list[str], duty: str) -> None:
        """The modules give up their slots, and a behaviour flies them."""
        for name in names:
            own = self.memory.modules[name]
            own.duty, own.slot, own.move = duty, None, None

    def turning_s(self, name: str) -> float:
        """From now until a fixed engine can point along a new burn; 0 for any other."""
        return (turn_s := _turn_s(self.members[name])) and turn_s + self.mission.plan_time_s

    def start_afresh(self, name: str, *, dangers_too: bool = True) -> None:
        """Something has changed for this module, so what was hopeless may be asked again."""
        own = self.memory.modules[name]
        own.retry_s, own.setbacks, own.stranded = 0.0, 0, False
        if dangers_too:
            self.memory.borne = [borne for borne in self.memory.borne if name not in borne.modules]

    def can_command(self, name: str) -> bool:
        own = self.memory.modules[name]
        engine = own.can_thrust and self.members[name].propulsion.fitted
        return name in self.reports and self.reports[name].commandable and engine and own.state is not None

    def movable(self) -> list[str]:
        """Those that keep a slot, and that no behaviour has taken over."""
        modules = self.memory.modules
        return [name for name, own in modules.items() if own.slot and not own.duty and self.can_command(name)]

    def known(self) -> list[str]:
        return [name for name, own in self.memory.modules.items() if own.state is not None]

    def craft(self, name: str, since_s: float = 0.0, before_s: float = math.inf) -> Craft:
        """As other services' requests describe it: with the burns that start before `before_s`, from `since_s`."""
        own, fields = self.memory.modules[name], given_fields(self.members[name], Craft)
        kept = {key: fields[key] for key in fields if key not in ("mass_kg", "burns", "sigma_rtn", "covariance_rtn")}
        burns = [committed(burn, -since_s) for burn in own.burns if burn.start_s < before_s]
        if own.high_drag:
            kept["high_drag"] = committed_drag(np.array(own.high_drag), -since_s)
        return Craft(**kept, mass_kg=own.mass_kg, burns=burns)

    @cached_property
    def _hulls(self) -> dict[str, Spacecraft]:
        return {
            name: make_spacecraft(member.model_copy(update={"mass_kg": self.memory.modules[name].mass_kg}), name)
            for name, member in self.members.items()
        }

    def spacecraft(self, name: str, *, coasting: bool = False) -> Spacecraft:
        own = self.memory.modules[name]
        spans = np.reshape(own.high_drag, (-1, 2))
        return replace(self._hulls[name], burns=rows_of([] if coasting else own.burns), high_drag=spans)

    @cached_property
    def reference_craft(self) -> Spacecraft:
        return reference_craft([self._hulls[name] for name in self.known()])

    def orbit_at(self, time_s: float, state: Floats) -> ReferenceOrbit:
        return ReferenceOrbit(state, self.propagator.epoch + time_s, self.propagator.forces)

    @cached_property
    def orbit(self) -> ReferenceOrbit:
        """The reference as this step found it, for its period and its rates."""
        return self.orbit_at(self._found_s, self._found_reference)

    @property
    def settled_s(self) -> float:
        """Until then the estimates are too rough to tell a drift."""
        return max(_SETTLING_S, _SETTLING_ORBITS * self.orbit.period_s)

    @property
    def first_burn_s(self) -> float:
        """The earliest that a plan made now can have one."""
        return self.now_s + self.mission.plan_time_s

    @property
    def lead_s(self) -> float:
        """How long it may be until a plan made at the next step takes effect."""
        return self.mission.look_ahead_s + self.mission.plan_time_s

    @property
    def margin_m(self) -> float:
        return margin_m(self.mission, self.memory.pattern.spare_m if self.memory.pattern else None)

    @property
    def slot_tolerance_m(self) -> float:
        return slot_tolerance_m(self.mission, self.memory.pattern.spare_m if self.memory.pattern else None)

    def phase_at(self, time_s: float) -> float:
        return self.memory.phase_rad + self.orbit.latitude_rate_radps * (time_s - self.memory.navigated_s)

    def turned_s(self, time_s: float) -> float:
        """For how long the slots will have followed J2 by then."""
        if (pattern := self.memory.pattern) is None:
            return 0.0
        most_s = math.inf if pattern.most_turned_s is None else pattern.most_turned_s
        return min(pattern.turned_s + time_s - self.memory.navigated_s, most_s)

    def as_found(self, slots: Floats) -> Floats:
        """With their phase at the instant of `orbit`."""
        return np.asarray(slots + _BETA * self._found_phase_rad)

    def slot_at(self, slot: list[float], time_s: float) -> Floats:
        roe = self.orbit.turned(self.as_found(np.array(slot)), self.turned_s(time_s))
        roe[4] = (roe[4] + self.phase_at(time_s) - self._found_phase_rad) % math.tau
        return roe

    def slot_of(self, roe: Floats, time_s: float) -> list[float]:
        """The slot that has these elements at that time."""
        found = self.orbit.turned(roe - _BETA * (self.phase_at(time_s) - self._found_phase_rad), -self.turned_s(time_s))
        return list((found - _BETA * self._found_phase_rad).tolist())

    def epoch_at(self, time_s: float) -> str:
        return str(self.propagator.epoch + time_s)
