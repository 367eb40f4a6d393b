"""One step, as every behaviour sees it: what came in, the memory, and the reply that is being put together."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np

from astro.arrays import Floats
from astro.relative import ReferenceOrbit
from astro.spacecraft import Spacecraft
from bus.budget import Budget
from bus.client import NoAnswer
from messages.base import Answer, FieldError
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.executive import BurnCommand, Call, Command, Note, StepReply, StepRequest
from messages.maneuver_tuning import PropagatorTuning
from messages.orbits import Craft
from messages.to_astro import make_propagator, make_spacecraft
from services.executive.calls import Ask
from services.executive.memory import STATE_FORMAT, Memory, ModuleMemory
from services.resolve import Resolver, reference_craft, roe_array

AnswerT = TypeVar("AnswerT", bound=Answer)

SETTLING_S = 1200.0  # until then the estimates are too rough to tell a drift
LEAD_S = 1.0  # from a command that needs no plan until it can take effect


class Situation:
    def __init__(self, request: StepRequest, ask: Ask, budget: Budget) -> None:
        self.request, self.mission, self.now_s, self.budget = request, request.mission, request.time_s, budget
        self.members = {module.name: module for module in self.mission.modules}
        self.reports = {report.module: report for report in request.reports}
        self.propagator = make_propagator(request.epoch, self.mission.dynamics, PropagatorTuning())
        self.memory = self._remembered() if request.state else self._first_memory()
        self.reply, self._ask = StepReply(feasible=True), ask
        self.navigated = False  # whether the memory's states are those of now
        self._commands: dict[str, Command] = {}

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
        return memory

    def _first_memory(self) -> Memory:
        reference = Resolver(self.propagator, self.budget).absolute(self.mission.reference, Spacecraft(), "reference")
        modules = {
            name: ModuleMemory(slot=roe_array(member.slot).tolist() if member.slot else None, mass_kg=member.mass_kg)
            for name, member in self.members.items()
        }
        return Memory(modules=modules, reference=reference.tolist())

    def call(self, kind: str, body: Body, model: type[AnswerT], attempt: int = 0) -> AnswerT | None:
        """None if the service fails, in which case whatever has been commanded flies on."""
        self.budget.check(kind)
        service = kind.partition(".")[0]
        if service in self.reply.unanswered:
            return None
        body = body | {
            "time_limit_s": self.request.call_limit_s,
            "seed": (self.request.seed + int(self.now_s) + (attempt << 32)) % 2**63,
        }
        try:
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
        return reply

    def note(self, kind: str, text: str, modules: Iterable[str] = ()) -> None:
        self.reply.notes.append(Note(kind=kind, text=text, modules=list(modules)))

    def command(self, name: str) -> Command:
        if name not in self._commands:
            self.reply.commands.append(self._commands.setdefault(name, Command(module=name)))
        return self._commands[name]

    def schedule(self, name: str, rows: Iterable[list[float]], from_s: float) -> None:
        """Command these burn rows in place of those that start from `from_s` on."""
        own = self.memory.modules[name]
        own.burns = [burn for burn in own.burns if burn.start_s < from_s]
        for start_s, duration_s, *dv in rows:
            own.burns.append(
                BurnCommand(id=self.memory.next_burn_id, start_s=start_s, duration_s=duration_s, dv_mps=dv)
            )
            self.memory.next_burn_id += 1
        self.command(name).burns = [burn for burn in own.burns if burn.start_s >= self.now_s]

    def burn_row(self, name: str, start_s: float, dv_mps: Floats) -> list[float]:
        """With the duration that the module's engine needs."""
        thrust_n, mass_kg = self.members[name].propulsion.thrust_n, self.memory.modules[name].mass_kg
        return [
            start_s,
            mass_kg * float(np.linalg.norm(dv_mps)) / thrust_n if thrust_n and mass_kg else 0.0,
            *dv_mps.tolist(),
        ]

    def take_over(self, names: list[str], duty: str) -> None:
        """The modules give up their slots, and a behaviour flies them."""
        for name in names:
            own = self.memory.modules[name]
            own.duty, own.slot, own.move = duty, None, None

    def can_command(self, name: str) -> bool:
        own = self.memory.modules[name]
        return name in self.reports and own.can_thrust and own.state is not None

    def movable(self) -> list[str]:
        """Those that keep a slot, and that no behaviour has taken over."""
        modules = self.memory.modules
        return [name for name, own in modules.items() if own.slot and not own.duty and self.can_command(name)]

    def known(self) -> list[str]:
        return [name for name, own in self.memory.modules.items() if own.state is not None]

    def craft_fields(self, name: str, since_s: float = 0.0, before_s: float = math.inf) -> Body:
        """A module as other services' requests describe it, with its burns counted from `since_s`."""
        own = self.memory.modules[name]
        fields = self.members[name].model_dump(include=_CRAFT_FIELDS, exclude_defaults=True) | {"mass_kg": own.mass_kg}
        burns = [burn.model_dump(exclude={"id"}) for burn in own.burns if burn.start_s < before_s]
        return fields | {"burns": [burn | {"start_s": burn["start_s"] - since_s} for burn in burns]}

    @cached_property
    def _hulls(self) -> dict[str, Spacecraft]:
        return {
            name: make_spacecraft(member.model_copy(update={"mass_kg": self.memory.modules[name].mass_kg}), name)
            for name, member in self.members.items()
        }

    def spacecraft(self, name: str, *, coasting: bool = False) -> Spacecraft:
        rows = [[burn.start_s, burn.duration_s, *burn.dv_mps] for burn in self.memory.modules[name].burns]
        return self._hulls[name].with_burns(np.array([] if coasting else rows).reshape(-1, 5))

    @cached_property
    def reference_craft(self) -> Spacecraft:
        return reference_craft([self._hulls[name] for name in self.known()])

    def orbit_at(self, time_s: float, state: Floats) -> ReferenceOrbit:
        return ReferenceOrbit(state, self.propagator.epoch + time_s, self.propagator.forces)

    @cached_property
    def orbit(self) -> ReferenceOrbit:
        """The reference as this step first found it. Its period and rate are all that is used."""
        return self.orbit_at(self.memory.navigated_s, np.array(self.memory.reference))

    def phase_at(self, time_s: float) -> float:
        return self.memory.phase_rad + self.orbit.latitude_rate_radps * (time_s - self.memory.navigated_s)

    def slot_at(self, slot: list[float], time_s: float) -> Floats:
        return np.array([*slot[:4], (slot[4] + self.phase_at(time_s)) % math.tau, slot[5]])

    def slot_of(self, roe: Floats, time_s: float) -> list[float]:
        """The slot that has these elements at that time."""
        return list((roe - np.array([0, 0, 0, 0, self.phase_at(time_s), 0])).tolist())

    def epoch_at(self, time_s: float) -> str:
        return str(self.propagator.epoch + time_s)


_CRAFT_FIELDS = set(Craft.model_fields) - {"burns", "sigma_rtn", "covariance_rtn"}
