"""The templates of lapsekit's own reports."""

from functools import partial

from lapsekit.basics import pages

render = partial(pages.render, "lapsekit.validation.reports")
