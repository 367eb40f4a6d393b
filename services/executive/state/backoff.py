"""Exponential back-off: what has failed waits, and twice as long after each further failure."""

from typing import NamedTuple

from astro.constants import DAY
from services.executive.state.records import Backoff, State

Subject = tuple[str, ...]  # a topic, and then the modules and objects that it is about

_PLAN = "plan"
_ENGINE = "engine"
_FIRST_PAUSE_S = 600.0
_LONGEST_PAUSE_ORBITS = 8.0
_MAX_DOUBLINGS = 20  # keeps the power finite
_SHORTFALL_GROWTH = 0.15  # a danger whose shortfall grows by more is treated as a new one
_EXPIRY_ORBITS = 2.0  # a danger's failures are forgotten this long after its pause ends


class Schedule(NamedTuple):
    first_s: float
    longest_s: float
    free_failures: int = 0  # how many failures are allowed before the first pause

    def pause_s(self, failures: int) -> float:
        counted = failures - self.free_failures
        if counted < 1:
            return 0.0
        return min(self.first_s * 2.0 ** min(counted - 1, _MAX_DOUBLINGS), self.longest_s)


ENGINE_SCHEDULE = Schedule(first_s=1800.0, longest_s=DAY, free_failures=2)


def plan_schedule(period_s: float) -> Schedule:
    return Schedule(_FIRST_PAUSE_S, _LONGEST_PAUSE_ORBITS * period_s)


def plan_subject(name: str) -> Subject:
    return _PLAN, name


def engine_subject(name: str) -> Subject:
    return _ENGINE, name


def _find(state: State, subject: Subject) -> Backoff | None:
    for backoff in state.backoffs:
        if tuple(backoff.subject) == subject:
            return backoff
    return None


def _topic(backoff: Backoff) -> str:
    return backoff.subject[0]


def concerns(backoff: Backoff, name: str) -> bool:
    return name in backoff.subject[1:]


def failures(state: State, subject: Subject) -> int:
    backoff = _find(state, subject)
    return backoff.failures if backoff else 0


def until_s(state: State, subject: Subject) -> float:
    backoff = _find(state, subject)
    return backoff.until_s if backoff else 0.0


def is_due(state: State, subject: Subject, now_s: float, shortfall: float = 0.0) -> bool:
    backoff = _find(state, subject)
    return backoff is None or now_s >= backoff.until_s or shortfall > backoff.shortfall + _SHORTFALL_GROWTH


def clear(state: State, subject: Subject) -> None:
    state.backoffs = [backoff for backoff in state.backoffs if tuple(backoff.subject) != subject]


def fail(state: State, subject: Subject, from_s: float, schedule: Schedule, shortfall: float = 0.0) -> None:
    count = failures(state, subject) + 1
    clear(state, subject)
    pause_s = schedule.pause_s(count)
    state.backoffs.append(Backoff(subject=list(subject), failures=count, until_s=from_s + pause_s, shortfall=shortfall))


def end_pause(state: State, subject: Subject) -> None:
    """Allow a retry now, but keep the count of failures."""
    backoff = _find(state, subject)
    if backoff is not None:
        backoff.until_s = 0.0


def reset_module(state: State, name: str) -> None:
    """Forget a module's failed plans, since something has changed that may make them feasible."""
    state.modules[name].engine.stranded = False
    state.backoffs = [
        backoff for backoff in state.backoffs if _topic(backoff) == _ENGINE or not concerns(backoff, name)
    ]


def forget_old_dangers(state: State, now_s: float, period_s: float) -> None:
    since_s = now_s - _EXPIRY_ORBITS * period_s
    state.backoffs = [
        backoff for backoff in state.backoffs if _topic(backoff) in (_PLAN, _ENGINE) or backoff.until_s > since_s
    ]
