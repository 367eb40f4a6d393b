"""A plan flown once more, second by second, as a reply."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from messages.pointing.schedule import SUN as SUN_NAME
from messages.pointing.schedule import Leg, Profile, ScheduleReply, ScheduleRequest, Unkept, Unserved
from messages.to_astro.bodies import cone_clearances_rad, cone_rows
from services.pointing import benchmark, moves, reserved, slewing
from services.pointing.model import BATTERY, ERROR, LOG_COLUMNS, MOMENTUM, RATE, SUN, log_state, sparse_table
from services.pointing.moves import NEVER_S
from services.pointing.setting import Setting


class Replay:
    def __init__(self, request: ScheduleRequest, setting: Setting) -> None:
        self._request = request
        self._setting = setting
        self._model = setting.model
        self._state = setting.start
        self._legs: list[Leg] = []
        self._served: set[int] = set()
        self._log = sparse_table(self._model.references.shape[1], LOG_COLUMNS)
        log_state(self._log, self._state, 0.0)

    def _add_leg(self, target: int, start_s: int, *, linked: bool = False) -> None:
        """Record the leg from `start_s` to the present state."""
        end_s = self._state.t
        if linked:
            self._served.add(target)
        if end_s <= start_s:
            return
        name = SUN_NAME if target == SUN else self._request.targets[target - 1].name
        link_start_s = end_s - self._model.dwells_s[target] if linked and target != SUN else None
        self._legs.append(Leg(target=name, start_s=start_s, end_s=end_s, link_start_s=link_start_s))

    def fly_baseline_leg(self, target: int) -> None:
        start_s = self._state.t
        self._state, linked = benchmark.leg(self._model, self._state, target, NEVER_S, -math.inf, self._log)
        self._add_leg(target, start_s, linked=linked)

    def fly_moves(self, plan_moves: list[int]) -> None:
        model = self._model
        targets_left = int(np.count_nonzero(model.priorities))
        for move in plan_moves:
            target = abs(move)
            start_s = self._state.t
            self._state, _ = moves.prepare(model, self._state, target, move < 0, targets_left, NEVER_S, self._log)
            self._add_leg(SUN, start_s)
            start_s = self._state.t
            self._state, linked = moves.link(model, self._state, target, NEVER_S, self._log)
            self._add_leg(target, start_s, linked=linked)
            targets_left -= 1

    @property
    def _legs_log(self) -> Floats:
        return self._log[: self._state.t + 1]

    def _whole_log(self) -> Floats:
        """The log of the whole schedule.

        In flight it continues through the last reserved span, and ends facing the Sun.
        """
        model = self._model
        if not model.flight:
            return self._legs_log
        last_work_s = math.ceil(max([self._state.t, *(span.end_s for span in self._request.reserved)]))
        until_s = max(last_work_s + 2 * model.slew_s, math.ceil(self._request.hold_until_s))
        end = slewing.idle(model, self._state, until_s, self._log)
        return self._log[: end.t + 1]

    def _sun_angles_rad(self, log: Floats) -> Floats:
        """The angle between the antenna and the Sun at each second."""
        axis = self._model.hardware.antenna_axis
        vector_parts = log[:, :3]
        scalar_parts = log[:, 3:4]
        twice_cross = 2 * np.cross(vector_parts, axis)
        antennas = axis + scalar_parts * twice_cross + np.cross(vector_parts, twice_cross)
        cosines = np.einsum("ti,ti->t", antennas, self._model.references[SUN, : len(log), :3])
        return np.asarray(np.arccos(cosines.clip(-1, 1)))

    def _wheels_nms(self, log: Floats) -> Floats:
        total_nms = Rotation.from_quat(log[:, :RATE]).apply(log[:, MOMENTUM:], inverse=True)
        return np.asarray(total_nms - log[:, RATE:BATTERY] @ self._model.hardware.inertia)

    def _clearances_deg(self, log: Floats) -> Floats:
        """The angle by which each axis is outside its keep-out cone, as [cone, second]."""
        body = self._request.body
        cones = cone_rows(body)[: len(body.keep_out)]
        suns = self._model.references[SUN, : len(log)]
        return np.degrees(cone_clearances_rad(cones, log[:, :RATE], suns, self._model.environment[: len(log)]))

    def _unkept_spans(self, log: Floats) -> Iterator[Unkept]:
        for index, span in enumerate(self._request.reserved):
            is_aimed_at_span = self._model.reserved[:, reserved.NUMBER] == index + 1
            seconds = np.arange(max(math.floor(span.start_s), 0), min(math.ceil(span.end_s) + 1, len(log) - 1))
            seconds = seconds[is_aimed_at_span[seconds]]
            error_deg = math.degrees(log[seconds + 1, ERROR].max(initial=0.0))
            if error_deg > span.tolerance_deg:
                turning_s = is_aimed_at_span[: seconds[0]].sum()
                if turning_s < self._model.slew_s:
                    reason = "there is too little time to turn"
                else:
                    reason = "a cone or the wheels' momentum forbids it"
                yield Unkept(reserved=index, error_deg=error_deg, reason=reason)

    def _profile(self, log: Floats) -> Profile:
        model = self._model
        sunlight = [1.0] * len(log)
        sun_angle_deg = []
        if model.flight:
            sunlight = model.references[SUN, : len(log), slewing.LIGHT].round(3).tolist()
            sun_angle_deg = np.degrees(self._sun_angles_rad(log)).round(2).tolist()
        return Profile(
            quaternions=log[:, :RATE].round(9).tolist(),
            rates_radps=log[:, RATE:BATTERY].round(9).tolist(),
            battery=(log[:, BATTERY] / model.capacity).round(6).tolist(),
            error_deg=np.degrees(np.append(log[1:, ERROR], log[-1, ERROR])).round(5).tolist(),
            sunlight=sunlight,
            sun_angle_deg=sun_angle_deg,
            wheel_momentum_nms=self._wheels_nms(log).round(7).tolist() if self._request.body.wheels else [],
            cone_clearance_deg=self._clearances_deg(log).round(2).tolist(),
        )

    def _cone_and_wheel_violations(self, log: Floats) -> Iterator[str]:
        body = self._request.body
        for cone, clearances_deg in zip(body.keep_out, self._clearances_deg(log), strict=True):
            inside = clearances_deg < 0
            if inside[0]:
                yield f"{cone.name} starts inside its keep-out cone, and slews out of it"
            elif inside.any():
                yield f"{cone.name} enters its cone at {inside.argmax()} s"
        if body.wheels:
            saturated = np.abs(self._wheels_nms(log)).max(axis=1) > body.wheels.momentum_nms
            if saturated.any():
                yield f"a wheel is saturated at {saturated.argmax()} s"

    def _start_violations(self) -> Iterator[str]:
        """Describe the limits that the initial state breaks, which no plan can keep, and a baseline's breach of the
        floor.
        """
        model = self._model
        body = self._request.body
        log = self._legs_log
        if log[:, BATTERY].min() < model.floor:
            verb = "starts" if log[0, BATTERY] < model.floor else "goes"
            remedy = ", and is charged first" if self._request.policy == "optimal" else ""
            yield f"the battery {verb} below its floor{remedy}"
        if model.flight and math.degrees(self._sun_angles_rad(log).min()) < body.sun_keep_out_deg:
            yield "the antenna starts inside the Sun's cone, and slews out of it"
        if model.flight and math.degrees(math.hypot(*self._setting.start.rate)) > body.max_rate_degps:
            yield "the body starts above its rate limit, and is slowed"

    def _unserved(self) -> Iterator[Unserved]:
        if self._model.flight:
            usual = "no plan reaches it beside the others, within its chances, the battery, the cones and the wheels"
        else:
            usual = "no slew to it converges in the time and battery left"
        for index, target in enumerate(self._request.targets, start=1):
            if index not in self._served:
                yield Unserved(target=target.name, reason=self._setting.reasons.get(index, usual))

    def reply(self, *, proven: bool = False) -> ScheduleReply:
        log = self._whole_log()
        violations = [*self._start_violations(), *self._cone_and_wheel_violations(log)]
        unkept = list(self._unkept_spans(log))
        unserved = list(self._unserved())
        return ScheduleReply(
            feasible=not (unserved or violations or unkept),
            warnings=self._setting.warnings + violations,
            weather=self._setting.weather,
            legs=self._legs,
            completion_s=self._state.t,
            min_battery=self._legs_log[:, BATTERY].min() / self._model.capacity,
            proven_optimal=proven,
            unserved=unserved,
            unkept=unkept,
            priority_served=round(sum(self._model.priorities[target] for target in self._served), 9),
            profile=self._profile(log) if self._request.profile else None,
        )
