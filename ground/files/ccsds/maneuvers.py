"""An OPM's maneuvers as a request's committed burns, which hold a direction in GCRF or RTN.

A maneuver in TNW needs the state at its time, so the orbit is flown. If it lasts, it becomes a chain of short arcs.
"""

import math
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.constants import STANDARD_GRAVITY
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import DURATION, DV, GCRF, RTN, START, no_burns
from astro.propagation.trajectory import Trajectories
from astro.time_frames.frames import tnw_axes
from astro.time_frames.time import Epoch
from ground.files.ccsds.opm import Maneuver, OneState, mass_spent_kg
from ground.files.documents import FileError
from ground.files.orbit import cartesian
from messages.codec import Body
from messages.dynamics import Dynamics
from messages.errors import validate
from messages.limits import MAX_BURNS, MAX_SPAN_S, MAX_STEPS
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Craft
from messages.to_astro.models import make_propagator, make_spacecraft

_ARC_RAD = 0.01  # of the orbit
_MOST_PASSES = 60
_CONVERGED_MPS = 1e-9
_CREDIBLE_ISP_S = (10.0, 1e5)
# Bounds on Δv over the exhaust speed, within which the rocket equation can be evaluated.
_LEAST_DV_RATIO = 1e-12
_MOST_DV_RATIO = 30.0


def _isp_s(orbit: OneState) -> float | None:
    """The specific impulse implied by the mass that the maneuvers after the epoch use, if it is credible."""
    later = [maneuver for maneuver in orbit.maneuvers if maneuver.start >= orbit.epoch]
    mass_kg = orbit.craft.get("mass_kg", 0.0)
    spent_kg = sum(maneuver.spent_kg for maneuver in later)
    if not 0 < spent_kg < mass_kg:
        return None
    dv_mps = sum(math.hypot(*maneuver.dv_mps) for maneuver in later)
    isp_s = dv_mps / -math.log1p(-spent_kg / mass_kg) / STANDARD_GRAVITY
    return isp_s if _CREDIBLE_ISP_S[0] < isp_s < _CREDIBLE_ISP_S[1] else None


def _burn_rows(maneuver: Maneuver, start_s: float, rate_radps: float, exhaust_mps: float) -> Floats:
    """The propagator's burns, with Δv still in the maneuver's frame. At constant thrust, later arcs give more."""
    if maneuver.frame != "TNW":
        return np.array([[start_s, maneuver.duration_s, *maneuver.dv_mps, RTN if maneuver.frame == "RTN" else GCRF]])
    count = max(math.ceil(maneuver.duration_s * rate_radps / _ARC_RAD), 1)
    edges = np.linspace(0.0, 1.0, min(count, MAX_BURNS // 4) + 1)
    dv_ratio = min(max(math.hypot(*maneuver.dv_mps) / exhaust_mps, _LEAST_DV_RATIO), _MOST_DV_RATIO)
    shares = np.diff(-np.log1p(math.expm1(-dv_ratio) * edges)) / dv_ratio
    starts_s = start_s + maneuver.duration_s * edges[:-1]
    durations_s = maneuver.duration_s * np.diff(edges)
    return np.column_stack([starts_s, durations_s, np.outer(shares, maneuver.dv_mps), np.full(len(shares), GCRF)])


class Maneuvering:
    """An orbit with maneuvers, as a request at `epoch` needs it. Times count from the orbit's own epoch."""

    def __init__(self, orbit: OneState, epoch: Epoch, module: Body, dynamics: Body) -> None:
        self._orbit = orbit
        self._epoch = epoch
        self._now_s = epoch - orbit.epoch
        isp_s = _isp_s(orbit)
        isp = {"isp_s": isp_s} if isp_s else {}
        propulsion = module.get("propulsion", {})
        self._propulsion = isp | propulsion if isinstance(propulsion, dict) else propulsion
        given = {name: module[name] for name in ("mass_kg", "area_m2", "cd", "cr") if name in module}
        craft = validate(Craft, orbit.craft | given | {"name": "file", "propulsion": self._propulsion})
        self._craft = make_spacecraft(craft, "state")
        self._propagator: Propagator = make_propagator(
            str(orbit.epoch), validate(Dynamics, dynamics), PropagatorTuning()
        )
        self._burns = self._converged_burns()

    def _fly(self, burns: Floats, first_s: float, last_s: float) -> Trajectories:
        states = self._orbit.vector[None]
        fleet = [replace(self._craft, burns=burns)]
        if self._propagator.step_count(states, max(last_s, 0.0) - min(first_s, 0.0)) > MAX_STEPS:
            raise FileError(f"its maneuvers are too far from its epoch, {self._orbit.epoch}, to fly to them")
        if first_s < 0:
            states = self._propagator.fly(states, fleet, 0.0, first_s).sample(np.array([first_s]))[:, 0]
        return self._propagator.fly(states, fleet, min(first_s, 0.0), max(last_s, 0.0) + 1.0)

    def _given_burns(self) -> tuple[Floats, list[int]]:
        """The burns that matter at `epoch`, each in its maneuver's frame, and the rows of those in TNW."""
        orbit = self._orbit
        rate_radps = math.hypot(*orbit.vector[3:]) / max(math.hypot(*orbit.vector[:3]), 1.0)
        rows = [no_burns()]
        frames: list[str] = []
        for maneuver in orbit.maneuvers:
            start_s = maneuver.start - orbit.epoch
            if start_s + maneuver.duration_s >= min(self._now_s, 0.0) and abs(start_s - self._now_s) <= MAX_SPAN_S:
                rows.append(_burn_rows(maneuver, start_s, rate_radps, self._craft.exhaust_mps))
                frames += [maneuver.frame] * len(rows[-1])
        return np.concatenate(rows), [row for row, frame in enumerate(frames) if frame == "TNW"]

    def _converged_burns(self) -> Floats:
        """Find the burns by repeating the flight until they converge, since a TNW burn's axes depend on the burns
        before it.
        """
        given, in_tnw = self._given_burns()
        if not in_tnw:
            return given
        burns = given.copy()
        burns[in_tnw, DV] = 0.0
        middles_s = given[in_tnw, START] + given[in_tnw, DURATION] / 2
        for _ in range(_MOST_PASSES):
            states = self._fly(burns, float(middles_s.min()), float(middles_s.max())).of(0, middles_s)
            gcrf_mps = np.array([given[row, DV] @ tnw_axes(state) for row, state in zip(in_tnw, states, strict=True)])
            change_mps = np.abs(gcrf_mps - burns[in_tnw, DV]).max()
            burns[in_tnw, DV] = gcrf_mps
            if change_mps < _CONVERGED_MPS * (1 + np.abs(gcrf_mps).max()):
                return burns
        raise FileError("its maneuvers cannot be flown: their frames do not settle")

    @property
    def burns_later(self) -> bool:
        return bool((self._burns[:, START] + self._burns[:, DURATION] > self._now_s).any())

    def module_fields(self) -> Body:
        """The module's mass and burns, both as of `epoch`."""
        orbit = self._orbit
        burns = []
        for start_s, duration_s, *dv, frame in self._burns.tolist():
            timing = {"start_s": start_s - self._now_s, "duration_s": duration_s}
            direction = {"frame": "rtn", "dv_rtn_mps": dv} if frame == RTN else {"dv_mps": dv}
            burns.append(timing | direction)
        fields: Body = {"burns": burns}
        if "mass_kg" in orbit.craft:
            fields["mass_kg"] = orbit.craft["mass_kg"] - mass_spent_kg(orbit.maneuvers, orbit.epoch, self._epoch)
        if self._propulsion:
            fields["propulsion"] = self._propulsion
        return fields

    def state(self) -> Body:
        """The state at `epoch` after the maneuvers before it, for a request that has no place for burns."""
        state = self._fly(self._burns, self._now_s, self._now_s).of(0, np.array([self._now_s]))[0]
        return cartesian(self._epoch, state.tolist())
