"""Read what `--out` wrote with Orekit, fly each OPM's burns there, and compare with the plan's targets and paths.

    python -m pip install orekit-jpype     # beside clusterflight; it needs Java
    clusterflight plan examples/element-sets.yaml --out plan
    clusterflight point examples/pointing/flight.yaml --out attitude
    python examples/check_in_orekit.py plan attitude

Of clusterflight it takes only the gravity coefficients. It flies plans whose force model is gravity alone.
The exit status is 1 if anything disagrees.
"""

# ruff: noqa: E402  # Java's classes can be imported only once its machine runs
import calendar
import json
import math
import shutil
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import astropy_iers_data
import orekit_jpype

orekit_jpype.initVM()

from java.io import File
from jpype import JProxy
from org.hipparchus.geometry.euclidean.threed import Rotation, Vector3D
from org.hipparchus.ode.nonstiff import DormandPrince853Integrator
from org.orekit.attitudes import FrameAlignedProvider, LofOffset
from org.orekit.bodies import CelestialBody, CelestialBodyFactory, CelestialBodyLoader
from org.orekit.data import DataContext, DataSource, DirectoryCrawler
from org.orekit.files.ccsds.ndm import ParserBuilder
from org.orekit.forces.gravity import HolmesFeatherstoneAttractionModel
from org.orekit.forces.gravity.potential import GravityFieldFactory
from org.orekit.forces.maneuvers import ConstantThrustManeuver
from org.orekit.frames import FramesFactory, LOFType
from org.orekit.orbits import CartesianOrbit, OrbitType
from org.orekit.propagation import SpacecraftState
from org.orekit.propagation.numerical import NumericalPropagator
from org.orekit.utils import Constants, IERSConventions, PVCoordinates

# The largest disagreements that pass.
MISS_M = 1.5
MISS_MPS = 1.5e-3
ATTITUDE_RAD = 1e-6

MU = 3.986004415e14


def load_data(folder: Path) -> None:
    """Earth orientation, leap seconds and JGM-3, under the names that Orekit looks for."""
    shutil.copy(astropy_iers_data.IERS_A_FILE, folder / "finals2000A.all")
    (folder / "jgm3.gfc").write_bytes((files("astro") / "data/jgm3.gfc").read_bytes())
    leaps = [line.split() for line in Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()]
    lines = [
        f" {year} {calendar.month_abbr[int(month)].upper()}  1 =JD {float(mjd) + 2400000.5}"
        f"  TAI-UTC=  {seconds}.0       S + (MJD - 41317.) X 0.0      S\n"
        for mjd, _, month, year, seconds in (row for row in leaps if row and not row[0].startswith("#"))
    ]
    (folder / "tai-utc.dat").write_text("".join(lines))
    DataContext.getDefault().getDataProvidersManager().addProvider(DirectoryCrawler(File(str(folder))))
    # The parsers ask for the Earth by name, which Orekit would look up in JPL's ephemerides.
    gcrf = FramesFactory.getGCRF
    methods = {"getName": lambda: "Earth", "getGM": lambda: MU, "getInertiallyOrientedFrame": gcrf}
    earth = JProxy(CelestialBody, dict=methods | {"getIcrfAlignedFrame": gcrf})
    loader = JProxy(CelestialBodyLoader, dict={"loadCelestialBody": lambda name: earth})
    CelestialBodyFactory.addCelestialBodyLoader("Earth", loader)


def coast(state: SpacecraftState, until: object, field: object, *engines: object) -> SpacecraftState:
    propagator = NumericalPropagator(DormandPrince853Integrator(1e-6, 30.0, 1e-7, 1e-14))
    propagator.setOrbitType(OrbitType.CARTESIAN)
    propagator.setAttitudeProvider(FrameAlignedProvider(state.getFrame()))
    for force in (field, *engines):
        propagator.addForceModel(force)
    propagator.setInitialState(state)
    return propagator.propagate(until)


def burn(state: SpacecraftState, maneuver: object, until: object, field: object) -> SpacecraftState:
    """From ignition to its end, or to `until`. Thrust and exhaust speed follow from the OPM's Δv, duration and mass."""
    dv = maneuver.getDV()
    duration_s = maneuver.getDuration()
    mass_kg = state.getMass()
    spent_kg = max(-maneuver.getDeltaMass(), 1e-9 * mass_kg)
    in_rtn = maneuver.getReferenceFrame().asOrbitRelativeFrame() is not None  # Orekit's QSW; the others are in GCRF
    axes = LofOffset(state.getFrame(), LOFType.QSW) if in_rtn else FrameAlignedProvider(state.getFrame())
    if duration_s == 0:
        dv = axes.getAttitude(state.getOrbit(), state.getDate(), state.getFrame()).getRotation().applyInverseTo(dv)
        kicked = PVCoordinates(state.getPosition(), state.getPVCoordinates().getVelocity().add(dv))
        orbit = CartesianOrbit(kicked, state.getFrame(), state.getDate(), MU)
        return SpacecraftState(orbit).withMass(mass_kg - spent_kg)
    exhaust_mps = dv.getNorm() / -math.log1p(-spent_kg / mass_kg)
    thrust_n = exhaust_mps * spent_kg / duration_s
    isp_s = exhaust_mps / Constants.G0_STANDARD_GRAVITY
    engine = ConstantThrustManeuver(state.getDate(), duration_s, thrust_n, isp_s, axes, dv.normalize())
    lit_s = min(duration_s, until.durationFrom(state.getDate()))
    return coast(state, state.getDate().shiftedBy(lit_s), field, engine)


def fly(opm: object, until: object, field: object) -> PVCoordinates:
    state = opm.generateSpacecraftState()
    for maneuver in opm.getManeuvers():
        if maneuver.getEpochIgnition().durationFrom(until) < 1e-5:
            state = burn(coast(state, maneuver.getEpochIgnition(), field), maneuver, until, field)
    return coast(state, until, field).getPVCoordinates()


def check_module(path: Path, plans: list[dict], field: object) -> bool:
    parsers = ParserBuilder().withMu(MU)
    opm = parsers.buildOpmParser().parseMessage(DataSource(str(path)))
    oem = parsers.buildOemParser().parseMessage(DataSource(str(path.with_suffix(".oem"))))
    (satellite,) = oem.getSatellites().values()
    middle = satellite.getStart().shiftedBy(0.77 * satellite.getStop().durationFrom(satellite.getStart()))
    read = satellite.getPropagator().propagate(middle).getPosition()
    off_path_m = Vector3D.distance(read, fly(opm, middle, field).getPosition())
    print(f"{path.stem}: {opm.getNbManeuvers()} burns; {off_path_m:.3f} m from its OEM", end="")
    start = list(opm.getPVCoordinates().getPosition().toArray())
    plan = min(plans, key=lambda module: math.dist(module["initial"]["position_m"], start))
    miss_m = miss_mps = 0.0
    target = plan.get("target")
    if target:
        arrival = fly(opm, opm.getDate().shiftedBy(float(plan["target_time_s"])), field)
        miss_m = math.dist(arrival.getPosition().toArray(), target["position_m"])
        miss_mps = math.dist(arrival.getVelocity().toArray(), target["velocity_mps"])
        print(f", {miss_m:.3f} m and {1000 * miss_mps:.3f} mm/s from its target", end="")
    print()
    return max(off_path_m, miss_m) < MISS_M and miss_mps < MISS_MPS


def check_plan(folder: Path, reply: dict) -> bool:
    model = reply["dynamics"]
    others = ("sun_moon", "srp", "drag", "tides", "relativity")
    if model.get("gravity", "jgm3") != "jgm3" or any(map(model.get, others)):
        sys.exit(f"{folder}: this script flies JGM-3 alone; plan with `dynamics: {{preset: gravity_only}}`")
    harmonics = GravityFieldFactory.getNormalizedProvider(model["degree"], model["order"])
    field = HolmesFeatherstoneAttractionModel(FramesFactory.getITRF(IERSConventions.IERS_2010, True), harmonics)
    results = [check_module(path, reply["modules"], field) for path in sorted(folder.glob("*.opm"))]
    return bool(results) and all(results)


def check_attitude(path: Path, reply: dict) -> bool:
    """Our quaternion turns the body's axes into GCRF. Orekit's rotation takes GCRF vectors into the body."""
    (satellite,) = ParserBuilder().buildAemParser().parseMessage(DataSource(str(path))).getSatellites().values()
    provider = satellite.getAttitudeProvider()
    worst_rad = 0.0
    for second, (x, y, z, w) in list(enumerate(reply["profile"]["quaternions"]))[::10]:
        read: Rotation = provider.getAttitude(
            None, satellite.getStart().shiftedBy(float(second)), FramesFactory.getGCRF()
        ).getRotation()
        scheduled_axes = {
            Vector3D.PLUS_I: (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
            Vector3D.PLUS_K: (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
        }
        for axis, in_gcrf in scheduled_axes.items():
            worst_rad = max(worst_rad, math.dist(read.applyInverseTo(axis).toArray(), in_gcrf))
    print(f"{path.name}: the body's axes are within {worst_rad:.1e} rad of the schedule's")
    return worst_rad < ATTITUDE_RAD


def check(folder: Path) -> bool:
    reply = json.loads((folder / "reply.json").read_text())
    return check_attitude(folder / "attitude.aem", reply) if "profile" in reply else check_plan(folder, reply)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as data:
        load_data(Path(data))
        results = [check(Path(name)) for name in sys.argv[1:] or sys.exit(__doc__)]
    sys.exit(not all(results))
