"""A piece of truth. A new actuator or judge overrides what it needs, and joins `Flight`'s list."""

from collections.abc import Iterator

from messages.executive.step import ModuleReport, StepReply
from sim.judge import Check
from sim.scenario import CommandEvent


class Part:
    def ordered(self, event: CommandEvent) -> None:
        """The ground has given a command."""

    def hear(self, reply: StepReply) -> None:
        """The executive has answered. Commands to modules whose link is down have been taken out."""

    def watch(self, since_s: float) -> None:
        """The world has made a step."""

    def needs_every_step(self) -> bool:
        """Whether it could have news for the executive at any of them."""
        return False

    def report(self, index: int, report: ModuleReport) -> ModuleReport:
        """A module's report, with what this part adds to it."""
        return report

    def checks(self) -> Iterator[Check]:
        yield from ()
