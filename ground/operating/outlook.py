"""What the monitor sees ahead with the committed burns, and a proposal that has been screened in its turn."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ground.catalogue.reply import CatalogueApproach
from ground.operating.catalogue import Catalogue
from ground.operating.ephemerides import ephemeris_of
from ground.operating.stepping import Executive
from ground.operating.threats import Messages
from messages.executive.ground import PredictedCluster, Stage
from messages.executive.step import MAX_STEP_CONJUNCTIONS, ModuleReport, StepReply
from services.executive.monitor import conjunctions, distances
from services.executive.monitor.conjunctions import Assessment, Assessor, matters_within_m
from services.executive.monitor.events import Event, Party
from services.executive.monitor.findings import Finding, Limits, limits_of
from services.executive.monitor.prediction import Prediction, flown

_MOST_ROUNDS = 4
_NOTABLE_PC_SHARE = 0.01  # of the limit
_NEARER = 0.8  # the share of its distance to which a plan may bring a pass that has no covariance


@dataclass(frozen=True, eq=False)
class Outlook:
    cluster: PredictedCluster
    prediction: Prediction
    screened: list[tuple[CatalogueApproach, Event | None]]
    assessments: list[Assessment]

    def findings(self, limits: Limits) -> list[Finding]:
        return distances.findings(self.prediction, limits) + conjunctions.findings(self.assessments, limits)


def changed_modules(reply: StepReply) -> list[str]:
    """Those whose burns the proposal changes."""
    return [
        name for name, burns in reply.burns.items() if any(one.status == "proposed" or one.superseded for one in burns)
    ]


def _given_a_berth(found: Assessment, berth_m: float) -> Assessment:
    """An object with no covariance, as a sphere that the planner must stay out of."""
    name, covariance = f"the space that is kept clear around {found.theirs.name}", np.diag(np.repeat([1.0, 1e-6], 3))
    theirs = Party.of(name, np.array(found.theirs.state), covariance)
    return replace(found, event=found.event.model_copy(update={"radius_m": berth_m}), theirs=theirs)


class Lookout:
    def __init__(self, executive: Executive, messages: Messages, catalogue: Catalogue, orbits: StepReply) -> None:
        """`orbits` is the last navigation stage's reply."""
        self._executive, self._messages, self._catalogue = executive, messages, catalogue
        self._limits = limits_of(executive.mission, ())
        now, span_s = str(executive.epoch + executive.now_s), executive.mission.predict_s
        cluster = orbits.prediction or PredictedCluster(epoch=now, judged_s=span_s, end_s=0.0, modules=[])
        prediction = flown(cluster, executive.mission.dynamics)
        self._events = messages.events(prediction)
        self.committed = self._outlook(cluster, prediction, prediction.names, None)

    def _outlook(
        self,
        cluster: PredictedCluster,
        prediction: Prediction,
        names: Collection[str],
        before: Outlook | None,
    ) -> Outlook:
        """Only these modules differ from `before`."""
        others = [row for row in before.screened if row[0].module not in names] if before else []
        standing = (
            [one for one in before.assessments if not (one.event.module in names or one.in_cluster)] if before else []
        )
        span_s, wanted = prediction.judged_s, names if self._catalogue else []
        paths = [ephemeris_of(prediction, name, span_s, covariances=False) for name in wanted]
        screened = [
            *others,
            *self._catalogue.screen([own for own in paths if own.segments], span_s, self._messages.passes()),
        ]
        events = [*self._events, *(event for _, event in screened if event is not None)]
        return Outlook(cluster, prediction, screened, Assessor(prediction, self._limits).assess_all(events, standing))

    def _with_proposal(self, reply: StepReply) -> Outlook:
        names, committed = changed_modules(reply), self.committed
        if not names or reply.prediction is None:
            return committed
        pairs = zip(committed.cluster.modules, reply.prediction.modules, strict=True)
        modules = [new if new.craft.name in names else old for old, new in pairs]
        spans = {"judged_s": committed.cluster.judged_s, "end_s": max(committed.cluster.end_s, reply.prediction.end_s)}
        cluster = reply.prediction.model_copy(update={"modules": modules, **spans})
        return self._outlook(cluster, flown(cluster, self._executive.mission.dynamics), names, committed)

    def _committed_distance_m(self, event: Event) -> float:
        """Of the same pass."""
        passes = [(one.event, one.distance_m) for one in self.committed.assessments]
        for approach, _ in self.committed.screened:
            same_object = (approach.module, approach.object) == (event.module, event.theirs.name)
            passes += [(event.model_copy(update={"tca": approach.tca}), approach.distance_m)] * same_object
        return min((distance_m for other, distance_m in passes if other.is_same_pass(event)), default=math.inf)

    def _notable(self, outlook: Outlook, known: Sequence[Assessment]) -> list[Assessment]:
        """The conjunctions that a plan must reckon with, beyond the `known`.

        With no covariance we cannot tell which way is safer, so such a pass is not dodged, but no plan may near it.
        """
        found = [one for one in outlook.assessments if (one.pc or 0.0) > _NOTABLE_PC_SHARE * self._limits.max_pc]
        for one in (one for one in self._hazards(outlook) if one.pc is None and one.ours.covariance):
            before_m, matters_m = (
                self._committed_distance_m(one.event),
                matters_within_m(one.event.radius_m, self._limits.max_pc),
            )
            if one.distance_m < _NEARER * before_m or before_m > matters_m > one.distance_m:
                found.append(_given_a_berth(one, min(matters_m, _NEARER * before_m)))
        new: list[Assessment] = []
        for one in sorted(found, key=lambda one: -(one.pc or 1.0)):
            new += [one] * (not any(one.event.is_same_pass(old.event) for old in (*known, *new)))
        return new

    def worth_remembering(self, outlook: Outlook) -> list[Event]:
        """The messages' events that matter, with the proposal or without it."""
        least_pc = _NOTABLE_PC_SHARE * self._limits.max_pc
        matter = {
            id(one.event)
            for one in (*self.committed.assessments, *outlook.assessments)
            if one.is_hazard(self._limits) or max(one.pc or 0.0, one.provider_pc or 0.0) > least_pc
        }
        return [event for event in self._events if id(event) in matter]

    def _hazards(self, outlook: Outlook) -> list[Assessment]:
        return [one for one in outlook.assessments if one.is_hazard(self._limits)]

    def _risk(self, outlook: Outlook) -> tuple[float, int, float]:
        """By which two proposals are compared."""
        hazards = self._hazards(outlook)
        nearest_m = min((one.distance_m for one in hazards if one.pc is None), default=0.0)
        return sum(one.pc or 0.0 for one in hazards), len(hazards), -nearest_m

    def plan(self, unseen: Collection[str]) -> tuple[StepReply, Outlook]:
        """The planner hears only of the conjunctions that matter, and is asked again if its plan leads into others.

        The `unseen` modules are known not to be where they are predicted, and get no plan.
        """
        reports = [ModuleReport(module=name, commandable=False) for name in unseen]
        stage = Stage(name="planning", predict_until_s=self._executive.now_s + self._messages.last_s() + 1)
        threats, tries = self._notable(self.committed, []), list[tuple[StepReply, Outlook]]()
        for _ in range(_MOST_ROUNDS):
            given = [one.conjunction() for one in threats[:MAX_STEP_CONJUNCTIONS]]
            reply = self._executive.tried(stage, conjunctions=given, reports=reports)
            tries.append((reply, outlook := self._with_proposal(reply)))
            new = self._notable(outlook, threats)
            if not any(one.is_hazard(self._limits) for one in new):
                break
            threats = [*threats, *new]
        reply, outlook = min(tries, key=lambda tried: self._risk(tried[1]))
        return self._executive.adopt(reply), outlook
