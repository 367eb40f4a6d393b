"""What a file holds, as `clusterflight show` tells it: a map for `--json`, and the same in rows."""

import math
from collections.abc import Callable, Sequence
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
from ground.presentation.conjunction_events import Event, event_facts, event_tables
from ground.presentation.summaries import Rows, Summary
from ground.presentation.table_readings import how_read, reading_facts, reading_tables
from messages.codec import Body
from messages.errors import excerpt


def _shape(state: list[float]) -> Body:
    """Of the osculating orbit. It takes no kernel, so that looking at a file compiles nothing."""
    r, v = np.reshape(state, (2, 3))
    momentum, radius_m = np.cross(r, v), float(np.linalg.norm(r))
    if not momentum.any():
        return {}
    e, latus_m = math.hypot(*(np.cross(v, momentum) / MU_EARTH - r / radius_m)), float(momentum @ momentum / MU_EARTH)
    closed = {"apogee_altitude_m": latus_m / (1 - e) - EARTH_RADIUS} if e < 1 else {}
    i_deg = math.degrees(math.atan2(math.hypot(*momentum[:2]), momentum[2]))
    return {"e": e, "i_deg": i_deg, "perigee_altitude_m": latus_m / (1 + e) - EARTH_RADIUS} | closed


def _object(orbit: Orbit, at: Epoch | None, path: Path) -> Body:
    first, last = orbit.span()
    try:
        given = orbit.state(at)
        state: Body = as_cartesian(given, at or first)["cartesian"]
    except ValueError as error:
        raise FileError(f"{path}: {excerpt(orbit.name)}: {error}") from None
    if at is not None and state["epoch"] != str(at):
        raise FileError(f"{path}: has no state of {excerpt(orbit.name)} at {at}; the nearest is at {state['epoch']}")
    vector = state["position_m"] + state["velocity_mps"]
    covariance = state.get("covariance") or (at is None and given.get("omm", {}).get("covariance"))
    if covariance:
        axes = rtn_axes(np.array(vector))
        variances = (axes @ np.array(covariance)[:3, :3] @ axes.T).diagonal()
        state |= {"covariance": covariance, "sigma_rtn_m": np.sqrt(variances.clip(0)).tolist()}
    about = {"name": orbit.name, "ids": list(orbit.ids), "file_frame": orbit.frame, "time_system": orbit.time_system}
    elements = {form: own for form, own in given.items() if form != "cartesian"}
    about |= {"start": str(first), "stop": str(last), "frame": "GCRF", STATUS_KEY: orbit.status.value}
    return about | state | _shape(vector) | elements | orbit.craft | orbit.details()


def _series(name: str, kind: str, first: Epoch, last: Epoch, values: Sequence[float] | Floats) -> Body:
    span = {"start": str(first), "stop": str(last)}
    return {
        "name": name,
        "type": kind,
        "count": len(values),
        **span,
        "first": float(values[0]),
        "last": float(values[-1]),
    }


def _tracking(path: Path) -> list[Body]:
    return [
        _series(", ".join(segment.participants), key, min(own)[0], max(own)[0], [value for _, value in own])
        for segment in read_tdm(path)
        for key, own in segment.observations.items()
    ]


def _codes(path: Path) -> list[Body]:
    codes = read_codes(path)
    groups = {
        name: [own for own in codes if own.satellite == name] for name in sorted({own.satellite for own in codes})
    }
    return [
        _series(name, "code_m", min(own).time, max(own).time, [c.first_m for c in own]) for name, own in groups.items()
    ]


def _conjunctions(path: Path) -> Body:
    """If there is one event, the fields beside `events` are those of its latest message."""
    events = [Event.of(cdms) for cdms in events_of(read_cdms(path))]
    latest = (
        events[0]
        .messages[-1]
        .model_dump(include={"tca", "miss_distance_m", "relative_speed_mps", "radius_m", "stated_pc"})
    )
    return (latest if len(events) == 1 else {}) | {"events": [event.model_dump() for event in events]}


def _telemetry(path: Path, kind: str, layout: Layout, *, needs_states: bool) -> tuple[Body, Sequence[Orbit]]:
    """Positions alone, and ranges, are listed as measurements too."""
    with reading.watched(replace(reading.current(), tell=lambda note: None)):  # all of that is shown
        found = series_in(path, kind, layout)
    body = how_read(found)
    if all(own.values.keys() >= {*POSITION, *VELOCITY} for own in found):
        return body, [own.ephemeris(path) for own in found]
    body["measurements"] = [
        _series(
            own.name,
            name,
            own.start + float(own.times_s[rows[0]]),
            own.start + float(own.times_s[rows[-1]]),
            values[rows],
        )
        for own in found
        for name, values in own.values.items()
        if len(rows := np.flatnonzero(np.isfinite(values)))
    ]
    try:
        return body, [own.ephemeris(path) for own in found]
    except FileError:
        if needs_states:
            raise
        return body, []


def contents(path: Path, layout: Layout, wanted: str | None = None, at: Epoch | None = None) -> Body:
    """States are in GCRF, and times in UTC, whatever the file has."""
    kind = format_of(path)
    body: Body = {"file": str(path), "format": kind}
    others: dict[str, tuple[str, Callable[[Path], list[Body]]]] = {
        "AEM": ("attitudes", summarise_aem),
        "TDM": ("measurements", _tracking),
        "RINEX": ("measurements", _codes),
    }
    if kind in others:
        return body | {others[kind][0]: others[kind][1](path)}
    if kind in TELEMETRY:
        more, orbits = _telemetry(path, kind, layout, needs_states=at is not None)
        body |= more
        if not orbits:
            return body
    else:
        orbits = orbits_in(path, kind, layout)
    chosen = orbits if wanted is None else [choose(orbits, wanted, at, path, "objects")]
    objects = [_object(orbit, at, path) for orbit in chosen]
    return body | {"objects": objects} | (_conjunctions(path) if kind in CDMS and wanted is None else {})


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    return "-" if value is None else f"{value:.9g}" if isinstance(value, float) else excerpt(value)


def _rows(entries: list[Body], columns: dict[str, str]) -> Rows:
    """Without the columns that are empty."""
    filled = {key: heading for key, heading in columns.items() if any(own.get(key) for own in entries)}
    return [
        list(filled.values()),
        *([_text(own.get(key)) for key in filled] for own in entries if filled.keys() - {"name"}),
    ]


def _rounded(own: Body) -> Body:
    heights = {end: f"{own[key] / 1000:.1f}" for end in ("perigee", "apogee") if (key := f"{end}_altitude_m") in own}
    return own | heights | {
        "stop": None if own["stop"] == own["start"] else own["stop"],
        "status": None if own[STATUS_KEY] == Status.UNKNOWN else own[STATUS_KEY].replace("_", " "),
        "i_deg": f"{own['i_deg']:.3f}" if "i_deg" in own else None,
        "position": " ".join(f"{x / 1000:.3f}" for x in own["position_m"]),
        "velocity": " ".join(f"{v / 1000:.6f}" for v in own["velocity_mps"]),
        "sigmas": " ".join(f"{sigma:.1f}" for sigma in own.get("sigma_rtn_m", [])) or None,
    }  # fmt: skip


def summary(body: Body) -> Summary:
    objects = [_rounded(own) for own in body.get("objects", [])]
    maneuvers = [one | {"name": own["name"]} for own in objects for one in own.get("maneuvers", [])]
    name, span = {"name": "name"}, {"start": "from (UTC)", "stop": "to"}
    given = {"file_frame": "frame", "time_system": "time", **span, "states": "states", "segments": "segments"}
    shape = {"perigee": "perigee km", "apogee": "apogee km", "i_deg": "i°", "mass_kg": "mass kg", "sigmas": "σ RTN m"}
    burn = {"start": "start (UTC)", "duration_s": "duration s", "frame": "frame", "dv_mps": "Δv m/s"}
    turn = {"from_frame": "from", "to_frame": "to", "attitude_type": "type", **span, "records": "records"}
    values = {"type": "type", "count": "count", **span, "first": "first", "last": "last"}
    tables = {
        "In the file": _rows(objects, name | {"ids": "known as"} | given | {"status": "status"}),
        "Orbits": _rows(objects, name | shape),
        "States in GCRF": _rows(objects, name | {"epoch": "at (UTC)", "position": "km", "velocity": "km/s"}),
        "Maneuvers": _rows(maneuvers, name | burn),
        "Attitudes": _rows(body.get("attitudes", []), name | turn),
        "Measurements": _rows(body.get("measurements", []), name | values),
    }
    labels = {"tca": "Closest approach", "miss_distance_m": "Miss, m", "relative_speed_mps": "Relative speed, m/s"}
    labels |= {"radius_m": "Hard-body radius, m", "stated_pc": "Probability, as stated"}
    facts = [(label, _text(body[key])) for key, label in labels.items() if body.get(key) is not None]
    facts, tables = facts + reading_facts(body), reading_tables(body) | tables
    events = [Event.model_validate(event) for event in body.get("events", [])]
    facts, tables = facts + event_facts(events), tables | event_tables(events)
    count = f", {len(objects)} object{'s' * (len(objects) > 1)}" * bool(objects)
    return Summary(f"{body['format']}{count}", facts, tables)
