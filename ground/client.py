"""`Client`: the documented Python API."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any, Self, TypedDict, Unpack, cast

from bus.address import Address
from bus.client import Connection, NoAnswer, Options
from ground.files.requests import read_request, with_files_read
from ground.hosting.discovery import Instance, parse_addresses, running_addresses, with_keys
from ground.hosting.faults import WatchedConnection
from ground.hosting.launcher import ANY_PORT, GENEROUS_LIMIT_S, Child
from ground.long_arcs import estimate_in_parts, is_long
from messages.base import Answer, Reply, Request
from messages.codec import Body, decode_request, encode_request
from messages.contracts import SERVICES, find_kind, find_service
from messages.errors import Refusal, field_path, validate
from messages.limits import MAX_NESTING
from messages.maneuver.design import DesignReply
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.propagate import PropagateReply
from messages.navigation.decide import DecideReply
from messages.navigation.dispersion import DispersionReply
from messages.navigation.estimate import EstimateReply
from messages.navigation.screen import ScreenReply
from messages.pointing.schedule import ScheduleReply
from messages.shell import ConfigReply, StatusReply
from messages.swarm.guide import GuideReply
from messages.swarm.inspection import InspectReply

Addresses = str | Sequence[str]
Source = Mapping[str, Any] | Request | str | PathLike[str]

_FIRST_SERVICE = next(iter(SERVICES))
_SEED_COUNT = 2**63  # a request's seed is below this


class Sending(TypedDict, total=False):
    """The options of every request."""

    time_limit_s: float | None
    seed: int | None
    priority: int
    best_of_all: bool
    on_progress: Callable[[Body], None] | None
    cancel: Event | None


def _service_of(kind: str) -> str:
    return next((name for name, contract in SERVICES.items() if kind in contract.kinds), _FIRST_SERVICE)


def _body(source: Source, sending: Sending) -> Body:
    if isinstance(source, Request):
        body = source.model_dump(exclude_none=True)
    elif isinstance(source, Mapping):
        body = with_files_read(dict(source), Path())
    else:
        body = read_request(source)
    return body | {name: sending.get(name) for name in ("time_limit_s", "seed") if sending.get(name) is not None}


def _check_whole_numbers(value: object, location: tuple[int | str, ...] = ()) -> None:
    """Refuse, by its field, an integer that is too large for msgpack."""
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise Refusal("invalid", f"{field_path(location)}: a whole number should fit in 64 bits")
    if isinstance(value, dict | list) and len(location) < MAX_NESTING:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_whole_numbers(item, (*location, key))


def _as_received(kind: str, body: Body) -> object:
    """The body as a service would decode it."""
    try:
        return decode_request(encode_request("", kind, body)).body
    except Refusal:
        _check_whole_numbers(body)
        raise


def _addresses_by_service(connect: Addresses | Mapping[str, Addresses] | None) -> dict[str, list[Address]]:
    if connect is None:
        return {}
    given = connect if isinstance(connect, Mapping) else dict.fromkeys(SERVICES, connect)
    return {find_service(name).name: parse_addresses(addresses) for name, addresses in given.items()}


class Client:
    """Sends requests to services. Use one from one thread, and close it.

    `connect` gives the instances to use, for every service or by service name. Without it, those on the default ports
    are used; if there are none and `start` is true, a private one runs until `close`. `notify` is told which.
    With `on_demand`, a private one compiles only the kernels that requests need, outside their time limits.
    """

    def __init__(
        self,
        connect: Addresses | Mapping[str, Addresses] | None = None,
        *,
        keys: str | PathLike[str] | None = None,
        start: bool = True,
        notify: Callable[[str], None] = lambda message: None,
        on_demand: bool = False,
    ) -> None:
        self._given = _addresses_by_service(connect)
        self._keys = Path(keys) if keys else None
        self._may_start = start
        self._notify = notify
        self._on_demand = on_demand
        self._connections: dict[str, Connection] = {}
        self._children: dict[str, Child] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        while self._connections:
            _, connection = self._connections.popitem()
            connection.close()
        while self._children:
            _, child = self._children.popitem()
            child.stop()

    def plan(self, request: Source, **sending: Unpack[Sending]) -> PlanReply:
        return cast(PlanReply, self.request("maneuver.plan", request, **sending))

    def propagate(self, request: Source, **sending: Unpack[Sending]) -> PropagateReply:
        return cast(PropagateReply, self.request("maneuver.propagate", request, **sending))

    def design(self, request: Source, **sending: Unpack[Sending]) -> DesignReply:
        return cast(DesignReply, self.request("maneuver.design", request, **sending))

    def schedule(self, request: Source, **sending: Unpack[Sending]) -> ScheduleReply:
        return cast(ScheduleReply, self.request("pointing.schedule", request, **sending))

    def estimate(self, request: Source, **sending: Unpack[Sending]) -> EstimateReply:
        return cast(EstimateReply, self.request("navigation.estimate", request, **sending))

    def screen(self, request: Source, **sending: Unpack[Sending]) -> ScreenReply:
        return cast(ScreenReply, self.request("navigation.screen", request, **sending))

    def dispersion(self, request: Source, **sending: Unpack[Sending]) -> DispersionReply:
        return cast(DispersionReply, self.request("navigation.dispersion", request, **sending))

    def decide(self, request: Source, **sending: Unpack[Sending]) -> DecideReply:
        return cast(DecideReply, self.request("navigation.decide", request, **sending))

    def guide(self, request: Source, **sending: Unpack[Sending]) -> GuideReply:
        return cast(GuideReply, self.request("swarm.guide", request, **sending))

    def inspect(self, request: Source, **sending: Unpack[Sending]) -> InspectReply:
        return cast(InspectReply, self.request("swarm.inspect", request, **sending))

    def status(self, service: str = _FIRST_SERVICE) -> StatusReply:
        return StatusReply.model_validate(self._connection(service).ask("service.status", {}))

    def config(
        self, service: str = _FIRST_SERVICE, *, settings: Body | None = None, tuning: Body | None = None
    ) -> ConfigReply:
        """Read a service's configuration, or change it on every instance that answers."""
        connection = self._connection(service)
        changes = {"settings": settings or {}, "tuning": tuning or {}}
        results = connection.ask_each("service.config", [changes] * len(connection))
        return ConfigReply.model_validate(_answers(results)[0])

    def request(self, kind: str, request: Source, **sending: Unpack[Sending]) -> Reply:
        """Send a request of any kind: a map, a model or a file's path. Raises `Refusal`, `NoAnswer` or `FileError`."""
        return find_kind(kind).reply.model_validate(self.request_body(kind, request, **sending))

    def prepare(self, kind: str, request: Source, **sending: Unpack[Sending]) -> None:
        """Check a request, and find or start its service, without sending it."""
        self._connection_for(kind, _body(request, sending))

    def request_body(self, kind: str, request: Source, **sending: Unpack[Sending]) -> Body:
        """Like `request`, but returns the reply's body as it came."""
        body = _body(request, sending)
        connection = self._connection_for(kind, body)
        options = Options(sending.get("priority", 0), sending.get("on_progress"), sending.get("cancel"))
        if kind == "navigation.estimate" and is_long(body):
            return estimate_in_parts(body, lambda part: connection.ask(kind, part, options))
        reply_model = find_kind(kind).reply
        if not (sending.get("best_of_all") and issubclass(reply_model, Answer)):
            return connection.ask(kind, body, options)
        seed = validate(Request, {"seed": body.get("seed", 0)}).seed
        bodies = [body | {"seed": (seed + offset) % _SEED_COUNT} for offset in range(len(connection))]
        answers = _answers(connection.ask_each(kind, bodies, options))
        return min(answers, key=lambda answer: reply_model.model_validate(answer).rank())

    def _connection_for(self, kind: str, body: Body) -> Connection:
        service = _service_of(kind)
        if service not in self._connections and not is_long(body):  # a mistake should not wait for a service to start
            request = validate(find_kind(kind).request, _as_received(kind, body))
            return self._connection(service, cold=self._on_demand and request.time_limit_s >= GENEROUS_LIMIT_S)
        return self._connection(service)

    def _connection(self, service: str, *, cold: bool = False) -> Connection:
        child = self._children.get(service)
        if child is not None and child.process.poll() is not None:  # the private instance has died: start another
            self._children.pop(service).stop()
            if service in self._connections:
                self._connections.pop(service).close()
        if service not in self._connections:
            instances = self._instances(service, cold=cold)
            may_be_compiling = self._on_demand and service in self._children
            self._connections[service] = WatchedConnection(instances, patient=may_be_compiling)
        return self._connections[service]

    def _instances(self, service: str, *, cold: bool) -> list[Instance]:
        if service in self._given:
            return with_keys(self._given[service], self._keys)
        contract = find_service(service)
        running = running_addresses(contract)
        if running:
            self._notify(f"using the {service} service at {', '.join(map(str, running))}")
            running_first = dict.fromkeys(running + parse_addresses(contract.default_addresses()))
            return with_keys(list(running_first), self._keys)
        if not self._may_start:
            raise NoAnswer(f"no {service} service is running at {', '.join(contract.default_addresses())}")
        self._notify(f"no {service} service is running, so one is started for this call")
        arguments = ["--bind", ANY_PORT, "--quiet"]
        if self._on_demand:
            arguments.append("--on-demand")
        if cold:
            arguments.append("--cold")
        child = Child(service, arguments)
        self._children[service] = child
        return [(child.wait_until_ready(self._notify), None)]


def _answers(results: list[Body | Exception]) -> list[Body]:
    """The bodies among the results. With none, it raises a refusal if there is one, and otherwise `NoAnswer`."""
    answers = [result for result in results if not isinstance(result, Exception)]
    if answers:
        return answers
    for failure in results:
        if isinstance(failure, Refusal):
            raise failure
    raise NoAnswer("; ".join(map(str, results)))
