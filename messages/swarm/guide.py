"""`swarm.guide`: one step of triangulation guidance, in the rotating RTN frame of a circular orbit."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import Answer, FieldError, Input, Name, NonNegative, Output, Task
from messages.errors import check_version, excerpt
from messages.limits import MAX_JOINT_MODULES
from messages.orbits import Covariance
from messages.swarm.weights import Weights

MEMORY_FORMAT = 1

Policy = Literal["mpc", "mpc_fuel", "ppo", "ppo_fuel"]
Near = Annotated[list[Annotated[float, Field(ge=-1e7, le=1e7)]], Field(min_length=3, max_length=3)]


def _check_direction(vector: list[float] | None, field: str) -> None:
    if vector is not None and abs(math.hypot(*vector) - 1) > 0.01:
        raise FieldError(field, f"is not a direction: its length is {math.hypot(*vector):.3g}, not 1")


class Agent(Input):
    name: Name
    position_rtn_m: Near
    velocity_rtn_mps: Near
    bearing_rtn: Near | None = None
    """A unit vector to the target, or null if it sees nothing."""
    bearing_sigma_rad: float = Field(1e-6, ge=1e-12, le=0.1)
    position_sigma_m: Annotated[NonNegative, Field(le=1e5)] = 0.0

    @model_validator(mode="after")
    def _sees(self) -> Self:
        _check_direction(self.bearing_rtn, "bearing_rtn")
        return self


class Track(Output):
    position_rtn_m: Near
    velocity_rtn_mps: Near = [0.0, 0.0, 0.0]
    covariance: Covariance | None = None
    """In a prior, by default 10 m and 1 m/s on each axis."""


class GuideMemory(Output):
    """Hand it back unchanged."""

    version: int = MEMORY_FORMAT
    steps: int = Field(0, ge=0)
    track: Track | None = None
    stations_rad: dict[str, Annotated[float, Field(ge=-100, le=100)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, data: object) -> object:
        return check_version(data, "memory", MEMORY_FORMAT)


class Thrust(Output):
    name: str
    dv_rtn_mps: list[float]
    shielded: bool = False
    """Whether the shield replaced the policy's action."""


class GuideReply(Answer):
    commands: list[Thrust]
    """In request order. With no track, nobody thrusts except to keep apart."""
    fix_rtn_m: list[float] | None = None
    """The point nearest to this step's lines of sight. Left out unless two of them cross."""
    track: Track | None = None
    memory: GuideMemory | None = None


class GuideRequest(Task):
    agents: list[Agent] = Field(min_length=1, max_length=MAX_JOINT_MODULES)
    sun_rtn: Near
    mean_motion_radps: float = Field(7.29216e-5, ge=1e-6, le=2e-3)
    step_s: float = Field(60.0, ge=1, le=3600)
    """Since the step of `memory`, and until the next."""
    policy: Policy = "mpc"
    weights: Weights | None = None
    """Your own set-form policy, in place of `policy`. In a request file, `{file: PATH}`."""
    shield: bool = True
    memory: GuideMemory | None = None
    """From the last reply."""
    target_prior: Track | None = None
    """Where the track starts, if `memory` has none."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_direction(self.sun_rtn, "sun_rtn")
        names = [agent.name for agent in self.agents]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise FieldError(f"agents[{index}].name", f"{excerpt(name)!r} is taken")
        return self

    def unanswered(self) -> GuideReply:
        coasting = [Thrust(name=agent.name, dv_rtn_mps=[0.0] * 3) for agent in self.agents]
        return GuideReply(commands=coasting, memory=self.memory)
