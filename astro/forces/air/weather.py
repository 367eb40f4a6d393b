"""Space weather: the solar flux and geomagnetic index of each day, with their gaps filled.

Days are UTC days since 2000-01-01, and a period is an eighth of one.
"""

import math
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import ASSUMED_AP, DAY

# Columns of a row. The flux is as observed, not adjusted to 1 au, and its 81-day mean is centred. NaN is missing.
DAY_NUMBER, KIND, F107, F107A, AP, COLUMNS = 0, 1, 2, 3, 4, 13
AP_3H = slice(5, COLUMNS)
Kind = Literal["observed", "predicted", "monthly", "constant", "held"]
OBSERVED, PREDICTED, MONTHLY, CONSTANT, HELD = range(5)
KIND_NAMES: tuple[Kind, ...] = ("observed", "predicted", "monthly", "constant", "held")
SHIPPED_FILE = Path(__file__).parents[2] / "data" / "weather.npz"

_HISTORY = 20  # periods of Ap that the model looks at: the present one, and 57 hours before it
# A flare's flux exceeds the week's median by both of these.
_FLARE_RATIO = 1.4
_FLARE_EXCESS = 50.0
_KEPT_PERIODS = 1024
_MEAN_DAYS = 81  # three rotations of the Sun
_FLUX_HOUR = 20  # UTC, when the day's flux is measured
_FORECAST_DAYS = 120
_FLUX_MEMORY_DAYS = 7.0


class Indices(NamedTuple):
    """What NRLMSISE-00 takes in one period."""

    f107: float  # of the day before
    f107a: float
    ap: int
    ap_3h: tuple[int, ...]  # oldest first, ending with this period's
    period_of_day: int


@dataclass(frozen=True, eq=False)
class Weather:
    """A full row for each day in turn. Beyond either end the nearest row holds."""

    source: str
    rows: Floats
    flux_filled: Floats  # the days whose flux was missing or a flare's
    ap_assumed: Floats  # the days that had no Ap
    _kept_indices: dict[int, Indices] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def constant(cls, f107: float, f107a: float, ap: float) -> Self:
        row = [0, CONSTANT, f107, f107a, *[round(ap)] * 9]
        return cls("the request's constants", np.array([row], dtype=float), np.empty(0), np.empty(0))

    @classmethod
    def from_rows(cls, given: Floats, source: str) -> Self:
        """Build the table and fill its gaps, from rows in order of day. At least one row must have a flux."""
        days = np.arange(given[0, DAY_NUMBER], given[-1, DAY_NUMBER] + 1)
        rows = np.full((len(days), COLUMNS), math.nan)
        rows[(given[:, DAY_NUMBER] - days[0]).astype(int)] = given
        rows[:, DAY_NUMBER] = days
        rows[:, KIND] = given[np.searchsorted(given[:, DAY_NUMBER], days), KIND]
        fluxes = rows[:, F107 : F107A + 1]
        fluxes[~(fluxes > 0)] = math.nan
        rows[_flares(rows[:, F107]), F107] = math.nan
        filled = days[np.isnan(fluxes).any(axis=1) & (rows[:, KIND] != MONTHLY)]
        rows[:, F107] = _with_gaps_interpolated(rows[:, F107])
        no_means = np.isnan(rows[:, F107A]).all()
        rows[:, F107A] = _centred_means(rows[:, F107]) if no_means else _with_gaps_interpolated(rows[:, F107A])

        ap_3h = rows[:, AP_3H]
        counts = np.isfinite(ap_3h).sum(axis=1)
        assumed = np.isnan(rows[:, AP]) & (counts == 0)
        means = np.where(assumed, ASSUMED_AP, np.nansum(ap_3h, axis=1) / np.maximum(counts, 1))
        rows[:, AP] = np.where(np.isnan(rows[:, AP]), means, rows[:, AP])
        rows[:, AP_3H] = np.where(np.isnan(ap_3h), rows[:, AP, None], ap_3h)
        rows[:, AP:] = np.round(rows[:, AP:])
        return cls(source, rows, filled, days[assumed])

    @property
    def first_day(self) -> int:
        return int(self.rows[0, DAY_NUMBER])

    @property
    def last_day(self) -> int:
        return int(self.rows[-1, DAY_NUMBER])

    def _row(self, day: int) -> Floats:
        return np.asarray(self.rows[min(max(day - self.first_day, 0), len(self.rows) - 1)])

    def kind(self, day: int) -> int:
        kind = int(self._row(day)[KIND])
        return kind if kind == CONSTANT or self.first_day <= day <= self.last_day else HELD

    def indices(self, period: int) -> Indices:
        """The indices of one period. They are cached, since every block of every propagation asks for them."""
        kept = self._kept_indices.get(period)
        if kept is None:
            if len(self._kept_indices) >= _KEPT_PERIODS:
                self._kept_indices.clear()
            kept = self._kept_indices[period] = self._read_indices(period)
        return kept

    def _read_indices(self, period: int) -> Indices:
        day, period_of_day = divmod(period, 8)
        rows = [self._row(earlier_day).tolist() for earlier_day in range(day - 3, day + 1)]
        yesterday, today = rows[-2:]
        ap_3h = [int(ap) for row in rows for ap in row[AP_3H]]
        end = len(ap_3h) - 7 + period_of_day
        return Indices(yesterday[F107], today[F107A], int(today[AP]), tuple(ap_3h[end - _HISTORY : end]), period_of_day)

    def known_at(self, utc_s: float) -> "Weather":
        """The weather as it was known at a time: later observations are replaced by a forecast.

        That changes the centred means of earlier days too.

        The flux returns from its last value to its mean over the 81 days before, and Ap is `ASSUMED_AP`.
        """
        today = math.floor(utc_s / DAY)
        if self.kind(today) != OBSERVED:
            return self
        of_day_s = utc_s % DAY
        return _with_forecast(self, today, int(of_day_s * 8 / DAY), flux_is_measured=of_day_s >= 3600 * _FLUX_HOUR)


@lru_cache(maxsize=4)  # a closed loop asks for the same one for hours
def _with_forecast(weather: Weather, today: int, period_of_day: int, *, flux_is_measured: bool) -> Weather:
    first = max(today - weather.first_day - 200, 0)  # as far back as any request can look, and its mean
    past = weather.rows[first : today - weather.first_day + 1]
    rows = np.vstack([past, np.zeros((_FORECAST_DAYS, COLUMNS))])
    rows[:, DAY_NUMBER] = past[0, DAY_NUMBER] + np.arange(len(rows))
    rows[len(past) - 1 :, KIND] = PREDICTED

    measured = len(past)  # rows whose flux is known
    if not flux_is_measured:
        measured = max(measured - 1, 1)
    mean = past[:measured, F107][-_MEAN_DAYS:].mean()
    ahead = np.arange(1, len(rows) - measured + 1)
    rows[measured:, F107] = mean + (past[measured - 1, F107] - mean) * np.exp(-ahead / _FLUX_MEMORY_DAYS)
    unsettled = slice(max(measured - _MEAN_DAYS // 2, 0), None)
    rows[unsettled, F107A] = _centred_means(rows[:, F107])[unsettled]

    rows[len(past) :, AP:] = ASSUMED_AP
    todays_row = rows[len(past) - 1]
    todays_row[AP_3H][period_of_day:] = ASSUMED_AP
    todays_row[AP] = round(todays_row[AP_3H].mean())

    filled, assumed = (days[days < today] for days in (weather.flux_filled, weather.ap_assumed))
    return Weather(weather.source, rows, filled, assumed)


def _flares(flux: Floats) -> NDArray[np.bool_]:
    """Mark the fluxes that a flare has raised. A flare can multiply the flux without heating the air to match."""
    usual = np.median(sliding_window_view(np.pad(_with_gaps_interpolated(flux), 3, mode="reflect"), 7), axis=1)
    return np.asarray(flux > np.maximum(_FLARE_RATIO * usual, usual + _FLARE_EXCESS))


def _with_gaps_interpolated(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def _centred_means(flux: Floats) -> Floats:
    sums = np.concatenate([[0.0], np.cumsum(flux)])
    k = np.arange(len(flux))
    first, last = np.maximum(k - _MEAN_DAYS // 2, 0), np.minimum(k + _MEAN_DAYS // 2 + 1, len(flux))
    return np.asarray((sums[last] - sums[first]) / (last - first))


@cache
def shipped_weather() -> Weather:
    """Load the shipped table.

    Its file holds `days`, and `tenths` [column after the first, row], with −1 where missing.
    """
    with np.load(SHIPPED_FILE) as table:
        days = table["days"]
        tenths = table["tenths"].T
    return Weather.from_rows(np.column_stack([days, np.where(tenths < 0, math.nan, tenths / 10)]), "the shipped table")
