"""A module's propulsion: it accepts the burns that it can make, makes them with errors, and reports back."""

import math

import numpy as np

from astro.arrays import Floats
from astro.uncertainty import perpendiculars
from messages.codec import Body
from messages.executive import BurnCommand, Command
from services.uncertain import burn_errors
from sim.scenario import Fault, stream
from sim.world import World

_SLACK = 1e-6
_THRUST_SLACK = 0.03  # flight code's mass is an estimate


class Thruster:
    """`pending` holds the faults of single burns that have yet to strike. All modules share that list."""

    def __init__(self, world: World, index: int, pending: list[Fault]) -> None:
        self._world, self._index, self._pending = world, index, pending
        self._module = world.scenario.modules[index]
        self._errors = burn_errors(world.scenario.execution(self._module))
        self._random = stream(world.scenario.seed, "burns", self._module.name)
        self._queue: list[BurnCommand] = []
        self._outcomes: list[Body] = []
        self._free_s, self._busy_s = -math.inf, -math.inf  # by the commands, and in truth
        self._spent_mps = self.total_dv_mps = 0.0

    @property
    def is_dead(self) -> bool:
        return self._world.has_fault("dead_thruster", self._module.name, self._world.time_s)

    def _objection(self, burn: BurnCommand, free_s: float, spent_mps: float) -> str | None:
        limits, size = self._module.propulsion, math.hypot(*burn.dv_mps)
        craft = self._world.fleet[self._index]
        lightest_kg = craft.mass_kg * math.exp((self._spent_mps - spent_mps - size) / craft.exhaust_mps)
        tests = (
            (burn.start_s < self._world.time_s, "it starts in the past"),
            (burn.start_s < free_s - _SLACK, "it starts too soon after the one before"),
            (size < limits.min_burn_mps * (1 - _SLACK), "it is below the smallest burn"),
            (size > (limits.max_burn_mps or 2e4) * (1 + _SLACK), "it is above the largest burn"),
            (spent_mps + size > (self._module.dv_limit_mps or math.inf) + _SLACK, "there is not the fuel"),
            (
                limits.thrust_n and size * lightest_kg > limits.thrust_n * burn.duration_s * (1 + _THRUST_SLACK),
                "it needs more thrust",
            ),
        )
        return next((reason for fails, reason in tests if fails), None)

    def command(self, command: Command) -> None:
        if command.burns is None:
            return
        self._queue, free_s, spent_mps = [], self._free_s, self._spent_mps
        for burn in sorted(command.burns, key=lambda burn: burn.start_s):
            if reason := self._objection(burn, free_s, spent_mps):
                self._outcomes.append({"id": burn.id, "status": "rejected", "reason": reason})
                continue
            self._queue.append(burn)
            free_s, spent_mps = self._rested_s(burn), spent_mps + math.hypot(*burn.dv_mps)

    def _rested_s(self, burn: BurnCommand) -> float:
        return burn.start_s + burn.duration_s + self._module.propulsion.burn_wait_s

    def _struck(self, burn: BurnCommand) -> Fault | None:
        for fault in self._pending:
            if fault.time_s <= burn.start_s and self._module.name in (fault.modules or [self._module.name]):
                self._pending.remove(fault)
                return fault
        return None

    def _delivered(self, wanted: Floats, fault: Fault | None) -> Floats:
        dv = wanted + self._errors.factor(wanted)[3:] @ self._random.standard_normal(4)
        if fault is None:
            return np.asarray(dv)
        if fault.fault == "weak_burn":
            return np.asarray(fault.share * dv)
        size, angle, around = np.linalg.norm(dv), math.radians(fault.angle_deg), self._random.uniform(0, math.tau)
        aside = np.array([math.cos(around), math.sin(around)]) @ perpendiculars(dv / size)
        return np.asarray(math.cos(angle) * dv + math.sin(angle) * size * aside)

    def fire(self, until_s: float) -> list[tuple[float, str, str]]:
        """Start the burns that are due before then. Returns the time, kind and text of what happened."""
        happened = []
        while self._queue and (burn := self._queue[0]).start_s < until_s:
            self._queue.pop(0)
            dead = self._world.has_fault("dead_thruster", self._module.name, burn.start_s)
            fault, size = None if dead else self._struck(burn), math.hypot(*burn.dv_mps)
            if fault is not None:
                happened.append((burn.start_s, "fault", f"{fault.fault.replace('_', ' ')} of {size:.3f} m/s"))
            if dead or (fault and fault.fault == "missed_burn") or size == 0:
                self._outcomes.append({"id": burn.id, "status": "missed", "reason": "the engine did not fire"})
                continue
            dv = self._delivered(np.array(burn.dv_mps), fault)
            start_s = max(self._random.normal(burn.start_s, self._errors.timing_s), self._world.time_s, self._busy_s)
            self._world.ignite(self._index, [start_s, burn.duration_s, *dv])
            self._free_s, self._busy_s = self._rested_s(burn), start_s + burn.duration_s
            self._spent_mps, self.total_dv_mps = self._spent_mps + size, self.total_dv_mps + float(np.linalg.norm(dv))
            self._outcomes.append({"id": burn.id, "status": "executed"})
            happened.append((start_s, "burn", f"{np.linalg.norm(dv):.3f} m/s"))
        return happened

    def report(self) -> Body:
        outcomes, self._outcomes = self._outcomes, []
        mass_kg = self._world.fleet[self._index].mass_kg
        return {"mass_kg": mass_kg, "spent_mps": self._spent_mps, "can_thrust": not self.is_dead, "burns": outcomes}
