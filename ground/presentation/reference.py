"""The message reference in Markdown: one page for each service, or all of it as one page."""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from ground.presentation.schemas import subjects

Link = Callable[[str], str]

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


def _homes() -> dict[str, str]:
    """Each model's page, by its name in a schema. pydantic spells out the module where two have one name."""
    ours = [model for model in _models() if model.__module__.startswith(("messages.", "sim.scenario"))]
    homes = {model.__name__: _page_of(model.__module__) for model in ours}
    return homes | {f"{own.__module__}.{own.__name__}".replace(".", "__"): _page_of(own.__module__) for own in ours}


def _type_name(schema: dict[str, Any], link: Link) -> str:
    if "$ref" in schema:
        return link(schema["$ref"].rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_type_name(choice, link) for choice in choices if choice.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema.get("type") == "array":
        length = f"{schema['minItems']} × " if schema.get("minItems", -1) == schema.get("maxItems") else "list of "
        return length + _type_name(schema["items"], link)
    return str(schema.get("type", "any")).replace("object", "map")


def _model_section(name: str, schema: dict[str, Any], link: Link) -> str:
    lines = [f"## {name}", "", *([schema["description"], ""] if "description" in schema else [])]
    lines += ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
    for field, entry in schema["properties"].items():
        default = entry.get("default")
        shown = "optional" if default is None or isinstance(default, dict | list) or default == "" else f"`{default}`"
        shown = "" if field in schema.get("required", []) else shown.replace("`False`", "`false`")
        lines.append(
            f"| `{field}` | {_type_name(entry, link)} | {shown} | {' '.join(entry.get('description', '').split())} |"
        )
    return "\n".join(lines)


def _definitions() -> dict[str, dict[str, Any]]:
    _, schema = models_json_schema([(model, "validation") for roles in subjects().values() for model in roles.values()])
    return dict(schema["$defs"])


def _index(link: Link) -> str:
    rows = [
        f"| `{name}` | {', '.join(f'{role}: {link(model.__name__)}' for role, model in roles.items())} |"
        for name, roles in subjects().items()
    ]
    return "\n".join(["# Message reference", "", _INTRODUCTION, "", "| Subject | Models |", "|---|---|", *rows])


def reference_page() -> str:
    def link(name: str) -> str:
        return f"[{name}](#{name.lower()})"

    return "\n\n".join([_index(link), *(_model_section(*model, link) for model in _definitions().items())]) + "\n"


def reference_pages() -> dict[str, str]:
    """By file name."""
    definitions, homes = _definitions(), _homes()

    def link(name: str) -> str:
        return f"[{name}]({homes[name]}.md#{name.lower()})"

    contents = [f"| [{title}]({page}.md) | {purpose} |" for page, (title, purpose) in _PAGES.items()]
    pages = {"index.md": "\n".join([_index(link), "", "| Page | Covers |", "|---|---|", *contents, ""])}
    for page, (title, purpose) in _PAGES.items():
        sections = [_model_section(name, own, link) for name, own in definitions.items() if homes[name] == page]
        opening = f"# {title}\n\n{purpose} The [index](index.md) gives the model of each request and reply."
        pages[f"{page}.md"] = "\n\n".join([opening, *sections]) + "\n"
    return pages
