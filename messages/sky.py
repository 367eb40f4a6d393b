"""The data that a force model can be given: space weather, a gravity field and the Earth's orientation.

The console makes each from a `{file: PATH}`.
"""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from astro.constants import MAX_GRAVITY_DEGREE
from astro.time_frames.time import MJD_OF_2000, day_of
from messages.base import Answer, FieldError, Input, Name, Output, UtcTime

# F10.7, in solar flux units. One day's value may hold a flare.
MIN_FLUX = 40
MAX_MEAN_FLUX = 400
MAX_FLUX = 2000
MAX_AP = 400  # the top of the index's scale
MAX_TABLE_DAYS = 2000
# The ranges within which a gravity field is taken to be the Earth's.
EARTH_GM = (3.98e14, 3.99e14)
EARTH_RADII = (6.35e6, 6.4e6)
ORIENTATION_LIMITS = {
    "ut1_minus_utc_s": 1,
    "x_arcsec": 2,
    "y_arcsec": 2,
    "dx_arcsec": 0.03,
    "dy_arcsec": 0.03,
    "lod_s": 0.01,
}


def _checked_date(text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError("expected a date such as 2024-05-11") from None


Date = Annotated[str, Field(max_length=10), AfterValidator(_checked_date)]
Ap = Annotated[float, Field(ge=0, le=MAX_AP)]
UsualFlux = Annotated[float, Field(ge=MIN_FLUX, le=MAX_MEAN_FLUX)]
WeatherKind = Literal["observed", "predicted", "monthly", "constant", "held"]


class WeatherDay(Input):
    """One UTC day's indices. What is left out is filled from the days around it."""

    date: Date
    kind: Literal["observed", "predicted", "monthly"] = "observed"
    """The days between monthly predictions are interpolated."""
    f107: float | None = Field(None, ge=MIN_FLUX, le=MAX_FLUX)
    """The 10.7 cm flux in solar flux units, as observed and not adjusted to 1 au."""
    f107a: UsualFlux | None = None
    """Its mean over the 81 days centred on this one."""
    ap: Ap | None = None
    ap_3h: Annotated[list[Ap | None], Field(min_length=8, max_length=8)] | None = None


class SpaceWeather(Input):
    """Constant indices, or `days`, or with neither the shipped table."""

    f107: UsualFlux | None = None
    f107a: UsualFlux | None = None
    """By default, `f107`."""
    ap: Ap | None = None
    """Rounded to a whole number."""
    days: Annotated[list[WeatherDay], Field(min_length=1, max_length=MAX_TABLE_DAYS)] | None = None
    source: Name | None = None
    """Where `days` came from."""
    as_of: UtcTime | None = None
    """Use only what had been observed by then, and a forecast from it for the rest."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        constants = [name for name in ("f107", "f107a", "ap") if getattr(self, name) is not None]
        if constants:
            if self.days is not None:
                raise FieldError(constants[0], "give constants or a table, not both")
            for name in ("f107", "ap"):
                if name not in constants:
                    raise FieldError(name, f"required with {constants[0]}")
        if self.days is not None:
            _check_rising([day.date for day in self.days], "days")
            if all(day.f107 is None for day in self.days):
                raise FieldError("days", "none of them has f107")
            if int(self.days[-1].date[:4]) - int(self.days[0].date[:4]) > 100:
                raise FieldError("days", "they span over 100 years")
        return self


def _check_rising(dates: list[str], field: str) -> None:
    for index, (earlier, later) in enumerate(pairwise(dates), start=1):
        if later <= earlier:
            raise FieldError(f"{field}[{index}].date", f"{later} does not follow {earlier}")


Coefficients = Annotated[
    list[list[Annotated[float, Field(ge=-1.1, le=1.1)]]], Field(min_length=1, max_length=MAX_GRAVITY_DEGREE + 1)
]


class GravityCoefficients(Input):
    """A static field of the Earth, fully normalised."""

    name: Name
    gm_m3ps2: float = Field(ge=EARTH_GM[0], le=EARTH_GM[1])
    radius_m: float = Field(ge=EARTH_RADII[0], le=EARTH_RADII[1])
    tide_system: Literal["tide_free", "zero_tide", "mean_tide"] = "tide_free"
    c: Coefficients
    """A row for each degree from 0, with an entry for each order up to it."""
    s: Coefficients

    @model_validator(mode="after")
    def _triangular(self) -> Self:
        for name, rows in (("c", self.c), ("s", self.s)):
            if [len(row) for row in rows] != list(range(1, len(self.c) + 1)):
                raise FieldError(name, f"should have {len(self.c)} rows, of 1, 2, 3, … entries")
        if abs(self.c[0][0] - 1) > 1e-3:
            raise FieldError("c[0][0]", "should be 1")
        return self


def _within(name: str, **more: Any) -> Any:
    return Field(ge=-ORIENTATION_LIMITS[name], le=ORIENTATION_LIMITS[name], **more)


class OrientationDay(Input):
    """The Earth's orientation at 0h UTC, as the IERS publishes it."""

    date: Date
    ut1_minus_utc_s: float = _within("ut1_minus_utc_s")
    x_arcsec: float = _within("x_arcsec")
    y_arcsec: float = _within("y_arcsec")
    dx_arcsec: float = _within("dx_arcsec", default=0.0)
    dy_arcsec: float = _within("dy_arcsec", default=0.0)
    lod_s: float = _within("lod_s", default=0.0)


class EarthOrientation(Input):
    """Rows that replace the installed table's over their own span."""

    days: list[OrientationDay] = Field(min_length=1, max_length=MAX_TABLE_DAYS)
    source: Name | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _check_rising([day.date for day in self.days], "days")
        return self

    def rows(self) -> tuple[tuple[float, ...], ...]:
        """The Earth orientation rows in the form that `astro` takes."""
        return tuple(
            (day_of(date.fromisoformat(day.date)) + MJD_OF_2000, *(getattr(day, name) for name in ORIENTATION_LIMITS))
            for day in self.days
        )


class IndicesUsed(Output):
    date: str
    kind: WeatherKind
    """`monthly` is between monthly predictions, and `held` is beyond the table's end."""
    f107: float
    """The observed flux of the day before."""
    f107a: float
    ap: float
    """The day's mean. The model also takes the three-hour values of the last 57 hours."""


class WeatherUsed(Output):
    """The indices that drove NRLMSISE-00."""

    source: str
    kind: WeatherKind
    """The least certain of the days' kinds."""
    days: list[IndicesUsed]
    """For constant indices, only the first."""


class FlownAnswer(Answer):
    """The reply to a request that has `dynamics`."""

    weather: WeatherUsed | None = None
    """If NRLMSISE-00 was flown."""
