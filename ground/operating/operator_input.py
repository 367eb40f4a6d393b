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
from ground.operating.file_kinds import BURN_TABLE
from ground.operating.folder import digest_of
from ground.operating.inbox import Inbox, InboxFile
from ground.operating.records import Ledger, ProcessedFile, WaitingOrder
from ground.operating.wording import plural
from messages.base import FieldError, Input, Name, Positive, UtcTime, given_fields
from messages.errors import excerpt, suggestion, validate
from messages.executive.mission import GroundCommand, check_obeyable
from messages.executive.step import BurnOutcome, LedgerBurn, ModuleReport

# A report may give a mass between these shares of the one in cluster.yaml.
_LEAST_MASS_SHARE = 0.3
_MOST_MASS_SHARE = 1.2
# A file that ends in a field with no value, or in a bare number, may have been cut short.
_OPEN_END = re.compile(r"(:[ \t]*|[:,][ \t]*[-+]?[\d.]*\d[.eE+-]*)\Z")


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


class _Document(Input):
    version: Literal[1] = 1
    orders: list[Order] = Field([], max_length=100)
    reports: list[Report] = Field([], max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _wrap_single_entry(cls, given: Any) -> Any:
        if "command" in given:
            return {"orders": [given]}
        if "module" in given:
            return {"reports": [given]}
        return given


@dataclass(frozen=True)
class CommandedBurns:
    """The burns that a report may name."""

    by_module: Mapping[str, Sequence[LedgerBurn]]
    next_id: int

    def owner(self, number: int) -> str | None:
        """The module of this burn, or None if the burn is so old that the ledger has forgotten it."""
        if not 1 <= number < self.next_id:
            raise ValueError(f"no burn {number} has been planned")
        for name, burns in self.by_module.items():
            if any(burn.id == number for burn in burns):
                return name
        return None


@dataclass
class OperatorInput:
    """The files processed so far, the orders not yet given to the executive, and this cycle's new reports."""

    heard: list[ProcessedFile] = field(default_factory=list)
    waiting: list[WaitingOrder] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)

    def take_due_orders(self, now: Epoch) -> list[GroundCommand]:
        """Remove from `waiting` the orders whose time has come, and return them in time order."""

        def time_of(order: Order) -> Epoch:
            return Epoch.parse(order.time) if order.time else now

        due = []
        later = []
        for waiting in self.waiting:
            order = validate(Order, waiting.order)
            if time_of(order) <= now:
                due.append(order)
            else:
                later.append(waiting)
        self.waiting = later
        return [GroundCommand(**given_fields(order, GroundCommand)) for order in sorted(due, key=time_of)]

    def module_reports(self) -> list[ModuleReport]:
        """Merge the reports into one for each module, in which later ones override earlier ones."""
        merged: dict[str, dict[str, Any]] = {}
        for report in self.reports:
            fields = merged.setdefault(report.module, {"burns": []})
            fields |= report.model_dump(include={"module", "mass_kg", "can_thrust"}, exclude_none=True)
            fields["burns"] += report.burns
        return [ModuleReport(**fields) for fields in merged.values()]


def _from_table(path: Path, commanded: CommandedBurns) -> list[Report]:
    """Read the reports in a table of burns. A row with no status is of a burn that is yet to come."""
    table = read_table(path, lambda heading: heading.strip().lower(), lambda names: {*names} >= {"id", "status"})
    if table is None:
        raise FileError("has no row of headings with id and status")
    numbers = Numbers(table, ["id"]).read("id")[0].tolist()
    table.check_whole()
    reports = []
    for row, (number, status) in enumerate(zip(numbers, table.columns["status"], strict=True)):
        if math.isnan(number):
            raise table.error(row, "id", "should be a number")
        status = status.strip().lower()
        if status not in ("executed", "missed", "rejected", ""):
            raise table.error(row, "status", f"{excerpt(status)!r} should be executed, missed or rejected")
        try:
            module = commanded.owner(int(number)) if status else None
        except ValueError as error:
            raise table.error(row, "id", str(error)) from None
        if module is not None:
            reports.append(validate(Report, {"module": module, "burns": [{"id": int(number), "status": status}]}))
    return reports


def _from_document(path: Path) -> list[Order | Report]:
    document = read_document(path)
    if document.keys().isdisjoint({"orders", "reports", "command", "module"}):
        raise FileError("holds neither `orders` nor `reports`")
    if ending_of(path) != ".json" and _OPEN_END.search(read_text(path)[-100:]):
        raise FileError(CUT_SHORT)
    contents = validate(_Document, document)
    return [*contents.orders, *contents.reports]


def _check_names(names: Sequence[str], cluster: Cluster, where: str) -> None:
    known = [module.name for module in cluster.modules]
    unknown = set(names) - set(known)
    if unknown:
        name = min(unknown)
        raise FieldError(where, f"no module is named {excerpt(name)!r}{suggestion(name, known)}")


def _check_report(report: Report, where: str, commanded: CommandedBurns) -> None:
    other_facts = report.model_dump(exclude_none=True).keys() - {"module", "burns"}
    if not other_facts and "burns" not in report.model_fields_set:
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
    if report.mass_kg and usual_kg and not _LEAST_MASS_SHARE <= report.mass_kg / usual_kg <= _MOST_MASS_SHARE:
        raise FieldError(
            f"{where}.mass_kg", f"is far from the {usual_kg:g} kg of {CLUSTER_FILE}; if it is right, edit that"
        )
    if report.maneuvered and Epoch.parse(report.maneuvered) > now:
        raise FieldError(f"{where}.maneuvered", "lies after this cycle, and is taken once that time has passed")


def _check(entry: Order | Report, where: str, cluster: Cluster, commanded: CommandedBurns, now: Epoch) -> None:
    _check_names(entry.named() if isinstance(entry, Order) else [entry.module], cluster, where)
    if isinstance(entry, Order):
        check_obeyable(entry, where, 0.0, cluster, cluster.modules)
    else:
        _check_report(entry, where, commanded)
        _check_credible(entry, where, cluster, now)


class _ProcessedFiles:
    """Tells a file that was processed before, even if it was moved or copied, from a new one with the same text."""

    def __init__(self, inbox: Inbox, records: Sequence[ProcessedFile]) -> None:
        self._indexed = inbox.index.before
        self.by_name = {record.name: record for record in records}
        self._by_digest: dict[str, list[ProcessedFile]] = {}
        for record in records:
            self._by_digest.setdefault(record.digest, []).append(record)

    def _is_same_file(self, file: InboxFile, record: ProcessedFile) -> bool:
        """Whether a record with the same contents is of this file: by modification time if indexed, and otherwise by
        name.
        """
        indexed = self._indexed.get(record.name)
        if indexed is not None and indexed.digest == record.digest:
            return indexed.modified_ns == file.modified_ns
        return not record.name or (not record.gone and Path(record.name).name == Path(file.name).name)

    def record_of(self, file: InboxFile) -> ProcessedFile | None:
        same_contents = self._by_digest.get(file.digest, [])
        same_name = [record for record in same_contents if record.name == file.name]
        return next((record for record in (*same_name, *same_contents) if self._is_same_file(file, record)), None)


def _new_rows(digests: list[str], earlier: ProcessedFile | None) -> list[int]:
    """The entries to process: of a log that has grown, only those that were added, and otherwise all."""
    old = Counter(earlier.entries if earlier is not None and not earlier.gone else [])
    has_grown = old < Counter(digests)
    if not has_grown:
        return list(range(len(digests)))
    return [row for row, digest in enumerate(digests) if digests[: row + 1].count(digest) > old[digest]]


def _add_file(
    result: OperatorInput,
    file: InboxFile,
    earlier: ProcessedFile | None,
    cluster: Cluster,
    commanded: CommandedBurns,
    now: Epoch,
) -> str:
    """Add a file's new entries to `result`, or none of them if one is invalid. Says what they were."""
    entries = _from_table(file.path, commanded) if file.kind == BURN_TABLE else _from_document(file.path)
    digests = [digest_of(entry.model_dump_json(exclude_unset=True).encode())[:8] for entry in entries]
    rows = _new_rows(digests, earlier)
    first_report = sum(isinstance(entry, Order) for entry in entries)  # the orders come first
    for row in rows:
        where = f"orders[{row}]" if row < first_report else f"reports[{row - first_report}]"
        _check(entries[row], where, cluster, commanded, now)

    if len(rows) == len(entries):  # it has been written anew, which withdraws its earlier orders
        result.waiting = [waiting for waiting in result.waiting if waiting.file != file.name]
    new = [entries[row] for row in rows]
    orders = [entry for entry in new if isinstance(entry, Order)]
    reports = [entry for entry in new if isinstance(entry, Report)]
    result.waiting += [WaitingOrder(file=file.name, order=order.model_dump(exclude_unset=True)) for order in orders]
    result.reports += reports
    result.heard.append(ProcessedFile(name=file.name, digest=file.digest, entries=digests))

    counts = {"order": len(orders), "report": len(reports)}
    return " and ".join(f"{count} {plural(noun, count)}" for noun, count in counts.items() if count) or "nothing"


def read_operator_input(
    inbox: Inbox, cluster: Cluster, ledger: Ledger, commanded: CommandedBurns, now: Epoch
) -> OperatorInput:
    names = {module.name for module in cluster.modules}
    # An order lapses if it names a module that has left.
    result = OperatorInput(
        waiting=[waiting for waiting in ledger.waiting if names >= waiting.order.get("slots", {}).keys()]
    )
    processed = _ProcessedFiles(inbox, ledger.heard)
    for file in sorted(inbox.of_kind(DOCUMENT, BURN_TABLE), key=lambda file: file.modified_ns):
        record = processed.record_of(file)
        if record is not None:
            result.heard.append(record.model_copy(update={"name": file.name, "gone": False}))
            continue
        with inbox.reading(file):
            inbox.take(file, _add_file(result, file, processed.by_name.get(file.name), cluster, commanded, now))
    present = {record.name for record in result.heard}
    for record in ledger.heard:
        if record.name and record.name not in present:
            is_unreadable = record.name in inbox.faults
            result.heard.append(record if is_unreadable else record.model_copy(update={"gone": True}))
    result.heard.sort(key=lambda record: record.name)
    return result
