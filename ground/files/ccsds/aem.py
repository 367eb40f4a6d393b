"""Attitude ephemeris messages (CCSDS 504.0-B-1 and B-2). They are only summarised: no request takes one."""

from collections.abc import Iterator
from pathlib import Path

from ground.files.ccsds.keywords import Block, DataRow, Entry, read_segments, split_at
from messages.codec import Body
from messages.errors import excerpt

_COUNTS = {"QUATERNION": (4, 7, 8), "EULER_ANGLE": (3, 6), "SPIN": (4, 7)}  # without and with their rates
_QUATERNION = ("Q1", "Q2", "Q3", "QC")


def _records(meta: Block, entries: list[Entry]) -> Iterator[DataRow]:
    """Read the attitude records from lines of KVN, or from XML's keywords. A quaternion gets its scalar last."""
    for entry in entries:
        if not entry.key:
            when, *texts = entry.text.split()
            numbers = [entry.number(text) for text in texts]
            if meta.text("QUATERNION_TYPE").upper() == "FIRST" and "QUATERNION" in meta.text("ATTITUDE_TYPE").upper():
                numbers = [*numbers[1:4], *numbers[:1], *numbers[4:]]
            yield DataRow(entry, entry.epoch(meta.time_system, when), numbers)
    for epoch, *following in split_at(entries, "EPOCH")[1:]:
        values = [entry for entry in following if entry.text and entry.key != "COMMENT"]
        values.sort(key=lambda entry: _QUATERNION.index(entry.key) if entry.key in _QUATERNION else len(_QUATERNION))
        yield DataRow(epoch, epoch.epoch(meta.time_system), [entry.number() for entry in values])


def _segment(meta: Block, entries: list[Entry]) -> Body:
    meta.check_centre()
    kind = meta["ATTITUDE_TYPE"].text.upper()
    counts = _COUNTS.get(kind.partition("/")[0])
    if counts is None:
        raise meta["ATTITUDE_TYPE"].error(f"{excerpt(kind)} is not one of {', '.join(_COUNTS)}, with or without rates")
    records = list(_records(meta, entries))
    if not records or "DATA_STOP" not in [entry.key for entry in entries]:
        raise meta["ATTITUDE_TYPE"].error("the segment has no attitude, or no DATA_STOP; is the file cut short?")
    attitude_count, *counts_with_rates = counts
    for entry, _, numbers in records:
        if len(numbers) not in (counts_with_rates if "/" in kind else [attitude_count]):
            raise entry.error(f"{len(numbers)} numbers do not make a {excerpt(kind)}")
    frames = [meta[f"REF_FRAME_{end}"].text for end in ("BA" if meta.text("ATTITUDE_DIR").upper() == "B2A" else "AB")]
    sequence = meta.text("EULER_ROT_SEQ")
    return {
        "name": meta.text("OBJECT_NAME"),
        "from_frame": frames[0],
        "to_frame": frames[1],
        "time_system": meta.time_system,
        "attitude_type": f"{kind} {sequence}" if sequence and "EULER" in kind else kind,
        "start": str(records[0].epoch),
        "stop": str(records[-1].epoch),
        "records": len(records),
        "first": records[0].numbers[:attitude_count],
        "last": records[-1].numbers[:attitude_count],
    }


def summarise_aem(path: Path) -> list[Body]:
    return [_segment(meta, entries) for meta, entries in read_segments(path, "AEM")]
