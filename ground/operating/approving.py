"""What a person decides: to commit the last cycle's proposal, and to accept one of its hazards."""

import csv
import sys
from pathlib import Path

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.tables.writing import from_cell
from ground.operating.cluster import CLUSTER_FILE, Cluster, edited, settings_of
from ground.operating.cycle import inbox_and_cluster
from ground.operating.folder import Damaged, Folder
from ground.operating.opening import read_ledger
from ground.operating.records import Cycle, Proposal
from ground.operating.telling import Commanded, Told, read_told
from messages.errors import excerpt, suggestion
from messages.executive.hazards import Hazard

_DV_TOLERANCE = 0.05
_BESIDE_THE_PLAN = ("no_burn", "aliases", "fixes", "stations", "stale_s", "screen_within_m", "slot_tolerance_m")
_AGAIN = "run a new cycle"


def _last(folder: Folder, what: str) -> tuple[Path, Cycle]:
    if (last := folder.latest()) is None:
        raise FileError(f"{folder.cycles}: there is no cycle {what}")
    return last, folder.read_cycle(last)


def _check_spans(last: Path, cluster: Cluster, epoch: Epoch) -> None:
    """On the very table that is sent up."""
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


def _check_reports(folder: Folder, told: Told, proposal: Proposal) -> None:
    news = {report.module: "cannot thrust" for report in told.module_reports() if not report.can_thrust}
    news |= {report.module: "has maneuvered" for report in told.reports if report.maneuvered}
    news |= {own.module: "has lost a burn" for own in told.reports for burn in own.burns if burn.status != "executed"}
    for name in (name for name in proposal.modules if name in news):
        raise FileError(f"{folder.inbox}: a new report says that {excerpt(name)} {news[name]}; {_AGAIN}")


def _check_cost(last: Path, proposal: Proposal, dv_mps: float | None) -> None:
    if dv_mps is None and proposal.costly:
        raise FileError(f"{last}: {proposal.costly}; to approve it, give its total: --approve {proposal.dv_mps:.3f}")
    if dv_mps is not None and not abs(dv_mps - proposal.dv_mps) <= max(_DV_TOLERANCE * proposal.dv_mps, 1e-3):
        raise FileError(f"--approve: the plan of {last} spends {proposal.dv_mps:.3f} m/s, and not {dv_mps:g}")


def approve(folder: Folder, now: Epoch | None, clock: Epoch, dv_mps: float | None = None) -> tuple[Path, Cycle, bool]:
    """The flag says whether that was news. The caller holds the folder's lock."""
    last, cycle = _last(folder, "to approve")
    try:
        if cycle.proposal is None or folder.is_approved(last):
            return last, cycle, False
    except Damaged:
        assert cycle.proposal is not None
    inbox, cluster, epoch = inbox_and_cluster(folder, Epoch.parse(cycle.time))
    ledger, settings = read_ledger(folder, cluster)[0], settings_of(folder.path, cluster)
    now = now or (Epoch.parse(cycle.time) if ledger.timed_by_hand else clock)
    if now > Epoch.parse(cycle.proposal.approve_by):
        raise FileError(f"{last}: its plan had to be approved by {cycle.proposal.approve_by}; {_AGAIN}")
    joined = [path for path in settings if ledger.settings.keys() >= {"reference"} and path not in ledger.settings]
    for path in (*edited(ledger.settings, settings), *joined):
        if path.rpartition(".")[2] not in _BESIDE_THE_PLAN:
            raise FileError(f"{CLUSTER_FILE}: {path}: has been edited since the plan was made; {_AGAIN}")
    _check_spans(last, cluster, epoch)
    _check_reports(folder, read_told(inbox, cluster, ledger, Commanded({}, sys.maxsize), now), cycle.proposal)
    _check_cost(last, cycle.proposal, dv_mps)
    folder.approve(last, now)
    return last, cycle, True


def accept(folder: Folder, hazard_id: str, why: str, time: Epoch) -> tuple[Path, Hazard]:
    """It counts from the next cycle on. The caller holds the folder's lock."""
    last, cycle = _last(folder, "with a hazard to accept")
    ids = [hazard.id for hazard in cycle.hazards]
    if hazard_id not in ids:
        raise FileError(f"--accept: {last} has no hazard {excerpt(hazard_id)!r}{suggestion(hazard_id, ids)}")
    hazard = cycle.hazards[ids.index(hazard_id)].model_copy(update={"why": why})
    folder.accept(last, hazard, time)
    return last, hazard
