"""What people put in the inbox: orders, and reports of engines and burns. Each is an event, and is taken once."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, read_document, read_text
from ground.files.kinds import DOCUMENT
from ground.files.sources import ending_of
from ground.files.tables.numbers import Numbers
from ground.files.tables.spreadsheet import read_table
from ground.files.truncation import CUT_SHORT
from ground.operating.cluster import CLUSTER_FILE, Cluster
from ground.operating.folder import digest_of
from ground.operating.inbox import Arrival, Inbox
from ground.operating.recognition import BURN_TABLE
from ground.operating.records import Heard, Ledger, Waiting
from messages.base import FieldError, Input, Name, Positive, UtcTime, given_fields
from messages.errors import excerpt, suggestion, validate
from messages.executive.mission import GroundCommand, check_obeyable
from messages.executive.step import BurnOutcome, LedgerBurn, ModuleReport

_MASS_SHARES = (0.3, 1.2)  # of the mass in cluster.yaml, that a report may give
_OPEN_END = re.compile(r"(:[ \t]*|[:,][ \t]*[-+]?[\d.]*\d[.eE+-]*)\Z")  # a field with no value, or a bare number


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
    maneuvered: UtcTime | None = None
    """When it made burns that we did not command. Its data from then on need not fit its orbit before."""


class _Note(Input):
    version: Literal[1] = 1
    orders: list[Order] = Field([], max_length=100)
    reports: list[Report] = Field([], max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _one_alone(cls, given: Any) -> Any:
        return {"orders": [given]} if "command" in given else {"reports": [given]} if "module" in given else given


@dataclass(frozen=True)
class Commanded:
    """The burns that a report may name."""

    by_module: Mapping[str, Sequence[LedgerBurn]]
    next_id: int

    def owner(self, number: int) -> str | None:
        """None for one so old that the ledger has forgotten it."""
        if not 1 <= number < self.next_id:
            raise ValueError(f"no burn {number} has been planned")
        return next((name for name, burns in self.by_module.items() if number in {burn.id for burn in burns}), None)


@dataclass
class Told:
    heard: list[Heard] = field(default_factory=list)
    waiting: list[Waiting] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)

    def due(self, now: Epoch) -> list[GroundCommand]:
        """They leave `waiting`."""
        orders = [(waiting, validate(Order, waiting.order)) for waiting in self.waiting]
        timed = [(Epoch.parse(order.time) if order.time else now, waiting, order) for waiting, order in orders]
        self.waiting = [waiting for time, waiting, _ in timed if time > now]
        due = [order for time, _, order in sorted(timed, key=lambda row: row[0]) if time <= now]
        return [GroundCommand(**given_fields(order, GroundCommand)) for order in due]

    def module_reports(self) -> list[ModuleReport]:
        """One for each module, in which the last word holds."""
        merged: dict[str, dict[str, Any]] = {}
        for report in self.reports:
            fields = merged.setdefault(report.module, {"burns": []})
            fields |= report.model_dump(include={"module", "mass_kg", "can_thrust"}, exclude_none=True)
            fields["burns"] += report.burns
        return [ModuleReport(**fields) for fields in merged.values()]


def _from_table(path: Path, commanded: Commanded) -> list[Report]:
    """A row with no status is of a burn that is yet to come."""
    table = read_table(path, lambda heading: heading.strip().lower(), lambda names: {*names} >= {"id", "status"})
    if table is None:
        raise FileError("has no row of headings with id and status")
    reports, numbers = [], Numbers(table, ["id"]).read("id")[0].tolist()
    table.check_whole()
    for row, (number, status) in enumerate(zip(numbers, table.columns["status"], strict=True)):
        if math.isnan(number):
            raise table.error(row, "id", "should be a number")
        if (status := status.strip().lower()) not in ("executed", "missed", "rejected", ""):
            raise table.error(row, "status", f"{excerpt(status)!r} should be executed, missed or rejected")
        try:
            module = commanded.owner(int(number)) if status else None
        except ValueError as error:
            raise table.error(row, "id", str(error)) from None
        if module is not None:
            reports.append(validate(Report, {"module": module, "burns": [{"id": int(number), "status": status}]}))
    return reports


def _from_document(path: Path) -> list[Order | Report]:
    if not (document := read_document(path)).keys() & {"orders", "reports", "command", "module"}:
        raise FileError("holds neither `orders` nor `reports`")
    if ending_of(path) != ".json" and _OPEN_END.search(read_text(path)[-100:]):
        raise FileError(CUT_SHORT)
    note = validate(_Note, document)
    return [*note.orders, *note.reports]


def _check_names(names: Sequence[str], cluster: Cluster, where: str) -> None:
    known = [module.name for module in cluster.modules]
    for name in sorted(set(names) - set(known)):
        raise FieldError(where, f"no module is named {excerpt(name)!r}{suggestion(name, known)}")


def _check_report(report: Report, where: str, commanded: Commanded) -> None:
    if not report.model_dump(exclude_none=True).keys() - {"module", "burns"} and "burns" not in report.model_fields_set:
        raise FieldError(where, "reports nothing; is the file cut short?")
    for index, burn in enumerate(report.burns):
        try:
            owner = commanded.owner(burn.id)
        except ValueError as error:
            raise FieldError(f"{where}.burns[{index}].id", str(error)) from None
        if owner not in (None, report.module):
            raise FieldError(f"{where}.burns[{index}].id", f"burn {burn.id} is of {excerpt(owner)}")


def _check_credible(report: Report, where: str, cluster: Cluster, now: Epoch) -> None:
    usual_kg = next(module.mass_kg for module in cluster.modules if module.name == report.module)
    if report.mass_kg and usual_kg and not _MASS_SHARES[0] <= report.mass_kg / usual_kg <= _MASS_SHARES[1]:
        raise FieldError(
            f"{where}.mass_kg", f"is far from the {usual_kg:g} kg of {CLUSTER_FILE}; if it is right, edit that"
        )
    if report.maneuvered and Epoch.parse(report.maneuvered) > now:
        raise FieldError(f"{where}.maneuvered", "lies after this cycle, and is taken once that time has passed")


def _check(entry: Order | Report, where: str, cluster: Cluster, commanded: Commanded, now: Epoch) -> None:
    _check_names(entry.named() if isinstance(entry, Order) else [entry.module], cluster, where)
    if isinstance(entry, Order):
        check_obeyable(entry, where, 0.0, cluster, cluster.modules)
    else:
        _check_report(entry, where, commanded)
        _check_credible(entry, where, cluster, now)


class _Hearing:
    """Tells a file that has been taken, though it be moved or copied, from one that says the same anew."""

    def __init__(self, inbox: Inbox, heard: Sequence[Heard]) -> None:
        self._seen, self.by_name = inbox.index.before, {one.name: one for one in heard}
        self._by_digest: dict[str, list[Heard]] = {}
        for one in heard:
            self._by_digest.setdefault(one.digest, []).append(one)

    def _is_same_file(self, arrival: Arrival, heard: Heard) -> bool:
        seen = self._seen.get(heard.name)
        if seen is not None and seen.digest == heard.digest:
            return seen.modified_ns == arrival.modified_ns
        return not heard.name or (not heard.gone and Path(heard.name).name == Path(arrival.name).name)

    def before(self, arrival: Arrival) -> Heard | None:
        alike = self._by_digest.get(arrival.digest, [])
        own = [one for one in alike if one.name == arrival.name]
        return next((one for one in (*own, *alike) if self._is_same_file(arrival, one)), None)


def _news(entries: list[str], earlier: Heard | None) -> list[int]:
    """Of a log that has grown, only what was added."""
    old = Counter(earlier.entries if earlier is not None and not earlier.gone else [])
    if not old < Counter(entries):
        return list(range(len(entries)))
    return [row for row, entry in enumerate(entries) if entries[: row + 1].count(entry) > old[entry]]


def _take(
    told: Told, arrival: Arrival, earlier: Heard | None, cluster: Cluster, commanded: Commanded, now: Epoch
) -> str:
    is_table = arrival.kind == BURN_TABLE
    entries = _from_table(arrival.path, commanded) if is_table else _from_document(arrival.path)
    digests = [digest_of(entry.model_dump_json(exclude_unset=True).encode())[:8] for entry in entries]
    rows = _news(digests, earlier)
    orders = sum(isinstance(entry, Order) for entry in entries)
    for row in rows:
        _check(entries[row], f"orders[{row}]" if row < orders else f"reports[{row - orders}]", cluster, commanded, now)
    if len(rows) == len(entries):  # it has been written anew
        told.waiting = [waiting for waiting in told.waiting if waiting.file != arrival.name]
    for entry in (entries[row] for row in rows):
        if isinstance(entry, Order):
            told.waiting.append(Waiting(file=arrival.name, order=entry.model_dump(exclude_unset=True)))
        else:
            told.reports.append(entry)
    told.heard.append(Heard(name=arrival.name, digest=arrival.digest, entries=digests))
    counts = {"order": sum(row < orders for row in rows), "report": sum(row >= orders for row in rows)}
    return " and ".join(f"{count} {word}{'s' * (count > 1)}" for word, count in counts.items() if count) or "nothing"


def read_told(inbox: Inbox, cluster: Cluster, ledger: Ledger, commanded: Commanded, now: Epoch) -> Told:
    names = {module.name for module in cluster.modules}
    told = Told(waiting=[waiting for waiting in ledger.waiting if names >= waiting.order.get("slots", {}).keys()])
    hearing = _Hearing(inbox, ledger.heard)
    for arrival in sorted(inbox.of_kind(DOCUMENT, BURN_TABLE), key=lambda arrival: arrival.modified_ns):
        if (before := hearing.before(arrival)) is not None:
            told.heard.append(before.model_copy(update={"name": arrival.name, "gone": False}))
            continue
        with inbox.reading(arrival):
            inbox.take(arrival, _take(told, arrival, hearing.by_name.get(arrival.name), cluster, commanded, now))
    present = {heard.name for heard in told.heard}
    for heard in (heard for heard in ledger.heard if heard.name and heard.name not in present):
        told.heard.append(heard if heard.name in inbox.faults else heard.model_copy(update={"gone": True}))
    told.heard.sort(key=lambda heard: heard.name)
    return told
