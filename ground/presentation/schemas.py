"""JSON Schemas, derived from the contracts."""

from typing import Any

from pydantic import BaseModel

from messages.codec import Envelope
from messages.contracts import KINDS, SERVICES
from messages.errors import Refusal, excerpt, suggestion
from messages.shell import TELEMETRY, Settings


def subjects() -> dict[str, dict[str, type[BaseModel]]]:
    """The models of each request kind, telemetry message and service, by role."""
    from sim.scenario import Scenario

    known: dict[str, dict[str, type[BaseModel]]] = {"envelope": {"request": Envelope}}
    known |= {name: {"request": kind.request, "reply": kind.reply} for name, kind in KINDS.items()}
    known |= {f"telemetry.{name}": {"body": model} for name, model in TELEMETRY.items()}
    known |= {"scenario": {"file": Scenario}}
    return known | {name: {"settings": Settings, "tuning": contract.tuning} for name, contract in SERVICES.items()}


def json_schemas(subject: str | None = None) -> dict[str, Any]:
    """One subject's schemas by role, or those of every subject by name."""
    known = subjects()
    if subject is None:
        return {name: json_schemas(name) for name in known}
    if subject not in known:
        raise Refusal("invalid", f"there is no schema {excerpt(subject)!r}{suggestion(subject, list(known))}")
    return {role: model.model_json_schema() for role, model in known[subject].items()}
