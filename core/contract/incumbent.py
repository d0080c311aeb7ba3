"""The kind of model that stands for the table in use."""

from pydantic import Field

from lapsekit.contract.model import Model
from lapsekit.reading.format import FileFormat


class Incumbent(Model):
    """A comparison gives such a model the user's table, and says whether anything beats it."""

    file: str | None = None
    """The table. In Python it may be a DataFrame."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Role to header in that file, where a header is not a usual one."""
    format: FileFormat = FileFormat()
    """That file's format, where it is ambiguous."""
