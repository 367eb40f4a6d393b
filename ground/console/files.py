"""The subcommands that look at a file, and hand out the examples."""

from pathlib import Path
from typing import Annotated

import typer

from astro.time import Epoch
from ground.console.common import Json, as_json
from ground.console.tables import show_summary
from ground.documents import FileError, write_all
from ground.formats.times import as_iso
from ground.launcher import PACKAGES_ROOT
from ground.state_files import layout_of

_EXAMPLES = PACKAGES_ROOT / "examples"
_TABLES = "For a table that does not say it"


def show(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="An OPM, OEM, OMM, TDM, CDM, AEM, TLE, SP3 or RINEX file, or a table."),
    ],
    json: Json = False,
    object: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one, by name or number.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="UTC", help="Give an ephemeris's or element set's state then.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B,…", help="Such as date,time,x_km,y_km,z_km,vx_mps,…", rich_help_panel=_TABLES),
    ] = None,
    frame: Annotated[str | None, typer.Option(metavar="NAME", help="By default GCRF.", rich_help_panel=_TABLES)] = None,
    time_system: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default UTC.", rich_help_panel=_TABLES)
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy", help="For dates such as 01/03/2024.", rich_help_panel=_TABLES)
    ] = None,
) -> None:
    """Summarise a file of orbits, attitudes or measurements. States are shown in GCRF, and times in UTC."""
    from ground import showing

    names = columns.split(",") if columns else None
    layout = layout_of({"columns": names, "frame": frame, "time_system": time_system, "date_order": date_order})
    try:
        epoch = Epoch.parse(as_iso(at)) if at else None
    except ValueError as error:
        raise FileError(f"--at: {error}") from None
    body = showing.contents(file, layout, object, epoch)
    if json:
        print(as_json(body), end="")
    else:
        show_summary(summary := showing.summary(body), summary.outcome, good=True)


def examples(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where they go.")] = Path("examples"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files there that differ.")] = False,
) -> None:
    """Copy out the example requests, scenarios and scripts."""
    sources = [
        path for path in sorted(_EXAMPLES.rglob("*")) if path.is_file() and path.suffix not in (".pyc", ".typed")
    ]
    files = {folder / path.relative_to(_EXAMPLES): path.read_bytes() for path in sources}
    try:
        changed = [path for path, data in files.items() if path.is_file() and path.read_bytes() != data]
    except OSError as error:
        raise FileError(f"{error.filename}: {error.strerror}") from None
    if changed and not overwrite:
        raise FileError(f"{changed[0]}: differs from the example; give --overwrite to replace it, or another folder")
    write_all(files)
    print(f"{len(files)} files are in {folder}; try: clusterflight plan {folder / 'ingress.yaml'}")
