"""Each Korean insurer as a book of its own, forecast a year ahead from 2008 to 2017.

A book is quarterly cells of 100,000 policies, with 5 to 12 years of history. The industry prior at
each origin is the vintage of that year, so it holds no later data.

Usage: python examples/korea_backtest.py korea_insurers_quarterly.csv
"""

import sys
import warnings

import numpy as np
import pandas as pd

import lapsekit
from lapsekit.extension.members import member
from lapsekit.toolkit import spread
from lapsekit.validation.comparison.scores import crps, quantile_loss

MODELS = ["level", "pot", "dynamic_pot", "copycat", "hawkes", "glm", "last_year"]
POLICIES = 100_000


def company_years(path):
    """For each forecast: the company's history, and the share that lapsed in the year after it."""
    panel = pd.read_csv(path)
    panel["year"] = panel["period"].str[:4].astype(int)
    for _, own in panel.groupby("company"):
        for year in range(2008, 2018):
            history, coming = (
                own[own["year"].between(year - 12, year - 1)],
                own[own["year"] == year],
            )
            if len(history) >= 20 and len(coming) == (history["year"] == year - 1).sum() == 4:
                yield history, 1 - np.prod(1 - coming["rate"])


def scores(company_year, models=MODELS):
    warnings.simplefilter("ignore", lapsekit.LapsekitWarning)
    history, actual = company_year
    lapses = (POLICIES * history["rate"]).round()
    data = lapsekit.read(history[["period"]].assign(exposure=POLICIES, lapses=lapses))
    rows = []
    for name in models:
        law = member(name, data).fit(data).forecast(draws=20_000).distribution
        rows.append(
            {
                "model": name,
                "crps": crps(law, actual),
                "coverage": law.quantile(0.05) <= actual <= law.quantile(0.95),
                "breaches": actual > law.quantile(0.995),
                "quantile_loss": quantile_loss(law.quantile(0.995), actual, 0.995),
            }
        )
    return rows


def backtest(path):
    rows = pd.DataFrame([row for own in spread(scores, list(company_years(path))) for row in own])
    by_model = rows.groupby("model", sort=False)
    return by_model.mean().assign(breaches=by_model["breaches"].sum(), forecasts=by_model.size())


if __name__ == "__main__":
    print(backtest(sys.argv[1]).round(5).to_string())
