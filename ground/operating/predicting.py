"""Each module's path ahead with its covariance, and the files that go to a screening centre and to the satellite."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.time_frames.frames import covariance_in_rtn, rtn_axes
from astro.time_frames.time import Epoch
from ground.files.ccsds.writing import opm_lines
from ground.files.documents import file_names
from ground.files.ephemeris import Ephemeris, Segment
from ground.hosting.crew import Crew
from ground.operating.calibration import estimate, scaled, tracked
from ground.operating.engines import with_proposal
from ground.operating.records import Ledger
from ground.products.ephemerides import ephemeris_oem_lines
from ground.products.maneuver import burns_csv, opm_maneuvers
from messages.executive.mission import Member, Mission
from messages.executive.step import BurnCommand
from messages.limits import MAX_ESTIMATED_STATES
from messages.maneuver.plan_reply import Burn
from messages.navigation.estimate import EstimatedState

_STATES_AN_ORBIT, _FEWEST_IN_SEGMENT, _STATES_A_COVARIANCE = 45, 4, 5
_BESIDE_IMPULSE_S = 1e-4
_USUAL_MASS_KG = 100.0

_Plan = tuple[Member, Sequence[BurnCommand]]


def _times_s(burns: Sequence[BurnCommand], first_s: float, last_s: float, step_s: float) -> list[Floats]:
    """By segment. One ends wherever a burn starts or ends, so that no reader smooths it."""
    edges = {round(edge_s, 6) for burn in burns for edge_s in (burn.start_s, burn.end_s) if first_s < edge_s < last_s}
    impulses = {round(burn.start_s, 6) for burn in burns if not burn.duration_s}
    spans = [
        (start_s + _BESIDE_IMPULSE_S * (start_s in impulses), end_s - _BESIDE_IMPULSE_S * (end_s in impulses))
        for start_s, end_s in pairwise(sorted({first_s, last_s, *edges}))
        if end_s - start_s > 10 * _BESIDE_IMPULSE_S
    ]
    grid_s, parts = np.arange(first_s, last_s, step_s), []
    for start_s, end_s in spans:  # on one grid where they can be, since each further time costs a step of the filter
        inner_s = grid_s[(grid_s > start_s + step_s / 4) & (grid_s < end_s - step_s / 4)]
        enough = len(inner_s) + 2 >= _FEWEST_IN_SEGMENT
        count = max(math.ceil((end_s - start_s) / step_s) + 1, _FEWEST_IN_SEGMENT)
        parts.append((np.r_[start_s, inner_s, end_s] if enough else np.linspace(start_s, end_s, count)).round(6))
    return parts


def _segment(epoch: Epoch, times_s: Floats, found: Mapping[float, EstimatedState]) -> Segment:
    own = [found[time_s] for time_s in times_s.tolist()]
    states = np.array([one.position_m + one.velocity_mps for one in own])
    rows = {*range(0, len(own), _STATES_A_COVARIANCE), len(own) - 1}
    covariances = {float(times_s[k]): covariance_in_rtn(states[k], np.array(own[k].covariance)) for k in rows}
    return Segment(epoch, times_s, states, (times_s[0], times_s[-1]), covariances=covariances)


class Predictions:
    """With the committed burns; and with the proposed ones, for the modules that have any."""

    def __init__(
        self, crew: Crew, ledger: Ledger, mission: Mission, span_s: float, periods_s: Mapping[str, float]
    ) -> None:
        self._crew, self._ledger, self._mission, self._span_s = crew, ledger, mission, span_s
        self._epoch, self._now = Epoch.parse(ledger.epoch), Epoch.parse(ledger.time)
        self._now_s = self._now - self._epoch
        self._step_s = min(periods_s.values(), default=math.inf) / _STATES_AN_ORBIT
        known = [(own, ledger.modules[own.name]) for own in mission.modules if own.name in periods_s]
        self.committed = self._paths([(member, own.burns) for member, own in known])
        self.proposed = self._paths(
            [(member, with_proposal(own, self._now_s)) for member, own in known if own.proposal is not None]
        )

    def _paths(self, plans: Sequence[_Plan]) -> dict[str, Ephemeris]:
        groups = (plans[first : first + WIDTH] for first in range(0, len(plans), WIDTH))
        return {path.name: path for group in groups for path in self._flown_together(group)}

    def _flown_together(self, plans: Sequence[_Plan]) -> Iterator[Ephemeris]:
        """The filter takes hardly longer for a few modules than for one."""
        modules, parts = [], []
        for member, burns in plans:
            delivered = [scaled(burn, self._ledger.modules[member.name].scale) for burn in burns]
            last_s = max([self._now_s + self._span_s, *(burn.end_s + self._step_s for burn in burns)])
            modules.append(tracked(member, delivered, state=None))
            parts.append(_times_s(burns, self._now_s, last_s, self._step_s))
        times_s = np.unique(np.concatenate([part_s for own in parts for part_s in own])).tolist()
        found, most = [dict[float, EstimatedState]() for _ in plans], MAX_ESTIMATED_STATES // len(plans)
        for asked_s in (times_s[first : first + most] for first in range(0, len(times_s), most)):
            reply = estimate(self._crew, self._ledger, self._mission, modules=modules, times_s=asked_s)
            for states, estimated in zip(found, reply.modules, strict=True):
                states.update(zip(asked_s, estimated.states, strict=True))
        for module, own, states in zip(modules, parts, found, strict=True):
            segments = [_segment(self._epoch, part_s, states) for part_s in own]
            yield Ephemeris(name=module.name, frame="GCRF", segments=segments)

    def _ahead(self, name: str, commands: Sequence[BurnCommand]) -> list[Burn]:
        """Those that have not ended, counted from the cycle's time."""
        path, kept = (self.committed | self.proposed)[name], {burn.id for burn in self._ledger.modules[name].burns}
        burns = []
        for own in commands:
            middle = self._epoch + max(own.start_s + own.duration_s / 2, self._now_s)
            local = own.dv_rtn_mps or (rtn_axes(path.nearest(middle).at(middle)) @ own.dv_mps).tolist()
            fields = own.model_dump(include={"duration_s", "dv_mps", "frame"}) | {"dv_rtn_mps": local}
            burns.append(Burn(start_s=own.start_s - self._now_s, committed=own.id in kept, **fields))
        return burns

    def _opm(self, member: Member, commands: Sequence[BurnCommand], remark: str) -> str:
        scale = self._ledger.modules[member.name].scale
        maneuvers = opm_maneuvers(member, self._ahead(member.name, [scaled(own, scale) for own in commands]), self._now)
        craft = member.model_dump(include={"area_m2", "cd", "cr"}) | {"mass_kg": member.mass_kg or _USUAL_MASS_KG}
        comments = [remark, f"Each delta-v is what the engine should deliver, {scale:.4f} of what burns.csv commands."]
        state = self.committed[member.name].segments[0].states[0].tolist()
        return "\n".join(opm_lines(member.name, self._now, state, craft, maneuvers, comments, self._now)) + "\n"

    def files(self) -> dict[str, str]:
        files = {}
        for stem, member in zip(
            file_names([own.name for own in self._mission.modules]), self._mission.modules, strict=True
        ):
            own, name = self._ledger.modules[member.name], member.name
            for paths, place, burns, remark in (
                (self.committed, "", own.burns, "With the committed burns."),
                (
                    self.proposed,
                    "proposed/",
                    with_proposal(own, self._now_s),
                    "PROPOSED: with burns that are not approved.",
                ),
            ):
                if name in paths:
                    lines = ephemeris_oem_lines(paths[name], [remark], self._now)
                    files[f"{place}{stem}.oem"] = "\n".join(lines) + "\n"
                    files[f"{place}{stem}.opm"] = self._opm(
                        member, [b for b in burns if b.end_s >= self._now_s], remark
                    )
        rows = self.burns()
        return files | {
            "burns.csv": burns_csv(self._ledger.time, [row[1:] for row in rows], id=[row[0] for row in rows])
        }

    def burns(self) -> list[tuple[int, str, Burn]]:
        """Each that is yet to start if the proposal is approved, with its id and its module."""
        rows = []
        for name in self.committed:
            commands = [
                own for own in with_proposal(self._ledger.modules[name], self._now_s) if own.start_s >= self._now_s
            ]
            rows += [(own.id, name, burn) for own, burn in zip(commands, self._ahead(name, commands), strict=True)]
        return rows
