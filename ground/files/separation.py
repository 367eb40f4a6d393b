"""A launcher's separation vectors, as SpaceX's user's guides lay them out: labelled lines, or YAML for a rideshare.

Both are Earth-fixed, with the velocity relative to the Earth.
"""

import re
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import Entry
from ground.files.ccsds.opm import OneState
from ground.files.documents import FileError, read_text, read_value
from ground.files.frames import in_gcrf
from ground.files.sources import bare_name
from ground.files.times import as_iso
from ground.files.truncation import CUT_SHORT, is_cut

_LABELS = {
    "time": re.compile(r"UTC time of current state *:(.*)", re.IGNORECASE),
    "position": re.compile(r"ECEF\b[^:]*Position\*? *\((?P<unit>[^)]*)\) *:(.*)", re.IGNORECASE),
    "velocity": re.compile(r"ECEF\b[^:]*Velocity\*? *\((?P<unit>[^)]*)\) *:(.*)", re.IGNORECASE),
}
_DAY_OF_YEAR = re.compile(r"(\d{1,3}):(\d\d:\d\d:\d\d(?:\.\d+)?)", re.ASCII)
_DATED = re.compile(r"(\d{4})-(\d\d)-(\d\d)-[A-Za-z]+-(\d\d)-(\d\d)-(\d\d(?:\.\d+)?)", re.ASCII)
_GENERATED = re.compile(r"generated\D{0,10}(\d{4}-\d\d-\d\d)", re.IGNORECASE)
_INERTIAL_VELOCITY = re.compile(r"(?i)velocity is (inertial|not earth)|inertial velocity")
_LONGEST_LINE = 300  # bounds the search for a label


def _orbit(name: str, epoch: Epoch, state: list[float]) -> OneState:
    return OneState(name=name, frame="ITRF", epoch=epoch, vector=in_gcrf(np.array([state]), "ITRF", epoch.tt_s)[0])


def _time(entry: Entry, generated: str | None) -> Epoch:
    """Read the separation's time.

    A day of the year is put in the year that brings it nearest to when the file was made.
    """
    try:
        dated = _DATED.fullmatch(entry.text)
        if dated:
            return Epoch.parse("{}-{}-{}T{}:{}:{}".format(*dated.groups()))
        yearless = _DAY_OF_YEAR.fullmatch(entry.text)
        if yearless is None:
            return Epoch.parse(as_iso(entry.text))
        if generated is None:
            raise ValueError(
                "has no year, and no line says when the file was generated; write it as 2025-06-10T08:00:00"
            )
        made = date.fromisoformat(generated)
        day, time_of_day = yearless.groups()
        year = made.year + round((made.timetuple().tm_yday - int(day)) / 365)
        return Epoch.parse(f"{year}-{day:0>3}T{time_of_day}")
    except ValueError as error:
        raise entry.error(str(error)) from None


def _vector(entry: Entry, cells: list[Any]) -> list[float]:
    if len(cells) != 3:
        raise entry.error(f"expected 3 numbers, not {len(cells)}; is the file cut short?")
    return [Entry(entry.path, entry.line, entry.key, str(cell), entry.unit).scaled("m") for cell in cells]


def _labelled_entries(path: Path, text: str) -> dict[str, Entry]:
    """Find the entry for each of `_LABELS`, and refuse a file that lacks one."""
    entries: dict[str, Entry] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        for key, label in _LABELS.items():
            match = label.search(line[:_LONGEST_LINE])
            if match:
                entry = Entry(path, number, key, match.groups()[-1].strip(), match.groupdict().get("unit", ""))
                if entries.setdefault(key, entry) is not entry:
                    raise entry.error("is repeated; keep one separation vector in a file")
    for key in _LABELS:
        if key not in entries:
            raise FileError(f"{path}: the separation vector has no {key}; is the file cut short?")
    return entries


def _from_lines(path: Path, text: str) -> OneState:
    entries = _labelled_entries(path, text)
    if _INERTIAL_VELOCITY.search(text):
        raise entries["velocity"].error("is said to be inertial, and only one relative to the Earth is read")
    position, velocity = (re.split(r"[\s,;]+", entries[key].text.strip(",; ")) for key in ("position", "velocity"))
    if is_cut(text, [velocity]):
        raise entries["velocity"].error(CUT_SHORT)
    generated = _GENERATED.search(text)
    state = _vector(entries["position"], position) + _vector(entries["velocity"], velocity)
    epoch = _time(entries["time"], generated[1] if generated else None)
    return _orbit(bare_name(path).stem, epoch, state)


def _deployment(path: Path, place: str, fields: Any) -> OneState:
    for key, kind in {"name": str, "date": str, "r_ecef_m": list, "v_ecef_m_per_s": list}.items():
        if not isinstance(fields, dict) or not isinstance(fields.get(key), kind):
            raise FileError(f"{path}: {place}: {key}: is missing, or of the wrong kind")
    position, velocity = (_vector(Entry(path, place, key), fields[key]) for key in ("r_ecef_m", "v_ecef_m_per_s"))
    epoch = _time(Entry(path, place, "date", fields["date"]), None)
    return _orbit(fields["name"], epoch, position + velocity)


def read_separation(path: Path) -> list[OneState]:
    text = read_text(path)
    if "r_ecef_m" not in text:
        return [_from_lines(path, text)]
    document = read_value(path, "yaml")
    deployments = document.get("deployments") if isinstance(document, dict) else None
    if not isinstance(deployments, list) or not deployments:
        raise FileError(f"{path}: deployments: should be a list of them")
    return [_deployment(path, f"deployments[{index}]", fields) for index, fields in enumerate(deployments)]
