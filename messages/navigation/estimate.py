"""`navigation.estimate`: measurements in, orbits and covariances out."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Name, Output, Task, UtcTime
from messages.dynamics import MAX_DRAG_SCALE, Dynamics
from messages.errors import check_version, excerpt, suggestion
from messages.limits import MAX_ESTIMATED_STATES, MAX_JOINT_MODULES, MAX_MODULES
from messages.maneuver.plan_reply import ChosenRoe, FlownCraft
from messages.navigation.measurements import Batch
from messages.orbits import StateVector, Times, TrackedModule, check_times, check_unique
from messages.sky import FlownAnswer

FILTER_FORMAT = 4


class Snapshot(Output):
    """The filter at one time."""

    epoch: UtcTime
    """The epoch that its times count from."""
    until_s: float | None = None
    """The time of the last measurement in it."""
    modules: list[Name]
    """The modules that have an orbit."""
    data: str
    """Packed arrays, in base64."""
    drag_scale: float = Field(1.0, ge=0, le=MAX_DRAG_SCALE)
    """The `dynamics.drag.scale` that its drag factors multiply."""


class JointFilter(Snapshot):
    """One filter, over modules whose errors are estimated together."""

    version: int = 1
    """A service writes 4, and also reads the earlier ones."""
    earlier: list[Snapshot] = Field([], max_length=2)
    """Earlier snapshots, from which the filter is run again if a measurement comes late."""
    recent: str
    """The measurements and burns since the first of them."""

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, data: object) -> object:
        return check_version(data, "filter", FILTER_FORMAT)


class Neighbourhood(JointFilter):
    members: list[Name] = Field(max_length=MAX_JOINT_MODULES)
    """Its modules, with those that have no orbit yet."""


class Filter(JointFilter):
    """Everything needed to go on. Hand it back unchanged."""

    neighbourhoods: list[Neighbourhood] = Field([], max_length=MAX_MODULES)
    """The filters of a cluster that has been split. `data` and `recent` are then empty."""


class EstimatedState(StateVector):
    covariance: list[list[float]]
    """6×6, in the same frame."""


class RelativeState(Output):
    """A state relative to the module named by `relative_to`."""

    position_rtn_m: list[float]
    velocity_rtn_mps: list[float]
    """In that rotating frame."""
    covariance: list[list[float]]
    roe: ChosenRoe | None = None
    """Left out beyond a tenth of the orbit's radius."""
    roe_covariance: list[list[float]] | None = None
    """In the order and units of `roe`."""


class ModuleEstimate(Output):
    name: str
    states: list[EstimatedState] = []
    """In the order of `times_s`. Empty if it has no orbit, or if its path reaches the ground by one of them."""
    relative: list[RelativeState] = []
    drag_factor: float | None = None
    """The estimated drag, as a multiple of the model's; with no `dynamics.drag`, of a standard atmosphere's."""
    craft: FlownCraft | None = None
    """With drag, the mass and surface that `drag_factor` and `drag_scale` hold for."""
    drift_sigma_m: float | None = None
    """With `drift_sigmas`: the sigma of its semi-major axis less another module's, at the latest time. It is the median
    over the other modules."""
    centre_sigma_rtn_m: list[float] | None = None
    """With `centres`: the sigmas of its position from the mean of those modules' positions, at the latest time."""
    in_doubt: bool = False
    """Its latest residuals are biased, so it may have maneuvered, and its covariance may be too small."""
    contradicted: bool = False
    """Most of its recent measurements, in this request or earlier ones, do not fit its orbit. That is a `problem`."""
    poorly_observed: bool = False
    """It has only crosslinks, and the direction of one is too uncertain for its orbit and covariance to be trusted.
    That is a `problem`."""
    problem: str | None = None
    """Why it has no orbit, or one that cannot be trusted."""

    def warnings(self) -> list[str]:
        doubt = "its latest residuals are biased; it may have maneuvered" if self.in_doubt else None
        return [f"{self.name}: {text}" for text in (self.problem, doubt) if text]


class Residuals(Output):
    """Statistics of one kind of measurement by one module, among those that came with this request."""

    module: str
    kind: str
    unit: str
    used: int = 0
    outliers: int = 0
    last_used_s: float | None = None
    """The time of the newest that was used."""
    rms: float = 0.0
    """The RMS of the residuals after the update."""
    normalised_rms: float = 0.0
    """The RMS of each one's distance from what all others predict, in sigma. Near 1 if the noise is as stated."""
    times_s: list[float] = []
    """The times of the sampled residuals, if `residual_samples` asked for any."""
    normalised: list[float] = []


class Outlier(Output):
    module: str
    kind: str
    time_s: float
    residual: float
    """In the unit of its kind."""
    normalised: float


class Upset(Output):
    """A module left its predicted path, as after an unannounced burn, and its covariance was inflated."""

    module: str
    time_s: float
    offset_m: float


class EstimateReply(FlownAnswer):
    epoch: str
    output_frame: str
    times_s: list[float] = []
    modules: list[ModuleEstimate]
    """In request order."""
    drag_scale: float | None = Field(None, ge=0, le=MAX_DRAG_SCALE)
    """With NRLMSISE-00, the `dynamics.drag.scale` that the modules' drag points to. A request file that takes its
    states from this reply takes that too."""
    relative_to: str | None = None
    residuals: list[Residuals] = []
    outliers: list[Outlier] = []
    """The first 1,000."""
    upsets: list[Upset] = []
    repeated: int = 0
    """Scalar measurements left out because they had come before."""
    late: int = 0
    """Those left out because they were older than `late_s` allowed."""
    crossing: int = 0
    """Those left out because their two modules are in different neighbourhoods."""
    filter: Filter | None = None
    """If the work was stopped, it holds the measurements up to `filtered_until_s`."""
    filtered_until_s: float | None = None


class EstimateRequest(Task):
    epoch: UtcTime
    modules: list[TrackedModule] = Field(min_length=1, max_length=MAX_MODULES)
    """A `state` is a first guess, good to 1 km and 1 m/s unless it has a covariance. A module that `filter` holds and
    this list does not is dropped."""
    measurements: list[Batch] = []
    filter: Filter | None = None
    """From an earlier reply. In a request file, `{file: PATH}` takes it from one saved with `--json`."""
    times_s: Times | None = None
    """By default, that of the newest measurement."""
    output_frame: Literal["GCRF", "ITRF"] = "GCRF"
    dynamics: Dynamics = Dynamics()
    smooth: bool = False
    """Let later measurements improve earlier states."""
    relative_to: Name | None = None
    """The chief of the relative states; by default the first module."""
    centres: dict[Name, list[Name]] = {}
    """For a module such as a swarm's target, the modules from whose mean position `centre_sigma_rtn_m` is wanted."""
    drift_sigmas: bool = False
    """Whether to say how well each module's drift from the others is known."""
    relative: bool = True
    """Whether to give the relative states."""
    late_s: float = Field(120.0, ge=0, le=86400)
    """The next request may bring measurements this much older than the newest."""
    residual_samples: Annotated[int, Field(ge=0, le=10_000)] = 0
    """How many residuals of each kind and module to return, for drawing."""
    neighbourhood_size: Annotated[int, Field(ge=1, le=MAX_JOINT_MODULES)] | None = None
    """Split the cluster into filters of about this many modules. By default up to 64 share one filter, and more are
    split into twenties. A module stays in the neighbourhood that `filter` has it in."""

    @property
    def chief(self) -> str:
        return self.relative_to or self.modules[0].name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = check_unique(self.modules)
        wanted: dict[str, str | None] = {"relative_to": self.relative_to}
        for target, group in self.centres.items():
            for index, member in enumerate([*group, target]):
                wanted[f"centres.{target}[{index}]"] = member
        for index, batch in enumerate(self.measurements):
            wanted |= {f"measurements[{index}].module": batch.module, f"measurements[{index}].other": batch.other}
        for field, name in wanted.items():
            if name is not None and name not in names:
                raise FieldError(field, f"no module is named {excerpt(name)!r}{suggestion(name, list(names))}")
        for index, module in enumerate(self.modules):
            if module.state is not None and module.state.roe is not None:
                raise FieldError(f"modules[{index}].state.roe", "a first guess cannot be relative")
        if self.times_s is not None:
            check_times(self.times_s, len(self.modules), MAX_ESTIMATED_STATES)
        return self

    def unanswered(self) -> EstimateReply:
        modules = [ModuleEstimate(name=module.name, problem="the work was stopped") for module in self.modules]
        return EstimateReply(epoch=self.epoch, output_frame=self.output_frame, modules=modules, filter=self.filter)
