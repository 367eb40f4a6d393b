"""A module's propulsion: it accepts the burns that it can make, makes them with errors, and reports back."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.spacecraft import burn_ends, no_burns
from astro.relative.roe import ReferenceOrbit
from astro.risk.covariance import perpendiculars
from messages.executive.step import BurnCommand, BurnOutcome, Command, ModuleReport
from messages.to_astro.covariances import burn_errors
from messages.to_astro.engine_rules import breaches, span_rows
from messages.to_astro.models import FRAMES, rows_of
from sim.scenario import Fault, stream
from sim.world import World

_SLACK = 1e-6
_THRUST_SLACK = 0.03  # flight code's mass is an estimate


class Thruster:
    """`pending` holds the faults of single burns that have yet to strike. All modules share that list."""

    def __init__(
        self, world: World, index: int, pending: list[Fault], aimed: Callable[[int, BurnCommand], Floats]
    ) -> None:
        self._world, self._index, self._pending, self._aimed = world, index, pending, aimed
        self._module = world.scenario.modules[index]
        self._errors = burn_errors(world.scenario.execution(self._module))
        self._random = stream(world.scenario.seed, "burns", self._module.name)
        self._queue: list[BurnCommand] = []
        self._outcomes: list[BurnOutcome] = []
        self._no_burn = span_rows(world.scenario.flight.no_burn + self._module.no_burn)
        self._recent = no_burns()  # as commanded, while they count towards its duty
        self._free_s, self._busy_s = -math.inf, -math.inf  # by the commands, and in truth
        self._spent_mps = self.total_dv_mps = 0.0

    @property
    def is_dead(self) -> bool:
        return self._world.has_fault("dead_thruster", self._module.name, self._world.time_s)

    def _objection(self, burn: BurnCommand, free_s: float, spent_mps: float) -> str | None:
        limits, size = self._module.propulsion, math.hypot(*burn.held_mps)
        craft = self._world.fleet[self._index]
        lightest_kg = craft.mass_kg * math.exp((self._spent_mps - spent_mps - size) / craft.exhaust_mps)
        tests = (
            (not limits.fitted, "there is no engine"),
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
                self._outcomes.append(BurnOutcome(id=burn.id, status="rejected", reason=reason))
                continue
            self._queue.append(burn)
            free_s, spent_mps = self._rested_s(burn), spent_mps + math.hypot(*burn.held_mps)

    def queued(self) -> Floats:
        return rows_of(self._queue)

    def next_news_s(self) -> float:
        """When it will next have a burn to report."""
        return self._world.time_s if self._outcomes else self._queue[0].start_s if self._queue else math.inf

    def _rested_s(self, burn: BurnCommand) -> float:
        return burn.end_s + self._module.propulsion.burn_wait_s

    def _broken_rule(self, burn: BurnCommand) -> str | None:
        """It is judged just before ignition, on the true path that it would give."""
        world, limits, row = self._world, self._module.propulsion, rows_of([burn])
        if burn.duration_s and (burn.frame == "rtn") != (limits.steering == "rtn"):
            return "steering"
        state, craft, epoch = world.states[self._index], world.fleet[self._index], world.propagator.epoch
        period_s = math.tau / mean_motion(keplerian(state).a_m)
        if limits.duty < 1:  # for which the osculating period is too rough
            period_s = ReferenceOrbit(state, epoch + world.time_s, world.propagator.forces).period_s
        self._recent = self._recent[burn_ends(self._recent) > burn.start_s - period_s]

        def path_at(times_s: Floats) -> Floats:
            burning = craft.with_burns(np.vstack([craft.burns, row]))
            return world.propagator.fly(state[None], [burning], world.time_s, burn.end_s + 1.0).of(0, times_s)

        every = np.vstack([self._recent, row])
        judged = np.arange(len(every)) == len(self._recent)
        found = breaches(limits, self._no_burn, every, judged, epoch, path_at, period_s)
        return next((breach.rule for breach in found), None)

    def _struck(self, burn: BurnCommand) -> Fault | None:
        for fault in self._pending:
            if fault.time_s <= burn.start_s and self._module.name in (fault.modules or [self._module.name]):
                self._pending.remove(fault)
                return fault
        return None

    def _delivered(self, wanted: Floats, fault: Fault | None) -> Floats:
        dv = wanted + self._errors.factor(wanted)[3:] @ self._random.standard_normal(4)
        dv *= 1.0 if self._world.scenario.perfect else self._module.engine_scale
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
            if rule := self._broken_rule(burn):
                reason = f"it breaks the rule `{rule}`"
                self._outcomes.append(BurnOutcome(id=burn.id, status="rejected", reason=reason, rule=rule))
                continue
            dead = self._world.has_fault("dead_thruster", self._module.name, burn.start_s)
            fault, size = None if dead else self._struck(burn), math.hypot(*burn.held_mps)
            if fault is not None:
                happened.append((burn.start_s, "fault", f"{fault.fault.replace('_', ' ')} of {size:.3f} m/s"))
            if dead or (fault and fault.fault == "missed_burn") or size == 0:
                self._outcomes.append(BurnOutcome(id=burn.id, status="missed", reason="the engine did not fire"))
                continue
            dv = self._delivered(self._aimed(self._index, burn), fault)
            start_s = max(self._random.normal(burn.start_s, self._errors.timing_s), self._world.time_s, self._busy_s)
            self._world.ignite(self._index, [start_s, burn.duration_s, *dv, FRAMES[burn.frame]])
            if self._module.propulsion.duty < 1:
                self._recent = np.vstack([self._recent, rows_of([burn])])
            self._free_s, self._busy_s = self._rested_s(burn), start_s + burn.duration_s
            self._spent_mps, self.total_dv_mps = self._spent_mps + size, self.total_dv_mps + float(np.linalg.norm(dv))
            self._outcomes.append(BurnOutcome(id=burn.id, status="executed"))
            happened.append((start_s, "burn", f"{np.linalg.norm(dv):.3f} m/s"))
        return happened

    def report(self) -> ModuleReport:
        outcomes, self._outcomes = self._outcomes, []
        return ModuleReport(
            module=self._module.name,
            mass_kg=self._world.fleet[self._index].mass_kg,
            spent_mps=self._spent_mps,
            can_thrust=not self.is_dead,
            burns=outcomes,
        )
