"""The shell that every service runs in: it answers every request, on time, whatever the handlers do."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import zmq

from bus.budget import Budget, Handler
from bus.config import Config
from bus.endpoint import Endpoint, Route
from bus.host import Host
from bus.jobs import Job, Schedule
from bus.telemetry import Publisher
from bus.worker import Failure, Outcome, Waker, Worker
from messages.base import Answer, Reply, StopReason, Task
from messages.codec import Envelope, decode_request, encode_refusal, encode_reply, salvage_labels
from messages.contracts import RELEASE, SHELL_KINDS, Contract, find_kind
from messages.errors import Refusal, excerpt, validate
from messages.shell import (
    CancelReply,
    CancelRequest,
    ConfigReply,
    ConfigRequest,
    Counters,
    Progress,
    ServiceState,
    StatusReply,
    StatusRequest,
)

# An injected clock may jump, and a dead worker wakes nobody, so the loop never sleeps longer.
_LONGEST_SLEEP_S = 0.1


@dataclass(frozen=True)
class Service:
    """A contract with a handler bound to each of its kinds."""

    contract: Contract
    handlers: Mapping[str, Handler]
    warm_up: Callable[[], None] = lambda: None  # compiles and loads, so that the first request meets its limit
    compile_ahead: Callable[[], None] | None = None  # work for a second core, while a request waits for the compiler


class WorkerLost(Exception):
    """The worker is stuck or dead. A thread cannot be killed, so the process must exit and be restarted."""


class Shell:
    def __init__(self, service: Service, endpoint: Endpoint, config: Config, host: Host) -> None:
        self._contract = service.contract
        self._endpoint = endpoint
        self._host = host
        self._kinds = service.contract.kinds | SHELL_KINDS
        self._shell_handlers: dict[str, Callable[[Any], Reply]] = {
            "service.status": self._status,
            "service.config": self._configure,
            "service.cancel": self._cancel,
        }
        self._counters = endpoint.counters
        self._started_s = host.clock.now()
        self._stopping = False
        self._schedule = Schedule()
        self._waker = Waker()
        self._worker = Worker(service.handlers, self._waker)
        self._overtaking_worker = Worker(service.handlers, self._waker)  # for a request that overtakes a paused search
        self._workers = self._worker, self._overtaking_worker
        sources = {
            "state": lambda: ServiceState(**self._state()),
            "progress": self._progress,
            "counters": lambda: Counters(counters=self._counters),
        }
        self._publisher = Publisher(endpoint.telemetry, sources)
        self._held: Config | None = None  # an update that waits for the running request to end
        self._apply(config)

    def stop(self) -> None:
        """Make `run` answer what it holds and return. Safe in a signal handler or another thread."""
        self._stopping = True
        self._waker.wake()

    def run(self) -> None:
        endpoint = self._endpoint
        readers: dict[Any, Callable[[], None]] = {
            endpoint.requests: self._receive,
            endpoint.zap: self._authenticate,
            endpoint.closed_links: endpoint.count_closed_link,
            self._waker.fileno(): self._waker.drain,
        }
        poller = zmq.Poller()
        for source in readers:
            poller.register(source, zmq.POLLIN)
        self._log.info("ready", address=str(endpoint.address))
        try:
            while not self._stopping:
                for source, _ in poller.poll(self._sleep_ms()):
                    readers[source]()
                self._advance()
        finally:
            self._close()

    def _sleep_ms(self) -> int:
        due_s = [self._publisher.next_due_s, *(job.budget.deadline_s for job in self._schedule.unanswered())]
        if self._can_overtake():
            due_s += [job.overtake_at_s for job in self._schedule.held_up()]
        until_due_s = max(min(due_s) - self._host.clock.now(), 0)
        return math.ceil(1000 * min(until_due_s, _LONGEST_SLEEP_S))

    def _running(self) -> list[Job]:
        """The workers' jobs, including those that have been answered but whose handlers have not yet returned."""
        return [worker.job for worker in self._workers if worker.job]

    def _can_overtake(self) -> bool:
        return self._running() == [self._schedule.current]

    def _advance(self) -> None:
        for worker in self._workers:
            finished = worker.collect()
            if finished is not None:
                self._conclude(*finished)
        for job in self._schedule.unanswered():
            if job.budget.should_stop():
                if job not in self._running():
                    self._counters["dropped.expired"] += 1
                self._interrupt(job, "time_limit")
        now = self._host.clock.now()
        for worker in self._workers:
            self._check_worker(worker, now)
        self._start_next(now)
        self._publisher.publish_due(now)

    def _start_next(self, now: float) -> None:
        current = self._schedule.current
        if not self._running():
            if self._held:
                self._apply(self._held)
            if current:
                self._worker.start(current, self._config.tuning)
        if current and self._can_overtake():
            job = self._schedule.start_overtaking(now)
            if job is not None:
                current.budget.pause()
                self._overtaking_worker.start(job, self._config.tuning)
            else:
                current.budget.resume()

    def _check_worker(self, worker: Worker, now: float) -> None:
        job = worker.job
        if job is None:
            return
        if not worker.alive:
            self._interrupt(job, "error")
            raise WorkerLost("the worker has died")
        if job.answered_s is not None and now - job.answered_s > self._config.settings.stuck_after_s:
            raise WorkerLost(f"the worker is stuck in {job.kind}, at the stage '{job.budget.stage}'")

    def _close(self) -> None:
        for job in self._schedule.unanswered():
            if job in self._running():
                self._interrupt(job, "cancelled")
            else:
                self._finish(job, Refusal("stopping", "the service is shutting down"))
        self._endpoint.close()
        for worker in self._workers:
            worker.close(timeout_s=1.0)
        self._waker.close()
        self._log.info("stopped")

    def _authenticate(self) -> None:
        if not self._endpoint.authenticate():
            self._log.warning("refused a client's key")

    def _receive(self) -> None:
        route, frames = self._endpoint.receive()
        arrived_s = self._host.clock.now()
        self._counters["received"] += 1
        try:
            if len(frames) > 1:
                raise Refusal("invalid", f"a request is one frame, not {len(frames)}")
            self._dispatch(route, decode_request(frames[0]), arrived_s)
        except Refusal as refusal:
            self._send(route, *salvage_labels(frames[0]), refusal)
        except Exception as error:
            self._log.error("could not take a request", error=excerpt(repr(error)))
            self._send(route, *salvage_labels(frames[0]), Refusal("internal", "the request could not be read"))

    def _dispatch(self, route: Route, envelope: Envelope, arrived_s: float) -> None:
        kind = find_kind(envelope.kind, self._kinds)
        request = validate(kind.request, envelope.body)
        clock = self._host.clock
        if not isinstance(request, Task):
            reply = self._shell_handlers[envelope.kind](request)
            reply.elapsed_s = clock.now() - arrived_s
            self._send(route, envelope.id, envelope.kind, reply)
            return
        limit_s = request.time_limit_s
        if envelope.expires_unix_s is not None:
            limit_s = min(limit_s, envelope.expires_unix_s - clock.unix())
        budget = Budget(limit_s, clock, arrived_s)
        job = Job(route, envelope.id, envelope.kind, envelope.priority, kind.search, request, budget)
        self._log.debug("request", request_id=job.id, kind=job.kind, sender=envelope.sender)
        if budget.should_stop():  # expired on its way: it must not pre-empt live work
            self._counters["dropped.expired"] += 1
            self._interrupt(job, "time_limit")
            return
        for displaced in self._schedule.admit(job, self._config.settings.queue_limit):
            self._interrupt(displaced, "preempted")

    def _interrupt(self, job: Job, reason: StopReason) -> None:
        """Reply at once with the best so far. The worker stops at its next check."""
        job.budget.stop(reason)
        self._finish(job, job.budget.best_so_far(job.request))

    def _conclude(self, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, Failure):
            self._log.error("a handler failed", request_id=job.id, kind=job.kind, trace=outcome.trace)
            job.budget.stop("error")
            best = job.budget.best_so_far(job.request)
            outcome = best.model_copy(update={"warnings": [*best.warnings, f"internal error: {outcome.summary}"]})
        self._finish(job, outcome)

    def _finish(self, job: Job, result: Answer | Refusal) -> None:
        if job.answered_s is not None:
            return
        job.answered_s = self._host.clock.now()
        self._schedule.remove(job)
        if isinstance(result, Refusal):
            self._send(job.route, job.id, job.kind, result)
            return
        result = result.model_copy(update={"elapsed_s": job.budget.elapsed_s()})
        self._send(job.route, job.id, job.kind, result)
        self._counters[f"stopped.{result.stop_reason}"] += 1
        facts = result.model_dump(include={"stop_reason", "feasible", "elapsed_s"})
        self._log.info("answered", request_id=job.id, kind=job.kind, **facts)

    def _send(self, route: Route, request_id: str, kind: str, result: Reply | Refusal) -> None:
        if isinstance(result, Reply):
            try:
                self._endpoint.send(route, encode_reply(request_id, kind, result.model_dump(exclude_none=True)))
                self._counters["answered"] += 1
                return
            except Refusal as refusal:
                result = refusal
        self._endpoint.send(route, encode_refusal(request_id, kind, result))
        self._counters[f"refused.{result.code}"] += 1
        self._log.info("refused", request_id=request_id, kind=kind, code=result.code, reason=result.message)

    def _apply(self, config: Config) -> None:
        identity = config.settings.identity or f"{self._contract.name}:{self._endpoint.address.port}"
        self._config = config
        self._held = None
        self._identity = identity
        self._log = self._host.make_log(config.settings.model_copy(update={"identity": identity}))
        self._publisher.set_periods(config.settings.telemetry_period_s)

    def _state(self) -> dict[str, Any]:
        return {
            "service": self._contract.name,
            "identity": self._identity,
            "version": RELEASE,
            "state": "busy" if self._schedule.unanswered() else "idle",
            "uptime_s": self._host.clock.now() - self._started_s,
            "queued": len(self._schedule.waiting),
            "pid": os.getpid(),
        }

    def _progress(self) -> Progress | None:
        job = self._schedule.current or self._schedule.overtaking
        if job is None:
            return None
        budget = job.budget
        return Progress(
            request_id=job.id,
            kind=job.kind,
            elapsed_s=budget.elapsed_s(),
            time_limit_s=job.request.time_limit_s,
            stage=budget.stage,
            answers=budget.answers,
            feasible=budget.best is not None and budget.best.feasible,
        )

    def _status(self, request: StatusRequest) -> StatusReply:
        ids = [job.id for job in self._schedule.unanswered()]
        return StatusReply(**self._state(), counters=self._counters, progress=self._progress(), request_ids=ids)

    def _configure(self, request: ConfigRequest) -> ConfigReply:
        config = self._held or self._config
        if request.settings or request.tuning:
            config = config.updated({"settings": request.settings, "tuning": request.tuning})
            self._held = config
            self._log.info("configuration updated", settings=request.settings, tuning=request.tuning)
        if self._held and all(job.answered_s is not None for job in self._running()):
            self._apply(self._held)
        return ConfigReply(
            settings=config.settings.model_dump(), tuning=config.tuning.model_dump(), held=bool(self._held)
        )

    def _cancel(self, request: CancelRequest) -> CancelReply:
        jobs = self._schedule.unanswered()
        chosen = jobs[:1] if request.request_id is None else [job for job in jobs if job.id == request.request_id]
        for job in chosen:
            self._interrupt(job, "cancelled")
        return CancelReply(cancelled=[job.id for job in chosen])
