"""A service as a process: signals, start-up order, and the hand-shake with a parent that manages it."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass

from bus.address import Address
from bus.config import Config
from bus.endpoint import Endpoint, check_exposure
from bus.host import Host
from bus.keys import ServiceKeys
from bus.shell import Service, Shell, WorkerLost

EXIT_WORKER_LOST = 70
# What a managed service prints on standard output, a line each. READY is followed by its address.
COMPILING, READY = "compiling", "ready"
COMPILING_NOTICE = "compiling the numerical kernels; this takes about a minute, and only the first time"


@dataclass(frozen=True)
class Binding:
    address: Address
    keys: ServiceKeys | None = None
    insecure: bool = False


def _stop_when_parent_goes() -> None:
    """The parent holds the other end of standard input, which closes however the parent ends."""
    while os.read(0, 4096):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def _on_stop_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: action())


def prepare(load: Callable[[], Service], on_compile: Callable[[], object]) -> Service:
    """Import a service and compile or load its kernels."""
    # Our matrices are tiny, so more threads would only wait on each other. It must be set before numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from astro.compiled import on_first_compile

    on_first_compile(on_compile)
    service = load()
    service.warm_up()
    for kind in service.contract.kinds.values():
        kind.request.model_rebuild()
        kind.reply.model_rebuild()
    return service


def serve(load: Callable[[], Service], binding: Binding, config: Config, host: Host, *, managed: bool = False) -> None:
    """Run until SIGTERM or Ctrl-C. The ports open only when the first request could meet its time limit."""
    check_exposure(binding.address, binding.keys, binding.insecure)
    log = host.make_log(config.settings)
    _on_stop_signal(lambda: os._exit(0))  # there is nothing to answer yet, and the compiler swallows exceptions
    if managed:
        threading.Thread(target=_stop_when_parent_goes, daemon=True).start()
    gc.disable()  # loading makes many objects and little garbage
    service = prepare(load, lambda: print(COMPILING, flush=True) if managed else log.warning(COMPILING_NOTICE))
    # Neither a full collection of everything just loaded nor a busy worker may keep the socket thread waiting.
    gc.freeze()
    gc.enable()
    sys.setswitchinterval(0.001)
    endpoint = Endpoint(binding.address, binding.keys, insecure=binding.insecure)
    shell = Shell(service, endpoint, config, host)
    _on_stop_signal(shell.stop)
    if managed:
        print(READY, endpoint.address, flush=True)
    try:
        shell.run()
    except WorkerLost as error:
        log.error("exiting, to be restarted", reason=str(error))
        os._exit(EXIT_WORKER_LOST)
