"""What a screening against a catalogue finds."""

from typing import Literal

from messages.base import Answer, Output

SCREENING_FORMAT = 1

Reason = Literal[
    "no_covariance", "unusable_covariance", "module_path", "object_path", "unreadable", "stale", "not_screened"
]


class CatalogueApproach(Output):
    module: str
    object: str
    """Its catalogue number, or its name if it has none."""
    object_name: str
    tca: str
    time_s: float
    distance_m: float
    speed_mps: float
    position_rtn_m: list[float]
    """Of the object, in the module's axes."""
    age_s: float | None = None
    """Of the object's element set, at the approach."""
    pc: float | None = None
    """Only if both have a covariance at the approach."""
    method: Literal["2d", "3d"] | None = None
    """As in `navigation.screen`."""
    at_edge: bool = False
    """The span opens as they part, or ends as they close, so they are nearer outside it."""


class Unassessed(Output):
    """Something for which no probability can be given."""

    reason: Reason
    module: str | None = None
    object: str | None = None
    count: int = 1
    """Of the approaches, or of the unreadable entries."""
    missing_s: float | None = None
    """How much of the span a path misses."""


class CatalogueReply(Answer):
    """A screening's result.

    It is `feasible` if it ran to the end; with `max_pc`, also if nothing is over that or `unassessed`.
    """

    version: int = SCREENING_FORMAT
    epoch: str
    until: str
    within_m: float
    modules: list[str]
    screened: int
    """Objects, with those that decay during the span."""
    decayed: int
    unreadable: int
    superseded: int
    """Element sets of an object that has one nearer the start."""
    left_out: list[str]
    """The objects that are themselves modules, or were excluded."""
    approaches: list[CatalogueApproach]
    """In time order. With `max_pc`, also those beyond `within_m` that are over it, or might be."""
    max_pc: float | None = None
    unassessed: list[Unassessed] = []

    @property
    def over_limit(self) -> bool:
        return self.max_pc is not None and any((approach.pc or 0.0) > self.max_pc for approach in self.approaches)
