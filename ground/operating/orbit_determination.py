"""Orbit determination: from the newest checkpoint that still holds, through the data since, in parts.

The result depends only on what is in the inbox, and not on the order in which it arrived.
"""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.operating import checkpoints
from ground.operating.a_priori import Guesses, dynamics_of, known_from, tracked_estimates
from ground.operating.arcs import KnownOrbit, is_orbit
from ground.operating.cluster import Cluster
from ground.operating.data_editing import OTHER_ORBIT, edit_fixes
from ground.operating.executive_client import CycleAborted, ExecutiveClient
from ground.operating.folder import Folder, cycle_name, digest_of
from ground.operating.records import Checkpoint, SetAside
from ground.operating.series import Fixes, Observations, Series, between, thinned
from messages.codec import Body
from messages.executive.ground import Rewind, Stage
from messages.executive.step import LedgerBurn, StepReply
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator

FIRST_SPAN_S = 3 * DAY  # of the data that a new filter starts from

_CHECKPOINT_GRID_S = DAY // 4  # checkpoints lie on its multiples
_MOST_ROWS = 12_000  # in one step, which carries the state too, and up to two more parts for burns yet to be measured
_MOST_TRIALS = 8  # files of one module that are left out in turn, to find the one that does not fit
_BREAKS_FILTER = "make orbit determination fail"


def checkpoint_file(cycle: Epoch, time: Epoch, checkpoint: Body) -> tuple[str, str]:
    """A checkpoint file's name within `cycles/`, and its text."""
    return f"{cycle_name(cycle)}/checkpoints/{cycle_name(time)}.json", json.dumps(checkpoint, separators=(",", ":"))


def _step_spans_s(measurements: Sequence[Series], after_s: float, end_s: float) -> list[tuple[float, float]]:
    """A span, cut into parts whose data each fit into one request."""
    times_s = np.sort(np.concatenate([[], *(series.times_s for series in between(measurements, after_s, end_s))]))
    splits_s = [time_s for time_s in times_s[_MOST_ROWS::_MOST_ROWS].tolist() if time_s < end_s]
    return list(pairwise(sorted({after_s, *splits_s, end_s})))


class OrbitDetermination:
    def __init__(
        self,
        executive: ExecutiveClient,
        cluster: Cluster,
        guesses: Guesses,
        burns: Mapping[str, Sequence[LedgerBurn]],
        maneuvers: Mapping[str, Sequence[str]],
        files: dict[str, str],
    ) -> None:
        """`files` holds this cycle's checkpoints, by their names within `cycles/`."""
        self._executive = executive
        self._cluster = cluster
        self._guesses = guesses
        self._maneuvers = maneuvers
        self._epoch = executive.epoch
        self._now_s = executive.now_s
        propagator = make_propagator(str(self._epoch), executive.mission.dynamics, PropagatorTuning())
        self._dynamics = {
            module.name: dynamics_of(module, propagator, burns[module.name]) for module in cluster.modules
        }
        self._known: dict[str, KnownOrbit] = {}
        self._refused: list[tuple[Series, str]] = []
        self.checkpoints: list[Checkpoint] = []
        self._files = files
        self.used: list[Series] = []  # in this cycle
        self.outliers: list[Fixes] = []  # in this cycle
        self.set_aside: list[SetAside] = []  # in this cycle and earlier ones, for as long as their data count

    def _rewind(self, folder: Folder, stored: Sequence[Checkpoint], measurements: Sequence[Series]) -> Rewind:
        """Go back to the newest checkpoint that is valid and readable. With none, the filter starts anew."""
        self.checkpoints = checkpoints.still_valid(stored, measurements, self._maneuvers, self._epoch)
        self._known = self._guesses.known(self._epoch)
        while self.checkpoints:
            last = self.checkpoints[-1]
            is_unwritten = last.file in self._files
            checkpoint = json.loads(self._files[last.file]) if is_unwritten else folder.read_checkpoint(last)
            if checkpoint is not None:
                time_s = Epoch.parse(last.time) - self._epoch
                self._known |= known_from(last.sightings, time_s, self._epoch)
                return Rewind(time_s=time_s, checkpoint=checkpoint)
            self.checkpoints.pop()
        newest_s = max((float(series.times_s.max()) for series in measurements), default=self._now_s)
        return Rewind(time_s=float(math.floor(newest_s - FIRST_SPAN_S)))

    def _edited(self, measurements: Sequence[Series]) -> tuple[list[Series], list[str]]:
        """The data that pass editing, and the modules whose fixes do not determine an orbit by themselves."""
        accepted: list[Series] = [series for series in measurements if isinstance(series, Observations)]
        undetermined = []
        for name, dynamics in self._dynamics.items():
            fixes = [series for series in measurements if isinstance(series, Fixes) and series.module == name]
            maneuvers_s = [Epoch.parse(time) - self._epoch for time in self._maneuvers.get(name, [])]
            result = edit_fixes(fixes, dynamics, self._known.get(name), maneuvers_s)
            accepted += thinned(result.accepted, self._epoch, self._cluster.fixes.period_s)
            self._refused += result.refused
            self.outliers += result.outliers
            if not result.determines_orbit:
                undetermined.append(name)
        return accepted, undetermined

    def _checkpoint_times_s(self, measurements: Sequence[Series], start_s: float) -> list[float]:
        """The checkpoints' times: one a day, and one before any data that a reporting module has yet to send."""
        newest_s: dict[str, float] = {}
        for series in measurements:
            newest_s[series.module] = max(float(series.times_s.max()), newest_s.get(series.module, -math.inf))
        fresh_s = [time_s for time_s in newest_s.values() if self._now_s - time_s <= self._cluster.stale_s]
        zero_s = Epoch(0) - self._epoch  # the times lie on a grid that is the same for every cycle
        last_s = max(newest_s.values(), default=start_s)
        settled_s = zero_s + (min(fresh_s, default=last_s) - zero_s) // _CHECKPOINT_GRID_S * _CHECKPOINT_GRID_S
        days_s = zero_s + DAY * np.arange((start_s - zero_s) // DAY, (last_s - zero_s) // DAY + 1)
        times_s = sorted(time_s for time_s in {settled_s, *days_s.tolist()} if start_s < time_s < self._now_s)
        return [
            until_s for after_s, until_s in pairwise([start_s, *times_s]) if between(measurements, after_s, until_s)
        ]

    def _has_diverged(self, reply: StepReply, name: str, until_s: float) -> bool:
        """Whether a module's data did not fit, or led the filter far off, however large the filter's covariance is."""
        if any(hazard.kind == "misfit_data" and name in hazard.modules for hazard in reply.hazards):
            return True
        estimate = next((estimate for estimate in reply.estimates if estimate.name == name), None)
        if estimate is None or name not in self._known:
            return False
        state = np.array(estimate.position_m + estimate.velocity_mps)
        estimated = KnownOrbit(until_s, state, (until_s, until_s), error_m=0.0, error_mps=0.0)
        return not (is_orbit(state) and self._dynamics[name].meets(self._known[name], estimated))

    def _try_filtering(self, stage: Stage, part: Sequence[Series], until_s: float) -> StepReply:
        return self._executive.try_step(stage, time_s=until_s, measurements=[series.batch() for series in part])

    def _filter_without_failing(
        self, stage: Stage, part: list[Series], until_s: float
    ) -> tuple[StepReply, list[Series]]:
        """Filter the part, leaving out one module's data if they make the filter fail. Also returns the data used."""
        for name in (None, *dict.fromkeys(series.module for series in part)):
            rest = [series for series in part if series.module != name]
            reply = self._try_filtering(stage, rest, until_s)
            if reply.checkpoint is not None:
                self._refused += [(series, _BREAKS_FILTER) for series in part if series.module == name]
                return reply, rest
        raise CycleAborted(next(hazard.text for hazard in reply.hazards if hazard.kind == "service"))

    def _filtered(self, stage: Stage, part: list[Series], until_s: float) -> StepReply:
        """Filter the part, and adopt the result.

        Observations can be edited only by trial: a module that diverges is tried without each file, then without all.
        """
        reply, part = self._filter_without_failing(stage, part, until_s)
        for name in dict.fromkeys(series.module for series in part if isinstance(series, Observations)):
            if not self._has_diverged(reply, name, until_s):
                continue
            observations = [series for series in part if series.module == name and isinstance(series, Observations)]
            files = list(dict.fromkeys(series.file for series in observations))
            single_files = [[file] for file in files[:_MOST_TRIALS]] if len(files) > 1 else []
            for suspects in [*single_files, files]:
                left_out = [series for series in observations if series.file in suspects]
                rest = [series for series in part if series not in left_out]
                trial = self._try_filtering(stage, rest, until_s)
                if not self._has_diverged(trial, name, until_s):
                    self._refused += [(series, OTHER_ORBIT) for series in left_out]
                    reply = trial
                    part = rest
                    break
        self.used += part
        self._known |= known_from(tracked_estimates(reply, self._epoch), until_s, self._epoch)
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

    def _add_checkpoint(self, reply: StepReply, measurements: Sequence[Series], after_s: float, until_s: float) -> None:
        since = self._epoch + after_s
        time = self._epoch + until_s
        name, text = checkpoint_file(self._epoch + self._now_s, time, reply.checkpoint or {})
        self._files[name] = text
        checkpoint = Checkpoint(
            since=str(since),
            time=str(time),
            data_digest=checkpoints.data_digest(measurements, self._maneuvers, self._epoch, since, time),
            file=name,
            file_digest=digest_of(text.encode()),
            sightings=tracked_estimates(reply, self._epoch),
            set_aside=self._set_aside(after_s, until_s),
        )
        self.checkpoints.append(checkpoint)

    def _seeded(self, rewind: Rewind, names: Sequence[str]) -> Rewind | None:
        """Give the filter the first guesses of these modules. Returns the rewind, if that is still to be done."""
        needing_guess = set(names)
        if self.checkpoints:
            needing_guess -= {sighting.estimate.name for sighting in self.checkpoints[-1].sightings}
        mission = self._guesses.given_to(self._executive.mission, needing_guess)
        if mission is None:
            return rewind
        stage = Stage(name="navigation", rewind=rewind.model_copy(update={"time_s": 0.0}))
        self._executive.step(stage, epoch=str(self._epoch + rewind.time_s), time_s=0.0, mission=mission)
        return None

    def determine(
        self, folder: Folder, stored: Sequence[Checkpoint], measurements: Sequence[Series], until_s: float
    ) -> StepReply:
        """Filter up to the cycle's time. Returns the last step's reply, whose prediction reaches `until_s`."""
        start = self._rewind(folder, stored, measurements)
        accepted, undetermined = self._edited(between(measurements, start.time_s, self._now_s))
        rewind = self._seeded(start, undetermined)
        checkpoint_times_s = self._checkpoint_times_s(accepted, start.time_s)
        for after_s, end_s in pairwise([start.time_s, *checkpoint_times_s, self._now_s]):
            for first_s, last_s in _step_spans_s(accepted, after_s, end_s):
                predict_s = until_s if last_s == self._now_s else None
                stage = Stage(name="navigation", rewind=rewind, predict_until_s=predict_s)
                rewind = None  # only the first step rewinds
                reply = self._filtered(stage, between(accepted, first_s, last_s), last_s)
            if end_s in checkpoint_times_s:
                self._add_checkpoint(reply, measurements, after_s, end_s)
        earlier = [part for checkpoint in self.checkpoints for part in checkpoint.set_aside]
        self.set_aside = earlier + self._set_aside(after_s, self._now_s)
        return reply
