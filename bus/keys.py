"""CURVE keys: making them, reading them, and putting them on a socket.

A service's folder holds `service.key_secret`, `service.key` and `allowed/NAME.key` for each client that it admits.
A client's folder holds `client.key_secret` and `service.key`. The files are ZeroMQ certificates.
"""

import os
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from bus.host import Files, SetupError

KEY_FORMAT = 1

_ENTRY = re.compile(r'^\s*([\w-]+)\s*=\s*"?([^"\s]+)"?\s*$', re.MULTILINE)
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class ServiceKeys:
    secret: bytes = field(repr=False)
    allowed: frozenset[bytes]  # in binary, as a handshake presents them


@dataclass(frozen=True)
class ClientKeys:
    secret: bytes = field(repr=False)
    service: bytes

    def apply(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_secretkey = self.secret
        socket.curve_publickey = zmq.curve_public(self.secret)
        socket.curve_serverkey = self.service


def _read_key(files: Files, path: Path, entry: str) -> bytes:
    try:
        entries = dict(_ENTRY.findall(files.read_text(path)))
    except OSError as error:
        raise SetupError(f"{path}: {error.strerror}; `clusterflight keys` makes keys") from None
    except UnicodeError:
        entries = {}
    if entries.get("version", str(KEY_FORMAT)) != str(KEY_FORMAT):
        raise SetupError(f"{path}: version: this release reads key format {KEY_FORMAT}")
    key: bytes = entries.get(entry, "").encode()
    try:
        if _Z85_KEY.fullmatch(key.decode()) and z85.decode(key):
            return key
    except Exception:  # the decoder has no error type of its own
        pass
    raise SetupError(f"{path}: {entry}: missing or damaged")


def load_service_keys(folder: Path, files: Files) -> ServiceKeys:
    secret = _read_key(files, folder / "service.key_secret", "secret-key")
    try:
        paths = [path for path in files.list_folder(folder / "allowed") if path.suffix == ".key"]
    except OSError:
        paths = []
    if not paths:
        raise SetupError(f"{folder / 'allowed'}: no client key is listed, so nobody could connect")
    # Whoever holds the service's own secret is admitted too, which is how health checks connect.
    public_keys = [zmq.curve_public(secret), *(_read_key(files, path, "public-key") for path in paths)]
    return ServiceKeys(secret, frozenset(z85.decode(key) for key in public_keys))


def load_client_keys(folder: Path) -> ClientKeys:
    """Read a client's keys from its own folder, or from the service's."""
    path = folder / "service.key_secret"
    if not os.access(path, os.F_OK):
        path = folder / "client.key_secret"
    secret = _read_key(Files(), path, "secret-key")
    return ClientKeys(secret, _read_key(Files(), folder / "service.key", "public-key"))


def _write(path: Path, public: bytes, secret: bytes | None = None) -> None:
    lines = ["metadata", f"    version = {KEY_FORMAT}", "curve", f'    public-key = "{public.decode()}"']
    if secret:
        lines.append(f'    secret-key = "{secret.decode()}"')
    path.parent.mkdir(parents=True, exist_ok=True)
    # A temporary file is private from the start, and the rename leaves no half-written key.
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
        draft.write("\n".join(lines) + "\n")
    Path(draft.name).chmod(0o600 if secret else 0o644)
    Path(draft.name).replace(path)


def _hand_to_owner(folder: Path) -> None:
    """If run as root, give a folder's secrets to its owner. Root makes keys for others, such as a container's user."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        for secret in folder.glob("*.key_secret"):
            os.chown(secret, folder.stat().st_uid, folder.stat().st_gid, follow_symlinks=False)


def _ensure_pair(path: Path) -> bytes:
    if not path.exists():
        _write(path, *zmq.curve_keypair())
    return zmq.curve_public(_read_key(Files(), path, "secret-key"))


def make_keys(service_folder: Path, client: str, client_folder: Path) -> None:
    """Make the service's and this client's keys where they are missing, and admit the client."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", client):
        raise SetupError("a client's name may hold letters, digits, '.', '-' and '_' only")
    try:
        service = _ensure_pair(service_folder / "service.key_secret")
        _write(service_folder / "service.key", service)
        _write(service_folder / "allowed" / f"{client}.key", _ensure_pair(client_folder / "client.key_secret"))
        _write(client_folder / "service.key", service)
        _hand_to_owner(service_folder)
        _hand_to_owner(client_folder)
    except OSError as error:
        raise SetupError(f"{error.filename}: {error.strerror}") from None
