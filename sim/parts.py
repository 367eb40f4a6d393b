"""A piece of truth. A new actuator or judge overrides what it needs, and joins `Flight`'s list."""

from collections.abc import Iterator

from messages.codec import Body
from messages.executive import StepReply
from sim.judge import Check
from sim.scenario import CommandEvent


class Part:
    def ordered(self, event: CommandEvent) -> None:
        """The ground has given a command."""

    def hear(self, reply: StepReply) -> None:
        """The executive has answered. Commands to modules whose link is down have been taken out."""

    def watch(self, since_s: float) -> None:
        """The world has made a step."""

    def report(self, index: int) -> Body:
        """Further fields of a module's report."""
        return {}

    def checks(self) -> Iterator[Check]:
        yield from ()
