"""The subcommands that look at a file, convert one, and hand out the examples."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from astro.time_frames.time import Epoch
from ground.console.common import Json, as_json, say
from ground.console.outputs import Overwrite
from ground.console.tables import show_summary
from ground.files.documents import FileError
from ground.files.kinds import format_of, orbits_in
from ground.files.orbit import catalogue_number, choose
from ground.files.states import layout_of
from ground.files.status import Status
from ground.files.times import as_iso
from ground.hosting.launcher import PACKAGES_ROOT
from ground.products.record import RECORD_FILE
from ground.products.writing import Products
from messages.errors import excerpt

if TYPE_CHECKING:
    from ground.files.ephemeris import Ephemeris

_LARGEST_JUMP_M = 1000.0
_EXAMPLES = PACKAGES_ROOT / "examples"
_TABLES = "For a table that does not say it"

Frame = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The table's reference frame. Default: GCRF or ITRF, if its motion tells which.",
        rich_help_panel=_TABLES,
    ),
]


def show(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A CCSDS message; a TLE, SP3, RINEX, ITC or STK file; a table or a receiver's log."
        ),
    ],
    json: Json = False,
    object: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only this object, given by name or catalogue number.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="UTC", help="Show the state of an ephemeris or element set at this time.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,…",
            help="The table's column names, such as date,time,x_km,y_km,z_km,vx_mps,…",
            rich_help_panel=_TABLES,
        ),
    ] = None,
    frame: Frame = None,
    time_system: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The table's time system or zone. Default: UTC.", rich_help_panel=_TABLES),
    ] = None,
    date_order: Annotated[
        str | None,
        typer.Option(
            metavar="dmy|mdy",
            help="Whether the day or the month comes first in dates such as 01/03/2024.",
            rich_help_panel=_TABLES,
        ),
    ] = None,
) -> None:
    """Summarise a file of orbits, attitudes or measurements. States are shown in GCRF, and times in UTC."""
    from ground.presentation import file_summaries

    names = columns.split(",") if columns else None
    layout = layout_of({"columns": names, "frame": frame, "time_system": time_system, "date_order": date_order})
    try:
        epoch = Epoch.parse(as_iso(at)) if at else None
    except ValueError as error:
        raise FileError(f"--at: {error}") from None
    body = file_summaries.contents(file, layout, object, epoch)
    if json:
        print(as_json(body), end="")
    else:
        show_summary(summary := file_summaries.summary(body), summary.outcome, good=True)


class Form(StrEnum):
    oem = "oem"
    itc = "itc"
    stk = "stk"


def _check_steps(path: Path, orbit: "Ephemeris") -> None:
    """A jump would be published as a path. A burn inside a step is only smoothed."""
    for segment in orbit.segments:
        faults = segment.faults()
        for step in (faults.jumped & (faults.jumps_m > _LARGEST_JUMP_M)).nonzero()[0].tolist():
            raise FileError(f"{path}: {excerpt(orbit.name)} {faults.described(step, segment.start)}; mend or split it")
        for step in faults.any().nonzero()[0][:1].tolist():
            say(f"warning: {excerpt(orbit.name)} {faults.described(step, segment.start)}, which is smoothed over")


def convert(
    files: Annotated[list[Path], typer.Argument(metavar="FILE…", help="Ephemerides, such as a plan's OEMs.")],
    to: Annotated[Form, typer.Option(help="A CCSDS OEM, Space-Track's Modified ITC, or STK's `.e`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write a file for each object here.")],
    object: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only this object, given by name or catalogue number.")
    ] = None,
    number: Annotated[
        str | None, typer.Option(metavar="N", help="The catalogue number, for an ITC file's name.")
    ] = None,
    step: Annotated[
        int, typer.Option(metavar="S", min=1, max=3600, help="Seconds between the states of an ITC file.")
    ] = 60,
    committed: Annotated[
        bool, typer.Option("--committed", help="Say that an ephemeris with no status is the one that will be flown.")
    ] = False,
    overwrite: Overwrite = False,
    frame: Frame = None,
    time_system: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The table's time system or zone. Default: UTC.", rich_help_panel=_TABLES),
    ] = None,
) -> None:
    """Write ephemerides, with their covariances, in another format.

    Each keeps its status. An ITC file is `Operational` only if that is committed, and otherwise `Special`.
    """
    from ground.files.ephemeris import Ephemeris
    from ground.products.ephemerides import ephemeris_file

    layout, written = layout_of({"frame": frame, "time_system": time_system}), dict[str, bytes]()
    for path in files:
        orbits = orbits_in(path, kind := format_of(path), layout)
        for orbit in orbits if object is None else [choose(orbits, object, None, path, "objects")]:
            if not isinstance(orbit, Ephemeris):
                raise FileError(f"{path}: is {kind}, not an ephemeris; `propagate --out` makes one of it")
            if number is not None and (written or catalogue_number(number) is None):
                raise FileError("--number: should be the catalogue number of the one object that is converted")
            if committed and orbit.status in (Status.PROPOSED, Status.NOT_FEASIBLE):
                raise FileError(f"{path}: is marked {orbit.status}; --committed is for an ephemeris with no status")
            _check_steps(path, orbit)
            marked = replace(orbit, status=Status.COMMITTED) if committed else orbit
            try:
                name, text = ephemeris_file(marked, to.value, step, number and catalogue_number(number))
            except ValueError as error:
                raise FileError(f"{path}: {excerpt(orbit.name)}: {error}") from None
            if any(name.casefold() == own.casefold() for own in written):
                raise FileError(f"{path}: two objects would both be written to {name}; choose one with --object")
            written[name] = text.encode()
            if to is Form.itc and not orbit.details()["covariances"]:
                say(f"warning: {excerpt(orbit.name)} has no covariance, so its file has zeros, which mean none")
    Products(out, "convert", overwrite=overwrite).write(written)
    say("\n".join(f"wrote {out / name}" for name in written))


def examples(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder to copy them to.")] = Path("examples"),
    overwrite: Overwrite = False,
) -> None:
    """Copy out the example requests, scenarios and scripts."""
    sources = [
        path for path in sorted(_EXAMPLES.rglob("*")) if path.is_file() and path.suffix not in (".pyc", ".typed")
    ]
    files = {path.relative_to(_EXAMPLES).as_posix(): path.read_bytes() for path in sources if path.name != RECORD_FILE}
    Products(folder, "examples", overwrite=overwrite).write(files)
    print(f"{len(files)} files are in {folder}; try: clusterflight plan {folder / 'ingress.yaml'}")
