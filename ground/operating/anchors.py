"""What is known of each module's orbit before its data are looked at: a checkpoint, a first guess, or its slot."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import mean_motion
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.time import Epoch
from bus.budget import Budget
from ground.operating.arcs import Flier, KnownOrbit
from ground.operating.checkpoints import OLDEST_S
from ground.operating.cluster import Cluster, Satellite
from ground.operating.records import Sighting
from ground.operating.vetting import FAR_M, FAR_MPS
from messages.base import given_fields
from messages.executive.mission import Mission
from messages.executive.step import LedgerBurn, StepReply
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Cartesian, Module, State
from messages.to_astro.covariances import cluster_factor
from messages.to_astro.models import make_propagator, make_spacecraft, rows_of
from messages.to_astro.states import Resolver

_SIGMAS, _LEAST_M, _LEAST_MPS = 6.0, 20.0, 5e-3
_USUAL_GUESS = np.diag(np.repeat([1000.0, 1.0], 3) ** 2)
_GUESS_SIGMAS = 20.0  # since a guess seldom states its errors


def flier_of(module: Satellite, propagator: Propagator, burns: Sequence[LedgerBurn]) -> Flier:
    """A burn that was cancelled, or never approved, may have been flown all the same."""
    expected = rows_of(burn for burn in burns if burn.status != "cancelled")
    return Flier(propagator, make_spacecraft(module, module.name).with_burns(expected), rows_of(burns))


def sightings_in(reply: StepReply, epoch: Epoch) -> list[Sighting]:
    """Of the modules whose orbits rest on data, and fit them."""
    misfits = {
        name for hazard in reply.hazards if hazard.kind in ("misfit_data", "no_orbit") for name in hazard.modules
    }
    tracked_s = {module.name: module.tracked_s for module in reply.modules if module.name not in misfits}
    return [
        Sighting(estimate=estimate, tracked=str(epoch + time_s))
        for estimate in reply.estimates
        if (time_s := tracked_s.get(estimate.name)) is not None
    ]


def known_from(sightings: Sequence[Sighting], time_s: float, epoch: Epoch) -> dict[str, KnownOrbit]:
    found = {}
    for sighting in sightings:
        estimate, tracked_s = sighting.estimate, Epoch.parse(sighting.tracked) - epoch
        radial_m, along_m, normal_m = (_SIGMAS * sigma_m for sigma_m in estimate.sigma_rtn_m)
        across_m, state = max(radial_m, normal_m), np.array(estimate.position_m + estimate.velocity_mps)
        error_mps = _LEAST_MPS + across_m * mean_motion(math.hypot(*estimate.position_m))
        if time_s - tracked_s < OLDEST_S:
            span_s = tracked_s, tracked_s
            found[estimate.name] = KnownOrbit(time_s, state, span_s, _LEAST_M + across_m, error_mps, along_m)
    return found


class Guesses:
    """Those of cluster.yaml, for as long as its epoch is recent. Raises FieldError."""

    def __init__(self, cluster: Cluster, *, recent: bool) -> None:
        self._cluster, self._guesses = cluster, dict[str, tuple[Floats, Floats]]()
        self._reference: Floats | None = None
        if not recent:
            return
        resolver = Resolver(make_propagator(cluster.epoch, cluster.dynamics, PropagatorTuning()), Budget(math.inf))
        self._reference = resolver.absolute(cluster.reference, Spacecraft(), "reference")
        for index, module in enumerate(cluster.modules):
            if module.state is not None:
                craft = make_spacecraft(module, f"modules[{index}]")
                state = resolver.absolute(module.state, craft, f"modules[{index}].state")
                factor = cluster_factor([Module(**given_fields(module, Module))], state[None], [craft], resolver)
                self._guesses[module.name] = state, factor @ factor.T if factor.any() else _USUAL_GUESS

    def known(self, epoch: Epoch) -> dict[str, KnownOrbit]:
        time_s, found = Epoch.parse(self._cluster.epoch) - epoch, {}
        for module in self._cluster.modules:
            if module.name in self._guesses:
                state, covariance = self._guesses[module.name]
                variances = np.maximum(covariance.diagonal(), _USUAL_GUESS.diagonal())
                error_m, error_mps = (_GUESS_SIGMAS * np.sqrt(variances.reshape(2, 3).max(axis=1))).tolist()
                found[module.name] = KnownOrbit(time_s, state, (time_s, time_s), error_m, error_mps)
            elif module.slot is not None and self._reference is not None:
                error_m = FAR_M + abs(module.slot.yd_m) + module.slot.ae_m + module.slot.zmax_m
                found[module.name] = KnownOrbit(time_s, self._reference, (time_s, time_s), error_m, FAR_MPS)
        return found

    def given_to(self, mission: Mission, names: Collection[str]) -> Mission | None:
        """None if none of these modules has a guess."""
        states: Mapping[str, State] = {
            name: State(
                cartesian=Cartesian(
                    position_m=state[:3].tolist(),
                    velocity_mps=state[3:].tolist(),
                    epoch=self._cluster.epoch,
                    covariance=covariance.tolist(),
                )
            )
            for name, (state, covariance) in self._guesses.items()
            if name in names
        }
        members = [
            member.model_copy(update={"state": states[member.name]}) if member.name in states else member
            for member in mission.modules
        ]
        return mission.model_copy(update={"modules": members}) if states else None
