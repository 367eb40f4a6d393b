"""A plan flown once more, second by second, as a reply."""

import math

import numpy as np

from astro.arrays import Floats
from messages.pointing import SUN as SUN_NAME
from messages.pointing import Leg, Profile, ScheduleReply, ScheduleRequest, Unserved
from services.pointing import benchmark, moves, slewing
from services.pointing.model import LOG_COLUMNS, SUN, note, sparse_table
from services.pointing.moves import NEVER_S
from services.pointing.setting import Setting

_BATTERY, _ERROR = 7, 8


class Replay:
    def __init__(self, request: ScheduleRequest, setting: Setting) -> None:
        self._request, self._setting, self._model, self._state = request, setting, setting.model, setting.start
        self._log = sparse_table(self._model.references.shape[1], LOG_COLUMNS)
        self._legs: list[Leg] = []
        self._served: set[int] = set()
        note(self._log, self._state, 0.0)

    def _add(self, target: int, start_s: int, *, linked: bool = False) -> None:
        name, end_s = self._request.targets[target - 1].name if target else SUN_NAME, self._state.t
        link_start_s = end_s - self._model.dwells_s[target] if linked and target else None
        self._legs += [Leg(target=name, start_s=start_s, end_s=end_s, link_start_s=link_start_s)] * (end_s > start_s)
        self._served |= {target} if linked else set()

    def baseline_leg(self, target: int) -> None:
        start_s = self._state.t
        self._state, linked = benchmark.leg(self._model, self._state, target, NEVER_S, -math.inf, self._log)
        self._add(target, start_s, linked=linked)

    def plan(self, plan: list[int]) -> "Replay":
        for made, move in enumerate(plan):
            start_s, left = self._state.t, int(np.count_nonzero(self._model.priorities)) - made
            self._state, _ = moves.stop(self._model, self._state, abs(move), move < 0, left, NEVER_S, self._log)
            self._add(SUN, start_s)
            start_s = self._state.t
            self._state, linked = moves.link(self._model, self._state, abs(move), NEVER_S, self._log)
            self._add(abs(move), start_s, linked=linked)
        return self

    def _sun_angles(self, log: Floats) -> Floats:
        axis, twice = self._model.hardware.antenna, 2 * np.cross(log[:, :3], self._model.hardware.antenna)
        antenna = axis + log[:, 3:4] * twice + np.cross(log[:, :3], twice)
        return np.asarray(
            np.arccos(np.einsum("ti,ti->t", antenna, self._model.references[SUN, : len(log), :3]).clip(-1, 1))
        )

    def _profile(self) -> Profile:
        model, end = self._model, self._state
        if model.flight:
            end, _ = slewing.bask(model, end, math.inf, end.t + 2 * model.turn_s, -math.inf, self._log)
        log = self._log[: end.t + 1]
        return Profile(
            quaternions=log[:, :4].round(9).tolist(),
            rates_radps=log[:, 4:_BATTERY].round(9).tolist(),
            battery=(log[:, _BATTERY] / model.full).round(6).tolist(),
            error_deg=np.degrees(np.append(log[1:, _ERROR], log[-1, _ERROR])).round(5).tolist(),
            sunlight=model.references[SUN, : len(log), slewing.LIGHT].round(3).tolist()
            if model.flight
            else [1.0] * len(log),
            sun_angle_deg=np.degrees(self._sun_angles(log)).round(2).tolist() if model.flight else [],
        )

    def _broken(self) -> list[str]:
        """The limits that the start breaks, and that no plan can therefore keep."""
        model, request, log, found = self._model, self._request, self._log[: self._state.t + 1], []
        if log[:, _BATTERY].min() < model.floor:
            starts = "starts" if log[0, _BATTERY] < model.floor else "goes"
            found.append(
                f"the battery {starts} below its floor" + ", and is charged first" * (request.policy == "optimal")
            )
        if model.flight and math.degrees(self._sun_angles(log).min()) < request.body.sun_keep_out_deg:
            found.append("the antenna starts inside the Sun's cone, and is led out")
        if model.flight and math.degrees(math.hypot(*self._setting.start.w)) > request.body.max_rate_degps:
            found.append("the body starts above its rate limit, and is slowed")
        return found

    def reply(self, *, proven: bool = False) -> ScheduleReply:
        model, reasons, broken = self._model, self._setting.reasons, self._broken()
        usual = (
            "no plan reaches it beside the others, within its chances and the battery"
            if model.flight
            else "no slew to it converges in the time and battery left"
        )
        targets = enumerate(self._request.targets, start=1)
        unserved = [Unserved(target=t.name, reason=reasons.get(k, usual)) for k, t in targets if k not in self._served]
        return ScheduleReply(
            feasible=not (unserved or broken),
            warnings=self._setting.warnings + broken,
            legs=self._legs,
            completion_s=self._state.t,
            min_battery=self._log[: self._state.t + 1, _BATTERY].min() / model.full,
            proven_optimal=proven,
            unserved=unserved,
            priority_served=round(sum(model.priorities[target] for target in self._served), 9),
            profile=self._profile() if self._request.profile else None,
        )
