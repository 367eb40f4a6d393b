"""`navigation.decide`: pay for tracking, wait, or burn on the present estimate."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Input, Name, NonNegative, Number, Output, Positive, Task, UtcTime, Vector
from messages.dynamics import Dynamics
from messages.limits import MAX_SPAN_S
from messages.maneuver.plan import Elapsed
from messages.navigation.measurements import Noise, Station
from messages.orbits import Covariance, Module, Reference, Sigma, Times, check_times, is_uncertain
from messages.sky import FlownAnswer

Action = Literal["track", "wait", "burn"]
Axis = Annotated[float, Field(ge=1e6, le=1e9)]
Price = Annotated[NonNegative, Field(le=1e4)]

MOST_PASSES = 200
_MOST_BURN_TIMES = 500


class Belief(Input):
    a_m: Axis
    e: float = Field(0.0, ge=0, le=0.9)
    sigma_m: Annotated[NonNegative, Field(le=1e7)]
    """The sigma of the estimate of `a_m`."""


class TargetOrbit(Input):
    a_m: Axis = 42_164_000.0
    tolerance_m: Annotated[Positive, Field(ge=1e-3, le=1e7)] = 5000.0


class Tracking(Input):
    gain: float = Field(0.2, gt=0, le=1)
    """The factor by which a track shrinks sigma."""
    reward: float = Field(-0.5, ge=-100, le=0)


class TrackingStation(Station):
    elevation_mask_deg: float = Field(10.0, ge=0, lt=90)
    price_mps: Price = 0.0
    """What one pass is worth in Δv."""
    interval_s: float = Field(60.0, ge=1, le=MAX_SPAN_S)
    """Between measurements."""
    longest_pass_s: float = Field(3600.0, ge=1, le=MAX_SPAN_S)
    """A longer time in view is split into several passes."""
    range_sigma_m: Noise | None = 20.0
    range_rate_sigma_mps: Noise | None = None
    angle_sigma_deg: Annotated[Noise, Field(le=10)] | None = None


class GivenPass(Input):
    name: Name
    times_s: list[Elapsed] = Field(min_length=1, max_length=1000)
    partials: list[Annotated[list[Number], Field(min_length=6, max_length=6)]]
    """The partials of each measurement by the RTN position and velocity."""
    sigma: Noise
    price_mps: Price = 0.0

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len(self.partials) != len(self.times_s):
            raise FieldError("partials", f"has {len(self.partials)} entries, and times_s has {len(self.times_s)}")
        return self


class Deviation(Input):
    """A deviation from a circular orbit, in its rotating RTN frame."""

    radius_m: Axis
    position_m: Vector
    velocity_mps: Vector = [0.0, 0.0, 0.0]
    sigma: Sigma | None = None
    covariance: Covariance | None = None

    @model_validator(mode="after")
    def _one_uncertainty(self) -> Self:
        if (self.sigma is None) == (self.covariance is None):
            raise ValueError("give exactly one of sigma and covariance")
        return self


class BurnError(Input):
    """A burn's execution error on each axis."""

    fixed_mps: Annotated[NonNegative, Field(le=100)] = 0.0
    share: float = Field(0.0, ge=0, le=1)


class Pass(Output):
    name: str
    start_s: float
    end_s: float
    price_mps: float
    times_s: list[float]


class Candidate(Output):
    burn_time_s: float
    passes: list[int]
    """Indices into the reply's `passes`."""
    dv99_mps: float
    cost_mps: float
    """ΔV99 plus the passes' prices."""


class DecideReply(FlownAnswer):
    action: Action | None = None
    """What to do now."""
    value: float | None = None
    """Benchmark: the policy's own estimate of the score. That of `optimal` is an upper one."""
    action_values: dict[str, float] = {}
    """Benchmark: the same for each first action."""
    episodes: int | None = None
    """Benchmark: how many were flown."""
    mean_score: float | None = None
    standard_error: float | None = None
    burn_time_s: float | None = None
    dv99_mps: float | None = None
    plan: Candidate | None = None
    """The cheapest candidate."""
    dv_rtn_mps: list[float] | None = None
    """Its burn on the present estimate, in the linear model."""
    passes: list[Pass] = []
    best_by_passes: list[Candidate] = []
    """The least ΔV99 with no pass, one, two and so on."""
    candidates: list[Candidate] = []
    """The same at each burn time."""


_REQUIRED_FIELDS = {
    "benchmark": ("belief",),
    "linear": ("deviation", "arrival_s", "clean_up_s", "burn_times_s"),
    "flight": ("epoch", "module", "reference", "arrival_s", "clean_up_s", "burn_times_s"),
}
_SCHEDULING_FIELDS = ("passes", "process_noise_m2ps3", "execution", "delay_s", "now_s", "samples")
_OPTIONAL_FIELDS = {
    "benchmark": ("target", "tracking", "policy", "episodes"),
    "linear": _SCHEDULING_FIELDS,
    "flight": (*_SCHEDULING_FIELDS, "stations", "dynamics"),
}


class DecideRequest(Task):
    model: Literal["flight", "linear", "benchmark"] = "flight"
    """The real force model; the same decision about a circular orbit; or the published benchmark."""
    belief: Belief | None = None
    """For `model: benchmark`, as are the next four."""
    target: TargetOrbit = TargetOrbit()
    tracking: Tracking = Tracking()
    policy: Literal["optimal", "transfer", "track_transfer", "pomcpow"] = "optimal"
    episodes: int | None = Field(None, ge=2, le=10**8)
    """Fly the policy this often, or as often as the time allows."""
    epoch: UtcTime | None = None
    """For `model: flight`, as are the next four."""
    module: Module | None = None
    """The estimate, with its covariance."""
    reference: Reference | None = None
    """The trajectory that it is to join."""
    dynamics: Dynamics = Dynamics()
    stations: list[TrackingStation] = Field([], max_length=100)
    deviation: Deviation | None = None
    """For `model: linear`."""
    passes: list[GivenPass] = Field([], max_length=MOST_PASSES)
    """For `model: flight` and `linear`, as are the rest."""
    arrival_s: Annotated[Elapsed, Field(ge=1)] | None = None
    clean_up_s: Annotated[Elapsed, Field(ge=1)] | None = None
    """The length of the two-burn transfer that removes what is left on arrival."""
    burn_times_s: Times | None = None
    process_noise_m2ps3: Annotated[NonNegative, Field(le=1)] = 1e-9
    """White acceleration on each axis."""
    execution: BurnError = BurnError()
    delay_s: Elapsed = 0.0
    """From the end of a pass until a burn can use it."""
    now_s: Elapsed = 60.0
    """A pass or burn that starts within this time is to be acted on now."""
    samples: int = Field(20_000, ge=1000, le=1_000_000)

    @model_validator(mode="after")
    def _fits_model(self) -> Self:
        for name in _REQUIRED_FIELDS[self.model]:
            if getattr(self, name) is None:
                raise FieldError(name, f"required with model: {self.model}")
        known = (*_REQUIRED_FIELDS[self.model], *_OPTIONAL_FIELDS[self.model], "model", *Task.model_fields)
        for name, field in DecideRequest.model_fields.items():
            if name not in known and getattr(self, name) != field.default:
                raise FieldError(name, f"has no meaning with model: {self.model}")
        if self.burn_times_s is not None:
            try:
                check_times(self.burn_times_s, 1, _MOST_BURN_TIMES)
            except FieldError:
                raise FieldError("burn_times_s", f"takes at most {_MOST_BURN_TIMES} times, within 100 days") from None
        if self.module is not None and not is_uncertain(self.module):
            raise FieldError("module", "needs a sigma_rtn, covariance_rtn or covariance")
        if self.module is not None and self.module.burns:
            raise FieldError("module.burns", "the decision is for a module that coasts")
        if self.reference is not None and self.reference.module is not None:
            raise FieldError("reference.module", "give the reference as a state")
        return self

    def unanswered(self) -> DecideReply:
        return DecideReply()
