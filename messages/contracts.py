"""Each service's contract, declared once. The shell, client, console, schemas and reference page derive from it."""

from dataclasses import dataclass

from messages.base import Input, Reply, Request
from messages.errors import Refusal, excerpt, suggestion
from messages.executive.step import ExecutiveTuning, StepReply, StepRequest
from messages.maneuver.design import DesignReply, DesignRequest
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.propagate import PropagateReply, PropagateRequest
from messages.maneuver.tuning import ManeuverTuning
from messages.navigation.decide import DecideReply, DecideRequest
from messages.navigation.dispersion import DispersionReply, DispersionRequest
from messages.navigation.estimate import EstimateReply, EstimateRequest
from messages.navigation.screen import ScreenReply, ScreenRequest
from messages.navigation.tuning import NavigationTuning
from messages.pointing.schedule import PointingTuning, ScheduleReply, ScheduleRequest
from messages.shell import CancelReply, CancelRequest, ConfigReply, ConfigRequest, StatusReply, StatusRequest
from messages.swarm.guide import GuideReply, GuideRequest
from messages.swarm.inspection import InspectReply, InspectRequest
from messages.swarm.tuning import SwarmTuning

RELEASE = "0.1.0"


@dataclass(frozen=True)
class Kind:
    request: type[Request]
    reply: type[Reply]
    search: bool = False  # a search pre-empts another; a short request waits its turn


@dataclass(frozen=True)
class Contract:
    name: str
    port: int  # telemetry is on the next one
    tuning: type[Input]
    kinds: dict[str, Kind]
    standby_ports: tuple[int, ...] = ()

    def default_addresses(self) -> list[str]:
        return [f"tcp://127.0.0.1:{port}" for port in (self.port, *self.standby_ports)]


SHELL_KINDS = {
    "service.status": Kind(StatusRequest, StatusReply),
    "service.config": Kind(ConfigRequest, ConfigReply),
    "service.cancel": Kind(CancelRequest, CancelReply),
}

MANEUVER = Contract(
    name="maneuver",
    port=7510,
    standby_ports=(7512,),
    tuning=ManeuverTuning,
    kinds={
        "maneuver.plan": Kind(PlanRequest, PlanReply, search=True),
        "maneuver.propagate": Kind(PropagateRequest, PropagateReply),
        "maneuver.design": Kind(DesignRequest, DesignReply),
    },
)

POINTING = Contract(
    name="pointing",
    port=7520,
    tuning=PointingTuning,
    kinds={"pointing.schedule": Kind(ScheduleRequest, ScheduleReply, search=True)},
)

NAVIGATION = Contract(
    name="navigation",
    port=7530,
    tuning=NavigationTuning,
    kinds={
        "navigation.estimate": Kind(EstimateRequest, EstimateReply),
        "navigation.screen": Kind(ScreenRequest, ScreenReply),
        "navigation.dispersion": Kind(DispersionRequest, DispersionReply),
        "navigation.decide": Kind(DecideRequest, DecideReply, search=True),
    },
)

SWARM = Contract(
    name="swarm",
    port=7540,
    tuning=SwarmTuning,
    kinds={
        "swarm.guide": Kind(GuideRequest, GuideReply),
        "swarm.inspect": Kind(InspectRequest, InspectReply, search=True),
    },
)

EXECUTIVE = Contract(
    name="executive", port=7550, tuning=ExecutiveTuning, kinds={"executive.step": Kind(StepRequest, StepReply)}
)

SERVICES = {contract.name: contract for contract in (MANEUVER, POINTING, NAVIGATION, SWARM, EXECUTIVE)}
KINDS = {name: kind for contract in SERVICES.values() for name, kind in contract.kinds.items()} | SHELL_KINDS


def find_kind(name: str, known: dict[str, Kind] = KINDS) -> Kind:
    if name not in known:
        raise Refusal("unknown_kind", f"kind: {excerpt(name)!r} is unknown{suggestion(name, list(known))}")
    return known[name]


def find_service(name: str) -> Contract:
    if name not in SERVICES:
        raise Refusal("invalid", f"there is no service {excerpt(name)!r}{suggestion(name, list(SERVICES))}")
    return SERVICES[name]
