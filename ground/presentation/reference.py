"""The message reference in Markdown: one page for each service, or all of it as one page."""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from ground.presentation.schemas import subjects

Link = Callable[[str], str]  # from a model's name to a Markdown link

_INTRODUCTION = """These tables list the fields of every request, reply, scenario and configuration.
A field with no default is required. A reply leaves out fields that have no value.
`clusterflight schema` prints the same as JSON Schemas, and `clusterflight schema --out DIR` generates these pages."""
_PAGES = {
    "maneuver": ("Maneuver messages", "Planning, propagation and slot design."),
    "navigation": ("Navigation messages", "Orbit estimation, screening, ΔV99 and tracking decisions."),
    "pointing": ("Pointing messages", "Attitude schedules."),
    "swarm": ("Swarm messages", "Triangulation and inspection."),
    "executive": ("Executive messages", "One step of the closed loop, and the mission that it flies."),
    "scenario": ("Scenario files", "The input of `sim` and `campaign`."),
    "shell": ("Messages of every service", "The envelope, status, configuration, cancellation and telemetry."),
    "common": ("Common models", "States, spacecraft, engines and force models, which several services use."),
}
_PAGE_OF_MODULE = {"sim": "scenario", "codec": "shell"}


def _models(base: type[BaseModel] = BaseModel) -> Iterator[type[BaseModel]]:
    for model in base.__subclasses__():
        yield from (model, *_models(model))


def _page_of(module: str) -> str:
    part = module.removeprefix("messages.").partition(".")[0]
    return _PAGE_OF_MODULE.get(part, part if part in _PAGES else "common")


def _page_by_model() -> dict[str, str]:
    """Each model's page, by its name in a schema. pydantic spells out the module where two have one name."""
    pages = {}
    for model in _models():
        if model.__module__.startswith(("messages.", "sim.scenario")):
            qualified_name = f"{model.__module__}.{model.__name__}".replace(".", "__")
            pages[model.__name__] = pages[qualified_name] = _page_of(model.__module__)
    return pages


def _type_name(schema: dict[str, Any], link: Link) -> str:
    if "$ref" in schema:
        return link(schema["$ref"].rpartition("/")[2])
    choices = schema.get("anyOf") or schema.get("oneOf")
    if choices:
        return " or ".join(_type_name(choice, link) for choice in choices if choice.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema.get("type") == "array":
        has_fixed_length = "minItems" in schema and schema["minItems"] == schema.get("maxItems")
        length = f"{schema['minItems']} × " if has_fixed_length else "list of "
        return length + _type_name(schema["items"], link)
    return str(schema.get("type", "any")).replace("object", "map")


def _default_text(default: object) -> str:
    if default is None or default == "" or isinstance(default, dict | list):
        return "optional"
    return "`false`" if default is False else f"`{default}`"


def _model_section(name: str, schema: dict[str, Any], link: Link) -> str:
    lines = [f"## {name}", ""]
    if "description" in schema:
        lines += [schema["description"], ""]
    lines += ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
    for field, entry in schema["properties"].items():
        is_required = field in schema.get("required", [])
        default = "" if is_required else _default_text(entry.get("default"))
        meaning = " ".join(entry.get("description", "").split())
        lines.append(f"| `{field}` | {_type_name(entry, link)} | {default} | {meaning} |")
    return "\n".join(lines)


def _definitions() -> dict[str, dict[str, Any]]:
    """The schema of every model that a subject uses, by name."""
    models = [model for roles in subjects().values() for model in roles.values()]
    _, schema = models_json_schema([(model, "validation") for model in models])
    return dict(schema["$defs"])


def _index(link: Link) -> str:
    lines = ["# Message reference", "", _INTRODUCTION, "", "| Subject | Models |", "|---|---|"]
    for subject, roles in subjects().items():
        models = ", ".join(f"{role}: {link(model.__name__)}" for role, model in roles.items())
        lines.append(f"| `{subject}` | {models} |")
    return "\n".join(lines)


def reference_page() -> str:
    def link(name: str) -> str:
        return f"[{name}](#{name.lower()})"

    sections = [_model_section(name, schema, link) for name, schema in _definitions().items()]
    return "\n\n".join([_index(link), *sections]) + "\n"


def reference_pages() -> dict[str, str]:
    """The text of each page of the message reference, by file name."""
    definitions = _definitions()
    page_of_model = _page_by_model()

    def link(name: str) -> str:
        return f"[{name}]({page_of_model[name]}.md#{name.lower()})"

    contents = [f"| [{title}]({page}.md) | {purpose} |" for page, (title, purpose) in _PAGES.items()]
    pages = {"index.md": "\n".join([_index(link), "", "| Page | Covers |", "|---|---|", *contents, ""])}
    for page, (title, purpose) in _PAGES.items():
        names = [name for name in definitions if page_of_model[name] == page]
        sections = [_model_section(name, definitions[name], link) for name in names]
        opening = f"# {title}\n\n{purpose} The [index](index.md) gives the model of each request and reply."
        pages[f"{page}.md"] = "\n\n".join([opening, *sections]) + "\n"
    return pages
