"""What the monitor sees ahead with the committed burns, and a proposal that has been screened in its turn."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ground.catalogue.reply import CatalogueApproach
from ground.operating.catalogue import Catalogue
from ground.operating.ephemerides import ephemeris_of
from ground.operating.stepping import Executive
from ground.operating.threats import Messages
from messages.executive.ground import PredictedCluster, Stage
from messages.executive.step import MAX_STEP_CONJUNCTIONS, StepReply
from messages.maneuver.plan import Conjunction
from services.executive.monitor import conjunctions, distances
from services.executive.monitor.conjunctions import Assessment, Assessor
from services.executive.monitor.events import Event
from services.executive.monitor.findings import Finding, Limits, limits_of
from services.executive.monitor.prediction import Prediction, flown

_MOST_ROUNDS = 4
_NOTABLE_PC_SHARE = 0.01  # of the limit
_BERTH = 1.5  # on the distance of a pass that no dodge may come as near as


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


def _given_a_berth(found: Assessment) -> Conjunction:
    """An object with no covariance, as a sphere that the planner must stay out of."""
    event = found.event.model_copy(update={"radius_m": max(_BERTH * found.distance_m, 10 * found.event.radius_m)})
    theirs = found.theirs.model_copy(update={"covariance": np.diag(np.repeat([1.0, 1e-6], 3)).tolist()})
    return replace(found, event=event, theirs=theirs).conjunction()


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
        cluster = reply.prediction.model_copy(update={"modules": modules, "judged_s": committed.cluster.judged_s})
        return self._outlook(cluster, flown(cluster, self._executive.mission.dynamics), names, committed)

    def _notable(self, outlook: Outlook, known: Sequence[Assessment]) -> list[Assessment]:
        """The conjunctions that a plan must reckon with, beyond the `known`."""
        least_pc, hazards = _NOTABLE_PC_SHARE * self._limits.max_pc, self._hazards(self.committed)
        found = [one for one in outlook.assessments if (one.pc or 0.0) > least_pc]
        found += [
            one
            for one in self._hazards(outlook)
            if one.pc is None and one.ours.covariance and not any(one.event.is_same_pass(old.event) for old in hazards)
        ]
        found = [one for one in found if not any(one.event.is_same_pass(old.event) for old in known)]
        return sorted(found, key=lambda one: -(one.pc or 1.0))

    def _hazards(self, outlook: Outlook) -> list[Assessment]:
        return [one for one in outlook.assessments if one.is_hazard(self._limits)]

    def _risk(self, outlook: Outlook) -> tuple[float, int]:
        """By which two proposals are compared."""
        hazards = self._hazards(outlook)
        return sum(one.pc or 0.0 for one in hazards), len(hazards)

    def plan(self) -> tuple[StepReply, Outlook]:
        """The planner hears only of the conjunctions that matter, and is asked again if its plan leads into others."""
        stage = Stage(name="planning", predict_until_s=self._executive.now_s + self.committed.cluster.end_s)
        threats, tries = self._notable(self.committed, []), list[tuple[StepReply, Outlook]]()
        for _ in range(_MOST_ROUNDS):
            given = [_given_a_berth(one) if one.pc is None else one.conjunction() for one in threats]
            reply = self._executive.tried(stage, conjunctions=given[:MAX_STEP_CONJUNCTIONS])
            tries.append((reply, outlook := self._with_proposal(reply)))
            new = self._notable(outlook, threats)
            if not any(one.is_hazard(self._limits) for one in new):
                break
            threats = [*threats, *new]
        reply, outlook = min(tries, key=lambda tried: self._risk(tried[1]))
        return self._executive.adopt(reply), outlook
