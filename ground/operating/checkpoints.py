"""Which of the filter's stored checkpoints still agree with the data in the inbox, and which to keep."""

import hashlib
from collections.abc import Mapping, Sequence

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.operating.data_editing import MANEUVER_DOUBT_S
from ground.operating.records import Checkpoint
from ground.operating.series import Series, between, milliseconds

OLDEST_S = 30 * DAY  # a cycle does not go on from an older checkpoint
# Data are read again, and checked for changes, until a little after they go stale, within these limits.
_SHORTEST_MEMORY_S = 3 * DAY
_LONGEST_MEMORY_S = 20 * DAY
_BEYOND_STALE_S = 2 * DAY


def data_digest(
    measurements: Sequence[Series], maneuvers: Mapping[str, Sequence[str]], epoch: Epoch, since: Epoch, until: Epoch
) -> str:
    digest = hashlib.sha256()
    for series in between(measurements, since - epoch, until - epoch):
        digest.update(f"{series.file}\0{series.module}\0".encode())
        digest.update(milliseconds(series.times_s, epoch).tobytes() + series.contents())
    for name, times in sorted(maneuvers.items()):
        for time in times:
            if Epoch.parse(time) - until < MANEUVER_DOUBT_S:
                digest.update(f"{name}\0{time}\0".encode())
    return digest.hexdigest()[:24]


def still_valid(
    checkpoints: Sequence[Checkpoint],
    measurements: Sequence[Series],
    maneuvers: Mapping[str, Sequence[str]],
    epoch: Epoch,
) -> list[Checkpoint]:
    """The checkpoints before the first whose data have changed."""
    for index, checkpoint in enumerate(checkpoints):
        if checkpoint.since is not None:
            span = Epoch.parse(checkpoint.since), Epoch.parse(checkpoint.time)
            if data_digest(measurements, maneuvers, epoch, *span) != checkpoint.data_digest:
                return list(checkpoints[:index])
    return list(checkpoints)


def before(checkpoints: Sequence[Checkpoint], time: Epoch) -> list[Checkpoint]:
    """The checkpoints before `time`, and the oldest in any case if it is final."""
    return [checkpoint for checkpoint in checkpoints if checkpoint.since is None or Epoch.parse(checkpoint.time) < time]


def still_usable(checkpoints: Sequence[Checkpoint], now: Epoch) -> list[Checkpoint]:
    too_old = sum(now - Epoch.parse(checkpoint.time) > OLDEST_S for checkpoint in checkpoints)
    return _with_first_final(checkpoints[too_old:]) if too_old else list(checkpoints)


def to_keep(checkpoints: Sequence[Checkpoint], now: Epoch, stale_s: float) -> list[Checkpoint]:
    """The recent checkpoints, and the last before them.

    Older data have been outweighed, so their files may be removed.
    """
    memory_s = min(max(stale_s + _BEYOND_STALE_S, _SHORTEST_MEMORY_S), _LONGEST_MEMORY_S)
    old = sum(now - Epoch.parse(checkpoint.time) >= memory_s for checkpoint in checkpoints)
    return _with_first_final(checkpoints[old - 1 :]) if old else list(checkpoints)


def _with_first_final(checkpoints: Sequence[Checkpoint]) -> list[Checkpoint]:
    """Mark the first checkpoint as final, so that it is no longer checked against the data that it was made from."""
    if not checkpoints:
        return []
    first, *later = checkpoints
    return [first.model_copy(update={"since": None, "data_digest": "", "set_aside": []}), *later]
