"""Spreading a fleet round its plane: what a plan request asks for, and what its reply adds."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Input, Name, Number, Output
from messages.errors import excerpt, suggestion
from messages.limits import MAX_MODULES, MAX_WINDOW_S


class Phasing(Input):
    """The pattern that the `phase` modules make at the window's end."""

    gap_deg: float | None = Field(None, ge=1e-4, le=360)
    """Between neighbours, in mean argument of latitude. By default 360 ÷ their number."""
    tolerance_deg: float = Field(0.5, ge=1e-5, le=180)
    """On each gap."""
    drift_deg_per_day: float = Field(0.02, ge=1e-4, le=360)
    """The fastest that a gap may change at the end."""
    soonest: bool = False
    """Modules with no engine finish as early as they can and then hold. Otherwise they lose the least height."""
    order: Annotated[list[Name], Field(max_length=MAX_MODULES)] | None = None
    """From the rearmost forwards. By default the planner chooses."""
    ahead_s: float | None = Field(None, ge=60, le=MAX_WINDOW_S)
    """For daily replanning: schedule and verify only this far, and keep a time margin for the request's
    `density_error_share`. It applies where no planned module has an engine."""

    def gap_for(self, count: int) -> float:
        return self.gap_deg or 360 / count

    def closes(self, count: int) -> bool:
        """Whether the pattern goes right round, so that its ends are neighbours too."""
        return abs(count * self.gap_for(count) - 360) <= self.tolerance_deg / 2

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if self.order is not None and len(set(self.order)) < len(self.order):
            raise FieldError("order", "names a module twice")
        return self


def check_phasing(phasing: Phasing, names: list[str], field: str) -> None:
    """Check that the pattern suits the modules that are to make it."""
    if len(names) < 2:
        raise FieldError(field, f"a pattern needs at least two modules to phase, not {len(names)}")
    if (len(names) - 1) * phasing.gap_for(len(names)) >= 360:
        raise FieldError(f"{field}.gap_deg", f"{len(names)} modules so far apart would go more than once round")
    mismatched = set(phasing.order or names) ^ set(names)
    if mismatched:
        name = min(mismatched)
        cause = "is missing" if name in names else f"is not a module to phase{suggestion(name, names)}"
        raise FieldError(f"{field}.order", f"{excerpt(name)!r} {cause}")


class HighDragSpan(Output):
    start_s: Number
    duration_s: Annotated[Number, Field(gt=0)]
    committed: bool = False
    """Whether it came with the request."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


class PhaseTrack(Output):
    """The flown plan, sampled for drawing."""

    times_s: list[float]
    angle_deg: list[list[float]]
    """[module, time]: mean argument of latitude, ahead of that of the first of `order`."""
    altitude_m: list[list[float]]
    """[module, time]: the mean over an orbit, above the equatorial radius."""


class PhasingOutcome(Output):
    order: list[str]
    """From the rearmost forwards."""
    done_s: float | None = None
    """From when the pattern holds; null if it does not at the end. Beyond `ahead_s` it is a forecast."""
    height_lost_m: float = 0.0
    """The most that any of these modules has sunk by the end of the schedule."""
    gaps_deg: list[float] = []
    """Then, from each of `order` to the next; in a full ring, also from the last to the first."""
    drifts_deg_per_day: list[float] = []
    """How fast each gap is growing then."""
    track: PhaseTrack | None = None
    """If `path_samples` asked for it."""
