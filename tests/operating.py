"""Folders for `operate`, for tests and benchmarks."""

import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np

from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from ground.files.documents import read_document
from ground.files.kinds import orbits_in
from ground.files.tables.layout import Layout
from tests import sky
from tests.cases import BARE
from tests.flying import saved, scenario
from tests.processes import CONSOLE, console, environment

CYCLE_S = 14400
MOVE = {"command": "reconfigure", "slots": {"c1": {"ae_m": 2800, "zmax_m": 1400, "beta_deg": 270}}, "orbits": 2}


def rehearsal(**fields):
    document = scenario("operations", duration_s=5.2 * CYCLE_S, expect={"min_distance_m": 300})
    document["flight"] |= {"dynamics": BARE | {"degree": 16}, "slot_tolerance_m": 100}
    document["modules"] = document["modules"][:2]
    for module in document["modules"]:
        module["propulsion"] = module["propulsion"] | {"thrust_n": 0.01}
    routine = {"first_cycle_s": 7200, "cycle_s": CYCLE_S, "uplink_lead_s": 3600, "predict_s": 2 * CYCLE_S}
    events = [
        MOVE | {"time_s": 6000},
        {"time_s": 30000, "fault": "conjunction", "modules": ["c2"], "duration_s": 25000},
    ]
    return document | {"operations": routine, "events": events, "truth": {"dynamics": BARE | {"degree": 16}}} | fields


def rehearsed(place, document):
    done = console("sim", saved(place, document), "--operate", place / "ops", "--json")
    assert done.returncode == 0, done.stderr + done.stdout
    return place / "ops"


def operate(folder, *more, status=0):
    done = console("operate", folder, "--json", *more)
    assert done.returncode in ([0, 1] if status is None else [status]) and "Traceback" not in done.stderr, (
        done.stderr + done.stdout[:2000]
    )
    return json.loads(done.stdout) if done.returncode < 2 else done.stderr


def cycles(folder):
    return sorted((folder / "cycles").iterdir())


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def fixes_csv(name, epoch, times_s, states):
    start = Epoch.parse(epoch)
    rows = [
        f"{name},{start + t},GCRF,{x:.3f},{y:.3f},{z:.3f}" for t, (x, y, z) in zip(times_s, states[:, :3], strict=True)
    ]
    return "\n".join(["module,epoch,frame,x_m,y_m,z_m", *rows]) + "\n"


def before_cycle(source, target, index):
    """A copy of a folder as it was before its cycle of this index, which is returned with its time."""
    shutil.copytree(source, target)
    cycle = cycles(source)[index]
    for path in [*cycles(target), *target.glob("approvals/*"), *target.glob("inbox/*")]:
        stamp = path.name[: len(cycle.name)]
        if stamp > cycle.name or (stamp == cycle.name and path.parent.name != "inbox"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    return cycle, json.loads((cycle / "cycle.json").read_text())["time"]


def killed_after(delay_s, folder, *more):
    """With its services, as a power cut would."""
    command = [*CONSOLE, "operate", str(folder), *more]
    with subprocess.Popen(
        command, env=environment(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        time.sleep(delay_s)
        if alive := process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    return alive


def grace_sigmas(shared, folder, step_s=3 * 3600):
    """GRACE-C and D's positions are fed a few hours at a time. Returns how far each cycle's OEM is from the precise
    orbit until the next, in its own sigmas on each RTN axis, and in metres."""
    epoch, times_s, states = sky.grace_fo(shared)
    operate(folder, "--init", *sorted((shared / "data/grace_fo_2021").glob("*_crf.orb")))
    text = (folder / "cluster.yaml").read_text().replace("predict_s: 259200", f"predict_s: {step_s}")
    text = (
        text.replace("mass_kg: 100", "mass_kg: 600")
        .replace("area_m2: 1", "area_m2: 1.4")
        .replace("sigma_m: 3", "sigma_m: 0.1")
    )
    (folder / "cluster.yaml").write_text(text.replace("slot_tolerance_m: 500", "slot_tolerance_m: 50000"))
    names, sigmas, errors_m = [own["name"] for own in read_document(folder / "cluster.yaml")["modules"]], [], []
    for end_s in range(step_s, int(times_s[-1]) - 600, step_s):
        fed, ahead = ((times_s > first_s) & (times_s <= first_s + step_s) for first_s in (end_s - step_s, end_s))
        for name, own in zip(names, states, strict=True):
            (folder / f"inbox/{name}-{end_s}.csv").write_text(fixes_csv(name, epoch, times_s[fed], own[fed]))
        operate(folder, "--now", str(Epoch.parse(epoch) + end_s))
        for path, own in zip(sorted(cycles(folder)[-1].glob("*.oem")), states, strict=True):
            (orbit,) = orbits_in(path, "OEM", Layout())
            for time_s, state in zip(times_s[ahead][:-1:12], own[ahead][:-1:12], strict=True):
                when = Epoch.parse(epoch) + time_s
                errors_m.append(rtn_axes(state) @ (orbit.at(when) - state)[:3])
                sigmas.append(errors_m[-1] / np.sqrt(np.diag(orbit.nearest(when).covariance_rtn(when))[:3]))
    return np.array(sigmas), np.array(errors_m)
