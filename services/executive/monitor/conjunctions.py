"""The risk of each close approach. The other object is as the event has it, and ours as we predict it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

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

_DISAGREEING_SIGMAS = 4.5  # on three axes, by chance once in 7,000
_UNSEEN_BURN_S = DAY  # before a message was made: its provider may have had no track since
_DILUTED = 10.0  # times the limit: if even a direct hit shows no more, a low probability says little
_NEIGHBOUR_SIGMAS = 6.0  # beyond which a neighbour's probability is under 2e-8


@dataclass(frozen=True)
class Assessment:
    event: Event
    ours: Party  # as it was assessed, as is `theirs`
    theirs: Party
    time: Epoch
    distance_m: float
    pc: float | None  # None with no usable covariance
    provider_pc: float | None
    offset_m: float | None  # of the provider's orbit of our module from our own, if they disagree
    predates_burn: bool  # the module burns before the pass, and the provider may not know
    doubt: str | None  # why it cannot be called safe, though no probability is over the limit
    in_cluster: bool  # both objects are modules

    def is_hazard(self, limits: Limits) -> bool:
        return self.doubt is not None or (self.pc or 0.0) > limits.max_pc

    def conjunction(self) -> Conjunction:
        """For a service."""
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
    """Within this distance, some round covariance gives more than the limit. The worst gives R² / (e d²)."""
    return radius_m / math.sqrt(math.e * max_pc)


def _factor(party: Party) -> Floats | None:
    if party.covariance is None:
        return None
    try:
        return factor_of(np.array(party.covariance))[0]
    except ValueError:
        return None


def _joint_factor(ours: Party, theirs: Party) -> Floats | None:
    first, second = _factor(ours), _factor(theirs)
    if first is None or second is None:
        return None
    return np.block([[first, np.zeros((6, 6))], [np.zeros((6, 6)), second]])


def _plane(ours: Party, theirs: Party) -> Plane | None:
    factor = _joint_factor(ours, theirs)
    return None if factor is None else encounter_plane(np.subtract(theirs.state, ours.state), factor[6:9] - factor[:3])


def _provider_pc(event: Event) -> float | None:
    if event.provider_pc is not None or event.ours is None:
        return event.provider_pc
    plane = _plane(event.ours, event.theirs)
    return plane.probability(event.radius_m) if plane else None


def _offset_m(predicted: Party, given: Party | None) -> float | None:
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


def _pass_of(event: Event, ours: Party, theirs: Party) -> tuple[float, float, float | None]:
    """Seconds from the event's time to the closest approach, the distance then, and the probability."""
    states, factor = np.array([ours.state, theirs.state]), _joint_factor(ours, theirs)
    relative = states[1] - states[0]
    flyby = Flyby("the conjunction", two_body_at(event.tca), states, event.radius_m)
    try:
        after_s, distance_m = flyby.closest()
        odds = None if factor is None else flyby.odds(factor)
    except ValueError:  # an orbit that comes down, or errors that no orbit's elements describe
        straight = encounter_plane(relative, np.eye(3))
        return (straight.after_s, straight.miss_m, None) if straight else (0.0, math.hypot(*relative[:3]), None)
    if odds is None:
        return after_s, distance_m, None
    return after_s, distance_m, odds.pc if math.hypot(*relative[3:]) > FAST_MPS else odds.pc_3d


class Assessor:
    """Of events against one prediction."""

    def __init__(self, prediction: Prediction, limits: Limits) -> None:
        self._prediction, self._limits = prediction, limits

    def _time_s(self, event: Event) -> float:
        return event.epoch - self._prediction.propagator.epoch

    def _predicted(self, name: str, time_s: float) -> Party | None:
        prediction = self._prediction
        if name not in prediction.names or time_s > prediction.end_s:
            return None
        state = prediction.state(name, time_s)
        if not np.isfinite(state).all():
            return None
        covariances, turn = prediction.covariances(name, np.array([time_s])), from_rtn(state)
        return Party.of(name, state, None if covariances is None else turn @ covariances[0] @ turn.T)

    def _made_s(self, event: Event) -> float:
        prediction = self._prediction
        return Epoch.parse(event.created) - prediction.propagator.epoch if event.created else prediction.start_s

    def _predates_burn(self, event: Event) -> bool:
        prediction, since_s = self._prediction, self._made_s(event) - _UNSEEN_BURN_S
        return event.module in prediction.names and prediction.burns_between(event.module, since_s, self._time_s(event))

    def _ours(self, event: Event, predates_burn: bool) -> Party | None:
        """The provider's orbit serves only with no recent tracking, and never once we have burnt."""
        predicted = self._predicted(event.module, self._time_s(event))
        if predicted is None or event.ours is None:
            return predicted or event.ours
        return predicted if predates_burn or event.module in self._prediction.tracked else event.ours

    def _doubt(self, found: Assessment) -> str | None:
        limit, event = self._limits.max_pc, found.event
        provider_warns = (found.provider_pc or 0.0) > limit
        unconfirmed = self._prediction.unconfirmed_s.get(event.module, math.inf) < self._made_s(event)
        if provider_warns and unconfirmed and (found.pc or 0.0) <= limit:
            return "the provider still warns after a burn of ours that neither data nor a report confirm"
        if found.pc is None:
            near = found.distance_m < matters_within_m(event.radius_m, limit)
            return "there is no usable covariance" if near or (provider_warns and not found.predates_burn) else None
        if found.pc > limit or not provider_warns:
            return None
        if found.offset_m is not None:
            lost = found.offset_m > FARTHEST_M and not found.predates_burn
            return f"the message has {event.module} {found.offset_m / 1000:,.0f} km from our orbit" if lost else None
        plane = _plane(found.ours, found.theirs)
        diluted = plane is not None and plane._replace(miss_m=0.0).probability(event.radius_m) < _DILUTED * limit
        outweighed = diluted and (found.provider_pc or 0.0) > _DILUTED * limit
        return "our orbit is too uncertain to overrule the provider's" if outweighed else None

    def assess(self, event: Event) -> Assessment | None:
        """None if nothing says where the module will be."""
        predates_burn = self._predates_burn(event)
        ours = self._ours(event, predates_burn)
        if ours is None:
            return None
        fellow = self._predicted(event.theirs.name, self._time_s(event))
        theirs = fellow or event.theirs
        after_s, distance_m, pc = _pass_of(event, ours, theirs)
        offset_m = _offset_m(ours, event.ours)
        # Neighbours share most of their errors, so a slow pass between two is judged by its distance.
        slow_fellow = fellow is not None and math.dist(ours.state[3:], theirs.state[3:]) <= FAST_MPS
        found = Assessment(
            event=event,
            ours=ours,
            theirs=theirs,
            time=event.epoch + after_s,
            distance_m=distance_m,
            pc=None if slow_fellow else pc,
            provider_pc=_provider_pc(event),
            offset_m=offset_m,
            predates_burn=predates_burn,
            doubt=None,
            in_cluster=fellow is not None,
        )
        return found if slow_fellow else replace(found, doubt=self._doubt(found))

    def _neighbours_events(self, found: Assessment) -> Iterator[Event]:
        """The same object may pass near other modules, of which no message tells."""
        prediction, event, time_s = self._prediction, found.event, self._time_s(found.event)
        if found.pc is None or found.in_cluster or time_s > prediction.end_s or not prediction.names:
            return
        offsets = np.array(found.theirs.state) - prediction.paths.sample(np.array([time_s]))[:, 0]
        covariance = np.add(found.ours.covariance or 0.0, found.theirs.covariance or 0.0)[:3, :3]
        information = np.linalg.inv(covariance + event.radius_m**2 * np.eye(3))
        positions, velocities = offsets[:, :3], offsets[:, 3:]
        # The least Mahalanobis distance along each straight relative path.
        apart = ((positions @ information) * positions).sum(axis=1)
        closing = ((positions @ information) * velocities).sum(axis=1)
        pace = ((velocities @ information) * velocities).sum(axis=1)
        sigmas2 = apart - closing**2 / pace.clip(1e-300)
        near = (sigmas2 < _NEIGHBOUR_SIGMAS**2) & (np.linalg.norm(positions, axis=1) < FARTHEST_M)
        for name, is_near in zip(prediction.names, near.tolist(), strict=False):
            if is_near and name != event.module and name in prediction.tracked:
                yield Event(
                    module=name, tca=event.tca, theirs=event.theirs, called=event.called, radius_m=event.radius_m
                )

    def _crossings(self) -> Iterator[Event]:
        radii_m = self._limits.radii_m
        for near in fast_passes(self._prediction) if self._limits.crossings and len(self._prediction.names) > 1 else []:
            first, second = near.modules
            theirs = Party.of(second, self._prediction.state(second, near.time_s), None)
            tca = str(self._prediction.epoch_at(near.time_s))
            yield Event(module=first, tca=tca, theirs=theirs, radius_m=max(radii_m[first] + radii_m[second], 1e-3))

    def assess_all(self, events: Sequence[Event], standing: Iterable[Assessment] = ()) -> list[Assessment]:
        """With the passes that follow from them for neighbours, and the modules' own fast passes.

        `standing` are of paths that this prediction has too, and are not made again.
        """
        known = {id(assessment.event): assessment for assessment in standing}
        found = list(filter(None, (known.get(id(event)) or self.assess(event) for event in events)))
        told: dict[frozenset[str], list[Event]] = {}
        for event in events:
            told.setdefault(frozenset((event.module, event.theirs.name)), []).append(event)
        implied = [event for assessment in found for event in self._neighbours_events(assessment)]
        for event in [*implied, *self._crossings()]:
            others = told.setdefault(frozenset((event.module, event.theirs.name)), [])
            if all(abs(other.epoch - event.epoch) > SAME_PASS_S for other in others):
                others.append(event)
                found += filter(None, [self.assess(event)])
        return found


def _finding(found: Assessment) -> Finding:
    module, other = found.event.module, found.theirs.name
    called = found.event.called or other
    called += f" ({other})" * (other not in called)
    text = f"{module} passes {called} at {found.distance_m:.0f} m at {to_the_second(found.time)}"
    if found.doubt is not None:
        text += f", and {found.doubt}"
    else:
        text += f", with a collision probability of {found.pc:.1e}"
    if found.provider_pc is not None:
        text += f" (the provider's is {found.provider_pc:.1e})"
    return Finding(
        kind="conjunction",
        text=text,
        modules=tuple(sorted((module, other))) if found.in_cluster else (module,),
        object=None if found.in_cluster else other,
        time=found.time,
        distance_m=found.distance_m,
        pc=found.pc,
        assessed=found.doubt is None,
    )


def findings(assessments: Iterable[Assessment], limits: Limits) -> list[Finding]:
    """Of several words of one pass, the worst."""
    hazards, kept = [found for found in assessments if found.is_hazard(limits)], list[Assessment]()
    for found in sorted(hazards, key=lambda found: (found.doubt is not None, -(found.pc or 0.0))):
        kept += [found] * (not any(found.event.is_same_pass(other.event) for other in kept))
    return list(map(_finding, kept))
