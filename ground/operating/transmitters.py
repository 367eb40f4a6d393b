"""The SP3 files of the inbox that hold the orbits of GPS satellites, for joining to a file of ranges."""

from contextlib import suppress

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.gnss.sp3 import read_sp3
from ground.operating.inbox import Arrival, Inbox, distinct

_REACH_S = 3600.0  # beyond the ranges, so that the step between two files is covered


class TransmitterOrbits:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._spans: dict[str, tuple[Epoch, Epoch] | None] = {}  # by digest

    def _span(self, arrival: Arrival) -> tuple[Epoch, Epoch] | None:
        """None if it is of other satellites, or cannot be read, which is told in its own turn."""
        if arrival.digest not in self._spans:
            self._spans[arrival.digest] = None
            with suppress(FileError):
                file = read_sp3(arrival.path)
                if any(name.startswith("G") for name in file.satellites):
                    self._spans[arrival.digest] = file.start, file.start + float(file.times_s[-1])
        return self._spans[arrival.digest]

    def around(self, first: Epoch, last: Epoch) -> list[Arrival]:
        first, last = first + -_REACH_S, last + _REACH_S
        found = distinct(self._inbox.of_kind("SP3", since=first))
        return [arrival for arrival in found if (span := self._span(arrival)) and span[0] < last and span[1] > first]
