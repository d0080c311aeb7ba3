"""Each model's next year under other scenarios, and with other settings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lapsekit.basics.errors import explain
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.validation.comparison.backtest import quietly
from lapsekit.validation.comparison.entry import Entry
from lapsekit.validation.comparison.outcomes import sound_forecast

_RATE = re.compile(r"yield|rate|zins|taux|rendite", re.IGNORECASE)
_RISE = 0.02


def standard_scenarios(experience: Experience) -> dict[str, Scenario]:
    """A stress, and a rate rise if a market series is named as an interest rate."""
    found = {"force of lapse +50%": Scenario(multiplier=1.5)}
    market = experience.market() if "market" in experience.views else pd.DataFrame()
    rates = {name: market[name].dropna() for name in market.columns[1:] if _RATE.search(name)}
    raised = {
        name: own.iloc[-1] + _RISE * (100 if own.abs().max() > 0.5 else 1)
        for name, own in rates.items()
        if len(own)
    }
    if raised:
        day = pd.Timestamp(experience.end) + pd.Timedelta(days=1)
        found[f"{', '.join(raised)} +2 points"] = Scenario(
            market=pd.DataFrame({"date": [day], **raised})
        )
    return found


def _figures(
    entry: Entry,
    scenario: Scenario,
    level: float,
    changes: Mapping[str, Any] | None = None,
    experience: Experience | None = None,
) -> dict[str, Any]:
    try:
        with quietly():
            fitted = entry.fitted
            if changes and experience:
                fitted = type(entry.model)(**dict(entry.model) | dict(changes)).fit(experience)
            forecast = sound_forecast(fitted, scenario)
    except (Exception, SystemExit) as error:
        return {"mean": None, "var": None, "note": explain(error)}
    return {"mean": forecast.mean, "var": forecast.distribution and forecast.var(level), "note": ""}


def under_scenarios(
    entries: Sequence[Entry], scenarios: Mapping[str, Scenario], opening: Scenario, level: float
) -> list[dict[str, Any]]:
    rows = []
    for name, scenario in scenarios.items():
        stated = {key: getattr(scenario, key) for key in scenario.model_fields_set}
        whole = opening.updated(**stated)
        if scenario.portfolio is not None and scenario.policies is None:
            whole = whole.updated(policies=max(round(scenario.portfolio["count"].sum()), 1))
        for entry in entries:
            deaf = scenario.market is not None and not set(entry.fitted.drivers) & set(
                scenario.market
            )
            if deaf and set(stated) <= {"market", "findings"}:
                figures = {
                    "mean": entry.forecast.mean,
                    "var": entry.forecast.distribution and entry.forecast.var(level),
                    "note": "",
                }
            else:
                figures = _figures(entry, whole, level)
            figures["note"] = figures["note"] or "ignores the market" * deaf
            rows.append(
                {
                    "scenario": name,
                    "horizon": whole.horizon,
                    "model": entry.name,
                    **figures,
                    "calibration": entry.backtest.calibration(level).status,
                }
            )
    return rows


def sensitivities(
    entries: Sequence[Entry], experience: Experience, opening: Scenario, level: float
) -> list[dict[str, Any]]:
    """Each model refitted with the changes that it offers as `alternatives`."""
    return [
        {
            "model": entry.name,
            "change": ", ".join(
                f"{key} = {value}" for key, value in changes.items() if value not in (None, ())
            ),
            **_figures(entry, opening, level, changes, experience),
            "var_before": entry.forecast.distribution and entry.forecast.var(level),
            "calibration": entry.backtest.calibration(level).status,
        }
        for entry in entries
        for changes in entry.model.alternatives(entry.fitted)
    ]
