"""Orbit ephemeris messages (CCSDS 502.0-B-2 and B-3)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ground.files import reading
from ground.files.ccsds.covariance import add_covariance, frame_of, keyword_matrix, symmetric
from ground.files.ccsds.keywords import COMPONENTS, Block, DataRow, Entry, read_segments, split_at
from ground.files.documents import FileError
from ground.files.ephemeris import LONGEST_DECLARED_STEP_RAD, Ephemeris, Segment, segments_of, within
from ground.files.frames import in_gcrf
from ground.files.status import strictest
from ground.files.tables.data_editing import edit_states, remark_on
from ground.files.tables.series import NoFix


def _records(entries: list[Entry], system: str) -> Iterator[DataRow]:
    """Read the records. Each is a line of KVN, or in XML the keywords from one EPOCH to the next."""
    for entry in entries:
        if not entry.key:
            when, *numbers = entry.text.split()
            if len(numbers) not in (6, 9):
                raise entry.error(f"expected a time and 6 or 9 numbers, not {len(numbers)}; is the file cut short?")
            yield DataRow(entry, entry.epoch(system, when), [1000 * entry.number(text) for text in numbers[:6]])
    for part in split_at(entries, "EPOCH")[1:]:
        first = part[0]
        block = Block(part, first.path, f"the state at line {first.line}")
        yield DataRow(first, first.epoch(system), [block[name].scaled("km") for name in COMPONENTS])


def _add_covariances(entries: list[Entry], meta: Block, segments: Sequence[Segment]) -> None:
    before, *matrices = split_at(entries, "EPOCH")
    for entry in before:
        if entry.key not in ("COVARIANCE_START", "COVARIANCE_STOP", "COMMENT"):
            raise FileError(f"{entry.path}: {entry.place}: a covariance should begin with its EPOCH")
    for part in matrices:
        first = part[0]
        block = Block(part, first.path, f"the covariance at line {first.line}")
        epoch = first.epoch(meta.time_system)
        rows = [[1e6 * entry.number(text) for text in entry.text.split()] for entry in part if not entry.key]
        matrix = keyword_matrix(block)
        if matrix is None:
            if list(map(len, rows)) != [1, 2, 3, 4, 5, 6]:
                raise first.error("expected the six rows of a covariance's lower triangle; is the file cut short?")
            matrix = symmetric([value for row in rows for value in row])
        frame = frame_of(block, "COV_REF_FRAME", meta) if block.get("COV_REF_FRAME") else meta.frame()
        add_covariance(segments, epoch, matrix, frame, meta.frame_epoch(frame, epoch))


def _state_segments(meta: Block, frame: str, records: list[DataRow]) -> list[Segment]:
    """The records as GCRF segments, without the rows that hold zeros or repeat the last fix."""
    path = records[0].entry.path
    start = records[0].epoch
    times_s = np.array([record.epoch - start for record in records])
    out_of_order = np.diff(times_s) <= 0
    if out_of_order.any():
        raise records[int(out_of_order.argmax()) + 1].entry.error("the time is not after the one before")
    frame_tt_s = np.array([meta.frame_epoch(frame, record.epoch).tt_s for record in records])
    given = np.array([record.numbers for record in records])
    lines = np.array([record.entry.line for record in records])
    rows, left_out, _ = edit_states(lines, times_s, given[:, :3])
    if not len(rows):
        raise NoFix(path, left_out)
    remark = remark_on(left_out, len(records))
    if remark:
        reading.current().tell(f"{path}: {remark}")
    return segments_of(start, times_s[rows], in_gcrf(given, frame, frame_tt_s)[rows], LONGEST_DECLARED_STEP_RAD)


def _segments(meta: Block, entries: list[Entry]) -> list[Segment]:
    frame = meta.frame()
    system = meta.time_system
    data, *covariance_parts = split_at(entries, "COVARIANCE_START")
    records = list(_records(data, system))
    if not records:
        raise meta["TIME_SYSTEM"].error("the segment holds no state; is the file cut short?")
    segments = _state_segments(meta, frame, records)
    for part in covariance_parts:
        _add_covariances(part, meta, segments)
    edges = map(meta.get, ("USEABLE_START_TIME", "USEABLE_STOP_TIME"))
    first, last = (entry.epoch(system) if entry else None for entry in edges)
    segments = within(segments, first, last)
    if not segments:
        raise records[-1].entry.error("no state is between USEABLE_START_TIME and USEABLE_STOP_TIME; is it cut short?")
    return segments


def read_oem(path: Path) -> list[Ephemeris]:
    """Read an OEM as one ephemeris for each pair of name and designator that its segments have."""
    found: dict[tuple[str, tuple[str, ...]], Ephemeris] = {}
    for meta, entries in read_segments(path, "OEM"):
        segments = _segments(meta, entries)
        about = meta.about()
        key = (about["name"], about["ids"])
        orbit = found.setdefault(key, Ephemeris(**about, segments=[]))
        orbit.segments.extend(segments)
        found[key] = replace(orbit, status=strictest([orbit.status, about["status"]]))
    return list(found.values())
