"""A training run's folder: checkpoints to resume from, the policy, and its learning curve."""

import io
import json
import math
import time
import zipfile
from pathlib import Path

import numpy as np

from ground.console.common import as_json, say
from ground.console.sending import ProgressLine
from ground.files.documents import FileError
from ground.presentation.reports.learning import curve_report
from ground.products.writing import REMEDY, Products
from messages.swarm.weights import Weights
from services.swarm.network import layers_of
from sim.learning.lessons import Lesson, Recipe
from sim.learning.ppo import Progress, train

CHECKPOINT_FORMAT = 1

_CHECKPOINT_PERIOD_S = 15.0
_CHECKPOINT = "checkpoint.npz"
_POLICY = "policy.json"
_CURVE = "curve.html"
_PARTS = ("actor", "critic", "moments")  # each is a list of arrays, saved as PART-0, PART-1 and so on


def _save(products: Products, progress: Progress, command: str) -> None:
    arrays = {}
    for part in _PARTS:
        for index, array in enumerate(getattr(progress, part)):
            arrays[f"{part}-{index}"] = np.asarray(array)
    about = {"version": CHECKPOINT_FORMAT, "command": command, "steps": progress.steps}
    stream = io.BytesIO()
    np.savez(stream, allow_pickle=False, about=np.array(json.dumps(about)), curve=np.array(progress.curve), **arrays)
    products.write({_CHECKPOINT: stream.getvalue()})


def _load(path: Path, command: str) -> Progress:
    try:
        with np.load(path, allow_pickle=False) as saved:
            about = json.loads(str(saved["about"]))
            if about["version"] != CHECKPOINT_FORMAT:
                raise FileError(f"{path}: version: this release reads checkpoint format {CHECKPOINT_FORMAT}")
            if about["command"] != command:
                raise FileError(f"{path}: is of another run, `{about['command']}`; {REMEDY}")
            arrays = {}
            for part in _PARTS:
                count = sum(name.startswith(part) for name in saved)
                arrays[part] = [saved[f"{part}-{index}"] for index in range(count)]
            curve = list(map(tuple, saved["curve"].tolist()))
            return Progress(arrays["actor"], arrays["critic"], arrays["moments"], about["steps"], curve)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise FileError(f"{path}: is damaged; delete it, or give --overwrite, to start again") from None


def _policy_file(lesson: Lesson, progress: Progress, seed: int, command: str) -> bytes:
    fields = {"form": lesson.form, "command": command, "seed": seed, "steps": progress.steps}
    weights = Weights.model_validate(fields | {"layers": layers_of(progress.actor)})
    return as_json(weights.model_dump()).encode()


def _resumed(path: Path, command: str, *, overwrite: bool) -> Progress | None:
    try:
        return _load(path, command) if path.exists() else None
    except FileError:
        if overwrite:
            return None
        raise


def run_training(lesson: Lesson, recipe: Recipe, seed: int, command: str, folder: Path, *, overwrite: bool) -> None:
    """Train a policy in a folder. `command` identifies the run, so that only its own checkpoint is resumed."""
    products = Products(folder, "train", overwrite=overwrite, subject=command)
    progress_line = ProgressLine()
    saved_s = time.monotonic()
    progress = _resumed(folder / _CHECKPOINT, command, overwrite=overwrite)
    if progress:
        products.allow_replacing(_CHECKPOINT)
        products.allow_replacing(_POLICY, _policy_file(lesson, progress, seed, command))
    products.claim([_CHECKPOINT, _POLICY, _CURVE])
    if progress:
        say(f"resuming at {progress.steps:,} steps")
    else:
        products.clear()
        progress = Progress.fresh(lesson, recipe, seed)
        _save(products, progress, command)

    started_s = time.monotonic()
    score = math.nan
    try:
        for _ in train(lesson, recipe, progress, seed):
            _, _, batch_score = progress.curve[-1]
            if not math.isnan(batch_score):  # a batch in which no episode ended has no score
                score = batch_score
            done = f"{progress.steps:,} of {recipe.steps:,} steps in {time.monotonic() - started_s:.0f} s"
            progress_line.show(f"{done}; {lesson.measure} {score:.3g}")
            if time.monotonic() > saved_s + _CHECKPOINT_PERIOD_S:
                _save(products, progress, command)
                saved_s = time.monotonic()
    finally:
        progress_line.clear()

    _save(products, progress, command)
    curve = curve_report(command, lesson.measure, progress.curve)
    products.write({_POLICY: _policy_file(lesson, progress, seed, command), _CURVE: curve.encode()})
    written = f"{folder / _POLICY}, {folder / _CURVE}"
    print(f"trained {progress.steps:,} steps in {time.monotonic() - started_s:.0f} s: {written}")
