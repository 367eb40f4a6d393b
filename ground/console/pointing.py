"""The pointing service's subcommand."""

from astro.time_frames.time import Epoch
from ground.console.option_groups import with_option_groups
from ground.console.options import OutputOptions, Overrides, Policy, RequestFile, SendingOptions
from ground.console.origins import Origins
from ground.console.outputs import REPLY, Outputs
from ground.console.requests import present, write_and_exit
from ground.console.sending import send
from ground.console.tables import summary_printer
from ground.files.requests import read_request
from ground.presentation.summaries import of_schedule
from messages.pointing.schedule import BENCHMARK_EPOCH, ScheduleReply


@with_option_groups
def point(
    file: RequestFile, *, policy: Policy = None, output: OutputOptions, overrides: Overrides, sending: SendingOptions
) -> None:
    """Schedule links with satellites and stations, and charging. `--out` also writes the attitude as a CCSDS AEM."""
    origins = Origins(file)
    request = read_request(file) | origins.from_option("policy", "--policy", policy)
    if output.out or output.report:
        request["profile"] = True
    outputs = Outputs("point", output, [REPLY, "attitude.aem"])
    body = send("pointing.schedule", request, origins, overrides, sending)
    reply = present(body, ScheduleReply, summary_printer(of_schedule), outputs)
    if output.out is not None and reply.profile is not None:
        from ground.files.ccsds.writing import aem_lines

        epoch = Epoch.parse(str(request.get("epoch") or BENCHMARK_EPOCH))
        lines = aem_lines("chief", epoch, reply.profile.quaternions)
        outputs.add("attitude.aem", "\n".join(lines) + "\n")
    if output.report is not None:
        from ground.presentation.reports.pointing import schedule_report

        outputs.add_report(schedule_report(file.name, request, reply))
    write_and_exit(outputs, reply)
