"""The requests that every service answers, its settings, and its telemetry."""

from typing import Annotated, Any, Literal

from pydantic import Field

from messages.base import Input, Name, Output, Reply, Request

Period = Annotated[float, Field(ge=0, le=86400)]


class TelemetryPeriods(Input):
    """Seconds between messages of each kind, 0.01 at the least in effect. 0 switches a kind off."""

    state: Period = 1.0
    progress: Period = 0.25
    counters: Period = 5.0


class Settings(Input):
    identity: Name | None = None
    """Tells instances apart in status, telemetry and logs. By default the service's name and port."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"
    """`auto` is text on a terminal and JSON elsewhere."""
    telemetry_period_s: TelemetryPeriods = TelemetryPeriods()
    queue_limit: int = Field(32, ge=0, le=1024)
    """Requests that may wait; the next is refused as `busy`."""
    stuck_after_s: float = Field(30.0, gt=0, le=3600)
    """The service exits if its worker has not stopped this long after being told to."""


class Progress(Output):
    """The request that is running."""

    request_id: str
    kind: str
    elapsed_s: float
    time_limit_s: float
    stage: str
    """What the search is doing."""
    answers: int
    """How many answers it has offered, each better than the last."""
    feasible: bool
    """Whether the best of them is."""


class ServiceState(Output):
    service: str
    identity: str
    version: str
    state: str
    """`idle` or `busy`."""
    uptime_s: float
    queued: int
    pid: int


class Counters(Output):
    counters: dict[str, int]
    """Since the service started. One that has stayed at 0 is left out."""


class StatusRequest(Request):
    pass


class StatusReply(Reply, ServiceState, Counters):
    progress: Progress | None = None
    request_ids: list[str] | None = None
    """Of the requests that await a reply. A caller whose id is missing knows that its request was lost."""


class ConfigRequest(Request):
    """With neither field it only reads."""

    settings: dict[str, Any] = {}
    """The service settings to change."""
    tuning: dict[str, Any] = {}
    """The algorithm settings to change."""


class ConfigReply(Reply):
    settings: dict[str, Any]
    tuning: dict[str, Any]
    held: bool = False
    """Whether these values wait for the running request to end."""


class CancelRequest(Request):
    request_id: str | None = Field(None, max_length=128)
    """By default the running request."""


class CancelReply(Reply):
    cancelled: list[str]
    """The ids of the requests that were stopped. Each gets its own reply."""


TELEMETRY: dict[str, type[Output]] = {"state": ServiceState, "progress": Progress, "counters": Counters}
