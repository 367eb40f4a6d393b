"""The navigation service's subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from ground.console.bounds import between
from ground.console.common import as_json
from ground.console.option_groups import with_option_groups
from ground.console.options import OutputOptions, Overrides, RequestFile, SavedPlan, SendingOptions
from ground.console.origins import Origins
from ground.console.outputs import REPLY, Outputs
from ground.console.requests import present, write_and_exit
from ground.console.sending import send
from ground.console.tables import summary_printer
from ground.files.requests import read_request
from ground.presentation import navigation_summaries as summaries
from messages.limits import MAX_OUTPUT_STATES
from messages.navigation.decide import DecideReply
from messages.navigation.dispersion import DispersionReply
from messages.navigation.estimate import EstimateReply

_REPORT_RESIDUAL_SAMPLES = 1500


@with_option_groups
def navigate(
    file: RequestFile,
    *,
    filter: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Continue from a saved reply or filter.")
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Let later measurements improve earlier states.")] = False,
    truth: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.oem", help="True orbits, by name, for the report's errors.")
    ] = None,
    output: OutputOptions,
    overrides: Overrides,
    sending: SendingOptions,
) -> None:
    """Estimate orbits from measurements. `--out` also writes `filter.json`, from which the next call can continue."""
    origins = Origins(file)
    fields = origins.from_file("filter", "--filter", filter)
    if smooth:
        fields |= origins.from_option("smooth", "--smooth", smooth)
    request = read_request(file, fields)
    if output.report is not None:
        from ground.files.ccsds.oem import read_oem

        true_orbits = [orbit for path in truth or [] for orbit in read_oem(path)]
        request = {"residual_samples": _REPORT_RESIDUAL_SAMPLES} | request
    outputs = Outputs("navigate", output, [REPLY, "filter.json"])
    body = send("navigation.estimate", request, origins, overrides, sending)
    reply = present(body, EstimateReply, summary_printer(summaries.of_estimate), outputs)
    latest_filter = body.get("filter") or request.get("filter")  # a call that fails must not lose the filter
    if latest_filter:
        outputs.add("filter.json", as_json(latest_filter))
    if output.report is not None:
        from ground.presentation.reports.estimate import estimate_report

        outputs.add_report(estimate_report(file.name, reply, true_orbits))
    write_and_exit(outputs, reply)


@with_option_groups
def dv99(
    file: RequestFile,
    *,
    plan: SavedPlan = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", callback=between(100, MAX_OUTPUT_STATES), help="Override the request's `samples`."),
    ] = None,
    output: OutputOptions,
    overrides: Overrides,
    sending: SendingOptions,
) -> None:
    """Find the Δv that covers 99% of a plan's outcomes, with navigation and execution errors."""
    origins = Origins(file)
    fields = origins.from_file("plan", "--plan", plan) | origins.from_option("samples", "--samples", samples)
    request = read_request(file, fields)
    outputs = Outputs("dv99", output)
    body = send("navigation.dispersion", request, origins, overrides, sending)
    reply = present(body, DispersionReply, summary_printer(summaries.of_dispersion), outputs)
    if output.report is not None:
        from ground.presentation.reports.fuel import dispersion_report

        outputs.add_report(dispersion_report(file.name, reply))
    write_and_exit(outputs, reply)


@with_option_groups
def decide(
    file: RequestFile,
    *,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Override the benchmark request's `policy`.")
    ] = None,
    output: OutputOptions,
    overrides: Overrides,
    sending: SendingOptions,
) -> None:
    """Decide whether to pay for tracking, wait, or burn on the present estimate."""
    origins = Origins(file)
    request = read_request(file) | origins.from_option("policy", "--policy", policy)
    outputs = Outputs("decide", output)
    body = send("navigation.decide", request, origins, overrides, sending)
    reply = present(body, DecideReply, summary_printer(summaries.of_decision), outputs)
    if output.report is not None:
        from ground.presentation.reports.fuel import decision_report

        outputs.add_report(decision_report(file.name, reply))
    write_and_exit(outputs, reply)
