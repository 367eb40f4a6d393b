"""Space-Track's Modified ITC ephemeris: four header lines, then each state with the lower triangle of its covariance.

The text names no object and no frame of states. Both are in the file's name: MEME_number_name_DDDHHMM_….txt.
"""

import re
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import eme2000_to_gcrf
from astro.time_frames.time import Epoch
from ground.files.ccsds.covariance import add_covariance, symmetric
from ground.files.ccsds.keywords import Entry
from ground.files.documents import FileError, file_names, read_text
from ground.files.ephemeris import Ephemeris, segments_of
from ground.files.frames import frame_named, in_gcrf, is_frame, local_frame
from ground.files.orbit import catalogue_number, plain
from ground.files.sources import bare_name
from ground.files.status import STATUS_KEY, Status, marked_in, strictest
from ground.files.tables.spreadsheet import number_cells
from ground.files.times import as_iso
from ground.files.truncation import CUT_SHORT, is_cut
from messages.errors import excerpt

_TIME = re.compile(r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)", re.ASCII)
_NAME = re.compile(r"([A-Za-z0-9]+)_(?:([A-Z]?\d*)_)?(.+?)_\d{7}(?:_(.*))?")
_STOP = re.compile(r"ephemeris_stop:\s*(\d{4}-\d\d-\d\d[ T][\d:.]+)")
_TRIANGLE = 21
_NO_NUMBER = "99999"
_OUR_SOURCE = "ephemeris_source:clusterflight"

Record = tuple[Entry, Epoch, list[float]]


def _records(path: Path, rows: list[tuple[int, list[str]]]) -> list[Record]:
    """Each with its state in kilometres, and then what follows that."""
    records: list[Record] = []
    for line, cells in rows:
        entry = Entry(path, line, "")
        if match := _TIME.fullmatch(cells[0]):
            if len(cells) != 7:
                raise entry.error(f"expected a time and 6 numbers, not {len(cells) - 1}; is the file cut short?")
            records.append((entry, entry.epoch("UTC", "{}-{}T{}:{}:{}".format(*match.groups()).rstrip(".")), []))
        records[-1][2].extend(map(entry.number, cells[bool(match) :]))
    for entry, _, numbers in records:
        if len(numbers) not in (6, 6 + _TRIANGLE) or len(numbers) < len(records[0][2]):
            raise entry.error(f"expected {_TRIANGLE} numbers of covariance, not {len(numbers) - 6}; is it cut short?")
    return records


def _frames(path: Path, of_states: str, of_covariances: Entry) -> tuple[str, str]:
    try:
        frame = frame_named(of_states)
    except ValueError as error:
        raise FileError(f"{path}: its name begins with the frame of its states, and {error}") from None
    try:
        return frame, local_frame(of_covariances.text) or frame_named(of_covariances.text)
    except ValueError:
        cause = f"the header should end with the covariance's frame, such as UVW, not {excerpt(of_covariances.text)!r}"
        raise of_covariances.error(cause) from None


def _label_of(stem: str) -> str:
    """Of a file that is not named in full."""
    return first if is_frame(first := stem.partition("_")[0]) and first.isupper() else "MEME"


def _status(header: str, category: str) -> Status:
    """Its name may say Operational. Of our own files that is not enough, since earlier releases named them all so."""
    by_name = Status.COMMITTED if category.lower().startswith("oper") else Status.UNKNOWN
    if _OUR_SOURCE in header or STATUS_KEY in header:
        return strictest([by_name, marked_in(header)])
    return by_name


def read_itc(path: Path) -> list[Ephemeris]:
    text = read_text(path)
    rows = [(n, cells) for n, line in enumerate(text.split("\n"), start=1) if (cells := number_cells(line))]
    if not (first := next((k for k, (_, cells) in enumerate(rows) if _TIME.fullmatch(cells[0])), 0)):
        raise FileError(f"{path}: has no header, or no state after it; is the file cut short?")
    records, named = _records(path, rows[first:]), _NAME.fullmatch(stem := bare_name(path).stem)
    lines_each = 1 if len(records[0][2]) == 6 else 4
    if is_cut(text, [cells for _, cells in rows[first:]][::-lines_each][::-1]):
        raise FileError(f"{path}: line {rows[-1][0]}: {CUT_SHORT}")
    label, number, name, category = named.groups("") if named else (_label_of(stem), "", stem, "")
    frame, own_frame = _frames(path, label, Entry(path, rows[first - 1][0], "", " ".join(rows[first - 1][1])))
    start, (last, end, _) = records[0][1], records[-1]
    times_s = np.array([epoch - start for _, epoch, _ in records])
    if (steps_s := np.diff(times_s)).min(initial=1.0) <= 0:
        raise records[int(steps_s.argmin()) + 1][0].error("the time is not after the one before")
    if (stop := _STOP.search(text[:2000])) and last.epoch("UTC", as_iso(stop[1])) - end >= steps_s.max(initial=1.0):
        raise last.error(f"the file is cut short: it ends at {end}, and its ephemeris_stop is {stop[1]}")
    states = in_gcrf(1000 * np.array([numbers[:6] for *_, numbers in records]), frame, start.tt_s + times_s)
    segments = segments_of(start, times_s, states)
    for _, epoch, numbers in records:
        if any(numbers[6:]):
            add_covariance(segments, epoch, 1e6 * symmetric(numbers[6:]), own_frame, epoch)
    known = None if number == _NO_NUMBER else catalogue_number(number)
    ids, status = (known,) if known else (), _status(text[:2000], category)
    return [Ephemeris(name=name, ids=ids, number=known, frame=label, status=status, segments=segments)]


def _compact(epoch: Epoch) -> str:
    day, _, clock = str(epoch).removesuffix("Z").partition("T")
    whole, _, fraction = clock.replace(":", "").partition(".")
    return f"{date.fromisoformat(day):%Y%j}{whole}.{fraction:0<3}"


def _written_span(orbit: Ephemeris, step_s: float) -> tuple[Epoch, int]:
    """The first whole millisecond, and the number of even steps from it."""
    first, last = orbit.span()
    start = Epoch(first.whole_s) + float(np.ceil(round(first.fraction_s, 6) * 1000 - 1e-6)) / 1000
    return start, int((last - start + 1e-6) // step_s)


def itc_name(orbit: Ephemeris, number: str | None) -> str:
    """As Space-Track wants it."""
    name = file_names([plain(orbit.name)])[0].replace("_", "-").replace(" ", "-")
    start = _compact(_written_span(orbit, 1.0)[0])[4:11]
    category = "Operational" if orbit.status is Status.COMMITTED else "Special"
    return f"MEME_{number or orbit.number or _NO_NUMBER:0>5}_{name}_{start}_{category}__UNCLASSIFIED.txt"


def itc_lines(orbit: Ephemeris, step_s: float) -> Iterator[str]:
    """At even steps. Zeros stand for no covariance. Raises ValueError at a gap."""
    (start, steps), bias = _written_span(orbit, step_s), eme2000_to_gcrf(np.eye(6))
    first, last = (str(own).replace("T", " ").replace("Z", " UTC") for own in (start, start + steps * step_s))
    yield time.strftime("created:%Y-%m-%d %H:%M:%S UTC", time.gmtime())
    yield from (
        f"ephemeris_start:{first} ephemeris_stop:{last} step_size:{step_s:g}",
        f"{_OUR_SOURCE} {STATUS_KEY}:{orbit.status}",
        "UVW",
    )
    for epoch in (start + step * step_s for step in range(steps + 1)):
        if (state := orbit.at(epoch)) is None:
            raise ValueError(f"it has a gap at {epoch}, and this format has even steps")
        yield " ".join([_compact(epoch), *(f"{value:z.10f}" for value in (bias @ state / 1000).tolist())])
        covariance: Floats | None = orbit.nearest(epoch).covariance_rtn(epoch)
        lower = np.zeros(_TRIANGLE) if covariance is None else covariance[np.tril_indices(6)] / 1e6
        yield from (" ".join(f"{value:z.10e}" for value in row) for row in lower.reshape(3, 7).tolist())
