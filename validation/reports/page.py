"""Rendering a template. Everything is escaped unless it is marked as markup."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from lapsekit.basics.text import cell, fixed, number, percent


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("lapsekit.validation.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "number": number, "cell": cell, "fixed": fixed}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
