"""What a person decides: to commit the last cycle's proposal, and to accept one of its hazards."""

import csv
import sys
from pathlib import Path

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.tables.writing import from_cell
from ground.operating.cluster import CLUSTER_FILE, Cluster, edited, settings_of
from ground.operating.cycle import inbox_and_cluster
from ground.operating.cycle_start import read_ledger
from ground.operating.folder import Damaged, Folder
from ground.operating.operator_input import CommandedBurns, OperatorInput, read_operator_input
from ground.operating.records import Cycle, Ledger, Proposal
from messages.errors import excerpt, suggestion
from messages.executive.hazards import Hazard

_DV_TOLERANCE = 0.05  # of a plan's Δv, by which the figure given to `--approve` may differ
_LEAST_DV_TOLERANCE_MPS = 1e-3  # the last digit that is printed
# Editing these settings does not void a proposal. `no_burn` is checked against its burns instead.
_HARMLESS_EDITS = ("no_burn", "aliases", "fixes", "stations", "stale_s", "screen_within_m", "slot_tolerance_m")
_AGAIN = "run a new cycle"


def _last_cycle(folder: Folder, purpose: str) -> tuple[Path, Cycle]:
    last = folder.latest()
    if last is None:
        raise FileError(f"{folder.cycles}: there is no cycle {purpose}")
    return last, folder.read_cycle(last)


def _check_no_burn_spans(last: Path, cluster: Cluster, epoch: Epoch) -> None:
    """Check the `no_burn` spans against burns.csv itself, since that is the table that is sent up."""
    spans = {module.name: [*cluster.no_burn, *module.no_burn] for module in cluster.modules}
    try:
        with (last / "burns.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = [
                (row["id"], from_cell(row["module"]), Epoch.parse(row["epoch"]) - epoch, float(row["duration_s"]))
                for row in csv.DictReader(file)
                if row["committed"] == "false"
            ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error):
        raise Damaged(last / "burns.csv", remedy=_AGAIN) from None
    for number, name, start_s, duration_s in rows:
        if name not in spans:
            raise FileError(f"{CLUSTER_FILE}: has no module {excerpt(name)!r} any more; {_AGAIN}")
        if any(span.start_s < start_s + duration_s + 1e-6 and start_s < span.end_s for span in spans[name]):
            raise FileError(f"{CLUSTER_FILE}: no_burn: forbids burn {number} of {excerpt(name)}; {_AGAIN}")


def _check_settings(ledger: Ledger, settings: dict[str, str]) -> None:
    changed = edited(ledger.settings, settings)
    if "reference" in ledger.settings:  # a ledger upgraded from format 1 has no digests to compare with
        changed += [path for path in settings if path not in ledger.settings]
    for path in changed:
        if path.rpartition(".")[2] not in _HARMLESS_EDITS:
            raise FileError(f"{CLUSTER_FILE}: {path}: has been edited since the plan was made; {_AGAIN}")


def _check_reports(folder: Folder, new_input: OperatorInput, proposal: Proposal) -> None:
    news = {report.module: "cannot thrust" for report in new_input.module_reports() if not report.can_thrust}
    news |= {report.module: "has maneuvered" for report in new_input.reports if report.maneuvered}
    for report in new_input.reports:
        if any(burn.status != "executed" for burn in report.burns):
            news[report.module] = "has lost a burn"
    for name in proposal.modules:
        if name in news:
            raise FileError(f"{folder.inbox}: a new report says that {excerpt(name)} {news[name]}; {_AGAIN}")


def _check_cost(last: Path, proposal: Proposal, dv_mps: float | None) -> None:
    if dv_mps is None and proposal.costly:
        raise FileError(f"{last}: {proposal.costly}; to approve it, give its total: --approve {proposal.dv_mps:.3f}")
    tolerance_mps = max(_DV_TOLERANCE * proposal.dv_mps, _LEAST_DV_TOLERANCE_MPS)
    if dv_mps is not None and not abs(dv_mps - proposal.dv_mps) <= tolerance_mps:
        raise FileError(f"--approve: the plan of {last} spends {proposal.dv_mps:.3f} m/s, and not {dv_mps:g}")


def approve(folder: Folder, now: Epoch | None, clock: Epoch, dv_mps: float | None = None) -> tuple[Path, Cycle, bool]:
    """Commit the last cycle's proposal. The flag is true if this call did so. The caller holds the folder's lock."""
    last, cycle = _last_cycle(folder, "to approve")
    try:
        if cycle.proposal is None or folder.is_approved(last):
            return last, cycle, False
    except Damaged:  # a damaged approval counts as none, and is written again
        assert cycle.proposal is not None
    inbox, cluster, epoch = inbox_and_cluster(folder, Epoch.parse(cycle.time))
    ledger, _ = read_ledger(folder, cluster)
    settings = settings_of(folder.path, cluster)
    now = now or (Epoch.parse(cycle.time) if ledger.timed_by_hand else clock)
    if now > Epoch.parse(cycle.proposal.approve_by):
        raise FileError(f"{last}: its plan had to be approved by {cycle.proposal.approve_by}; {_AGAIN}")
    _check_settings(ledger, settings)
    _check_no_burn_spans(last, cluster, epoch)
    any_burn = CommandedBurns({}, next_id=sys.maxsize)
    _check_reports(folder, read_operator_input(inbox, cluster, ledger, any_burn, now), cycle.proposal)
    _check_cost(last, cycle.proposal, dv_mps)
    folder.approve(last, now)
    return last, cycle, True


def accept(folder: Folder, hazard_id: str, why: str, time: Epoch) -> tuple[Path, Hazard]:
    """Accept a hazard of the last cycle, from the next cycle on. The caller holds the folder's lock."""
    last, cycle = _last_cycle(folder, "with a hazard to accept")
    ids = [hazard.id for hazard in cycle.hazards]
    if hazard_id not in ids:
        raise FileError(f"--accept: {last} has no hazard {excerpt(hazard_id)!r}{suggestion(hazard_id, ids)}")
    hazard = cycle.hazards[ids.index(hazard_id)].model_copy(update={"why": why})
    folder.accept(last, hazard, time)
    return last, hazard
