"""How requests describe a satellite that steers by turning to show more or less area."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from astro.constants import DAY
from messages.base import FieldError, Input, Positive
from messages.limits import MAX_SPAN_S
from messages.propulsion import Seconds

Area = Annotated[Positive, Field(ge=1e-6, le=1e6)]


class DragControl(Input):
    low_area_m2: Area
    """What the air meets outside the `high_drag` spans. For drag, the two areas take the place of `area_m2`."""
    high_area_m2: Area
    min_hold_s: float = Field(0.0, ge=0, le=DAY)
    """The least time in either attitude."""
    max_share: float = Field(1.0, gt=0, le=1)
    """Of any 24 hours, that may be spent in high drag."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.high_area_m2 <= self.low_area_m2:
            raise FieldError("high_area_m2", f"{self.high_area_m2:g} is not above low_area_m2, {self.low_area_m2:g}")
        if self.min_hold_s > self.max_share * DAY:
            raise FieldError("min_hold_s", f"is longer than the {self.max_share * DAY:g} s a day that max_share allows")
        return self


class HighDrag(Input):
    """A span in the attitude of high drag, flown as it stands. A reply's spans can be pasted here."""

    start_s: Seconds
    """Negative for one that began before the epoch."""
    duration_s: Annotated[Positive, Field(le=2 * MAX_SPAN_S)]
    committed: bool | None = None
    """Ignored."""
