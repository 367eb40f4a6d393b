"""A service as a process: signals, start-up order, and the hand-shake with a parent that manages it."""

import gc
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace

from astro.cores import usable_cores
from bus.address import Address
from bus.config import Config
from bus.endpoint import Endpoint, check_exposure
from bus.host import Host, SystemClock
from bus.keys import ServiceKeys
from bus.shell import Service, Shell, WorkerLost

EXIT_WORKER_LOST = 70
# A step for 20 modules makes about 4,000 objects, which Python's default of 700 would search several times while they
# are in use. At the console's threshold, the garbage of many requests would hold tens of megabytes.
_OBJECTS_PER_COLLECTION = 5000
_SWITCH_INTERVAL_S = 0.001  # the longest that the worker holds the GIL while the socket thread waits
# What a managed service prints on standard output, a line each. READY is followed by its address.
COMPILING = "compiling"
READY = "ready"
COMPILING_NOTICE = "compiling the numerical kernels; this takes up to a minute, and is needed only once"


@dataclass(frozen=True)
class Binding:
    address: Address
    keys: ServiceKeys | None = None
    insecure: bool = False


def _stop_when_parent_goes() -> None:
    """Stop the service when standard input closes. The parent holds its other end, which closes however it ends."""
    while os.read(0, 4096):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def _on_stop_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: action())


class _NotCached(BaseException):
    """Unwinds a warm-up, past whatever errors its handlers catch."""


def _refuse_to_compile() -> None:
    raise _NotCached


def prepare(
    load: Callable[[], Service], on_compile: Callable[[], object] | None, *, cold: bool = False
) -> tuple[Service, bool]:
    """Import a service and load its kernels. Says whether all are ready: they are compiled only with `on_compile`.

    With `cold` none is loaded, unless some have to be compiled now.
    """
    # Our matrices are tiny, so more threads would only wait on each other. It must be set before numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from astro.compiled import on_first_compile
    from astro.kernel_cache import completion_mark
    from astro.loader import start_loader

    service = load()
    if service.warm_up is not Service.warm_up:  # or it has no kernels
        start_loader()
    if cold and (on_compile is None or completion_mark(service.warm_up.__module__).exists()):
        return service, False
    for kind in service.contract.kinds.values():
        kind.request.model_rebuild()
        kind.reply.model_rebuild()
    on_first_compile(on_compile or _refuse_to_compile)
    try:
        service.warm_up()
    except _NotCached:
        return service, False
    on_first_compile(lambda: None)
    completion_mark(service.warm_up.__module__).touch()
    return service, True


class _ClockWithoutCompiling(SystemClock):
    def __init__(self) -> None:
        from astro.compile_time import seconds_without_compiling

        self.now = seconds_without_compiling


@contextmanager
def _compiling_on_demand(service: Service, host: Host, on_compile: Callable[[], object]) -> Iterator[Host]:
    """Make a host whose clock stops while a request waits for the compiler. A second process helps to compile."""
    from astro.compiled import on_first_compile

    helpers = []

    def begin() -> None:
        on_compile()
        ahead = service.compile_ahead
        if ahead is not None and usable_cores() > 1:
            script = f"from {ahead.__module__} import {ahead.__name__} as run; run()"
            helpers.append(subprocess.Popen([sys.executable, "-P", "-c", script], stdout=subprocess.DEVNULL))

    on_first_compile(begin)
    try:
        yield replace(host, clock=_ClockWithoutCompiling())
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def serve(
    load: Callable[[], Service],
    binding: Binding,
    config: Config,
    host: Host,
    *,
    managed: bool = False,
    on_demand: bool = False,
    cold: bool = False,
) -> None:
    """Run until SIGTERM or Ctrl-C. The ports open only when the first request could meet its time limit.

    With `on_demand` they open before any compiling, and the time that it takes does not count against a request.
    With `cold`, for a caller whose limits are generous, each kernel is loaded when a request first needs it.
    """
    check_exposure(binding.address, binding.keys, binding.insecure)
    log = host.make_log(config.settings)

    def say_compiling() -> None:
        if on_demand:  # the parent no longer reads our output by then
            print(COMPILING_NOTICE, file=sys.stderr, flush=True)
        elif managed:
            print(COMPILING, flush=True)
        else:
            log.warning(COMPILING_NOTICE)

    _on_stop_signal(lambda: os._exit(0))  # there is nothing to answer yet, and the compiler swallows exceptions
    if managed:
        threading.Thread(target=_stop_when_parent_goes, daemon=True).start()
    gc.disable()  # loading makes many objects and little garbage
    service, complete = prepare(load, None if on_demand else say_compiling, cold=cold)
    # Neither a full collection of everything just loaded nor a busy worker may keep the socket thread waiting.
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.enable()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    endpoint = Endpoint(binding.address, binding.keys, insecure=binding.insecure)
    hosting = nullcontext(host) if complete else _compiling_on_demand(service, host, say_compiling)
    with hosting as shell_host:
        shell = Shell(service, endpoint, config, shell_host)
        _on_stop_signal(shell.stop)
        if managed:
            print(READY, endpoint.address, flush=True)
        try:
            shell.run()
        except WorkerLost as error:
            log.error("exiting, to be restarted", reason=str(error))
            os._exit(EXIT_WORKER_LOST)
