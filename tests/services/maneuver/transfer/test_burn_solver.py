"""The cone program, against published optima and against Clarabel."""

import json
import math

import clarabel
import numpy as np
import pytest
from scipy import sparse

from astro.orbits.elements import Keplerian, true_anomaly
from astro.propagation.transition import transition_matrices, with_midpoints
from astro.time_frames.frames import rtn_axes
from services.maneuver.transfer.cone_program import Program, row_prices
from tests.cases import MU


def program_of(rows, demands, exact=None):
    """`rows` is [candidate, row, axis]."""
    count, size, _ = rows.shape
    prices = row_prices(exact or size, size - (exact or size))
    return Program(np.arange(count, dtype=float), rows.transpose(1, 2, 0).copy(), demands, prices, np.ones(count))


def optimum(rows, demands):
    scale = np.abs(rows).max(axis=(0, 2)) * np.linalg.norm(demands / np.abs(rows).max(axis=(0, 2)))
    size = np.linalg.norm(demands / np.abs(rows).max(axis=(0, 2)))
    solution = program_of(rows * size / scale[:, None], demands / scale).solve()
    assert solution.met
    return size * solution.sizes_mps.sum()


def keplerian_transfer(case):
    """Our transition matrix with no J2, along an orbit scaled to a 7,000 km perigee. Δv is in the case's units."""
    e, own_rate = case["eccentricity"], math.sqrt(case["mu"] / case["semi_major_axis"] ** 3)
    a_m = 7e6 / (1 - e)
    rate = math.sqrt(MU / a_m**3)
    anomaly = math.radians(case["initial_true_anomaly_deg"])
    eccentric = math.atan2(math.sqrt(1 - e * e) * math.sin(anomaly), e + math.cos(anomaly))
    times_s = np.linspace(0, case["duration"] * own_rate / rate, 1501)
    mean_anomalies = eccentric - e * math.sin(eccentric) + rate * with_midpoints(times_s)
    path = np.array([Keplerian(a_m, e, 0, 0, 0, true_anomaly(m, e)).state() for m in mean_anomalies])
    matrices, axes = transition_matrices(times_s, path, (0.0, 0.0, 1.0), 0.0), rtn_axes(path[::2])

    def inertial(k, state):
        x, z, vx, vz = state
        spin = np.cross(path[2 * k, :3], path[2 * k, 3:]) / (path[2 * k, :3] @ path[2 * k, :3])
        position = np.array([-z, x, 0]) @ axes[k] * own_rate / rate
        return np.concatenate([position, np.array([-vz, vx, 0]) @ axes[k] + np.cross(spin, position)])

    rows = (matrices[-1] @ np.linalg.inv(matrices))[:, :, 3:] @ axes.mT
    if case["cost"] == "l1":  # each axis is paid for alone
        rows = np.concatenate([rows * axis for axis in np.eye(3)])
    return rows, inertial(1500, case["final_state"]) - matrices[-1] @ inertial(0, case["initial_state"])


def mean_element_transfer(case):
    """Gauss's equations and secular J2 in quasi-nonsingular elements, differenced numerically."""
    mu, radius, j2, chief = 3.986e14, 6.378e6, 1.082e-3, case["chief_mean_elements"]
    if "e" in chief:
        e, argp, anomaly = chief["e"], math.radians(chief["argp_deg"]), math.radians(chief["mean_anomaly_deg"])
    else:
        e, argp = math.hypot(chief["ex"], chief["ey"]), math.atan2(chief["ey"], chief["ex"])
        anomaly = math.radians(chief["mean_argument_of_latitude_deg"]) - argp
    first = np.array([chief["a_m"], e, math.radians(chief["i_deg"]), 0, argp, anomaly])

    def drifted(elements, span_s):
        a, e, i = elements[:3]
        eta, rate = np.sqrt(1 - e * e), np.sqrt(mu / a**3)
        k = 0.75 * j2 * rate * (radius / (a * eta**2)) ** 2
        rates = [0, 0, 0, -2 * k * np.cos(i), k * (5 * np.cos(i) ** 2 - 1), rate + k * eta * (3 * np.cos(i) ** 2 - 1)]
        return elements + span_s * np.array(rates)

    def gauss(elements):
        a, e, i, _, argp, anomaly = elements
        f, p = true_anomaly(anomaly, e), a * (1 - e * e)
        r, h, sin, cos, eta = (
            p / (1 + e * math.cos(f)),
            math.sqrt(mu * p),
            math.sin(f),
            math.cos(f),
            math.sqrt(1 - e * e),
        )
        node = r * math.sin(argp + f) / math.sin(i)
        matrix = [
            [2 * a * a * e * sin, 2 * a * a * p / r, 0],
            [p * sin, (p + r) * cos + r * e, 0],
            [0, 0, r * math.cos(argp + f)],
            [0, 0, node],
            [-p * cos / e, (p + r) * sin / e, -node * math.cos(i)],
            [eta * (p * cos / e - 2 * r), -eta * (p + r) * sin / e, 0],
        ]
        return np.array(matrix) / h

    a, e, i, _, argp, _ = drifted(first, case["duration"])
    eta, sin, cos = math.sqrt(1 - e * e), math.sin(argp), math.cos(argp)
    to_relative = a * np.array(
        [
            [1 / a, 0, 0, 0, 0, 0],
            [0, 0, 0, eta * math.cos(i), eta, 1],
            [0, cos, 0, 0, -e * sin, 0],
            [0, sin, 0, 0, e * cos, 0],
            [0, 0, 1, 0, 0, 0],
            [0, 0, 0, math.sin(i), 0, 0],
        ]
    )
    rows = []
    for t_s in np.arange(0, case["duration"] + 1, case["grid_step_s"]):
        now = drifted(first, t_s)
        rows.append(
            to_relative
            @ np.array([drifted(now + 1e-20j * kick, case["duration"] - t_s).imag * 1e20 for kick in gauss(now).T]).T
        )
    return np.array(rows), np.array(case["pseudostate_m"], dtype=float)


@pytest.mark.parametrize("number", range(8))
def test_known_optima(shared, number):
    cases = [
        case for path in sorted(shared.glob("data/transfers*.json")) for case in json.loads(path.read_text())["cases"]
    ]
    case = cases[number]
    expected = case["published" if case.get("agrees") else "independent_check"]["total_dv"]
    build = mean_element_transfer if case["convention"] == "roe" else keplerian_transfer
    assert optimum(*build(case)) == pytest.approx(expected, rel=0.005)


def clarabel_optimum(rows, demands, exact):
    count, size, _ = rows.shape
    effect = np.concatenate([np.zeros((count, size, 1)), rows], axis=2).transpose(1, 0, 2).reshape(size, -1)
    cones = [
        clarabel.ZeroConeT(exact),
        clarabel.NonnegativeConeT(size - exact),
        *[clarabel.SecondOrderConeT(4)] * count,
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    matrix, bounds = (
        sparse.csc_matrix(-np.vstack([effect, np.eye(4 * count)])),
        np.append(-demands, np.zeros(4 * count)),
    )
    quadratic, costs = sparse.csc_matrix((4 * count, 4 * count)), np.tile([1.0, 0, 0, 0], count)
    return clarabel.DefaultSolver(quadratic, costs, matrix, bounds, cones, settings).solve().obj_val


@pytest.mark.parametrize("seed", range(40))
def test_random_programs_match_clarabel(seed):
    random = np.random.default_rng(seed)
    exact, size, count = 6 + 3 * (seed % 2), 9 + seed % 7, int(random.integers(20, 200))
    # Smooth in time, as orbits are: neighbouring columns that are nearly parallel are what tries a simplex.
    waves = np.cos(np.linspace(0, 20, count)[:, None] * random.uniform(0, 2, 6) + random.uniform(0, 6, 6))
    rows, demands = np.tensordot(waves, random.normal(size=(6, size, 3)), 1), random.normal(size=size)
    program, expected = program_of(rows, demands, exact), clarabel_optimum(rows, demands, exact)
    solution = program.solve()
    delivered = np.einsum("kra,ka->r", rows, solution.dv_mps)
    assert delivered[:exact] == pytest.approx(demands[:exact], abs=1e-7)
    assert (delivered[exact:] > demands[exact:] - 1e-7).all()
    assert solution.sizes_mps.sum() == pytest.approx(expected, rel=0.0005)
    assert solution.duals @ demands / solution.primers.max() <= expected * (1 + 1e-6)
