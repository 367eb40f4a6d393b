"""Accepted requests, and the rules for which runs next."""

from dataclasses import dataclass

from bus.budget import Budget
from bus.endpoint import Route
from messages.base import Task
from messages.errors import Refusal

_PATIENCE = 0.1  # the share of its time that a request waits for a search to end


@dataclass(eq=False)
class Job:
    route: Route
    id: str
    kind: str
    priority: int
    is_search: bool
    request: Task
    budget: Budget
    answered_s: float | None = None

    @property
    def patient_until_s(self) -> float:
        return self.budget.started_s + _PATIENCE * (self.budget.deadline_s - self.budget.started_s)


class Schedule:
    """The jobs that await a reply. There is at most one search of each priority, so none waits for its equal."""

    def __init__(self) -> None:
        self.current: Job | None = None  # running, or next to run
        self.passing: Job | None = None  # running while a search pauses for it
        self.waiting: list[Job] = []  # by priority, then by arrival

    def unanswered(self) -> list[Job]:
        return [job for job in (self.current, self.passing, *self.waiting) if job]

    def admit(self, job: Job, queue_limit: int) -> list[Job]:
        """Take a job in, and return the searches that it pre-empts. It does not take their places in the queue."""
        displaced = self._displaced_by(job)
        if self.current and not displaced and len(self.waiting) >= queue_limit:
            raise Refusal("busy", f"a request is running and {len(self.waiting)} are waiting")
        self.waiting.append(job)
        self.waiting.sort(key=lambda waiting: -waiting.priority)
        for search in displaced:
            self.remove(search)
        self.current = self.current or self.waiting.pop(0)
        return displaced

    def _displaced_by(self, job: Job) -> list[Job]:
        rivals = [waiting for waiting in self.waiting if waiting.priority == job.priority]
        if self.current and self.current.priority <= job.priority:
            rivals.append(self.current)
        return [rival for rival in rivals if job.is_search and rival.is_search]

    def held_up(self) -> list[Job]:
        """Those that may pass the current search, once their patience ends."""
        if self.current is None or not self.current.is_search or self.passing:
            return []
        return [job for job in self.waiting if not job.is_search and job.priority >= self.current.priority]

    def let_pass(self, now_s: float) -> Job | None:
        """The first in the queue that has waited long enough, if there is one."""
        job = next((job for job in self.held_up() if job.patient_until_s <= now_s), None)
        if job:
            self.waiting.remove(job)
            self.passing = job
        return job

    def remove(self, job: Job) -> None:
        if job is self.current:
            self.current = self.waiting.pop(0) if self.waiting else None
        elif job is self.passing:
            self.passing = None
        elif job in self.waiting:
            self.waiting.remove(job)
