"""The pointing service's subcommand."""

from typing import Annotated

import typer

from astro.time_frames.time import Epoch
from ground.console.common import Connect, Json, Keys
from ground.console.outputs import REPLY, Out, Outputs, Overwrite, Report
from ground.console.requests import Priority, RequestFile, Seed, TimeLimit, conclude, present
from ground.console.sending import send
from ground.console.tables import summarised
from ground.files.requests import read_request
from ground.presentation.summaries import of_schedule
from messages.pointing.schedule import BENCHMARK_EPOCH, ScheduleReply


def point(
    file: RequestFile,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="Override the request's `policy`.")] = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    overwrite: Overwrite = False,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Schedule links with satellites and stations, and charging. `--out` also writes the attitude as a CCSDS AEM."""
    request = read_request(file) | ({"policy": policy} if policy else {}) | ({"profile": True} if out or report else {})
    outputs = Outputs("point", out, report, overwrite, [REPLY, "attitude.aem"])
    body = send(
        "pointing.schedule", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, ScheduleReply, summarised(of_schedule), json, outputs)
    if out is not None and reply.profile is not None:
        from ground.files.ccsds.writing import aem_lines

        epoch = Epoch.parse(str(request.get("epoch") or BENCHMARK_EPOCH))
        lines = aem_lines("chief", epoch, reply.profile.quaternions)
        outputs.add("attitude.aem", "\n".join(lines) + "\n")
    if report is not None:
        from ground.presentation.reports.pointing import schedule_report

        outputs.add_report(schedule_report(file.name, request, reply))
    conclude(outputs, reply)
