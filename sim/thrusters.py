"""A module's propulsion: it accepts the burns that it can make, makes them with errors, and reports back."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.spacecraft import burn_ends, no_burns
from astro.relative.roe import ReferenceOrbit
from astro.risk.covariance import perpendiculars
from messages.codec import Body
from messages.executive.step import BurnCommand, BurnOutcome, Command
from messages.to_astro.covariances import burn_errors
from messages.to_astro.engine_rules import breaches, span_rows
from messages.to_astro.models import FRAMES, rows_of
from sim.scenario import Fault, random_stream
from sim.world import World

_ROUNDING_TOLERANCE = 1e-6
_THRUST_TOLERANCE = 0.03  # flight code's mass is an estimate
_DEFAULT_MAX_BURN_MPS = 2e4


class Thruster:
    def __init__(
        self, world: World, index: int, burn_faults: list[Fault], thrust_mps: Callable[[int, BurnCommand], Floats]
    ) -> None:
        """`burn_faults` are the faults yet to happen, in a list that all modules share.

        `thrust_mps` gives a burn's error-free Δv.
        """
        self._world = world
        self._index = index
        self._burn_faults = burn_faults
        self._thrust_mps = thrust_mps
        self._module = world.scenario.modules[index]
        self._errors = burn_errors(world.scenario.execution(self._module))
        self._random = random_stream(world.scenario.seed, "burns", self._module.name)
        self._no_burn_spans = span_rows(world.scenario.flight.no_burn + self._module.no_burn)
        self._queue: list[BurnCommand] = []
        self._outcomes: list[BurnOutcome] = []
        self._duty_burns = no_burns()  # as commanded, while they count towards its duty cycle
        self._ready_s = -math.inf  # the earliest start of the next burn, by the commanded times
        self._true_burn_end_s = -math.inf
        self._commanded_dv_mps = 0.0
        self.total_dv_mps = 0.0

    @property
    def is_dead(self) -> bool:
        return self._world.has_fault("dead_thruster", self._module.name, self._world.time_s)

    def _rejection_reason(self, burn: BurnCommand, ready_s: float, spent_mps: float) -> str | None:
        """Why the engine rejects a burn, or None. `ready_s` and `spent_mps` are as the burns before it leave them."""
        limits = self._module.propulsion
        size_mps = math.hypot(*burn.held_mps)
        craft = self._world.fleet[self._index]
        final_mass_kg = craft.mass_kg * math.exp((self._commanded_dv_mps - spent_mps - size_mps) / craft.exhaust_mps)
        if not limits.fitted:
            return "there is no engine"
        if burn.start_s < self._world.time_s:
            return "it starts in the past"
        if burn.start_s < ready_s - _ROUNDING_TOLERANCE:
            return "it starts too soon after the one before"
        if size_mps < limits.min_burn_mps * (1 - _ROUNDING_TOLERANCE):
            return "it is below the smallest burn"
        if size_mps > (limits.max_burn_mps or _DEFAULT_MAX_BURN_MPS) * (1 + _ROUNDING_TOLERANCE):
            return "it is above the largest burn"
        if spent_mps + size_mps > (self._module.dv_limit_mps or math.inf) + _ROUNDING_TOLERANCE:
            return "there is not the fuel"
        if limits.thrust_n and size_mps * final_mass_kg > limits.thrust_n * burn.duration_s * (1 + _THRUST_TOLERANCE):
            return "it needs more thrust"
        return None

    def command(self, command: Command) -> None:
        """Replace the queue with the command's burns, rejecting those that the engine cannot make."""
        if command.burns is None:
            return
        self._queue = []
        ready_s = self._ready_s
        spent_mps = self._commanded_dv_mps
        for burn in sorted(command.burns, key=lambda burn: burn.start_s):
            reason = self._rejection_reason(burn, ready_s, spent_mps)
            if reason:
                self._outcomes.append(BurnOutcome(id=burn.id, status="rejected", reason=reason))
                continue
            self._queue.append(burn)
            ready_s = self._ready_after_s(burn)
            spent_mps += math.hypot(*burn.held_mps)

    def queued_burns(self) -> Floats:
        return rows_of(self._queue)

    def next_report_s(self) -> float:
        """When it will next have a burn to report."""
        if self._outcomes:
            return self._world.time_s
        return self._queue[0].start_s if self._queue else math.inf

    def _ready_after_s(self, burn: BurnCommand) -> float:
        return burn.end_s + self._module.propulsion.burn_wait_s

    def _broken_rule(self, burn: BurnCommand) -> str | None:
        """The operating rule that a burn would break, or None. It is checked just before ignition, on the true path."""
        world = self._world
        limits = self._module.propulsion
        if burn.duration_s and (burn.frame == "rtn") != (limits.steering == "rtn"):
            return "steering"
        state = world.states[self._index]
        craft = world.fleet[self._index]
        epoch = world.propagator.epoch
        if limits.duty < 1:  # for which the osculating period is too rough
            period_s = ReferenceOrbit(state, epoch + world.time_s, world.propagator.forces).period_s
        else:
            period_s = math.tau / mean_motion(keplerian(state).a_m)
        self._duty_burns = self._duty_burns[burn_ends(self._duty_burns) > burn.start_s - period_s]
        burn_row = rows_of([burn])

        def path_at(times_s: Floats) -> Floats:
            burning = craft.with_burns(np.vstack([craft.burns, burn_row]))
            return world.propagator.fly(state[None], [burning], world.time_s, burn.end_s + 1.0).of(0, times_s)

        burns = np.vstack([self._duty_burns, burn_row])
        is_new = np.arange(len(burns)) == len(self._duty_burns)
        found = breaches(limits, self._no_burn_spans, burns, is_new, epoch, path_at, period_s)
        return next((breach.rule for breach in found), None)

    def _take_fault(self, burn: BurnCommand) -> Fault | None:
        for fault in self._burn_faults:
            if fault.time_s <= burn.start_s and fault.applies_to(self._module.name):
                self._burn_faults.remove(fault)
                return fault
        return None

    def _delivered_dv_mps(self, nominal_mps: Floats, fault: Fault | None) -> Floats:
        dv_mps = nominal_mps + self._errors.factor(nominal_mps)[3:] @ self._random.standard_normal(4)
        if not self._world.scenario.perfect:
            dv_mps *= self._module.engine_scale
        if fault is None:
            return np.asarray(dv_mps)
        if fault.fault == "weak_burn":
            return np.asarray(fault.share * dv_mps)
        size_mps = np.linalg.norm(dv_mps)
        cone_rad = math.radians(fault.angle_deg)
        clock_rad = self._random.uniform(0, math.tau)
        sideways = np.array([math.cos(clock_rad), math.sin(clock_rad)]) @ perpendiculars(dv_mps / size_mps)
        return np.asarray(math.cos(cone_rad) * dv_mps + math.sin(cone_rad) * size_mps * sideways)

    def _execute(self, burn: BurnCommand, fault: Fault | None) -> tuple[float, float]:
        """Make a burn, with its errors. Returns its true start and size."""
        dv_mps = self._delivered_dv_mps(self._thrust_mps(self._index, burn), fault)
        drawn_start_s = self._random.normal(burn.start_s, self._errors.timing_s)
        start_s = max(drawn_start_s, self._world.time_s, self._true_burn_end_s)
        self._world.add_burn(self._index, [start_s, burn.duration_s, *dv_mps, FRAMES[burn.frame]])
        if self._module.propulsion.duty < 1:
            self._duty_burns = np.vstack([self._duty_burns, rows_of([burn])])
        self._ready_s = self._ready_after_s(burn)
        self._true_burn_end_s = start_s + burn.duration_s
        self._commanded_dv_mps += math.hypot(*burn.held_mps)
        size_mps = float(np.linalg.norm(dv_mps))
        self.total_dv_mps += size_mps
        return start_s, size_mps

    def fire(self, until_s: float) -> list[tuple[float, str, str]]:
        """Start the burns that are due before then. Returns the time, kind and text of what happened."""
        events = []
        while self._queue and self._queue[0].start_s < until_s:
            burn = self._queue.pop(0)
            rule = self._broken_rule(burn)
            if rule:
                reason = f"it breaks the rule `{rule}`"
                self._outcomes.append(BurnOutcome(id=burn.id, status="rejected", reason=reason, rule=rule))
                continue
            commanded_mps = math.hypot(*burn.held_mps)
            dead = self._world.has_fault("dead_thruster", self._module.name, burn.start_s)
            fault = None if dead else self._take_fault(burn)
            if fault is not None:
                events.append((burn.start_s, "fault", f"{fault.fault.replace('_', ' ')} of {commanded_mps:.3f} m/s"))
            if dead or (fault and fault.fault == "missed_burn") or commanded_mps == 0:
                self._outcomes.append(BurnOutcome(id=burn.id, status="missed", reason="the engine did not fire"))
                continue
            start_s, size_mps = self._execute(burn, fault)
            self._outcomes.append(BurnOutcome(id=burn.id, status="executed"))
            events.append((start_s, "burn", f"{size_mps:.3f} m/s"))
        return events

    def report(self) -> Body:
        """The body of a `ModuleReport`, with the outcomes since the last one."""
        outcomes = [outcome.model_dump(exclude_unset=True) for outcome in self._outcomes]
        self._outcomes = []
        return {
            "module": self._module.name,
            "mass_kg": float(self._world.fleet[self._index].mass_kg),
            "spent_mps": self._commanded_dv_mps,
            "can_thrust": not self.is_dead,
            "burns": outcomes,
        }
