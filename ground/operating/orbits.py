"""The orbits as a function of the inbox: from the newest checkpoint that still holds, through the data, in parts."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.operating import checkpoints
from ground.operating.anchors import Guesses, flier_of, known_from, sightings_in
from ground.operating.arcs import KnownOrbit, is_orbit
from ground.operating.cluster import Cluster
from ground.operating.folder import Folder, cycle_name, digest_of
from ground.operating.records import Checkpoint, SetAside
from ground.operating.series import Fixes, Observations, Series, between, thinned
from ground.operating.stepping import Executive, NoOrbits
from ground.operating.vetting import OTHER_ORBIT, vetted
from messages.codec import Body
from messages.executive.ground import Rewind, Stage
from messages.executive.step import LedgerBurn, StepReply
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator

FIRST_SPAN_S = 3 * DAY  # of the data that a new filter starts from

_MARK_S = DAY // 4  # checkpoints lie on its multiples
_MOST_ROWS = 12_000  # in one step, which carries the state too, and up to two more parts for burns yet to be measured
_MOST_TRIALS = 8
_BREAKS_FILTER = "make orbit determination fail"


def checkpoint_file(cycle: Epoch, time: Epoch, checkpoint: Body) -> tuple[str, str]:
    """Its name within `cycles/`, and its text."""
    return f"{cycle_name(cycle)}/checkpoints/{cycle_name(time)}.json", json.dumps(checkpoint, separators=(",", ":"))


class Orbits:
    def __init__(
        self,
        executive: Executive,
        cluster: Cluster,
        guesses: Guesses,
        burns: Mapping[str, Sequence[LedgerBurn]],
        maneuvers: Mapping[str, Sequence[str]],
        files: dict[str, str],
    ) -> None:
        """`files` holds this cycle's checkpoints, by their names within `cycles/`."""
        self._executive, self._cluster, self._guesses, self._maneuvers = executive, cluster, guesses, maneuvers
        self._epoch, self._now_s = executive.epoch, executive.now_s
        propagator = make_propagator(str(self._epoch), executive.mission.dynamics, PropagatorTuning())
        self._fliers = {module.name: flier_of(module, propagator, burns[module.name]) for module in cluster.modules}
        self._known: dict[str, KnownOrbit] = {}
        self._refused: list[tuple[Series, str]] = []
        self.checkpoints: list[Checkpoint] = []
        self._files = files
        self.used: list[Series] = []  # in this cycle, as are the next
        self.wild: list[Fixes] = []
        self.set_aside: list[SetAside] = []  # and in the earlier ones, for as long as their data count

    def _rewind(self, folder: Folder, stored: Sequence[Checkpoint], found: Sequence[Series]) -> Rewind:
        self.checkpoints = checkpoints.borne_out(stored, found, self._maneuvers, self._epoch)
        self._known = self._guesses.known(self._epoch)
        while self.checkpoints:
            last = self.checkpoints[-1]
            checkpoint = (
                json.loads(self._files[last.file]) if last.file in self._files else folder.read_checkpoint(last)
            )
            if checkpoint is not None:
                time_s = Epoch.parse(last.time) - self._epoch
                self._known |= known_from(last.sightings, time_s, self._epoch)
                return Rewind(time_s=time_s, checkpoint=checkpoint)
            self.checkpoints.pop()
        newest_s = max((float(series.times_s.max()) for series in found), default=self._now_s)
        return Rewind(time_s=float(math.floor(newest_s - FIRST_SPAN_S)))

    def _vetted(self, found: Sequence[Series]) -> tuple[list[Series], list[str]]:
        """And the modules whose fixes do not show an orbit by themselves."""
        accepted: list[Series] = [series for series in found if isinstance(series, Observations)]
        unsure = []
        for name, flier in self._fliers.items():
            own = [series for series in found if isinstance(series, Fixes) and series.module == name]
            maneuvers_s = [Epoch.parse(time) - self._epoch for time in self._maneuvers.get(name, [])]
            result = vetted(own, flier, self._known.get(name), maneuvers_s)
            accepted += thinned(result.accepted, self._epoch, self._cluster.fixes.period_s)
            self._refused += result.refused
            self.wild += result.wild
            unsure += [name] * (not result.shows_orbit)
        return accepted, unsure

    def _marks_s(self, found: Sequence[Series], start_s: float) -> list[float]:
        """The checkpoints' times: one a day, and one before any data that a reporting module has yet to send."""
        newest_s: dict[str, float] = {}
        for series in found:
            newest_s[series.module] = max(float(series.times_s.max()), newest_s.get(series.module, -math.inf))
        fresh_s = [time_s for time_s in newest_s.values() if self._now_s - time_s <= self._cluster.stale_s]
        zero_s, last_s = Epoch(0) - self._epoch, max(newest_s.values(), default=start_s)
        settled_s = zero_s + (min(fresh_s, default=last_s) - zero_s) // _MARK_S * _MARK_S
        days_s = zero_s + DAY * np.arange((start_s - zero_s) // DAY, (last_s - zero_s) // DAY + 1)
        marks_s = sorted(time_s for time_s in {settled_s, *days_s.tolist()} if start_s < time_s < self._now_s)
        return [until_s for after_s, until_s in pairwise([start_s, *marks_s]) if between(found, after_s, until_s)]

    def _is_astray(self, reply: StepReply, name: str, until_s: float) -> bool:
        """Whether its data did not fit, or have led the filter far off. The filter's own doubts are no excuse."""
        if any(hazard.kind == "misfit_data" and name in hazard.modules for hazard in reply.hazards):
            return True
        estimate = next((estimate for estimate in reply.estimates if estimate.name == name), None)
        if estimate is None or name not in self._known:
            return False
        state = np.array(estimate.position_m + estimate.velocity_mps)
        found = KnownOrbit(until_s, state, (until_s, until_s), 0.0, 0.0)
        return not (is_orbit(state) and self._fliers[name].meets(self._known[name], found))

    def _tried(self, stage: Stage, part: Sequence[Series], until_s: float) -> StepReply:
        return self._executive.tried(stage, time_s=until_s, measurements=[series.batch() for series in part])

    def _without_the_fatal(self, stage: Stage, part: list[Series], until_s: float) -> tuple[StepReply, list[Series]]:
        """One module's data must not stop the others'."""
        for name in (None, *dict.fromkeys(series.module for series in part)):
            rest = [series for series in part if series.module != name]
            if (reply := self._tried(stage, rest, until_s)).checkpoint is not None:
                self._refused += [(series, _BREAKS_FILTER) for series in part if series.module == name]
                return reply, rest
        raise NoOrbits(next(hazard.text for hazard in reply.hazards if hazard.kind == "service"))

    def _filtered(self, stage: Stage, part: list[Series], until_s: float) -> StepReply:
        """Observations can be judged only by trial: without each file in turn, and at last without them all."""
        reply, part = self._without_the_fatal(stage, part, until_s)
        for name in dict.fromkeys(series.module for series in part if isinstance(series, Observations)):
            if not self._is_astray(reply, name, until_s):
                continue
            own = [series for series in part if series.module == name and isinstance(series, Observations)]
            files = list(dict.fromkeys(series.file for series in own))
            for suspects in [*([file] for file in files[: _MOST_TRIALS * (len(files) > 1)]), files]:
                left_out = [series for series in own if series.file in suspects]
                rest = [series for series in part if series not in left_out]
                if not self._is_astray(trial := self._tried(stage, rest, until_s), name, until_s):
                    self._refused += [(series, OTHER_ORBIT) for series in left_out]
                    reply, part = trial, rest
                    break
        self.used += part
        self._known |= known_from(sightings_in(reply, self._epoch), until_s, self._epoch)
        return self._executive.adopt(reply)

    def _set_aside(self, after_s: float, until_s: float) -> list[SetAside]:
        return [
            SetAside(
                module=part.module,
                file=part.file,
                first=str(self._epoch + round(float(part.times_s.min()))),
                last=str(self._epoch + round(float(part.times_s.max()))),
                count=len(part.times_s),
                cause=cause,
            )
            for series, cause in self._refused
            for part in between([series], after_s, until_s)
        ]

    def _keep(self, reply: StepReply, found: Sequence[Series], after_s: float, until_s: float) -> None:
        since, time = self._epoch + after_s, self._epoch + until_s
        name, text = checkpoint_file(self._epoch + self._now_s, time, reply.checkpoint or {})
        self._files[name] = text
        checkpoint = Checkpoint(
            since=str(since),
            time=str(time),
            data_digest=checkpoints.data_digest(found, self._maneuvers, self._epoch, since, time),
            file=name,
            file_digest=digest_of(text.encode()),
            sightings=sightings_in(reply, self._epoch),
            set_aside=self._set_aside(after_s, until_s),
        )
        self.checkpoints.append(checkpoint)

    def _seeded(self, rewind: Rewind, names: Sequence[str]) -> Rewind | None:
        """Give the filter the first guesses of these modules. Returns the rewind, if that is still to be done."""
        sighted = {sighting.estimate.name for last in self.checkpoints[-1:] for sighting in last.sightings}
        if (mission := self._guesses.given_to(self._executive.mission, set(names) - sighted)) is None:
            return rewind
        stage = Stage(name="navigation", rewind=rewind.model_copy(update={"time_s": 0.0}))
        self._executive.step(stage, epoch=str(self._epoch + rewind.time_s), time_s=0.0, mission=mission)
        return None

    def find(self, folder: Folder, stored: Sequence[Checkpoint], found: Sequence[Series], until_s: float) -> StepReply:
        """Returns the last step, whose prediction reaches `until_s`."""
        start = self._rewind(folder, stored, found)
        accepted, unsure = self._vetted(between(found, start.time_s, self._now_s))
        rewind, marks_s = self._seeded(start, unsure), self._marks_s(accepted, start.time_s)
        for after_s, end_s in pairwise([start.time_s, *marks_s, self._now_s]):
            times_s = np.sort(np.concatenate([[], *(series.times_s for series in between(accepted, after_s, end_s))]))
            splits_s = [time_s for time_s in times_s[_MOST_ROWS::_MOST_ROWS].tolist() if time_s < end_s]
            for first_s, last_s in pairwise(sorted({after_s, *splits_s, end_s})):
                predict_s = until_s if last_s == self._now_s else None
                stage, rewind = Stage(name="navigation", rewind=rewind, predict_until_s=predict_s), None
                reply = self._filtered(stage, between(accepted, first_s, last_s), last_s)
            if end_s in marks_s:
                self._keep(reply, found, after_s, end_s)
        earlier = [one for checkpoint in self.checkpoints for one in checkpoint.set_aside]
        self.set_aside = earlier + self._set_aside(after_s, self._now_s)
        return reply
