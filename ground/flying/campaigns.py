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
from sim.scenario import Fault, draw_scenario

CAMPAIGN_FORMAT = 2
TABLE = "table.json"

_MANIFEST = "campaign.json"
_METRICS = ("min_distance_m", "max_distance_m", "mean_dv_mps", "navigation_rms_m")
_RETRIES = 2
_SCHEDULER_TIMEOUT_S = 10

# A worker keeps its services from run to run, by thread and list of services. They end when it does.
_idle_rigs: dict[tuple[int, tuple[str, ...]], Rig] = {}


def _pin_to_cores(cores: list[int], workers: int) -> None:
    """Keep this local worker, and the services that it starts, to cores of its own.

    The processes of a run take turns of about a millisecond. Linux may think them light, and pack all on one core.
    """
    from distributed import get_worker

    first = int(get_worker().name) % len(cores) % workers
    os.sched_setaffinity(0, cores[first::workers])


def _summary(document: Body, seed: int) -> Body:
    """Fly one run and summarise it.

    A run that the scenario itself ends counts as failed; trouble with the services is raised.
    """
    scenario = draw_scenario(document, seed)
    flight = Flight(scenario)
    services = tuple(services_of(scenario))
    key = (get_ident(), services)
    rig = _idle_rigs.pop(key, None) or Rig(services).wait_until_ready()
    stopped = None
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
        _idle_rigs[key] = rig
    return flight.summary(stopped).model_dump()


def _fly_on_worker(document: Body, seed: int, cores: list[int], workers: int) -> Body:
    """Fly one run on a Dask worker. A run in which a service had a fault has no verdict."""
    if cores:
        _pin_to_cores(cores, workers)
    FAULTS.start_collecting()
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
        self.runs: dict[int, Summary] = {}
        self.scenario = document
        self.has_former_defaults = False
        digest = subject_of(document)
        self._products = None if folder is None else Products(folder, "campaign", overwrite=overwrite, subject=digest)
        if self._products is None:
            return
        with continuing():
            resumed = self._resume(self._products, digest, overwrite=overwrite)
        self._products.claim([TABLE, *(_run_name(seed) for seed in seeds if seed not in self.runs)])
        if not resumed:
            self._products.claim([_MANIFEST])
            self._products.clear()
            manifest = {"version": CAMPAIGN_FORMAT, "digest": digest, "scenario": document}
            self._products.write({_MANIFEST: _as_bytes(manifest)})

    def _resume(self, products: Products, digest: str, *, overwrite: bool) -> bool:
        """Read its runs, if the folder holds this campaign. Another scenario's are claimed, to be removed."""
        folder = products.folder
        run_paths = sorted(folder.glob("runs/*.json"))
        try:
            manifest = read_document(folder / _MANIFEST)
        except FileError:
            manifest = {}
        if manifest.get("digest") != digest:
            if "digest" in manifest and not overwrite:
                raise FileError(f"{folder}: holds a campaign of another scenario; {REMEDY}")
            products.claim(f"runs/{path.name}" for path in run_paths)
            return False
        if manifest.get("version") not in range(1, CAMPAIGN_FORMAT + 1):
            raise FileError(
                f"{folder / _MANIFEST}: version: this release reads campaign formats 1 to {CAMPAIGN_FORMAT}"
            )
        if manifest["version"] == 1:  # the remaining runs must use the same defaults as the saved ones
            self.scenario = former_scenario(self.scenario)
            self.has_former_defaults = True
        for path in run_paths:
            self._read_run(path)
        if self.has_former_defaults and TABLE not in products.earlier_names():  # format 1 kept no record of its table
            products.allow_replacing(TABLE)
        elif self.runs:
            saved_table = table([self.runs[seed] for seed in sorted(self.runs)])
            products.allow_replacing(TABLE, _as_bytes(saved_table) + b"\n")
        return True

    def _read_run(self, path: Path) -> None:
        document = read_document(path)
        if document.get("version") != SUMMARY_FORMAT:
            raise FileError(f"{path}: version: this release reads summary format {SUMMARY_FORMAT}")
        try:
            self.runs[document["seed"]] = validate(Summary, document)
        except (KeyError, Refusal):
            raise FileError(f"{path}: is damaged; delete it, and that run is flown again") from None

    def count_done(self, seeds: list[int]) -> int:
        return sum(seed in self.runs for seed in seeds)

    def add(self, body: Body) -> None:
        self.runs[body["seed"]] = Summary.model_validate(body)
        if self._products is not None:
            self._products.write({_run_name(body["seed"]): _as_bytes(body)})

    def add_table(self, body: Body) -> None:
        if self._products is not None:
            self._products.write({TABLE: _as_bytes(body) + b"\n"})


def _fly_all(document: Body, seeds: list[int], scheduler: str | None, workers: int) -> Iterator[Body]:
    """Fly the seeds over Dask, and yield each run as it ends. Dask gives the work of a lost worker to another."""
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
        # Dask logs a lost connection with a traceback, where one line of ours is enough.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            client = stack.enter_context(Client(cluster, timeout=_SCHEDULER_TIMEOUT_S))
        except (OSError, ValueError) as error:
            raise SetupError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        futures = [
            client.submit(_fly_on_worker, document, seed, cores, workers, pure=False, retries=_RETRIES, priority=-rank)
            for rank, seed in enumerate(seeds)
        ]
        for future in as_completed(futures):
            try:
                yield future.result()
            except CancelledError:  # Dask cancels every future when its scheduler goes
                where = f" at {scheduler}" if scheduler else ""
                raise NoAnswer(f"the Dask scheduler{where} was lost") from None
            except (KilledWorker, ServiceSilent, ImportError, OSError) as error:
                raise NoAnswer(f"a run failed on every try: {error}") from None


def _pass_rate(passes: list[bool]) -> Body:
    return {
        "passed": sum(passes),
        "rate": sum(passes) / len(passes),
        "interval": share_interval(sum(passes), len(passes)),
    }


def _percentiles(values: list[float]) -> Body:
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
    """Pass rates and percentiles. They depend only on which runs there are, not on how those were flown."""
    samples = {name: [getattr(run, name) for run in runs] for name in _METRICS}
    rates = {}
    all_checks = [check for run in runs for check in run.checks]
    for name in dict.fromkeys(check.name for check in all_checks):
        checks = [check for check in all_checks if check.name == name]
        rates[name] = _pass_rate([check.passed for check in checks])
        samples[name] = [check.measured for check in checks]
    metrics = {}
    for name, values in samples.items():
        measured = [value for value in values if value is not None]
        if measured:
            metrics[name] = _percentiles(measured)
    return {
        "version": CAMPAIGN_FORMAT,
        "runs": len(runs),
        "passed": all(run.passed for run in runs),
        "failed_seeds": [run.seed for run in runs if not run.passed],
        "overall": _pass_rate([run.passed for run in runs]),
        "checks": rates,
        "metrics": metrics,
    }


def run_campaign(
    document: Body, seeds: list[int], store: Store, scheduler: str | None, workers: int, progress: Callable[[int], None]
) -> Body:
    remaining = [seed for seed in seeds if seed not in store.runs]
    if remaining:
        for body in _fly_all(document, remaining, scheduler, workers):
            store.add(body)
            progress(store.count_done(seeds))
    return table([store.runs[seed] for seed in seeds])
