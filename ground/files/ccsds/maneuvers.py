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
from ground.files.ccsds.opm import Maneuver, OneState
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
_SETTLED_MPS = 1e-9
_CREDIBLE_ISP_S = (10.0, 1e5)


def _isp_s(orbit: OneState) -> float | None:
    """From the mass that the maneuvers after the epoch use."""
    later, mass_kg = [own for own in orbit.maneuvers if own.start >= orbit.epoch], orbit.craft.get("mass_kg", 0.0)
    if not 0 < (spent_kg := sum(own.spent_kg for own in later)) < mass_kg:
        return None
    isp_s = sum(math.hypot(*own.dv_mps) for own in later) / -math.log1p(-spent_kg / mass_kg) / STANDARD_GRAVITY
    return isp_s if _CREDIBLE_ISP_S[0] < isp_s < _CREDIBLE_ISP_S[1] else None


def _done(maneuver: Maneuver, epoch: Epoch) -> float:
    return min(max((epoch - maneuver.start) / max(maneuver.duration_s, 1e-9), 0.0), 1.0)


def _rows(maneuver: Maneuver, start_s: float, rate_radps: float, exhaust_mps: float) -> Floats:
    """With the Δv still in the maneuver's frame. At constant thrust, the later arcs give more."""
    if maneuver.frame != "TNW":
        return np.array([[start_s, maneuver.duration_s, *maneuver.dv_mps, RTN if maneuver.frame == "RTN" else GCRF]])
    count = max(math.ceil(maneuver.duration_s * rate_radps / _ARC_RAD), 1)
    edges = np.linspace(0.0, 1.0, min(count, MAX_BURNS // 4) + 1)
    burnt = min(max(math.hypot(*maneuver.dv_mps) / exhaust_mps, 1e-12), 30.0)
    shares = np.diff(-np.log1p(math.expm1(-burnt) * edges)) / burnt
    times = start_s + maneuver.duration_s * edges[:-1], maneuver.duration_s * np.diff(edges)
    return np.column_stack([*times, np.outer(shares, maneuver.dv_mps), np.full(len(shares), GCRF)])


class Maneuvering:
    """The orbit between its own epoch and `epoch`, and after. Times count from its own."""

    def __init__(self, orbit: OneState, epoch: Epoch, module: Body, dynamics: Body) -> None:
        self._orbit, self._epoch, self._now_s = orbit, epoch, epoch - orbit.epoch
        isp = {"isp_s": isp_s} if (isp_s := _isp_s(orbit)) else {}
        propulsion = module.get("propulsion", {})
        self._propulsion = isp | propulsion if isinstance(propulsion, dict) else propulsion
        given = {name: module[name] for name in ("mass_kg", "area_m2", "cd", "cr") if name in module}
        craft = validate(Craft, orbit.craft | given | {"name": "file", "propulsion": self._propulsion})
        self._craft = make_spacecraft(craft, "state")
        self._propagator: Propagator = make_propagator(
            str(orbit.epoch), validate(Dynamics, dynamics), PropagatorTuning()
        )
        self._burns = self._settled()

    def _fly(self, burns: Floats, first_s: float, last_s: float) -> Trajectories:
        states, fleet = self._orbit.vector[None], [replace(self._craft, burns=burns)]
        if self._propagator.step_count(states, max(last_s, 0.0) - min(first_s, 0.0)) > MAX_STEPS:
            raise FileError(f"its maneuvers are too far from its epoch, {self._orbit.epoch}, to fly to them")
        if first_s < 0:
            states = self._propagator.fly(states, fleet, 0.0, first_s).sample(np.array([first_s]))[:, 0]
        return self._propagator.fly(states, fleet, min(first_s, 0.0), max(last_s, 0.0) + 1.0)

    def _settled(self) -> Floats:
        """A TNW burn's axes depend on the burns before it, so the flight is repeated until they settle."""
        orbit, rows, frames = self._orbit, [no_burns()], list[str]()
        rate_radps = math.hypot(*orbit.vector[3:]) / max(math.hypot(*orbit.vector[:3]), 1.0)
        for own in orbit.maneuvers:
            start_s = own.start - orbit.epoch
            if start_s + own.duration_s >= min(self._now_s, 0.0) and abs(start_s - self._now_s) <= MAX_SPAN_S:
                rows.append(_rows(own, start_s, rate_radps, self._craft.exhaust_mps))
                frames += [own.frame] * len(rows[-1])
        given = np.concatenate(rows)
        local, burns = [k for k, frame in enumerate(frames) if frame == "TNW"], given.copy()
        burns[local, DV] = 0.0
        for _ in range(_MOST_PASSES if local else 0):
            middles_s = given[local, START] + given[local, DURATION] / 2
            states = self._fly(burns, float(middles_s.min()), float(middles_s.max())).of(0, middles_s)
            turned = np.array([given[k, DV] @ tnw_axes(own) for k, own in zip(local, states, strict=True)])
            change_mps, burns[local, DV] = np.abs(turned - burns[local, DV]).max(), turned
            if change_mps < _SETTLED_MPS * (1 + np.abs(turned).max()):
                return burns
        if local:
            raise FileError("its maneuvers cannot be flown: their frames do not settle")
        return burns

    @property
    def burns_later(self) -> bool:
        return bool((self._burns[:, START] + self._burns[:, DURATION] > self._now_s).any())

    def module_fields(self) -> Body:
        """The mass is that at `epoch`, from which the burns count too."""
        orbit = self._orbit
        burns = [
            {"start_s": start_s - self._now_s, "duration_s": duration_s}
            | ({"frame": "rtn", "dv_rtn_mps": dv} if frame == RTN else {"dv_mps": dv})
            for start_s, duration_s, *dv, frame in self._burns.tolist()
        ]
        spent_kg = sum(own.spent_kg * (_done(own, self._epoch) - _done(own, orbit.epoch)) for own in orbit.maneuvers)
        mass = {"mass_kg": orbit.craft["mass_kg"] - spent_kg} if "mass_kg" in orbit.craft else {}
        return {"burns": burns} | mass | ({"propulsion": self._propulsion} if self._propulsion else {})

    def state(self) -> Body:
        """At `epoch`, for where a request has no place for burns."""
        state = self._fly(self._burns, self._now_s, self._now_s).of(0, np.array([self._now_s]))[0]
        return cartesian(self._epoch, state.tolist())
