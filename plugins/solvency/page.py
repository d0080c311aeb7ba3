"""A capital run as one page of HTML."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd

from lapsekit.plugins.solvency import page_plots
from lapsekit.plugins.solvency.showing import chance_of_ruin, totals_by
from lapsekit.toolkit import drawing, pages

#: Where the capital is less than this, as for a single policy, amounts show two decimals.
_WHOLE_AMOUNTS_FROM = 1000


def write_page(path: Path | str, result: Mapping[str, Any]) -> None:
    """Write `Capital.summary()` as a page that needs no other file, and runs no script."""
    rows = result["breakdown"]
    figures = page_plots.figures(result, pd.DataFrame(rows))
    page = pages.render(
        "lapsekit.plugins.solvency",
        "capital.html.jinja",
        result=result,
        images={name: drawing.data_uri(figure) for name, figure in figures.items()},
        by_product=sorted(totals_by("product", rows), key=itemgetter("product")),
        by_year=sorted(totals_by("policy_year", rows), key=itemgetter("policy_year")),
        years=_years(result),
        chance_of_ruin=chance_of_ruin(result),
        money=_money(result["scr"]),
    )
    pages.write_whole(Path(path), page)


def _years(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each year's cash flows beside the provisions at its end. Year 0 is today, and has no flows."""
    flows = {row["year"]: row for row in result["cash_flows"]}
    provisions = {row["year"]: row["provisions"] for row in result["run_off"]}
    kinds = [kind for kind in next(iter(flows.values()), {}) if kind != "year"]
    paid = [kind for kind in kinds if any(row[kind] for row in flows.values())]
    return [
        {
            "year": year,
            **{kind: flows.get(year, {}).get(kind) for kind in paid},
            "provisions": provisions.get(year),
        }
        for year in sorted({*flows, *provisions})
    ]


def _money(scr: float) -> Callable[[float | None], str]:
    decimals = 2 if 0 < scr < _WHOLE_AMOUNTS_FROM else 0
    return lambda amount: "\N{EN DASH}" if amount is None else f"{amount:z,.{decimals}f}"
