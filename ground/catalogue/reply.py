"""What a screening against a catalogue finds."""

from messages.base import Answer, Output

SCREENING_FORMAT = 1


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
    """Of the object's element set, then."""
    pc: float | None = None
    """Only if both have a covariance then, and the pass is fast."""
    at_edge: bool = False
    """The span opens as they part, or ends as they close, so they are nearer outside it."""


class CatalogueReply(Answer):
    """It is `feasible` if the whole span was screened, and no probability is over the limit."""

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
    """In time order."""
