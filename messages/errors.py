"""Refusals, and validation errors put into words that name the field and the cause."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Literal, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from messages.base import FieldError

Model = TypeVar("Model", bound=BaseModel)
RefusalCode = Literal["invalid", "unknown_kind", "version", "too_large", "busy", "stopping", "internal"]

_MOST_ERRORS = 5
_LONGEST_EXCERPT = 60  # characters


class Refusal(Exception):
    """A request that was not carried out. `code` is a `RefusalCode`, or one that a newer service has added."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


def excerpt(value: object) -> str:
    """A sender's text made short and printable, so that it is safe in a log or on a terminal."""
    text = str(value)
    shown = "".join(character if character.isprintable() else "?" for character in text[:_LONGEST_EXCERPT])
    return f"{shown}…" if len(text) > _LONGEST_EXCERPT else shown


def suggestion(word: object, known: Sequence[str]) -> str:
    nearest = get_close_matches(excerpt(word), known, n=1, cutoff=0.0)
    return f"; the nearest is {nearest[0]!r}" if nearest else ""


def check_version(data: object, what: str, known: int) -> object:
    """Refuse a stored format that this release cannot read.

    Run it before the fields are checked, since another version may not have them.
    """
    version = data.get("version", known) if isinstance(data, dict) else known
    if version not in range(1, known + 1):
        formats = "format 1" if known == 1 else f"formats 1 to {known}"
        raise FieldError("version", f"this release reads {what} {formats}, not {excerpt(version)}")
    return data


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def models_at(model: type[BaseModel], location: Sequence[int | str]) -> list[type[BaseModel]]:
    """The models that the value at a path of field names may have."""
    models = [model]
    for part in location:
        if isinstance(part, str):
            fields = [parent.model_fields[part] for parent in models if part in parent.model_fields]
            models = [child for field in fields for child in _models_in(field.annotation)]
    return models


def field_path(location: Sequence[int | str]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{excerpt(part)}" for part in location).lstrip(".")


def _describe(model: type[BaseModel], error: ErrorDetails) -> str:
    location = [part for part in error["loc"] if not str(part).startswith("<")]  # without the tags of unions
    path = field_path(location)
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, FieldError):
        path = f"{path}.{raised.field}".lstrip(".")
        cause = raised.cause
    elif raised is not None:
        cause = str(raised)
    elif error["type"] == "extra_forbidden":
        known = [name for parent in models_at(model, location[:-1]) for name in parent.model_fields]
        cause = "unknown field" + suggestion(error["loc"][-1], known)
    elif error["type"] == "missing":
        cause = "required, but missing"
    elif error["type"] == "model_type":
        cause = "should be a map of fields"
    else:
        cause = error["msg"].removeprefix("Input ")
        if isinstance(error["input"], str | float | int):
            cause += f", not {excerpt(repr(error['input']))}"
    return f"{path or 'body'}: {cause}"


@contextmanager
def refusing(model: type[BaseModel]) -> Iterator[None]:
    """While a model or its parts are built, a failure becomes an `invalid` refusal with a line for each fault."""
    try:
        yield
    except ValidationError as failure:
        # A misspelt field comes first, since it explains the one that is missing.
        errors = sorted(failure.errors(include_url=False), key=lambda error: error["type"] != "extra_forbidden")
        lines = [_describe(model, error) for error in errors[:_MOST_ERRORS]]
        if len(errors) > _MOST_ERRORS:
            lines.append(f"and {len(errors) - _MOST_ERRORS} more")
        raise Refusal("invalid", "\n".join(lines)) from None


def validate(model: type[Model], body: object) -> Model:
    with refusing(model):
        return model.model_validate(body)
