"""The SP3 files of the inbox that hold the orbits of GPS satellites, for joining to a file of ranges."""

from contextlib import suppress

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.gnss.sp3 import read_sp3
from ground.operating.inbox import Inbox, InboxFile, distinct

_REACH_S = 3600.0  # beyond the ranges, so that the step between two files is covered


class TransmitterOrbits:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._spans: dict[str, tuple[Epoch, Epoch] | None] = {}  # by digest

    def _span(self, file: InboxFile) -> tuple[Epoch, Epoch] | None:
        """The span of an SP3 file of GPS satellites; None if it is of others, or cannot be read.

        That fault is reported when it is read as tracking.
        """
        if file.digest not in self._spans:
            self._spans[file.digest] = None
            with suppress(FileError):
                sp3 = read_sp3(file.path)
                if any(name.startswith("G") for name in sp3.satellites):
                    self._spans[file.digest] = sp3.start, sp3.start + float(sp3.times_s[-1])
        return self._spans[file.digest]

    def around(self, first: Epoch, last: Epoch) -> list[InboxFile]:
        since = first + -_REACH_S
        until = last + _REACH_S
        overlapping = []
        for file in distinct(self._inbox.of_kind("SP3", since=since)):
            span = self._span(file)
            if span is not None and span[0] < until and span[1] > since:
                overlapping.append(file)
        return overlapping
