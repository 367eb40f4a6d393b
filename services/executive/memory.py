"""The executive's own state, which travels in each reply and comes back in the next request."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, PlainSerializer, TypeAdapter

from messages.base import Output, unwritten
from messages.dynamics import MAX_DRAG_SCALE
from messages.executive.mission import GroundCommand, LinkOrder
from messages.executive.step import BurnCommand, PromisedLink, Reason
from messages.maneuver.phasing import Phasing
from messages.maneuver.plan import Conjunction, Maneuver
from messages.navigation.estimate import Filter
from messages.navigation.measurements import Batch
from messages.swarm.guide import GuideMemory, Policy
from messages.swarm.inspection import Inspection

STATE_FORMAT = 1

Six = list[float]
_AS_GIVEN = PlainSerializer(lambda model: model.model_dump(exclude_unset=True))
_BATCHES = TypeAdapter(list[Batch], config=ConfigDict(defer_build=True))


def _batches_as_given(batches: list[Batch]) -> Any:
    return _BATCHES.dump_python(batches, exclude_unset=True)


class Move(Output):
    """A transfer to a slot, wanted or under way."""

    maneuver: Maneuver
    start_s: float
    end_s: float
    planned: bool = False
    stretched: bool = False  # for a weak engine, or past a forbidden span
    checked_s: float = unwritten(0.0)  # when its end was last forecast
    aside: list[float] | None = None  # where it goes instead, if an obstacle sits on its slot


class ModuleMemory(Output):
    slot: Six | None = None  # in metres and radians, with β at the epoch
    home: Six | None = None  # its slot before a scatter
    move: Move | None = None
    burns: list[BurnCommand] = []  # until navigation has flown them
    flown: list[BurnCommand] = []  # and for an orbit after that, if they count towards its engine's duty
    last_burn_s: float = -1e9  # when the latest one ended
    high_drag: list[list[float]] = unwritten([])  # rows of start and end, from a day ago
    barred: list[list[float]] = unwritten([])  # spans in which its body could not be turned for a burn
    drag_factor: float = unwritten(1.0)  # on the model's drag, over the last few days
    misses: int = 0  # burns missed in a row
    can_thrust: bool = True
    trial_s: float = unwritten(0.0)  # when an engine that keeps missing its burns is tried again
    found_s: float = unwritten(0.0)  # when navigation first had its orbit, or last had to find it again
    drift_sigma_m: float = unwritten(0.0)  # of its semi-major axis, relative to the others
    doubt_s: float = unwritten(0.0)  # until when its estimate is too doubtful for any but a safety plan
    mass_kg: float | None = None
    spent_mps: float = 0.0
    duty: str | None = None  # the behaviour that flies it, in place of keeping
    retry_s: float = 0.0  # no new plan for its slot before this
    setbacks: int = unwritten(0)  # plans in a row that did not bring it there
    stranded: bool = unwritten(False)  # for lack of fuel
    state: Six | None = None  # at `Memory.navigated_s`, as are the next three
    covariance: list[Six] = []
    unscattered: Six | None = None


class Borne(Output):
    """A concern that planning did not remove. It is left alone until then, unless it grows."""

    reason: Reason
    modules: list[str]
    shortfall: float
    until_s: float
    setbacks: int


class Watched(Output):
    """A conjunction. Once it is matched to a module, that is its first object."""

    conjunction: Annotated[Conjunction, _AS_GIVEN]
    time_s: float
    module: str | None = None
    burns: list[BurnCommand] = []  # those that the module's state in it assumes
    pc: float | None = None


class Pattern(Output):
    spare_m: float | None = None  # between the nearest slots
    turned_s: float = 0.0  # at `Memory.navigated_s`
    most_turned_s: float | None = 0.0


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
    asked_s: float = -1e9
    cheapest_mps: float | None = None
    commanded_s: float = 0.0
    until_s: float = 0.0  # the end of this phase


class Targeting(Output):
    arrival_s: float
    decide_s: float = 0.0
    burn_s: float | None = None


class Pointing(Output):
    wanted: dict[str, LinkOrder] = {}  # with windows from the epoch
    failures: dict[str, int] = {}
    plan_s: float | None = None  # when a schedule is next due
    promised: list[PromisedLink] = []
    start_s: int = 0
    profile: str = ""  # base64 of single-precision rows of quaternion and rate
    reserved: list[list[float]] = unwritten([])  # rows of the start, end and burn of each span in the profile
    until_s: float = unwritten(0.0)  # the profile's end


class Triangulation(Output):
    agents: list[str]
    policy: Policy
    guided_s: float | None = None
    memory: GuideMemory | None = None


class Inspecting(Output):
    agents: list[str]
    task: Annotated[Inspection, _AS_GIVEN]
    ordered_s: float = unwritten(0.0)
    lit: list[int] | None = None
    seen: list[int] = []
    waypoints: dict[str, list[list[float]]] = {}  # rows of a time and a position
    due_s: float = 0.0
    ends_s: float | None = None


class Spreading(Output):
    pattern: Annotated[Phasing, _AS_GIVEN]  # with the order, once that is chosen
    end_s: float
    due_s: float = 0.0  # when the next plan is


class Memory(Output):
    version: int = STATE_FORMAT
    modules: dict[str, ModuleMemory]
    reference: Six
    phase_rad: float = 0.0
    navigated_s: float = 0.0
    filter: Filter | None = None
    drag_scale: float | None = unwritten(None, ge=0, le=MAX_DRAG_SCALE)
    waiting: Annotated[list[Batch], PlainSerializer(_batches_as_given)] = []  # measurements
    orders: list[Annotated[GroundCommand, _AS_GIVEN]] = []  # ground commands that wait for navigation
    alert_until_s: float = 0.0  # navigation runs at every step until then
    screened_s: float = -1e9
    next_burn_id: int = 1
    pattern: Pattern | None = None  # until the slots have been surveyed
    borne: list[Borne] = unwritten([])
    conjunctions: list[Watched] = unwritten([])
    scatter: Scattering = Scattering()
    spreading: Spreading | None = None
    targeting: dict[str, Targeting] = {}
    pointing: dict[str, Pointing] = {}
    triangulations: dict[str, Triangulation] = {}  # by target
    inspections: dict[str, Inspecting] = {}  # likewise
