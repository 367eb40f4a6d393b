"""JSON Schemas and the message reference page, both derived from the contracts."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from messages.codec import Envelope
from messages.contracts import KINDS, SERVICES
from messages.errors import Refusal, excerpt, suggestion
from messages.shell import TELEMETRY, Settings

_PREAMBLE = """# Message reference

`clusterflight schema --markdown` generates this page, and `clusterflight schema` prints the same as JSON Schemas.
A field with no default is required. Fields that a reply has no value for are left out of it.
"""


def _subjects() -> dict[str, dict[str, type[BaseModel]]]:
    from sim.scenario import Scenario

    subjects: dict[str, dict[str, type[BaseModel]]] = {"envelope": {"request": Envelope}}
    subjects |= {name: {"request": kind.request, "reply": kind.reply} for name, kind in KINDS.items()}
    subjects |= {f"telemetry.{name}": {"body": model} for name, model in TELEMETRY.items()}
    subjects |= {"scenario": {"file": Scenario}}
    return subjects | {name: {"settings": Settings, "tuning": contract.tuning} for name, contract in SERVICES.items()}


def json_schemas(subject: str | None = None) -> dict[str, Any]:
    """One subject's schemas by role, or those of every subject by name."""
    subjects = _subjects()
    if subject is None:
        return {name: json_schemas(name) for name in subjects}
    if subject not in subjects:
        raise Refusal("invalid", f"there is no schema {excerpt(subject)!r}{suggestion(subject, list(subjects))}")
    return {role: model.model_json_schema() for role, model in subjects[subject].items()}


def _link(name: str) -> str:
    return f"[{name}](#{name.lower()})"


def _type_name(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        return _link(schema["$ref"].rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_type_name(choice) for choice in choices if choice.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema.get("type") == "array":
        length = f"{schema['minItems']} × " if schema.get("minItems", -1) == schema.get("maxItems") else "list of "
        return length + _type_name(schema["items"])
    return str(schema.get("type", "any")).replace("object", "map")


def _model_section(name: str, schema: dict[str, Any]) -> str:
    lines = [f"### {name}", "", *([schema["description"], ""] if "description" in schema else [])]
    lines += ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
    for field, entry in schema["properties"].items():
        default = entry.get("default")
        shown = "optional" if default is None or isinstance(default, dict | list) or default == "" else f"`{default}`"
        shown = "" if field in schema.get("required", []) else shown.replace("`False`", "`false`")
        lines.append(
            f"| `{field}` | {_type_name(entry)} | {shown} | {' '.join(entry.get('description', '').split())} |"
        )
    return "\n".join(lines)


def reference_page() -> str:
    subjects = _subjects()
    index = ["| Subject | Models |", "|---|---|"]
    for name, roles in subjects.items():
        index.append(f"| `{name}` | {', '.join(f'{role}: {_link(model.__name__)}' for role, model in roles.items())} |")
    _, schema = models_json_schema([(model, "validation") for roles in subjects.values() for model in roles.values()])
    sections = [_model_section(name, model) for name, model in schema["$defs"].items()]
    return "\n\n".join([_PREAMBLE.strip(), "\n".join(index), "## Models", *sections]) + "\n"
