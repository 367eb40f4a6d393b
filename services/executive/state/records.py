"""The executive's state. Every time counts from its own `origin`, so a request's new epoch moves nothing."""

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
LONG_AGO_S, NEVER_S = -1e9, 1e12

Six = Annotated[list[float], Field(min_length=6, max_length=6)]
_AS_GIVEN = PlainSerializer(lambda model: model.model_dump(exclude_unset=True))
_BATCHES = TypeAdapter(list[Batch], config=ConfigDict(defer_build=True))


def _batches_as_given(batches: list[Batch]) -> Any:
    return _BATCHES.dump_python(batches, exclude_unset=True)


class Move(Output):
    """A transfer, wanted or under way."""

    maneuver: Maneuver
    start_s: float
    end_s: float
    planned: bool = False
    stretched: bool = False  # for a weak engine, or past a forbidden span
    checked_s: float = 0.0  # when its end was last forecast
    aside: Six | None = None  # where it ends, if not in the slot


class _Mode(Output):
    model_config = ConfigDict(frozen=True)


class Drift(_Mode):
    """It has no slot, and the others avoid it."""

    kind: Literal["drift"] = "drift"
    move: Move | None = None  # a dodge


class Keep(_Mode):
    kind: Literal["keep"] = "keep"


class Transfer(_Mode):
    kind: Literal["transfer"] = "transfer"
    move: Move


class Scattered(_Mode):
    """It keeps its hold orbit, and its slot waits for the regather."""

    kind: Literal["scatter"] = "scatter"
    hold: Six | None = None  # None if it could not be commanded, and stayed behind
    move: Move | None = None


class Phase(_Mode):
    kind: Literal["phase"] = "phase"


class Targeting(_Mode):
    """It goes to its slot on ground tracking alone."""

    kind: Literal["target"] = "target"
    arrival_s: float
    decide_s: float = 0.0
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
    base_s: float = 0.0  # from which their own times count
    batches: Annotated[list[Batch], PlainSerializer(_batches_as_given)] = []


class OrbitEstimate(Output):
    """At the state's `navigated_s`."""

    state: Six
    covariance: Covariance
    drift_sigma_m: float = 0.0  # of its semi-major axis, relative to the others


class BurnArc(Output):
    """What is needed to measure burns that have begun: the orbit before them, and the measurements since."""

    start_s: float
    prior: OrbitEstimate | None = None
    measurements: Measurements = Measurements()


class Tracking(Output):
    """All that is known of a module from its measurements. A checkpoint holds it."""

    estimate: OrbitEstimate | None = None
    tracked_s: float | None = None  # its newest measurement
    found_s: float = 0.0  # when navigation first had its orbit, or last had to find it again
    doubt_s: float = 0.0  # until when its estimate is too doubtful for any but a safety plan
    misfit: bool = False  # its orbit does not fit its latest measurements
    drag_ratio: float = 1.0  # on its `cd`, learnt over days
    drag_excess: float = 1.0  # the drag that the filter sees now, over that and over the cluster's
    arc: BurnArc | None = None


class ThrustSample(Output):
    time_s: float
    share: float
    sigma: float


class Engine(Output):
    reported_working: bool = True
    usable: bool = True
    stranded: bool = False  # for lack of fuel
    last_burn_s: float = LONG_AGO_S  # the end of the latest burn that the ledger has forgotten
    samples: list[ThrustSample] = []
    scale: float = 1.0  # that they show
    scale_sigma: float = 0.0


class Declared(Output):
    """As the mission last had them. A change is news."""

    slot: Six | None = None
    mass_kg: float | None = None
    drag_area_m2: float | None = None


def declared_by(member: Member) -> Declared:
    slot = roe_array(member.slot).tolist() if member.slot else None
    return Declared(slot=slot, mass_kg=member.mass_kg, drag_area_m2=member.flown_area_m2 * member.cd)


class Record(Output):
    """Of one module."""

    mode: Mode = Drift()
    slot: Six | None = None  # the one that it is assigned, in metres and radians, with β at the first epoch
    tracking: Tracking = Tracking()
    engine: Engine = Engine()
    declared: Declared = Declared()
    mass_kg: float | None = None
    spent_mps: float = 0.0
    high_drag: list[list[float]] = []  # rows of start and end, from a day ago
    barred: list[list[float]] = []  # spans in which its body could not be turned for a burn

    @property
    def move(self) -> Move | None:
        return self.mode.move if isinstance(self.mode, Drift | Transfer | Scattered | Targeting) else None

    @property
    def kept_slot(self) -> list[float] | None:
        """Where it should be now, or when its move ends."""
        return self.mode.hold if isinstance(self.mode, Scattered) else self.slot

    @property
    def keeps_slot(self) -> bool:
        """Whether the usual rule flies it."""
        return isinstance(self.mode, Keep | Transfer | Scattered) and self.kept_slot is not None


class Entry(LedgerBurn):
    counted_mps: float = 0.0  # in the module's `spent_mps`
    doubted: bool = False  # its engine has since been reported dead, so it counts only if the orbit shows it
    measured: bool = False  # calibration is done with it
    heeded: bool = False  # its fate has counted for its engine's health


class Backoff(Output):
    subject: list[str]
    failures: int
    until_s: float
    shortfall: float = 0.0  # of a danger, which is tried again at once if that grows


class Pattern(Output):
    spare_m: float | None = None  # between the nearest slots
    turned_s: float = 0.0  # at the reference's time
    most_turned_s: float | None = 0.0


class Reference(Output):
    """Of the slots."""

    state: Six
    time_s: float = 0.0
    phase_rad: float = 0.0
    started_s: float = 0.0
    ordered: bool = False  # it has just been given anew, so the modules go to it, and it is not brought to them
    witnesses: dict[str, Six] = {}  # the modules' estimates then
    unconfirmed: list[str] = []  # those of them that rested on a burn that may not have flown


class ReadyPlan(Output):
    usable_s: float
    start_s: float
    axes: list[list[float]]  # the reference's RTN then
    burns: dict[str, list[list[float]]]  # rows of time from the start, duration and Δv
    in_rtn: list[str] = []  # those whose Δv is in their own RTN, and not in GCRF
    holds: dict[str, Six]


class Scattering(Output):
    phase: Literal["ready", "leaving", "holding", "regathering"] = "ready"
    plans: list[ReadyPlan] = []
    asked_s: float = LONG_AGO_S
    cheapest_mps: float | None = None
    commanded_s: float = 0.0
    until_s: float = 0.0  # the end of this phase
    unscattered: dict[str, Six] = {}  # where each module would be with no scatter, at the reference's time


class WantedLink(Output):
    link: Annotated[LinkOrder, _AS_GIVEN]
    ordered_s: float  # from which its window counts


class Pointing(Output):
    wanted: dict[str, WantedLink] = {}
    failures: dict[str, int] = {}
    plan_s: float | None = None  # when a schedule is next due
    promised: list[PromisedLink] = []
    start_s: int = 0
    profile: str = ""  # base64 of single-precision rows of quaternion and rate
    reserved: list[list[float]] = []  # rows of the start, end and burn of each span in the profile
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


class Spreading(Output):
    pattern: Annotated[Phasing, _AS_GIVEN]  # with the order, once that is chosen
    end_s: float
    due_s: float = 0.0  # when the next plan is


class Watched(Output):
    event: Event
    worst_pc: float = 0.0  # that it has had, so that no later plan leads back into it


class PairRisk(Output):
    modules: list[str]
    time_s: float
    distance_m: float
    pc: float


class Air(Output):
    """What navigation has found of the atmosphere."""

    scale: float | None = Field(None, ge=0, le=MAX_DRAG_SCALE)  # for `dynamics.drag`, now
    mean_factor: float = 1.0  # on the mission's drag, over the last few days


class State(Output):
    version: int = STATE_FORMAT
    origin: UtcTime
    services: list[str] = []
    modules: dict[str, Record] = {}
    reference: Reference
    pattern: Pattern | None = None
    needs_survey: bool = True  # the slots have changed since the pattern was found

    burns: dict[str, list[Entry]] = {}
    next_burn_id: int = 1
    before_proposal: dict[str, Mode] = {}  # the modes that return if it lapses
    backoffs: list[Backoff] = []

    navigated_s: float = 0.0
    filter: Filter | None = None
    filtered_s: float = LONG_AGO_S  # the time of its newest measurement
    air: Air = Air()
    waiting: Measurements = Measurements()
    alert_until_s: float = 0.0  # navigation runs at every step until then

    judged: bool = False  # whether the monitor has seen any paths
    hazards: list[Hazard] = []
    unplaced: list[Annotated[Conjunction, _AS_GIVEN]] = []  # until it is known which module they are about
    watched: list[Watched] = []
    pair_risks: list[PairRisk] = []
    screened_s: float = LONG_AGO_S

    orders: list[Annotated[GroundCommand, _AS_GIVEN]] = []  # those that have to wait
    scatter: Scattering = Scattering()
    spreading: Spreading | None = None
    pointing: dict[str, Pointing] = {}
    triangulations: dict[str, TriangulationTask] = {}  # by target
    inspections: dict[str, InspectionTask] = {}  # likewise
