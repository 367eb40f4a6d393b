"""Calls the executive service, and carries its state from step to step within one cycle."""

from typing import Any

from astro.time_frames.time import Epoch
from bus.client import NoAnswer
from ground.hosting.service_pool import ServicePool
from messages.codec import Body
from messages.errors import refusing, validate
from messages.executive.ground import Stage
from messages.executive.hazards import Hazard
from messages.executive.mission import Mission
from messages.executive.step import Note, StepReply, StepRequest
from messages.limits import MAX_TIME_LIMIT_S

_CALLS_PER_STEP = 10  # a step has time for this many of its calls to other services


class CycleAborted(NoAnswer):
    """The orbits could not be determined, so the cycle ends with nothing written."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; no cycle was written, and no data were used up")


class ExecutiveClient:
    """The executive as one cycle uses it.

    A step changes nothing until it is adopted, so it can be tried in several ways.
    """

    def __init__(self, pool: ServicePool, mission: Mission, epoch: Epoch, now: Epoch, state: Body | None) -> None:
        self._pool = pool
        self.mission = mission
        self.epoch = epoch
        self.now_s = now - epoch
        self.state = state
        self.notes: list[Note] = []
        self.warnings: list[str] = []
        self.failures: dict[str | None, Hazard] = {}  # by service

    def _reply(self, request: StepRequest) -> StepReply:
        try:
            return validate(StepReply, self._pool.step(request.model_dump(exclude_unset=True)))
        except NoAnswer as error:
            raise CycleAborted(str(error)) from None

    def try_step(self, stage: Stage, **fields: Any) -> StepReply:
        """A step, by default at the cycle's time. Raises CycleAborted if the executive or navigation fails."""
        limit_s = self._pool.call_limit_s
        defaults: Body = {"epoch": str(self.epoch), "time_s": self.now_s, "mission": self.mission, "state": self.state}
        defaults |= {
            "seed": 0,
            "call_limit_s": limit_s,
            "time_limit_s": min(_CALLS_PER_STEP * limit_s, MAX_TIME_LIMIT_S),
        }
        with refusing(StepRequest):
            request = StepRequest(stage=stage, **defaults | fields)
        reply = self._reply(request)
        revived = [self._pool.revive(service) for service in reply.unanswered]
        if any(revived):
            reply = self._reply(request)
        if "navigation" in reply.unanswered:
            raise CycleAborted(reply.unanswered["navigation"])
        if "navigation.estimate" in reply.cut_short:
            raise CycleAborted("orbit determination did not finish in time; give a longer --time-limit")
        if not reply.feasible:
            raise CycleAborted(f"the executive stopped by {reply.stop_reason}")
        return reply

    def adopt(self, reply: StepReply) -> StepReply:
        self.state = reply.state
        self.notes += reply.notes
        self.warnings += reply.service_warnings
        self.failures |= {hazard.object: hazard for hazard in reply.hazards if hazard.kind == "service"}
        return reply

    def step(self, stage: Stage, **fields: Any) -> StepReply:
        return self.adopt(self.try_step(stage, **fields))
