"""For a plugin that writes a page of its own, in the look of lapsekit's reports."""

from lapsekit.basics.files import write_whole
from lapsekit.basics.pages import render

__all__ = ["render", "write_whole"]
