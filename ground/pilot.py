"""`Pilot`: the executive, for a simulator that is not ours."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bus.client import NoAnswer
from ground.files.documents import FileError
from ground.files.requests import read_request, with_files_read
from ground.hosting.service_pool import ServicePool
from messages.base import FieldError, Input, UtcTime, given_fields
from messages.codec import Body, decode_request, encode_request
from messages.errors import Refusal, excerpt, refusing, suggestion, validate
from messages.executive.mission import SERVICE_OF_COMMAND, Flight, GroundCommand, Member, Mission, check_obeyable
from messages.executive.step import Command, ModuleReport, StepReply, StepRequest
from messages.limits import MAX_MODULES, MAX_TIME_LIMIT_S
from messages.maneuver.plan import Conjunction, Elapsed
from messages.maneuver.propagate import PropagateReply
from messages.navigation.measurements import Batch
from messages.orbits import Craft, Reference, Roe, State, StateVector, cartesian_of, check_names, is_uncertain
from messages.pointing.schedule import Attitude

Fields = Mapping[str, Any]

_ALWAYS_NEEDED = ("maneuver", "navigation", "executive")
_A_PRIORI_FIELDS = ("state", "sigma_rtn", "covariance_rtn")
_MISSPELLING_SIMILARITY = 0.75
_CALLS_PER_STEP = 10  # a step's time limit allows for this many calls at their own limit


class _Module(Member):
    """A module as a scenario has it, except that it needs no state."""

    slot: Roe | Literal["none"] | None = None  # type: ignore[assignment]
    attitude: Attitude | None = None
    engine_scale: float | None = None

    @property
    def first_slot(self) -> Roe | None:
        if self.slot == "none" or self.passive or not self.propulsion.fitted:
            return None
        return self.slot or (self.state.roe if self.state else None)


class _TimedOrder(GroundCommand):
    time_s: Elapsed


class _FlightScenario(Input):
    """The part of a scenario that flight code may know. Among the events, None keeps the place of each fault."""

    epoch: UtcTime
    seed: int = Field(0, ge=0, lt=2**63)
    reference: Reference
    flight: Flight
    modules: list[_Module] = Field(min_length=1, max_length=MAX_MODULES)
    events: list[_TimedOrder | None] = []

    @model_validator(mode="before")
    @classmethod
    def _without_truth(cls, given: Body) -> Body:
        """Drop truth's fields and faults. A key that resembles one of this model's stays, to be refused as misspelt."""
        kept = {
            key: given[key] for key in given if get_close_matches(key, cls.model_fields, cutoff=_MISSPELLING_SIMILARITY)
        }
        events = kept.get("events")
        if isinstance(events, list):
            kept["events"] = [None if isinstance(event, dict) and "fault" in event else event for event in events]
        return kept

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        names = [module.name for module in self.modules]
        for index, module in enumerate(self.modules):
            if module.state is None and (is_uncertain(module) or module.name == self.reference.module):
                raise FieldError(f"modules[{index}].state", "required, but missing")
        for index, order in enumerate(self.events):
            if order is None:
                continue
            unknown = set(order.named()) - set(names)
            if unknown:
                name = min(unknown)
                raise FieldError(f"events[{index}]", f"no module is named {excerpt(name)!r}{suggestion(name, names)}")
            check_obeyable(order, f"events[{index}]", order.time_s, self.flight, self.modules)
        return self


def _as_sent(body: Body) -> Body:
    """A body as a service would receive it: with lists in place of arrays and tuples, and maps in place of models."""
    return decode_request(encode_request("", "executive.step", body)).body


def _read(scenario: Fields | str | PathLike[str], overrides: Body) -> _FlightScenario:
    if isinstance(scenario, Mapping):
        return validate(_FlightScenario, _as_sent(with_files_read({**scenario, **overrides}, Path())))
    try:
        return validate(_FlightScenario, _as_sent(read_request(scenario, overrides)))
    except Refusal as refusal:
        raise FileError("\n".join(f"{scenario}: {line}" for line in refusal.message.splitlines())) from None


def _dumped(items: Iterable[Input | Fields]) -> list[Body]:
    return [item.model_dump(exclude_unset=True) if isinstance(item, Input) else dict(item) for item in items]


class Pilot:
    """Flies a cluster for a simulator: it is given measurements and reports, and returns commands.

    `scenario` is a scenario's path or its fields. Keywords such as `flight=` and `modules=` replace or supply those.
    Services that `connect` does not name are started when they are first needed, and run until `close`.
    """

    def __init__(
        self,
        scenario: Fields | str | PathLike[str] | None = None,
        *,
        connect: str | Sequence[str] | None = None,
        keys: str | PathLike[str] | None = None,
        call_limit_s: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
        **fields: Any,
    ) -> None:
        for name in fields:
            if name not in _FlightScenario.model_fields:
                raise TypeError(f"Pilot takes no {name!r}{suggestion(name, list(_FlightScenario.model_fields))}")
        self._scenario = _read(scenario or {}, fields)
        self.epoch = self._scenario.epoch
        self.seed = self._scenario.seed
        self.time_s: float | None = None
        """Of the last step, as are the next two."""
        self.state: Body | None = None
        """All that the executive remembers. It is plain data, which JSON or msgpack can store."""
        self.reply: StepReply | None = None
        self._closed = False
        self._pool = ServicePool((), connect, Path(keys) if keys else None, call_limit_s, notify).wait_until_ready()
        try:
            self.mission = self._mission()
            """What flight code is told at each step. It may be replaced between steps, as for new space weather."""
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        self._pool.close()

    def _services(self) -> ServicePool:
        if self._closed:
            raise NoAnswer("this pilot has been closed")
        return self._pool

    def starting_states(self) -> dict[str, StateVector]:
        """Where the scenario puts its modules at the epoch, in GCRF, for the simulator to start them from."""
        for index, module in enumerate(self._scenario.modules):
            if module.state is None:
                raise Refusal("invalid", f"modules[{index}].state: required for a starting state")
        return self._states_at_epoch(self._scenario.modules)

    def _states_at_epoch(self, modules: Sequence[_Module]) -> dict[str, StateVector]:
        scenario = self._scenario
        placed = [module.model_dump(exclude_unset=True, include={*Craft.model_fields, "state"}) for module in modules]
        request = scenario.model_dump(exclude_unset=True, include={"epoch", "reference"}) | {"modules": placed}
        request |= {"dynamics": scenario.flight.dynamics.model_dump(exclude_unset=True), "times_s": [0]}
        request["time_limit_s"] = self._pool.call_limit_s
        reply = validate(PropagateReply, self._services().ask("maneuver.propagate", request))
        if not reply.feasible:
            raise NoAnswer(f"the maneuver service stopped by {reply.stop_reason}")
        return {module.name: module.states[0] for module in reply.modules}

    def _mission(self) -> Mission:
        """Build the mission.

        As in a scenario, flight code is told a module's state only if that comes with an uncertainty.
        """
        scenario = self._scenario
        with_states = [module for module in scenario.modules if module.state]
        has_relative_prior = any(is_uncertain(module) and module.state and module.state.roe for module in with_states)
        absolute_states = self._states_at_epoch(with_states) if has_relative_prior else {}
        reference = scenario.reference
        members = []
        with refusing(Mission):
            for module in scenario.modules:
                if module.state and module.name == scenario.reference.module:
                    reference = Reference(**given_fields(module.state, Reference))
                fields: Body = given_fields(module, Member) | {"slot": module.first_slot}
                if not is_uncertain(module):
                    fields = {name: value for name, value in fields.items() if name not in _A_PRIORI_FIELDS}
                elif module.state and module.state.roe:
                    state = absolute_states[module.name]
                    fields["state"] = State(cartesian=cartesian_of(state.position_m + state.velocity_mps))
                members.append(Member(**fields))
            return Mission(**given_fields(scenario.flight), reference=reference, modules=members)

    def resume(self, state: Fields | None, time_s: float | None) -> None:
        """Go on from the `state` and `time_s` that a pilot of the same mission had after some step."""
        self.state = None if state is None else dict(state)
        self.time_s = time_s
        self.reply = None

    def step(
        self,
        time_s: float,
        measurements: Iterable[Batch | Fields],
        reports: Iterable[ModuleReport | Fields],
        *,
        orders: Iterable[GroundCommand | Fields] = (),
        conjunctions: Iterable[Conjunction | Fields] = (),
    ) -> list[Command]:
        """One step, with what is new since the last. After `Refusal` or `NoAnswer` the pilot is as it was before."""
        limit_s = self._services().call_limit_s
        body: Body = {
            "epoch": self.epoch,
            "time_s": time_s,
            "seed": self.seed,
            "mission": self.mission.model_dump(exclude_unset=True),
            "measurements": _dumped(measurements),
            "reports": _dumped(reports),
            "ground_commands": _dumped(orders),
            "conjunctions": _dumped(conjunctions),
            "call_limit_s": limit_s,
            "time_limit_s": min(_CALLS_PER_STEP * limit_s, MAX_TIME_LIMIT_S),
        }
        body = _as_sent(body)
        request = validate(StepRequest, body)
        if self.time_s is not None and request.time_s < self.time_s:
            raise Refusal("invalid", f"time_s: {request.time_s:g} is before the last step, at {self.time_s:g}")
        due = self._orders_due(request.time_s)
        body["ground_commands"] = _dumped(due) + body["ground_commands"]
        self._start_services([*due, *request.ground_commands])
        reply = validate(StepReply, self._pool.step(body | {"state": self.state}))
        if not reply.feasible:
            raise NoAnswer(f"the executive stopped by {reply.stop_reason}: {'; '.join(reply.warnings)}")
        self.time_s = request.time_s
        self.state = reply.state
        self.reply = reply
        return reply.commands

    def _orders_due(self, time_s: float) -> list[GroundCommand]:
        """The scenario's commands since the last step."""
        orders = sorted(filter(None, self._scenario.events), key=lambda order: order.time_s)
        since_s = -1.0 if self.time_s is None else self.time_s
        due = [order for order in orders if since_s < order.time_s <= time_s]
        return [GroundCommand(**given_fields(order, GroundCommand)) for order in due]

    def _start_services(self, orders: list[GroundCommand]) -> None:
        """Have every service running that this step may call, for a new order or for one under way."""
        needed = {SERVICE_OF_COMMAND.get(order.command) for order in orders}
        if self.state is not None:
            needed |= set(self.state.get("services", SERVICE_OF_COMMAND.values()))
        if any(module.body for module in self.mission.modules):
            needed.add("pointing")
        services = [*sorted(filter(None, needed)), *_ALWAYS_NEEDED]
        self._pool.need(services)
        for service in services:
            self._pool.revive(service)
