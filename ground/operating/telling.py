"""What people put in the inbox: orders, and reports of engines and burns."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field, model_validator

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, read_document
from ground.files.kinds import DOCUMENT, TABLE
from ground.files.tables.spreadsheet import Table, read_table
from ground.operating.cluster import Cluster
from ground.operating.inbox import Arrival, Inbox
from messages.base import FieldError, Input, Name, Positive, UtcTime
from messages.errors import excerpt, suggestion, validate
from messages.executive.mission import GroundCommand, check_obeyable
from messages.executive.step import BurnOutcome


class Order(GroundCommand):
    command: Literal["ingress", "egress", "reconfigure"]
    time: UtcTime | None = None
    """It waits for the first cycle from then on."""


class Report(Input):
    module: Name
    mass_kg: Positive | None = None
    can_thrust: bool | None = None
    burns: list[BurnOutcome] = []
    """By the `id` in burns.csv."""


class _Note(Input):
    version: Literal[1] = 1
    orders: list[Order] = Field([], max_length=100)
    reports: list[Report] = Field([], max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _one_alone(cls, given: Any) -> Any:
        return {"orders": [given]} if "command" in given else {"reports": [given]} if "module" in given else given


@dataclass
class Told:
    orders: list[Order] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    outcomes: dict[int, BurnOutcome] = field(default_factory=dict)
    digests: list[str] = field(default_factory=list)  # of the files that said so

    def due(self, now: Epoch) -> list[Order]:
        """They leave `orders`, in which those for later remain."""
        due = [own for own in self.orders if own.time is None or Epoch.parse(own.time) - now <= 0]
        self.orders = [own for own in self.orders if own not in due]
        return due


def _burn_table(arrival: Arrival) -> Table | None:
    return read_table(arrival.path, lambda heading: heading.strip().lower(), lambda names: names >= {"id", "status"})


def is_burn_table(arrival: Arrival) -> bool:
    return arrival.kind == TABLE and _burn_table(arrival) is not None


def _outcomes(table: Table) -> list[BurnOutcome]:
    """A row with no status is of a burn that is yet to come."""
    found = []
    for row, (number, status) in enumerate(zip(table.numbers(["id"])["id"], table.columns["status"], strict=True)):
        if (status := status.strip().lower()) not in ("executed", "missed", "rejected", ""):
            raise table.error(row, "status", f"{excerpt(status)!r} should be executed, missed or rejected")
        found += [validate(BurnOutcome, {"id": int(number), "status": status})] if status else []
    return found


def _checked(arrival: Arrival, cluster: Cluster) -> _Note:
    if not (document := read_document(arrival.path)).keys() & {"orders", "reports", "command", "module"}:
        raise FileError("holds neither `orders` nor `reports`")
    note, names = validate(_Note, document), [module.name for module in cluster.modules]
    wanted = {f"orders[{k}]": order.named() for k, order in enumerate(note.orders)}
    for where, own in (wanted | {f"reports[{k}]": [report.module] for k, report in enumerate(note.reports)}).items():
        for name in sorted(set(own) - set(names)):
            raise FieldError(where, f"no module is named {excerpt(name)!r}{suggestion(name, names)}")
    for index, order in enumerate(note.orders):
        check_obeyable(order, f"orders[{index}]", 0.0, cluster, cluster.modules)
    return note


def read_told(inbox: Inbox, cluster: Cluster, waiting: list[dict[str, Any]]) -> Told:
    names = {module.name for module in cluster.modules}
    told = Told([order for own in waiting if names >= set((order := validate(Order, own)).named())])
    for arrival in inbox.of_kind(DOCUMENT, TABLE):
        with inbox.reading(arrival.path):
            if arrival.kind == DOCUMENT:
                note = _checked(arrival, cluster)
                outcomes = [outcome for report in note.reports for outcome in report.burns]
                told.orders += note.orders
                told.reports += note.reports
                inbox.take(arrival, " and ".join(key for key in ("orders", "reports") if getattr(note, key)))
            elif table := _burn_table(arrival):
                outcomes = _outcomes(table)
                inbox.take(arrival, f"the outcomes of {len(outcomes)} burns")
            else:
                continue
            told.outcomes |= {outcome.id: outcome for outcome in outcomes}
            told.digests += arrival.digests
            inbox.finish(arrival)
    return told
