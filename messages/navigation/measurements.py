"""Measurements, in batches of one kind from one module. Each batch is a set of columns as long as its `times_s`."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, Tag, model_validator

from messages.base import FieldError, Input, Name, NonNegative, Number, Positive, Vector, by_shape
from messages.propulsion import Seconds

Noise = Annotated[float, Field(ge=1e-9, le=1e6)]
Bias = Annotated[NonNegative, Field(le=1e6)]


class Columns(Input):
    times_s: list[Seconds]
    """In any order."""

    settings: ClassVar[tuple[str, ...]] = ()  # the lists that are not columns

    def columns(self) -> dict[str, list[Any]]:
        fields = self.__dict__.items()
        return {name: value for name, value in fields if type(value) is list and name not in self.settings}

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        count = len(self.times_s)
        for name, column in self.columns().items():
            if len(column) != count:
                raise FieldError(name, f"has {len(column)} entries, and times_s has {count}")
        return self


class Fixes(Columns):
    """A GNSS receiver's own solutions."""

    position_m: list[Vector]
    velocity_mps: list[Vector] | None = None
    frame: Literal["ITRF", "GCRF"] = "ITRF"
    sigma_m: Noise = 3.0
    """The noise on each axis."""
    sigma_mps: Noise = 0.03
    shared_sigma_m: Bias = 0.0
    """A further error on each axis that changes slowly, and that all modules have alike."""
    shared_time_s: Positive = 900.0
    """Its correlation time."""


OneOrEach = Annotated[
    Annotated[Bias, Tag("<one>")] | Annotated[list[Bias], Tag("<each>")],
    by_shape("<one>", "<each>", lambda value: isinstance(value, list)),
]


class Pseudoranges(Columns):
    """GNSS code ranges, at times by the receiver's clock."""

    transmitters: list[Name]
    range_m: list[Number]
    second_range_m: list[Number] | None = None
    """On the second frequency. With it the ionosphere is removed; without it, estimated."""
    transmitter_position_m: list[Vector]
    """In ITRF, when the signal left."""
    transmitter_clock_m: list[Number]
    """How far its clock is ahead, with the relativistic term."""
    frequencies_hz: Annotated[list[Positive], Field(min_length=2, max_length=2)] = [1575.42e6, 1227.60e6]
    sigma_m: Noise = 0.5
    """The noise on one frequency."""
    transmitter_sigma_m: OneOrEach = 1.0
    """The slow error of each transmitter's position and clock, which all modules see alike. It may be a column."""
    transmitter_time_s: Annotated[Positive, Field(ge=1)] = 3600.0
    """The correlation time of that error."""
    offset_sigma_m: Bias = 0.0
    """The sigma of each transmitter's constant error, such as its antenna's offset toward the Earth, which is then
    estimated. On one frequency, the group delay is added to it, and the ionosphere's irregularity to the slow error."""
    by_elevation: bool = False
    """Whether the noise grows as 1 ÷ sin(elevation). `sigma_m` then holds at 25°."""
    antenna_sigma_m: Bias = 1.0
    """The sigma of the antenna's height above the centre of mass, which is then estimated."""

    settings = ("frequencies_hz",)

    @model_validator(mode="after")
    def _two_frequencies(self) -> Self:
        if not 1.01 < max(self.frequencies_hz) / min(self.frequencies_hz) < 100:
            raise FieldError("frequencies_hz", "should be two different frequencies")
        return self


class CarrierPhase(Columns):
    """GNSS carrier phase at `module`, less that of the same signal at `other`."""

    transmitters: list[Name]
    difference_m: list[Number]
    transmitter_position_m: list[Vector]
    """In ITRF, when the signal that `module` received left."""
    transmitter_velocity_mps: list[Vector] | None = None
    """Leaving it out costs up to 3 mm for each kilometre between the two modules."""
    sigma_m: Noise = 0.01


class Ranging(Columns):
    range_m: list[NonNegative] | None = None
    range_rate_mps: list[Number] | None = None
    sigma_m: Noise = 1.0
    sigma_mps: Noise = 0.01
    bias_sigma_m: Bias = 0.0
    """The sigma of a constant range bias, which is then estimated."""


class Crosslink(Ranging):
    """The instantaneous distance between `module` and `other`, or its rate."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.range_m is None and self.range_rate_mps is None:
            raise ValueError("give range_m, range_rate_mps or both")
        return self


class Bearings(Columns):
    """Where a camera on `module` sees `other`."""

    direction: list[Vector]
    """In GCRF, of any length."""
    sigma_deg: Annotated[Noise, Field(le=10)] = 0.01
    bias_sigma_deg: Annotated[Bias, Field(le=10)] = 0.0
    """The sigma of a constant rotation of this camera's directions about each GCRF axis, which is then estimated."""
    lit_radius_m: Annotated[Bias, Field(le=1000)] = 0.0
    """If the directions are to a centre of sunlight: about the radius of the matt sphere that `other` resembles. The
    radius is then estimated."""

    @model_validator(mode="after")
    def _directions(self) -> Self:
        for index, direction in enumerate(self.direction):
            if math.hypot(*direction) < 1e-100:
                raise FieldError(f"direction[{index}]", "has no length")
        return self


class Station(Input):
    """A place on the WGS-84 ellipsoid."""

    name: Name
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-360, le=360)
    altitude_m: float = Field(0.0, ge=-1000, le=50_000)


class GroundTracking(Ranging):
    """A station's tracking of `module`, at the times of reception, free of refraction. Ranges are half the round
    trip."""

    station: Station
    range_modulus_m: Positive | None = None
    """Give it if ranges are known only up to a multiple of this. They are used once the orbit is known well enough to
    resolve that."""
    angles_deg: list[Annotated[list[Number], Field(min_length=2, max_length=2)]] | None = None
    angle_type: Literal["AZEL", "RADEC"] = "AZEL"
    """Azimuth and elevation, or right ascension and declination in GCRF."""
    sigma_deg: Annotated[Noise, Field(le=10)] = 0.02

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.range_m is None and self.range_rate_mps is None and self.angles_deg is None:
            raise ValueError("give range_m, range_rate_mps or angles_deg")
        for index, (_, latitude) in enumerate(self.angles_deg or []):
            if abs(latitude) > 90:
                raise FieldError(f"angles_deg[{index}]", "an elevation or declination is within ±90°")
        return self


KINDS = ("fixes", "pseudoranges", "carrier_phase", "crosslink", "bearings", "ground")
_BETWEEN_TWO = ("carrier_phase", "crosslink", "bearings")


class Batch(Input):
    """One of the six kinds. In a request file, `rinex`, `tdm` or `file` stands for the batches in that file."""

    module: Name
    other: Name | None = None
    """For `carrier_phase`, `crosslink` and `bearings`."""
    fixes: Fixes | None = None
    pseudoranges: Pseudoranges | None = None
    carrier_phase: CarrierPhase | None = None
    crosslink: Crosslink | None = None
    bearings: Bearings | None = None
    ground: GroundTracking | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_path(cls, data: object) -> object:
        for name in ("rinex", "tdm", "file"):
            if isinstance(data, dict) and name in data:
                raise FieldError(name, "a service opens no file: send the request with the console or the client")
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self._kinds()
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(KINDS)}")
        if (given[0] in _BETWEEN_TWO) != (self.other is not None):
            raise FieldError("other", f"{'required' if self.other is None else 'has no meaning'} with {self.kind}")
        if self.other == self.module:
            raise FieldError("other", "is the module itself")
        return self

    def _kinds(self) -> list[str]:
        fields = self.__dict__
        return [kind for kind in KINDS if fields[kind] is not None]

    @property
    def kind(self) -> str:
        return self._kinds()[0]

    @property
    def times_s(self) -> list[float]:
        columns: Columns = getattr(self, self.kind)
        return columns.times_s

    def with_rows(self, rows: Sequence[int]) -> Self:
        measurements: Columns = getattr(self, self.kind)
        kept = {name: [column[row] for row in rows] for name, column in measurements.columns().items()}
        return self.model_copy(update={self.kind: measurements.model_copy(update=kept)})
