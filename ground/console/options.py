"""The options that subcommands of several modules share. A group's fields are in the order of the help."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from ground.console.bounds import between, positive_up_to, whole_from
from ground.console.option_groups import Without
from ground.console.origins import Origins
from messages.limits import MAX_TIME_LIMIT_S

RADIUS_RANGE = between(1e-3, 2e4)  # of a combined hard body, in metres

RequestFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The request, in YAML, JSON or TOML; `-` is standard input.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of keys from `clusterflight keys`.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained HTML report.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files in the way, even if they are not this command's products.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", callback=whole_from(0), help="Override the request's `seed`.")]
Policy = Annotated[str | None, typer.Option(metavar="NAME", help="Override the request's `policy`.")]
SavedPlan = Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Fly the burns of this saved plan.")]
Sigma = Annotated[
    str | None,
    typer.Option(metavar="R,T,N", help="Position sigmas to assume, in metres, where a CDM has no real covariance."),
]


@dataclass(frozen=True)
class OutputOptions:
    """How a result is printed, and which files are written."""

    json: Json = False
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the reply, and any other products, here.")] = (
        None
    )
    report: Report = None
    overwrite: Overwrite = False


OutputWithoutReport = Annotated[OutputOptions, Without("report")]


@dataclass(frozen=True)
class Overrides:
    """Replacements for the fields that every request has."""

    time_limit: Annotated[
        float | None,
        typer.Option(
            "--time-limit",
            metavar="S",
            callback=positive_up_to(MAX_TIME_LIMIT_S),
            help="Override the request's `time_limit_s`.",
        ),
    ] = None
    seed: Seed = None

    def as_fields(self, origins: Origins) -> dict[str, object]:
        time_limit = origins.from_option("time_limit_s", "--time-limit", self.time_limit)
        return time_limit | origins.from_option("seed", "--seed", self.seed)


@dataclass(frozen=True)
class ConnectionOptions:
    """Which instances of the services are used."""

    connect: Annotated[
        str | None,
        typer.Option(
            metavar="tcp://HOST:PORT[,…]",
            envvar="CLUSTERFLIGHT_CONNECT",
            help="The instances to use, in order of preference, instead of those on the default ports.",
        ),
    ] = None
    keys: Keys = None


@dataclass(frozen=True)
class SendingOptions(ConnectionOptions):
    """Where a request for work is sent, and at which priority."""

    priority: Annotated[
        int,
        typer.Option(
            metavar="N", callback=between(-1000, 1000), help="A search pre-empts one of the same or lower priority."
        ),
    ] = 0
