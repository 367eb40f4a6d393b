"""Goes on from a cycle of format 1, whose ledger kept the burns and the calibrations beside the executive's state."""

import hashlib
from pathlib import Path
from typing import Any

from astro.time_frames.time import Epoch
from ground.operating.a_priori import tracked_estimates
from ground.operating.cluster import Cluster
from ground.operating.executive_client import ExecutiveClient
from ground.operating.folder import LEDGER_FILE, Damaged, Folder, checked, digest_of
from ground.operating.orbit_determination import checkpoint_file
from ground.operating.records import Checkpoint, Ledger, ProcessedFile, WaitingOrder
from messages.base import FieldError, Output, UtcTime
from messages.codec import Body
from messages.errors import Refusal
from messages.executive.ground import Stage
from services.executive.state.migration import read_state, with_ground_accounts


class _Format1Ledger(Output):
    time: UtcTime
    timed_by_hand: bool = False
    epoch: UtcTime
    basis: str
    executive: dict[str, Any]
    filtered_until_s: float | None = None
    modules: dict[str, dict[str, Any]]
    heard: list[str] = []
    waiting_orders: list[dict[str, Any]] = []


def _has_same_start(old: _Format1Ledger, cluster: Cluster) -> bool:
    given = (cluster.epoch, cluster.reference.model_dump(exclude_unset=True), sorted(old.modules))
    return hashlib.sha256(repr(given).encode()).hexdigest()[:16] == old.basis


def upgraded(document: Body, path: Path, cluster: Cluster) -> tuple[Ledger, Epoch | None]:
    """The ledger in today's format, and the time until which its filter has processed data."""
    old = checked(_Format1Ledger, document, path)
    try:
        state = with_ground_accounts(read_state(old.executive, old.epoch, cluster.mission()), old.modules)
    except (FieldError, Refusal, LookupError, TypeError, AttributeError, ValueError):
        raise Damaged(path) from None
    ledger = Ledger(
        time=old.time,
        timed_by_hand=old.timed_by_hand,
        executive=state.model_dump(exclude_none=True),
        settings={} if _has_same_start(old, cluster) else {"epoch": "another"},
        founders=list(old.modules),
        labels={name: [] for name in old.modules},
        heard=[ProcessedFile(name="", digest=digest) for digest in old.heard],
        waiting=[WaitingOrder(file="", order=order) for order in old.waiting_orders],
    )
    return ledger, None if old.filtered_until_s is None else Epoch.parse(old.epoch) + old.filtered_until_s


def founders_of(folder: Folder) -> list[str] | None:
    """The modules that the folder had in format 1, or None if it began in a later format.

    They keep that format's defaults, so they are needed to read cluster.yaml, before the rest of the ledger.
    """
    last = folder.latest()
    if last is None:
        return None
    document = folder.read_ledger(last)
    if document["version"] == 1:
        return list(checked(_Format1Ledger, document, last / LEDGER_FILE).modules)
    return document.get("founders")


def first_checkpoint(executive: ExecutiveClient, filtered_until: Epoch) -> tuple[Checkpoint, str] | None:
    """The old filter as a final checkpoint, and its text. The files that fed it may be gone, and its burns are lost."""
    time = Epoch.parse(str(filtered_until + 1e-3))
    if time < executive.epoch:
        return None
    reply = executive.try_step(Stage(name="navigation"), time_s=time - executive.epoch)
    if reply.checkpoint is None:
        return None
    name, text = checkpoint_file(executive.epoch + executive.now_s, time, reply.checkpoint)
    sightings = tracked_estimates(reply, executive.epoch)
    digest = digest_of(text.encode())
    return Checkpoint(since=None, time=str(time), file=name, file_digest=digest, sightings=sightings), text
