"""Orbit ephemeris messages (CCSDS 502.0-B-2 and B-3)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.frames import rotate, rtn_axes, to_gcrf
from astro.time import Epoch
from ground.formats.ccsds import COMPONENTS, Block, Entry, read_segments, split_at
from ground.formats.covariance import frame_of, in_gcrf, keyword_triangle
from ground.formats.ephemeris import USUAL_DEGREE, Ephemeris, Segment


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


def _covariances(entries: list[Entry], meta: Block, segment: Segment) -> Iterator[tuple[float, Floats]]:
    for own in split_at(entries, "EPOCH")[1:]:
        block, epoch = Block(own, own[0].path, f"the covariance at line {own[0].line}"), own[0].epoch(meta.time_system)
        rows = [[1e6 * entry.number(text) for text in entry.text.split()] for entry in own if not entry.key]
        if list(map(len, lower := keyword_triangle(block) or rows)) != [1, 2, 3, 4, 5, 6]:
            raise own[0].error("expected the six rows of a covariance's lower triangle; is the file cut short?")
        frame = frame_of(block, "COV_REF_FRAME") if block.get("COV_REF_FRAME") else meta.frame()
        if segment.times_s[0] - 1e-6 <= epoch - segment.start <= segment.times_s[-1] + 1e-6:
            turn = rotate(rtn_axes(state := segment.at(epoch)), np.eye(6))
            matrix = in_gcrf(lower, frame, state, meta.frame_epoch(frame, epoch).tt_s)
            yield epoch - segment.start, turn.T @ matrix @ turn


def _segment(meta: Block, entries: list[Entry]) -> Segment:
    frame, system = meta.frame(), meta.time_system
    data, *matrices = split_at(entries, "COVARIANCE_START")
    if not (records := list(_records(data, system))):
        raise meta["TIME_SYSTEM"].error("the segment holds no state; is the file cut short?")
    start = records[0][1]
    times_s = np.array([epoch - start for _, epoch, _ in records])
    if (np.diff(times_s) <= 0).any():
        raise records[int((np.diff(times_s) <= 0).argmax()) + 1][0].error("the time is not after the one before")
    frame_tt_s = np.array([meta.frame_epoch(frame, epoch).tt_s for _, epoch, _ in records])
    first_s, last_s = (
        min(max(entry.epoch(system) - start, 0.0), times_s[-1])
        if (entry := meta.get(f"USEABLE_{edge}_TIME"))
        else usual
        for edge, usual in (("START", 0.0), ("STOP", times_s[-1]))
    )
    method = meta.text("INTERPOLATION", "HERMITE").upper()
    degree = int(entry.number()) if (entry := meta.get("INTERPOLATION_DEGREE")) else USUAL_DEGREE
    states = to_gcrf(np.array([state for *_, state in records]), frame, frame_tt_s)
    segment = Segment(start, times_s, states, (float(first_s), float(last_s)), degree, method != "LAGRANGE")
    return replace(segment, covariances=dict(pair for own in matrices for pair in _covariances(own, meta, segment)))


def read_oem(path: Path) -> list[Ephemeris]:
    """One for each object that the segments name."""
    found: dict[str, Ephemeris] = {}
    for meta, entries in read_segments(path, "OEM"):
        segment, about = _segment(meta, entries), meta.about()
        found.setdefault(about["name"], Ephemeris(**about, segments=[])).segments.append(segment)
    return list(found.values())
