"""A cluster in truth, its folder, and the team that runs `operate` on it."""

import contextlib
import io
import json
import sys
import traceback
from unittest.mock import patch

import numpy as np

from bus.address import Address
from ground.hosting.launcher import executive_variables
from tests.cases import BARE
from tests.harness import files
from tests.harness.truth import DAY, EARTH_M, Satellite, Truth, circular, in_slot, utc
from tests.processes import Fleet, console, free_port

LEAST_M, LEAD_S, MAX_PC = 200, 7200, 1e-4
IMPULSES, ONE_MILLINEWTON = None, {"thrust_n": 0.001, "isp_s": 1500, "steering": "rtn"}
NOISE, WILD_SHARE = np.repeat([3.0, 0.03], 3), 0.002


def as_a_command(*arguments):
    done = console("operate", *arguments)
    return done.returncode, done.stdout, done.stderr


def in_this_process(connect):
    """The same command, spared its start-up, for those who run thousands. `connect` names running services."""
    from ground.console import main

    def run(*arguments):
        words, out, error = (
            ["clusterflight", "operate", *map(str, arguments), "--connect", connect],
            io.StringIO(),
            io.StringIO(),
        )
        with patch.object(sys, "argv", words), contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
            try:
                main()
            except SystemExit as end:
                return end.code or 0, out.getvalue(), error.getvalue()
            except Exception:
                return 1, "", traceback.format_exc()

    return run


def ring_slots(count):
    """Eight to a ring."""
    return [
        {"ae_m": 1600 * (1 + k // 8), "zmax_m": 800 * (1 + k // 8), "beta_deg": 360 * (k % 8) / min(count, 8)}
        for k in range(count)
    ]


class Team:
    def __init__(self, folder, random, run=as_a_command, count=3, propulsion=IMPULSES, *, exact=False, epoch=None):
        """With `exact`, the air and the engines are as flight code thinks."""
        self.folder, self.random, self._run = folder, random, run
        self.epoch = epoch or f"2025-{random.integers(1, 12):02}-{random.integers(1, 28):02}T00:00:00Z"
        self.radius_m = EARTH_M + random.uniform(500e3, 750e3)
        reference = circular(self.radius_m, random.uniform(0.7, 1.75), *random.uniform(0, 6.28, 2))
        slots = ring_slots(count) if count > 1 else [{"ae_m": 0, "zmax_m": 0, "beta_deg": 0}]
        satellites = [
            Satellite(
                name=f"s{k + 1}",
                number=str(90001 + k),
                state=in_slot(reference, slot),
                craft={"mass_kg": 20.0, "area_m2": 0.1 * (1 if exact else random.uniform(0.97, 1.03))},
                engine_scale=1.0 if exact else random.uniform(0.96, 1.04),
            )
            for k, slot in enumerate(slots)
        ]
        air = {"scale": 1.0 if exact else random.uniform(0.7, 1.4)}
        self.truth = Truth(self.epoch, satellites, {"preset": "leo", "degree": 24 if exact else 30, "drag": air})
        engine = {"propulsion": propulsion} if propulsion else {}
        self.cluster = {
            "epoch": self.epoch,
            "reference": {"cartesian": {"position_m": list(reference[:3]), "velocity_mps": list(reference[3:])}},
            "dynamics": {"preset": "leo", "degree": 24},
            "constraints": {"min_distance_m": LEAST_M},
            "slot_tolerance_m": 400,
            "modules": [
                {"name": own.name, "aliases": [own.number], "mass_kg": 20, "area_m2": 0.1, "slot": slot} | engine
                for own, slot in zip(satellites, slots, strict=True)
            ],
        }
        (folder / "inbox").mkdir(parents=True)
        self.save_cluster()

    def hasten(self):
        """A light force model, and four hours between cycles."""
        self.truth.dynamics = BARE | {"degree": 16}
        self.cluster |= {
            "dynamics": BARE | {"degree": 16},
            "look_ahead_s": 14400,
            "uplink_lead_s": 3600,
            "predict_s": 43200,
        }
        self.save_cluster()

    def save_cluster(self):
        (self.folder / "cluster.yaml").write_text(json.dumps(self.cluster, indent=1, default=float))

    def deliver(self, name, contents):
        (path := self.folder / "inbox" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return name

    def fixes(self, name, after_s, until_s):
        """Rows of a time and a state, each minute, with a receiver's noise and its odd wild fix."""
        rows = self.truth.satellites[name].track
        rows = rows[(rows[:, 0] > after_s) & (rows[:, 0] <= until_s) & (rows[:, 0] % 60 == 0)]
        wild = np.where(self.random.random((len(rows), 1)) < WILD_SHARE, 50.0, 1.0)
        return rows + np.append(0.0, NOISE) * wild * self.random.standard_normal(rows.shape)

    def fly_and_dump(self, span_s=DAY):
        """With nothing amiss."""
        first_s = self.truth.time_s
        self.truth.advance(first_s + span_s)
        for name in self.truth.satellites:
            self.deliver(
                f"{name}/{first_s:.0f}.csv", files.table(self.epoch, self.fixes(name, first_s, first_s + span_s))
            )

    def operate(self, *arguments):
        """The exit status, and the reply or else the error."""
        status, out, error = self._run(self.folder, "--json", *arguments)
        assert "Traceback" not in error, error
        return status, json.loads(out) if status < 2 else error

    def cycle(self):
        status, cycle = self.operate("--now", f"{utc(self.epoch, self.truth.time_s)[:19]}Z")
        assert status < 2, cycle
        assert status == (not cycle["safe"])
        return cycle

    @property
    def last(self):
        return max((self.folder / "cycles").iterdir())

    def with_proposal(self, cycle):
        """What each module of the proposal would have on board."""
        burns, now_s = files.read_burns(self.epoch, self.last), self.truth.time_s
        return {
            name: [burn for burn in self.truth.satellites[name].burns if burn["start_s"] < now_s] + burns.get(name, [])
            for name in (cycle["proposal"] or {}).get("modules", [])
        }

    def approve(self, cycle):
        """And send it up. Says whether that was allowed."""
        status, _ = self.operate("--approve", *[cycle["proposal"]["dv_mps"]] * bool(cycle["proposal"]["costly"]))
        for name, burns in self.with_proposal(cycle).items() if status == 0 else ():
            self.truth.satellites[name].burns = burns
        return status == 0


@contextlib.contextmanager
def services(folder, without=None):
    """Yields what `--connect` takes. The executive looks in vain for the service that it is `without`."""
    with Fleet(folder) as fleet:
        called = {
            name: f"tcp://127.0.0.1:{free_port()}" if name == without else fleet.serve(name).address
            for name in ("maneuver", "navigation")
        }
        variables = executive_variables({name: [Address.parse(address)] for name, address in called.items()})
        yield fleet.serve("executive", **variables).address
