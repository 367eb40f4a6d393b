"""What a cycle starts from: the last cycle, what people have decided since, and the edits of cluster.yaml."""

from dataclasses import dataclass, field

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.operating import migration
from ground.operating.cluster import CLUSTER_FILE, GUESS_FIELDS, Cluster, edited
from ground.operating.folder import LEDGER_FILE, Damaged, Folder, checked
from ground.operating.records import ActionItem, Ledger
from messages.executive.hazards import Hazard
from services.executive.monitor.findings import Finding

OLDEST_EPOCH_S = 40 * DAY  # how old the epoch of cluster.yaml may be at the first cycle
_OLDEST_NEW_REFERENCE_S = 3 * DAY  # and when the reference is edited later
_REMEMBERED_PLANS = 10  # the approved plans whose median cost counts as usual


@dataclass
class CycleStart:
    ledger: Ledger
    hazards: list[Hazard] = field(default_factory=list)  # the last cycle's
    approved: bool = False
    filtered_until: Epoch | None = None  # the time of the last cycle's filter, if that cycle is of format 1
    items: list[ActionItem] = field(default_factory=list)
    doubts: list[Finding] = field(default_factory=list)


def read_ledger(folder: Folder, cluster: Cluster) -> tuple[Ledger, Epoch | None]:
    """The last cycle's ledger, and the time of its filter if it is of format 1."""
    last = folder.latest()
    assert last is not None
    document = folder.read_ledger(last)
    if document["version"] == 1:
        return migration.upgraded(document, last / LEDGER_FILE, cluster)
    return checked(Ledger, document, last / LEDGER_FILE), None


def read_start(folder: Folder, cluster: Cluster, now: Epoch) -> CycleStart:
    last = folder.latest()
    if last is None:
        return CycleStart(Ledger(time=str(now)))
    ledger, filtered_until = read_ledger(folder, cluster)
    cycle = folder.read_cycle(last)
    last_time = Epoch.parse(ledger.time)
    if last_time >= now:
        cause = "has been run already" if last_time == now else f"would come before the last one, at {ledger.time}"
        raise FileError(f"{last}: a cycle at {now} {cause}; if that one was a mistake, move its folder away")
    start = CycleStart(ledger, cycle.hazards, filtered_until=filtered_until)
    ledger.accepted += folder.accepted(last)
    if cycle.proposal is None:
        return start
    try:
        start.approved = folder.is_approved(last)
    except Damaged as damage:
        name = folder.approval(last).relative_to(folder.path).as_posix()
        cause = str(damage).replace(str(folder.approval(last)), name)
        text = f"{cause}. If its burns were sent up, the paths are wrong"
        start.doubts.append(Finding("unreadable_file", text, tuple(cycle.proposal.modules), name, assessed=False))
    if start.approved:
        ledger.approved_mps = [*ledger.approved_mps, cycle.proposal.most_mps][-_REMEMBERED_PLANS:]
    else:
        text = f"The plan of {ledger.time} was not approved, so it is taken not to fly"
        start.items.append(ActionItem(kind="lapsed", text=text, modules=cycle.proposal.modules))
    return start


def needs_restart(folder: Folder, cluster: Cluster, ledger: Ledger, settings: dict[str, str], now: Epoch) -> bool:
    """Whether the reference is to be taken from cluster.yaml. Raises FileError if that cannot be done."""
    changed = {"epoch", "reference"} & set(edited(ledger.settings, settings))
    if ledger.executive is not None and not changed:
        return False
    oldest_s = OLDEST_EPOCH_S if ledger.executive is None else _OLDEST_NEW_REFERENCE_S
    if 0 <= now - Epoch.parse(cluster.epoch) <= oldest_s:
        return True
    cause = f"{cluster.epoch} is not in the {oldest_s // DAY:.0f} days before this cycle, at {now}"
    if ledger.executive is None:
        raise FileError(f"{folder.path / CLUSTER_FILE}: epoch: {cause}; give `--now`, or a newer reference")
    raise FileError(
        f"{folder.path / CLUSTER_FILE}: {min(changed)}: the edit cannot take effect, since the epoch {cause}. "
        "Undo it, or give the reference at a recent epoch, and the modules will be moved to it"
    )


def starts_orbits_afresh(ledger: Ledger, settings: dict[str, str]) -> bool:
    """Whether an edit of the dynamics or of a first guess makes the checkpoints void."""
    return any(
        path == "dynamics" or path.rpartition(".")[2] in GUESS_FIELDS for path in edited(ledger.settings, settings)
    )
