"""`sim --operate`: truth stands in for the satellites of `operate`, with links only at ground passes."""

import csv
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from astro.time_frames.stations import Site
from astro.time_frames.time import Epoch
from bus.recording import Message
from ground.files.ccsds.writing import cdm_lines
from ground.files.documents import FileError, as_yaml, file_names, write_text
from ground.files.tables.writing import csv_text, from_cell
from ground.hosting.service_pool import ServicePool
from ground.operating.cluster import CLUSTER_FILE
from ground.operating.cycle import run_cycle
from ground.operating.decisions import approve
from ground.operating.folder import Folder, cycle_name
from messages.codec import Body
from messages.errors import validate
from messages.executive.step import BurnCommand, Command, ModuleReport, StepReply, StepRequest
from messages.maneuver.plan import Conjunction
from messages.navigation.measurements import Fixes
from sim.scenario import CommandEvent, Scenario
from sim.world import World

_FIX_HEADINGS = ["module", "epoch", "frame", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps"]
_ONLY_IN_FLIGHT = ("plan_time_s", "navigation_period_s", "scatter")
_OPERATED_COMMANDS = ("ingress", "egress", "reconfigure")


class _QueuedBurn(NamedTuple):
    command: BurnCommand
    is_on_board: bool


def check_rehearsable(scenario: Scenario) -> None:
    if not scenario.flight.stations:
        raise FileError("flight.stations: required with --operate, since data come down only at ground passes")
    for index, event in enumerate(scenario.events):
        if isinstance(event, CommandEvent):
            if event.command not in _OPERATED_COMMANDS:
                raise FileError(f"events[{index}]: `operate` has no `{event.command}`")
        elif event.fault == "kill_service":
            raise FileError(f"events[{index}]: `operate` has no `{event.fault}`")


def _burn_of(row: dict[str, str], epoch: Epoch) -> _QueuedBurn:
    """Read a burn from a row of burns.csv."""
    dv_rtn_mps = [float(row[f"dv_{axis}_mps"]) for axis in "rtn"]
    fields = {
        "id": int(row["id"]),
        "start_s": Epoch.parse(row["epoch"]) - epoch,
        "duration_s": float(row["duration_s"]),
        "frame": row["frame"],
        "dv_mps": [float(row[f"dv_{axis}_mps"]) for axis in "xyz"],
        "dv_rtn_mps": dv_rtn_mps if row["frame"] == "rtn" else None,
    }
    return _QueuedBurn(validate(BurnCommand, fields), is_on_board=row["committed"] == "true")


class Rehearsal:
    """The `Harness` of a flight. It approves every plan, and reads only the files that a team would."""

    records = False

    def __init__(
        self, world: World, folder: Path, pool: ServicePool, on_cycle: Callable[[Path], None] = lambda path: None
    ) -> None:
        self.call_limit_s = pool.call_limit_s
        self._world = world
        self._folder = Folder(folder)
        self._pool = pool
        self._on_cycle = on_cycle
        self._rules = world.scenario.operations
        self._epoch = world.propagator.epoch
        self._next_cycle_s = self._rules.first_cycle_s
        self._stems = dict(zip(world.names, file_names(world.names), strict=True))
        self._fixes: dict[str, list[Fixes]] = {name: [] for name in world.names}
        self._reports: dict[str, list[ModuleReport]] = {name: [] for name in world.names}
        self._thrusting = dict.fromkeys(world.names, True)
        self._uplinks: dict[str, list[_QueuedBurn]] = {}  # each waits for its module's next pass

    def record(self, message: Message) -> None:
        """Do nothing, since the folder is the rehearsal's record."""

    def kill(self, service: str, *, every_instance: bool) -> bool:
        return False

    def revive(self, service: str) -> bool:
        return False

    def standby_answers(self) -> int:
        return 0

    def _write_cluster(self, request: StepRequest) -> None:
        fields = request.mission.model_dump(exclude_unset=True, exclude_none=True, exclude=set(_ONLY_IN_FLIGHT))
        fields |= self._rules.model_dump(include={"uplink_lead_s", "predict_s"}) | {"look_ahead_s": self._rules.cycle_s}
        gnss = self._world.scenario.sensors.gnss
        if gnss:
            fields["fixes"] = gnss.model_dump(include={"sigma_m", "sigma_mps", "shared_sigma_m"})
        write_text(self._folder.path / CLUSTER_FILE, as_yaml({"version": 1, "epoch": request.epoch} | fields))

    def _in_view(self) -> list[str]:
        """The modules that had a link with a station during the last step."""
        world = self._world
        earth_rotation = world.propagator.earth_rotation(world.sampled_s)
        seen = set()
        for station in world.scenario.flight.stations:
            site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
            mask_rad = math.radians(station.elevation_mask_deg)
            for index, states in enumerate(world.sampled.states):
                if site.elevations(states[:, :3], earth_rotation).max() > mask_rad:
                    seen.add(index)
        return [world.names[index] for index in sorted(seen) if world.is_linked(index, world.time_s)]

    def _deliver(self, name: str, text: str) -> None:
        """Put a file in the inbox, under a name that starts with the time."""
        timestamp = cycle_name(self._epoch + round(self._world.time_s))
        write_text(self._folder.inbox / f"{timestamp}-{name}", text)

    def _downlink_fixes(self, name: str) -> None:
        rows = []
        for fixes in self._fixes[name]:
            for time_s, position, velocity in zip(
                fixes.times_s, fixes.position_m, fixes.velocity_mps or [], strict=True
            ):
                numbers = [f"{x:.3f}" for x in position] + [f"{v:.5f}" for v in velocity]
                rows.append((name, [self._epoch + time_s, fixes.frame, *numbers]))
        if rows:
            self._deliver(f"{self._stems[name]}.csv", csv_text(_FIX_HEADINGS, rows))
        self._fixes[name] = []

    def _downlink_reports(self, name: str) -> None:
        """Deliver a module's stored reports as one, if there were burns or the engine's health has changed."""
        reports = self._reports[name]
        if not reports:
            return
        burns = [burn.model_dump(exclude_defaults=True) for report in reports for burn in report.burns]
        can_thrust = reports[-1].can_thrust
        if burns or can_thrust != self._thrusting[name]:
            self._thrusting[name] = can_thrust
            document = {"module": name, "can_thrust": can_thrust, "burns": burns if self._rules.reports_burns else []}
            self._deliver(f"{self._stems[name]}.yaml", as_yaml(document))
        self._reports[name] = []

    def _cdm_text(self, conjunction: Conjunction, time_s: float) -> str:
        objects = []
        for body in conjunction.objects:
            state = body.state.cartesian
            if state:
                objects.append((body.name, np.array(state.position_m + state.velocity_mps), np.array(state.covariance)))
        lines = cdm_lines(self._epoch + time_s, Epoch.parse(conjunction.epoch), objects, conjunction.radius_m)
        return "\n".join(lines) + "\n"

    def _collect(self, request: StepRequest) -> None:
        """Store fixes and reports until a pass. Orders and CDMs arise on the ground, and go straight into the inbox."""
        for batch in request.measurements:
            if batch.fixes:
                self._fixes[batch.module].append(batch.fixes)
        for report in request.reports:
            self._reports[report.module].append(report)
        if request.ground_commands:
            orders = [order.model_dump(exclude_unset=True) for order in request.ground_commands]
            self._deliver("orders.yaml", as_yaml({"orders": orders}))
        for number, conjunction in enumerate(request.conjunctions):
            self._deliver(f"{number}.cdm", self._cdm_text(conjunction, request.time_s))

    def _cycle(self, now: Epoch) -> StepReply:
        with self._folder.locked():
            path, cycle = run_cycle(self._folder, now, self._pool, timed_by_hand=True)
            approve(self._folder, now, now, cycle.proposal.dv_mps if cycle.proposal else None)
        with (path / "burns.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        if cycle.proposal:
            for name in cycle.proposal.modules:
                self._uplinks[name] = [_burn_of(row, self._epoch) for row in rows if from_cell(row["module"]) == name]
        self._on_cycle(path)
        return StepReply(feasible=True, estimates=cycle.estimates, frame=cycle.frame, notes=cycle.decisions)

    def step(self, body: Body) -> Body:
        request = validate(StepRequest, body)
        if request.time_s == 0:
            self._write_cluster(request)
        self._collect(request)
        in_view = self._in_view()
        for name in in_view:
            self._downlink_fixes(name)
            self._downlink_reports(name)
        reply = StepReply(feasible=True)
        is_whole_second = request.time_s == round(request.time_s)
        if request.time_s >= self._next_cycle_s and is_whole_second:
            self._next_cycle_s += self._rules.cycle_s
            reply = self._cycle(self._epoch + request.time_s)
        for name in in_view:
            if name in self._uplinks:
                queued = self._uplinks.pop(name)
                burns = [burn for burn, is_on_board in queued if burn.start_s >= request.time_s or not is_on_board]
                reply.commands.append(Command(module=name, burns=burns))
        return reply.model_dump(exclude_none=True)
