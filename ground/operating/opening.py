"""What a cycle starts from: the last cycle, what people have decided since, and the edits of cluster.yaml."""

from dataclasses import dataclass, field

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.operating import migration
from ground.operating.cluster import CLUSTER_FILE, GUESS, Cluster, edited
from ground.operating.folder import LEDGER_FILE, Damaged, Folder, checked
from ground.operating.records import Item, Ledger
from messages.executive.hazards import Hazard
from services.executive.monitor.findings import Finding

OLDEST_EPOCH_S = 40 * DAY
_OLDEST_NEW_REFERENCE_S = 3 * DAY
_REMEMBERED_PLANS = 10


@dataclass
class Opening:
    ledger: Ledger
    hazards: list[Hazard] = field(default_factory=list)  # the last cycle's
    approved: bool = False
    filtered: Epoch | None = None  # until when, if the last cycle is of format 1
    items: list[Item] = field(default_factory=list)
    doubts: list[Finding] = field(default_factory=list)


def read_ledger(folder: Folder, cluster: Cluster) -> tuple[Ledger, Epoch | None]:
    """The last cycle's."""
    last = folder.latest()
    assert last is not None
    document = folder.read_ledger(last)
    if document["version"] == 1:
        return migration.upgraded(document, last / LEDGER_FILE, cluster)
    return checked(Ledger, document, last / LEDGER_FILE), None


def opened(folder: Folder, cluster: Cluster, now: Epoch) -> Opening:
    if (last := folder.latest()) is None:
        return Opening(Ledger(time=str(now)))
    (ledger, filtered), cycle = read_ledger(folder, cluster), folder.read_cycle(last)
    if (then := Epoch.parse(ledger.time)) >= now:
        cause = "has been run already" if then == now else f"would come before the last one, at {ledger.time}"
        raise FileError(f"{last}: a cycle at {now} {cause}; if that one was a mistake, move its folder away")
    opening = Opening(ledger, cycle.hazards, filtered=filtered)
    ledger.accepted += folder.accepted(last)
    if cycle.proposal is None:
        return opening
    try:
        opening.approved = folder.is_approved(last)
    except Damaged as damage:
        name = folder.approval(last).relative_to(folder.path).as_posix()
        text = (
            f"{str(damage).replace(str(folder.approval(last)), name)}. If its burns were sent up, the paths are wrong"
        )
        opening.doubts.append(Finding("unreadable_file", text, tuple(cycle.proposal.modules), name, assessed=False))
    if opening.approved:
        ledger.approved_mps = [*ledger.approved_mps, cycle.proposal.most_mps][-_REMEMBERED_PLANS:]
    else:
        text = f"The plan of {ledger.time} was not approved, so it is taken not to fly"
        opening.items.append(Item(kind="lapsed", text=text, modules=cycle.proposal.modules))
    return opening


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
    return any(path == "dynamics" or path.rpartition(".")[2] in GUESS for path in edited(ledger.settings, settings))
