"""Many seeds of one scenario, over Dask. Each run is saved as it ends, so a campaign can be resumed."""

import json
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from pathlib import Path
from threading import get_ident
from typing import Any

import numpy as np

from astro.risk.sampling import quantile_interval, share_interval
from bus.client import NoAnswer
from bus.host import SetupError
from ground.extras import needs
from ground.files.documents import FileError, read_document
from ground.files.former_defaults import former_scenario
from ground.files.reading import continuing
from ground.flying.rig import Rig, services_of
from ground.hosting.faults import FAULTS, ServiceFault
from ground.products.writing import REMEDY, Products, subject_of
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal, validate
from sim.flight import SUMMARY_FORMAT, Flight, ServiceSilent, Summary
from sim.scenario import Fault, drawn

CAMPAIGN_FORMAT = 2
TABLE = "table.json"

_HEAD = "campaign.json"
_METRICS = ("min_distance_m", "max_distance_m", "mean_dv_mps", "navigation_rms_m")
_RETRIES = 2

_rigs: dict[tuple[int, tuple[str, ...]], Rig] = {}  # a worker keeps its services from run to run; they end with it


def _take_share(cores: list[int], workers: int) -> None:
    """Keep this local worker, and the services that it starts, to cores of its own.

    The processes of a run take turns of about a millisecond. Linux may think them light, and pack all on one core.
    """
    from distributed import get_worker

    os.sched_setaffinity(0, cores[int(get_worker().name) % len(cores) % workers :: workers])


def _summary(document: Body, seed: int) -> Body:
    """A run that the scenario itself ends counts as failed; trouble with the services is raised."""
    flight = Flight(scenario := drawn(document, seed))
    key = get_ident(), tuple(services_of(scenario))
    rig, stopped = _rigs.pop(key, None) or Rig(key[1]).assemble(), None
    try:
        for _ in flight.steps(rig):
            pass
    except (FieldError, Refusal) as error:
        stopped = str(error)
    except BaseException:
        rig.close()
        raise
    if FAULTS or any(isinstance(event, Fault) and event.fault == "kill_service" for event in scenario.events):
        rig.close()
    else:
        _rigs[key] = rig
    return flight.summary(stopped).model_dump()


def fly_one(document: Body, seed: int, cores: list[int], workers: int) -> Body:
    """On a worker. A run in which a service had a fault has no verdict."""
    if cores:
        _take_share(cores, workers)
    FAULTS.keep()
    try:
        return _summary(document, seed)
    finally:
        if FAULTS:
            raise ServiceFault(FAULTS.take())


def _run_name(seed: int) -> str:
    return f"runs/{seed}.json"


def _as_bytes(body: Body) -> bytes:
    return json.dumps(body, indent=1).encode()


class Store:
    """A campaign's folder. With none, runs are only kept in memory."""

    def __init__(self, folder: Path | None, document: Body, seeds: list[int], *, overwrite: bool) -> None:
        self.runs, digest = dict[int, Summary](), subject_of(document)
        self.scenario, self.has_former_defaults = document, False
        self._products = None if folder is None else Products(folder, "campaign", overwrite=overwrite, subject=digest)
        if self._products is None:
            return
        with continuing():
            resumed = self._resume(self._products, digest, overwrite=overwrite)
        left = [_run_name(seed) for seed in seeds if seed not in self.runs]
        self._products.claim([TABLE, *left, *[_HEAD] * (not resumed)])
        if not resumed:
            self._products.clear()
            head = {"version": CAMPAIGN_FORMAT, "digest": digest, "scenario": document}
            self._products.write({_HEAD: _as_bytes(head)})

    def _resume(self, products: Products, digest: str, *, overwrite: bool) -> bool:
        """Read its runs, if the folder holds this campaign. Another scenario's must all go, or they would count."""
        folder, runs = products.folder, sorted(products.folder.glob("runs/*.json"))
        try:
            saved = read_document(folder / _HEAD)
        except FileError:
            saved = {}
        if saved.get("digest") != digest:
            if "digest" in saved and not overwrite:
                raise FileError(f"{folder}: holds a campaign of another scenario; {REMEDY}")
            products.claim(f"runs/{run.name}" for run in runs)
            return False
        if saved.get("version") not in range(1, CAMPAIGN_FORMAT + 1):
            raise FileError(f"{folder / _HEAD}: version: this release reads campaign formats 1 to {CAMPAIGN_FORMAT}")
        if saved["version"] == 1:  # all its runs must be of one model
            self.scenario, self.has_former_defaults = former_scenario(self.scenario), True
        for run in runs:
            if (saved := read_document(run)).get("version") != SUMMARY_FORMAT:
                raise FileError(f"{run}: version: this release reads summary format {SUMMARY_FORMAT}")
            try:
                self.runs[saved["seed"]] = validate(Summary, saved)
            except (KeyError, Refusal):
                raise FileError(f"{run}: is damaged; delete it, and that run is flown again") from None
        if self.has_former_defaults and TABLE not in products.earlier():  # format 1 kept no record of its table
            products.vouch(TABLE)
        elif self.runs:
            products.vouch(TABLE, _as_bytes(table([self.runs[seed] for seed in sorted(self.runs)])) + b"\n")
        return True

    def add(self, body: Body) -> None:
        self.runs[body["seed"]] = Summary.model_validate(body)
        if self._products is not None:
            self._products.write({_run_name(body["seed"]): _as_bytes(body)})

    def add_table(self, body: Body) -> None:
        if self._products is not None:
            self._products.write({TABLE: _as_bytes(body) + b"\n"})


def flown(document: Body, seeds: list[int], scheduler: str | None, workers: int) -> Iterator[Body]:
    """Each run as it ends. Dask gives the work of a lost worker to another."""
    with needs("campaign"):
        from distributed import Client, KilledWorker, LocalCluster, as_completed
    workers = min(workers, len(seeds))
    cores = sorted(os.sched_getaffinity(0)) if scheduler is None and hasattr(os, "sched_getaffinity") else []
    with ExitStack() as stack:
        cluster: Any = scheduler
        if scheduler is None:
            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
            options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
            cluster = stack.enter_context(LocalCluster(n_workers=workers, silence_logs=logging.CRITICAL, **options))
        # Dask logs a lost connection with a traceback, and we say it in a line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            client = stack.enter_context(Client(cluster, timeout=10))
        except (OSError, ValueError) as error:
            raise SetupError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        futures = [
            client.submit(fly_one, document, seed, cores, workers, pure=False, retries=_RETRIES, priority=-rank)
            for rank, seed in enumerate(seeds)
        ]
        for future in as_completed(futures):
            try:
                yield future.result()
            except CancelledError:  # Dask cancels every future when its scheduler goes
                raise NoAnswer(f"the Dask scheduler {f'at {scheduler} ' if scheduler else ''}was lost") from None
            except (KilledWorker, ServiceSilent, ImportError, OSError) as error:
                raise NoAnswer(f"a run failed on every try: {error}") from None


def _rate(passes: list[bool]) -> Body:
    return {
        "passed": sum(passes),
        "rate": sum(passes) / len(passes),
        "interval": share_interval(sum(passes), len(passes)),
    }


def _spread(values: list[float]) -> Body:
    ordered = np.sort(values)
    percentiles = {
        f"p{percent}": {
            "value": float(np.percentile(ordered, percent)),
            "interval": quantile_interval(ordered, percent / 100),
        }
        for percent in (5, 50, 95)
    }
    return {"min": float(ordered[0]), **percentiles, "max": float(ordered[-1])}


def table(runs: list[Summary]) -> Body:
    """It depends only on which runs there are, not on how they were flown."""
    names = dict.fromkeys(check.name for run in runs for check in run.checks)
    measured = {name: [value for run in runs if (value := getattr(run, name)) is not None] for name in _METRICS}
    for name in names:
        measured[name] = [c.measured for run in runs for c in run.checks if c.name == name and c.measured is not None]
    return {
        "version": CAMPAIGN_FORMAT,
        "runs": len(runs),
        "passed": all(run.passed for run in runs),
        "failed_seeds": [run.seed for run in runs if not run.passed],
        "overall": _rate([run.passed for run in runs]),
        "checks": {name: _rate([c.passed for run in runs for c in run.checks if c.name == name]) for name in names},
        "metrics": {name: _spread(values) for name, values in measured.items() if values},
    }


def run_campaign(
    document: Body, seeds: list[int], store: Store, scheduler: str | None, workers: int, progress: Callable[[int], None]
) -> Body:
    if left := [seed for seed in seeds if seed not in store.runs]:
        for body in flown(document, left, scheduler, workers):
            store.add(body)
            progress(sum(seed in store.runs for seed in seeds))
    return table([store.runs[seed] for seed in seeds])
