"""A pointing profile followed by Basilisk's spacecraft and reaction wheels, on its own orbits."""

import erfa
import numpy as np
import satkit
from Basilisk.architecture import messaging, sysModel
from Basilisk.simulation import GravityGradientEffector, extForceTorque, reactionWheelStateEffector, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeRW
from scipy.spatial.transform import Rotation

from examples.basilisk.world import MU, RADIUS_M, TurningEarth, earth_field, gravityEffector
from tests import peer
from tests.planning import propagated

STEP_S, WHEEL_KGM2 = 0.5, 1e-3
DIPOLE_T = np.array([-1450.9, 4652.5, -29404.8]) * 1e-9


def _cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


class Controller(sysModel.SysModel):
    """Feeds the profile's acceleration forward, corrects the rest, and unloads with the coils."""

    def __init__(self, body, profile, craft, wheels, torques, earth):
        super().__init__()
        self.body, self.craft, self.wheels, self.torques, self.earth = body, craft, wheels, torques, earth
        self.inertia, self.rates = np.array(body["inertia_kgm2"]), np.array(profile.rates_radps)
        whole = Rotation.from_quat(profile.quaternions)
        self.aims = [
            own.as_matrix()
            for own in (whole[:-1], whole[:-1] * Rotation.from_rotvec((3 * self.rates[:-1] + self.rates[1:]) / 8))
        ]
        self.message, self.payload = messaging.ArrayMotorTorqueMsg(), messaging.ArrayMotorTorqueMsgPayload()
        self.record = []

    def UpdateState(self, nanoseconds):
        second, half = divmod(round(nanoseconds * macros.NANO2SEC / STEP_S), 2)
        state, given = self.craft.scStateOutMsg.read(), self.body["wheels"]
        axes, rate, r = (
            Rotation.from_mrp(state.sigma_BN).as_matrix(),
            np.array(state.omega_BN_B),
            np.array(state.r_BN_N),
        )
        stored = WHEEL_KGM2 * np.array(self.wheels.rwSpeedOutMsg.read().wheelSpeeds[:3])
        self.record += [] if half else [(axes, r, stored)]
        turn, change = self.aims[half][second].T @ axes, self.rates[second + 1] - self.rates[second]
        error = np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]]) / 2
        momentum, slip = self.inertia @ rate + stored, rate - self.rates[second] - half * change / 2
        torque = self.inertia @ (change - 0.09 * error - 0.6 * slip) + _cross(rate, momentum)
        self.payload.motorTorque = (-torque).tolist()
        self.message.write(self.payload, nanoseconds, self.moduleID)
        dipole, radius = DIPOLE_T @ np.array(self.earth.payload.J20002Pfix), np.sqrt(r @ r)
        field = (6371.2e3 / radius) ** 3 * (3 * (dipole @ r) * r / radius**2 - dipole) @ axes
        coils = _cross(momentum, field) / (200 * field @ field)
        coils *= min(1, given["unloading_am2"] / np.abs(coils).max())
        self.torques.extTorquePntB_B = (
            given["disturbance_nm"] + _cross(coils + given["residual_dipole_am2"], field)
        ).tolist()


def _flown(request, profile, states):
    """At each second: the body's axes, the wheels' momentum, and every craft's position."""
    body, simulation = request["body"], SimulationBaseClass.SimBaseClass()
    process = simulation.CreateNewProcess("process")
    for name, step_s in (("chief", STEP_S), ("others", 1.0)):
        process.addTask(simulation.CreateNewTask(name, macros.sec2nano(step_s)))
    turning, earth = TurningEarth(request["epoch"]), gravityEffector.GravBodyData()
    earth.planetName, earth.isCentralBody, earth.mu, earth.radEquator = "earth", True, MU, RADIUS_M
    earth.gravityModel = earth_field()
    earth.planetBodyInMsg.subscribeTo(turning.message)
    crafts = [spacecraft.Spacecraft() for _ in states]
    for craft, state in zip(crafts, states, strict=True):
        craft.hub.mHub, craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = 100.0, state.position_m, state.velocity_mps
        craft.gravField.gravBodies = spacecraft.GravBodyVector([earth])
    chief, factory, wheels = (
        crafts[0],
        simIncludeRW.rwFactory(),
        reactionWheelStateEffector.ReactionWheelStateEffector(),
    )
    chief.hub.IHubPntBc_B = (1.02 * np.array(body["inertia_kgm2"])).tolist()
    chief.hub.sigma_BNInit = Rotation.from_quat(profile.quaternions[0]).as_mrp().tolist()
    for axis, stored in zip(np.eye(3).tolist(), request["attitude"]["wheel_momentum_nms"], strict=True):
        speeds = {
            "Omega": stored / WHEEL_KGM2 / macros.RPM,
            "Omega_max": body["wheels"]["momentum_nms"] / WHEEL_KGM2 / macros.RPM,
        }
        factory.create("custom", axis, Js=WHEEL_KGM2, u_max=body["max_torque_nm"], useMaxTorque=True, **speeds)
    factory.addToSpacecraft("wheels", wheels, chief)
    gradient, torques = GravityGradientEffector.GravityGradientEffector(), extForceTorque.ExtForceTorque()
    gradient.addPlanetName("earth")
    chief.addDynamicEffector(gradient)
    chief.addDynamicEffector(torques)
    controller, tracks = (
        Controller(body, profile, chief, wheels, torques, turning),
        [own.scStateOutMsg.recorder() for own in crafts[1:]],
    )
    wheels.rwMotorCmdInMsg.subscribeTo(controller.message)
    for priority, model in enumerate((wheels, torques, gradient, controller, chief, turning)):
        simulation.AddModelToTask("chief", model, priority)
    for priority, model in enumerate((*tracks, *crafts[1:])):
        simulation.AddModelToTask("others", model, priority)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(len(profile.quaternions) - 2))
    simulation.ExecuteSimulation()
    axes, places, stored = map(np.array, zip(*controller.record, strict=True))
    return axes, stored, [places, *(np.array(own.r_BN_N) for own in tracks)]


def _angles_deg(first, second):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(axis=-1)))


def judged_in_basilisk(request, reply):
    """The worst error of any link and of any reserved span, the least clearance of any cone, and the fullest wheel."""
    body, orbiting = request["body"], [own for own in request["targets"] if "state" in own]
    modules = [
        {"name": "chief", "state": request["chief"]},
        *({"name": own["name"], "state": own["state"]} for own in orbiting),
    ]
    start = propagated({key: request[key] for key in ("epoch", "reference")} | {"modules": modules, "times_s": [0]})
    axes, stored, paths = _flown(request, reply.profile, [own.states[0] for own in start.modules])
    places, link_deg = dict(zip([own["name"] for own in orbiting], paths[1:], strict=True)), 0.0
    for leg in (leg for leg in reply.legs if leg.link_start_s is not None):
        seconds = np.arange(round(leg.link_start_s), round(leg.end_s) + 1)
        if station := next(own.get("station") for own in request["targets"] if own["name"] == leg.target):
            site = erfa.gd2gc(1, *np.radians([station["longitude_deg"], station["latitude_deg"]]), 0.0)
            far = np.array(
                [satkit.frametransform.qitrf2gcrf(peer.instant(request["epoch"], t)) * site for t in seconds]
            )
        else:
            far = places[leg.target][seconds]
        link_deg = max(link_deg, _angles_deg(axes[seconds] @ body["antenna_axis"], far - paths[0][seconds]).max())
    (span,) = request["reserved"]
    seconds = np.arange(int(span["start_s"]) + 1, int(span["end_s"]))
    states = np.hstack([paths[0], np.gradient(paths[0], axis=0)])[seconds]
    held_deg = _angles_deg(axes[seconds] @ span["axis"], span["direction"] @ peer.rtn_axes(states)).max()
    sun = satkit.sun.pos_gcrf(peer.instant(request["epoch"], len(axes) / 2))
    limb_deg = np.degrees(np.arcsin(6378137 / np.linalg.norm(paths[0], axis=1)))
    clear_deg = [_angles_deg(axes @ body["antenna_axis"], sun).min() - body["sun_keep_out_deg"]]
    for cone in body["keep_out"]:
        off_deg = (
            _angles_deg(axes @ cone["axis"], -paths[0]) - limb_deg
            if cone.get("of") == "earth"
            else _angles_deg(axes @ cone["axis"], sun)
        )
        clear_deg.append(off_deg.min() - cone["angle_deg"])
    return link_deg, held_deg, min(clear_deg), np.abs(stored).max() / body["wheels"]["momentum_nms"]
