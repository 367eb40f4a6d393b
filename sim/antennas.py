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
from astro.torques import surroundings
from messages.base import given_fields
from messages.executive.mission import LinkOrder
from messages.executive.step import BurnCommand, LinkOutcome, ModuleReport, PromisedLink, StepReply
from messages.pointing.schedule import Attitude
from messages.to_astro.bodies import cone_clearances_rad, cone_rows, direction, in_space
from sim.attitude import ENERGY, RATE, TORQUE, WHEELS, angles_deg, follow, vehicle
from sim.history import History
from sim.judge import Check, check
from sim.parts import Part
from sim.scenario import CommandEvent, Fault, stream
from sim.world import World


@dataclass
class _Link:
    promise: PromisedLink
    trouble: str | None = None


class Antenna:
    def __init__(self, world: World, index: int, history: History, failures: list[Fault]) -> None:
        self._world, self._index, self._history, self._failures = world, index, history, failures
        module = world.scenario.modules[index]
        assert module.body is not None
        self._name, self.body, self.battery = module.name, module.body, module.battery
        self._random = stream(world.scenario.seed, "attitude", module.name)
        self._craft = vehicle(module.body, module.battery, self._random, perfect=world.scenario.perfect)
        q = np.array(module.attitude.quaternion) / math.hypot(*module.attitude.quaternion)
        self._state = np.array(
            [
                *q,
                *module.attitude.rate_radps,
                module.battery.level * self._craft.capacity,
                0.0,
                *module.attitude.wheel_momentum_nms,
            ]
        )
        self._aims, self._second = np.array([[*q, 0.0, 0.0, 0.0]]), 0  # the profile, from that second on
        self._links: list[_Link] = []
        self._outcomes: list[LinkOutcome] = []
        self.orders: dict[str, tuple[LinkOrder, float]] = {}
        self.made, self.broken = set[str](), 0
        self.least_battery, self.least_sun_deg, self.most_torque, self.most_rate_degps = 1.0, 180.0, 0.0, 0.0
        self.most_momentum, self.least_clearances_deg = 0.0, np.full(len(module.body.keep_out), 180.0)

    def _aims_until(self, second: int) -> Floats:
        """Past the profile's end it holds still."""
        more = max(second - self._second + 1 - len(self._aims), 0)
        return np.vstack([self._aims, np.tile([*self._aims[-1, :RATE], 0.0, 0.0, 0.0], (more, 1))])

    def command(self, start_s: int, profile: Floats, links: list[PromisedLink]) -> None:
        if start_s >= self._second:
            self._aims = np.vstack([self._aims_until(start_s)[: start_s - self._second], profile])
            self._links = [link for link in self._links if link.promise.end_s <= start_s] + list(map(_Link, links))

    def _trouble(self, promise: PromisedLink, times_s: Floats, positions: Floats, antennas: Floats) -> str | None:
        world, (order, ordered_s) = self._world, self.orders[promise.target]
        if (station := order.station) is not None:
            site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
            earth = world.propagator.earth_rotation(times_s)
            sight = site.states(earth)[:, :3] - positions
            hidden = site.elevations(positions, earth) < math.radians(station.elevation_mask_deg)
        else:
            sight = world.paths.of(world.index(order.name), times_s)[:, :3] - positions
            hidden = clearances_m(positions, sight) < EARTH_RADIUS
        window = order.window
        late = window and not window.start_s <= promise.start_s - ordered_s <= promise.end_s - ordered_s <= window.end_s
        if hidden.any() or late or promise.end_s - promise.start_s < order.dwell_s:
            return "it was out of view, out of its window or too short"
        worst_deg = angles_deg(antennas, sight).max()
        return f"the antenna was {worst_deg:.2f}° off" if worst_deg > self.body.beam_deg else None

    def _settle(self, link: _Link) -> None:
        promise = link.promise
        faults = [
            f for f in self._failures if f.time_s <= promise.end_s and promise.target in (f.modules or [promise.target])
        ]
        self.broken += link.trouble is not None
        if faults and link.trouble is None:
            self._failures.remove(faults[0])
            link.trouble = "the far end did not answer"
        self.made |= set() if link.trouble else {promise.target}
        self._outcomes.append(LinkOutcome(target=promise.target, made=link.trouble is None))
        text = f"link with {promise.target}" + (f" failed: {link.trouble}" if link.trouble else "")
        self._history.note(promise.end_s, "fault" if link.trouble else "link", text, [self._name])

    def advance(self) -> None:
        world, count = self._world, math.floor(self._world.time_s + 1e-6) - self._second
        if count <= 0:
            return
        times_s = np.arange(self._second + 1, self._second + 1 + count, dtype=np.float64)
        aims = self._aims_until(self._second + count)
        positions = world.paths.of(self._index, times_s)[:, :3].copy()
        suns = world.sunlight(self._index, times_s)
        during = [(link, (times_s >= link.promise.start_s) & (times_s <= link.promise.end_s)) for link in self._links]
        linking = np.zeros(count)
        for link, own in during:
            linking += own & (times_s > link.promise.start_s)
        around = surroundings(positions, world.propagator.earth_rotation(times_s))
        record = follow(self._craft, self._state, aims, suns, around, linking, self._random.standard_normal((count, 3)))
        self._state, self._aims, self._second = record[-1], aims[count:], self._second + count
        antennas = in_space(record[:, :RATE], np.array(self.body.antenna_axis))
        for link, own in during:
            if own.any():
                link.trouble = link.trouble or self._trouble(link.promise, times_s[own], positions[own], antennas[own])
            if link.promise.end_s <= self._second:
                self._links.remove(link)
                self._settle(link)
        self.least_battery = min(self.least_battery, record[:, ENERGY].min() / self._craft.capacity)
        self.least_sun_deg = min(self.least_sun_deg, angles_deg(antennas, suns[:, :3]).min())
        clearances = cone_clearances_rad(
            cone_rows(self.body)[: len(self.body.keep_out)], record[:, :RATE], suns, around
        )
        self.least_clearances_deg = np.minimum(self.least_clearances_deg, np.degrees(clearances.min(axis=1)))
        self.most_momentum = max(self.most_momentum, np.abs(record[:, WHEELS:]).max())
        self.most_torque = max(self.most_torque, record[:, TORQUE].max())
        self.most_rate_degps = max(
            self.most_rate_degps, np.degrees(np.linalg.norm(record[:, RATE:ENERGY], axis=1)).max()
        )

    def mean_thrust_axis(self, burn: BurnCommand) -> Floats:
        """In the burn's own frame, as its wheels will hold the body. They are flown ahead for that, on a coast."""
        world, last_s = self._world, max(math.ceil(burn.end_s), self._second + 1)
        times_s = np.arange(self._second + 1, last_s + 1, dtype=np.float64)
        flown = world.propagator.fly(world.states[[self._index]], [world.fleet[self._index]], world.time_s, last_s)
        states, nothing = flown.of(0, times_s), np.zeros((len(times_s), 4))
        around = surroundings(states[:, :3], world.propagator.earth_rotation(times_s))
        record = follow(
            self._craft, self._state, self._aims_until(last_s), nothing, around, nothing[:, 0].copy(), nothing
        )
        lit = times_s >= min(burn.start_s, last_s)
        axes = in_space(record[lit, :RATE], direction(self.body.thrust_axis or []))
        return np.asarray(
            ((rtn_axes(states[lit]) @ axes[..., None])[..., 0] if burn.frame == "rtn" else axes).mean(axis=0)
        )

    @property
    def level(self) -> float:
        return float(self._state[ENERGY] / self._craft.capacity)

    def report(self, report: ModuleReport) -> ModuleReport:
        outcomes, self._outcomes = self._outcomes, []
        attitude = Attitude(
            quaternion=self._state[:RATE].tolist(),
            rate_radps=self._state[RATE:ENERGY].tolist(),
            wheel_momentum_nms=self._state[WHEELS:].tolist(),
        )
        return ModuleReport(**given_fields(report), attitude=attitude, battery=self.level, links=outcomes)


class Antennas(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world, self._history, scenario = world, history, world.scenario
        failures = [event for event in scenario.events if isinstance(event, Fault) and event.fault == "link_failure"]
        self._most_off_deg = math.nan
        self._own = {
            k: Antenna(world, k, history, failures) for k, module in enumerate(scenario.modules) if module.body
        }

    def needs_every_step(self) -> bool:
        return bool(self._own)

    def thrust_mps(self, index: int, burn: BurnCommand) -> Floats:
        """What a burn gives, errors aside. A fixed engine pushes wherever the body points."""
        if (own := self._own.get(index)) is None or own.body.thrust_axis is None:
            return np.array(burn.held_mps)
        axis = own.mean_thrust_axis(burn)
        self._most_off_deg = float(np.fmax(self._most_off_deg, angles_deg(axis, np.array(burn.held_mps))))
        return math.hypot(*burn.held_mps) * axis

    def ordered(self, event: CommandEvent) -> None:
        if event.command == "point":
            self._own[self._world.index(event.modules[0])].orders |= {o.name: (o, event.time_s) for o in event.links}

    def hear(self, reply: StepReply) -> None:
        for command in reply.commands:
            if (wanted := command.attitude) and (antenna := self._own.get(self._world.index(command.module))):
                promised = [link for link in wanted.links if link.target in antenna.orders]
                antenna.command(wanted.start_s, np.hstack([wanted.quaternions, wanted.rates_radps]), promised)

    def watch(self, since_s: float) -> None:
        for antenna in self._own.values():
            antenna.advance()
        if self._own:
            levels = [own.level if (own := self._own.get(k)) else math.nan for k in range(len(self._world.names))]
            self._history.add("battery", self._world.time_s, levels)

    def report(self, index: int, report: ModuleReport) -> ModuleReport:
        return self._own[index].report(report) if index in self._own else report

    def checks(self) -> Iterator[Check]:
        expect, every = self._world.scenario.expect, self._own.values()
        yield from check("least_links", sum(len(own.made) for own in every), expect.least_links, "", at_least=True)
        yield from check("thrust_error_deg", self._most_off_deg, expect.thrust_error_deg, "°")
        for own, name in ((own, self._world.names[k]) for k, own in self._own.items() if expect.pointing_limits):
            yield from check("broken_promises", own.broken, 0, "", detail=name)
            yield from check("battery_floor", own.least_battery, own.battery.floor, "", at_least=True, detail=name)
            yield from check(
                "sun_keep_out_deg", own.least_sun_deg, own.body.sun_keep_out_deg, "°", at_least=True, detail=name
            )
            yield from check("max_torque_nm", own.most_torque * (1 - 1e-12), own.body.max_torque_nm, "N m", detail=name)
            yield from check("max_rate_degps", own.most_rate_degps, own.body.max_rate_degps, "°/s", detail=name)
            if wheels := own.body.wheels:
                yield from check("wheel_momentum_nms", own.most_momentum, wheels.momentum_nms, "N m s", detail=name)
            for cone, least_deg in zip(own.body.keep_out, own.least_clearances_deg.tolist(), strict=True):
                yield from check(
                    "cone_clearance_deg", least_deg, 0.0, "°", at_least=True, detail=f"{name}: {cone.name}"
                )
