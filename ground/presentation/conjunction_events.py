"""Several CDMs about one event, and how its risk has moved from one to the next."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import computed_field

from ground.files.ccsds.cdm import Cdm, covariance_fault
from ground.presentation.summaries import Facts, Rows
from ground.presentation.wording import or_dash
from messages.base import Output
from messages.errors import excerpt

_STEADY_FACTOR = 1.5  # a probability that changes by no more is called steady
_MOST_WARNINGS = 10
_RISK_HEADINGS = ["miss m", "pc", "stated pc"]


class Message(Output):
    created: str | None
    tca: str
    miss_distance_m: float
    relative_speed_mps: float
    radius_m: float | None
    stated_pc: float | None
    pc: float | None = None
    """As computed here, if it was screened."""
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
        """The computed probability; or else the stated one, unless a covariance is unusable."""
        if self.pc is not None or self.covariance_faults:
            return self.pc
        return self.stated_pc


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
        """How the probability has moved over the last two messages, or None if they do not both have one."""
        pcs = [message.best_pc for message in self.messages[-2:] if message.best_pc is not None]
        if len(pcs) < 2:
            return None
        previous, latest = pcs
        if latest > _STEADY_FACTOR * previous:
            return "rising"
        if previous > _STEADY_FACTOR * latest:
            return "falling"
        return "steady"

    @property
    def title(self) -> str:
        return f"{' and '.join(map(excerpt, self.objects))} at {self.messages[-1].tca}"


def _risk_cells(message: Message) -> list[str]:
    pc = "NO COVARIANCE" if message.pc is None and message.covariance_faults else or_dash(message.pc, ".3g")
    return [f"{message.miss_distance_m:,.1f}", pc, or_dash(message.stated_pc, ".3g")]


def event_tables(events: Sequence[Event]) -> dict[str, Rows]:
    """A table for each event with several messages, and one of the events if there are several."""
    tables = {}
    for event in events:
        if len(event.messages) > 1:
            rows = [["created (UTC)", "closest approach (UTC)", *_RISK_HEADINGS]]
            rows += [[message.created or "-", message.tca, *_risk_cells(message)] for message in event.messages]
            tables[f"Messages about {event.title}"] = rows
    if len(events) > 1:
        rows = [["event", "messages", *_RISK_HEADINGS, "trend"]]
        for event in events:
            rows.append([event.title, str(len(event.messages)), *_risk_cells(event.messages[-1]), event.trend or "-"])
        tables["Events, by their latest messages"] = rows
    return tables


def event_facts(events: Sequence[Event]) -> Facts:
    """The trend of a lone event, and the unusable covariances in each event's latest message."""
    facts = []
    if len(events) == 1 and events[0].trend:
        facts.append(("Trend", f"{events[0].trend}; the latest of {len(events[0].messages)} messages is used"))
    warnings = []
    for event in events:
        warnings += [("Warning", f"{event.title}: {fault}") for fault in event.messages[-1].covariance_faults]
    return facts + warnings[:_MOST_WARNINGS]
