"""Flights under the real sky, for tests and benchmarks."""

import numpy as np

from astro.orbits.elements import Keplerian
from astro.time_frames.frames import earth_rotation, itrf_to_gcrf
from astro.time_frames.time import Epoch
from ground.files.kinds import format_of, orbits_in
from ground.files.tables.layout import Layout
from messages.dynamics import Dynamics
from messages.errors import validate
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator
from tests import peer
from tests.cases import BARE
from tests.navigating import as_array, estimated
from tests.planning import propagated
from tests.services.navigation.filter.test_real_orbits import precise

STORM = "2024-05-10T00:00:00Z"
CONSTANTS = {"f107": 150, "f107a": 140, "ap": 15}
LOW = Keplerian(6778137.0, 0.001, 0.9, 0.3, 0.2, 0.1).state()


def propagator(dynamics, epoch=STORM):
    return make_propagator(epoch, validate(Dynamics, BARE | dynamics), PropagatorTuning())


def module(state, name="a", frame="GCRF", **craft):
    state = np.asarray(state).tolist()
    return {
        "name": name,
        "state": {"cartesian": {"position_m": state[:3], "velocity_mps": state[3:], "frame": frame}},
    } | craft


def flown(epoch, state, times_s, dynamics, **craft):
    """As for satkit, `dynamics` with no preset is a bare field."""
    request = {"epoch": epoch, "modules": [module(state, **craft)], "times_s": list(times_s)}
    request["dynamics"] = BARE | dynamics
    return np.array([own.position_m + own.velocity_mps for own in propagated(request).modules[0].states])


def drag_gap(weather, degree=4):
    """From satkit at 400 km over three days from `STORM`, at its largest, as a share of drag's whole effect."""
    times_s, vacuum = np.arange(1, 73) * 3600.0, {"degree": degree}
    dynamics = vacuum | {"drag": {"model": "nrlmsise00", "weather": weather}}
    ours = flown(STORM, LOW, times_s.tolist(), dynamics)
    theirs, coast = (peer.fly(STORM, LOW, [], times_s, **own) for own in (dynamics, vacuum))
    return np.linalg.norm((ours - theirs)[:, :3], axis=1).max() / np.linalg.norm((theirs - coast)[-1, :3])


# Cd·A is 3 m² and Cr·A 3.9 m².
GRACE_FO = {"mass_kg": 600.0, "area_m2": 3.0, "cd": 1.0, "cr": 1.3}
GRACE = GRACE_FO | {"mass_kg": 480.0}
HALF_S = 8 * 3600.0


def grace_fo(shared):
    """The epoch, times, and GCRF states [C or D, time, 6] of the precise orbits of 2021."""
    paths = [shared / f"data/grace_fo_2021/GRACE-{name}_59412_orbit_crf.orb" for name in "CD"]
    segments = [orbits_in(path, format_of(path), Layout())[0].segments[0] for path in paths]
    return str(segments[0].start), segments[0].times_s, np.array([own.states for own in segments])


def grace_2010(shared):
    """The same for A and B."""
    epoch, fixed = "2010-07-26T23:59:45Z", np.array([precise(shared, name) for name in ("grca", "grcb")])
    times_s = 10.0 * np.arange(fixed.shape[1])
    return epoch, times_s, itrf_to_gcrf(fixed, earth_rotation(Epoch.parse(epoch).tt_s + times_s))


def largest_m(found, states):
    return np.linalg.norm((found - states)[..., :3], axis=-1).max(axis=-1)


def fitted_and_predicted(epoch, times_s, states, craft, sigma_m=0.05, every=6):
    """Eight hours of positions as fixes, then the rest predicted: the largest errors of each, and of their distance."""
    early, late = np.flatnonzero(times_s <= HALF_S)[::every], np.flatnonzero(times_s > HALF_S)[::30]
    fixes = {"times_s": times_s[early].tolist(), "frame": "GCRF", "sigma_m": sigma_m}
    request = {
        "epoch": epoch,
        "dynamics": {"preset": "leo"},
        "modules": [{"name": name} | craft for name in "ab"],
        "measurements": [
            {"module": name, "fixes": fixes | {"position_m": own[early, :3].tolist()}}
            for name, own in zip("ab", states, strict=True)
        ],
        "times_s": times_s[late].tolist(),
    }
    found = np.array([as_array(own.states) for own in estimated(request).modules])
    apart, truly = (np.linalg.norm((own[0] - own[1])[:, :3], axis=1) for own in (found, states[:, late]))
    return *largest_m(found, states[:, late]), np.abs(apart - truly).max()
