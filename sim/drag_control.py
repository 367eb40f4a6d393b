"""Modules that turn to change their drag."""

import math

from astro.arrays import Floats
from astro.constants import DAY
from messages.codec import Body
from messages.executive.step import StepReply
from messages.maneuver.phasing import HighDragSpan
from messages.to_astro.drag_rules import clipped, committed_drag, drag_breaches, drag_rows, joined
from messages.to_astro.engine_rules import span_rows
from sim.history import History
from sim.parts import Part
from sim.world import World

_JUST_ENDED_S = 0.01


class DragControl(Part):
    """The modules' schedules of high drag. One that breaks a rule is rejected whole, and the last stays in force."""

    def __init__(self, world: World, history: History) -> None:
        self._world = world
        self._history = history
        self._unreported_rejections: set[int] = set()

    def _broken_rule(self, index: int, past: Floats, future: Floats) -> str | None:
        scenario = self._world.scenario
        module = scenario.modules[index]
        if module.drag_control is None:
            return "drag_control"
        # A span that this command ends is judged too, since it may be cut short of its hold.
        now_s = self._world.time_s
        judged = joined(future, clipped(past, now_s - _JUST_ENDED_S, now_s))
        no_burn = span_rows(scenario.flight.no_burn + module.no_burn)
        return next((breach.rule for breach in drag_breaches(module.drag_control, no_burn, judged, past)), None)

    def _command(self, index: int, high_drag: list[HighDragSpan]) -> None:
        world = self._world
        past = clipped(world.fleet[index].high_drag, -math.inf, world.time_s)
        future = clipped(drag_rows(high_drag), world.time_s, math.inf)
        rule = self._broken_rule(index, past, future)
        if rule is None:
            spans = joined(past, future)
            ends_s = spans[:, 1]
            world.set_high_drag(index, spans[ends_s > world.time_s - DAY])
        else:
            self._unreported_rejections.add(index)
            text = f"high drag rejected: it breaks the rule `{rule}`"
            self._history.log(world.time_s, "warning", text, [world.names[index]])

    def on_reply(self, reply: StepReply) -> None:
        for command in reply.commands:
            if command.high_drag is not None:
                self._command(self._world.index(command.module), command.high_drag)

    def needs_every_step(self) -> bool:
        return bool(self._unreported_rejections)

    def add_to_reports(self, reports: dict[int, Body]) -> None:
        for index in self._unreported_rejections & reports.keys():
            self._unreported_rejections.remove(index)
            spans = committed_drag(self._world.fleet[index].high_drag)
            reports[index]["kept_high_drag"] = [span.model_dump(exclude_unset=True) for span in spans]
