"""Spacecraft in Basilisk: its integrator, spherical harmonics, atmosphere and drag, with burns as applied forces."""

from datetime import datetime
from importlib.resources import files

import erfa
import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.simulation import (
    dragDynamicEffector,
    exponentialAtmosphere,
    extForceTorque,
    gravityEffector,
    spacecraft,
    sphericalHarmonicsGravityModel,
)
from Basilisk.utilities import SimulationBaseClass, macros

STEP_S = 5.0
MU = 3.986004415e14
RADIUS_M = 6378136.3
SPIN_RADPS = 7.292115e-5
DEGREE = 20
AIR_HEIGHT_M = 500e3
SCALE_HEIGHT_M = 60e3


def earth_field():
    """Basilisk fetches its own coefficients from the internet, so it is given EGM2008's from a file at hand."""
    cosines = [[0.0] * (degree + 1) for degree in range(DEGREE + 1)]
    sines = [[0.0] * (degree + 1) for degree in range(DEGREE + 1)]
    cosines[0][0] = 1.0
    for words in map(str.split, (files("astro") / "data/egm2008.gfc").read_text().splitlines()):
        if words[:1] == ["gfc"] and int(words[1]) <= DEGREE:
            degree, order = map(int, words[1:3])
            cosines[degree][order] = float(words[3])
            sines[degree][order] = float(words[4])
    field = sphericalHarmonicsGravityModel.SphericalHarmonicsGravityModel()
    field.muBody = MU
    field.radEquator = RADIUS_M
    field.maxDeg = DEGREE
    field.cBar = cosines
    field.sBar = sines
    return field


class TurningEarth(sysModel.SysModel):
    """In place of SPICE, whose kernels are downloads too: the Earth spins about its pole of the epoch."""

    def __init__(self, epoch):
        super().__init__()
        date = datetime.fromisoformat(epoch)
        utc = erfa.dtf2d("UTC", *date.timetuple()[:6])
        self.first_axes = erfa.c2t06a(*erfa.taitt(*erfa.utctai(*utc)), *utc, 0.0, 0.0)
        self.message = messaging.SpicePlanetStateMsg()
        self.payload = messaging.SpicePlanetStateMsgPayload()

    def UpdateState(self, nanoseconds):
        axes = erfa.rz(SPIN_RADPS * nanoseconds * macros.NANO2SEC, self.first_axes)
        self.payload.J20002Pfix = axes.tolist()
        self.payload.J20002Pfix_dot = (SPIN_RADPS * np.array([axes[1], -axes[0], np.zeros(3)])).tolist()
        self.message.write(self.payload, nanoseconds, self.moduleID)


class World:
    """`modules` holds each one's GCRF state, mass and drag area. The density is that at 500 km."""

    def __init__(self, epoch, modules, density_kgpm3):
        self.simulation = SimulationBaseClass.SimBaseClass()
        task = self.simulation.CreateNewTask("task", macros.sec2nano(STEP_S))
        self.simulation.CreateNewProcess("process").addTask(task)
        self.turning = TurningEarth(epoch)
        self.earth = gravityEffector.GravBodyData()
        self.earth.planetName = "earth"
        self.earth.isCentralBody = True
        self.earth.mu = MU
        self.earth.radEquator = RADIUS_M
        self.earth.gravityModel = earth_field()
        self.earth.planetBodyInMsg.subscribeTo(self.turning.message)
        self.air = exponentialAtmosphere.ExponentialAtmosphere()
        self.air.planetRadius = RADIUS_M
        self.air.scaleHeight = SCALE_HEIGHT_M
        self.air.baseDensity = density_kgpm3 * np.exp(AIR_HEIGHT_M / SCALE_HEIGHT_M)
        self.simulation.AddModelToTask("task", self.turning, 30)
        self.simulation.AddModelToTask("task", self.air, 10)
        self.crafts = []
        self.engines = []
        self.drags = []
        self.tracks = []
        for module in modules:
            self._add(*module)
        self.simulation.InitializeSimulation()
        self.time_s = 0.0
        self.advance(0.0)

    def _add(self, state, mass_kg, area_m2):
        craft = spacecraft.Spacecraft()
        engine = extForceTorque.ExtForceTorque()
        craft.hub.mHub = mass_kg
        craft.hub.r_CN_NInit = state[:3]
        craft.hub.v_CN_NInit = state[3:]
        craft.gravField.gravBodies = spacecraft.GravBodyVector([self.earth])
        self.air.addSpacecraftToModel(craft.scStateOutMsg)
        drag = dragDynamicEffector.DragDynamicEffector()
        drag.coreParams.projectedArea = area_m2
        drag.coreParams.dragCoeff = 2.2
        drag.atmoDensInMsg.subscribeTo(self.air.envOutMsgs[len(self.crafts)])
        craft.addDynamicEffector(drag)
        craft.addDynamicEffector(engine)
        track = craft.scStateOutMsg.recorder()
        for model, priority in ((engine, 25), (craft, 20), (drag, 5), (track, 0)):
            self.simulation.AddModelToTask("task", model, priority)
        self.crafts.append(craft)
        self.engines.append(engine)
        self.drags.append(drag)
        self.tracks.append(track)

    def push(self, index, force_n):
        self.engines[index].extForce_N = list(force_n)

    def advance(self, time_s):
        self.simulation.ConfigureStopTime(macros.sec2nano(time_s))
        self.simulation.ExecuteSimulation()
        self.time_s = time_s

    def states(self):
        payloads = [craft.scStateOutMsg.read() for craft in self.crafts]
        return np.array([[*payload.r_BN_N, *payload.v_BN_N] for payload in payloads])

    def closest_m(self):
        """Of any pair, at any of Basilisk's steps."""
        paths = [track.r_BN_N for track in self.tracks]
        return min(np.linalg.norm(a - b, axis=1).min() for k, a in enumerate(paths) for b in paths[:k])
