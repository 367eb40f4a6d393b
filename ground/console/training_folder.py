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
from ground.files.documents import FileError
from ground.presentation.reports.learning import curve_report
from ground.products.writing import REMEDY, Products
from messages.swarm.weights import Weights
from services.swarm.network import layers_of
from sim.learning.lessons import Lesson, Recipe
from sim.learning.ppo import Progress, train

CHECKPOINT_FORMAT = 1

_CHECKPOINT_PERIOD_S = 15.0
_CHECKPOINT, _POLICY, _CURVE = "checkpoint.npz", "policy.json", "curve.html"
_PARTS = ("actor", "critic", "moments")


def _save(products: Products, progress: Progress, command: str) -> None:
    arrays = {f"{part}-{k}": np.asarray(array) for part in _PARTS for k, array in enumerate(getattr(progress, part))}
    about, stream = {"version": CHECKPOINT_FORMAT, "command": command, "steps": progress.steps}, io.BytesIO()
    np.savez(stream, allow_pickle=False, about=np.array(json.dumps(about)), curve=np.array(progress.curve), **arrays)
    products.write({_CHECKPOINT: stream.getvalue()})


def _load(path: Path, command: str) -> Progress:
    try:
        with np.load(path, allow_pickle=False) as saved:
            if (about := json.loads(str(saved["about"])))["version"] != CHECKPOINT_FORMAT:
                raise FileError(f"{path}: version: this release reads checkpoint format {CHECKPOINT_FORMAT}")
            if about["command"] != command:
                raise FileError(f"{path}: is of another run, `{about['command']}`; {REMEDY}")
            counts = {part: sum(name.startswith(part) for name in saved) for part in _PARTS}
            actor, critic, moments = ([saved[f"{part}-{k}"] for k in range(count)] for part, count in counts.items())
            return Progress(actor, critic, moments, about["steps"], list(map(tuple, saved["curve"].tolist())))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise FileError(f"{path}: is damaged; delete it, or give --overwrite, to start again") from None


def _policy(lesson: Lesson, progress: Progress, seed: int, command: str) -> bytes:
    fields = {"form": lesson.form, "command": command, "seed": seed, "steps": progress.steps}
    return as_json(Weights.model_validate(fields | {"layers": layers_of(progress.actor)}).model_dump()).encode()


def _resumed(path: Path, command: str, *, overwrite: bool) -> Progress | None:
    try:
        return _load(path, command) if path.exists() else None
    except FileError:
        if overwrite:
            return None
        raise


def run_training(
    lesson: Lesson,
    recipe: Recipe,
    seed: int,
    command: str,
    folder: Path,
    prepare: Callable[[Progress], None] = lambda _: None,
    *,
    overwrite: bool = False,
) -> None:
    """`command` names the run. `prepare` may teach the fresh actor before it learns by itself."""
    products = Products(folder, "train", overwrite=overwrite, subject=command)
    ticker, saved_s = Ticker(), time.monotonic()
    if progress := _resumed(folder / _CHECKPOINT, command, overwrite=overwrite):
        products.vouch(_CHECKPOINT)
        products.vouch(_POLICY, _policy(lesson, progress, seed, command))
    products.claim([_CHECKPOINT, _POLICY, _CURVE])
    if progress:
        say(f"resuming at {progress.steps:,} steps")
    else:
        products.clear()
        prepare(progress := Progress.fresh(lesson, recipe, seed))
        _save(products, progress, command)
    started_s, score = time.monotonic(), math.nan
    try:
        for _ in train(lesson, recipe, progress, seed):
            score = score if math.isnan(progress.curve[-1][2]) else progress.curve[-1][2]
            done = f"{progress.steps:,} of {recipe.steps:,} steps in {time.monotonic() - started_s:.0f} s"
            ticker.show(f"{done}; {lesson.measure} {score:.3g}")
            if time.monotonic() > saved_s + _CHECKPOINT_PERIOD_S:
                _save(products, progress, command)
                saved_s = time.monotonic()
    finally:
        ticker.clear()
    _save(products, progress, command)
    curve = curve_report(command, lesson.measure, progress.curve)
    products.write({_POLICY: _policy(lesson, progress, seed, command), _CURVE: curve.encode()})
    written = f"{folder / _POLICY}, {folder / _CURVE}"
    print(f"trained {progress.steps:,} steps in {time.monotonic() - started_s:.0f} s: {written}")
