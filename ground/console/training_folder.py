"""A training run's folder: checkpoints to resume from, the policy, and its learning curve."""

import io
import json
import math
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ground.console.common import as_json, say
from ground.console.sending import Ticker
from ground.files.documents import FileError, write_all, write_text
from ground.presentation.reports.learning import curve_report
from messages.swarm.weights import Weights
from services.swarm.network import layers_of
from sim.learning.lessons import Lesson, Recipe
from sim.learning.ppo import Progress, train

CHECKPOINT_FORMAT = 1

_CHECKPOINT_PERIOD_S = 15.0
_PARTS = ("actor", "critic", "moments")


def _save(path: Path, progress: Progress, command: str) -> None:
    arrays = {f"{part}-{k}": np.asarray(array) for part in _PARTS for k, array in enumerate(getattr(progress, part))}
    about, stream = {"version": CHECKPOINT_FORMAT, "command": command, "steps": progress.steps}, io.BytesIO()
    np.savez(stream, allow_pickle=False, about=np.array(json.dumps(about)), curve=np.array(progress.curve), **arrays)
    write_all({path: stream.getvalue()})


def _load(path: Path, command: str) -> Progress:
    try:
        with np.load(path, allow_pickle=False) as saved:
            if (about := json.loads(str(saved["about"])))["version"] != CHECKPOINT_FORMAT:
                raise FileError(f"{path}: version: this release reads checkpoint format {CHECKPOINT_FORMAT}")
            if about["command"] != command:
                raise FileError(f"{path}: is of another run, `{about['command']}`; give another folder")
            counts = {part: sum(name.startswith(part) for name in saved) for part in _PARTS}
            actor, critic, moments = ([saved[f"{part}-{k}"] for k in range(count)] for part, count in counts.items())
            return Progress(actor, critic, moments, about["steps"], list(map(tuple, saved["curve"].tolist())))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise FileError(f"{path}: is damaged; delete it to start again") from None


def run_training(
    lesson: Lesson,
    recipe: Recipe,
    seed: int,
    command: str,
    folder: Path,
    prepare: Callable[[Progress], None] = lambda _: None,
) -> None:
    """`command` names the run. `prepare` may teach the fresh actor before it learns by itself."""
    checkpoint, ticker, saved_s = folder / "checkpoint.npz", Ticker(), time.monotonic()
    if checkpoint.exists():
        progress = _load(checkpoint, command)
        say(f"resuming at {progress.steps:,} steps")
    else:
        prepare(progress := Progress.fresh(lesson, recipe, seed))
        _save(checkpoint, progress, command)
    started_s, score = time.monotonic(), math.nan
    try:
        for _ in train(lesson, recipe, progress, seed):
            score = score if math.isnan(progress.curve[-1][2]) else progress.curve[-1][2]
            done = f"{progress.steps:,} of {recipe.steps:,} steps in {time.monotonic() - started_s:.0f} s"
            ticker.show(f"{done}; {lesson.measure} {score:.3g}")
            if time.monotonic() > saved_s + _CHECKPOINT_PERIOD_S:
                _save(checkpoint, progress, command)
                saved_s = time.monotonic()
    finally:
        ticker.clear()
    _save(checkpoint, progress, command)
    fields = {"form": lesson.form, "command": command, "seed": seed, "steps": progress.steps}
    write_text(
        folder / "policy.json",
        as_json(Weights.model_validate(fields | {"layers": layers_of(progress.actor)}).model_dump()),
    )
    write_text(folder / "curve.html", curve_report(command, lesson.measure, progress.curve))
    written = f"{folder / 'policy.json'}, {folder / 'curve.html'}"
    print(f"trained {progress.steps:,} steps in {time.monotonic() - started_s:.0f} s: {written}")
