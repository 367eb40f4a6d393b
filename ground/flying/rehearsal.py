"""`sim --operate`: truth plays the satellites for `operate`, and is heard and commanded only at ground passes."""

import csv
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from astro.time_frames.stations import Site
from astro.time_frames.time import Epoch
from bus.recording import Message
from ground.files.ccsds.writing import cdm_lines
from ground.files.documents import FileError, as_yaml, file_names, write_text
from ground.files.tables.writing import csv_text, from_cell
from ground.hosting.crew import Crew
from ground.operating.approving import approve
from ground.operating.cluster import CLUSTER_FILE
from ground.operating.cycle import run_cycle
from ground.operating.folder import Folder, cycle_name
from messages.codec import Body
from messages.errors import validate
from messages.executive.step import BurnCommand, Command, ModuleReport, StepReply, StepRequest
from messages.navigation.measurements import Fixes
from sim.scenario import CommandEvent, Scenario
from sim.world import World

_FIX_HEADINGS = ["module", "epoch", "frame", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps"]
_ONLY_IN_FLIGHT = ("plan_time_s", "navigation_period_s", "scatter")


def check_rehearsable(scenario: Scenario) -> None:
    if not scenario.flight.stations:
        raise FileError("flight.stations: required with --operate, since data come down only at ground passes")
    for index, event in enumerate(scenario.events):
        what = event.command if isinstance(event, CommandEvent) else event.fault
        if what == "kill_service" or (
            isinstance(event, CommandEvent) and what not in ("ingress", "egress", "reconfigure")
        ):
            raise FileError(f"events[{index}]: `operate` has no `{what}`")


def _burn_of(row: dict[str, str], epoch: Epoch) -> BurnCommand:
    inertial, local = ([float(row[f"dv_{axis}_mps"]) for axis in axes] for axes in ("xyz", "rtn"))
    times = {"start_s": Epoch.parse(row["epoch"]) - epoch, "duration_s": float(row["duration_s"])}
    held = {"frame": row["frame"], "dv_mps": inertial, "dv_rtn_mps": local if row["frame"] == "rtn" else None}
    return validate(BurnCommand, {"id": int(row["id"])} | times | held)


class Rehearsal:
    """The `Harness` of a flight. It approves every plan, and reads only the files that a team would."""

    records = False

    def __init__(
        self, world: World, folder: Path, crew: Crew, on_cycle: Callable[[Path], None] = lambda path: None
    ) -> None:
        self._world, self._folder, self._crew, self._on_cycle = world, Folder(folder), crew, on_cycle
        self.call_limit_s, self._rules, self._epoch = (
            crew.call_limit_s,
            world.scenario.operations,
            world.propagator.epoch,
        )
        self._next_cycle_s = self._rules.first_cycle_s
        self._stems = dict(zip(world.names, file_names(world.names), strict=True))
        self._fixes: dict[str, list[Fixes]] = {name: [] for name in world.names}
        self._reports: dict[str, list[ModuleReport]] = {name: [] for name in world.names}
        self._thrusting = dict.fromkeys(world.names, True)
        self._uplinks: dict[str, list[tuple[BurnCommand, bool]]] = {}  # with whether each is on board already

    def record(self, message: Message) -> None:
        """The folder is the record."""

    def kill(self, service: str, *, every_instance: bool) -> bool:
        return False

    def revive(self, service: str) -> bool:
        return False

    def standby_answers(self) -> int:
        return 0

    def _write_cluster(self, request: StepRequest) -> None:
        fields = request.mission.model_dump(exclude_unset=True, exclude_none=True, exclude=set(_ONLY_IN_FLIGHT))
        fields |= self._rules.model_dump(include={"uplink_lead_s", "predict_s"}) | {"look_ahead_s": self._rules.cycle_s}
        if gnss := self._world.scenario.sensors.gnss:
            fields["fixes"] = gnss.model_dump(include={"sigma_m", "sigma_mps", "shared_sigma_m"})
        write_text(self._folder.path / CLUSTER_FILE, as_yaml({"version": 1, "epoch": request.epoch} | fields))

    def _in_view(self) -> list[str]:
        """During the last step."""
        world = self._world
        earth, seen = world.propagator.earth_rotation(world.sampled_s), set[int]()
        for station in world.scenario.flight.stations:
            site, mask = (
                Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m),
                math.radians(station.elevation_mask_deg),
            )
            seen |= {k for k, own in enumerate(world.sampled.states) if site.elevations(own[:, :3], earth).max() > mask}
        return [world.names[index] for index in sorted(seen) if world.is_linked(index, world.time_s)]

    def _deliver(self, name: str, text: str) -> None:
        write_text(self._folder.inbox / f"{cycle_name(self._epoch + round(self._world.time_s))}-{name}", text)

    def _downlink(self, name: str) -> None:
        rows = [
            (name, [self._epoch + time_s, own.frame, *(f"{x:.3f}" for x in position), *(f"{v:.5f}" for v in velocity)])
            for own in self._fixes[name]
            for time_s, position, velocity in zip(own.times_s, own.position_m, own.velocity_mps or [], strict=True)
        ]
        if rows:
            self._deliver(f"{self._stems[name]}.csv", csv_text(_FIX_HEADINGS, rows))
        burns = [burn.model_dump(exclude_defaults=True) for own in self._reports[name] for burn in own.burns]
        if self._reports[name] and (burns or self._reports[name][-1].can_thrust != self._thrusting[name]):
            self._thrusting[name] = self._reports[name][-1].can_thrust
            report = {"module": name, "can_thrust": self._thrusting[name], "burns": burns * self._rules.reports_burns}
            self._deliver(f"{self._stems[name]}.yaml", as_yaml(report))
        self._fixes[name], self._reports[name] = [], []

    def _collect(self, request: StepRequest) -> None:
        for batch in request.measurements:
            self._fixes[batch.module] += filter(None, [batch.fixes])
        for report in request.reports:
            self._reports[report.module].append(report)
        if request.ground_commands:
            orders = [own.model_dump(exclude_unset=True) for own in request.ground_commands]
            self._deliver("orders.yaml", as_yaml({"orders": orders}))
        for number, given in enumerate(request.conjunctions):
            objects = [(own.name, own.state.cartesian) for own in given.objects]
            parts = [
                (name, np.array(own.position_m + own.velocity_mps), np.array(own.covariance))
                for name, own in objects
                if own
            ]
            lines = cdm_lines(self._epoch + request.time_s, Epoch.parse(given.epoch), parts, given.radius_m)
            self._deliver(f"{number}.cdm", "\n".join(lines) + "\n")

    def _cycle(self, now: Epoch) -> StepReply:
        with self._folder.locked():
            path, cycle = run_cycle(self._folder, now, self._crew, timed_by_hand=True)
            approve(self._folder, now, now, cycle.proposal.dv_mps if cycle.proposal else None)
        with (path / "burns.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        for name in cycle.proposal.modules if cycle.proposal else []:
            own = [row for row in rows if from_cell(row["module"]) == name]
            self._uplinks[name] = [(_burn_of(row, self._epoch), row["committed"] == "true") for row in own]
        self._on_cycle(path)
        return StepReply(feasible=True, estimates=cycle.estimates, frame=cycle.frame, notes=cycle.decisions)

    def step(self, body: Body) -> Body:
        request, reply = validate(StepRequest, body), StepReply(feasible=True)
        if request.time_s == 0:
            self._write_cluster(request)
        self._collect(request)
        for name in (in_view := self._in_view()):
            self._downlink(name)
        if request.time_s >= self._next_cycle_s and request.time_s == round(request.time_s):
            self._next_cycle_s += self._rules.cycle_s
            reply = self._cycle(self._epoch + request.time_s)
        for name in (name for name in in_view if name in self._uplinks):
            burns = [
                burn for burn, on_board in self._uplinks.pop(name) if burn.start_s >= request.time_s or not on_board
            ]
            reply.commands.append(Command(module=name, burns=burns))
        return reply.model_dump(exclude_none=True)
