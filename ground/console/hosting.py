"""The subcommands that run services, and prepare for that."""

import importlib
import os
import signal
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from astro.cores import usable_cores
from bus.address import Address
from bus.config import starting_config
from bus.endpoint import check_exposure
from bus.host import Files, Host, SetupError
from bus.keys import load_client_keys, load_service_keys, make_keys
from bus.process import COMPILING_NOTICE, Binding, prepare
from bus.process import serve as serve_until_stopped
from bus.shell import Service
from ground.console.bounds import between
from ground.console.common import say
from ground.console.option_groups import with_option_groups
from ground.console.options import Keys
from ground.files.documents import read_document
from ground.hosting.launcher import executive_variables
from ground.hosting.supervisor import Supervisor
from messages.contracts import SERVICES, Contract, find_service

_SIGNAL_POLL_S = 0.2
_PORTS = [port for contract in SERVICES.values() for port in (contract.port, *contract.standby_ports)]
_PORT_OFFSET_RANGE = between(1 - min(_PORTS), 65534 - max(_PORTS))  # telemetry takes the port after each


@dataclass(frozen=True)
class ServingOptions:
    keys: Keys = None
    insecure: Annotated[bool, typer.Option("--insecure", help="Allow a non-loopback address without keys.")] = False
    config: Annotated[
        Path | None,
        typer.Option("--config", metavar="FILE", envvar="CLUSTERFLIGHT_CONFIG", help="Starting settings and tuning."),
    ] = None

    def as_arguments(self) -> list[str]:
        """The options as arguments for `serve` in a child process."""
        arguments = []
        if self.keys:
            arguments += ["--keys", str(self.keys)]
        if self.config:
            arguments += ["--config", str(self.config)]
        if self.insecure:
            arguments.append("--insecure")
        return arguments


@dataclass(frozen=True)
class ChildOptions:
    """Hidden options, which a parent process gives to `bus.process.serve`."""

    managed: Annotated[bool, typer.Option(hidden=True)] = False
    on_demand: Annotated[bool, typer.Option(hidden=True)] = False
    cold: Annotated[bool, typer.Option(hidden=True)] = False


class _UsersFiles(Files):
    """Reads configuration from YAML or JSON as well as TOML."""

    def read_document(self, path: Path) -> dict[str, Any]:
        return read_document(path)


def _load(name: str) -> Service:
    service: Service = importlib.import_module(f"services.{name}.service").SERVICE
    return service


@with_option_groups
def serve(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(SERVICES)}.")],
    *,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The address to listen on. Default: the service's port on loopback. Telemetry uses the next port.",
        ),
    ] = None,
    serving: ServingOptions,
    quiet: Annotated[bool, typer.Option("--quiet", help="Log errors only.")] = False,
    child: ChildOptions,
) -> None:
    """Run one service until SIGTERM or Ctrl-C."""
    contract = find_service(name)
    host = Host(files=_UsersFiles())
    address = Address.parse(bind or contract.default_addresses()[0])
    service_keys = load_service_keys(serving.keys, host.files) if serving.keys else None
    binding = Binding(address, service_keys, serving.insecure)
    if serving.keys:  # for a service that calls others
        os.environ.setdefault("CLUSTERFLIGHT_KEYS", str(serving.keys))
    settings = {"log_level": "error"} if quiet else {}
    config = starting_config(contract, serving.config, host).updated({"settings": settings})
    serve_until_stopped(
        partial(_load, name), binding, config, host, managed=child.managed, on_demand=child.on_demand, cold=child.cold
    )


def _addresses(contract: Contract, host: str, port_offset: int, *, standby: bool) -> list[Address]:
    ports = [contract.port, *contract.standby_ports] if standby else [contract.port]
    return [Address.parse(f"tcp://{host}:{port + port_offset}") for port in ports]


def _supervise(supervisors: list[Supervisor], stopping: threading.Event) -> None:
    """Run the supervisors until a signal comes, or an instance cannot be started."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    for supervisor in supervisors:
        supervisor.start()
    while not stopping.wait(_SIGNAL_POLL_S):
        pass
    for supervisor in supervisors:
        supervisor.interrupt()
        supervisor.join()
    failures = [supervisor.failure for supervisor in supervisors if supervisor.failure]
    if failures:
        raise SetupError("\n".join(failures))


@with_option_groups
def up(
    *,
    host: Annotated[str, typer.Option(help="The interface to listen on.")] = "127.0.0.1",
    standby: Annotated[bool, typer.Option("--standby", help="Run the standby instances too.")] = False,
    port_offset: Annotated[
        int, typer.Option(metavar="N", callback=_PORT_OFFSET_RANGE, help="Add this to every default port.")
    ] = 0,
    serving: ServingOptions,
) -> None:
    """Run every service, and restart any that exits or stops answering."""
    addresses = {name: _addresses(contract, host, port_offset, standby=standby) for name, contract in SERVICES.items()}
    reachable = {name: [address.reachable for address in addresses[name]] for name in addresses}
    for variable, value in executive_variables(reachable).items():
        os.environ.setdefault(variable, value)

    files = _UsersFiles()
    stopping = threading.Event()
    supervisors = []
    for contract in SERVICES.values():
        starting_config(contract, serving.config, Host(files=files))  # refuses a bad one before any child starts
        for address in addresses[contract.name]:
            service_keys = load_service_keys(serving.keys, files) if serving.keys else None
            check_exposure(address, service_keys, serving.insecure)
            client_keys = load_client_keys(serving.keys) if serving.keys else None
            arguments = ["--bind", str(address), *serving.as_arguments()]
            supervisors.append(Supervisor(contract.name, arguments, client_keys, stopping, say))
    _supervise(supervisors, stopping)


def keys(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The services' key folder.")] = Path("keys"),
    client: Annotated[str, typer.Option(metavar="NAME", help="The client to admit.")] = "console",
    client_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where its keys go; by default DIR/clients/NAME.")
    ] = None,
) -> None:
    """Make the services' CURVE keys and one client's, and admit that client. No existing secret is replaced."""
    client_dir = client_dir or folder / "clients" / client
    make_keys(folder, client, client_dir)
    print(f"for services: --keys {folder}\nfor the client {client}: --keys {client_dir}")


def _compile(name: str) -> None:
    prepare(partial(_load, name), lambda: None)


def _is_compiled(name: str) -> bool:
    _, is_ready = prepare(partial(_load, name), None)
    return is_ready


def compile() -> None:
    """Compile the numerical kernels now, so that the first start is quick."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    missing = [name for name in SERVICES if not _is_compiled(name)]
    if missing:
        say(COMPILING_NOTICE)
        with ProcessPoolExecutor(min(usable_cores(), len(missing)), multiprocessing.get_context("spawn")) as pool:
            list(pool.map(_compile, missing))
    from astro.catalogue.search import warm_up

    warm_up()
    say("the kernels are ready")
