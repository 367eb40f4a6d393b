"""`replay`: a recorded run's requests, sent to the services again."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from bus.recording import Recording
from ground.console.common import INFEASIBLE, say
from ground.console.option_groups import with_option_groups
from ground.console.options import ConnectionOptions, Json
from ground.console.origins import Origins
from ground.console.scenarios import checked_scenario, interruptible, make_flight
from ground.console.sending import ProgressLine
from ground.console.tables import show_result
from ground.files.documents import FileError
from ground.presentation.summaries import Summary
from messages.codec import Body


def _summary(result: Body) -> Summary:
    rows = [["request", "at s", "field", "recorded", "now"]]
    for difference in result["differences"]:
        time_text = f"{difference['time_s']:g}"
        rows.append([difference["kind"], time_text, difference["field"], difference["recorded"], difference["now"]])
    facts = []
    if result["skipped"]:
        facts.append(("Skipped", f"{result['skipped']} requests, for which a service was down or a filter is missing"))
    if result["cut_short"]:
        facts.append(("Recording", "it was cut short; what is whole was replayed"))
    outcome = f"{result['different'] or 'None'} of {result['compared']} replies differ"
    return Summary(outcome, facts, {"Differences": rows})


@with_option_groups
def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What `sim --out` wrote, or the recording itself.")],
    *,
    json: Json = False,
    connection: ConnectionOptions,
) -> None:
    """Feed a run's recorded requests to the services again. Exits with 1 if any reply differs."""
    from ground.flying import replaying, run_files
    from ground.flying.rig import Rig, services_of

    path = folder / run_files.RECORDING if folder.is_dir() else folder
    progress = ProgressLine()
    try:
        with path.open("rb") as file, interruptible():
            recording = Recording(file)
            scenario = checked_scenario(Origins(path), replaying.scenario_of(recording), seed=None)
            flight = make_flight(Origins(path), scenario)
            services = dict.fromkeys(services_of(flight.scenario))  # without standby instances
            with Rig(services, connection.connect, connection.keys, notify=say) as rig:
                result = replaying.replay(recording, rig.ask, lambda time_s: progress.show(f"{time_s:,.0f} s"))
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: {getattr(error, 'strerror', error)}") from None
    finally:
        progress.clear()
    body = asdict(result) | {"cut_short": recording.cut_short}
    show_result(_summary(body), body, json=json, good=not result.different)
    raise typer.Exit(INFEASIBLE if result.different else 0)
