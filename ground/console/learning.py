"""The subcommands that train and evaluate policies. They need no service."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from ground.console.bounds import between, whole_from
from ground.console.common import INTERRUPTED, say
from ground.console.option_groups import Without, with_option_groups
from ground.console.options import OutputOptions, Overwrite
from ground.console.outputs import Outputs
from ground.console.sending import ProgressLine
from ground.console.tables import show_result
from ground.extras import needs
from ground.files.documents import FileError, read_document
from messages.base import FieldError
from messages.errors import Refusal, validate
from messages.limits import MAX_TIME_LIMIT_S
from messages.swarm.weights import Weights

train = typer.Typer(no_args_is_help=True, help="Train a policy. The same command resumes a run that was stopped.")
evaluate = typer.Typer(no_args_is_help=True, help="Compare policies and planners on the same cases.")

Folder = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder for checkpoints, `policy.json` and `curve.html`.")
]
Steps = Annotated[
    int,
    typer.Option(metavar="N", callback=whole_from(1), help="Environment steps to train for, summed over all actors."),
]
LearningSeed = Annotated[int, typer.Option("--seed", metavar="N", callback=whole_from(0), help="The random seed.")]
OutputWithoutFolder = Annotated[OutputOptions, Without("out")]

_DEFAULT_FUEL_WEIGHTS = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class SwarmOptions:
    agents: Annotated[int, typer.Option(metavar="N", callback=between(2, 20), help="The size of the swarm.")] = 4
    sensor: Annotated[str, typer.Option(help="large, small or phone.")] = "small"


@contextmanager
def _learning_session() -> Iterator[None]:
    """Set up the numerical libraries before they load, and report a bad value as an error in its option."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    try:
        yield
    except ValueError as error:
        raise Refusal("invalid", str(error) if isinstance(error, FieldError) else f"--{error}") from None
    except KeyboardInterrupt:
        say("error: interrupted")
        raise typer.Exit(INTERRUPTED) from None


def _controller(name: str, built_in: Collection[str]) -> str | Weights:
    """The name of a built-in controller, or else the weights in the file of that name."""
    if name in built_in:
        return name
    path = Path(name)
    try:
        return validate(Weights, read_document(path))
    except Refusal as refusal:
        raise FileError(f"{path}: {refusal.message}") from None


@train.command("triangulation")
@with_option_groups
def train_triangulation(
    *,
    out: Folder = Path("triangulation-policy"),
    steps: Steps = 24_000_000,
    seed: LearningSeed = 0,
    reward: Annotated[str, typer.Option(help="spread; or the published sunvec, sunvec5k, error or three.")] = "spread",
    fuel_weight: Annotated[
        float, typer.Option(callback=between(0, 1e6), help="The reward lost for each m/s; 3.5 as published.")
    ] = 0.0,
    form: Annotated[str, typer.Option(help="set, for any swarm; or published, for one of `--agents`.")] = "set",
    swarm: SwarmOptions,
    overwrite: Overwrite = False,
) -> None:
    """Train swarm guidance by PPO. It needs the `train` extra."""
    with _learning_session():
        with needs("train"):
            from ground.console.training_folder import run_training
        from sim.learning.lessons import Recipe
        from sim.learning.swarm import Setup
        from sim.learning.swarm_lesson import SwarmLesson

        lesson = SwarmLesson(Setup("T", swarm.agents, swarm.sensor, form, reward, fuel_weight))
        recipe = Recipe(steps, learning_rate=2e-3 if form == "set" else 1e-3)
        options = f"--steps {steps} --seed {seed} --reward {reward} --fuel-weight {fuel_weight:g} --form {form}"
        command = f"clusterflight train triangulation {options} --agents {swarm.agents} --sensor {swarm.sensor}"
        run_training(lesson, recipe, seed, command, out, overwrite=overwrite)


@train.command("inspection")
def train_inspection(
    out: Folder = Path("inspection-policy"),
    steps: Steps = 2_000_000,
    seed: LearningSeed = 0,
    fuel_weight: Annotated[float, typer.Option(callback=between(0, 3), help="The reward lost for each m/s.")] = 0.1,
    overwrite: Overwrite = False,
) -> None:
    """Train inspection by semi-Markov PPO. It needs the `train` extra."""
    with _learning_session():
        with needs("train"):
            from ground.console.training_folder import run_training
        from sim.learning.inspection_lesson import InspectionLesson
        from sim.learning.lessons import Recipe

        recipe = Recipe(steps, epochs=4, minibatch=1024, learning_rate=1e-3, entropy=0.0, smoothing=0.95)
        command = f"clusterflight train inspection --steps {steps} --seed {seed} --fuel-weight {fuel_weight:g}"
        run_training(InspectionLesson(fuel_weight), recipe, seed, command, out, overwrite=overwrite)


@evaluate.command("inspection")
@with_option_groups
def evaluate_inspection(
    *,
    method: Annotated[list[str] | None, typer.Option(help="anneal, roadmap, policy or a policy's file.")] = None,
    fuel_weight: Annotated[
        list[float] | None,
        typer.Option(
            callback=between(0, 1), help="The weight of fuel against time; repeatable. Default: 0.1, 0.5 and 0.9."
        ),
    ] = None,
    cases: Annotated[
        int, typer.Option(metavar="N", callback=between(1, 1_000_000), help="How many random cases.")
    ] = 20,
    first: Annotated[int, typer.Option(metavar="N", callback=whole_from(0), help="The first case's number.")] = 0,
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="S", callback=between(0.01, MAX_TIME_LIMIT_S), help="The time limit of each plan, in seconds."
        ),
    ] = 3.0,
    output: OutputWithoutFolder,
) -> None:
    """Print each method's fuel and time on the same cases; `--report` draws the front. Options may be repeated."""
    outputs = Outputs("evaluate inspection", output)
    progress = ProgressLine()
    rows = []
    with _learning_session():
        from ground.presentation.inspection_table import of_inspections
        from sim.learning.inspection_evaluation import METHODS
        from sim.learning.inspection_evaluation import evaluate as evaluate_method

        controllers = [(name, _controller(name, METHODS)) for name in method or METHODS]
        for name, controller in controllers:
            for weight in fuel_weight or _DEFAULT_FUEL_WEIGHTS:
                progress.show(f"{name}, fuel weight {weight:g}")
                scores = evaluate_method(controller, weight, range(first, first + cases), time_limit)
                rows.append({"method": name, "fuel_weight": weight} | scores)
    progress.clear()
    result = {"cases": cases, "first": first, "rows": rows}
    summary = of_inspections(result)
    show_result(summary, result, json=output.json, good=True, most_rows=len(rows))
    if output.report is not None:
        from ground.presentation.reports.learning import evaluation_page, front_charts

        outputs.add_report(evaluation_page("Inspection", summary, front_charts(result)))
    outputs.write()


@evaluate.command("triangulation")
@with_option_groups
def evaluate_triangulation(
    *,
    policy: Annotated[
        list[str] | None, typer.Option(help="none, random, mpc, mpc_fuel, ppo, ppo_fuel or a file.")
    ] = None,
    scenario: Annotated[list[str] | None, typer.Option(help="1 to 8, or T for random starts.")] = None,
    episodes: Annotated[
        int,
        typer.Option(metavar="N", callback=between(1, 1_000_000), help="How many episodes to fly in each scenario."),
    ] = 200,
    swarm: SwarmOptions,
    shield: Annotated[bool, typer.Option(help="Filter the controllers' burns through the keep-out shield.")] = True,
    seed: LearningSeed = 0,
    output: OutputWithoutFolder,
) -> None:
    """Print the table of scenarios by policy. `--policy` and `--scenario` may be repeated; by default all are flown."""
    outputs = Outputs("evaluate triangulation", output)
    progress = ProgressLine()
    rows = []
    with _learning_session():
        from ground.presentation.swarm_table import of_swarms
        from sim.learning.swarm import SCENARIOS, Setup
        from sim.learning.swarm_evaluation import POLICIES
        from sim.learning.swarm_evaluation import evaluate as evaluate_policy

        controllers = [(name, _controller(name, POLICIES)) for name in policy or POLICIES]
        for name, controller in controllers:
            is_published = isinstance(controller, Weights) and controller.form == "published"
            form = "published" if is_published else "set"
            setups = [Setup(label, swarm.agents, swarm.sensor, form, None) for label in scenario or SCENARIOS]
            for setup in setups:
                progress.show(f"{name}, scenario {setup.scenario}")
                scores = evaluate_policy(controller, setup, episodes, seed, shielded=shield)
                rows.append({"policy": name, "scenario": setup.scenario} | scores)
    progress.clear()
    result = {"episodes": episodes, "agents": swarm.agents, "sensor": swarm.sensor, "shield": shield, "rows": rows}
    summary = of_swarms(result)
    show_result(summary, result, json=output.json, good=True, most_rows=len(rows))
    if output.report is not None:
        from ground.presentation.reports.learning import evaluation_page, swarm_charts

        outputs.add_report(evaluation_page("Triangulation", summary, swarm_charts(result)))
    outputs.write()
