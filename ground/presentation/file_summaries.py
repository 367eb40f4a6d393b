"""What a file holds, as `clusterflight show` tells it: a map for `--json`, and the same in rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.ccsds.aem import summarise_aem
from ground.files.ccsds.cdm import events_of, read_cdms
from ground.files.ccsds.tdm import read_tdm
from ground.files.documents import FileError
from ground.files.gnss.rinex import read_codes
from ground.files.kinds import CDMS, TELEMETRY, format_of, orbits_in, series_in
from ground.files.orbit import Orbit, choose
from ground.files.states import as_cartesian
from ground.files.status import STATUS_KEY, Status
from ground.files.tables.headings import POSITION, VELOCITY
from ground.files.tables.layout import Layout
from ground.files.tables.series import Series
from ground.presentation.conjunction_events import Event, event_facts, event_tables
from ground.presentation.summaries import Rows, Summary
from ground.presentation.table_readings import how_read, reading_facts, reading_tables
from ground.presentation.wording import counted
from messages.codec import Body
from messages.errors import excerpt

# The headings of each table's columns, by the keys of its entries.
_SPAN_COLUMNS = {"start": "from (UTC)", "stop": "to"}
_FILE_COLUMNS = {
    "ids": "known as",
    "file_frame": "frame",
    "time_system": "time",
    **_SPAN_COLUMNS,
    "states": "states",
    "segments": "segments",
    "status": "status",
}
_ORBIT_COLUMNS = {
    "perigee": "perigee km",
    "apogee": "apogee km",
    "i_deg": "i°",
    "mass_kg": "mass kg",
    "sigmas": "σ RTN m",
}
_STATE_COLUMNS = {"epoch": "at (UTC)", "position": "km", "velocity": "km/s"}
_MANEUVER_COLUMNS = {"start": "start (UTC)", "duration_s": "duration s", "frame": "frame", "dv_mps": "Δv m/s"}
_ATTITUDE_COLUMNS = {
    "from_frame": "from",
    "to_frame": "to",
    "attitude_type": "type",
    **_SPAN_COLUMNS,
    "records": "records",
}
_MEASUREMENT_COLUMNS = {"type": "type", "count": "count", **_SPAN_COLUMNS, "first": "first", "last": "last"}

_CONJUNCTION_LABELS = {
    "tca": "Closest approach",
    "miss_distance_m": "Miss, m",
    "relative_speed_mps": "Relative speed, m/s",
    "radius_m": "Hard-body radius, m",
    "stated_pc": "Probability, as stated",
}


def _orbit_shape(state: list[float]) -> Body:
    """The size and shape of the osculating orbit. It uses no kernel, so that looking at a file compiles nothing."""
    r, v = np.reshape(state, (2, 3))
    momentum = np.cross(r, v)
    if not momentum.any():
        return {}
    eccentricity_vector = np.cross(v, momentum) / MU_EARTH - r / float(np.linalg.norm(r))
    e = math.hypot(*eccentricity_vector)
    semi_latus_rectum_m = float(momentum @ momentum / MU_EARTH)
    i_deg = math.degrees(math.atan2(math.hypot(*momentum[:2]), momentum[2]))
    shape = {"e": e, "i_deg": i_deg, "perigee_altitude_m": semi_latus_rectum_m / (1 + e) - EARTH_RADIUS}
    if e < 1:
        shape["apogee_altitude_m"] = semi_latus_rectum_m / (1 - e) - EARTH_RADIUS
    return shape


def _position_sigmas_rtn_m(state: list[float], covariance: list[list[float]]) -> list[float]:
    axes = rtn_axes(np.array(state))
    variances = (axes @ np.array(covariance)[:3, :3] @ axes.T).diagonal()
    sigmas_m: list[float] = np.sqrt(variances.clip(0)).tolist()
    return sigmas_m


def _object_entry(orbit: Orbit, at: Epoch | None, path: Path) -> Body:
    first, last = orbit.span()
    try:
        given = orbit.state(at)
        state: Body = as_cartesian(given, at or first)["cartesian"]
    except ValueError as error:
        raise FileError(f"{path}: {excerpt(orbit.name)}: {error}") from None
    if at is not None and state["epoch"] != str(at):
        raise FileError(f"{path}: has no state of {excerpt(orbit.name)} at {at}; the nearest is at {state['epoch']}")
    vector = state["position_m"] + state["velocity_mps"]
    covariance = state.get("covariance")
    if not covariance and at is None:  # an OMM's covariance holds only at its epoch
        covariance = given.get("omm", {}).get("covariance")
    if covariance:
        state |= {"covariance": covariance, "sigma_rtn_m": _position_sigmas_rtn_m(vector, covariance)}
    about = {
        "name": orbit.name,
        "ids": list(orbit.ids),
        "file_frame": orbit.frame,
        "time_system": orbit.time_system,
        "start": str(first),
        "stop": str(last),
        "frame": "GCRF",
        STATUS_KEY: orbit.status.value,
    }
    elements = {form: fields for form, fields in given.items() if form != "cartesian"}
    return about | state | _orbit_shape(vector) | elements | orbit.craft | orbit.details()


def _measurement_entry(name: str, kind: str, first: Epoch, last: Epoch, values: Sequence[float] | Floats) -> Body:
    return {
        "name": name,
        "type": kind,
        "count": len(values),
        "start": str(first),
        "stop": str(last),
        "first": float(values[0]),
        "last": float(values[-1]),
    }


def _tdm_measurements(path: Path) -> list[Body]:
    entries = []
    for segment in read_tdm(path):
        name = ", ".join(segment.participants)
        for kind, observations in segment.observations.items():
            epochs = [epoch for epoch, _ in observations]
            values = [value for _, value in observations]
            entries.append(_measurement_entry(name, kind, min(epochs), max(epochs), values))
    return entries


def _rinex_measurements(path: Path) -> list[Body]:
    all_codes = read_codes(path)
    entries = []
    for satellite in sorted({code.satellite for code in all_codes}):
        codes = [code for code in all_codes if code.satellite == satellite]
        epochs = [code.time for code in codes]
        pseudoranges_m = [code.first_m for code in codes]
        entries.append(_measurement_entry(satellite, "code_m", min(epochs), max(epochs), pseudoranges_m))
    return entries


def _table_measurements(series: Series) -> list[Body]:
    """An entry for each column that has a value."""
    entries = []
    for kind, values in series.values.items():
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows):
            first = series.start + float(series.times_s[rows[0]])
            last = series.start + float(series.times_s[rows[-1]])
            entries.append(_measurement_entry(series.name, kind, first, last, values[rows]))
    return entries


def _conjunctions(path: Path) -> Body:
    """Describe a file's CDMs. If there is one event, the fields beside `events` are those of its latest message."""
    events = [Event.of(cdms) for cdms in events_of(read_cdms(path))]
    body: Body = {}
    if len(events) == 1:
        body = events[0].messages[-1].model_dump(include=set(_CONJUNCTION_LABELS))
    return body | {"events": [event.model_dump() for event in events]}


def _telemetry(path: Path, kind: str, layout: Layout, *, needs_states: bool) -> tuple[Body, Sequence[Orbit]]:
    """Describe how a table was read, and its orbits.

    Positions without velocities, and ranges, are listed as measurements too.
    """
    with reading.watched(replace(reading.current(), tell=lambda note: None)):  # the summary has the same notes
        all_series = series_in(path, kind, layout)
    body = how_read(all_series)
    has_full_states = all(series.values.keys() >= {*POSITION, *VELOCITY} for series in all_series)
    if not has_full_states:
        body["measurements"] = [entry for series in all_series for entry in _table_measurements(series)]
    try:
        return body, [series.ephemeris(path) for series in all_series]
    except FileError:
        if has_full_states or needs_states:
            raise
        return body, []


def contents(path: Path, layout: Layout, wanted: str | None = None, at: Epoch | None = None) -> Body:
    """Describe what a file holds. States are in GCRF, and times in UTC, whatever the file has."""
    kind = format_of(path)
    body: Body = {"file": str(path), "format": kind}
    if kind == "AEM":
        return body | {"attitudes": summarise_aem(path)}
    if kind == "TDM":
        return body | {"measurements": _tdm_measurements(path)}
    if kind == "RINEX":
        return body | {"measurements": _rinex_measurements(path)}
    if kind in TELEMETRY:
        readings, orbits = _telemetry(path, kind, layout, needs_states=at is not None)
        body |= readings
        if not orbits:
            return body
    else:
        orbits = orbits_in(path, kind, layout)
    if wanted is not None:
        orbits = [choose(orbits, wanted, at, path, "objects")]
    body["objects"] = [_object_entry(orbit, at, path) for orbit in orbits]
    if kind in CDMS and wanted is None:
        body |= _conjunctions(path)
    return body


def _cell(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_cell, value))
    if value is None:
        return "-"
    return f"{value:.9g}" if isinstance(value, float) else excerpt(value)


def _table(entries: list[Body], columns: dict[str, str]) -> Rows:
    """The entries' names, and those of the columns that are not empty. If all are, it has no rows."""
    columns = {"name": "name"} | columns
    filled = {key: heading for key, heading in columns.items() if any(entry.get(key) for entry in entries)}
    rows = [list(filled.values())]
    if filled.keys() - {"name"}:
        rows += [[_cell(entry.get(key)) for key in filled] for entry in entries]
    return rows


def _with_display_fields(entry: Body) -> Body:
    """An object's entry, with its numbers as rounded text in the tables' units."""
    display = {
        "stop": None if entry["stop"] == entry["start"] else entry["stop"],
        "status": None if entry[STATUS_KEY] == Status.UNKNOWN else entry[STATUS_KEY].replace("_", " "),
        "i_deg": f"{entry['i_deg']:.3f}" if "i_deg" in entry else None,
        "position": " ".join(f"{x / 1000:.3f}" for x in entry["position_m"]),
        "velocity": " ".join(f"{v / 1000:.6f}" for v in entry["velocity_mps"]),
        "sigmas": " ".join(f"{sigma:.1f}" for sigma in entry.get("sigma_rtn_m", [])) or None,
    }
    for apsis in ("perigee", "apogee"):
        key = f"{apsis}_altitude_m"
        if key in entry:
            display[apsis] = f"{entry[key] / 1000:.1f}"
    return entry | display


def summary(body: Body) -> Summary:
    """Turn what `contents` gives into a summary for the terminal."""
    objects = [_with_display_fields(entry) for entry in body.get("objects", [])]
    maneuvers = [maneuver | {"name": entry["name"]} for entry in objects for maneuver in entry.get("maneuvers", [])]
    events = [Event.model_validate(event) for event in body.get("events", [])]
    tables = {
        **reading_tables(body),
        "In the file": _table(objects, _FILE_COLUMNS),
        "Orbits": _table(objects, _ORBIT_COLUMNS),
        "States in GCRF": _table(objects, _STATE_COLUMNS),
        "Maneuvers": _table(maneuvers, _MANEUVER_COLUMNS),
        "Attitudes": _table(body.get("attitudes", []), _ATTITUDE_COLUMNS),
        "Measurements": _table(body.get("measurements", []), _MEASUREMENT_COLUMNS),
        **event_tables(events),
    }
    facts = [(label, _cell(body[key])) for key, label in _CONJUNCTION_LABELS.items() if body.get(key) is not None]
    facts += reading_facts(body)
    facts += event_facts(events)
    outcome = f"{body['format']}, {counted(len(objects), 'object')}" if objects else body["format"]
    return Summary(outcome, facts, tables)
