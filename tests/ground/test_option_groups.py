from dataclasses import dataclass
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from ground.console.option_groups import Without, with_option_groups


@dataclass(frozen=True)
class Limits:
    needed: Annotated[int, typer.Option()]
    speed: Annotated[float, typer.Option(min=0, envvar="TEST_SPEED", help="How fast.")] = 2.0
    depth: Annotated[int, typer.Option()] = 7


def run(*arguments, **variables):
    """The result, and what the command was given."""
    app = typer.Typer()
    calls = []

    @app.command()
    @with_option_groups
    def command(name: str, *, before: int = 0, limits: Annotated[Limits, Without("depth")], after: int = 0):
        """Does nothing."""
        calls.append((name, before, limits, after))

    return CliRunner().invoke(app, arguments, env=variables), calls


def test_a_group_gets_its_options_its_variables_and_its_defaults():
    assert run("a", "--needed", "1", "--speed", "3", "--after", "4")[1] == [("a", 0, Limits(1, 3.0, 7), 4)]
    assert run("a", "--needed", "1", TEST_SPEED="5")[1] == [("a", 0, Limits(1, 5.0, 7), 0)]
    assert run("a", "--needed", "1")[1] == [("a", 0, Limits(1, 2.0, 7), 0)]


@pytest.mark.parametrize("options", ["", "--needed 1 --speed -1", "--needed 1 --depth 3"])
def test_a_missing_invalid_or_omitted_option_is_refused(options):
    result, calls = run("a", *options.split())
    assert result.exit_code == 2 and not calls


def test_the_help_has_the_options_in_the_groups_place():
    result, _ = run("--help")
    places = [result.output.index(word) for word in ("Does nothing.", "before", "needed", "How fast.", "after")]
    assert places == sorted(places) and "depth" not in result.output
