"""A service's configuration: defaults, then a file, then the environment, then `service.config` updates."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bus.host import Host, SetupError
from messages.base import Input
from messages.contracts import SERVICES, Contract
from messages.errors import Refusal, excerpt, suggestion, validate
from messages.shell import Settings

CONFIG_FORMAT = 1

Changes = Mapping[str, Any]


def _merged(current: Changes, changes: Changes) -> dict[str, Any]:
    merged = dict(current)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(current.get(key), dict)
        merged[key] = _merged(current[key], value) if nested else value
    return merged


@dataclass(frozen=True)
class Config:
    settings: Settings
    tuning: Input

    def updated(self, changes: Changes) -> "Config":
        """A copy with changes under `settings` and `tuning`. Raises `Refusal` if any one of them is invalid."""
        parts: dict[str, Any] = {"settings": self.settings, "tuning": self.tuning}
        for name, part in changes.items():
            if name not in parts:
                raise Refusal("invalid", f"{excerpt(name)}: unknown field{suggestion(name, list(parts))}")
            if not isinstance(part, dict):
                raise Refusal("invalid", f"{name}: should be a map of fields")
            try:
                parts[name] = validate(type(parts[name]), _merged(parts[name].model_dump(), part))
            except Refusal as refusal:
                raise Refusal("invalid", "\n".join(f"{name}.{line}" for line in refusal.message.splitlines())) from None
        return Config(**parts)


def _assignment(path: list[str], text: str) -> dict[str, Any]:
    """The change that sets one nested field. The text is JSON if it reads as such, and a name is always text."""
    value: Any
    try:
        value = text if path[-1] == "identity" else json.loads(text)
    except (ValueError, RecursionError):
        value = text
    for key in reversed(path):
        value = {key: value}
    return dict(value)


def assignments(texts: list[str], changes: dict[str, Any]) -> dict[str, Any]:
    """Merge `a.b=value` arguments into the changes. The arguments take precedence."""
    for text in texts:
        path, equals, value = text.partition("=")
        if not equals:
            raise Refusal("invalid", f"{excerpt(text)}: expected PATH=VALUE, such as settings.log_level=debug")
        changes = _merged(changes, _assignment(path.split("."), value))
    return changes


def _file_changes(path: Path, contract: Contract, host: Host) -> list[Changes]:
    """Read a configuration file's changes: its shared `settings`, then its section for this service."""
    try:
        document = host.files.read_document(path)
    except (OSError, ValueError) as error:
        raise SetupError(f"{path}: {getattr(error, 'strerror', error)}") from None
    known = ["version", "settings", *SERVICES]
    for key in document:
        if key not in known:
            raise SetupError(f"{path}: {excerpt(key)}: unknown field{suggestion(key, known)}")
    if document.get("version", CONFIG_FORMAT) != CONFIG_FORMAT:
        raise SetupError(f"{path}: version: this release reads configuration format {CONFIG_FORMAT}")
    section = document.get(contract.name, {})
    if not isinstance(section, dict):
        raise SetupError(f"{path}: {contract.name}: should be a map of fields")
    return [{"settings": document.get("settings", {})}, section]


def _environment_changes(contract: Contract, host: Host) -> list[tuple[str, Changes]]:
    """CLUSTERFLIGHT_SETTINGS__… for every service, then CLUSTERFLIGHT_NAME__SETTINGS__… and …__TUNING__… for one."""
    sources: list[tuple[str, Changes]] = []
    for first in ("settings", contract.name):
        for variable, text in sorted(host.environment.items()):
            if variable.startswith(f"CLUSTERFLIGHT_{first.upper()}__"):
                path = variable.removeprefix("CLUSTERFLIGHT_").lower().split("__")
                if first == contract.name:
                    del path[0]
                sources.append((variable, _assignment(path, text)))
    return sources


def starting_config(contract: Contract, path: Path | None, host: Host) -> Config:
    config = Config(Settings(), contract.tuning())
    from_file = [(str(path), changes) for changes in _file_changes(path, contract, host)] if path else []
    for source, changes in from_file + _environment_changes(contract, host):
        try:
            config = config.updated(changes)
        except Refusal as refusal:
            raise SetupError(f"{source}: {refusal.message}") from None
    return config
