"""Space weather, gravity fields and Earth orientation as the objects of `astro`, and what replies say of them."""

import math
from datetime import date

import numpy as np

from astro.constants import ASSUMED_AP, DAY
from astro.forces.air.thermosphere import Thermosphere
from astro.forces.air.weather import CONSTANT, HELD, KIND_NAMES, MONTHLY, Weather, shipped_weather
from astro.forces.fields import GravityField, shipped_field
from astro.propagation.propagator import Propagator
from astro.time_frames.time import Epoch, date_of, day_of
from messages.base import FieldError
from messages.sky import GravityCoefficients, IndicesUsed, SpaceWeather, WeatherUsed

_AP_SLOTS_PER_DAY = 8  # the indices change every three hours


def _day(text: str) -> int:
    return day_of(date.fromisoformat(text))


def make_field(given: str | GravityCoefficients) -> GravityField:
    if isinstance(given, str):
        return shipped_field(given)
    coefficients = np.zeros((len(given.c), len(given.c), 2))
    coefficients[np.tril_indices(len(given.c))] = np.column_stack([np.concatenate(given.c), np.concatenate(given.s)])
    return GravityField.scaled(given.name, given.tide_system, coefficients, given.gm_m3ps2, given.radius_m)


def make_weather(given: SpaceWeather) -> Weather:
    if given.f107 is not None and given.ap is not None:
        return Weather.constant(given.f107, given.f107a or given.f107, given.ap)
    if given.days is None:
        weather = shipped_weather()
    else:
        rows = []
        for day in given.days:
            ap_3h = day.ap_3h or [None] * _AP_SLOTS_PER_DAY
            rows.append([_day(day.date), KIND_NAMES.index(day.kind), day.f107, day.f107a, day.ap, *ap_3h])
        weather = Weather.from_rows(np.array(rows, dtype=float), given.source or "the request's table")
    return weather.known_at(Epoch.parse(given.as_of).utc_s) if given.as_of else weather


def _days(epoch: Epoch, first_s: float, last_s: float) -> range:
    """The UTC days that a span touches."""
    first = math.floor((epoch.utc_s + first_s) / DAY)
    return range(first, max(math.ceil((epoch.utc_s + last_s) / DAY), first + 1))


def weather_used(propagator: Propagator, first_s: float, last_s: float) -> WeatherUsed | None:
    air = propagator.forces.atmosphere
    if not isinstance(air, Thermosphere):
        return None
    weather = air.weather
    days = _days(propagator.epoch, first_s, last_s)
    listed = days[:1] if weather.kind(days[0]) == CONSTANT else days
    used = []
    for day in listed:
        indices = weather.indices(_AP_SLOTS_PER_DAY * day)
        kind = KIND_NAMES[weather.kind(day)]
        used.append(
            IndicesUsed(date=str(date_of(day)), kind=kind, f107=indices.f107, f107a=indices.f107a, ap=indices.ap)
        )
    return WeatherUsed(source=weather.source, kind=KIND_NAMES[max(map(weather.kind, days))], days=used)


def _listed(days: list[int]) -> str:
    if len(days) > 3:
        return f"{len(days)} days from {date_of(days[0])} to {date_of(days[-1])}"
    return ", ".join(str(date_of(day)) for day in days)


def weather_warnings(propagator: Propagator, first_s: float, last_s: float) -> list[str]:
    """Warn of gaps in the space weather over a span. Raises FieldError if the table begins too late."""
    air = propagator.forces.atmosphere
    if not isinstance(air, Thermosphere):
        return []
    weather = air.weather
    days = _days(propagator.epoch, first_s, last_s)
    if weather.kind(days[0]) == CONSTANT:
        return []
    if days[0] < weather.first_day:
        cause = f"{weather.source} begins on {date_of(weather.first_day)}, but {date_of(days[0])} is needed"
        raise FieldError("dynamics.drag.weather", cause)
    newer = "; `dynamics.drag.weather.file` takes a newer table from CelesTrak"
    warnings = []
    held = [day for day in days if weather.kind(day) == HELD]
    if held:
        last = weather.indices(_AP_SLOTS_PER_DAY * held[-1])
        warnings.append(
            f"{weather.source} ends on {date_of(weather.last_day)}; its last indices were held for {_listed(held)} "
            f"(F10.7 {last.f107:.0f}, Ap {last.ap}){newer}"
        )
    monthly = [day for day in days if weather.kind(day) == MONTHLY]
    if monthly:
        warnings.append(
            f"{weather.source} has only monthly predictions for {_listed(monthly)}: "
            f"the flux was interpolated, and Ap was assumed to be {ASSUMED_AP}{newer}"
        )
    assumed = [day for day in days if day in weather.ap_assumed and weather.kind(day) != MONTHLY]
    if assumed:
        warnings.append(f"{weather.source} has no Ap for {_listed(assumed)}: it was assumed to be {ASSUMED_AP}")
    flux_days = range(days[0] - 1, days[-1] + 1)  # the model takes the flux of the day before
    filled = [day for day in flux_days if day in weather.flux_filled]
    if filled:
        warnings.append(
            f"in {weather.source} the flux of {_listed(filled)} is missing or a flare's spike, "
            "and was filled from the neighbouring days"
        )
    return warnings
