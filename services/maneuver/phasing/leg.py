"""Flying one leg of a phasing plan in the full model, and what is kept of it afterwards."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS
from astro.propagation.spacecraft import Spacecraft, no_burns
from astro.relative.phase import Phases
from bus.budget import Budget
from messages.maneuver.plan import LOWEST_ALTITUDE_M
from services.maneuver.phasing.drawing import LegDrawing, draw_leg
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.patterns import HeldElements, unwrapped
from services.maneuver.verification.findings import Findings
from services.maneuver.verification.flight import merged
from services.maneuver.verification.leg import FlownLeg
from services.maneuver.verification.verifier import Verifier


@dataclass(frozen=True, eq=False)
class Controls:
    """Each member's commands from the epoch on: its spans of high drag, committed or not, and its planned burns."""

    spans: list[Floats]
    burns: list[Floats]


@dataclass(frozen=True, eq=False)
class Trial:
    """A leg that has been flown, and may yet be flown again with other controls."""

    flown: FlownLeg
    controls: Controls
    start: Phases
    phases: Phases  # the last that were measured: at its end, unless that is past the end of the schedule
    reentered: bool  # a module has come down, so the flight ends here


@dataclass(frozen=True, eq=False)
class Leg:
    """What is kept of a verified trial. Its paths are dropped, to spare memory."""

    findings: Findings
    states: Floats  # at its end
    controls: Controls
    phases: Phases
    reentered: bool = False
    drawing: LegDrawing | None = None

    @property
    def end_s(self) -> float:
        return self.findings.end_s


def initial_leg(fleet: Fleet, phases: Phases) -> Leg:
    """A leg of zero length at the epoch, from which the first real leg starts."""
    controls = Controls([member.craft.high_drag for member in fleet.members], [no_burns()] * len(fleet.members))
    return Leg(Findings(0.0, 0.0, []), fleet.initial, controls, phases)


def _crafts_with(fleet: Fleet, controls: Controls) -> list[Spacecraft]:
    """The satellites with these controls. A reference that follows a module takes that module's high drag."""
    crafts = list(fleet.crafts)
    for member, spans, burns in zip(fleet.members, controls.spans, controls.burns, strict=True):
        crafts[member.index] = replace(member.craft, high_drag=spans, burns=merged(member.craft.burns, burns))
    followed = fleet.request.reference.module
    if followed is not None:
        crafts[-1] = replace(crafts[-1], high_drag=crafts[fleet.names.index(followed)].high_drag)
    return crafts


def fly_trial(
    fleet: Fleet, held: HeldElements | None, last: Leg, controls: Controls, end_s: float, expected_rad: Floats
) -> Trial:
    """Fly from the end of the last leg to `end_s`. `expected_rad` resolves the whole turns of the final angles."""
    crafts = _crafts_with(fleet, controls)
    paths = fleet.propagator.fly(last.states, crafts, last.end_s, end_s)
    times_s = np.linspace(last.end_s, end_s, math.ceil((end_s - last.end_s) / fleet.sample_step_s) + 1)
    flown = FlownLeg(fleet.propagator, crafts, paths, times_s)
    lowest_m = min(paths.lowest(index)[1] for index in range(len(fleet.request.modules)))
    reentered = lowest_m < EARTH_RADIUS + LOWEST_ALTITUDE_M
    if reentered or end_s > fleet.schedule_end_s:
        return Trial(flown, controls, last.phases, last.phases, reentered)
    phases = unwrapped(flown.phases_at(end_s, fleet.indices), expected_rad)
    if held:
        phases = held.restated(phases, end_s, flown.states_at(end_s))
    return Trial(flown, controls, last.phases, phases, reentered)


def verified(fleet: Fleet, verifier: Verifier, trial: Trial, budget: Budget) -> Leg:
    flown = trial.flown
    states = flown.states_at(flown.end_s)
    if trial.reentered:
        return Leg(verifier.judge_reentry(flown), states, trial.controls, trial.phases, reentered=True)
    drawing = draw_leg(fleet, flown) if fleet.request.path_samples else None
    return Leg(verifier.judge(flown, budget), states, trial.controls, trial.phases, drawing=drawing)
