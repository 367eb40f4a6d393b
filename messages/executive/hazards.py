"""The monitor's verdict: each hazard, and what became of each conjunction."""

from collections.abc import Iterable
from typing import Literal

from messages.base import Output

USUAL_MAX_PC = 1e-4  # of a conjunction

HazardKind = Literal[
    "near_pass",
    "far_pair",
    "altitude",
    "collision_probability",
    "conjunction",
    "doubtful_burn",
    "no_orbit",
    "stale_data",
    "misfit_data",
    "unreadable_file",
    "service",
]
HazardStatus = Literal["open", "unassessed", "cleared_by_plan", "accepted"]


class Hazard(Output):
    id: str
    """It stays the same for as long as the hazard lasts."""
    kind: HazardKind
    modules: list[str] = []
    object: str | None = None
    """The other object, by its catalogue number if it has one; or the file, or the service."""
    time: str | None = None
    """Of the pass, in UTC; for data, of the newest measurement."""
    distance_m: float | None = None
    """With the proposal, unless that clears it, as is `pc`."""
    pc: float | None = None
    status: HazardStatus
    """`open`: it is there even if the proposal is flown. `cleared_by_plan`: it is there unless the proposal is approved
    in time. `unassessed`: we cannot tell. `accepted`: a person has accepted it."""
    text: str = ""
    age_s: float | None = None
    """Of stale data."""
    digest: str | None = None
    """Of a file's contents."""
    why: str | None = None
    """The reason for which it was accepted."""


class ConjunctionRisk(Output):
    module: str
    object: str
    number: str | None = None
    """The object's in the catalogue."""
    epoch: str
    pc: float | None = None
    """If the commanded burns fly. None with no usable covariance."""
    distance_m: float | None = None
    radius_m: float | None = None
    """Of the combined hard body."""
    provider_pc: float | None = None
    """As the message states it, or else as follows from its own states."""
    provider_offset_m: float | None = None
    """How far the message has our module from our prediction, if that is more than both covariances allow."""
    predates_burn: bool = False
    """A burn that the provider may not have seen explains that offset."""


def is_safe(hazards: Iterable[Hazard]) -> bool:
    return all(hazard.status in ("cleared_by_plan", "accepted") for hazard in hazards)
