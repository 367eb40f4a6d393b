"""Files as a ground station, a screening centre and other operators write them, and as a team reads ours."""

import csv
import json
import math

import numpy as np
import satkit

from tests import peer
from tests.harness.truth import seconds, utc

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
PROVIDER_SIGMAS_M = np.array([5.0, 60.0, 5.0])  # of our satellite, in a message


def turned(epoch, rows, frame):
    """Rows of a time and a position, from GCRF to ITRF or TEME."""
    times = [peer.instant(epoch, time_s) for time_s in rows[:, 0]]
    turns = [
        satkit.frametransform.qgcrf2itrf(time) if frame == "ITRF" else satkit.frametransform.qteme2gcrf(time).conj()
        for time in times
    ]
    return np.column_stack([rows[:, 0], [turn * position for turn, position in zip(turns, rows[:, 1:4], strict=True)]])


def table(epoch, rows, frame="GCRF", name=None):
    """Rows of a time, a position and perhaps a velocity."""
    headings = ["epoch", "frame", *("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")[: rows.shape[1] - 1]]
    lines = [",".join([f"{utc(epoch, row[0])}Z", frame, *(f"{value:.4f}" for value in row[1:])]) for row in rows]
    if name is not None:
        headings, lines = ["module", *headings], [f"{name},{line}" for line in lines]
    return "\n".join([",".join(headings), *lines]) + "\n"


def oem(epoch, rows, name, made_s, sigmas_m=None):
    first, last = utc(epoch, rows[0, 0]), utc(epoch, rows[-1, 0])
    lines = ["CCSDS_OEM_VERS = 2.0", f"CREATION_DATE = {utc(epoch, made_s)}", "ORIGINATOR = HARNESS", "META_START"]
    lines += [f"OBJECT_NAME = {name}", f"OBJECT_ID = {name}", "CENTER_NAME = EARTH", "REF_FRAME = GCRF"]
    lines += ["TIME_SYSTEM = UTC", f"START_TIME = {first}", f"STOP_TIME = {last}", "META_STOP"]
    lines += [" ".join([utc(epoch, row[0]), *(f"{value / 1000:.9f}" for value in row[1:])]) for row in rows]
    if sigmas_m is not None:
        matrix, lines = np.diag(np.append(sigmas_m, [0.01] * 3) ** 2 / 1e6), [*lines, "COVARIANCE_START"]
        for time in (first, last):
            lines += [f"EPOCH = {time}", "COV_REF_FRAME = RTN"]
            lines += [" ".join(f"{value:.9e}" for value in row[: k + 1]) for k, row in enumerate(matrix)]
        lines.append("COVARIANCE_STOP")
    return "\n".join(lines) + "\n"


def _object(number, name, state, sigmas_m, radius_m):
    """With no sigmas it has the covariance that a screening centre writes when it has none."""
    variances = np.append([6.4e7] * 3 if sigmas_m is None else sigmas_m, [0.01] * 3) ** 2
    fields = {"OBJECT_DESIGNATOR": number, "OBJECT_NAME": name, "REF_FRAME": "GCRF", "HBR": f"{radius_m:g}"}
    fields["COVARIANCE_METHOD"] = "DEFAULT" if sigmas_m is None else "CALCULATED"
    fields |= {key: f"{value / 1000:.9f}" for key, value in zip(_COMPONENTS, state, strict=True)}
    return fields | {
        f"C{_AXES[i]}_{_AXES[j]}": f"{variances[i] * (i == j):.6e}" for i in range(6) for j in range(i + 1)
    }


def cdm(epoch, made_s, satellite, ours, debris, *, default=False):
    """The header and the two objects."""
    header = {"CREATION_DATE": utc(epoch, made_s), "ORIGINATOR": "HARNESS", "MESSAGE_ID": f"{debris.number}-{made_s}"}
    header |= {"TCA": utc(epoch, debris.tca_s), "MISS_DISTANCE": f"{math.dist(ours[:3], debris.state[:3]):.0f}"}
    theirs = _object(debris.number, "DEB", debris.state, None if default else debris.sigmas_m, debris.radius_m - 2)
    return header, _object(satellite.number, f"SAT {satellite.number}", ours, PROVIDER_SIGMAS_M, 2), theirs


def cdm_json(messages):
    records = [
        header | {f"SAT{k}_{key}": value for k, fields in enumerate(objects, 1) for key, value in fields.items()}
        for header, *objects in messages
    ]
    return json.dumps(records, indent=0)


def cdm_kvn(messages):
    lines = []
    for header, *objects in messages:
        lines += ["CCSDS_CDM_VERS = 1.0", *(f"{key} = {value}" for key, value in header.items())]
        for k, fields in enumerate(objects, 1):
            lines += [f"OBJECT = OBJECT{k}", *(f"{key} = {value}" for key, value in fields.items())]
    return "\n".join(lines) + "\n"


def omm_json(random, epoch, time_s, count, radius_m):
    """Element sets of objects at about this radius."""
    records = [
        {
            "OBJECT_NAME": "DEB",
            "NORAD_CAT_ID": 40000 + number,
            "EPOCH": utc(epoch, time_s - random.uniform(0, 86400)),
            "MEAN_MOTION": 86400 / math.tau * math.sqrt(3.986004418e14 / (radius_m + random.uniform(-3e4, 3e4)) ** 3),
            "ECCENTRICITY": random.uniform(0, 0.005),
            "INCLINATION": random.uniform(40, 100),
            "BSTAR": 1e-4,
        }
        | {key: random.uniform(0, 360) for key in ("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")}
        for number in range(count)
    ]
    return json.dumps(records)


def read_burns(epoch, cycle):
    """burns.csv by module, as `peer.fly` takes burns."""
    found = {}
    with (cycle / "burns.csv").open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            frame = "rtn" if row["frame"] == "rtn" else "gcrf"
            key, letters = ("dv_rtn_mps", "rtn") if frame == "rtn" else ("dv_mps", "xyz")
            burn = {
                "id": int(row["id"]),
                "start_s": seconds(epoch, row["epoch"]),
                "duration_s": float(row["duration_s"]),
            }
            burn |= {"frame": frame, key: [float(row[f"dv_{letter}_mps"]) for letter in letters]}
            found.setdefault(row["module"], []).append(burn | {"committed": row["committed"] == "true"})
    return found


def read_covariance(epoch, path, time_s):
    """An OEM's of position, in RTN, nearest that time."""
    lines = path.read_text().splitlines()
    rows = [k for k, line in enumerate(lines) if line.startswith("EPOCH")]
    row = min(rows, key=lambda k: abs(seconds(epoch, lines[k].split()[-1]) - time_s))
    lower = [[1e6 * float(value) for value in line.split()] for line in lines[row + 2 : row + 5]]
    return np.array([[lower[max(i, j)][min(i, j)] for j in range(3)] for i in range(3)])


def read_state(epoch, path, time_s):
    """An OEM's last before that time, with its own time."""
    rows = [line.split() for line in path.read_text().splitlines() if line[:2] == "20" and len(line.split()) == 7]
    when, *numbers = [row for row in rows if seconds(epoch, row[0]) < time_s][-1]
    return seconds(epoch, when), 1000 * np.array(numbers, dtype=float)


def station_under(epoch, row):
    place = satkit.itrfcoord(turned(epoch, row[None], "ITRF")[0, 1:])
    return {
        "name": "SITE",
        "latitude_deg": place.latitude_deg + 3,
        "longitude_deg": place.longitude_deg,
        "altitude_m": 0,
    }


def tdm(epoch, rows, station, name):
    """Two-way ranges, stamped as they come back."""
    site = satkit.itrfcoord(latitude_deg=station["latitude_deg"], longitude_deg=station["longitude_deg"], altitude=0)
    ranges_m = np.linalg.norm(turned(epoch, rows, "ITRF")[:, 1:] - site.vector, axis=1)
    lines = [
        "CCSDS_TDM_VERS = 2.0",
        "META_START",
        "TIME_SYSTEM = UTC",
        f"PARTICIPANT_1 = {station['name']}",
        f"PARTICIPANT_2 = {name}",
    ]
    lines += ["MODE = SEQUENTIAL", "PATH = 1,2,1", "RANGE_UNITS = km", "META_STOP", "DATA_START"]
    lines += [
        f"RANGE = {utc(epoch, t + r / 299792458)} {r / 1000:.5f}" for t, r in zip(rows[:, 0], ranges_m, strict=True)
    ]
    return "\n".join([*lines, "DATA_STOP"]) + "\n"
