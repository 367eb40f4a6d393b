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
from ground.files.ccsds.keywords import DataRow, Entry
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
_TRIANGLE = 21  # numbers of a covariance, which take three lines
_HEADER_CHARACTERS = 2000
_NO_NUMBER = "99999"
_OUR_SOURCE = "ephemeris_source:clusterflight"


def _records(path: Path, rows: list[tuple[int, list[str]]]) -> list[DataRow]:
    """Read the records from the lines after the header. Each has a state in kilometres, and then any covariance."""
    records: list[DataRow] = []
    for line, cells in rows:
        entry = Entry(path, line, "")
        match = _TIME.fullmatch(cells[0])
        if match:
            if len(cells) != 7:
                raise entry.error(f"expected a time and 6 numbers, not {len(cells) - 1}; is the file cut short?")
            epoch = entry.epoch("UTC", "{}-{}T{}:{}:{}".format(*match.groups()).rstrip("."))
            records.append(DataRow(entry, epoch, []))
        records[-1].numbers.extend(map(entry.number, cells[1:] if match else cells))
    for entry, _, numbers in records:
        if len(numbers) not in (6, 6 + _TRIANGLE) or len(numbers) < len(records[0].numbers):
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
    """The frame's name, for a file whose name does not follow the convention."""
    first = stem.partition("_")[0]
    return first if is_frame(first) and first.isupper() else "MEME"


def _status(header: str, category: str) -> Status:
    """The ephemeris's status, from whether the file's name says Operational.

    For our own files that is not enough, since earlier releases named them all so.
    """
    by_name = Status.COMMITTED if category.lower().startswith("oper") else Status.UNKNOWN
    if _OUR_SOURCE in header or STATUS_KEY in header:
        return strictest([by_name, marked_in(header)])
    return by_name


def _times_s(records: list[DataRow], header: str) -> Floats:
    """Seconds after the first record. They must increase, and reach the header's stop time."""
    times_s = np.array([record.epoch - records[0].epoch for record in records])
    steps_s = np.diff(times_s)
    if steps_s.min(initial=1.0) <= 0:
        raise records[int(steps_s.argmin()) + 1].entry.error("the time is not after the one before")
    last = records[-1]
    stop = _STOP.search(header)
    if stop and last.entry.epoch("UTC", as_iso(stop[1])) - last.epoch >= steps_s.max(initial=1.0):
        raise last.entry.error(f"the file is cut short: it ends at {last.epoch}, and its ephemeris_stop is {stop[1]}")
    return times_s


def read_itc(path: Path) -> list[Ephemeris]:
    text = read_text(path)
    header = text[:_HEADER_CHARACTERS]
    rows = [(line, cells) for line, cells in enumerate(map(number_cells, text.split("\n")), start=1) if cells]
    header_rows = next((index for index, (_, cells) in enumerate(rows) if _TIME.fullmatch(cells[0])), 0)
    if not header_rows:
        raise FileError(f"{path}: has no header, or no state after it; is the file cut short?")
    records = _records(path, rows[header_rows:])
    lines_each = 1 if len(records[0].numbers) == 6 else 4
    data_cells = [cells for _, cells in rows[header_rows:]]
    last_of_each_record = data_cells[(len(data_cells) - 1) % lines_each :: lines_each]
    if is_cut(text, last_of_each_record):
        last_line, _ = rows[-1]
        raise FileError(f"{path}: line {last_line}: {CUT_SHORT}")

    stem = bare_name(path).stem
    named = _NAME.fullmatch(stem)
    label, number, name, category = named.groups("") if named else (_label_of(stem), "", stem, "")
    frame_line, frame_cells = rows[header_rows - 1]
    frame, covariance_frame = _frames(path, label, Entry(path, frame_line, "", " ".join(frame_cells)))

    start = records[0].epoch
    times_s = _times_s(records, header)
    states = in_gcrf(1000 * np.array([record.numbers[:6] for record in records]), frame, start.tt_s + times_s)
    segments = segments_of(start, times_s, states)
    for _, epoch, numbers in records:
        if any(numbers[6:]):
            add_covariance(segments, epoch, 1e6 * symmetric(numbers[6:]), covariance_frame, epoch)
    known = None if number == _NO_NUMBER else catalogue_number(number)
    ids = (known,) if known else ()
    status = _status(header, category)
    return [Ephemeris(name=name, ids=ids, number=known, frame=label, status=status, segments=segments)]


def _compact(epoch: Epoch) -> str:
    """Format an epoch as YYYYDDDHHMMSS.sss."""
    day, _, clock = str(epoch).removesuffix("Z").partition("T")
    whole, _, fraction = clock.replace(":", "").partition(".")
    return f"{date.fromisoformat(day):%Y%j}{whole}.{fraction:0<3}"


def _written_span(orbit: Ephemeris, step_s: float) -> tuple[Epoch, int]:
    """The first whole millisecond, and the number of even steps from it."""
    first, last = orbit.span()
    start = Epoch(first.whole_s) + float(np.ceil(round(first.fraction_s, 6) * 1000 - 1e-6)) / 1000
    return start, int((last - start + 1e-6) // step_s)


def itc_name(orbit: Ephemeris, number: str | None) -> str:
    """The file name that Space-Track requires."""
    name = file_names([plain(orbit.name)])[0].replace("_", "-").replace(" ", "-")
    first, _ = _written_span(orbit, 1.0)
    start = _compact(first)[4:11]  # DDDHHMM
    category = "Operational" if orbit.status is Status.COMMITTED else "Special"
    return f"MEME_{number or orbit.number or _NO_NUMBER:0>5}_{name}_{start}_{category}__UNCLASSIFIED.txt"


def itc_lines(orbit: Ephemeris, step_s: float) -> Iterator[str]:
    """The lines of an ITC file, at even steps. Zeros stand for no covariance. Raises ValueError at a gap."""
    start, steps = _written_span(orbit, step_s)
    bias = eme2000_to_gcrf(np.eye(6))
    first, last = (str(edge).replace("T", " ").replace("Z", " UTC") for edge in (start, start + steps * step_s))
    yield time.strftime("created:%Y-%m-%d %H:%M:%S UTC", time.gmtime())
    yield from (
        f"ephemeris_start:{first} ephemeris_stop:{last} step_size:{step_s:g}",
        f"{_OUR_SOURCE} {STATUS_KEY}:{orbit.status}",
        "UVW",
    )
    for step in range(steps + 1):
        epoch = start + step * step_s
        state = orbit.at(epoch)
        if state is None:
            raise ValueError(f"it has a gap at {epoch}, and this format has even steps")
        yield " ".join([_compact(epoch), *(f"{value:z.10f}" for value in (bias @ state / 1000).tolist())])
        covariance: Floats | None = orbit.nearest(epoch).covariance_rtn(epoch)
        lower = np.zeros(_TRIANGLE) if covariance is None else covariance[np.tril_indices(6)] / 1e6
        yield from (" ".join(f"{value:z.10e}" for value in row) for row in lower.reshape(3, 7).tolist())
