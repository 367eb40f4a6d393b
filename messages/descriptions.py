"""The docstrings under fields, as descriptions in a JSON Schema.

Pydantic's `use_attribute_docstrings` would parse the source at import, which more than doubles the time that takes.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel


@cache
def _docstrings(model: type) -> dict[str, str]:
    try:
        (definition,) = ast.parse(inspect.getsource(model)).body
    except (OSError, TypeError, SyntaxError):  # a user's subclass may have no source, or be nested
        return {}
    found = {}
    for statements in pairwise(getattr(definition, "body", [])):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


def describe(schema: dict[str, Any], model: type[BaseModel]) -> None:
    for name, entry in schema.get("properties", {}).items():
        owner = next((base for base in model.__mro__ if name in inspect.get_annotations(base)), model)
        text = _docstrings(owner).get(name)
        if text:
            entry["description"] = text
