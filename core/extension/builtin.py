"""The risk measures and scenario rules that need no plugin, contributed as a plugin would."""

from __future__ import annotations

import lapsekit
from lapsekit.extension.hookspecs import hookimpl


@hookimpl
def lapsekit_risk_measures() -> list[type[lapsekit.RiskMeasure]]:
    return [lapsekit.VaR, lapsekit.TVaR, lapsekit.EconomicCapital, lapsekit.StopLoss]


@hookimpl
def lapsekit_scenarios() -> list[type[lapsekit.ScenarioRule]]:
    from lapsekit.contract.scenario import ScaledLapses

    return [ScaledLapses]
