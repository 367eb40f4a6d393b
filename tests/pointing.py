"""The pointing benchmark's instances, seeded flight cases, and the handler to call."""

import math

import erfa
import numpy as np
from scipy.spatial.transform import Rotation

from astro.orbits.elements import Keplerian, true_anomaly
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.frames import earth_rotation, gcrf_to_itrf
from astro.time_frames.time import Epoch
from bus.budget import Budget
from messages.errors import validate
from messages.pointing.schedule import Body, PointingTuning, ScheduleRequest
from messages.to_astro.bodies import cone_clearances_rad, cone_rows
from services.pointing.schedule import schedule
from tests.cases import example
from tests.flying import scenario

DEMO = example("pointing/benchmark")
# The reference implementation's mean and standard error over instances 0 to 999, then the published ones.
BASELINES = {
    "random": ({"policy": "random"}, 7655.6, 79.2, 7613.7, 79),
    "greedy angle": ({"policy": "greedy_angle"}, 7457.9, 79.9, 7437.6, 82),
    "greedy rate": ({"policy": "greedy_rate"}, 6411.5, 82.2, 6327.3, 82),
    "look-ahead": ({"policy": "look_ahead"}, 3710.0, 33.4, 3641.7, 32),
    "forward search, depth 2": ({"policy": "forward_search", "depth": 2}, 3247.8, 25.1, 3207.4, 86),
    "forward search, depth 3": ({"policy": "forward_search", "depth": 3}, 3172.1, 23.1, 3123.6, 81),
}


def scheduled(request, limit_s=600, **tuning):
    return schedule(validate(ScheduleRequest, request), PointingTuning(**tuning), Budget(limit_s))


def _perturbed(elements, u):
    a, e = elements["a_m"], elements["e"]
    i, node, perigee, mean = (math.radians(elements[f"{name}_deg"]) for name in ("i", "raan", "argp", "mean_anomaly"))
    phi, psi, tilt = math.pi * (2 * u[2] - 1), math.pi * (2 * u[3] - 1), math.sin((1000 + 4000 * u[1]) / a)
    moved = e * np.exp(1j * perigee) + (1000 + 4000 * u[0]) / a * np.exp(1j * phi)
    new_node, e = node + tilt * math.sin(psi) / math.sin(i), abs(moved)
    true = true_anomaly(mean, elements["e"]) + perigee - np.angle(moved) + (new_node - node) * math.cos(i)
    eccentric = math.atan2(math.sqrt(1 - e * e) * math.sin(true), e + math.cos(true))
    angles = i + tilt * math.cos(psi), new_node, np.angle(moved), eccentric - e * math.sin(eccentric)
    names = ("i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")
    return {"a_m": a, "e": float(e)} | dict(zip(names, np.degrees(angles).tolist(), strict=True))


def instance(number, count=8, **fields):
    """Beyond eight, the demonstration's deputies are perturbed again."""
    draws = np.random.default_rng(number).random((count, 4))
    targets = [
        {"name": f"d{k + 1}", "state": {"keplerian": _perturbed(DEMO["targets"][k % 8]["state"]["keplerian"], u)}}
        for k, u in enumerate(draws)
    ]
    return DEMO | {"targets": targets, "seed": number} | fields


def order(reply):
    return " ".join("S" if leg.target == "sun" else leg.target[1:] for leg in reply.legs)


def flight_case(seed):
    """A scenario with a random orbit, body, battery and targets: satellites, and stations near the ground track."""
    random, document = np.random.default_rng(seed), scenario("pointing", seed=seed, disperse={}, duration_s=9000)
    orbit = document["reference"]["keplerian"]
    orbit |= {
        "i_deg": random.uniform(30, 100),
        "raan_deg": random.uniform(0, 360),
        "true_anomaly_deg": random.uniform(0, 360),
    }
    axes = Rotation.random(rng=random).as_matrix()
    moments = random.uniform(6, 11, 3)
    chief = document["modules"][0]
    chief["body"] |= {"inertia_kgm2": (axes * moments @ axes.T).tolist(), "sun_keep_out_deg": random.uniform(10, 35)}
    chief["body"] |= {"max_torque_nm": random.uniform(0.008, 0.03), "max_rate_degps": random.uniform(1, 3)}
    chief["battery"] |= {"level": random.uniform(0.7, 1)}
    epoch, times_s = Epoch.parse(document["epoch"]), random.uniform(900, 6500, 2)
    state = Keplerian(
        orbit["a_m"], 0, *np.radians([orbit[f"{n}_deg"] for n in ("i", "raan", "argp", "true_anomaly")])
    ).state()
    path = Propagator(epoch).fly(state[None], [Spacecraft()], 0.0, 6500.0).of(0, times_s)
    longitudes, latitudes = np.degrees(erfa.c2s(gcrf_to_itrf(path, earth_rotation(epoch.tt_s + times_s))[:, :3]))
    links = [{"name": module["name"], "dwell_s": random.uniform(0, 200)} for module in document["modules"][1:]]
    opens_s = random.uniform(500, 4000)
    links[0]["window"] = {"start_s": opens_s, "end_s": opens_s + 1500}
    for k, (latitude, longitude) in enumerate(zip(latitudes + random.uniform(-5, 5, 2), longitudes, strict=True)):
        station = {
            "latitude_deg": float(np.clip(latitude, -89, 89)),
            "longitude_deg": longitude + random.uniform(-5, 5),
        }
        links.append(
            {"name": f"station {k}", "station": station, "dwell_s": 90, "window": {"start_s": 0, "end_s": 7500}}
        )
    # It starts with its panel to the Sun.
    sun = -erfa.epv00(2451545.0, epoch.tt_s / 86400)[0]["p"]
    chief["attitude"] = {
        "quaternion": Rotation.align_vectors([sun], [chief["body"]["panel_axis"]])[0].as_quat().tolist()
    }
    event = {"time_s": 300, "command": "point", "modules": [chief["name"]], "links": links}
    return document | {"events": [event], "expect": {"pointing_limits": True, "least_links": 3}}


def _clear_start(body, sun, nadir, earth_rad, random):
    """An attitude with the panel near the Sun, and 10° outside every cone."""
    rows, around = cone_rows(Body(**body), 10.0), np.array([[*nadir, 0, 0, 0, 0, earth_rad]])
    turns = Rotation.random(4000, rng=random)
    clear = (
        cone_clearances_rad(rows, turns.as_quat(), np.tile(sun, (4000, 1)), np.tile(around, (4000, 1))).min(axis=0) > 0
    )
    return turns[int(np.argmax(np.where(clear, turns.apply(body["panel_axis"]) @ sun, -2)))].as_quat().tolist()


def real_case(seed):
    """`flight_case` on a body with wheels, a star tracker and a telescope."""
    document, random = flight_case(seed), np.random.default_rng([seed, 21])
    chief, orbit = document["modules"][0], document["reference"]["keplerian"]
    tracker, telescope = (Rotation.random(rng=random).apply([1, 0, 0]) for _ in range(2))
    tracker[0] = -abs(tracker[0])  # away from the antenna, which must face the ground
    chief["body"] |= {
        "wheels": {
            "momentum_nms": random.uniform(0.25, 0.8),
            "disturbance_nm": random.normal(0, 1e-5, 3).tolist(),
            "residual_dipole_am2": random.normal(0, 0.2, 3).tolist(),
            "unloading_am2": random.uniform(2, 8),
        },
        "keep_out": [
            {"name": "tracker, Sun", "axis": tracker.tolist(), "angle_deg": random.uniform(20, 40)},
            {"name": "tracker, Earth", "axis": tracker.tolist(), "of": "earth", "angle_deg": random.uniform(10, 25)},
            {"name": "telescope", "axis": telescope.tolist(), "angle_deg": random.uniform(20, 45)},
        ],
    }
    angles = np.radians([orbit[f"{n}_deg"] for n in ("i", "raan", "argp", "true_anomaly")])
    position = Keplerian(orbit["a_m"], 0, *angles).state()[:3]
    sun = -erfa.epv00(2451545.0, Epoch.parse(document["epoch"]).tt_s / 86400)[0]["p"]
    start = _clear_start(
        chief["body"], sun / np.linalg.norm(sun), -position / orbit["a_m"], np.arcsin(6378137 / orbit["a_m"]), random
    )
    chief["attitude"] = {"quaternion": start, "wheel_momentum_nms": random.uniform(-0.08, 0.08, 3).tolist()}
    return document


def real_request(seed):
    """The schedule of `real_case`, with a span reserved as for a burn."""
    document, random = real_case(seed), np.random.default_rng([seed, 22])
    chief, states = document["modules"][0], {module["name"]: module["state"] for module in document["modules"]}
    targets = [
        link | ({} if "station" in link else {"state": states[link["name"]]}) for link in document["events"][0]["links"]
    ]
    start_s, sideways = random.uniform(900, 3000), [0, *random.normal(size=2)]
    span = {"start_s": start_s, "end_s": start_s + 120, "frame": "rtn", "axis": [0, 1, 0], "direction": sideways}
    request = {key: chief[key] for key in ("body", "battery", "attitude")} | {"targets": targets, "reserved": [span]}
    return request | {
        "epoch": document["epoch"],
        "reference": document["reference"],
        "chief": chief["state"],
        "profile": True,
    }
