"""A plan flown once more, second by second, as a reply."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from messages.pointing.schedule import SUN as SUN_NAME
from messages.pointing.schedule import Leg, Profile, ScheduleReply, ScheduleRequest, Unkept, Unserved
from messages.to_astro.bodies import cone_clearances_rad, cone_rows
from services.pointing import benchmark, moves, reserving, slewing
from services.pointing.model import BATTERY, ERROR, LOG_COLUMNS, MOMENTUM, RATE, SUN, note, sparse_table
from services.pointing.moves import NEVER_S
from services.pointing.setting import Setting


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

    def _whole_log(self) -> Floats:
        """In flight it goes on through the last reserved span, and ends facing the Sun."""
        model, request, end = self._model, self._request, self._state
        if model.flight:
            last_s = math.ceil(max([end.t, *(own.end_s for own in request.reserved)]))
            end = slewing.linger(model, end, max(last_s + 2 * model.turn_s, math.ceil(request.hold_until_s)), self._log)
        return self._log[: end.t + 1]

    def _wheels_nms(self, log: Floats) -> Floats:
        whole = Rotation.from_quat(log[:, :RATE]).apply(log[:, MOMENTUM:], inverse=True)
        return np.asarray(whole - log[:, RATE:BATTERY] @ self._model.hardware.inertia)

    def _clearances_deg(self, log: Floats) -> Floats:
        body, model = self._request.body, self._model
        own = cone_rows(body)[: len(body.keep_out)]
        return np.degrees(
            cone_clearances_rad(own, log[:, :RATE], model.references[SUN, : len(log)], model.around[: len(log)])
        )

    def _unkept(self, log: Floats) -> list[Unkept]:
        found = []
        for index, span in enumerate(self._request.reserved):
            seconds = np.arange(max(math.floor(span.start_s), 0), min(math.ceil(span.end_s) + 1, len(log) - 1))
            seconds = seconds[self._model.held[seconds, reserving.NUMBER] == index + 1]
            if (error_deg := math.degrees(log[seconds + 1, ERROR].max(initial=0.0))) > span.tolerance_deg:
                turning = self._model.held[: seconds[0], reserving.NUMBER] == index + 1
                cause = (
                    "there is too little time to turn"
                    if turning.sum() < self._model.turn_s
                    else "a cone or the wheels' momentum forbids it"
                )
                found.append(Unkept(reserved=index, error_deg=error_deg, reason=cause))
        return found

    def _profile(self, log: Floats) -> Profile:
        model = self._model
        return Profile(
            quaternions=log[:, :4].round(9).tolist(),
            rates_radps=log[:, 4:BATTERY].round(9).tolist(),
            battery=(log[:, BATTERY] / model.full).round(6).tolist(),
            error_deg=np.degrees(np.append(log[1:, ERROR], log[-1, ERROR])).round(5).tolist(),
            sunlight=model.references[SUN, : len(log), slewing.LIGHT].round(3).tolist()
            if model.flight
            else [1.0] * len(log),
            sun_angle_deg=np.degrees(self._sun_angles(log)).round(2).tolist() if model.flight else [],
            wheel_momentum_nms=self._wheels_nms(log).round(7).tolist() if self._request.body.wheels else [],
            cone_clearance_deg=self._clearances_deg(log).round(2).tolist(),
        )

    def _beyond_limits(self, log: Floats) -> list[str]:
        body, found = self._request.body, []
        for cone, own_deg in zip(body.keep_out, self._clearances_deg(log), strict=True):
            if len(inside := np.flatnonzero(own_deg < 0)):
                found.append(
                    f"{cone.name} "
                    + (
                        f"enters its cone at {inside[0]} s"
                        if inside[0]
                        else "starts inside its keep-out cone, and slews out of it"
                    )
                )
        if body.wheels and len(
            full := np.flatnonzero(np.abs(self._wheels_nms(log)).max(axis=1) > body.wheels.momentum_nms)
        ):
            found.append(f"a wheel is saturated at {full[0]} s")
        return found

    def _broken(self) -> list[str]:
        """The limits that the start breaks, and that no plan can therefore keep."""
        model, request, log, found = self._model, self._request, self._log[: self._state.t + 1], []
        if log[:, BATTERY].min() < model.floor:
            starts = "starts" if log[0, BATTERY] < model.floor else "goes"
            found.append(
                f"the battery {starts} below its floor" + ", and is charged first" * (request.policy == "optimal")
            )
        if model.flight and math.degrees(self._sun_angles(log).min()) < request.body.sun_keep_out_deg:
            found.append("the antenna starts inside the Sun's cone, and slews out of it")
        if model.flight and math.degrees(math.hypot(*self._setting.start.w)) > request.body.max_rate_degps:
            found.append("the body starts above its rate limit, and is slowed")
        return found

    def reply(self, *, proven: bool = False) -> ScheduleReply:
        model, reasons, log = self._model, self._setting.reasons, self._whole_log()
        broken, unkept = self._broken() + self._beyond_limits(log), self._unkept(log)
        usual = (
            "no plan reaches it beside the others, within its chances, the battery, the cones and the wheels"
            if model.flight
            else "no slew to it converges in the time and battery left"
        )
        targets = enumerate(self._request.targets, start=1)
        unserved = [Unserved(target=t.name, reason=reasons.get(k, usual)) for k, t in targets if k not in self._served]
        return ScheduleReply(
            feasible=not (unserved or broken or unkept),
            warnings=self._setting.warnings + broken,
            weather=self._setting.weather,
            legs=self._legs,
            completion_s=self._state.t,
            min_battery=self._log[: self._state.t + 1, BATTERY].min() / model.full,
            proven_optimal=proven,
            unserved=unserved,
            unkept=unkept,
            priority_served=round(sum(model.priorities[target] for target in self._served), 9),
            profile=self._profile(log) if self._request.profile else None,
        )
