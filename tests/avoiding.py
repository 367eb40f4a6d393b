"""Requests to avoid a CDM's conjunction, and their check by satkit and quadrature alone."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, linprog
from scipy.special import ndtr

from astro.time_frames.time import Epoch
from ground.files.ccsds.cdm import read_cdms
from tests import peer
from tests.cases import MU
from tests.confirm import vector_of

LEAD_S, RETURN_S = 43_200, 18_000


def request_for(path, max_pc, lead_s=LEAD_S, **module):
    """The CDM's first object, with two neighbours on a ring about it."""
    conjunction = read_cdms(path)[0].conjunction([], {})
    own = conjunction["objects"][0]
    state = {"cartesian": own["state"]["cartesian"] | {"epoch": conjunction["epoch"]}}
    ring = [{"name": f"wing-{b}", "state": {"roe": {"ae_m": 3000, "zmax_m": 1500, "beta_deg": b}}} for b in (0, 180)]
    return {
        "epoch": str(Epoch.parse(conjunction["epoch"]) + -lead_s),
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


def least_dv_mps(request, normals=36):
    """By brute force about a circular orbit: a linear program in its plane for each line that touches the risk."""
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
    burns = [
        (t, (math.sin(angle), math.cos(angle), 0))
        for t in np.arange(window["start_s"], window["end_s"], 150.0)
        for angle in np.arange(8) * math.tau / 8
    ]
    at_end = np.array([_response(rate, window["end_s"] - t) @ way for t, way in burns]).T[[0, 1, 3, 4]]
    at_end[:2] *= rate
    at_tca = axes(state).T @ np.array([_response(rate, max(tca_s - t, 0))[:3] @ way for t, way in burns]).T
    costs = []
    for normal in circle @ np.linalg.inv(root) @ plane:
        found = linprog(np.ones(len(burns)), [-normal @ at_tca], [-(edges @ normal).max()], at_end, np.zeros(4))
        costs.append(found.fun if found.success else math.inf)
    return min(costs)
