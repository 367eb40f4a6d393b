"""Accepted requests, and the rules for which runs next."""

from dataclasses import dataclass

from bus.budget import Budget
from bus.endpoint import Route
from messages.base import Task
from messages.errors import Refusal

_WAIT_SHARE = 0.1  # of its time limit, for which a short request waits for a search to end before it overtakes it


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
    def overtake_at_s(self) -> float:
        return self.budget.started_s + _WAIT_SHARE * (self.budget.deadline_s - self.budget.started_s)


class Schedule:
    """The jobs that await a reply. There is at most one search of each priority, so none waits for its equal."""

    def __init__(self) -> None:
        self.current: Job | None = None  # running, or next to run
        self.overtaking: Job | None = None  # a short request that runs while the current search is paused
        self.waiting: list[Job] = []  # by priority, then by arrival

    def unanswered(self) -> list[Job]:
        return [job for job in (self.current, self.overtaking, *self.waiting) if job]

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
        contenders = [waiting for waiting in self.waiting if waiting.priority == job.priority]
        if self.current and self.current.priority <= job.priority:
            contenders.append(self.current)
        return [contender for contender in contenders if job.is_search and contender.is_search]

    def held_up(self) -> list[Job]:
        """The short requests that may overtake the current search once they have waited long enough."""
        if self.current is None or not self.current.is_search or self.overtaking:
            return []
        return [job for job in self.waiting if not job.is_search and job.priority >= self.current.priority]

    def start_overtaking(self, now_s: float) -> Job | None:
        """Start and return the first short request that has waited long enough to overtake, if there is one."""
        job = next((job for job in self.held_up() if job.overtake_at_s <= now_s), None)
        if job:
            self.waiting.remove(job)
            self.overtaking = job
        return job

    def remove(self, job: Job) -> None:
        if job is self.current:
            self.current = self.waiting.pop(0) if self.waiting else None
        elif job is self.overtaking:
            self.overtaking = None
        elif job in self.waiting:
            self.waiting.remove(job)
