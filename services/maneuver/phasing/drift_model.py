"""The model that schedules are made in: each member's mean angle and radius, under drag and along-track thrust.

A satellite that sinks goes round faster, and meets denser air.
"""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.relative.phase import Phases
from services.maneuver.phasing.drag_table import FLOOR_M, make_drag_table
from services.maneuver.phasing.fleet import Fleet

# These two keep the prediction for a hopeless schedule finite.
_HIGHEST = 4  # times the first radius
_MOST_GROWTH = 0.5  # in one bin, of the logarithm of a change of radius


class Prediction(NamedTuple):
    """The members' motion under a schedule, with the sensitivities [member, bin] for linearising about it."""

    phases: Phases  # [member, edge]
    extra_decay_m: Floats  # what a whole bin in high drag would add to the height lost
    height_per_dv_s: Floats  # the metres that 1 m/s along the track would add
    end_angle_per_m: Floats  # what a metre gained in the bin does to the last angle
    end_radius_per_m: Floats  # and to the last radius

    @property
    def ends(self) -> Floats:
        """The final state [member, angle or rate]."""
        return np.column_stack([self.phases.angles_rad[:, -1], self.phases.rates_radps[:, -1]])

    @property
    def effects(self) -> Floats:
        """The change [member, angle or rate, bin] in the final state for each metre of height gained in a bin."""
        rates_per_m = -1.5 * self.phases.rates_radps[:, -1:] / self.phases.radii_m[:, -1:]
        return np.stack([self.end_angle_per_m, rates_per_m * self.end_radius_per_m], axis=1)

    def effect_of(self, shares: Floats, dv_mps: Floats) -> Floats:
        """The change [member, angle or rate] that these controls make to the final state, to first order."""
        gained_m = self.height_per_dv_s * dv_mps - self.extra_decay_m * shares
        return np.asarray(np.einsum("mpb,mb->mp", self.effects, gained_m))


def _sums_to_end(values: Floats) -> Floats:
    """The sums [member, bin] from the middle of each bin to the end."""
    return np.asarray(np.cumsum(values[:, ::-1], axis=1)[:, ::-1] - values / 2)


class DriftModel:
    def __init__(self, fleet: Fleet, start: Phases) -> None:
        crafts = [member.craft for member in fleet.members]
        self._low_m2_per_kg = np.array([craft.drag_area_m2 / craft.mass_kg for craft in crafts])
        self._extra_m2_per_kg = self._low_m2_per_kg * [craft.high_drag_ratio - 1 for craft in crafts]
        self._table = make_drag_table(fleet, start, (self._low_m2_per_kg + self._extra_m2_per_kg).max())

    def extra_decay_mps(self, first_s: float, last_s: float, radii_m: Floats) -> Floats:
        """How much faster each member sinks in high drag, over a span."""
        (log_brakings,) = self._table.log_brakings(np.array([first_s, last_s]))
        decay_mps, _ = self._table.decay(log_brakings, radii_m)
        return np.asarray(self._extra_m2_per_kg * decay_mps)

    def predict(self, start: Phases, edges_s: Floats, shares: Floats, dv_mps: Floats) -> Prediction:
        """Propagate the members, given the share of high drag and the along-track Δv [member, bin] in each bin."""
        widths_s = np.diff(edges_s)
        areas_m2_per_kg = self._low_m2_per_kg[:, None] + self._extra_m2_per_kg[:, None] * shares
        radii_m = np.repeat(start.radii_m[:, None], len(edges_s), axis=1)
        extra_decay_m = np.empty(shares.shape)
        height_per_dv_s = np.empty(shares.shape)
        growths = np.empty(shares.shape)  # a change of radius grows by exp(growth) in a bin, since drag depends on it
        for k, log_brakings in enumerate(self._table.log_brakings(edges_s)):
            middles_m = radii_m[:, k]
            for _ in range(2):  # the midpoint method
                decay_mps, per_scale_height = self._table.decay(log_brakings, middles_m)
                height_per_dv_s[:, k] = 2 * np.sqrt(middles_m**3 / MU_EARTH)
                lost_m = decay_mps * areas_m2_per_kg[:, k] * widths_s[k]
                after_m = radii_m[:, k] - lost_m + height_per_dv_s[:, k] * dv_mps[:, k]
                after_m = after_m.clip(FLOOR_M, _HIGHEST * start.radii_m)
                middles_m = (radii_m[:, k] + after_m) / 2
            radii_m[:, k + 1] = after_m
            extra_decay_m[:, k] = decay_mps * self._extra_m2_per_kg * widths_s[k]
            growths[:, k] = np.where(after_m > FLOOR_M, np.minimum(lost_m * per_scale_height, _MOST_GROWTH), 0.0)

        rates_radps = start.rates_radps[:, None] * (start.radii_m[:, None] / radii_m) ** 1.5
        swept_rad = (rates_radps[:, 1:] + rates_radps[:, :-1]) / 2 * widths_s
        angles_rad = start.angles_rad[:, None] + np.pad(np.cumsum(swept_rad, axis=1), ((0, 0), (1, 0)))
        # A metre gained in bin j has grown to exp(later[j] − later[k]) by bin k, and to exp(later[j]) by the end.
        later = _sums_to_end(growths)
        swept_per_m = -1.5 * swept_rad / radii_m[:, 1:] * np.exp(-later)
        end_angle_per_m = np.exp(later) * _sums_to_end(swept_per_m)
        phases = Phases(angles_rad, rates_radps, radii_m)
        return Prediction(phases, extra_decay_m, height_per_dv_s, end_angle_per_m, np.exp(later))
