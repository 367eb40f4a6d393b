"""Independent pieces of compiled work, spread over the processor's cores. Kernels release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    """The number of cores that this process may run on, which `taskset` can limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Item], Result], items: Iterable[Item], *, spread: bool) -> Generator[Result, None, None]:
    """Like `map`. With `spread`, threads work a few items ahead of the caller, who may stop at any time."""
    cores = usable_cores() if spread else 1
    if cores == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(cores)
    started = deque[Future[Result]]()
    try:
        for item in items:
            started.append(pool.submit(work, item))
            if len(started) > 2 * cores:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
