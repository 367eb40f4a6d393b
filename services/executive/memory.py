"""The executive's own state, which travels in each reply and comes back in the next request."""

from typing import Any, Literal

from messages.base import Output
from messages.executive import BurnCommand, PromisedLink
from messages.plan import Maneuver

STATE_FORMAT = 1

Six = list[float]


class Move(Output):
    """A transfer to a slot, wanted or under way."""

    maneuver: Maneuver
    start_s: float
    end_s: float
    planned: bool = False
    aside: list[float] | None = None  # where it goes instead, if an obstacle sits on its slot


class ModuleMemory(Output):
    slot: Six | None = None  # in metres and radians, with β at the epoch
    home: Six | None = None  # its slot before a scatter
    move: Move | None = None
    burns: list[BurnCommand] = []  # until navigation has flown them
    last_burn_s: float = -1e9  # when the latest one ended
    misses: int = 0  # burns missed in a row
    can_thrust: bool = True
    mass_kg: float | None = None
    spent_mps: float = 0.0
    duty: str | None = None  # the behaviour that flies it, in place of keeping
    retry_s: float = 0.0  # no new plan for its slot before this
    state: Six | None = None  # at `Memory.navigated_s`, as are the next three
    covariance: list[Six] = []
    unscattered: Six | None = None


class ReadyPlan(Output):
    usable_s: float
    start_s: float
    axes: list[list[float]]  # the reference's RTN then
    burns: dict[str, list[list[float]]]  # rows that count from the start
    holds: dict[str, Six]


class Scattering(Output):
    phase: Literal["ready", "leaving", "holding", "regathering"] = "ready"
    plans: list[ReadyPlan] = []
    asked_s: float = -1e9
    cheapest_mps: float | None = None
    commanded_s: float = 0.0
    until_s: float = 0.0  # the end of this phase


class Targeting(Output):
    arrival_s: float
    decide_s: float = 0.0
    burn_s: float | None = None


class Pointing(Output):
    wanted: dict[str, dict[str, Any]] = {}  # with windows from the epoch
    failures: dict[str, int] = {}
    plan_s: float | None = None  # when a schedule is next due
    promised: list[PromisedLink] = []
    start_s: int = 0
    profile: str = ""  # base64 of single-precision rows of quaternion and rate


class Triangulation(Output):
    agents: list[str]
    policy: str
    guided_s: float | None = None
    memory: dict[str, Any] | None = None


class Inspecting(Output):
    agents: list[str]
    task: dict[str, Any]
    lit: list[int] | None = None
    seen: list[int] = []
    waypoints: dict[str, list[list[float]]] = {}  # rows of a time and a position
    due_s: float = 0.0
    ends_s: float | None = None


class Memory(Output):
    version: int = STATE_FORMAT
    modules: dict[str, ModuleMemory]
    reference: Six
    phase_rad: float = 0.0
    navigated_s: float = 0.0
    filter: dict[str, Any] | None = None
    waiting: list[dict[str, Any]] = []  # measurements
    orders: list[dict[str, Any]] = []  # ground commands that wait for navigation
    alert_until_s: float = 0.0  # navigation runs at every step until then
    screened_s: float = -1e9
    next_burn_id: int = 1
    scatter: Scattering = Scattering()
    targeting: dict[str, Targeting] = {}
    pointing: dict[str, Pointing] = {}
    triangulations: dict[str, Triangulation] = {}  # by target
    inspections: dict[str, Inspecting] = {}  # likewise
