"""Since each stored release, the schemas have only grown: fields, choices and limits are added or widened."""

import copy
import json
import math
import re

import pytest

from ground.presentation.schemas import json_schemas
from tests.cases import ROOT

RELEASES = sorted((ROOT / "tests/data/formats").glob("schemas-*.json"))
# The breaks that CHANGELOG.md gives an upgrade step for.
ANNOUNCED = re.compile(r"\.(area_m2|object_hull|truth|dynamics|dynamics\.(sun_moon|srp)): has another default")
READ_BY_CLIENTS = ("reply", "body")
COMPARED = {"type", "enum", "const", "items", "properties", "required", "additionalProperties", "propertyNames"}
LOWER, UPPER = ("minimum", "minItems", "minLength"), ("maximum", "maxItems", "maxLength")
NOTES = {"title", "description", "default", "deprecated", "examples", "$defs"}


def choices(schema, models):
    """The members of a union, with references followed."""
    if "$ref" in schema:
        return choices(models[schema["$ref"].rpartition("/")[2]], models)
    members = schema.get("anyOf") or schema.get("oneOf")
    return [one for member in members for one in choices(member, models)] if members else [schema]


def reach(schema, keyword):
    """How far a limit lets values go outward, as a key that sorts an open end before a closed one."""
    sign, open_keyword = -1 if keyword in LOWER else 1, f"exclusive{keyword.title()}"
    ends = [(sign * schema[name], name == keyword) for name in (keyword, open_keyword) if name in schema]
    return min(ends, default=(math.inf, True))


def values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def holds(old, new):
    """A default that is a map may gain fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and holds(value, new[name]) for name, value in old.items())
    return old == new


class Comparison:
    def __init__(self, old_models, new_models, role):
        self.old_models, self.new_models, self.role = old_models, new_models, role

    def losses(self, old, new, path):
        """Each old member of a union must live on in some new one."""
        members = choices(new, self.new_models)
        for was in choices(old, self.old_models):
            alike = [now for now in members if now.get("type") in (was.get("type"), None)]
            alike += [now for now in members if (was.get("type"), now.get("type")) == ("integer", "number")]
            found = [list(self.narrowings(was, now, path)) for now in alike]
            yield from min(found, key=len, default=[f"{path}: is no longer of type {was.get('type')}"])

    def narrowings(self, was, now, path):
        for keyword in now.keys() - {*COMPARED, *LOWER, *UPPER, *NOTES, "exclusiveMinimum", "exclusiveMaximum"}:
            if now[keyword] != was.get(keyword):
                yield f"{path}: has a new {keyword}"
        yield from (f"{path}: has a tighter {name}" for name in LOWER + UPPER if reach(now, name) < reach(was, name))
        if values(now) and not (values(was) and set(values(was)) <= set(values(now))):
            yield f"{path}: has fewer choices"
        for part in ("items", "additionalProperties", "propertyNames"):
            if isinstance(now.get(part), dict):
                yield from self.losses(was[part] if isinstance(was.get(part), dict) else {}, now[part], f"{path}[]")
        yield from self.field_losses(was, now, path)

    def field_losses(self, was, now, path):
        needed, fields = set(was.get("required", [])), now.get("properties", {})
        for name in set(now.get("required", [])) - needed:  # in a reply too, since users store those
            yield f"{path}.{name}: is newly required"
        for name, field in was.get("properties", {}).items():
            if name not in fields:
                yield f"{path}.{name}: is gone"
                continue
            yield from self.losses(field, fields[name], f"{path}.{name}")
            default = fields[name].get("default", "none given")
            if self.role in READ_BY_CLIENTS and name in needed and default is None:
                yield f"{path}.{name}: may now be left out"
            if self.role != "tuning" and field.get("default") is not None and not holds(field["default"], default):
                yield f"{path}.{name}: has another default"


def losses(released, current):
    found = []
    for subject, roles in released["subjects"].items():
        for role, old in roles.items():
            if (new := current.get(subject, {}).get(role)) is None:
                found.append(f"{subject}.{role}: is gone")
            else:
                found += Comparison(released["$defs"], new.get("$defs"), role).losses(old, new, f"{subject}.{role}")
    return [line for line in found if not ANNOUNCED.search(line)]


@pytest.fixture(scope="module")
def current():
    return json_schemas()


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_the_schemas_have_only_grown(path, current):
    assert losses(json.loads(path.read_text()), current) == []


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        ("Constraints", lambda own: own["properties"].pop("after_s"), "after_s: is gone"),
        ("Constraints", lambda own: own["required"].append("after_s"), "after_s: is newly required"),
        ("Constraints", lambda own: own["properties"]["after_s"]["anyOf"].pop(), "is no longer of type null"),
        ("Constraints", lambda own: own["properties"]["passive_safety"].update(default=True), "has another default"),
        ("Constraints", lambda own: own["properties"]["min_distance_m"].update(maximum=9), "has a tighter maximum"),
        ("Constraints", lambda own: own["properties"]["min_distance_m"].update(exclusiveMinimum=0), "tighter minimum"),
        ("Cartesian", lambda own: own["properties"]["frame"]["enum"].remove("TEME"), "frame: has fewer choices"),
        ("Cartesian", lambda own: own["properties"]["velocity_mps"]["items"].update(type="string"), "type number"),
    ],
)
def test_a_loss_is_noticed(current, model, change, words):
    request = copy.deepcopy(current["maneuver.plan"]["request"])
    change(request["$defs"][model])
    changed = current | {"maneuver.plan": current["maneuver.plan"] | {"request": request}}
    found = losses(json.loads(RELEASES[0].read_text()), changed)
    assert found and all(words in line for line in found)
