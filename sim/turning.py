"""Modules that turn to change their drag, and a judge of the gaps that a phased fleet ends with."""

import math
from collections.abc import Iterator

import numpy as np

from astro.constants import DAY, EARTH_RADIUS
from astro.relative.phase import mean_latitudes_rad, mean_phases, wrapped
from messages.executive.step import ModuleReport, StepReply
from messages.maneuver.phasing import Phasing
from messages.to_astro.drag_rules import clipped, committed_drag, drag_breaches, drag_rows, joined
from messages.to_astro.engine_rules import span_rows
from sim.history import History
from sim.judge import Check, check
from sim.parts import Part
from sim.scenario import CommandEvent
from sim.world import World


class Turning(Part):
    """A schedule that breaks a rule is rejected whole, and the last one flies on."""

    def __init__(self, world: World, history: History) -> None:
        self._world, self._history = world, history
        self._rejected: set[int] = set()

    def hear(self, reply: StepReply) -> None:
        world, now_s = self._world, self._world.time_s
        for command in reply.commands:
            if command.high_drag is None:
                continue
            module = world.scenario.modules[index := world.index(command.module)]
            past = clipped(world.fleet[index].high_drag, -math.inf, now_s)
            new, rule = clipped(drag_rows(command.high_drag), now_s, math.inf), None
            if (control := module.drag_control) is None:
                rule = "drag_control"
            else:
                # A span that this command ends is judged too, since it may be cut short of its hold.
                judged = joined(new, clipped(past, now_s - 0.01, now_s))
                no_burn = span_rows(world.scenario.flight.no_burn + module.no_burn)
                rule = next((breach.rule for breach in drag_breaches(control, no_burn, judged, past)), None)
            if rule is None:
                spans = joined(past, new)
                world.turn(index, spans[spans[:, 1] > now_s - DAY])
            else:
                self._rejected.add(index)
                self._history.note(now_s, "warning", f"high drag rejected: it breaks the rule `{rule}`", [module.name])

    def needs_every_step(self) -> bool:
        return bool(self._rejected)

    def report(self, index: int, report: ModuleReport) -> ModuleReport:
        if index not in self._rejected:
            return report
        self._rejected.remove(index)
        return report.model_copy(update={"kept_high_drag": committed_drag(self._world.fleet[index].high_drag)})


class Gaps(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world, self._history = world, history
        self._members: list[int] = []
        self._pattern, self._angles_rad = Phasing(), np.empty(0)

    def ordered(self, event: CommandEvent) -> None:
        if event.command == "phase":
            self._members = [self._world.index(name) for name in event.phased(self._world.scenario.modules)]
            self._pattern, self._angles_rad = event.phasing, np.zeros(len(self._members))

    def watch(self, since_s: float) -> None:
        if not (members := self._members):
            return
        world, drawn = self._world, np.full((2, len(self._world.names)), math.nan)
        angles_rad = mean_latitudes_rad(world.states[members], np.array(world.propagator.gravity[0]))
        self._angles_rad = self._angles_rad + wrapped(angles_rad - angles_rad[0] - self._angles_rad)
        drawn[0, members] = np.degrees(self._angles_rad - self._angles_rad.mean())
        drawn[1, members] = (
            np.linalg.norm(world.sampled.states[members, :, :3], axis=2).mean(axis=1) - EARTH_RADIUS
        ) / 1e3
        self._history.add("angles", world.time_s, drawn[0])
        self._history.add("altitudes", world.time_s, drawn[1])

    def checks(self) -> Iterator[Check]:
        world, expect, count = self._world, self._world.scenario.expect, len(self._members)
        error_deg, drift_deg, detail = None, None, ""
        if count and (expect.gap_error_deg or expect.drift_deg_per_day):
            phases = mean_phases(world.propagator, world.time_s, world.states[self._members])
            order = np.argsort(phases.angles_rad)
            pairs = np.column_stack([order, np.roll(order, -1)])
            gaps_deg = np.degrees(np.diff(phases.angles_rad[pairs])[:, 0]) % 360
            errors_deg = np.abs(gaps_deg - self._pattern.gap_for(count))
            # An arc has one opening that is no gap of the pattern.
            kept = np.argsort(errors_deg)[: count - (not self._pattern.closes(count))]
            error_deg = float(errors_deg[kept[-1]])
            drift_deg = math.degrees(np.abs(np.diff(phases.rates_radps[pairs[kept]])).max()) * DAY
            detail = " and ".join(world.names[self._members[k]] for k in pairs[kept[-1]])
        yield from check("gap_error_deg", error_deg, expect.gap_error_deg, "°", detail=detail)
        yield from check("drift_deg_per_day", drift_deg, expect.drift_deg_per_day, "°/day")
