"""What lapsekit raises and what it doubts."""

import warnings
from dataclasses import dataclass
from typing import Literal, Self

from lapsekit.basics.source_lines import failing_line


class LapsekitError(Exception):
    """A failure whose message is written for the user."""


class InputError(LapsekitError, ValueError):
    """A file, setting or argument is wrong. The message names the cause and the fix.

    If the fix is a setting for reading a table, `flag` is the one advised, such as `--decimal`.
    A command that takes that setting in another way can then say so.
    """

    def __init__(self, *args: object, flag: str | None = None) -> None:
        super().__init__(*args)
        self.flag = flag


class Unsupported(LapsekitError):
    """The input is sound, but this model cannot work with it. The message says why."""


class ConvergenceError(LapsekitError):
    """A fit found no maximum."""


class ModelError(LapsekitError):
    """A model's code breaks the contract. The message names the line to change."""


class Refused(LapsekitError):
    """A decision does not meet the rules of the life cycle or of the policy."""


class StorageError(LapsekitError):
    """The workspace cannot be read or written, or holds something that was altered."""


class LapsekitWarning(UserWarning):
    """A result stands, but there is a reason to doubt it."""


@dataclass(frozen=True)
class Finding:
    """Something about the data or a fit that its reader should know. `code` is stable."""

    code: str
    column: str | None
    message: str
    severity: Literal["note", "warning", "error"] = "warning"

    def warn(self) -> Self:
        """Issue the finding as a Python warning, and return it to be kept."""
        warnings.warn(self.message, LapsekitWarning, stacklevel=3)
        return self


def explain(error: BaseException) -> str:
    """A failure in words. An unexpected one keeps the name of its type, and its author's line."""
    if isinstance(error, LapsekitError):
        return str(error)
    line = failing_line(error)
    return f"{type(error).__name__}: {error}" + (f" ({line})" if line else "")
