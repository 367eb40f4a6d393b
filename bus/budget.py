"""A search's time limit, and the best answer that it has offered."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from bus.host import Clock, SystemClock
from messages.base import Answer, Assumed, StopReason, Task

AnswerT = TypeVar("AnswerT", bound=Answer)
TaskT = TypeVar("TaskT", bound=Task)
TuningT = TypeVar("TuningT")


class Stopped(Exception):
    """Unwinds a search whose budget has ended."""


class Budget:
    """A search's deadline and its best answer so far.

    The search offers answers and checks for a stop; the shell may stop it and take the best answer at any time.
    """

    def __init__(self, time_limit_s: float, clock: Clock | None = None, started_s: float | None = None) -> None:
        self._clock = clock or SystemClock()
        self.started_s = self._clock.now() if started_s is None else started_s
        self.deadline_s = self.started_s + time_limit_s
        self.stop_reason: StopReason | None = None
        self.best: Answer | None = None
        self.answers = 0
        self.assumed: list[Assumed] = []  # for whichever answer becomes the reply
        self.stage = "waiting"
        self._unpaused = threading.Event()
        self._unpaused.set()

    def elapsed_s(self) -> float:
        return self._clock.now() - self.started_s

    def stop(self, reason: StopReason) -> None:
        self.stop_reason = self.stop_reason or reason
        self.resume()

    def pause(self) -> None:
        """Hold the search at its next check. Its time runs on."""
        self._unpaused.clear()

    def resume(self) -> None:
        self._unpaused.set()

    def should_stop(self) -> bool:
        if self._clock.now() >= self.deadline_s:
            self.stop("time_limit")
        return self.stop_reason is not None

    def check(self, stage: str | None = None) -> None:
        """Raise `Stopped` if the search should stop. Call it every few milliseconds, and name each new stage."""
        self.stage = stage or self.stage
        self._unpaused.wait()
        if self.should_stop():
            raise Stopped

    def offer(self, answer: Answer) -> None:
        """Keep this answer unless an earlier one is better. It must not be changed afterwards."""
        if self.best is None or answer.rank() <= self.best.rank():
            self.best = answer
            self.answers += 1

    def best_so_far(self, request: Task) -> Answer:
        """The reply to a request whose work has been stopped."""
        status = {"stop_reason": self.stop_reason, "elapsed_s": self.elapsed_s(), "assumed": self.assumed}
        return (self.best or request.unanswered()).model_copy(update=status)


Handler = Callable[[Any, Any, Budget], Answer]


def anytime(search: Callable[[TaskT, TuningT, Budget], AnswerT]) -> Callable[[TaskT, TuningT, Budget], AnswerT]:
    """Turn a search that calls `Budget.check` into a handler that returns its best offer when it is stopped."""

    @wraps(search)
    def handler(request: TaskT, tuning: TuningT, budget: Budget) -> AnswerT:
        try:
            answer = search(request, tuning, budget)
            return answer.model_copy(update={"elapsed_s": budget.elapsed_s(), "assumed": budget.assumed})
        except Stopped:
            return cast(AnswerT, budget.best_so_far(request))

    return handler
