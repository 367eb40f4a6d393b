"""One satellite and one conjunction, drawn from a seed: is it cleared in truth, and at what cost?"""

import math
from typing import NamedTuple

import numpy as np

from tests.avoiding import Encounter, least_dv_mps
from tests.harness import files
from tests.harness.team import LEAD_S, MAX_PC, Team, as_a_command
from tests.harness.truth import DAY, conjunction_of, true_pc, utc


class Dodge(NamedTuple):
    warning_h: float
    status: str | None
    true_pc: float  # on the path that satkit flies, with the other object's covariance
    dv_mps: float
    least_mps: float  # 0 if no dodge is called for, and infinite if the engine cannot make one


def _least_mps(team, debris, propulsion):
    """By brute force, from the ephemeris that the cycle published: just to the limit, and back within a day."""
    truth, path = team.truth, team.last / "s1.oem"
    time_s, state = files.read_state(team.epoch, path, debris.tca_s)
    predicted = truth.coast(state, time_s, [debris.tca_s])[0]
    conjunction = conjunction_of(debris, predicted, files.read_covariance(team.epoch, path, debris.tca_s))
    if Encounter(conjunction).pc(np.zeros(6)) <= MAX_PC:
        return 0.0
    request = {
        "epoch": f"{utc(team.epoch, truth.time_s)}Z",
        "window": {"start_s": LEAD_S, "end_s": debris.tca_s - truth.time_s + DAY},
        "constraints": {"max_pc": MAX_PC},
        "conjunctions": [conjunction | {"epoch": f"{utc(team.epoch, debris.tca_s)}Z"}],
    }
    return least_dv_mps(request, 24, propulsion and propulsion["thrust_n"] / truth.satellites["s1"].craft["mass_kg"])


def dodge(folder, seed, propulsion, run=as_a_command):
    team = Team(folder, random := np.random.default_rng([seed, 26]), run, 1, propulsion, exact=True)
    team.fly_and_dump(DAY / 2)
    truth, (satellite,) = team.truth, team.truth.satellites.values()
    tca_s = truth.time_s + round(random.uniform(6, 48) * 3600)
    coasting = truth.ahead("s1", [tca_s])[0]
    debris = truth.debris(random, "70000", "s1", tca_s, random.uniform([10, 80, 10], [50, 600, 50]), coasting)
    team.deliver("warning.json", files.cdm_json([files.cdm(team.epoch, truth.time_s, satellite, coasting, debris)]))
    cycle = team.cycle()
    flown = truth.ahead("s1", [tca_s], team.with_proposal(cycle).get("s1"))[0]
    return Dodge(
        warning_h=math.floor((tca_s - truth.time_s) / 3600),
        status=next((hazard["status"] for hazard in cycle["hazards"]), None),
        true_pc=true_pc(debris, flown),
        dv_mps=cycle["proposal"]["dv_mps"] if cycle["proposal"] else 0.0,
        least_mps=_least_mps(team, debris, propulsion),
    )
