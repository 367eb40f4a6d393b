"""How requests describe the force model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, Tag, model_validator

from astro.constants import JGM3_DEGREE, MAX_GRAVITY_DEGREE
from messages.base import FieldError, Input, NonNegative, Positive, by_shape
from messages.sky import EarthOrientation, GravityCoefficients, SpaceWeather

Integrator = Literal["gauss_jackson", "rk4", "rk5", "rk6", "rk8"]
Degree = Annotated[int, Field(ge=0, le=MAX_GRAVITY_DEGREE)]
StepSize = Annotated[float, Field(ge=1, le=3600)]
Gravity = Annotated[
    Annotated[Literal["jgm3", "egm2008"], Tag("<name>")] | Annotated[GravityCoefficients, Tag("<field>")],
    by_shape("<name>", "<field>", lambda value: isinstance(value, dict | GravityCoefficients)),
]

Preset = Literal["auto", "leo", "high", "gravity_only"]

PRESET_DEGREE = 70
MAX_DRAG_SCALE = 100
_EXPONENTIAL = ("density_kgpm3", "altitude_m", "scale_height_m")
_IN_PRESETS = {"gravity": "egm2008", "tides": True, "relativity": True, "sun_moon": True, "srp": True}


class Drag(Input):
    """An atmosphere that turns with the Earth."""

    model: Literal["exponential", "nrlmsise00"] = "nrlmsise00"
    """It is `exponential` by default if that model's fields are given."""
    density_kgpm3: float | None = Field(None, ge=0, le=2)
    """This and the next two describe the exponential model, which needs all three."""
    altitude_m: NonNegative | None = None
    """The geodetic height at which that density holds."""
    scale_height_m: Annotated[Positive, Field(ge=1000)] | None = None
    weather: SpaceWeather | None = None
    """For `nrlmsise00`; by default the shipped table. The console reads `{file: PATH}`, as CelesTrak's CSV or text."""
    scale: float = Field(1.0, ge=0, le=MAX_DRAG_SCALE)
    """A factor on the density, as the filter estimates it."""

    @model_validator(mode="before")
    @classmethod
    def _named_by_its_fields(cls, given: Any) -> Any:
        if isinstance(given, dict) and any(given.get(name) is not None for name in _EXPONENTIAL):
            return {"model": "exponential"} | given
        return given

    @model_validator(mode="after")
    def _fits_model(self) -> Self:
        given = [name for name in _EXPONENTIAL if getattr(self, name) is not None]
        if self.model == "nrlmsise00":
            if given:
                raise FieldError(given[0], "is for the exponential model, not nrlmsise00")
        elif self.weather is not None:
            raise FieldError("weather", "needs `model: nrlmsise00`")
        else:
            for name in _EXPONENTIAL:
                if name not in given:
                    raise FieldError(name, "required, but missing")
        return self


def _max_degree(gravity: Any) -> int:
    if isinstance(gravity, dict | GravityCoefficients):
        rows = gravity.get("c") if isinstance(gravity, dict) else gravity.c
        return max(len(rows) - 1, 0) if isinstance(rows, list) else 0
    return JGM3_DEGREE if gravity == "jgm3" else MAX_GRAVITY_DEGREE


def _from_preset(without: Any) -> Any:
    """A field whose default is the preset's, so that the schema shows none. `without` is that of `gravity_only`."""
    return Field(default_factory=lambda: without)


def _with_preset(given: dict[str, Any]) -> dict[str, Any]:
    """Fill in the fields that the presets `auto`, `leo` and `high` stand for."""
    fields: dict[str, Any] = _IN_PRESETS | given
    preset = fields["preset"]
    if fields.get("degree") is None:
        order = fields["order"] if type(fields.get("order")) is int else 0
        fields["degree"] = min(max(PRESET_DEGREE, order), _max_degree(fields["gravity"]))
        fields.setdefault("degree_by_height", None if preset == "auto" else preset == "high")
    if preset != "high":
        fields.setdefault("drag", {})
    if fields.get("drag") is None:  # or a dump that leaves out nulls would bring the drag back
        fields["preset"] = "high"
    return fields


class Dynamics(Input):
    """The force model: a preset, which every other field overrides."""

    preset: Preset = "auto"
    """`leo` is EGM2008 70×70, tides, relativity, Sun, Moon, radiation pressure and NRLMSISE-00. `high` has no drag, and
    the degree that the height needs. `auto` is `leo` if any orbit comes under 2,500 km, and otherwise `high`.
    `gravity_only` is JGM-3 20×20 and nothing else."""
    gravity: Gravity = _from_preset("jgm3")
    """The console reads `{file: PATH}`, in the ICGEM format."""
    degree: Degree | None = None
    """At most 70 for JGM-3."""
    order: Degree | None = None
    degree_by_height: bool | None = _from_preset(False)
    """Leave out the degrees that pull less than 1e-12 m/s² where the satellites are. With null, as `auto` would."""
    tides: bool = _from_preset(False)
    """Of the solid Earth, by Sun and Moon."""
    relativity: bool = _from_preset(False)
    sun_moon: bool = _from_preset(False)
    srp: bool = _from_preset(False)
    """Solar radiation pressure, with the Earth's shadow."""
    drag: Drag | None = None
    """Null or false for none."""
    earth_orientation: EarthOrientation | None = None
    """The console reads `{file: PATH}`: IERS finals2000A or C04, or CelesTrak's EOP file."""
    integrator: Integrator | None = None
    step_s: StepSize | None = None
    """By default the step follows from the orbit and the integrator."""

    @property
    def max_degree(self) -> int:
        return _max_degree(self.gravity)

    @property
    def weather(self) -> SpaceWeather | None:
        """What drives the atmosphere, if it is NRLMSISE-00."""
        if self.drag is None or self.drag.model != "nrlmsise00":
            return None
        return self.drag.weather or SpaceWeather()

    def _with_drag(self, **fields: Any) -> Self:
        return self.model_copy(update={"drag": self.drag.model_copy(update=fields)}) if self.drag else self

    def for_orbits(self, *, meet_air: bool) -> Self:
        """Resolve `auto` for orbits that do or do not meet the air.

        Until then the model has both the air and the degree by height, which suits any orbit.
        """
        changes: dict[str, Any] = {}
        if self.degree_by_height is None:
            changes["degree_by_height"] = not meet_air
        if self.preset == "auto":
            changes["preset"] = "leo" if meet_air else "high"
            if not meet_air and self.drag == Drag():
                changes["drag"] = None
        return self.model_copy(update=changes) if changes else self

    def with_drag_scale(self, scale: float) -> Self:
        return self._with_drag(scale=scale)

    def knowing_weather(self, until: str | None) -> Self:
        """A copy that has only the space weather observed by `until`, and a forecast from then on."""
        return self._with_drag(weather=self.weather.model_copy(update={"as_of": until})) if self.weather else self

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        """Expand the preset into its fields on arrival, so that any dump means the same."""
        if not isinstance(given, dict):
            return given
        fields = given | {"preset": given.get("preset") or "auto"}
        fields.pop("smooth_shadow", None)  # stored requests and replies may have this switch; the edge is always smooth
        if fields.get("drag") is False:  # TOML has no null
            fields["drag"] = None
        return _with_preset(fields) if fields["preset"] in ("auto", "leo", "high") else fields

    @model_validator(mode="after")
    def _within_field(self) -> Self:
        for name, value in (("degree", self.degree), ("order", self.order)):
            if value is not None and value > self.max_degree:
                field = self.gravity if isinstance(self.gravity, str) else self.gravity.name
                raise FieldError(name, f"should be less than or equal to {self.max_degree} for {field}, not {value}")
        if self.degree is not None and self.order is not None and self.order > self.degree:
            raise FieldError("order", f"{self.order} is above the degree, {self.degree}")
        return self


def gravity_only(degree: int | None = None) -> Dynamics:
    return Dynamics(preset="gravity_only", degree=degree)
