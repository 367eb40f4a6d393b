"""Lets a command take a run of options as one parameter, whose type is a dataclass with a field for each option."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin


class Without:
    """In `Annotated[Group, Without("name")]`: the command lacks that option, and the field keeps its default."""

    def __init__(self, *names: str) -> None:
        self.names = names


def _option_of(field: dataclasses.Field[Any]) -> inspect.Parameter:
    default = inspect.Parameter.empty if field.default is dataclasses.MISSING else field.default
    return inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=field.type)


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give Typer a signature in which each group's fields stand in its place, and pass the command the groups."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[type, list[str]]] = {}
    for parameter in inspect.signature(command).parameters.values():
        annotation = parameter.annotation
        group, *markers = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
        if not (isinstance(group, type) and dataclasses.is_dataclass(group)):
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
            continue
        omitted = {name for marker in markers for name in marker.names}
        options = [_option_of(field) for field in dataclasses.fields(group) if field.name not in omitted]
        parameters += options
        groups[parameter.name] = (group, [option.name for option in options])

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        grouped = {}
        for name, (group, field_names) in groups.items():
            grouped[name] = group(**{field_name: values.pop(field_name) for field_name in field_names})
        command(**values, **grouped)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
