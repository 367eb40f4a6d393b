"""The executive's state. All times count from its `origin`, so they stay valid when a request's epoch moves.

The field names are the keys of a stored format, and must not change.
"""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, PlainSerializer, TypeAdapter

from messages.base import Output, UtcTime
from messages.dynamics import MAX_DRAG_SCALE
from messages.executive.hazards import Hazard
from messages.executive.mission import GroundCommand, LinkOrder, Member
from messages.executive.step import LedgerBurn, PromisedLink
from messages.maneuver.phasing import Phasing
from messages.maneuver.plan import Conjunction, Maneuver
from messages.navigation.estimate import Filter
from messages.navigation.measurements import Batch
from messages.orbits import Covariance
from messages.swarm.guide import GuideMemory, Policy
from messages.swarm.inspection import Inspection
from messages.to_astro.states import roe_array
from services.executive.monitor.events import Event

STATE_FORMAT = 2
# Finite stand-ins for minus and plus infinity, which a message cannot hold.
LONG_AGO_S = -1e9
NEVER_S = 1e12

SixVector = Annotated[list[float], Field(min_length=6, max_length=6)]
# Parts of requests are stored without their defaults, so that it stays known which fields were given.
_AS_GIVEN = PlainSerializer(lambda model: model.model_dump(exclude_unset=True))
_BATCHES = TypeAdapter(list[Batch], config=ConfigDict(defer_build=True))


def _batches_as_given(batches: list[Batch]) -> Any:
    return _BATCHES.dump_python(batches, exclude_unset=True)


class PlannedDrag(Output):
    """The drag areas per mass that a long move was planned with. Its nominal path holds only for these."""

    module_m2pkg: float
    reference_m2pkg: float


class Move(Output):
    """A transfer that is waiting for a plan, or under way."""

    maneuver: Maneuver
    start_s: float
    end_s: float
    planned: bool = False
    stretched: bool = False  # its window was lengthened, for a weak engine or past a `no_burn` span
    checked_s: float = 0.0  # when its arrival was last checked against a forecast
    # A temporary relative orbit that the move ends in, in place of the slot; None if it ends in the slot.
    aside: SixVector | None = None
    planned_drag: PlannedDrag | None = None


class _Mode(Output):
    model_config = ConfigDict(frozen=True)


class Drift(_Mode):
    """The module has no slot, and the others avoid it."""

    kind: Literal["drift"] = "drift"
    move: Move | None = None  # an avoidance maneuver


class Keep(_Mode):
    kind: Literal["keep"] = "keep"


class Transfer(_Mode):
    kind: Literal["transfer"] = "transfer"
    move: Move


class Scattered(_Mode):
    """The module keeps its hold orbit until the regather takes it back to its slot."""

    kind: Literal["scatter"] = "scatter"
    hold: SixVector | None = None  # None if it could not be commanded, and stayed behind
    move: Move | None = None


class Phase(_Mode):
    kind: Literal["phase"] = "phase"


class Targeting(_Mode):
    """The module goes to its slot on ground tracking alone."""

    kind: Literal["target"] = "target"
    arrival_s: float
    decide_s: float = 0.0  # when to choose again between more tracking and a burn
    move: Move | None = None


class Triangulating(_Mode):
    kind: Literal["triangulate"] = "triangulate"
    target: str


class Inspecting(_Mode):
    kind: Literal["inspect"] = "inspect"
    target: str


Mode = Annotated[
    Drift | Keep | Transfer | Scattered | Phase | Targeting | Triangulating | Inspecting, Field(discriminator="kind")
]


class Measurements(Output):
    base_s: float = 0.0  # the batches' times count from this
    batches: Annotated[list[Batch], PlainSerializer(_batches_as_given)] = []


class OrbitEstimate(Output):
    """A module's estimated orbit at the state's `navigated_s`."""

    state: SixVector
    covariance: Covariance
    drift_sigma_m: float = 0.0  # one sigma of its semi-major axis, relative to the other modules'

    @property
    def position_variance_m2(self) -> float:
        """The position variance, summed over the three axes."""
        return sum(self.covariance[axis][axis] for axis in range(3))


class BurnArc(Output):
    """What is needed to measure burns that have begun: the orbit before them, and the measurements since."""

    start_s: float
    prior: OrbitEstimate | None = None
    measurements: Measurements = Measurements()


class Tracking(Output):
    """All that is known of a module from its measurements. A checkpoint holds it."""

    estimate: OrbitEstimate | None = None
    tracked_s: float | None = None  # the time of its newest measurement
    # When the filter first estimated its orbit, or last found it off its predicted path; the estimate's age counts from
    # this.
    found_s: float = 0.0
    # The time until which an unannounced burn is suspected, so that the module gets only safety plans.
    doubt_s: float = 0.0
    misfit: bool = False  # its orbit does not fit its latest measurements
    drag_ratio: float = 1.0  # a factor on its `cd`, calibrated over days
    drag_excess: float = 1.0  # the filter's present drag factor, divided by `drag_ratio` and by the cluster's factor
    mean_drag_ratio: float | None = None  # `drag_ratio` times `drag_excess`, averaged over a week, for plans of weeks
    arc: BurnArc | None = None


class ThrustSample(Output):
    """The share of its commanded Δv that one burn delivered."""

    time_s: float
    share: float
    sigma: float


class EngineState(Output):
    reported_working: bool = True
    usable: bool = True
    stranded: bool = False  # it has too little fuel for its last move
    last_burn_s: float = LONG_AGO_S  # the end of the latest burn that the ledger has forgotten
    samples: list[ThrustSample] = []
    scale: float = 1.0  # delivered over commanded Δv, as estimated from the samples
    scale_sigma: float = 0.0


class DeclaredProperties(Output):
    """The module's properties as the mission last gave them, kept so that an edit can be detected."""

    slot: SixVector | None = None
    mass_kg: float | None = None
    drag_area_m2: float | None = None


def declared_by(member: Member) -> DeclaredProperties:
    slot = roe_array(member.slot).tolist() if member.slot else None
    return DeclaredProperties(slot=slot, mass_kg=member.mass_kg, drag_area_m2=member.flown_area_m2 * member.cd)


class ModuleRecord(Output):
    mode: Mode = Drift()
    slot: SixVector | None = None  # as assigned: in metres and radians, with β at the first epoch
    tracking: Tracking = Tracking()
    engine: EngineState = EngineState()
    declared: DeclaredProperties = DeclaredProperties()
    mass_kg: float | None = None
    spent_mps: float = 0.0
    high_drag: list[list[float]] = []  # rows of the start and end of each span of high drag, from a day ago onwards
    # Rows of start and end in which plans may put no burn, because the body could not slew to an earlier plan's burn
    # there.
    barred: list[list[float]] = []

    @property
    def move(self) -> Move | None:
        return self.mode.move if isinstance(self.mode, Drift | Transfer | Scattered | Targeting) else None

    @property
    def kept_slot(self) -> list[float] | None:
        """The relative orbit that the module should keep: its hold orbit while scattered, and otherwise its slot."""
        return self.mode.hold if isinstance(self.mode, Scattered) else self.slot

    @property
    def destination(self) -> list[float]:
        """The relative orbit that the module is heading for: its move's parking orbit, or else `kept_slot`.

        The module must have one of them.
        """
        move = self.move
        slot = move.aside if move is not None and move.aside else self.kept_slot
        assert slot is not None
        return slot

    @property
    def keeps_slot(self) -> bool:
        """Whether station-keeping controls the module."""
        return isinstance(self.mode, Keep | Transfer | Scattered) and self.kept_slot is not None


class LedgerEntry(LedgerBurn):
    counted_mps: float = 0.0  # how much of this burn's Δv the module's `spent_mps` includes
    doubted: bool = False  # its engine has since been reported dead, so it counts only if the orbit shows it
    measured: bool = False  # calibration has finished with it
    heeded: bool = False  # its outcome has been counted towards its engine's health


class Backoff(Output):
    subject: list[str]
    failures: int
    until_s: float
    shortfall: float = 0.0  # the severity of a danger, which is retried at once if that grows


class Pattern(Output):
    """The clearance between the slots, and their precession under J2."""

    spare_m: float | None = None  # the distance by which the nearest two slots clear the minimum distance
    turned_s: float = 0.0  # how long the slots have precessed, at the reference's time
    most_turned_s: float | None = 0.0  # the longest that they may safely precess; None for no limit


class Reference(Output):
    """The reference orbit that the slots are relative to."""

    state: SixVector
    time_s: float = 0.0
    phase_rad: float = 0.0
    started_s: float = 0.0
    ordered: bool = False  # newly commanded, so the modules go to it and it is not recentred on them
    witnesses: dict[str, SixVector] = {}  # the modules' estimated states at `time_s`
    unconfirmed: list[str] = []  # the modules whose states in `witnesses` assume a burn that may not have flown


class ScatterPlan(Output):
    """A precomputed scatter."""

    usable_s: float  # the earliest time at which it may be flown
    start_s: float
    axes: list[list[float]]  # the reference's RTN axes at `start_s`
    burns: dict[str, list[list[float]]]  # rows of time from the start, duration and Δv
    in_rtn: list[str] = []  # the modules whose Δv is in their RTN axes, and not in GCRF
    holds: dict[str, SixVector]


class ScatterState(Output):
    phase: Literal["ready", "leaving", "holding", "regathering"] = "ready"
    plans: list[ScatterPlan] = []
    asked_s: float = LONG_AGO_S  # when a plan was last requested
    cheapest_mps: float | None = None
    commanded_s: float = 0.0
    until_s: float = 0.0  # the end of this phase
    unscattered: dict[str, SixVector] = {}  # where each module would be with no scatter, at the reference's time


class RequestedLink(Output):
    link: Annotated[LinkOrder, _AS_GIVEN]
    ordered_s: float  # the link's window counts from this


class PointingTask(Output):
    wanted: dict[str, RequestedLink] = {}
    failures: dict[str, int] = {}
    plan_s: float | None = None  # when a schedule is next due
    promised: list[PromisedLink] = []
    start_s: int = 0
    profile: str = ""  # base64 of single-precision rows of quaternion and rate
    # Rows of the start, end and burn id (0 for high drag) of each reservation in the profile.
    reserved: list[list[float]] = []
    until_s: float = 0.0  # the profile's end


class TriangulationTask(Output):
    agents: list[str]
    policy: Policy
    guided_s: float | None = None
    memory: GuideMemory | None = None


class InspectionTask(Output):
    agents: list[str]
    task: Annotated[Inspection, _AS_GIVEN]
    ordered_s: float = 0.0
    lit: list[int] | None = None
    seen: list[int] = []
    waypoints: dict[str, list[list[float]]] = {}  # rows of a time and a position
    due_s: float = 0.0
    ends_s: float | None = None


class PhasingTask(Output):
    pattern: Annotated[Phasing, _AS_GIVEN]  # with the modules' order, once that is chosen
    end_s: float
    due_s: float = 0.0  # when the next plan is due


class WatchedEvent(Output):
    event: Event
    worst_pc: float = 0.0  # its highest probability so far, kept so that no later plan leads back into it


class PairRisk(Output):
    modules: list[str]
    time_s: float
    distance_m: float
    pc: float


class AirEstimate(Output):
    """Navigation's estimate of the atmosphere's density."""

    scale: float | None = Field(None, ge=0, le=MAX_DRAG_SCALE)  # for `dynamics.drag`, now
    mean_factor: float = 1.0  # on the mission's drag, over the last few days


class State(Output):
    version: int = STATE_FORMAT
    origin: UtcTime
    services: list[str] = []
    modules: dict[str, ModuleRecord] = {}
    reference: Reference
    pattern: Pattern | None = None
    needs_survey: bool = True  # the slots have changed since `pattern` was computed

    burns: dict[str, list[LedgerEntry]] = {}
    next_burn_id: int = 1
    before_proposal: dict[str, Mode] = {}  # the modes to restore if the proposal is not approved
    backoffs: list[Backoff] = []

    navigated_s: float = 0.0
    filter: Filter | None = None
    filtered_s: float = LONG_AGO_S  # the time of the filter's newest measurement
    air: AirEstimate = AirEstimate()
    waiting: Measurements = Measurements()  # not yet filtered
    alert_until_s: float = 0.0  # navigation runs at every step until then

    judged: bool = False  # whether the monitor has seen any paths
    hazards: list[Hazard] = []
    unplaced: list[Annotated[Conjunction, _AS_GIVEN]] = []  # conjunctions not yet matched to a module
    watched: list[WatchedEvent] = []
    pair_risks: list[PairRisk] = []
    screened_s: float = LONG_AGO_S

    orders: list[Annotated[GroundCommand, _AS_GIVEN]] = []  # commands not yet executed
    scatter: ScatterState = ScatterState()
    spreading: PhasingTask | None = None
    pointing: dict[str, PointingTask] = {}
    triangulations: dict[str, TriangulationTask] = {}  # by target
    inspections: dict[str, InspectionTask] = {}  # by target
