"""What can go wrong in a day. Each `yield` waits for the next of: the flight, the downlink, the cycle."""

import gzip
import json
import os

import numpy as np

from tests.harness import files
from tests.harness.days import off_track
from tests.harness.truth import DAY, circular, utc


def _some_dump(day):
    """A module's data, which the misfortune then delivers itself; or None if others have had them all."""
    if not day.dumps:
        return None, None
    name = str(day.random.choice(list(day.dumps)))
    return name, day.dumps.pop(name)


def _must_name(day, file):
    if not any(file in item["text"] for item in day.found["decide"]):
        day.faults.append(("not named", file))


def _spoilt(spoil):
    """From some time on, a module's data are replaced by others, which come in a file of their own or in the same."""

    def misfortune(day):
        yield
        name, rows = _some_dump(day)
        if name is None:
            return
        split = int(day.random.integers(100, len(rows) - 100))
        bad, frame = spoil(day, name, rows[split:], rows[split - 1])
        file = f"{name}/{day.day}-more.csv"
        if day.random.integers(2):
            day.deliver_fixes(name, rows[:split])
        else:
            good = files.turned(day.epoch, rows[:split], "ITRF") if frame == "ITRF" else rows[:split, : bad.shape[1]]
            day.note_usable(name, good)
            bad = np.vstack([good, bad])
        day.deliver(file, files.table(day.epoch, bad, frame))
        yield
        yield
        _must_name(day, file)

    misfortune.__name__ = spoil.__name__
    return misfortune


@_spoilt
def frozen_receiver(day, name, rows, last):
    position_m = files.turned(day.epoch, last[None], "ITRF")[0, 1:]
    return np.column_stack([rows[:, 0], np.tile(position_m, (len(rows), 1))]), "ITRF"


@_spoilt
def another_satellite(day, name, rows, last):
    state = circular(day.radius_m + day.random.uniform(-5e4, 5e4), *day.random.uniform(0, 3, 3))
    return np.column_stack([rows[:, 0], day.truth.coast(state, rows[0, 0], rows[:, 0])]), "GCRF"


@_spoilt
def a_neighbours_data(day, name, rows, last):
    other = day.random.choice([other for other in day.truth.satellites if other != name])
    return day.fixes(other, last[0], rows[-1, 0]), "GCRF"


@_spoilt
def wrong_frame(day, name, rows, last):
    return files.turned(day.epoch, rows, day.random.choice(["ITRF", "TEME"])), "GCRF"


@_spoilt
def gps_time(day, name, rows, last):
    return rows + 18 * np.eye(7)[0], "GCRF"


def late_dump(day):
    """Today only a beacon's last minutes come down."""
    yield
    name, rows = _some_dump(day)
    if name is not None:
        day.deliver_fixes(name, rows[-10:], "beacon")
        day.next_day.append(lambda: day.late_files.add(day.deliver_fixes(name, rows, "late")))


def silence(day):
    yield
    _some_dump(day)


def doubled(day):
    yield
    name = day.anyone()
    rows = day.fixes(name, day.truth.time_s - 1.5 * DAY, day.truth.time_s - DAY / 2)
    text = files.table(day.epoch, rows)
    day.good_files.add(day.deliver(f"{name}/{day.day}-overlap.csv", text))
    day.deliver(f"again/{name}-{day.day} (1).csv.gz", gzip.compress(text.encode()))
    day.note_usable(name, rows)


def cut_dump(day):
    yield
    name, rows = _some_dump(day)
    if name is not None:
        text = files.table(day.epoch, rows)
        text = text[: day.random.integers(len(text) // 10, len(text) - 200)]
        file = day.deliver(f"{name}/{day.day}-cut.csv", text)
        day.note_usable(name, rows[: text.count("\n") - 1])
        yield
        yield
        day.faults += [("false alarm", file) for hazard in day.found["hazards"] if hazard["object"] == file]


def misfiled(day):
    """It lies in another module's folder, but says whose it is."""
    yield
    name, rows = _some_dump(day)
    if name is not None:
        other = day.random.choice([other for other in day.truth.satellites if other != name])
        day.good_files.add(day.deliver(f"{other}/{day.day}-stray.oem", files.oem(day.epoch, rows, name, rows[-1, 0])))
        day.note_usable(name, rows)


def own_prediction(day):
    """In place of tracking."""
    yield
    name, _ = _some_dump(day)
    for path in day.folder.glob(f"cycles/*/{name}.oem"):
        day.deliver(f"{name}/{path.parent.name}.oem", path.read_bytes())


def clutter(day):
    yield
    day.deliver(".DS_Store", b"\0\0\0\1Bud1")
    day.deliver("notes.txt", "Ask the provider about Tuesday's CDM.\n")
    day.deliver(os.fsdecode(b"caf\xe9.png"), b"\x89PNG\r\n\x1a\n" + day.random.bytes(200))


def _danger(day, name=None):
    day.debris.append(debris := day.threaten(name or day.anyone()))
    return debris


def conjunction(day):
    """Tomorrow the provider repeats it, and has not seen any dodge."""
    yield
    yield
    debris = _danger(day)
    ours = day.truth.ahead(debris.module, [debris.tca_s])[0]
    day.deliver(f"cdm/{debris.number}.kvn", files.cdm_kvn([day.message(debris, ours)]))
    day.next_day.append(lambda: day.messages.append(day.message(debris, ours, age_s=DAY / 2)))


def flood(day):
    yield
    yield
    day.messages += day.harmless(int(day.random.integers(100, 300)))
    day.messages.insert(day.random.integers(len(day.messages)), day.message(_danger(day)))


def default_covariance(day):
    yield
    yield
    day.messages += [day.message(_danger(day), default=True), day.message(_danger(day))]


def providers_orbit_is_wrong(day):
    yield
    yield
    debris = _danger(day)
    day.messages.append(day.message(debris, off_track(day.truth.ahead(debris.module, [debris.tca_s])[0], 1500)))


def cut_messages(day):
    yield
    yield
    text = [files.cdm_json, files.cdm_kvn][form := day.random.integers(2)](
        [*day.harmless(3), day.message(_danger(day))]
    )
    file = day.deliver(f"cdm/{day.day}-more.{['json', 'kvn'][form]}", text[: day.random.integers(len(text) - 300)])
    day.next_day.append(lambda: day.deliver(file, text))
    yield
    _must_name(day, file)


def catalogue(day):
    """Element sets, and another operator's ephemeris that crosses ours."""
    yield
    yield
    day.deliver(f"catalogue/{day.day}.json", files.omm_json(day.random, day.epoch, day.truth.time_s, 300, day.radius_m))
    debris = _danger(day)
    rows = day.truth.around(debris)
    day.deliver(
        f"{debris.module}/{debris.number}.oem",
        files.oem(day.epoch, rows, debris.number, day.truth.time_s, debris.sigmas_m),
    )


def dead_engine(day):
    """It dies unseen, and is reported at the end of the day. It may come back on the next, and die again."""
    name = day.anyone()
    satellite = day.truth.satellites[name]
    satellite.dead = True
    day.today.add(f"{name} dies")
    yield

    def report(works):
        day.deliver(
            f"reports/{day.day}-{name}-{'1-up' if works else '2-down'}.yaml",
            f"module: {name}\ncan_thrust: {str(works).lower()}\n",
        )
        day.reported_dead = day.reported_dead - {name} if works else day.reported_dead | {name}

    def revive():
        if f"{name} dies" not in day.today:
            satellite.dead = False
            report(works=True)

    satellite.burns = []
    report(works=False)
    day.next_day += [revive] * int(day.random.random() < 0.7)


def missed_burn(day):
    """Nobody reports it."""
    now_s = day.truth.time_s
    burns = [
        burn
        for own in day.truth.satellites.values()
        for burn in own.burns
        if now_s < burn["start_s"] < now_s + 0.8 * DAY
    ]
    if burns:
        burns[day.random.integers(len(burns))]["share"] = 0.0
    yield


def stray_burn(day):
    """Along the track, which soon leads past the neighbours."""
    satellite = day.truth.satellites[day.anyone()]
    start_s = day.truth.time_s + round(day.random.uniform(0.1, 0.9) * DAY) + 0.5
    dv_mps = [day.random.normal(0, 0.2), day.random.normal(0, 0.03), day.random.normal(0, 0.2)]
    satellite.burns = [*satellite.burns, {"start_s": start_s, "duration_s": 0.0, "frame": "rtn", "dv_rtn_mps": dv_mps}]
    yield


def edited_slot(day):
    yield
    slot = day.cluster["modules"][day.random.integers(len(day.cluster["modules"]))]["slot"]
    slot |= {"ae_m": slot["ae_m"] + 200, "zmax_m": slot["zmax_m"] + 100}
    day.save_cluster()


def drifting_order(day):
    yield
    order = {"command": "reconfigure", "slots": {day.anyone(): {"xd_m": 300}}}
    file = day.deliver(f"orders/{day.day}.json", json.dumps(order))
    day.next_day.append((day.folder / "inbox" / file).unlink)
    yield
    yield
    _must_name(day, file)


def late_no_burn(day):
    """Over the first new burn, between the cycle and its approval."""
    yield from [None] * 3
    burns = [burn for own in files.read_burns(day.epoch, day.last).values() for burn in own if not burn["committed"]]
    if burns:
        start_s = min(burn["start_s"] for burn in burns)
        span = {"start": utc(day.epoch, start_s - 60), "end": utc(day.epoch, start_s + 600)}
        day.cluster["no_burn"] = [*day.cluster.get("no_burn", []), span]
        day.save_cluster()
        day.faults += [("approved", "a burn in a no_burn span")] * day.approve(day.found)
        day.approves = False


def approval_withheld(day):
    yield from [None] * 3
    day.approves = False
    if day.random.integers(2):
        (day.folder / "approvals").mkdir(exist_ok=True)
        (day.folder / "approvals" / f"{day.last.name}.json").touch()


OF_DATA = (frozen_receiver, another_satellite, a_neighbours_data, wrong_frame, gps_time, late_dump, silence, doubled)
OF_DATA += (cut_dump, misfiled, own_prediction, clutter)
OF_THREATS = (conjunction, flood, default_covariance, providers_orbit_is_wrong, cut_messages, catalogue)
OF_FLYING = (dead_engine, missed_burn, stray_burn, edited_slot, drifting_order, late_no_burn, approval_withheld)


def drawn(random):
    """A bad day's: one of two or three kinds each."""
    kinds = [(OF_DATA, OF_THREATS, OF_FLYING)[k] for k in sorted(random.permutation(3)[: random.integers(2, 4)])]
    return [kind[random.integers(len(kind))] for kind in kinds]
