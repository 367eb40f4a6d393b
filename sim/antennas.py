"""The modules that point: their commanded profiles, and whether each promised link is made."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS
from astro.relative.approaches import clearances_m
from astro.time_frames.frames import rtn_axes
from astro.time_frames.stations import Site
from astro.torques import torque_environment
from messages.codec import Body
from messages.executive.mission import LinkOrder
from messages.executive.step import BurnCommand, LinkOutcome, PromisedLink, StepReply
from messages.pointing.schedule import Attitude
from messages.to_astro.bodies import body_to_inertial, cone_clearances_rad, cone_rows, direction
from sim.attitude import COLUMNS, ENERGY, PEAK_TORQUE, RATE, WHEEL_MOMENTUM, angles_deg, draw_vehicle, follow_profile
from sim.checks import Check, check
from sim.history import History
from sim.parts import Part
from sim.scenario import CommandEvent, Fault, random_stream
from sim.world import World

_TIME_ROUNDING_S = 1e-6
_TORQUE_ROUNDING = 1e-12  # a torque that was scaled to its limit may round to just above it


@dataclass
class _Link:
    promise: PromisedLink
    failure: str | None = None


class PointingModule:
    """One module that has a body. It is simulated in whole seconds."""

    def __init__(self, world: World, index: int, history: History, link_faults: list[Fault]) -> None:
        """`link_faults` are the faults that have yet to happen. All modules share that list."""
        module = world.scenario.modules[index]
        assert module.body is not None
        self._world = world
        self._index = index
        self._history = history
        self._link_faults = link_faults
        self._name = module.name
        self.body = module.body
        self._battery = module.battery
        self._random = random_stream(world.scenario.seed, "attitude", module.name)
        self._craft = draw_vehicle(module.body, module.battery, self._random, perfect=world.scenario.perfect)

        quaternion = np.array(module.attitude.quaternion) / math.hypot(*module.attitude.quaternion)
        self._second = 0
        self._state = np.zeros(COLUMNS)
        self._state[:RATE] = quaternion
        self._state[RATE:ENERGY] = module.attitude.rate_radps
        self._state[ENERGY] = module.battery.level * self._craft.capacity_j
        self._state[WHEEL_MOMENTUM:] = module.attitude.wheel_momentum_nms
        self._profile = np.array([[*quaternion, 0.0, 0.0, 0.0]])  # from `_second` on

        self.orders: dict[str, tuple[LinkOrder, float]] = {}  # by target, each with the time of its command
        self._links: list[_Link] = []
        self._outcomes: list[LinkOutcome] = []
        self.linked_targets: set[str] = set()
        self._broken_promises = 0

        self._min_battery = 1.0
        self._min_sun_angle_deg = 180.0
        self._min_clearances_deg = np.full(len(module.body.keep_out), 180.0)
        self._max_torque_nm = 0.0
        self._max_rate_degps = 0.0
        self._max_momentum_nms = 0.0

    def _profile_until(self, second: int) -> Floats:
        """The commanded attitude profile, extended past its end by holding the last attitude."""
        missing_rows = max(second - self._second + 1 - len(self._profile), 0)
        at_rest = [*self._profile[-1, :RATE], 0.0, 0.0, 0.0]
        return np.vstack([self._profile, np.tile(at_rest, (missing_rows, 1))])

    def command(self, start_s: int, profile: Floats, promises: list[PromisedLink]) -> None:
        if start_s >= self._second:
            self._profile = np.vstack([self._profile_until(start_s)[: start_s - self._second], profile])
            self._links = [link for link in self._links if link.promise.end_s <= start_s]
            self._links += [_Link(promise) for promise in promises]

    def _link_failure(self, promise: PromisedLink, times_s: Floats, positions: Floats, antennas: Floats) -> str | None:
        """Why the link fails within these seconds, if it does."""
        world = self._world
        order, ordered_s = self.orders[promise.target]
        station = order.station
        if station is not None:
            site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
            earth = world.propagator.earth_rotation(times_s)
            sights = site.states(earth)[:, :3] - positions
            hidden = site.elevations(positions, earth) < math.radians(station.elevation_mask_deg)
        else:
            sights = world.paths.of(world.index(order.name), times_s)[:, :3] - positions
            hidden = clearances_m(positions, sights) < EARTH_RADIUS
        in_window = order.window is None or (
            order.window.start_s <= promise.start_s - ordered_s <= promise.end_s - ordered_s <= order.window.end_s
        )
        if hidden.any() or not in_window or promise.end_s - promise.start_s < order.dwell_s:
            return "it was out of view, out of its window or too short"
        error_deg = angles_deg(antennas, sights).max()
        return f"the antenna was {error_deg:.2f}° off" if error_deg > self.body.beam_deg else None

    def _take_link_fault(self, promise: PromisedLink) -> bool:
        for fault in self._link_faults:
            if fault.time_s <= promise.end_s and fault.applies_to(promise.target):
                self._link_faults.remove(fault)
                return True
        return False

    def _finish_link(self, link: _Link) -> None:
        target = link.promise.target
        if link.failure is not None:
            self._broken_promises += 1
        elif self._take_link_fault(link.promise):
            link.failure = "the far end did not answer"
        self._outcomes.append(LinkOutcome(target=target, made=link.failure is None))
        if link.failure is None:
            self.linked_targets.add(target)
            self._history.log(link.promise.end_s, "link", f"link with {target}", [self._name])
        else:
            self._history.log(link.promise.end_s, "fault", f"link with {target} failed: {link.failure}", [self._name])

    def _judge_links(self, times_s: Floats, positions: Floats, antennas: Floats) -> None:
        for link in list(self._links):
            during = (times_s >= link.promise.start_s) & (times_s <= link.promise.end_s)
            if during.any() and link.failure is None:
                link.failure = self._link_failure(link.promise, times_s[during], positions[during], antennas[during])
            if link.promise.end_s <= self._second:
                self._links.remove(link)
                self._finish_link(link)

    def _update_extremes(self, states: Floats, antennas: Floats, suns: Floats, environment: Floats) -> None:
        cones = cone_rows(self.body)[: len(self.body.keep_out)]
        clearances_rad = cone_clearances_rad(cones, states[:, :RATE], suns, environment)
        rates_degps = np.degrees(np.linalg.norm(states[:, RATE:ENERGY], axis=1))
        self._min_battery = min(self._min_battery, states[:, ENERGY].min() / self._craft.capacity_j)
        self._min_sun_angle_deg = min(self._min_sun_angle_deg, angles_deg(antennas, suns[:, :3]).min())
        self._min_clearances_deg = np.minimum(self._min_clearances_deg, np.degrees(clearances_rad.min(axis=1)))
        self._max_momentum_nms = max(self._max_momentum_nms, np.abs(states[:, WHEEL_MOMENTUM:]).max())
        self._max_torque_nm = max(self._max_torque_nm, states[:, PEAK_TORQUE].max())
        self._max_rate_degps = max(self._max_rate_degps, rates_degps.max())

    def advance(self) -> None:
        """Advance the attitude to the last whole second of the world's step, and judge the links in that time."""
        world = self._world
        last_second = math.floor(world.time_s + _TIME_ROUNDING_S)
        count = last_second - self._second
        if count <= 0:
            return
        times_s = np.arange(self._second + 1, last_second + 1, dtype=np.float64)
        profile = self._profile_until(last_second)
        positions = world.paths.of(self._index, times_s)[:, :3].copy()
        suns = world.sunlight(self._index, times_s)
        environment = torque_environment(positions, world.propagator.earth_rotation(times_s))
        link_counts = np.zeros(count)
        for link in self._links:
            link_counts += (times_s > link.promise.start_s) & (times_s <= link.promise.end_s)
        noise = self._random.standard_normal((count, 3))
        states = follow_profile(self._craft, self._state, profile, suns, environment, link_counts, noise)
        self._state = states[-1]
        self._profile = profile[count:]
        self._second = last_second

        antennas = body_to_inertial(states[:, :RATE], np.array(self.body.antenna_axis))
        self._judge_links(times_s, positions, antennas)
        self._update_extremes(states, antennas, suns, environment)

    def mean_thrust_axis(self, burn: BurnCommand) -> Floats:
        """The mean direction of thrust during a burn, in the burn's own frame.

        It is found by simulating the attitude control ahead, along a coasting orbit.
        """
        world = self._world
        last_second = max(math.ceil(burn.end_s), self._second + 1)
        times_s = np.arange(self._second + 1, last_second + 1, dtype=np.float64)
        paths = world.propagator.fly(world.states[[self._index]], [world.fleet[self._index]], world.time_s, last_second)
        orbit_states = paths.of(0, times_s)
        environment = torque_environment(orbit_states[:, :3], world.propagator.earth_rotation(times_s))
        no_sun = np.zeros((len(times_s), 4))
        no_links = np.zeros(len(times_s))
        no_noise = np.zeros((len(times_s), 3))
        profile = self._profile_until(last_second)
        states = follow_profile(self._craft, self._state, profile, no_sun, environment, no_links, no_noise)
        burning = times_s >= min(burn.start_s, last_second)
        axes = body_to_inertial(states[burning, :RATE], direction(self.body.thrust_axis or []))
        if burn.frame == "rtn":
            axes = (rtn_axes(orbit_states[burning]) @ axes[..., None])[..., 0]
        return np.asarray(axes.mean(axis=0))

    @property
    def battery_level(self) -> float:
        return float(self._state[ENERGY] / self._craft.capacity_j)

    def report_fields(self) -> Body:
        links = [outcome.model_dump() for outcome in self._outcomes]
        self._outcomes = []
        attitude = Attitude(
            quaternion=self._state[:RATE].tolist(),
            rate_radps=self._state[RATE:ENERGY].tolist(),
            wheel_momentum_nms=self._state[WHEEL_MOMENTUM:].tolist(),
        )
        return {"links": links, "attitude": attitude.model_dump(exclude_unset=True), "battery": self.battery_level}

    def limit_checks(self) -> Iterator[Check]:
        body = self.body
        name = self._name
        yield from check("broken_promises", self._broken_promises, 0, "", detail=name)
        yield from check("battery_floor", self._min_battery, self._battery.floor, "", at_least=True, detail=name)
        yield from check(
            "sun_keep_out_deg", self._min_sun_angle_deg, body.sun_keep_out_deg, "°", at_least=True, detail=name
        )
        torque_nm = self._max_torque_nm * (1 - _TORQUE_ROUNDING)
        yield from check("max_torque_nm", torque_nm, body.max_torque_nm, "N m", detail=name)
        yield from check("max_rate_degps", self._max_rate_degps, body.max_rate_degps, "°/s", detail=name)
        if body.wheels:
            limit_nms = body.wheels.momentum_nms
            yield from check("wheel_momentum_nms", self._max_momentum_nms, limit_nms, "N m s", detail=name)
        for cone, clearance_deg in zip(body.keep_out, self._min_clearances_deg.tolist(), strict=True):
            detail = f"{name}: {cone.name}"
            yield from check("cone_clearance_deg", clearance_deg, 0.0, "°", at_least=True, detail=detail)


class Antennas(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world = world
        self._history = history
        events = world.scenario.events
        link_faults = [event for event in events if isinstance(event, Fault) and event.fault == "link_failure"]
        self._modules = {
            index: PointingModule(world, index, history, link_faults)
            for index, module in enumerate(world.scenario.modules)
            if module.body
        }
        self._max_thrust_error_deg = math.nan

    def needs_every_step(self) -> bool:
        return bool(self._modules)

    def thrust_mps(self, index: int, burn: BurnCommand) -> Floats:
        """A burn's Δv without execution errors. A fixed engine pushes wherever the body points."""
        commanded_mps = np.array(burn.held_mps)
        module = self._modules.get(index)
        if module is None or module.body.thrust_axis is None:
            return commanded_mps
        axis = module.mean_thrust_axis(burn)
        self._max_thrust_error_deg = float(np.fmax(self._max_thrust_error_deg, angles_deg(axis, commanded_mps)))
        return math.hypot(*burn.held_mps) * axis

    def on_command(self, event: CommandEvent) -> None:
        if event.command == "point":
            module = self._modules[self._world.index(event.modules[0])]
            module.orders |= {order.name: (order, event.time_s) for order in event.links}

    def on_reply(self, reply: StepReply) -> None:
        for command in reply.commands:
            module = self._modules.get(self._world.index(command.module))
            attitude = command.attitude
            if module and attitude:
                promises = [link for link in attitude.links if link.target in module.orders]
                module.command(attitude.start_s, np.hstack([attitude.quaternions, attitude.rates_radps]), promises)

    def on_step(self, since_s: float) -> None:
        if not self._modules:
            return
        levels = [math.nan] * len(self._world.names)
        for index, module in self._modules.items():
            module.advance()
            levels[index] = module.battery_level
        self._history.add_sample("battery", self._world.time_s, levels)

    def add_to_reports(self, reports: dict[int, Body]) -> None:
        for index in self._modules.keys() & reports.keys():
            reports[index] |= self._modules[index].report_fields()

    def checks(self) -> Iterator[Check]:
        expect = self._world.scenario.expect
        link_count = sum(len(module.linked_targets) for module in self._modules.values())
        yield from check("least_links", link_count, expect.least_links, "", at_least=True)
        yield from check("thrust_error_deg", self._max_thrust_error_deg, expect.thrust_error_deg, "°")
        if expect.pointing_limits:
            for module in self._modules.values():
                yield from module.limit_checks()
