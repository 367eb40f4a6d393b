"""The interface of an actuator or a judge. A new one overrides what it needs, and joins `Flight`'s list."""

from collections.abc import Iterator

from messages.codec import Body
from messages.executive.step import StepReply
from sim.checks import Check
from sim.scenario import CommandEvent


class Part:
    def on_command(self, event: CommandEvent) -> None:
        """The ground has given a command."""

    def on_reply(self, reply: StepReply) -> None:
        """The executive has answered. Commands to modules whose link is down have been taken out."""

    def on_step(self, since_s: float) -> None:
        """The world has advanced from `since_s` to its present time."""

    def needs_every_step(self) -> bool:
        """Whether it could have something to report at any step, so that steps may not be merged."""
        return False

    def add_to_reports(self, reports: dict[int, Body]) -> None:
        """Add fields to the `ModuleReport`s, by module index. A module whose link is down has none."""

    def checks(self) -> Iterator[Check]:
        yield from ()
