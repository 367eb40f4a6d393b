"""The layout that a user gives for a table that does not state it."""

from pydantic import Field

from ground.files.times import DateOrder
from messages.base import Input


class Layout(Input):
    columns: list[str] | None = Field(None, min_length=2, max_length=100)
    frame: str | None = None
    time_system: str | None = None
    date_order: DateOrder | None = None


class Defaults(Layout):
    """A layout for many tables at once. A table's own frame or time system overrides it without conflict."""
