"""The one back-off: what has failed waits, and twice as long after each further failure."""

from typing import NamedTuple

from astro.constants import DAY
from services.executive.state.records import Backoff, State

Subject = tuple[str, ...]  # a topic, and then the modules and objects that it is about

_PLAN, _ENGINE = "plan", "engine"
_FIRST_PAUSE_S, _LONGEST_PAUSE_ORBITS = 600.0, 8.0
_GROWTH = 0.15  # of a shortfall, which makes a danger a new one
_FORGOTTEN_ORBITS = 2.0  # after a danger's pause


class Schedule(NamedTuple):
    first_s: float
    longest_s: float
    free_failures: int = 0

    def pause_s(self, failures: int) -> float:
        counted = failures - self.free_failures
        return 0.0 if counted < 1 else min(self.first_s * 2.0 ** min(counted - 1, 20), self.longest_s)


ENGINE_SCHEDULE = Schedule(1800.0, DAY, free_failures=2)


def plan_schedule(period_s: float) -> Schedule:
    return Schedule(_FIRST_PAUSE_S, _LONGEST_PAUSE_ORBITS * period_s)


def plan_of(name: str) -> Subject:
    return _PLAN, name


def engine_of(name: str) -> Subject:
    return _ENGINE, name


def _find(state: State, subject: Subject) -> Backoff | None:
    return next((backoff for backoff in state.backoffs if tuple(backoff.subject) == subject), None)


def failures(state: State, subject: Subject) -> int:
    backoff = _find(state, subject)
    return backoff.failures if backoff else 0


def until_s(state: State, subject: Subject) -> float:
    backoff = _find(state, subject)
    return backoff.until_s if backoff else 0.0


def is_due(state: State, subject: Subject, now_s: float, shortfall: float = 0.0) -> bool:
    backoff = _find(state, subject)
    return backoff is None or now_s >= backoff.until_s or shortfall > backoff.shortfall + _GROWTH


def clear(state: State, subject: Subject) -> None:
    state.backoffs = [backoff for backoff in state.backoffs if tuple(backoff.subject) != subject]


def fail(state: State, subject: Subject, from_s: float, schedule: Schedule, shortfall: float = 0.0) -> None:
    count = failures(state, subject) + 1
    clear(state, subject)
    pause_s = schedule.pause_s(count)
    state.backoffs.append(Backoff(subject=list(subject), failures=count, until_s=from_s + pause_s, shortfall=shortfall))


def end_pause(state: State, subject: Subject) -> None:
    """Its failures still count."""
    backoff = _find(state, subject)
    if backoff is not None:
        backoff.until_s = 0.0


def start_afresh(state: State, name: str) -> None:
    """Something has changed for this module, so what was hopeless may be asked again."""
    state.modules[name].engine.stranded = False
    state.backoffs = [
        backoff for backoff in state.backoffs if backoff.subject[0] == _ENGINE or name not in backoff.subject[1:]
    ]


def forget_old_dangers(state: State, now_s: float, period_s: float) -> None:
    since_s = now_s - _FORGOTTEN_ORBITS * period_s
    state.backoffs = [
        backoff for backoff in state.backoffs if backoff.subject[0] in (_PLAN, _ENGINE) or backoff.until_s > since_s
    ]
