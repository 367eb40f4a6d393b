"""Each module's a priori orbit, against which its data are checked: from a checkpoint, a first guess, or its slot."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import mean_motion
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.time import Epoch
from bus.budget import Budget
from ground.operating.arcs import BOUND_SIGMAS, LEAST_BOUND_M, LEAST_BOUND_MPS, KnownOrbit, ModuleDynamics
from ground.operating.checkpoints import OLDEST_S
from ground.operating.cluster import Cluster, Satellite
from ground.operating.data_editing import FAR_M, FAR_MPS
from ground.operating.records import TrackedEstimate
from messages.base import given_fields
from messages.executive.mission import Mission
from messages.executive.step import LedgerBurn, StepReply
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Cartesian, Module, State
from messages.to_astro.covariances import cluster_factor
from messages.to_astro.models import make_propagator, make_spacecraft, rows_of
from messages.to_astro.states import Resolver

_DEFAULT_GUESS_COVARIANCE = np.diag(np.repeat([1000.0, 1.0], 3) ** 2)  # 1 km and 1 m/s
_GUESS_SIGMAS = 20.0  # since a guess seldom states its errors


def dynamics_of(module: Satellite, propagator: Propagator, burns: Sequence[LedgerBurn]) -> ModuleDynamics:
    """A module's dynamics and expected burns.

    A burn that was cancelled, or never approved, may have been flown anyway.
    """
    expected = rows_of(burn for burn in burns if burn.status != "cancelled")
    return ModuleDynamics(propagator, make_spacecraft(module, module.name).with_burns(expected), rows_of(burns))


def tracked_estimates(reply: StepReply, epoch: Epoch) -> list[TrackedEstimate]:
    """The estimates of the modules whose orbits rest on data, and fit them."""
    misfits: set[str] = set()
    for hazard in reply.hazards:
        if hazard.kind in ("misfit_data", "no_orbit"):
            misfits.update(hazard.modules)
    tracked_s = {module.name: module.tracked_s for module in reply.modules if module.name not in misfits}
    sightings = []
    for estimate in reply.estimates:
        time_s = tracked_s.get(estimate.name)
        if time_s is not None:
            sightings.append(TrackedEstimate(estimate=estimate, tracked=str(epoch + time_s)))
    return sightings


def known_from(sightings: Sequence[TrackedEstimate], time_s: float, epoch: Epoch) -> dict[str, KnownOrbit]:
    """Estimates at `time_s` as orbits with error bounds, by module. Those whose data are too old are left out."""
    known = {}
    for sighting in sightings:
        estimate = sighting.estimate
        tracked_s = Epoch.parse(sighting.tracked) - epoch
        if time_s - tracked_s >= OLDEST_S:
            continue
        radial_m, along_m, normal_m = (BOUND_SIGMAS * sigma_m for sigma_m in estimate.sigma_rtn_m)
        across_m = max(radial_m, normal_m)
        known[estimate.name] = KnownOrbit(
            time_s=time_s,
            state=np.array(estimate.position_m + estimate.velocity_mps),
            span_s=(tracked_s, tracked_s),
            error_m=LEAST_BOUND_M + across_m,
            error_mps=LEAST_BOUND_MPS + across_m * mean_motion(math.hypot(*estimate.position_m)),
            along_m=along_m,
        )
    return known


class Guesses:
    """The first guesses in cluster.yaml, which count only while its epoch is recent. Raises FieldError."""

    def __init__(self, cluster: Cluster, *, recent: bool) -> None:
        self._cluster = cluster
        self._guesses: dict[str, tuple[Floats, Floats]] = {}  # state and covariance, by module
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
                covariance = factor @ factor.T if factor.any() else _DEFAULT_GUESS_COVARIANCE
                self._guesses[module.name] = state, covariance

    def known(self, epoch: Epoch) -> dict[str, KnownOrbit]:
        """The a priori orbits, by module. One with a slot and no guess is taken to be somewhere near the reference."""
        time_s = Epoch.parse(self._cluster.epoch) - epoch
        orbits = {}
        for module in self._cluster.modules:
            if module.name in self._guesses:
                state, covariance = self._guesses[module.name]
                variances = np.maximum(covariance.diagonal(), _DEFAULT_GUESS_COVARIANCE.diagonal())
                error_m, error_mps = (_GUESS_SIGMAS * np.sqrt(variances.reshape(2, 3).max(axis=1))).tolist()
                orbits[module.name] = KnownOrbit(time_s, state, (time_s, time_s), error_m, error_mps)
            elif module.slot is not None and self._reference is not None:
                error_m = FAR_M + abs(module.slot.yd_m) + module.slot.ae_m + module.slot.zmax_m
                orbits[module.name] = KnownOrbit(time_s, self._reference, (time_s, time_s), error_m, FAR_MPS)
        return orbits

    def given_to(self, mission: Mission, names: Collection[str]) -> Mission | None:
        """The mission with the first guesses of these modules, or None if none of them has one."""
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
