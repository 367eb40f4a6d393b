"""`maneuver.propagate`: states at given times."""

from typing import Literal, Self

from pydantic import Field, model_validator

from messages.base import Answer, FieldError, Output, Range, Task, UtcTime
from messages.limits import MAX_MODULES, MAX_OUTPUT_STATES, MAX_SPAN_S
from messages.orbits import Dynamics, Module, Reference, StateVector, Times, check_names


class PropagatedState(StateVector):
    mass_kg: float | None = None
    """If the module has a mass."""


class PropagatedModule(Output):
    name: str
    states: list[PropagatedState] = []
    """In the order of `times_s`, each before any impulse at its time. Empty if time ran out first."""


class PropagateReply(Answer):
    epoch: str
    output_frame: str
    times_s: list[float]
    modules: list[PropagatedModule]


class PropagateRequest(Task):
    epoch: UtcTime
    modules: list[Module] = Field(min_length=1, max_length=MAX_MODULES)
    times_s: Times
    """Seconds after the epoch, in any order and of either sign."""
    output_frame: Literal["GCRF", "ITRF"] = "GCRF"
    dynamics: Dynamics = Dynamics()
    reference: Reference | None = None
    """Needed only by states given as relative elements."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        times = self.times_s
        if isinstance(times, Range) and max(-times.min, times.max) > MAX_SPAN_S:
            raise FieldError("times_s", f"reaches more than {MAX_SPAN_S} s from the epoch")
        states = len(self.modules) * (times.count if isinstance(times, Range) else len(times))
        if states > MAX_OUTPUT_STATES:
            raise FieldError("times_s", f"asks for {states} states in all; the limit is {MAX_OUTPUT_STATES}")
        return self

    def times(self) -> list[float]:
        times = self.times_s
        return [times.min + k * times.step for k in range(times.count)] if isinstance(times, Range) else times

    def unanswered(self) -> PropagateReply:
        modules = [PropagatedModule(name=module.name) for module in self.modules]
        return PropagateReply(epoch=self.epoch, output_frame=self.output_frame, times_s=self.times(), modules=modules)
