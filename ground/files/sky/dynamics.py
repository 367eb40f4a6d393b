"""The files that a request's `dynamics` names, cut to what the request needs."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any

from astro.constants import DAY, MAX_GRAVITY_DEGREE
from astro.time_frames.time import Epoch, date_of
from ground.files.documents import FileError, check_beside_file, field_at, path_in
from ground.files.sky.gravity import read_gravity
from ground.files.sky.orientation import OrientationRow, read_orientation
from ground.files.sky.rows import Dated
from ground.files.sky.weather import WeatherRow, read_weather
from messages.codec import Body
from messages.dynamics import PRESET_DEGREE
from messages.limits import MAX_NESTING, MAX_SPAN_S
from messages.sky import MAX_TABLE_DAYS, EarthOrientation

_HOLDERS = ("truth", "flight", "mission")  # of a `dynamics`, besides the request itself
# For the model's memory of past days, for filling gaps, and for horizons that a request leaves to their defaults.
_MARGIN_DAYS = 10
_FORECAST_BASIS_DAYS = 90
_FARTHEST_DAYS = MAX_TABLE_DAYS // 2 - 2 * _FORECAST_BASIS_DAYS


def _date_in(text: Any) -> date | None:
    with suppress(ValueError):
        return date_of(int(Epoch.parse(text).utc_s // DAY)) if isinstance(text, str) else None
    return None


def _times_in(value: Any, key: str = "", depth: int = 0) -> Iterator[float | date]:
    """Every epoch, and every number of seconds."""
    if depth > MAX_NESTING:
        return
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _times_in(item, key if name in ("min", "max") else str(name), depth + 1)
    elif isinstance(value, list):
        if key.endswith("_s") or (value and isinstance(value[0], dict)):
            for item in value:
                yield from _times_in(item, key, depth + 1)
    elif key == "epoch":
        day = _date_in(value)
        if day:
            yield day
    elif key.endswith("_s") and isinstance(value, int | float) and abs(value) < 1e12:
        yield value


def _span(request: Body, epoch_day: date) -> tuple[date, date]:
    """The first and last day that a service might fly."""
    times = list(_times_in(request))
    seconds = [0.0, *(time for time in times if not isinstance(time, date))]
    days = [0, *((time - epoch_day).days for time in times if isinstance(time, date))]
    days = [day for day in days if abs(day) * DAY <= 2 * MAX_SPAN_S]  # an element set's own epoch is not flown from
    after_s = field_at(request, "constraints", "after_s")
    if not (isinstance(after_s, int | float) and after_s > 0):
        after_s = 0
    back = -min(days) - min(seconds) / DAY
    ahead = max(days) + (max(seconds) + after_s) / DAY
    return epoch_day - timedelta(min(back, _FARTHEST_DAYS)), epoch_day + timedelta(min(ahead, _FARTHEST_DAYS))


def _around(rows: Sequence[WeatherRow] | Sequence[OrientationRow], first: date, last: date) -> list[Body]:
    """The rows of a span and its margins, and one beyond each end, since a monthly row may lie weeks away."""
    days = [row.day for row in rows]
    margin = timedelta(_MARGIN_DAYS)
    end = bisect_left(days, last + margin) + 1
    start = max(min(bisect_right(days, first - margin) - 1, len(days) - _MARGIN_DAYS), 0)
    return [row.as_message() for row in rows[start:end]]


def _names_a_file(fields: Any, key: str) -> bool:
    return isinstance(fields, dict) and isinstance(fields.get(key), dict) and "file" in fields[key]


def _source(path: Path) -> str:
    return "".join(filter(str.isprintable, path.name)).strip()[:100] or "the file"


class SkyFiles:
    """Reads the force model's files for one request, each of them once."""

    def __init__(self, request: Body, folder: Path) -> None:
        self._folder = folder
        self._epoch_day = _date_in(request.get("epoch"))
        self._weather_rows = cache(read_weather)
        self._orientation_rows = cache(read_orientation)
        self._is_scenario = "flight" in request  # whose flight code forecasts from what it has seen
        self._gravity_fields = cache(read_gravity)

    def _path(self, entry: Body, *beside: str) -> Path:
        check_beside_file(entry, beside)
        if self._epoch_day is None:
            raise FileError("is read for the request's `epoch`, which should be a UTC time in ISO 8601")
        return path_in(entry, "file", self._folder)

    def _check_start(self, path: Path, first: Dated) -> None:
        if self._epoch_day and self._epoch_day < first.day:
            cause = f"the table begins on {first.day}, after the request's epoch, {self._epoch_day}"
            raise FileError(f"{path}: line {first.line}: {cause}")

    def _gravity(self, dynamics: Body) -> Body:
        given = [dynamics[name] for name in ("degree", "order") if type(dynamics.get(name)) is int]
        needed = min(max([0, *given]), MAX_GRAVITY_DEGREE)
        most = needed if type(dynamics.get("degree")) is int else max(needed, PRESET_DEGREE)
        return self._gravity_fields(self._path(dynamics["gravity"]), self._epoch_day, most, needed)

    def _weather(self, entry: Body, first: date, last: date) -> Body:
        path = self._path(entry, "as_of")
        rows = self._weather_rows(path)
        self._check_start(path, rows[0])
        forecast_from = _date_in(entry.get("as_of"))
        if forecast_from is None and self._is_scenario:
            forecast_from = self._epoch_day
        if forecast_from:
            basis = timedelta(_FORECAST_BASIS_DAYS)
            first = max(min(first, forecast_from), first - basis) - basis
        rest = {key: value for key, value in entry.items() if key != "file"}
        return rest | {"days": _around(rows, first, last), "source": _source(path)}

    def _orientation(self, entry: Body, first: date, last: date) -> Body:
        path = self._path(entry)
        rows = self._orientation_rows(path)
        self._check_start(path, rows[0])
        return {"days": _around(rows, first, last), "source": _source(path)}

    def _dynamics(self, given: Any, where: str, span: tuple[date, date]) -> Any:
        field = "gravity"
        try:
            if _names_a_file(given, field):
                given = given | {field: self._gravity(given)}
            field = "earth_orientation"
            if _names_a_file(given, field):
                given = given | {field: self._orientation(given[field], *span)}
            if isinstance(given, dict) and _names_a_file(given.get("drag"), "weather"):
                field = "drag.weather"
                given = given | {"drag": given["drag"] | {"weather": self._weather(given["drag"]["weather"], *span)}}
        except FileError as error:
            raise FileError(f"{where}.{field}.file: {error}") from None
        return given

    def _filled(self, request: Body, span: tuple[date, date]) -> Body:
        filled = dict(request)
        if "dynamics" in request:
            filled["dynamics"] = self._dynamics(request["dynamics"], "dynamics", span)
        for name in _HOLDERS:
            holder = request.get(name)
            if isinstance(holder, dict) and "dynamics" in holder:
                filled[name] = holder | {"dynamics": self._dynamics(holder["dynamics"], f"{name}.dynamics", span)}
        return filled

    def for_any_span(self, request: Body) -> Body:
        """Fill in the request's tables for the widest span, to use while reading the files that determine its real
        span.
        """
        epoch_day = self._epoch_day or date_of(0)
        reach = timedelta(seconds=MAX_SPAN_S)
        return self._filled(request, (epoch_day - reach, epoch_day + reach))

    def for_its_span(self, request: Body) -> Body:
        """Fill in the request's tables for its own span. Call it once all other files are in the request."""
        return self._filled(request, _span(request, self._epoch_day or date_of(0)))


def names_sky_files(request: Body) -> bool:
    for holder in (request, *map(request.get, _HOLDERS)):
        dynamics = field_at(holder, "dynamics")
        if _names_a_file(dynamics, "gravity") or _names_a_file(dynamics, "earth_orientation"):
            return True
        if _names_a_file(field_at(dynamics, "drag"), "weather"):
            return True
    return False


def orientation_of(request: Body) -> tuple[tuple[float, ...], ...]:
    """The request's own Earth orientation rows; a scenario's are its truth's. Its service names any fault in them."""
    with suppress(KeyError, TypeError, ValueError):
        return EarthOrientation.model_validate(request.get("truth", request)["dynamics"]["earth_orientation"]).rows()
    return ()


def with_in_real_air(holder: Body, fields: Body, *, replace: bool) -> Body:
    """Add these fields to `dynamics.drag`, if that is NRLMSISE-00.

    A faulty `dynamics` is left for its service to refuse.
    """
    dynamics = holder.get("dynamics") or {}
    if not isinstance(dynamics, dict):
        return holder
    drag = dynamics.get("drag", None if dynamics.get("preset") in ("high", "gravity_only") else {})
    if not isinstance(drag, dict) or drag.get("density_kgpm3") is not None:
        return holder
    drag = drag | fields if replace else fields | drag
    return holder | {"dynamics": dynamics | {"drag": drag}}
