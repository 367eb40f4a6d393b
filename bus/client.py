"""The bus client: requests to the instances of one service, with failover inside the time limit."""

import math
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event

import zmq

from bus.address import Address
from bus.keys import ClientKeys
from bus.link import Link
from messages.base import Request
from messages.codec import Body, decode_reply, encode_request
from messages.errors import Refusal

_REPLY_GRACE_S = 2.0  # past the time limit, for a reply that is already on its way
_LONGEST_OVERRUN_S = 30.0  # past the time limit, for an instance that still answers pings
# While no instance is connected a request waits for its time limit, within these bounds.
_SHORTEST_CONNECT_WAIT_S = 0.5
_LONGEST_CONNECT_WAIT_S = 3.0
_FIRST_CONNECT_S = 0.1  # for the handshakes of a new connection
_STRAGGLER_WAIT_S = 0.25  # for the other instances to connect, once one has answered
_NEGLIGIBLE_DELAY_S = 0.01  # a request that is sent later has its time limit shortened
_RETRY_S = 0.05  # before a lost link is tried again
_SEND_POLL_S = 0.005  # between attempts to send, while no instance holds a request
# An instance counts as silent after a third of the time limit, within these bounds, which leaves time to try another.
_SHORTEST_SILENCE_S = 0.05
_LONGEST_SILENCE_S = 2.0
_PINGS_PER_SILENCE = 3
_LONGEST_PING_PERIOD_S = 0.2
_DEFAULT_LIMIT_S: float = Request.model_fields["time_limit_s"].default


class NoAnswer(Exception):
    """No instance answered in time. The message says what became of each."""


@dataclass(frozen=True)
class Options:
    priority: int = 0
    on_progress: Callable[[Body], None] | None = None  # gets the `progress` of each status while the request runs
    cancel: Event | None = None  # set it, from any thread, to get the best answer so far
    on_wait: Callable[[float], None] | None = None  # gets the time since any instance spoke; it may raise to give up


@dataclass(eq=False)
class _Call:
    """One request, which may be sent to several of its links in turn. The first answer settles it."""

    kind: str
    body: Body
    links: list[Link]
    options: Options
    overrun_s: float
    started_s: float = field(default_factory=time.monotonic)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    heard_s: dict[Link, float] = field(default_factory=dict)  # the links that hold it, and when each last spoke
    not_before_s: dict[Link, float] = field(default_factory=dict)
    pinged_s: float = 0.0
    attempts: int = 0  # how many times it has been sent
    cancelled: bool = False
    result: Body | Refusal | None = None
    declined: Refusal | None = None  # by an instance that is busy, or of another service; another may still answer

    def __post_init__(self) -> None:
        limit = self.body.get("time_limit_s", _DEFAULT_LIMIT_S)
        self.limit_s = float(limit) if isinstance(limit, int | float) and 0 < limit < math.inf else _DEFAULT_LIMIT_S
        self.silence_s = min(max(self.limit_s / 3, _SHORTEST_SILENCE_S), _LONGEST_SILENCE_S)
        self.ping_period_s = min(self.silence_s / _PINGS_PER_SILENCE, _LONGEST_PING_PERIOD_S)

    def lose(self, link: Link) -> None:
        """Record that a link no longer holds the request.

        The link is not retried at once, since its socket may still take a frame for a moment and lose it.
        """
        if self.heard_s.pop(link, None) is not None:
            self.not_before_s[link] = time.monotonic() + _RETRY_S

    def take_status(self, link: Link, status: Body) -> None:
        """Handle a status reply, which answers a ping that was sent after the request."""
        self.heard_s[link] = time.monotonic()
        # A request sent just as its instance died is lost with no event, and the restarted one answers the pings.
        if self.id not in status.get("request_ids", [self.id]):
            del self.heard_s[link]
        elif self.options.on_progress and status.get("progress", {}).get("request_id") == self.id:
            self.options.on_progress(status["progress"])

    def take_reply(self, link: Link, result: Body | Refusal) -> None:
        self.heard_s.pop(link, None)
        if isinstance(result, Refusal) and result.code == "stopping":
            self.not_before_s[link] = time.monotonic() + _RETRY_S
        elif isinstance(result, Refusal) and result.code in ("busy", "unknown_kind"):
            # A list of addresses may hold other services too, so `busy` says more than `unknown_kind`.
            if self.declined is None or result.code == "busy":
                self.declined = result
            self.not_before_s[link] = math.inf
        else:
            self.result = result

    def expired(self, now: float) -> bool:
        deadline_s = self.started_s + self.limit_s
        if self.heard_s:
            # A service that still answers pings is about to reply: a large reply takes a while to encode.
            heard_s = min(max(self.heard_s.values()), deadline_s + self.overrun_s)
            due_s = heard_s if self.cancelled else max(heard_s, deadline_s)
            return now > due_s + _REPLY_GRACE_S
        if self.cancelled:
            return True
        if self.attempts:
            return now > deadline_s
        return now > self.started_s + min(max(self.limit_s, _SHORTEST_CONNECT_WAIT_S), _LONGEST_CONNECT_WAIT_S)


class Connection:
    """Links to the instances of one service, the first of which is preferred. Use it from one thread.

    If `patient`, a reply is awaited for as long as its instance answers pings, as it does while it compiles.
    """

    def __init__(self, instances: Sequence[tuple[Address, ClientKeys | None]], *, patient: bool = False) -> None:
        self._overrun_s = math.inf if patient else _LONGEST_OVERRUN_S
        self.counters: Counter[str] = Counter()
        self._context = zmq.Context()
        self._links = [Link(self._context, address, keys) for address, keys in instances]
        self._poller = zmq.Poller()
        self._link_of = {socket: link for link in self._links for socket in (link.socket, link.events)}
        for socket in self._link_of:
            self._poller.register(socket, zmq.POLLIN)
        self._opened_s = time.monotonic()
        self._silent: set[Link] = set()
        # Without this pause, whichever instance shook hands first would get the first request.
        self._links[0].socket.poll(round(1000 * _FIRST_CONNECT_S), zmq.POLLOUT)

    def __len__(self) -> int:
        return len(self._links)

    def close(self) -> None:
        for link in self._links:
            link.close()
        self._context.term()

    def ask(self, kind: str, body: Body, options: Options | None = None) -> Body:
        """The first answer from any instance. Raises `Refusal` or `NoAnswer`."""
        links = sorted(self._links, key=lambda link: link in self._silent)
        (result,) = self._complete([_Call(kind, body, links, options or Options(), self._overrun_s)])
        if isinstance(result, Exception):
            raise result
        return result

    def ask_each(self, kind: str, bodies: Sequence[Body], options: Options | None = None) -> list[Body | Exception]:
        """Send each instance its own body, all at once. Each result is a reply's body, a `Refusal` or a `NoAnswer`."""
        pairs = zip(self._links, bodies, strict=True)
        return self._complete(
            [_Call(kind, body, [link], options or Options(), self._overrun_s) for link, body in pairs]
        )

    def _complete(self, calls: list[_Call]) -> list[Body | Exception]:
        pending = calls
        try:
            while pending:
                now = time.monotonic()
                for call in pending:
                    self._drive(call, now)
                waiting_to_send = not all(call.heard_s for call in pending)
                self._listen(pending, _SEND_POLL_S if waiting_to_send else min(call.ping_period_s for call in pending))
                now = time.monotonic()
                pending = [call for call in pending if call.result is None and not call.expired(now)]
                if now > calls[0].started_s + _STRAGGLER_WAIT_S and any(call.result for call in calls):
                    pending = [call for call in pending if call.heard_s]  # instances that are down are not waited for
        finally:
            for call in calls:
                self._cancel(call)
        return [self._outcome(call) for call in calls]

    def _outcome(self, call: _Call) -> Body | Exception:
        if call.result is not None:
            return call.result
        troubles = (
            f"{link.address} ({'it is silent' if link in call.heard_s else link.failure})" for link in call.links
        )
        return call.declined or NoAnswer(f"no service answered at {', '.join(troubles)}")

    def _drive(self, call: _Call, now: float) -> None:
        """Send, cancel or ping, as the call needs."""
        if call.options.cancel and call.options.cancel.is_set() and not call.cancelled:
            call.cancelled = True
            self._cancel(call)
        if call.options.on_wait:
            call.options.on_wait(now - max(call.heard_s.values(), default=call.started_s))
        silent = {link for link, heard_s in call.heard_s.items() if now - heard_s > call.silence_s}
        self._silent |= silent
        if len(silent) == len(call.heard_s) and not call.cancelled:
            self._send(call, now)
        if now - call.pinged_s >= call.ping_period_s:
            call.pinged_s = now
            ping = encode_request(f"{call.id}:ping{call.attempts}", "service.status", {})
            for link in list(call.heard_s):
                if not link.send(ping) and not link.has_message():
                    call.lose(link)

    def _send(self, call: _Call, now: float) -> None:
        left_s = call.started_s + call.limit_s - now
        if call.attempts and left_s <= 0:
            return
        body = call.body
        if call.attempts or (left_s > 0 and now - call.started_s > _NEGLIGIBLE_DELAY_S):
            body = body | {"time_limit_s": left_s}
        for link in call.links:
            if link in call.heard_s or now < call.not_before_s.get(link, 0.0):
                continue
            link.forget_old_events()
            if link.send(encode_request(call.id, call.kind, body, priority=call.options.priority)):
                self.counters["failovers"] += int(call.attempts > 0)
                call.attempts += 1
                call.heard_s[link] = now
                call.pinged_s = now
                return
        # No other instance is there to try, and one that was still shaking hands has had its moment.
        if call.declined and not call.heard_s and now > self._opened_s + _FIRST_CONNECT_S:
            call.result = call.declined

    def _cancel(self, call: _Call) -> None:
        for link in call.heard_s:
            link.send(encode_request(f"{call.id}:cancel", "service.cancel", {"request_id": call.id}))

    def _listen(self, calls: list[_Call], timeout_s: float) -> None:
        for socket, _ in self._poller.poll(math.ceil(timeout_s * 1000)):
            link = self._link_of[socket]
            if socket is link.socket:
                self._receive(calls, link, socket.recv())
            elif not link.has_message():  # a service may reply and then exit: its reply comes first
                link.read_event()
                for call in calls:
                    call.lose(link)

    def _receive(self, calls: list[_Call], link: Link, frame: bytes) -> None:
        try:
            reply_id, result = decode_reply(frame)
        except ValueError:
            self.counters["dropped.unreadable"] += 1
            return
        self._silent.discard(link)
        call_id, _, suffix = reply_id.partition(":")  # a ping's or a cancellation's id has a suffix
        call = next((call for call in calls if call.id == call_id and call.result is None), None)
        if call is None:
            self.counters["dropped.late"] += int(not suffix)
        elif not suffix:
            call.take_reply(link, result)
        elif suffix == f"ping{call.attempts}" and link in call.heard_s:
            call.take_status(link, result if isinstance(result, dict) else {})
