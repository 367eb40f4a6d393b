"""What a cycle stores: its account for people and programs, and the ledger that the next one goes on from."""

from typing import Any, Literal

from ground.catalogue.reply import CatalogueApproach
from messages.base import Output
from messages.executive.step import BurnCommand, ConjunctionRisk, Estimate, Frame, Note

CYCLE_FORMAT = 1


class ModuleLedger(Output):
    slot: dict[str, float] | None = None  # as cluster.yaml had it
    ordered_slot: dict[str, float] | None = None  # as the executive has it
    mass_kg: float | None = None
    spent_mps: float = 0.0
    can_thrust: bool = True
    newest_s: float | None = None  # its latest measurement
    scale: float = 1.0  # of the Δv that its engine delivers
    scale_weight: float = 0.0  # the inverse variance of the evidence for that
    drag_ratio: float = 1.0  # on its `cd`
    burns: list[BurnCommand] = []  # committed, as commanded, until the measurements have passed them
    proposal: list[BurnCommand] | None = None  # in place of those that had not started

    def is_stale(self, now_s: float, stale_s: float) -> bool:
        return self.newest_s is None or now_s - self.newest_s > stale_s


class Ledger(Output):
    version: int = CYCLE_FORMAT
    time: str
    timed_by_hand: bool = False  # by `--now`
    epoch: str  # from which its seconds count
    basis: str
    executive: dict[str, Any] | None = None
    filtered_until_s: float | None = None
    modules: dict[str, ModuleLedger] = {}
    spent: list[str] = []  # digests of the files that have nothing more to give
    heard: list[str] = []  # those of them that held orders or reports, which even a fresh start does not repeat
    first_seen: dict[str, str] = {}  # when, by digest, for those that are read again
    waiting_orders: list[dict[str, Any]] = []


class Item(Output):
    kind: Literal["approve", "unsafe", "no_plan", "conjunction", "approach", "stale", "file", "burn", "lapsed", "note"]
    text: str
    modules: list[str] = []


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
    """Of that, which the orbit shows; none if the burn was too small to tell."""
    missed: bool = False


class Proposal(Output):
    modules: list[str]
    burns: int
    dv_mps: float
    cancelled: list[int]
    """The committed burns that it replaces."""
    approve_by: str
    """When it first departs from what is committed."""


class FileTaken(Output):
    name: str
    taken_as: str


class Cycle(Output):
    version: int = CYCLE_FORMAT
    time: str
    safe: bool
    """Every danger that is foreseen has a safe plan."""
    decide: list[Item]
    """What a person must decide or look into, the most pressing first."""
    proposal: Proposal | None = None
    modules: list[ModuleStatus]
    flown: list[FlownBurn] = []
    decisions: list[Note] = []
    conjunctions: list[ConjunctionRisk] = []
    approaches: list[CatalogueApproach] = []
    files: list[FileTaken] = []
    estimates: list[Estimate] = []
    frame: Frame | None = None
