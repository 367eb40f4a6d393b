"""Requests to avoid a CDM's conjunction, and their check by satkit and quadrature alone."""

import math

import numpy as np
from scipy import sparse
from scipy.integrate import quad
from scipy.optimize import brentq, linprog
from scipy.special import ndtr

from astro.time_frames.time import Epoch
from ground.files.ccsds.cdm import read_cdms
from messages.orbits import state_fields
from tests import peer
from tests.cases import BARE, MU
from tests.confirm import vector_of

LEAD_S, RETURN_S = 43_200, 18_000
_BURN_STEP_S = 150.0


def request_for(path, max_pc, lead_s=LEAD_S, **module):
    """The CDM's first object, with two neighbours on a ring about it."""
    conjunction = read_cdms(path)[0].conjunction([], {})
    own = conjunction["objects"][0]
    state = {"cartesian": own["state"]["cartesian"] | {"epoch": conjunction["epoch"]}}
    ring = [{"name": f"wing-{b}", "state": {"roe": {"ae_m": 3000, "zmax_m": 1500, "beta_deg": b}}} for b in (0, 180)]
    return {
        "epoch": str(Epoch.parse(conjunction["epoch"]) + -lead_s),
        "dynamics": BARE,
        "time_limit_s": 600,
        "reference": {"module": own["name"]},
        "window": {"start_s": 300, "end_s": lead_s + RETURN_S},
        "constraints": {"min_distance_m": 200, "max_pc": max_pc},
        "modules": [{"name": own["name"], "state": state} | module, *ring],
        "conjunctions": [conjunction],
    }


def axes(state):
    radial, normal = state[:3] / np.linalg.norm(state[:3]), np.cross(state[:3], state[3:])
    normal /= np.linalg.norm(normal)
    return np.array([radial, np.cross(normal, radial), normal])


class Encounter:
    """A straight pass. EME2000 is taken for GCRF, which turns both objects alike by 1e-7 rad."""

    def __init__(self, conjunction):
        self.states = [vector_of(own["state"]["cartesian"]) for own in conjunction["objects"]]
        self.radius_m = conjunction["radius_m"]
        self.covariance = sum(
            axes(state).T @ np.array(own["covariance_rtn"])[:3, :3] @ axes(state)
            for state, own in zip(self.states, conjunction["objects"], strict=True)
        )

    def pc(self, shift):
        relative = self.states[1] - self.states[0] - shift
        plane = np.linalg.svd(relative[None, 3:])[2][1:]
        variances, turn = np.linalg.eigh(plane @ self.covariance @ plane.T)
        (x, y), (narrow, wide) = np.abs(turn.T @ plane @ relative[:3]), np.sqrt(variances)

        def strip(angle):
            along, half = self.radius_m * math.sin(angle), self.radius_m * math.cos(angle)
            density = math.exp(-0.5 * ((along - y) / wide) ** 2) / (wide * math.sqrt(math.tau))
            return half * density * (ndtr((half - x) / narrow) - ndtr((-half - x) / narrow))

        return quad(strip, -math.pi / 2, math.pi / 2, epsabs=0, epsrel=1e-6)[0]


def flown_pc(request, reply, number=0):
    plan, time_s = reply["modules"][0], reply["conjunctions"][number]["time_s"]
    isp_s = request["modules"][0].get("propulsion", {}).get("isp_s")
    flown, coast = (
        peer.fly(request["epoch"], vector_of(plan["initial"]), burns, [time_s], isp_s)[0]
        for burns in (plan["burns"], [])
    )
    return Encounter(request["conjunctions"][number]).pc(flown - coast)


def _response(rate, after_s):
    """Clohessy and Wiltshire's [6, 3]: the RTN state so long after 1 m/s along each axis."""
    angle = rate * after_s
    c, s = math.cos(angle), math.sin(angle)
    position = np.array([[s, 2 * (1 - c), 0], [-2 * (1 - c), 4 * s - 3 * angle, 0], [0, 0, s]]) / rate
    return np.vstack([position, [[c, 2 * s, 0], [-2 * s, 4 * c - 3, 0], [0, 0, c]]])


def least_dv_mps(request, normals=36, acceleration_mps2=None):
    """By brute force about a circular orbit: a linear program in its plane for each line that touches the risk.

    Infinite if an engine with that acceleration cannot get clear and be back by the end of the window.
    """
    conjunction, limit, window = request["conjunctions"][0], request["constraints"]["max_pc"], request["window"]
    encounter, tca_s = Encounter(conjunction), Epoch.parse(conjunction["epoch"]) - Epoch.parse(request["epoch"])
    state, relative = encounter.states[0], encounter.states[1] - encounter.states[0]
    rate = math.sqrt(MU * (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / MU) ** 3)
    plane = np.linalg.svd(relative[None, 3:])[2][1:]
    root = np.linalg.cholesky(plane @ encounter.covariance @ plane.T + encounter.radius_m**2 / 4 * np.eye(2))
    circle = np.array([[math.cos(angle), math.sin(angle)] for angle in np.arange(normals) * math.tau / normals])

    def edge(ray):
        length = brentq(lambda t: encounter.pc(np.append(relative[:3] + t * ray, [0, 0, 0])) - limit, 0, 12, rtol=1e-4)
        return relative[:3] + length * ray

    edges = np.array([edge(plane.T @ root @ way) for way in circle])
    times_s = np.arange(window["start_s"], window["end_s"], _BURN_STEP_S)
    burns = [(t, (math.sin(angle), math.cos(angle), 0)) for t in times_s for angle in np.arange(8) * math.tau / 8]
    thrust_rows = sparse.kron(sparse.eye(len(times_s)), np.ones((1, 8)))
    most_mps = np.full(len(times_s), _BURN_STEP_S * (acceleration_mps2 or 1.0))
    at_end = np.array([_response(rate, window["end_s"] - t) @ way for t, way in burns]).T[[0, 1, 3, 4]]
    at_end[:2] *= rate
    at_tca = axes(state).T @ np.array([_response(rate, max(tca_s - t, 0))[:3] @ way for t, way in burns]).T
    costs = []
    for normal in circle @ np.linalg.inv(root) @ plane:
        rows = sparse.vstack([sparse.csr_array(-normal[None] @ at_tca), thrust_rows])
        found = linprog(np.ones(len(burns)), rows, [-(edges @ normal).max(), *most_mps], at_end, np.zeros(4))
        costs.append(found.fun if found.success else math.inf)
    return min(costs)


def crossing(random, state, sigmas_m):
    """The state of debris that crosses this one at a random angle, and misses it by a draw of these RTN errors."""
    radial, along, normal = axes(state)
    angle = random.uniform(0.3, 3.0) * random.choice([-1, 1])
    velocity = np.linalg.norm(state[3:]) * (math.cos(angle) * along + math.sin(angle) * normal) + 30 * radial
    theirs = np.concatenate([state[:3], velocity])
    theirs[:3] += (random.standard_normal(3) * sigmas_m) @ axes(theirs)
    return theirs


def random_request(seed, thrust_n=None):
    """A satellite in the real force model, with 4 to 40 hours to get out of the way of debris, and a day to return."""
    random = np.random.default_rng([seed, 25])
    epoch, tca_s = f"2025-{random.integers(1, 13):02}-11T06:00:00Z", round(random.uniform(4, 40) * 3600)
    radius_m, tilt = 6378137 + random.uniform(450e3, 800e3), random.uniform(0.5, 1.8)
    state = np.array([radius_m, 0, 0, 0, *math.sqrt(MU / radius_m) * np.array([math.cos(tilt), math.sin(tilt)])])
    module = {"name": "ours", "mass_kg": 20.0, "area_m2": 0.1}
    ours = peer.fly(epoch, state, [], [tca_s], craft=module, preset="leo")[0]
    sigmas_m = random.uniform([10, 80, 10], [50, 600, 50])
    objects = [
        {"name": name, "state": {"cartesian": state_fields(own)}, "covariance_rtn": np.diag(variances).tolist()}
        for name, own, variances in (
            ("ours", ours, np.square([4, 80, 4, 0.08, 0.004, 0.004])),
            ("debris", crossing(random, ours, sigmas_m / 2), np.square([*sigmas_m, 0.01, 0.01, 0.01])),
        )
    ]
    engine = {"propulsion": {"thrust_n": thrust_n, "isp_s": 1500}} if thrust_n else {}
    return {
        "epoch": epoch,
        "reference": {"module": "ours"},
        "dynamics": {"preset": "leo"},
        "window": {"start_s": 0, "end_s": tca_s + 86400},
        "constraints": {"min_distance_m": 0, "max_pc": 5e-5},
        "modules": [module | engine | {"state": {"cartesian": state_fields(state)}}],
        "conjunctions": [{"epoch": str(Epoch.parse(epoch) + tca_s), "objects": objects, "radius_m": 20.0}],
    }
