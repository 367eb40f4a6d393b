"""Simulated clusters and their measurements, made with none of the filter's code, and the handlers to call."""

import erfa
import numpy as np

from astro.forces.air.exponential import Atmosphere
from astro.forces.model import Forces
from astro.orbits.elements import Keplerian
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import earth_rotation, gcrf_to_itrf
from astro.time_frames.time import Epoch
from bus.budget import Budget
from messages.contracts import NAVIGATION
from messages.errors import validate
from messages.navigation.tuning import NavigationTuning
from services.navigation.service import SERVICE
from tests.cases import BARE

EPOCH = "2024-03-01T00:00:00Z"
LIGHT = 299792458.0
AIR = {"density_kgpm3": 1.5e-13, "altitude_m": 600e3, "scale_height_m": 70e3}
FLIGHT_MODEL = BARE | {"degree": 20, "sun_moon": True, "srp": True, "drag": AIR}


def _handler(kind):
    def call(body, **tuning):
        request = validate(NAVIGATION.kinds[kind].request, body)
        return SERVICE.handlers[kind](request, NavigationTuning.model_validate(tuning), Budget(3600))

    return call


estimated, screened, dispersed, decided = map(_handler, NAVIGATION.kinds)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def as_array(states):
    return np.array([state.position_m + state.velocity_mps for state in states])


def normalised_square(error, covariance):
    return error @ np.linalg.solve(covariance, error)


class Truth:
    """A ring on a random orbit, in a 70×70 field, with air and surfaces that the filter knows only roughly."""

    def __init__(self, seed, count=3, span_s=6000, burns=None, size_m=2000.0):
        self.random = random = np.random.default_rng(seed)
        self.names = [f"m{k}" for k in range(count)]
        epoch = Epoch.parse(EPOCH)
        air = Atmosphere(AIR["density_kgpm3"] * random.lognormal(0, 0.3), AIR["altitude_m"], AIR["scale_height_m"])
        forces = Forces(70, 70, air, sun_moon=True, srp=True)
        chief = Keplerian(6978e3, 0.001, np.radians(random.uniform(30, 100)), *random.uniform(0, 6.28, 3)).state()
        orbit = ReferenceOrbit(chief, epoch, forces)
        states = [orbit.state_of(np.array([size_m, 0, 0, size_m / 2, 6.28 * k / count, 0])) for k in range(count)]
        fleet = [Spacecraft(100.0, 2.2 * random.normal(1, 0.06), 1.3 * random.normal(1, 0.02)) for _ in states]
        for index, rows in (burns or {}).items():
            fleet[index] = fleet[index].with_burns(np.array([[*row, 0][:6] for row in rows], dtype=float))
        self.paths = Propagator(epoch, forces).fly(np.array(states), fleet, 0.0, span_s)
        self._tt_s = epoch.tt_s

    def at(self, index, times_s):
        return self.paths.of(index, np.atleast_1d(np.asarray(times_s, dtype=float)))

    def request(self, measurements, **fields):
        modules = [{"name": name} for name in self.names]
        return {"epoch": EPOCH, "modules": modules, "dynamics": FLIGHT_MODEL, "measurements": measurements} | fields

    def _batch(self, index, other, kind, times_s, **columns):
        columns = {name: np.asarray(value).tolist() for name, value in (columns | {"times_s": times_s}).items()}
        return {"module": self.names[index], kind: columns} | ({} if other is None else {"other": self.names[other]})

    def fixes(self, index, times_s, sigma_m=1.5, velocity=True, outliers=0.0):
        states = gcrf_to_itrf(self.at(index, times_s), earth_rotation(self._tt_s + times_s))
        wild = 100 * (self.random.random((len(times_s), 1)) < outliers) * self.random.normal(size=(len(times_s), 3))
        columns = {"position_m": self.random.normal(states[:, :3], sigma_m) + wild, "sigma_m": sigma_m}
        if velocity:
            columns |= {"velocity_mps": self.random.normal(states[:, 3:], 0.02), "sigma_mps": 0.02}
        return self._batch(index, None, "fixes", times_s, **columns)

    def crosslink(self, index, other, times_s, sigma_m=0.1, bias_m=0.0):
        apart = self.at(other, times_s) - self.at(index, times_s)
        ranges = self.random.normal(np.linalg.norm(apart[:, :3], axis=1) + bias_m, sigma_m)
        rates = self.random.normal((unit(apart[:, :3]) * apart[:, 3:]).sum(axis=1), 1e-3)
        noise = {"sigma_m": sigma_m, "sigma_mps": 1e-3, "bias_sigma_m": 2 * abs(bias_m)}
        return self._batch(index, other, "crosslink", times_s, range_m=ranges, range_rate_mps=rates, **noise)

    def bearings(self, index, other, times_s, sigma_deg=0.01):
        sight = unit(self.at(other, times_s)[:, :3] - self.at(index, times_s)[:, :3])
        seen = self.random.normal(sight, np.radians(sigma_deg))
        return self._batch(index, other, "bearings", times_s, direction=seen, sigma_deg=sigma_deg)

    def _signals(self, index, times_s):
        """From 24 transmitters on circles: ranges [time, transmitter], ITRF states at departure, and elevations."""
        receiver = self.at(index, times_s)[:, None, :3]
        k = np.arange(24)
        node = erfa.s2c(k // 4 * np.pi / 3, 0.0)
        summit = np.cos(0.96) * np.cross([0, 0, 1], node) + np.sin(0.96) * np.array([0, 0, 1])
        ranges = np.zeros((len(times_s), 24))
        for _ in range(4):
            sent_s = times_s[:, None] - ranges / LIGHT
            angle = (1.4585e-4 * sent_s + k % 4 * np.pi / 2 + k // 4 * 0.26)[..., None]
            position = 26560e3 * (np.cos(angle) * node + np.sin(angle) * summit)
            ranges = np.linalg.norm(position - receiver, axis=2)
        states = np.concatenate([position, 26560e3 * 1.4585e-4 * (np.cos(angle) * summit - np.sin(angle) * node)], -1)
        fixed = gcrf_to_itrf(states.reshape(-1, 6), earth_rotation(self._tt_s + sent_s.ravel())).reshape(states.shape)
        return ranges, fixed, (unit(position - receiver) * unit(receiver)).sum(axis=2)

    def pseudoranges(self, index, times_s, dual=True, clock_s=1e-3):
        """The receiver's clock runs fast, and is set back halfway."""
        ranges, states, sines = self._signals(index, times_s)
        clocks_s = clock_s * (times_s / times_s[-1] - (times_s > times_s[-1] / 2))
        when, who = np.nonzero(sines > 0.1)
        delay = 2.0 / (sines[when, who] + 0.2)
        code_m = ranges[when, who] + LIGHT * clocks_s[when] - 30.0 * who
        columns = {"range_m": self.random.normal(code_m + delay, 0.3), "transmitters": [f"G{k}" for k in who]}
        columns |= {"second_range_m": self.random.normal(code_m + 1.6469 * delay, 0.3)} if dual else {}
        columns |= {"transmitter_position_m": states[when, who, :3], "transmitter_clock_m": 30.0 * who, "sigma_m": 0.3}
        return self._batch(index, None, "pseudoranges", (times_s + clocks_s)[when], **columns)

    def carrier_phase(self, index, other, times_s, slip_s=np.inf):
        (first_m, states, sines) = self._signals(index, times_s)
        (second_m, _, _) = self._signals(other, times_s)
        when, who = np.nonzero(sines > 0.1)
        cycles = self.random.integers(-(10**6), 10**6, 24)[who] + 7 * ((times_s[when] > slip_s) & (who % 5 == 0))
        phases = (first_m - second_m)[when, who] + 0.1903 * cycles + self.random.normal(0, 300, len(times_s))[when]
        columns = {"difference_m": self.random.normal(phases, 0.01), "transmitters": [f"G{k}" for k in who]}
        columns |= {"transmitter_position_m": states[when, who, :3], "transmitter_velocity_mps": states[when, who, 3:]}
        return self._batch(index, other, "carrier_phase", times_s[when], **columns)

    def ground(self, index, times_s, under_s):
        """From a station near the point under the satellite at `under_s`, by solving both legs' light time."""
        longitude, latitude, _ = erfa.gc2gd(1, self._fixed(index, np.array([under_s]))[0])
        longitude = longitude + 0.05
        latitude = latitude - 0.03
        site = erfa.gd2gc(1, longitude, latitude, 100.0)

        def station(at_s):
            return site @ earth_rotation(self._tt_s + at_s).matrix()

        def round_trip(at_s):
            down = up = 0.0
            for _ in range(3):
                seen = self.at(index, at_s - down / LIGHT)[:, :3]
                down = np.linalg.norm(seen - station(at_s), axis=1)
                up = np.linalg.norm(seen - station(at_s - (down + up) / LIGHT), axis=1)
            return (down + up) / 2, seen - station(at_s)

        ranges, sight = round_trip(times_s)
        rates = (round_trip(times_s + 0.1)[0] - round_trip(times_s - 0.1)[0]) / 0.2
        west, declination = erfa.c2s((earth_rotation(self._tt_s + times_s).matrix() @ sight[..., None])[..., 0])
        angles = np.degrees(erfa.hd2ae(longitude - west, declination, latitude)).T
        columns = {"range_m": self.random.normal(ranges, 1.0), "range_rate_mps": self.random.normal(rates, 0.01)}
        batch = self._batch(index, None, "ground", times_s, angles_deg=self.random.normal(angles, 0.02), **columns)
        place = {"latitude_deg": np.degrees(latitude), "longitude_deg": np.degrees(longitude), "altitude_m": 100}
        batch["ground"]["station"] = {"name": f"site at {under_s:g}"} | place
        return batch

    def _fixed(self, index, times_s):
        return gcrf_to_itrf(self.at(index, times_s), earth_rotation(self._tt_s + times_s))[:, :3]


def between(batches, first_s, last_s):
    """The measurements from first up to last."""

    def cut(columns):
        rows = [row for row, t in enumerate(columns["times_s"]) if first_s <= t < last_s]
        return {name: [value[r] for r in rows] if isinstance(value, list) else value for name, value in columns.items()}

    return [{name: cut(value) if isinstance(value, dict) else value for name, value in b.items()} for b in batches]
