"""`maneuver.propagate`: states at given times."""

from typing import Literal, Self

from pydantic import Field, model_validator

from messages.base import Output, Task, UtcTime
from messages.dynamics import Dynamics
from messages.limits import MAX_PLANNED_MODULES
from messages.orbits import Module, Reference, StateVector, Times, check_names, check_times, listed
from messages.sky import FlownAnswer


class PropagatedState(StateVector):
    mass_kg: float | None = None
    """If the module has a mass."""


class PropagatedModule(Output):
    name: str
    states: list[PropagatedState] = []
    """In the order of `times_s`, each before any impulse at its time. Empty if time ran out first."""


class PropagateReply(FlownAnswer):
    epoch: str
    output_frame: str
    times_s: list[float]
    modules: list[PropagatedModule]


class PropagateRequest(Task):
    epoch: UtcTime
    modules: list[Module] = Field(min_length=1, max_length=MAX_PLANNED_MODULES)
    times_s: Times
    """Seconds after the epoch, in any order and of either sign."""
    output_frame: Literal["GCRF", "ITRF"] = "GCRF"
    dynamics: Dynamics = Dynamics()
    reference: Reference | None = None
    """Needed only by states given as relative elements."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        check_times(self.times_s, len(self.modules))
        return self

    def times(self) -> list[float]:
        return listed(self.times_s)

    def unanswered(self) -> PropagateReply:
        modules = [PropagatedModule(name=module.name) for module in self.modules]
        return PropagateReply(epoch=self.epoch, output_frame=self.output_frame, times_s=self.times(), modules=modules)
