"""The scenario file. docs/scenarios.md lists its keys."""

from pathlib import Path
from typing import Any

import pandas as pd

from lapsekit.contract.scenario import Scenario
from lapsekit.data import parsing
from lapsekit.data.grouped import read_market
from lapsekit.data.sheet import load_sheet
from lapsekit.errors import InputError
from lapsekit.extension.discovery import installed
from lapsekit.settings import read_toml


def read_scenario(path: str | Path) -> Scenario:
    """Read a TOML scenario file. The files that it names are relative to it."""
    path = Path(path)
    values = read_toml(path)
    try:
        rules = values.pop("rules", {})
        if not isinstance(rules, dict) or not all(isinstance(v, dict) for v in rules.values()):
            raise InputError("Write each rule as a table: [rules.NAME].")
        for key, reader in [("portfolio", _read_portfolio), ("market", read_market)]:
            if key in values:
                values[key] = reader(path.parent / str(values[key]))
        scenario = Scenario(**values)
        for name, settings in rules.items():
            scenario = installed().scenarios[name](**settings).apply(scenario)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return scenario


def _read_portfolio(path: Path) -> pd.DataFrame:
    sheet = load_sheet(path)
    columns: dict[str, Any] = {}
    for header in sheet.headers:
        if header in ("duration", "count"):
            columns[header] = values = parsing.numbers(sheet, header)
            sheet.refuse(header, ~(values >= 0), "is not zero or more", "Correct it.")
        else:
            columns[header] = parsing.covariate(sheet, header)
    return pd.DataFrame(columns, index=sheet.cells.index)
