"""Runs the named benchmarks, or all, and prints their tables in Markdown. Exits with 1 if a target is missed."""

import sys
import tempfile

from benchmarks import (
    avoidance,
    bad_days,
    bus,
    catalogue,
    closed_loop,
    daily_cycle,
    default_requests,
    inspection,
    long_jobs,
    long_plans,
    loop_speed,
    methods,
    navigation,
    operations,
    phasing,
    planning,
    pointing,
    propagation,
    random_flights,
    random_requests,
    real_spacecraft,
    sky,
    start_up,
    telemetry,
    triangulation,
)
from benchmarks.measuring import Bench
from tests.processes import Fleet

BENCHMARKS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        propagation,
        sky,
        planning,
        methods,
        long_plans,
        long_jobs,
        phasing,
        avoidance,
        navigation,
        catalogue,
        pointing,
        triangulation,
        inspection,
        real_spacecraft,
        closed_loop,
        loop_speed,
        random_flights,
        operations,
        bad_days,
        daily_cycle,
        telemetry,
        bus,
        start_up,
        random_requests,
        default_requests,
    )
}


def main(names):
    unknown = set(names) - set(BENCHMARKS)
    if unknown:
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    missed = 0
    for name in names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder, Fleet(folder) as fleet:
            bench = Bench(fleet)
            print(f"\n## {name}\n", flush=True)
            BENCHMARKS[name].run(bench)
            missed += bench.print_figures()
    sys.exit(bool(missed))


if __name__ == "__main__":
    main(sys.argv[1:])
