"""How far each model's best estimate is from the truth, on fresh synthetic books of every kind.

Run it as `python tests/study_known_books.py`. Each kind has six books of 20,000 policies: two each
at half, once and one and a half times its usual rates. The tests use none of these seeds.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import lapsekit
from lapsekit.toolkit import spread

sys.path.append(str(Path(__file__).with_name("support")))
from books import KINDS, lapsed_within

MODELS = ["glm", "cause_specific", "fine_gray", "time_varying"]
SCALES = {101: 0.5, 102: 0.5, 103: 1, 104: 1, 105: 1.5, 106: 1.5}


def errors(name, seed):
    warnings.simplefilter("ignore", lapsekit.LapsekitWarning)
    kind, scale = KINDS[name], SCALES[seed]
    book = replace(
        kind,
        force=tuple(scale * force for force in kind.force),
        yearly=scale * kind.yearly,
        shocks={year: 1 - (1 - share) ** scale for year, share in kind.shocks.items()},
    ).book(seed=seed)
    data, future, rows = book.read(), book.future(400_000), []
    for model in MODELS:
        try:
            fitted = lapsekit.installed().models[model]().fit(data)
        except lapsekit.LapsekitError as refusal:
            rows.append({"kind": name, "seed": seed, "model": model, "refusal": str(refusal)})
            continue
        for years in (1, 5):
            truth = lapsed_within(future, years).mean()
            forecast = fitted.best_estimate(lapsekit.Scenario(horizon=years))
            error = forecast.mean / truth - 1
            allowed = max(0.05, 3 * np.sqrt((1 - truth) / truth / forecast.policies))
            figures = {"years": years, "error": error, "missed": abs(error) > allowed}
            rows.append({"kind": name, "seed": seed, "model": model, **figures})
    return rows


if __name__ == "__main__":
    books = [(name, seed) for name in KINDS for seed in SCALES]
    rows = pd.DataFrame([row for own in spread(lambda book: errors(*book), books) for row in own])
    refused, rows = rows[rows["refusal"].notna()], rows[rows["refusal"].isna()]
    size = rows.assign(size=100 * rows["error"].abs())
    print(size.pivot_table("size", "kind", ["years", "model"], "max").round(1).to_string())
    print(
        size.groupby(["model", "years"]).agg({"size": ["mean", "max"], "missed": ["sum", "size"]})
    )
    print("Missed:", rows.query("missed == True").drop(columns="refusal").to_string(), sep="\n")
    print(
        "Refused:", refused.groupby(["kind", "model"])["refusal"].agg(["size", "first"]), sep="\n"
    )
