"""Several CDMs about one event, and how its risk has moved from one to the next."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import computed_field

from ground.files.ccsds.cdm import Cdm, covariance_fault
from ground.presentation.summaries import Facts, Rows
from messages.base import Output
from messages.errors import excerpt

_STEADY = 1.5  # the factor by which a probability may move and still be called so
_MOST_FACTS = 10


class Message(Output):
    created: str | None
    tca: str
    miss_distance_m: float
    relative_speed_mps: float
    radius_m: float | None
    stated_pc: float | None
    pc: float | None = None
    """Ours, if it was screened."""
    covariance_faults: list[str]

    @classmethod
    def of(cls, cdm: Cdm) -> Self:
        first, second = map(cdm.gcrf_state, cdm.objects)
        faults = zip(cdm.names, map(covariance_fault, cdm.objects), strict=True)
        return cls(
            created=cdm.created and str(cdm.created),
            tca=str(cdm.epoch),
            miss_distance_m=math.dist(first[:3], second[:3]),
            relative_speed_mps=math.dist(first[3:], second[3:]),
            radius_m=cdm.radius_m,
            stated_pc=cdm.stated_pc,
            covariance_faults=[f"the covariance of {excerpt(name)} is {fault}" for name, fault in faults if fault],
        )

    @property
    def best_pc(self) -> float | None:
        return self.pc if self.pc is not None or self.covariance_faults else self.stated_pc


class Event(Output):
    objects: list[str]
    messages: list[Message]
    """From the oldest to the latest."""

    @classmethod
    def of(cls, cdms: Sequence[Cdm]) -> Self:
        return cls(objects=cdms[-1].names, messages=[Message.of(cdm) for cdm in cdms])

    @computed_field  # type: ignore[prop-decorator]
    @property
    def trend(self) -> Literal["rising", "falling", "steady"] | None:
        """Of the probability, over the last two messages."""
        if len(known := [pc for own in self.messages[-2:] if (pc := own.best_pc) is not None]) < 2:
            return None
        return "rising" if known[1] > _STEADY * known[0] else "falling" if known[0] > _STEADY * known[1] else "steady"

    @property
    def title(self) -> str:
        return f"{' and '.join(map(excerpt, self.objects))} at {self.messages[-1].tca}"


def _odds(message: Message) -> list[str]:
    ours, stated = ("-" if pc is None else f"{pc:.3g}" for pc in (message.pc, message.stated_pc))
    return [
        f"{message.miss_distance_m:,.1f}",
        "NO COVARIANCE" if message.covariance_faults and ours == "-" else ours,
        stated,
    ]


def event_tables(events: Sequence[Event]) -> dict[str, Rows]:
    """None for a lone message."""
    odds, tables = ["miss m", "pc", "stated pc"], dict[str, Rows]()
    for event in [own for own in events if len(own.messages) > 1]:
        rows = [[own.created or "-", own.tca, *_odds(own)] for own in event.messages]
        tables[f"Messages about {event.title}"] = [["created (UTC)", "closest approach (UTC)", *odds], *rows]
    if len(events) > 1:
        rows = [[own.title, str(len(own.messages)), *_odds(own.messages[-1]), own.trend or "-"] for own in events]
        tables["Events, by their latest messages"] = [["event", "messages", *odds, "trend"], *rows]
    return tables


def event_facts(events: Sequence[Event]) -> Facts:
    facts = [
        ("Trend", f"{own.trend}; the latest of {len(own.messages)} messages is used") for own in events if own.trend
    ]
    faults = [("Warning", f"{own.title}: {fault}") for own in events for fault in own.messages[-1].covariance_faults]
    return facts * (len(events) == 1) + faults[:_MOST_FACTS]
