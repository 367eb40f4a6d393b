"""The subcommands that run services, and prepare for that."""

import importlib
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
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
from ground.console.common import Keys, say
from ground.files.documents import read_document
from ground.hosting.launcher import executive_variables
from ground.hosting.supervisor import Keeper
from messages.contracts import SERVICES, find_service

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", envvar="CLUSTERFLIGHT_CONFIG", help="Starting settings and tuning."),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow a non-loopback address without keys.")]


class _UsersFiles(Files):
    """Configuration may be YAML or JSON as well as TOML."""

    def read_document(self, path: Path) -> dict[str, Any]:
        return read_document(path)


def _load(name: str) -> Service:
    service: Service = importlib.import_module(f"services.{name}.service").SERVICE
    return service


def serve(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(SERVICES)}.")],
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The address to listen on. Default: the service's port on loopback. Telemetry uses the next port.",
        ),
    ] = None,
    keys: Keys = None,
    insecure: Insecure = False,
    config: ConfigFile = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Log errors only.")] = False,
    managed: Annotated[bool, typer.Option(hidden=True)] = False,
    on_demand: Annotated[bool, typer.Option(hidden=True)] = False,
    cold: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run one service until SIGTERM or Ctrl-C."""
    contract, host = find_service(name), Host(files=_UsersFiles())
    address = Address.parse(bind or contract.default_addresses()[0])
    binding = Binding(address, load_service_keys(keys, host.files) if keys else None, insecure)
    if keys:  # for a service that calls others
        os.environ.setdefault("CLUSTERFLIGHT_KEYS", str(keys))
    starting = starting_config(contract, config, host).updated({"settings": {"log_level": "error"} if quiet else {}})
    serve_until_stopped(partial(_load, name), binding, starting, host, managed=managed, on_demand=on_demand, cold=cold)


def up(
    host: Annotated[str, typer.Option(help="The interface to listen on.")] = "127.0.0.1",
    standby: Annotated[bool, typer.Option("--standby", help="Run the standby instances too.")] = False,
    port_offset: Annotated[int, typer.Option(metavar="N", help="Add this to every default port.")] = 0,
    keys: Keys = None,
    insecure: Insecure = False,
    config: ConfigFile = None,
) -> None:
    """Run every service, and restart any that exits or stops answering."""
    files, stopping, keepers = _UsersFiles(), threading.Event(), []
    shared = [
        *(["--keys", str(keys)] if keys else []),
        *(["--config", str(config)] if config else []),
        *["--insecure"] * insecure,
    ]
    addresses = {
        name: [Address.parse(f"tcp://{host}:{port + port_offset}") for port in (own.port, *own.standby_ports * standby)]
        for name, own in SERVICES.items()
    }
    reachable = {name: [address.reachable for address in own] for name, own in addresses.items()}
    os.environ.update(executive_variables(reachable) | os.environ)
    for contract in SERVICES.values():
        starting_config(contract, config, Host(files=files))
        for address in addresses[contract.name]:
            check_exposure(address, load_service_keys(keys, files) if keys else None, insecure)
            own_keys = load_client_keys(keys) if keys else None
            keepers.append(Keeper(contract.name, ["--bind", str(address), *shared], own_keys, stopping, say))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    for keeper in keepers:
        keeper.start()
    while not stopping.wait(0.2):
        pass
    for keeper in keepers:
        keeper.interrupt()
        keeper.join()
    if failures := [keeper.failure for keeper in keepers if keeper.failure]:
        raise SetupError("\n".join(failures))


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


def compile() -> None:
    """Compile the numerical kernels now, so that the first start is quick."""
    if missing := [name for name in SERVICES if not prepare(partial(_load, name), None)[1]]:
        say(COMPILING_NOTICE)
        with ProcessPoolExecutor(min(usable_cores(), len(missing)), multiprocessing.get_context("spawn")) as pool:
            list(pool.map(_compile, missing))
    from astro.catalogue.search import warm_up

    warm_up()
    say("the kernels are ready")
