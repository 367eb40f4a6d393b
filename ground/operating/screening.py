"""Screens the predicted paths for conjunctions, and plans until the proposal's own paths pass that screening."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ground.catalogue.reply import CatalogueApproach
from ground.operating.catalogue import Catalogue
from ground.operating.conjunction_messages import ConjunctionMessages
from ground.operating.ephemerides import ephemeris_of
from ground.operating.executive_client import ExecutiveClient
from messages.executive.ground import PredictedCluster, Stage
from messages.executive.step import MAX_STEP_CONJUNCTIONS, ModuleReport, StepReply
from services.executive.monitor import conjunctions, distances
from services.executive.monitor.conjunctions import Assessment, Assessor, matters_within_m
from services.executive.monitor.events import Event, Party
from services.executive.monitor.findings import Finding, Limits, limits_of
from services.executive.monitor.prediction import Prediction, flown

_MOST_ROUNDS = 4  # of planning and screening
_NOTABLE_PC_SHARE = 0.01  # the planner is told of conjunctions above this share of the limit on probability
_KEEP_OUT_COVARIANCE = np.diag(np.repeat([1.0, 1e-6], 3))  # 1 m and 1 mm/s, so that the sphere's edge is sharp
_NEARER = 0.8  # the share of its distance to which a plan may bring a pass that has no covariance


@dataclass(frozen=True, eq=False)
class Screening:
    """The paths that follow from one set of burns, and the conjunctions on them."""

    cluster: PredictedCluster
    prediction: Prediction
    screened: list[tuple[CatalogueApproach, Event | None]]
    assessments: list[Assessment]

    def findings(self, limits: Limits) -> list[Finding]:
        return distances.findings(self.prediction, limits) + conjunctions.findings(self.assessments, limits)


class _Risk(NamedTuple):
    """Ranks proposals: lower is better, and each field outranks the next."""

    total_pc: float
    hazard_count: int
    minus_nearest_m: float  # of the passes that have no covariance


class _Attempt(NamedTuple):
    reply: StepReply
    screening: Screening


def changed_modules(reply: StepReply) -> list[str]:
    """The modules whose burns the proposal changes."""
    return [
        name
        for name, burns in reply.burns.items()
        if any(burn.status == "proposed" or burn.superseded for burn in burns)
    ]


def _as_keep_out_sphere(assessment: Assessment, radius_m: float) -> Assessment:
    """An object with no covariance, as a sphere that the planner must stay out of."""
    name = f"the space that is kept clear around {assessment.theirs.name}"
    sphere = Party.of(name, np.array(assessment.theirs.state), _KEEP_OUT_COVARIANCE)
    return replace(assessment, event=assessment.event.model_copy(update={"radius_m": radius_m}), theirs=sphere)


class ScreeningPlanner:
    def __init__(
        self, executive: ExecutiveClient, messages: ConjunctionMessages, catalogue: Catalogue, orbits: StepReply
    ) -> None:
        """Screen the committed paths. `orbits` is the last navigation stage's reply."""
        self._executive = executive
        self._messages = messages
        self._catalogue = catalogue
        self._limits = limits_of(executive.mission, ())
        now = str(executive.epoch + executive.now_s)
        span_s = executive.mission.predict_s
        cluster = orbits.prediction or PredictedCluster(epoch=now, judged_s=span_s, end_s=0.0, modules=[])
        prediction = flown(cluster, executive.mission.dynamics)
        self._events = messages.events(prediction)
        self.committed = self._screen(cluster, prediction, prediction.names, None)

    def _screen(
        self, cluster: PredictedCluster, prediction: Prediction, changed: Collection[str], before: Screening | None
    ) -> Screening:
        """Screen the `changed` modules. The results for the others are taken over from `before`."""
        screened: list[tuple[CatalogueApproach, Event | None]] = []
        standing: list[Assessment] = []
        if before is not None:
            screened = [(approach, event) for approach, event in before.screened if approach.module not in changed]
            standing = [old for old in before.assessments if old.event.module not in changed and not old.in_cluster]
        span_s = prediction.judged_s
        paths = []
        if self._catalogue:
            ephemerides = [ephemeris_of(prediction, name, span_s, covariances=False) for name in changed]
            paths = [ephemeris for ephemeris in ephemerides if ephemeris.segments]
        screened += self._catalogue.screen(paths, span_s, self._messages.passes())
        events = [*self._events, *(event for _, event in screened if event is not None)]
        return Screening(cluster, prediction, screened, Assessor(prediction, self._limits).assess_all(events, standing))

    def _with_proposal(self, reply: StepReply) -> Screening:
        names = changed_modules(reply)
        committed = self.committed
        if not names or reply.prediction is None:
            return committed
        pairs = zip(committed.cluster.modules, reply.prediction.modules, strict=True)
        modules = [new if new.craft.name in names else old for old, new in pairs]
        spans = {"judged_s": committed.cluster.judged_s, "end_s": max(committed.cluster.end_s, reply.prediction.end_s)}
        cluster = reply.prediction.model_copy(update={"modules": modules, **spans})
        return self._screen(cluster, flown(cluster, self._executive.mission.dynamics), names, committed)

    def _committed_distance_m(self, event: Event) -> float:
        """The miss distance of the same pass without the proposal, or infinity if there is none."""
        passes = [(assessment.event, assessment.distance_m) for assessment in self.committed.assessments]
        for approach, _ in self.committed.screened:
            if approach.module == event.module and approach.object == event.theirs.name:
                passes.append((event.model_copy(update={"tca": approach.tca}), approach.distance_m))
        return min((distance_m for other, distance_m in passes if other.is_same_pass(event)), default=math.inf)

    def _keep_out_spheres(self, screening: Screening) -> Iterator[Assessment]:
        """Yield a keep-out sphere for each pass with no covariance that the proposal brings nearer.

        With no covariance we cannot tell which way is safer, so such a pass is not dodged, but no plan may near it.
        """
        for hazard in self._hazards(screening):
            if hazard.pc is not None or not hazard.ours.covariance:
                continue
            before_m = self._committed_distance_m(hazard.event)
            matters_m = matters_within_m(hazard.event.radius_m, self._limits.max_pc)
            if hazard.distance_m < _NEARER * before_m or before_m > matters_m > hazard.distance_m:
                yield _as_keep_out_sphere(hazard, min(matters_m, _NEARER * before_m))

    def _notable(self, screening: Screening, known: Sequence[Assessment]) -> list[Assessment]:
        """The conjunctions that a plan must allow for, beyond the `known` ones, with the likeliest first."""
        least_pc = _NOTABLE_PC_SHARE * self._limits.max_pc
        candidates = [assessment for assessment in screening.assessments if (assessment.pc or 0.0) > least_pc]
        candidates += self._keep_out_spheres(screening)
        candidates.sort(key=lambda assessment: -(assessment.pc or 1.0))
        new: list[Assessment] = []
        for candidate in candidates:
            if not any(candidate.event.is_same_pass(listed.event) for listed in (*known, *new)):
                new.append(candidate)
        return new

    def worth_remembering(self, screening: Screening) -> list[Event]:
        """The messages' events that matter, with the proposal or without it."""
        least_pc = _NOTABLE_PC_SHARE * self._limits.max_pc
        mattering_ids = {
            id(assessment.event)
            for assessment in (*self.committed.assessments, *screening.assessments)
            if assessment.is_hazard(self._limits) or max(assessment.pc or 0.0, assessment.provider_pc or 0.0) > least_pc
        }
        return [event for event in self._events if id(event) in mattering_ids]

    def _hazards(self, screening: Screening) -> list[Assessment]:
        return [assessment for assessment in screening.assessments if assessment.is_hazard(self._limits)]

    def _risk(self, screening: Screening) -> _Risk:
        hazards = self._hazards(screening)
        nearest_m = min((hazard.distance_m for hazard in hazards if hazard.pc is None), default=0.0)
        return _Risk(sum(hazard.pc or 0.0 for hazard in hazards), len(hazards), -nearest_m)

    def plan(self, unseen: Collection[str]) -> tuple[StepReply, Screening]:
        """Plan around the conjunctions that matter, and plan again if the result leads into others.

        The `unseen` modules are known not to be where they are predicted, and get no plan.
        """
        reports = [ModuleReport(module=name, commandable=False) for name in unseen]
        stage = Stage(name="planning", predict_until_s=self._executive.now_s + self._messages.last_s() + 1)
        threats = self._notable(self.committed, [])
        attempts: list[_Attempt] = []
        for _ in range(_MOST_ROUNDS):
            given = [threat.conjunction() for threat in threats[:MAX_STEP_CONJUNCTIONS]]
            reply = self._executive.try_step(stage, conjunctions=given, reports=reports)
            screening = self._with_proposal(reply)
            attempts.append(_Attempt(reply, screening))
            new = self._notable(screening, threats)
            if not any(assessment.is_hazard(self._limits) for assessment in new):
                break
            threats = [*threats, *new]
        best = min(attempts, key=lambda attempt: self._risk(attempt.screening))
        return self._executive.adopt(best.reply), best.screening
