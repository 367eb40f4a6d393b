"""`maneuver.design`: passively safe slots, and who should take which."""

from typing import Self

from pydantic import Field, model_validator

from messages.base import Answer, FieldError, Output, Positive, Task
from messages.limits import MAX_MODULES
from messages.maneuver.plan import Cluster
from messages.maneuver.plan_reply import ChosenRoe


class Slot(Output):
    roe: ChosenRoe
    module: str | None = None
    """Who takes it, if a cluster was given."""
    dv_mps: float | None = None
    """What that costs in the linear model, before distance and engine limits."""


class DesignReply(Answer):
    slots: list[Slot] = []
    min_distance_m: float | None = None
    """The least distance across the track, which no along-track drift can reduce."""
    max_distance_m: float | None = None
    total_dv_mps: float | None = None
    flown: bool = False
    """Whether the distances come from flying the slots in the full model, which needs a cluster's reference orbit."""


class DesignRequest(Task):
    count: int | None = Field(None, ge=1, le=MAX_MODULES)
    """How many slots. By default, one for each of the cluster's modules that has a `maneuver`."""
    min_distance_m: Positive | None = None
    """By default the cluster's."""
    max_distance_m: Positive | None = None
    """By default the cluster's."""
    margin: float = Field(0.1, ge=0, le=10)
    """The share by which slots are set farther apart than `min_distance_m`."""
    cluster: Cluster | None = None
    """A plan request, whose targets may be left out. Its modules with a `maneuver` are assigned to slots."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.cluster is None:
            for name in ("count", "min_distance_m"):
                if getattr(self, name) is None:
                    raise FieldError(name, "required without a cluster")
            return self
        planned = sum(module.maneuver is not None for module in self.cluster.modules)
        if not planned:
            raise FieldError("cluster.modules", "none has a maneuver, so none can take a slot")
        for index, module in enumerate(self.cluster.modules):
            if module.maneuver == "phase" or module.holds_by_drag:
                cause = "a slot needs an engine, and a maneuver other than `phase`"
                raise FieldError(f"cluster.modules[{index}].maneuver", cause)
        if self.count is not None and self.count < planned:
            raise FieldError("count", f"{self.count} slots are too few for {planned} modules")
        if self.min_distance_m is None and not self.cluster.constraints.min_distance_m:
            raise FieldError("min_distance_m", "required, since the cluster's is 0")
        return self

    def unanswered(self) -> DesignReply:
        return DesignReply()
