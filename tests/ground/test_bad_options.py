"""Bad input on the command line is blamed on the option or file that gave it."""

import inspect
import json
import typing

import pytest
import typer

from ground.console import _app, _run, _with_options_repeated
from ground.files.documents import FileError
from messages.errors import Refusal
from tests.cases import ROOT

INGRESS = ROOT / "examples/ingress.yaml"
CDM = ROOT / "examples/navigation/conjunction.cdm"
NAVIGATE = ROOT / "examples/navigation/navigate.yaml"
PLAN_REPLY = ROOT / "tests/data/formats/plan-reply-1.json"


def types_in(annotation):
    return {annotation} if isinstance(annotation, type) else set().union(*map(types_in, typing.get_args(annotation)))


def numeric_options(command, words=()):
    """Each command's words, with the name and type of each of its numeric options."""
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from numeric_options(subcommand, (*words, name))
    if words and not hasattr(command, "commands"):
        parameters = inspect.signature(command.callback).parameters
        for option in command.params:
            for kind in types_in(parameters[option.name].annotation) & {int, float}:
                yield words, option.opts[0], kind


def error_of(*arguments):
    with pytest.raises((FileError, Refusal)) as raised:
        _run(list(map(str, arguments)))
    return str(raised.value)


@pytest.mark.long
def test_every_numeric_option_refuses_a_wild_value_by_its_name():
    options = list(numeric_options(typer.main.get_command(_app([]))))
    assert len(options) > 70
    for words, option, kind in options:
        for value in ["9" * 23, "-99999"] + (["nan", "inf", "-inf"] if kind is float else []):
            assert error_of(*words, f"{option}={value}").startswith(f"{option}: should be "), (words, value)


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (["sim", ROOT / "examples/scenarios/ingress.yaml", "--duration", 0], "--duration: should be from 1 to"),
        (["screen", CDM, "--window", 0], "--window: should be over 0"),
        (["screen", CDM, "--max-pc", 1], "--max-pc: should be less than 1"),
        (["screen", CDM, "--time-limit", 4000], "--time-limit: should be less than or equal to 3600"),
        (["screen", CDM, "--sigma", "1,1,9999e9"], "--sigma: each should be at most"),
        (["navigate", NAVIGATE, "--filter", PLAN_REPLY], f"--filter {PLAN_REPLY}: is a reply with no `filter`"),
        (["navigate", NAVIGATE, "--filter", INGRESS], f"--filter {INGRESS}: filter."),
        (["navigate", NAVIGATE, "--filter", "missing.json"], "--filter missing.json: No such file"),
        (["plan", INGRESS, "--warm-start", "missing.json"], "--warm-start missing.json: No such file"),
        (["plan", INGRESS, "--avoid", "missing.cdm"], "--avoid: missing.cdm: No such file"),
        (["show", CDM, "--date-order", "ymd"], "--date-order: should be"),
    ],
)
def test_a_fault_from_an_option_is_blamed_on_it(arguments, start):
    assert error_of(*arguments).startswith(start)


def test_a_fault_in_the_request_is_still_blamed_on_its_file(tmp_path):
    path = tmp_path / "request.json"
    path.write_text(json.dumps({"seed": 10**23}))
    assert error_of("plan", path, "--time-limit", 1) == f"{path}: seed: a whole number should fit in 64 bits"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("plan --seed 1 r --catalogue a b", "plan --seed 1 r --catalogue a --catalogue b"),
        ("plan --json r --catalogue=a b", "plan --json r --catalogue=a --catalogue b"),
        ("plan --catalogue a b --days 1 r", "plan --catalogue a --catalogue b --days 1 r"),
        ("plan --seed 1 --catalogue a b r", "plan --seed 1 --catalogue a --catalogue b r"),
        ("--encoding utf-8 plan --catalogue a -", "--encoding utf-8 plan --catalogue a -"),
        ("screen --catalogue a b --against c d", "screen --catalogue a --catalogue b --against c --against d"),
    ],
)
def test_several_catalogues_may_follow_one_option(given, meant):
    assert _with_options_repeated(_app(given.split()), given.split()) == meant.split()
