"""What a user must tell of a table that does not say it itself."""

from pydantic import Field

from ground.files.times import DateOrder
from messages.base import Input


class Layout(Input):
    columns: list[str] | None = Field(None, min_length=2, max_length=100)
    frame: str | None = None
    time_system: str | None = None
    date_order: DateOrder | None = None


class Defaults(Layout):
    """For many tables at once. The frame or time system that one of them states is then no conflict."""
