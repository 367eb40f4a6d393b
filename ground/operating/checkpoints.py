"""Which of the stored checkpoints the inbox still bears out."""

import hashlib
from collections.abc import Mapping, Sequence

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.operating.records import Checkpoint
from ground.operating.series import Series, between, milliseconds
from ground.operating.vetting import MANEUVER_DOUBT_S

OLDEST_S = 30 * DAY  # that a cycle goes on from
_MEMORY_S = (3 * DAY, 20 * DAY)  # for which data count, at least and at most
_BEYOND_STALE_S = 2 * DAY


def data_digest(
    found: Sequence[Series], maneuvers: Mapping[str, Sequence[str]], epoch: Epoch, since: Epoch, until: Epoch
) -> str:
    digest = hashlib.sha256()
    for series in between(found, since - epoch, until - epoch):
        digest.update(f"{series.file}\0{series.module}\0".encode())
        digest.update(milliseconds(series.times_s, epoch).tobytes() + series.contents())
    for name, times in sorted(maneuvers.items()):
        for time in (time for time in times if Epoch.parse(time) - until < MANEUVER_DOUBT_S):
            digest.update(f"{name}\0{time}\0".encode())
    return digest.hexdigest()[:24]


def borne_out(
    checkpoints: Sequence[Checkpoint], found: Sequence[Series], maneuvers: Mapping[str, Sequence[str]], epoch: Epoch
) -> list[Checkpoint]:
    """Up to the first whose data have changed."""
    for index, checkpoint in enumerate(checkpoints):
        if checkpoint.since is not None:
            span = Epoch.parse(checkpoint.since), Epoch.parse(checkpoint.time)
            if data_digest(found, maneuvers, epoch, *span) != checkpoint.data_digest:
                return list(checkpoints[:index])
    return list(checkpoints)


def before(checkpoints: Sequence[Checkpoint], time: Epoch) -> list[Checkpoint]:
    """And the oldest, if it is beyond question."""
    return [one for one in checkpoints if one.since is None or Epoch.parse(one.time) < time]


def still_usable(checkpoints: Sequence[Checkpoint], now: Epoch) -> list[Checkpoint]:
    return _from(checkpoints, sum(now - Epoch.parse(one.time) > OLDEST_S for one in checkpoints))


def to_keep(checkpoints: Sequence[Checkpoint], now: Epoch, stale_s: float) -> list[Checkpoint]:
    """Older data have long been outweighed, so they are no longer read, and may be removed."""
    memory_s = min(max(stale_s + _BEYOND_STALE_S, _MEMORY_S[0]), _MEMORY_S[1])
    old = sum(now - Epoch.parse(one.time) >= memory_s for one in checkpoints)
    return _trusted(checkpoints[old - 1 :]) if old else list(checkpoints)


def _from(checkpoints: Sequence[Checkpoint], first: int) -> list[Checkpoint]:
    return _trusted(checkpoints[first:]) if first else list(checkpoints)


def _trusted(checkpoints: Sequence[Checkpoint]) -> list[Checkpoint]:
    changes: dict[str, object] = {"since": None, "data_digest": "", "set_aside": []}
    return [*(one.model_copy(update=changes) for one in checkpoints[:1]), *checkpoints[1:]]
