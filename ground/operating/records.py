"""What a cycle stores: its report for people and programs, and the ledger that the next cycle goes on from."""

from typing import Any, Literal

from ground.catalogue.reply import CatalogueApproach
from messages.base import Assumed, Output, UtcTime
from messages.executive.hazards import ConjunctionRisk, Hazard
from messages.executive.step import Estimate, Frame, Note
from services.executive.monitor.events import Event

FOLDER_FORMAT = 2


class SetAside(Output):
    """Measurements that do not fit their module's orbit."""

    module: str
    file: str
    first: UtcTime
    last: UtcTime
    count: int
    cause: str


class TrackedEstimate(Output):
    """A module's estimate at a checkpoint, and the time of its last measurement."""

    estimate: Estimate
    tracked: UtcTime


class Checkpoint(Output):
    """The orbits at one time. They hold for as long as the inbox has the same data from `since` until then."""

    since: UtcTime | None
    """None once it is final: those data are then no longer read."""
    time: UtcTime
    data_digest: str = ""
    file: str
    """Within `cycles/`."""
    file_digest: str
    sightings: list[TrackedEstimate] = []
    set_aside: list[SetAside] = []


class ProcessedFile(Output):
    """A file of orders or reports that has been processed."""

    name: str
    """Empty if a cycle of format 1 processed it."""
    digest: str
    entries: list[str] = []
    """A digest of each order and report."""
    gone: bool = False
    """It has left the inbox."""


class WaitingOrder(Output):
    """An order for a later cycle."""

    file: str
    order: dict[str, Any]


class Ledger(Output):
    version: int = FOLDER_FORMAT
    time: UtcTime
    timed_by_hand: bool = False  # by `--now`
    executive: dict[str, Any] | None = None  # its state, which holds the burns
    settings: dict[str, str] = {}  # digests of cluster.yaml's fields, by their paths
    checkpoints: list[Checkpoint] = []
    heard: list[ProcessedFile] = []
    waiting: list[WaitingOrder] = []
    maneuvers: dict[str, list[UtcTime]] = {}  # those that were reported, by module
    labels: dict[str, list[str]] = {}  # the aliases of every module that there has been
    remembered: list[Event] = []  # conjunctions that matter, should their messages leave the inbox
    accepted: list[Hazard] = []  # as a person saw them, for as long as they last
    approved_mps: list[float] = []  # the most that a module spent in each of the last approved plans
    founders: list[str] | None = None  # its modules when it left format 1, whose defaults cluster.yaml keeps


class ActionItem(Output):
    """Something that a person must decide or look into."""

    kind: Literal["approve", "unsafe", "no_plan", "conjunction", "approach", "stale", "file", "burn", "lapsed", "note"]
    text: str
    modules: list[str] = []
    hazard: str | None = None
    """The `id` of the hazard that it is about."""


class ModuleStatus(Output):
    name: str
    data_age_s: float | None = None
    stale: bool = False
    sigma_rtn_m: list[float] | None = None
    slot_error_m: float | None = None
    engine_scale: float = 1.0
    drag_ratio: float = 1.0
    spent_mps: float = 0.0
    can_thrust: bool = True


class FlownBurn(Output):
    id: int
    module: str
    epoch: str
    dv_mps: float
    """As commanded."""
    share: float | None = None
    """The share of that Δv which the orbit shows; none if it cannot be measured."""
    missed: bool = False


class Proposal(Output):
    modules: list[str]
    burns: int
    dv_mps: float
    cancelled: list[int]
    """The committed burns that it replaces."""
    approve_by: UtcTime
    """When it first departs from what is committed."""
    most_mps: float = 0.0
    """The most that one module spends."""
    costly: str | None = None
    """Why `--approve` must be given `dv_mps`."""


class Checked(Output):
    """What the verdict rests on."""

    pairs: int
    messages: int
    """Those whose conjunction lies ahead."""
    conjunctions: int
    catalogued_objects: int
    until: UtcTime
    """For pairs and catalogued objects. A message is assessed whenever its conjunction is."""


class FileTaken(Output):
    name: str
    taken_as: str


class Cycle(Output):
    version: int = FOLDER_FORMAT
    time: UtcTime
    safe: bool
    """No hazard is open or unassessed."""
    hazards: list[Hazard] = []
    checked: Checked | None = None
    decide: list[ActionItem]
    """What a person must decide or look into, the most pressing first."""
    proposal: Proposal | None = None
    warnings: list[str] = []
    assumed: list[Assumed] = []
    waiting: list[WaitingOrder] = []
    modules: list[ModuleStatus]
    flown: list[FlownBurn] = []
    decisions: list[Note] = []
    conjunctions: list[ConjunctionRisk] = []
    approaches: list[CatalogueApproach] = []
    files: list[FileTaken] = []
    estimates: list[Estimate] = []
    frame: Frame | None = None


class Approval(Output):
    version: int = FOLDER_FORMAT
    cycle: str
    time: UtcTime


class Acceptance(Approval):
    hazard: Hazard
