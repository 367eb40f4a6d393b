"""How requests describe the force model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, Tag, model_validator

from astro.constants import JGM3_DEGREE, MAX_GRAVITY_DEGREE
from messages.base import FieldError, Input, NonNegative, Positive, by_shape, unwritten
from messages.sky import EarthOrientation, GravityCoefficients, SpaceWeather

Integrator = Literal["gauss_jackson", "rk4", "rk5", "rk6", "rk8"]
Degree = Annotated[int, Field(ge=0, le=MAX_GRAVITY_DEGREE)]
StepSize = Annotated[float, Field(ge=1, le=3600)]
Gravity = Annotated[
    Annotated[Literal["jgm3", "egm2008"], Tag("<name>")] | Annotated[GravityCoefficients, Tag("<field>")],
    by_shape("<name>", "<field>", lambda value: isinstance(value, dict | GravityCoefficients)),
]

PRESET_DEGREE = 70
MAX_DRAG_SCALE = 100
_EXPONENTIAL = ("density_kgpm3", "altitude_m", "scale_height_m")
_IN_PRESETS = {"gravity": "egm2008", "tides": True, "relativity": True, "sun_moon": True, "srp": True}


class Drag(Input):
    """An atmosphere that turns with the Earth."""

    model: Literal["exponential", "nrlmsise00"] = unwritten("exponential")
    density_kgpm3: float | None = unwritten(None, ge=0, le=2)
    """This and the next two describe the exponential model, which needs all three."""
    altitude_m: NonNegative | None = unwritten(None)
    """The geodetic height at which that density holds."""
    scale_height_m: Annotated[Positive, Field(ge=1000)] | None = unwritten(None)
    weather: SpaceWeather | None = unwritten(None)
    """For `nrlmsise00`; by default the shipped table. The console reads `{file: PATH}`, as CelesTrak's CSV or text."""
    scale: float = unwritten(1.0, ge=0, le=MAX_DRAG_SCALE)
    """A factor on the density, as the filter estimates it."""

    @model_validator(mode="after")
    def _fits_model(self) -> Self:
        given = [name for name in _EXPONENTIAL if getattr(self, name) is not None]
        if self.model == "nrlmsise00":
            if given:
                raise FieldError(given[0], "is for the exponential model, not nrlmsise00")
        elif self.weather is not None:
            raise FieldError("weather", "needs `model: nrlmsise00`")
        elif missing := [name for name in _EXPONENTIAL if name not in given]:
            raise FieldError(missing[0], "required, but missing" + ("" if given else "; or give `model: nrlmsise00`"))
        return self


def _max_degree(gravity: Any) -> int:
    if isinstance(gravity, dict | GravityCoefficients):
        rows = gravity.get("c") if isinstance(gravity, dict) else gravity.c
        return max(len(rows) - 1, 0) if isinstance(rows, list) else 0
    return JGM3_DEGREE if gravity == "jgm3" else MAX_GRAVITY_DEGREE


def _with_preset(given: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = _IN_PRESETS | given
    if fields.get("degree") is None:
        order = fields["order"] if type(fields.get("order")) is int else 0
        fields["degree"] = min(max(PRESET_DEGREE, order), _max_degree(fields["gravity"]))
        fields.setdefault("degree_by_height", given["preset"] == "high")
    drag = fields.get("drag", {})
    if given["preset"] == "leo" and isinstance(drag, dict) and all(drag.get(name) is None for name in _EXPONENTIAL):
        fields["drag"] = {"model": "nrlmsise00"} | drag
    return fields


class Dynamics(Input):
    """The force model. What is left out comes from the service's tuning: JGM-3 20×20 and nothing else."""

    # It is spelt out on arrival, so a dump needs no preset, which would bring back the drag that a null removed.
    preset: Literal["leo", "high"] | None = Field(None, exclude=True)
    """A starting point that the other fields override. `leo` is EGM2008 70×70, tides, relativity, Sun, Moon, radiation
    pressure and NRLMSISE-00. `high` has no drag, and the degree that the height needs."""
    gravity: Gravity = unwritten("jgm3")
    """The console reads `{file: PATH}`, in the ICGEM format."""
    degree: Degree | None = None
    """At most 70 for JGM-3."""
    order: Degree | None = None
    degree_by_height: bool = unwritten(False)
    """Leave out the degrees that pull less than 1e-12 m/s² where the satellites are."""
    tides: bool = unwritten(False)
    """Of the solid Earth, by Sun and Moon."""
    relativity: bool = unwritten(False)
    sun_moon: bool = False
    srp: bool = False
    """Solar radiation pressure, with the Earth's shadow."""
    smooth_shadow: bool | None = unwritten(None)
    """Average the shadow's edge over a step. By default it is on with tides, relativity, NRLMSISE-00 or any field but
    JGM-3."""
    drag: Drag | None = None
    """Beside a preset, null or false for none."""
    earth_orientation: EarthOrientation | None = unwritten(None)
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
        return (self.drag.weather or SpaceWeather()) if self.drag and self.drag.model == "nrlmsise00" else None

    def _with_drag(self, **fields: Any) -> Self:
        return self.model_copy(update={"drag": self.drag.model_copy(update=fields)}) if self.drag else self

    def with_drag_scale(self, scale: float) -> Self:
        return self._with_drag(scale=scale)

    def knowing_weather(self, until: str | None) -> Self:
        return self._with_drag(weather=self.weather.model_copy(update={"as_of": until})) if self.weather else self

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("drag") is False:  # TOML has no null
            given = given | {"drag": None}
        return _with_preset(given) if given.get("preset") in ("leo", "high") else given

    @model_validator(mode="after")
    def _within_field(self) -> Self:
        for name, value in (("degree", self.degree), ("order", self.order)):
            if value is not None and value > self.max_degree:
                field = self.gravity if isinstance(self.gravity, str) else self.gravity.name
                raise FieldError(name, f"should be less than or equal to {self.max_degree} for {field}, not {value}")
        if self.degree is not None and self.order is not None and self.order > self.degree:
            raise FieldError("order", f"{self.order} is above the degree, {self.degree}")
        return self
