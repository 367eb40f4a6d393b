"""Orbit ephemeris messages (CCSDS 502.0-B-2 and B-3)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.ccsds.covariance import add_covariance, frame_of, keyword_matrix, symmetric
from ground.files.ccsds.keywords import COMPONENTS, Block, Entry, read_segments, split_at
from ground.files.documents import FileError
from ground.files.ephemeris import LONGEST_DECLARED_STEP_RAD, Ephemeris, Segment, segments_of, within
from ground.files.frames import in_gcrf
from ground.files.status import strictest
from ground.files.tables.judging import edit_states, remark_on
from ground.files.tables.series import NoFix


def _records(entries: list[Entry], system: str) -> Iterator[tuple[Entry, Epoch, list[float]]]:
    """A line of KVN, or in XML the keywords from one EPOCH to the next."""
    for entry in entries:
        if not entry.key:
            when, *numbers = entry.text.split()
            if len(numbers) not in (6, 9):
                raise entry.error(f"expected a time and 6 or 9 numbers, not {len(numbers)}; is the file cut short?")
            yield entry, entry.epoch(system, when), [1000 * entry.number(text) for text in numbers[:6]]
    for own in split_at(entries, "EPOCH")[1:]:
        block = Block(own, own[0].path, f"the state at line {own[0].line}")
        yield own[0], own[0].epoch(system), [block[name].scaled("km") for name in COMPONENTS]


def _add_covariances(entries: list[Entry], meta: Block, segments: Sequence[Segment]) -> None:
    before, *matrices = split_at(entries, "EPOCH")
    for entry in before:
        if entry.key not in ("COVARIANCE_START", "COVARIANCE_STOP", "COMMENT"):
            raise FileError(f"{entry.path}: {entry.place}: a covariance should begin with its EPOCH")
    for own in matrices:
        block, epoch = Block(own, own[0].path, f"the covariance at line {own[0].line}"), own[0].epoch(meta.time_system)
        rows = [[1e6 * entry.number(text) for text in entry.text.split()] for entry in own if not entry.key]
        if (matrix := keyword_matrix(block)) is None:
            if list(map(len, rows)) != [1, 2, 3, 4, 5, 6]:
                raise own[0].error("expected the six rows of a covariance's lower triangle; is the file cut short?")
            matrix = symmetric([value for row in rows for value in row])
        frame = frame_of(block, "COV_REF_FRAME", meta) if block.get("COV_REF_FRAME") else meta.frame()
        add_covariance(segments, epoch, matrix, frame, meta.frame_epoch(frame, epoch))


def _segments(meta: Block, entries: list[Entry]) -> list[Segment]:
    frame, system = meta.frame(), meta.time_system
    data, *matrices = split_at(entries, "COVARIANCE_START")
    if not (records := list(_records(data, system))):
        raise meta["TIME_SYSTEM"].error("the segment holds no state; is the file cut short?")
    start = records[0][1]
    times_s = np.array([epoch - start for _, epoch, _ in records])
    if (np.diff(times_s) <= 0).any():
        raise records[int((np.diff(times_s) <= 0).argmax()) + 1][0].error("the time is not after the one before")
    frame_tt_s = np.array([meta.frame_epoch(frame, epoch).tt_s for _, epoch, _ in records])
    given = np.array([state for *_, state in records])
    rows, left_out, _ = edit_states(np.array([entry.line for entry, *_ in records]), times_s, given[:, :3])
    if not len(rows):
        raise NoFix(records[0][0].path, left_out)
    if remark := remark_on(left_out, len(records)):
        reading.current().tell(f"{records[0][0].path}: {remark}")
    segments = segments_of(start, times_s[rows], in_gcrf(given, frame, frame_tt_s)[rows], LONGEST_DECLARED_STEP_RAD)
    for own in matrices:
        _add_covariances(own, meta, segments)
    edges = [entry.epoch(system) if (entry := meta.get(f"USEABLE_{end}_TIME")) else None for end in ("START", "STOP")]
    if not (segments := within(segments, edges[0], edges[1])):
        raise records[-1][0].error("no state is between USEABLE_START_TIME and USEABLE_STOP_TIME; is it cut short?")
    return segments


def read_oem(path: Path) -> list[Ephemeris]:
    """One for each pair of name and designator that the segments have."""
    found: dict[tuple[str, tuple[str, ...]], Ephemeris] = {}
    for meta, entries in read_segments(path, "OEM"):
        segments, about = _segments(meta, entries), meta.about()
        orbit = found.setdefault(key := (about["name"], about["ids"]), Ephemeris(**about, segments=[]))
        orbit.segments.extend(segments)
        found[key] = replace(orbit, status=strictest([orbit.status, about["status"]]))
    return list(found.values())
