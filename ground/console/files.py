"""The subcommands that look at a file, convert one, and copy out the examples."""

from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from astro.time_frames.time import Epoch
from ground.console.bounds import between
from ground.console.common import print_json, say
from ground.console.option_groups import Without, with_option_groups
from ground.console.options import Json, Overwrite
from ground.console.origins import Origins
from ground.console.tables import show_summary
from ground.files.documents import FileError
from ground.files.kinds import format_of, orbits_in
from ground.files.orbit import catalogue_number, choose
from ground.files.states import layout_of
from ground.files.status import Status
from ground.files.tables.layout import Layout
from ground.files.times import as_iso
from ground.products.record import RECORD_FILE
from ground.products.writing import Products
from messages.errors import excerpt

if TYPE_CHECKING:
    from ground.files.ephemeris import Ephemeris

_LARGEST_JUMP_M = 1000.0  # `convert` refuses an ephemeris with a larger one, and smooths a smaller
_PANEL = "For a table that does not say it"

ObjectName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Use only this object, given by name or catalogue number.")
]


@dataclass(frozen=True)
class TableOptions:
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,…",
            help="The table's column names, such as date,time,x_km,y_km,z_km,vx_mps,…",
            rich_help_panel=_PANEL,
        ),
    ] = None
    frame: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The table's reference frame. Default: GCRF or ITRF, if its motion tells which.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    time_system: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The table's time system or zone. Default: UTC.", rich_help_panel=_PANEL),
    ] = None
    date_order: Annotated[
        str | None,
        typer.Option(
            metavar="dmy|mdy",
            help="Whether the day or the month comes first in dates such as 01/03/2024.",
            rich_help_panel=_PANEL,
        ),
    ] = None

    def layout(self) -> Layout:
        names = self.columns.split(",") if self.columns else None
        origins = Origins()
        fields = origins.from_option("columns", "--columns", names)
        fields |= origins.from_option("frame", "--frame", self.frame)
        fields |= origins.from_option("time_system", "--time-system", self.time_system)
        fields |= origins.from_option("date_order", "--date-order", self.date_order)
        try:
            return layout_of(fields)
        except FileError as error:
            raise FileError(origins.attributed(str(error))) from None


@with_option_groups
def show(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A CCSDS message; a TLE, SP3, RINEX, ITC or STK file; a table or a receiver's log."
        ),
    ],
    *,
    json: Json = False,
    object: ObjectName = None,
    at: Annotated[
        str | None, typer.Option(metavar="UTC", help="Show the state of an ephemeris or element set at this time.")
    ] = None,
    table: TableOptions,
) -> None:
    """Summarise a file of orbits, attitudes or measurements. States are shown in GCRF, and times in UTC."""
    from ground.presentation import file_summaries

    layout = table.layout()
    try:
        epoch = Epoch.parse(as_iso(at)) if at else None
    except ValueError as error:
        raise FileError(f"--at: {error}") from None
    body = file_summaries.contents(file, layout, object, epoch)
    if json:
        print_json(body)
    else:
        summary = file_summaries.summary(body)
        show_summary(summary, summary.outcome, good=True)


class EphemerisFormat(StrEnum):
    oem = "oem"
    itc = "itc"
    stk = "stk"


@dataclass(frozen=True)
class ConversionOptions:
    to: Annotated[EphemerisFormat, typer.Option(help="A CCSDS OEM, Space-Track's Modified ITC, or STK's `.e`.")]
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write a file for each object here.")]
    object: ObjectName = None
    number: Annotated[str | None, typer.Option(metavar="N", help="The catalogue number, for an ITC file's name.")] = (
        None
    )
    step: Annotated[
        int, typer.Option(metavar="S", callback=between(1, 3600), help="Seconds between the states of an ITC file.")
    ] = 60
    committed: Annotated[
        bool, typer.Option("--committed", help="Say that an ephemeris with no status is the one that will be flown.")
    ] = False


def _check_steps(path: Path, orbit: "Ephemeris") -> None:
    """Refuse a jump, which would be published as a path. Warn of a burn inside a step, which is only smoothed."""
    name = excerpt(orbit.name)
    for segment in orbit.segments:
        faults = segment.faults()
        jumps = (faults.jumped & (faults.jumps_m > _LARGEST_JUMP_M)).nonzero()[0].tolist()
        if jumps:
            raise FileError(f"{path}: {name} {faults.described(jumps[0], segment.start)}; mend or split it")
        uneven_steps = faults.any().nonzero()[0].tolist()
        if uneven_steps:
            say(f"warning: {name} {faults.described(uneven_steps[0], segment.start)}, which is smoothed over")


def _converted(path: Path, orbit: "Ephemeris", conversion: ConversionOptions) -> tuple[str, str]:
    """The name and text of the ephemeris's new file."""
    from ground.products.ephemerides import ephemeris_file

    if conversion.committed:
        if orbit.status in (Status.PROPOSED, Status.NOT_FEASIBLE):
            raise FileError(f"{path}: is marked {orbit.status}; --committed is for an ephemeris with no status")
        orbit = replace(orbit, status=Status.COMMITTED)
    _check_steps(path, orbit)
    number = catalogue_number(conversion.number) if conversion.number else None
    try:
        return ephemeris_file(orbit, conversion.to.value, conversion.step, number)
    except ValueError as error:
        raise FileError(f"{path}: {excerpt(orbit.name)}: {error}") from None


@with_option_groups
def convert(
    files: Annotated[list[Path], typer.Argument(metavar="FILE…", help="Ephemerides, such as a plan's OEMs.")],
    *,
    conversion: ConversionOptions,
    overwrite: Overwrite = False,
    table: Annotated[TableOptions, Without("columns", "date_order")],
) -> None:
    """Write ephemerides, with their covariances, in another format.

    Each keeps its status. An ITC file is `Operational` only if that is committed, and otherwise `Special`.
    """
    from ground.files.ephemeris import Ephemeris

    layout = table.layout()
    converted: dict[str, bytes] = {}
    for path in files:
        kind = format_of(path)
        orbits = orbits_in(path, kind, layout)
        if conversion.object is not None:
            orbits = [choose(orbits, conversion.object, None, path, "objects")]
        for orbit in orbits:
            if not isinstance(orbit, Ephemeris):
                raise FileError(f"{path}: is {kind}, not an ephemeris; `propagate --out` makes one of it")
            if conversion.number is not None and (converted or catalogue_number(conversion.number) is None):
                raise FileError("--number: should be the catalogue number of the one object that is converted")
            name, text = _converted(path, orbit, conversion)
            if any(name.casefold() == taken.casefold() for taken in converted):
                raise FileError(f"{path}: two objects would both be written to {name}; choose one with --object")
            converted[name] = text.encode()
            if conversion.to is EphemerisFormat.itc and not orbit.details()["covariances"]:
                say(f"warning: {excerpt(orbit.name)} has no covariance, so its file has zeros, which mean none")
    Products(conversion.out, "convert", overwrite=overwrite).write(converted)
    say("\n".join(f"wrote {conversion.out / name}" for name in converted))


def examples(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder to copy them to.")] = Path("examples"),
    overwrite: Overwrite = False,
) -> None:
    """Copy out the example requests, scenarios and scripts."""
    from ground.hosting.launcher import PACKAGES_ROOT

    source = PACKAGES_ROOT / "examples"
    files = {}
    for path in sorted(source.rglob("*")):
        if path.is_file() and path.suffix not in (".pyc", ".typed") and path.name != RECORD_FILE:
            files[path.relative_to(source).as_posix()] = path.read_bytes()
    Products(folder, "examples", overwrite=overwrite).write(files)
    print(f"{len(files)} files are in {folder}; try: clusterflight plan {folder / 'ingress.yaml'}")
