"""Assesses the risk of each close approach, using our prediction for the primary and the event's secondary."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.risk.collision import Plane, encounter_plane
from astro.risk.covariance import factor_of, from_rtn
from astro.time_frames.frames import curvilinear_rtn, rtn_axes
from astro.time_frames.time import Epoch
from messages.executive.hazards import ConjunctionRisk
from messages.maneuver.plan import Conjunction
from messages.orbits import Module, State, cartesian_of
from messages.to_astro.conjunctions import Flyby, two_body_at
from services.executive.monitor.distances import FAST_MPS, fast_passes
from services.executive.monitor.events import FARTHEST_M, Event, Party
from services.executive.monitor.findings import SAME_PASS_S, Finding, Limits, to_the_second
from services.executive.monitor.prediction import Prediction

_DISAGREEING_SIGMAS = 4.5  # an offset this large, on three axes, occurs by chance once in 7,000
_UNSEEN_BURN_S = DAY  # a provider's message may not reflect a burn made up to this long before it
_DILUTION_FACTOR = 10.0  # a factor on `max_pc`: if even a direct hit gives less, a low probability says little
_NEIGHBOUR_SIGMAS = 6.0  # beyond which a neighbour's probability is under 2e-8


@dataclass(frozen=True)
class Assessment:
    event: Event
    ours: Party  # the primary, as it was assessed
    theirs: Party  # the secondary, likewise
    time: Epoch
    distance_m: float
    pc: float | None  # None with no usable covariance
    provider_pc: float | None
    offset_m: float | None  # the distance between the provider's orbit of our module and ours, if they disagree
    predates_burn: bool  # the module burns before the pass, and the provider may not know
    doubt: str | None  # why it cannot be called safe, though no probability is over the limit
    in_cluster: bool  # both objects are modules

    def is_hazard(self, limits: Limits) -> bool:
        return self.doubt is not None or (self.pc or 0.0) > limits.max_pc

    def conjunction(self) -> Conjunction:
        """Convert to the form that a plan request takes."""
        objects = [
            Module(name=name, state=State(cartesian=cartesian_of(party.state, party.covariance)))
            for name, party in ((self.event.module, self.ours), (self.theirs.name, self.theirs))
        ]
        return Conjunction(
            epoch=self.event.tca, objects=objects, radius_m=self.event.radius_m, module=self.event.module
        )

    def risk(self) -> ConjunctionRisk:
        return ConjunctionRisk(
            module=self.event.module,
            object=self.event.called or self.theirs.name,
            number=self.event.called and self.theirs.name,
            epoch=self.event.tca,
            pc=self.pc,
            distance_m=self.distance_m,
            radius_m=self.event.radius_m,
            provider_pc=self.provider_pc,
            provider_offset_m=self.offset_m,
            predates_burn=self.predates_burn and self.offset_m is not None,
        )


def matters_within_m(radius_m: float, max_pc: float) -> float:
    """The miss distance within which some circular covariance gives a probability over `max_pc`.

    The worst covariance gives R² / (e d²).
    """
    return radius_m / math.sqrt(math.e * max_pc)


def _factor(party: Party) -> Floats | None:
    if party.covariance is None:
        return None
    try:
        return factor_of(np.array(party.covariance))[0]
    except ValueError:
        return None


def _joint_factor(primary: Party, secondary: Party) -> Floats | None:
    """A square root of both objects' joint covariance, whose errors are independent."""
    first = _factor(primary)
    second = _factor(secondary)
    if first is None or second is None:
        return None
    return np.block([[first, np.zeros((6, 6))], [np.zeros((6, 6)), second]])


def _encounter_plane(primary: Party, secondary: Party) -> Plane | None:
    factor = _joint_factor(primary, secondary)
    if factor is None:
        return None
    relative_position_factor = factor[6:9] - factor[:3]
    return encounter_plane(np.subtract(secondary.state, primary.state), relative_position_factor)


def _provider_pc(event: Event) -> float | None:
    """The provider's collision probability: as its message gives it, or else as its states and covariances imply."""
    if event.provider_pc is not None or event.ours is None:
        return event.provider_pc
    plane = _encounter_plane(event.ours, event.theirs)
    return plane.probability(event.radius_m) if plane else None


def _disagreement_m(predicted: Party, given: Party | None) -> float | None:
    """How far apart two orbits of one module are, if that is more than their covariances allow."""
    if given is None or given.covariance is None or predicted.covariance is None:
        return None
    offset_m = curvilinear_rtn(np.array(predicted.state), np.array(given.state))
    covariance = np.eye(3)  # a metre, for the rounding of a message
    for party in (predicted, given):
        axes = rtn_axes(np.array(party.state))
        covariance += axes @ np.array(party.covariance)[:3, :3] @ axes.T
    sigmas = math.sqrt(abs(offset_m @ np.linalg.solve(covariance, offset_m)))
    return float(np.linalg.norm(offset_m)) if sigmas > _DISAGREEING_SIGMAS else None


class _Approach(NamedTuple):
    after_s: float  # from the event's time
    distance_m: float
    pc: float | None = None


def _closest_approach(event: Event, primary: Party, secondary: Party) -> _Approach:
    states = np.array([primary.state, secondary.state])
    relative = states[1] - states[0]
    factor = _joint_factor(primary, secondary)
    flyby = Flyby("the conjunction", two_body_at(event.tca), states, event.radius_m)
    try:
        after_s, distance_m = flyby.closest()
        probability = None if factor is None else flyby.probability(factor)
    except ValueError:  # an orbit that re-enters, or errors too large for orbital elements to describe
        straight = encounter_plane(relative, np.eye(3))
        if straight is None:
            return _Approach(0.0, math.hypot(*relative[:3]))
        return _Approach(straight.after_s, straight.miss_m)
    if probability is None:
        return _Approach(after_s, distance_m)
    fast = math.hypot(*relative[3:]) > FAST_MPS
    return _Approach(after_s, distance_m, probability.pc if fast else probability.pc_3d)


def _least_mahalanobis_squared(relative_states: Floats, covariance: Floats) -> Floats:
    """The least squared Mahalanobis distance along each straight relative path.

    The states are [path, 6], and the covariance is of position.
    """
    information = np.linalg.inv(covariance)
    positions = relative_states[:, :3]
    velocities = relative_states[:, 3:]
    constant = ((positions @ information) * positions).sum(axis=1)
    linear = ((positions @ information) * velocities).sum(axis=1)
    quadratic = ((velocities @ information) * velocities).sum(axis=1)
    return np.asarray(constant - linear**2 / quadratic.clip(1e-300))


def _pair_of(event: Event) -> frozenset[str]:
    return frozenset((event.module, event.theirs.name))


class Assessor:
    """Assesses events against one prediction."""

    def __init__(self, prediction: Prediction, limits: Limits) -> None:
        self._prediction = prediction
        self._limits = limits

    def _time_s(self, event: Event) -> float:
        return event.epoch - self._prediction.propagator.epoch

    def _predicted(self, name: str, time_s: float) -> Party | None:
        prediction = self._prediction
        if name not in prediction.names or time_s > prediction.end_s:
            return None
        state = prediction.state(name, time_s)
        if not np.isfinite(state).all():
            return None
        covariances_rtn = prediction.covariances(name, np.array([time_s]))
        if covariances_rtn is None:
            return Party.of(name, state, None)
        rotation = from_rtn(state)
        return Party.of(name, state, rotation @ covariances_rtn[0] @ rotation.T)

    def _created_s(self, event: Event) -> float:
        prediction = self._prediction
        return Epoch.parse(event.created) - prediction.propagator.epoch if event.created else prediction.start_s

    def _predates_burn(self, event: Event) -> bool:
        if event.module not in self._prediction.names:
            return False
        since_s = self._created_s(event) - _UNSEEN_BURN_S
        return self._prediction.burns_between(event.module, since_s, self._time_s(event))

    def _primary(self, event: Event, predates_burn: bool) -> Party | None:
        """Choose the orbit of our module.

        It is our prediction, unless the module has no recent tracking and has not burnt; then it is the provider's.
        """
        predicted = self._predicted(event.module, self._time_s(event))
        if predicted is None or event.ours is None:
            return predicted or event.ours
        return predicted if predates_burn or event.module in self._prediction.tracked else event.ours

    def _is_diluted(self, assessment: Assessment) -> bool:
        """Whether the covariance is so large that even a direct hit would have a low probability."""
        plane = _encounter_plane(assessment.ours, assessment.theirs)
        if plane is None:
            return False
        direct_hit_pc = plane._replace(miss_m=0.0).probability(assessment.event.radius_m)
        return direct_hit_pc < _DILUTION_FACTOR * self._limits.max_pc

    def _doubt(self, assessment: Assessment) -> str | None:
        """Why a conjunction cannot be called safe, though our probability is not over the limit."""
        limit = self._limits.max_pc
        event = assessment.event
        provider_pc = assessment.provider_pc or 0.0
        provider_warns = provider_pc > limit
        unconfirmed = self._prediction.unconfirmed_s.get(event.module, math.inf) < self._created_s(event)
        if provider_warns and unconfirmed and (assessment.pc or 0.0) <= limit:
            return "the provider still warns after a burn of ours that neither data nor a report confirm"
        if assessment.pc is None:
            near = assessment.distance_m < matters_within_m(event.radius_m, limit)
            matters = near or (provider_warns and not assessment.predates_burn)
            return "there is no usable covariance" if matters else None
        if assessment.pc > limit or not provider_warns:
            return None
        if assessment.offset_m is not None:
            if assessment.offset_m > FARTHEST_M and not assessment.predates_burn:
                return f"the message has {event.module} {assessment.offset_m / 1000:,.0f} km from our orbit"
            return None
        if provider_pc > _DILUTION_FACTOR * limit and self._is_diluted(assessment):
            return "our orbit is too uncertain to overrule the provider's"
        return None

    def assess(self, event: Event) -> Assessment | None:
        """Assess one event. Returns None if neither we nor the provider have an orbit of the module."""
        predates_burn = self._predates_burn(event)
        primary = self._primary(event, predates_burn)
        if primary is None:
            return None
        other_module = self._predicted(event.theirs.name, self._time_s(event))
        secondary = other_module or event.theirs
        approach = _closest_approach(event, primary, secondary)
        in_cluster = other_module is not None
        # Neighbours share most of their errors, so a slow pass between two is judged by its distance alone.
        by_distance = in_cluster and math.dist(primary.state[3:], secondary.state[3:]) <= FAST_MPS
        assessment = Assessment(
            event=event,
            ours=primary,
            theirs=secondary,
            time=event.epoch + approach.after_s,
            distance_m=approach.distance_m,
            pc=None if by_distance else approach.pc,
            provider_pc=_provider_pc(event),
            offset_m=_disagreement_m(primary, event.ours),
            predates_burn=predates_burn,
            doubt=None,
            in_cluster=in_cluster,
        )
        return assessment if by_distance else replace(assessment, doubt=self._doubt(assessment))

    def _neighbour_events(self, assessment: Assessment) -> Iterator[Event]:
        """Yield an event for each other module that the same object passes near, since no message covers those."""
        prediction = self._prediction
        event = assessment.event
        time_s = self._time_s(event)
        if assessment.pc is None or assessment.in_cluster or time_s > prediction.end_s or not prediction.names:
            return
        relative_states = np.array(assessment.theirs.state) - prediction.paths.sample(np.array([time_s]))[:, 0]
        covariance = np.add(assessment.ours.covariance or 0.0, assessment.theirs.covariance or 0.0)[:3, :3]
        sigmas_squared = _least_mahalanobis_squared(relative_states, covariance + event.radius_m**2 * np.eye(3))
        distances_m = np.linalg.norm(relative_states[:, :3], axis=1)
        near = (sigmas_squared < _NEIGHBOUR_SIGMAS**2) & (distances_m < FARTHEST_M)
        for name, is_near in zip(prediction.names, near.tolist(), strict=False):
            if is_near and name != event.module and name in prediction.tracked:
                yield Event(
                    module=name, tca=event.tca, theirs=event.theirs, called=event.called, radius_m=event.radius_m
                )

    def _crossing_events(self) -> Iterator[Event]:
        """Yield an event for each fast pass between two modules."""
        prediction = self._prediction
        if not self._limits.crossings or len(prediction.names) < 2:
            return
        for near in fast_passes(prediction):
            first, second = near.modules
            secondary = Party.of(second, prediction.state(second, near.time_s), None)
            radius_m = max(self._limits.radii_m[first] + self._limits.radii_m[second], 1e-3)
            yield Event(module=first, tca=str(prediction.epoch_at(near.time_s)), theirs=secondary, radius_m=radius_m)

    def assess_all(self, events: Sequence[Event], standing: Iterable[Assessment] = ()) -> list[Assessment]:
        """Assess these events, the passes that they imply for neighbours, and the fast passes between modules.

        `standing` are earlier assessments to reuse, whose paths are the same in this prediction.
        """
        reusable = {id(assessment.event): assessment for assessment in standing}
        assessments = list(filter(None, (reusable.get(id(event)) or self.assess(event) for event in events)))
        by_pair: dict[frozenset[str], list[Event]] = {}
        for event in events:
            by_pair.setdefault(_pair_of(event), []).append(event)
        implied = [event for assessment in assessments for event in self._neighbour_events(assessment)]
        for event in [*implied, *self._crossing_events()]:
            others = by_pair.setdefault(_pair_of(event), [])
            if any(abs(other.epoch - event.epoch) <= SAME_PASS_S for other in others):
                continue
            others.append(event)
            assessment = self.assess(event)
            if assessment is not None:
                assessments.append(assessment)
        return assessments


def _finding(assessment: Assessment) -> Finding:
    module = assessment.event.module
    other = assessment.theirs.name
    label = assessment.event.called or other
    if other not in label:
        label += f" ({other})"
    text = f"{module} passes {label} at {assessment.distance_m:.0f} m at {to_the_second(assessment.time)}"
    if assessment.doubt is not None:
        text += f", and {assessment.doubt}"
    else:
        text += f", with a collision probability of {assessment.pc:.1e}"
    if assessment.provider_pc is not None:
        text += f" (the provider's is {assessment.provider_pc:.1e})"
    return Finding(
        kind="conjunction",
        text=text,
        modules=tuple(sorted((module, other))) if assessment.in_cluster else (module,),
        object=None if assessment.in_cluster else other,
        time=assessment.time,
        distance_m=assessment.distance_m,
        pc=assessment.pc,
        assessed=assessment.doubt is None,
    )


def findings(assessments: Iterable[Assessment], limits: Limits) -> list[Finding]:
    """Turn the hazardous assessments into findings. Of several about one pass, only the worst is kept."""
    hazards = [assessment for assessment in assessments if assessment.is_hazard(limits)]
    hazards.sort(key=lambda hazard: (hazard.doubt is not None, -(hazard.pc or 0.0)))
    worst: list[Assessment] = []
    for hazard in hazards:
        if not any(hazard.event.is_same_pass(other.event) for other in worst):
            worst.append(hazard)
    return [_finding(hazard) for hazard in worst]
