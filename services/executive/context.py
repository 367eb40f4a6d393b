"""What every part of the executive shares during one step: the request, the state, and the reply being built.

Times count from the state's origin, not from the request's epoch, which lies `shift_s` after it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeVar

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
from services.executive.calls import Ask, service_of
from services.executive.state import transitions
from services.executive.state.burn_ledger import BurnLedger
from services.executive.state.migration import read_state
from services.executive.state.records import LedgerEntry, OrbitEstimate, Reference, State

AnswerT = TypeVar("AnswerT", bound=Answer)

AE, XD, YD, ZMAX, BETA, GAMMA = range(6)  # indices into relative orbit elements
COMMAND_DELAY_S = 1.0  # from a command that needs no plan until it can take effect
BURN_OBSERVATION_ORBITS = 0.25  # of measurements after a burn, until they show its effect
# The filter has converged after the longer of these.
_CONVERGENCE_S = 1200.0
_CONVERGENCE_ORBITS = 0.5
_SLEW_ROUNDING_S = 3.0  # a slew starts and ends on whole seconds
_MAX_POSITION_SIGMA_M = 20e3  # with a larger one, a module counts as having no orbit
_BETA_AXIS = np.eye(6)[BETA]
_SCALED_ENGINE_FIELDS = ("thrust_n", "min_burn_mps", "max_burn_mps")


def _slew_s(member: Member) -> float:
    """The longest that it takes to point a body-fixed engine; 0 for any other."""
    if member.body and member.body.thrust_axis:
        return longest_turn_s(member.body) + _SLEW_ROUNDING_S
    return 0.0


def _calibrated(member: Member, scale: float) -> Member:
    """The member with the thrust that its engine really delivers, and with time to slew between burns."""
    engine = member.propulsion
    changes: dict[str, float] = {}
    if scale != 1:
        changes = {name: scale * getattr(engine, name) for name in _SCALED_ENGINE_FIELDS if getattr(engine, name)}
    slew_s = _slew_s(member)
    if slew_s > engine.burn_wait_s:
        changes["burn_wait_s"] = slew_s
    if not changes:
        return member
    return member.model_copy(update={"propulsion": engine.model_copy(update=changes)})


class StepContext:
    def __init__(self, request: StepRequest, ask: Ask, budget: Budget) -> None:
        self.request = request
        self.budget = budget
        self.mission = with_assumptions(request.mission, request.mission.dynamics, budget)
        self.reports = {report.module: report for report in request.reports}
        self.reply = StepReply(feasible=True)
        self.failures: dict[str, str] = {}  # the cause, by the service that failed or ran out of time
        self.navigated = False  # whether the estimates are at the present time
        self.schedule_count = 0  # how often burns have been commanded in this step
        # What the forecasts of this step share: covariances by a module and its burns and then by time, and the
        # propagator's blocks of the last forecast.
        self.covariance_cache: dict[tuple[object, ...], dict[float, Floats]] = {}
        self.block_cache: dict[tuple[object, ...], tuple[Floats, Floats]] = {}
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
        self._initial_reference = self.state.reference.model_copy()
        self.apply_calibration()

    def _mission_reference(self, time_s: float) -> Reference:
        propagator = make_propagator(self.request.epoch, self.mission.dynamics, PropagatorTuning())
        state = Resolver(propagator, self.budget).absolute(self.mission.reference, Spacecraft(), "reference")
        return Reference(state=state.tolist(), time_s=time_s, started_s=time_s)

    def apply_calibration(self) -> None:
        """From here on, plan and forecast with the density, thrust and masses that the state now has."""
        self.dynamics = self.mission.dynamics
        if self.state.air.scale is not None:
            self.dynamics = self.dynamics.with_drag_scale(self.state.air.scale)
        self.propagator = make_propagator(self.state.origin, self.dynamics, PropagatorTuning())
        self.members: dict[str, Member] = {}
        for member in self.mission.modules:
            record = self.state.modules.get(member.name)
            self.members[member.name] = _calibrated(member, 1.0 if record is None else record.engine.scale)
        self._base_spacecraft: dict[str, Spacecraft] = {}

    def has_stage(self, name: Literal["reports", "navigation", "planning"]) -> bool:
        return self.request.stage is None or self.request.stage.name == name

    # Calls to the other services, and the reply.

    def call(self, kind: str, build: Callable[[], Task], model: type[AnswerT], attempt: int = 0) -> AnswerT | None:
        """Call a service. Returns None if the request is invalid or the service fails; commanded burns then stand.

        Each `attempt` at one request gets a different seed.
        """
        self.budget.check(kind)
        service = service_of(kind)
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
            self._record_failure(service, f"the {service} service did not answer")
            return None
        except Refusal as refusal:
            self._record_failure(service, f"{kind} failed: {refusal.message}")
            if refusal.code == "internal":
                self.note("fault", f"{kind} failed in its service")
            return None
        self._record_warnings(kind, reply)
        return reply

    def _record_failure(self, service: str, text: str) -> None:
        self.failures.setdefault(service, text)
        self.note("warning", text)

    def _record_warnings(self, kind: str, reply: Answer) -> None:
        self.reply.service_warnings = list(dict.fromkeys([*self.reply.service_warnings, *reply.warnings]))
        if reply.stop_reason == "error":
            self.note("fault", f"{kind} failed in its service")
        if reply.stop_reason not in ("converged", "effort"):
            self.reply.warnings.append(f"{kind} ended by {reply.stop_reason}, so this seed may not repeat")
            self.reply.cut_short.append(kind)
            if not reply.feasible:
                self.failures.setdefault(service_of(kind), f"{kind} ended by {reply.stop_reason} with no answer")

    def note(self, kind: str, text: str, modules: Iterable[str] = ()) -> None:
        self.reply.notes.append(Note(kind=kind, text=text, modules=list(modules)))

    def command(self, name: str) -> Command:
        """The reply's command to this module, which is added on first use."""
        if name not in self._commands:
            self._commands[name] = Command(module=name)
            self.reply.commands.append(self._commands[name])
        return self._commands[name]

    def stay_alert_until(self, time_s: float) -> None:
        """Run navigation at every step until then."""
        self.state.alert_until_s = max(self.state.alert_until_s, time_s)

    # A module's burns.

    def ledger(self, name: str) -> BurnLedger:
        return BurnLedger(self.state, name)

    def schedule(self, name: str, burns: Iterable[Burn], from_s: float, until_s: float = math.inf) -> None:
        """Command these burns, or on the ground propose them, in place of those that start in this interval."""
        if self.mission.on_ground:
            transitions.save_mode_before_proposal(self.state, name)
        self.ledger(name).replace(burns, from_s, until_s, as_proposal=self.mission.on_ground)
        self.schedule_count += 1
        self.command(name).burns = self.ledger(name).commands(self.now_s)

    def burns(self, name: str, before_s: float = math.inf) -> list[BurnCommand]:
        """The burns that the filter has yet to pass, with the Δv that they are expected to deliver."""
        if not self.state.burns[name]:
            return []
        return self.ledger(name).delivered(min(self.state.navigated_s, self.state.filtered_s), before_s)

    def fixed_burns(self, name: str) -> list[BurnCommand]:
        """Those of `burns` that start too soon for a plan to replace them."""
        return self.burns(name, self.first_burn_s)

    def last_burn_s(self, name: str) -> float:
        return self.ledger(name).last_burn_s(self.now_s)

    def engine_ready_s(self, name: str) -> float:
        """The earliest that the engine may fire again, after the wait that follows its last burn."""
        return self.last_burn_s(name) + self.members[name].propulsion.burn_wait_s + COMMAND_DELAY_S

    def unconfirmed_burns(self, name: str) -> list[LedgerEntry]:
        """The burns that should have begun, but that neither a report nor enough measurements confirm."""
        tracked_s = self.state.modules[name].tracking.tracked_s
        seen_s = -math.inf if tracked_s is None else tracked_s - BURN_OBSERVATION_ORBITS * self.orbit.period_s
        return self.ledger(name).unconfirmed(seen_s, self.now_s)

    def slew_delay_s(self, name: str) -> float:
        """From now until a body-fixed engine can point along a new burn; 0 for any other engine."""
        slew_s = _slew_s(self.members[name])
        return slew_s + self.mission.plan_time_s if slew_s else 0.0

    # A module's orbit and status.

    def known(self) -> list[str]:
        """The modules that have an orbit estimate."""
        return [name for name in self.members if self.state.modules[name].tracking.estimate is not None]

    def estimate(self, name: str) -> OrbitEstimate:
        estimate = self.state.modules[name].tracking.estimate
        assert estimate is not None
        return estimate

    def estimated_states(self, names: Iterable[str]) -> Floats:
        return np.array([self.estimate(name).state for name in names])

    def predicted_state(self, name: str, time_s: float, burns: Sequence[BurnCommand] | None = None) -> Floats:
        """The module's state at that time, with these burns or else with all of its own."""
        paths = self.propagator.fly(self.estimated_states([name]), [self.spacecraft(name, burns)], self.now_s, time_s)
        return np.asarray(paths.of(0, np.array([time_s]))[0])

    def states_at(self, time_s: float, states: Floats, fleet: Sequence[Spacecraft], from_s: float) -> Floats:
        """Propagate states [satellite, 6] from `from_s` to `time_s`."""
        return self.propagator.fly(states, fleet, from_s, time_s).sample(np.array([time_s]))[:, 0]

    def has_recent_data(self, name: str) -> bool:
        tracked_s = self.state.modules[name].tracking.tracked_s
        return tracked_s is not None and self.now_s - tracked_s <= self.mission.stale_s

    def is_tracked(self, name: str) -> bool:
        """Whether the module has recent data, and an orbit that is accurate enough to use."""
        estimate = self.state.modules[name].tracking.estimate
        if estimate is None or not self.has_recent_data(name):
            return False
        return estimate.position_variance_m2 < _MAX_POSITION_SIGMA_M**2

    def is_misfit(self, name: str) -> bool:
        """Whether its orbit does not fit its data. On board that clears within minutes, which `doubt_s` covers."""
        return self.mission.on_ground and self.state.modules[name].tracking.misfit

    def is_linked(self, name: str) -> bool:
        """Whether a command would reach the module, and be based on current knowledge of it."""
        if self.mission.on_ground:
            return self.is_tracked(name) and not self.members[name].passive
        return name in self.reports

    def can_command(self, name: str) -> bool:
        record = self.state.modules[name]
        report = self.reports.get(name)
        has_engine = record.engine.usable and self.members[name].propulsion.fitted
        reachable = self.is_linked(name) and (report is None or report.commandable)
        return reachable and has_engine and record.tracking.estimate is not None

    def movable(self) -> list[str]:
        """The modules that are under station-keeping, and can be commanded now."""
        return [name for name in self.members if self.state.modules[name].keeps_slot and self.can_command(name)]

    # A module as other services and the propagator take it.

    def _cd(self, name: str) -> float:
        tracking = self.state.modules[name].tracking
        return self.members[name].cd * tracking.drag_ratio * tracking.drag_excess

    def craft(
        self, name: str, epoch_s: float, before_s: float = math.inf, burns: Sequence[BurnCommand] | None = None
    ) -> Craft:
        """The module for a request whose epoch is `epoch_s`, with the burns that start before `before_s`."""
        return Craft(**self.craft_fields(name, epoch_s, before_s, burns))

    def craft_fields(
        self, name: str, epoch_s: float, before_s: float = math.inf, burns: Sequence[BurnCommand] | None = None
    ) -> dict[str, Any]:
        """The fields of `craft`, for a model that extends it."""
        record = self.state.modules[name]
        fields = given_fields(self.members[name], Craft)
        for field in ("sigma_rtn", "covariance_rtn"):
            fields.pop(field, None)
        if burns is None:
            burns = self.burns(name, before_s)
        fields["burns"] = [committed(burn, -epoch_s) for burn in burns if burn.start_s < before_s]
        if record.high_drag:
            fields["high_drag"] = committed_drag(np.array(record.high_drag), -epoch_s)
        if record.engine.scale_sigma:
            execution = self.members[name].execution or Execution()
            share = math.hypot(execution.magnitude_share, record.engine.scale_sigma)
            fields["execution"] = execution.model_copy(update={"magnitude_share": min(share, 1.0)})
        return fields | {"mass_kg": record.mass_kg, "cd": self._cd(name)}

    def _spacecraft_without_burns(self, name: str) -> Spacecraft:
        if name not in self._base_spacecraft:
            changes: dict[str, Any] = {"mass_kg": self.state.modules[name].mass_kg, "cd": self._cd(name), "burns": []}
            self._base_spacecraft[name] = make_spacecraft(self.members[name].model_copy(update=changes), name)
        return self._base_spacecraft[name]

    def spacecraft(self, name: str, burns: Sequence[BurnCommand] | None = None) -> Spacecraft:
        """The module for the propagator, with these burns or else with all of its own."""
        if burns is None:
            burns = self.burns(name)
        craft = self._spacecraft_without_burns(name)
        high_drag = self.state.modules[name].high_drag
        if not burns and not high_drag:
            return craft
        return replace(craft, burns=rows_of(burns), high_drag=np.reshape(high_drag, (-1, 2)))

    @property
    def reference_craft(self) -> Spacecraft:
        return reference_craft([self._spacecraft_without_burns(name) for name in self.known()])

    # Times.

    def epoch_at(self, time_s: float) -> str:
        return str(self.propagator.epoch + time_s)

    def time_of(self, epoch: Epoch) -> float:
        return epoch - self.propagator.epoch

    @property
    def converged_s(self) -> float:
        """When the filter has converged. Until then the estimates are too rough to show a drift."""
        return self.state.reference.started_s + max(_CONVERGENCE_S, _CONVERGENCE_ORBITS * self.orbit.period_s)

    @property
    def first_burn_s(self) -> float:
        """The earliest burn that a plan made now can have."""
        return self.now_s + self.mission.plan_time_s

    @property
    def latest_end_s(self) -> float:
        """The latest end of a plan's window. On the ground the reply predicts it whole, from the request's epoch."""
        latest_s = self.now_s + MAX_WINDOW_S - 1
        return min(latest_s, self.shift_s + MAX_WINDOW_S) if self.mission.on_ground else latest_s

    @property
    def reaction_s(self) -> float:
        """How long it may be until a plan made at the next step takes effect."""
        return self.mission.look_ahead_s + self.mission.plan_time_s

    # The reference orbit and the slots.

    def orbit_at(self, time_s: float, state: Floats | list[float]) -> ReferenceOrbit:
        return ReferenceOrbit(np.asarray(state), self.propagator.epoch + time_s, self.propagator.forces)

    @cached_property
    def orbit(self) -> ReferenceOrbit:
        """The reference as it was at the start of this step, for its period and its rates."""
        return self.orbit_at(self._initial_reference.time_s, self._initial_reference.state)

    @property
    def margin_m(self) -> float:
        return margin_m(self.mission, self.state.pattern.spare_m if self.state.pattern else None)

    @property
    def near_pass_m(self) -> float:
        """A forecast that brings a pair closer has used half of the margin, and triggers a plan."""
        return self.mission.constraints.min_distance_m + self.margin_m / 2

    @property
    def slot_tolerance_m(self) -> float:
        return slot_tolerance_m(self.mission, self.state.pattern.spare_m if self.state.pattern else None)

    def phase_at(self, time_s: float) -> float:
        """How far the slots' β has advanced since the first epoch."""
        reference = self.state.reference
        return reference.phase_rad + self.orbit.latitude_rate_radps * (time_s - reference.time_s)

    def precession_s(self, time_s: float) -> float:
        """For how long the slots will have precessed under J2 by then."""
        pattern = self.state.pattern
        if pattern is None:
            return 0.0
        limit_s = math.inf if pattern.most_turned_s is None else pattern.most_turned_s
        return min(pattern.turned_s + time_s - self.state.reference.time_s, limit_s)

    def phased_to_orbit(self, slots: Floats) -> Floats:
        """The slots, with β at the instant of `orbit`."""
        return np.asarray(slots + _BETA_AXIS * self._initial_reference.phase_rad)

    def slot_at(self, slot: list[float] | list[list[float]], time_s: float) -> Floats:
        """The relative orbit elements at that time of a slot, or of each of several."""
        roe = self.orbit.precessed(self.phased_to_orbit(np.array(slot)), self.precession_s(time_s))
        roe[..., BETA] = (roe[..., BETA] + self.phase_at(time_s) - self._initial_reference.phase_rad) % math.tau
        return roe

    def slot_of(self, roe: Floats, time_s: float) -> list[float]:
        """The slot that has these elements at that time: the inverse of `slot_at`."""
        initial_rad = self._initial_reference.phase_rad
        advance_rad = self.phase_at(time_s) - initial_rad
        unprecessed = self.orbit.precessed(roe - _BETA_AXIS * advance_rad, -self.precession_s(time_s))
        return list((unprecessed - _BETA_AXIS * initial_rad).tolist())
