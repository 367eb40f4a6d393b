"""Accepted requests, and the rules for which runs next."""

from dataclasses import dataclass

from bus.budget import Budget
from bus.endpoint import Route
from messages.base import Task
from messages.errors import Refusal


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


class Schedule:
    """The jobs that await a reply. One search holds the floor at a time, even before the worker is free for it."""

    def __init__(self) -> None:
        self.current: Job | None = None  # running, or next to run
        self.waiting: list[Job] = []  # by priority, then by arrival

    def unanswered(self) -> list[Job]:
        return [self.current, *self.waiting] if self.current else list(self.waiting)

    def admit(self, job: Job, queue_limit: int) -> Job | None:
        """Take a job in, and return the search that it pre-empts."""
        holder = self.current
        if holder is None or (job.is_search and holder.is_search and job.priority >= holder.priority):
            self.current = job
            return holder
        if len(self.waiting) >= queue_limit:
            raise Refusal("busy", f"a request is running and {len(self.waiting)} are waiting")
        self.waiting.append(job)
        self.waiting.sort(key=lambda waiting: -waiting.priority)
        return None

    def remove(self, job: Job) -> None:
        if job is self.current:
            self.current = self.waiting.pop(0) if self.waiting else None
        elif job in self.waiting:
            self.waiting.remove(job)
