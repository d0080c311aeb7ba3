"""Milhaud and Dutang (2018) on their portfolio, then again without the leak and out of time.

Usage: python examples/milhaud_dutang.py us_whole_life.csv djia_daily.csv
"""

import sys
import warnings

import numpy as np
import pandas as pd

import lapsekit
from lapsekit.plugins.competing_risks import analysis

FineGray, TimeVarying = (
    lapsekit.installed().models[name] for name in ("fine_gray", "time_varying")
)
HONEST = "acc.death.rider+gender+premium.frequency+risk.state+underwriting.age+annual.premium"
PAPER = f"{HONEST}+DJIA"
TABLE_6 = [-0.191, -0.0784, -0.222, -0.395, -0.136, 0.121, -0.2, 0.142, 0.889]
CONSTANT = ["gender", "risk.state", "premium.frequency[Annual]", "underwriting.age[Middle]"]


def show(title, table):
    print(f"\n{title}\n{table.round(4).to_string()}")


def errors(fits, experience, since="1995"):
    paths = {name: analysis.surrender_path(fit, experience) for name, fit in fits.items()}
    rows = {
        name: analysis.path_errors(p[p["period"] >= since]).iloc[0, 1:] for name, p in paths.items()
    }
    return pd.DataFrame(rows).T.astype(float)


def main(policies, index):
    warnings.simplefilter("ignore", lapsekit.LapsekitWarning)  # the leak is used on purpose
    whole = lapsekit.read(policies, duration_unit="quarters", market=index)
    window = whole.as_of("2008-12-31")
    show("Table 4, with Gray's test", analysis.screen(whole))
    show("Table 5", analysis.compare_approaches(whole, "risk.state"))

    quarters = np.arange(1, 53) / 4  # beyond 13 years the effect of DJIA has no limit
    fits = {
        "nonparametric": TimeVarying(formula=PAPER, times=quarters).fit(whole),
        "intermediate": TimeVarying(formula=PAPER, times=quarters, constant=CONSTANT).fit(whole),
        "constant effects": TimeVarying(formula=PAPER, constant="all").fit(whole),
        "partial likelihood": FineGray(formula=PAPER, denominator="paper").fit(whole),
    }
    estimates = {name: fit.parameter_table()["estimate"] for name, fit in list(fits.items())[2:]}
    show("Table 6", pd.DataFrame(estimates).assign(printed=TABLE_6))
    show("Tables 14 and 15", fits["nonparametric"].table("tests of the varying effects"))
    show("Table 7: with the leak, on the years fitted", errors(fits, window))
    show(
        "Table 10, first year", fits["constant effects"].reference_table(lapsekit.Period.MONTH)[:12]
    )
    show("Table 11", fits["constant effects"].table("multipliers"))

    past = whole.as_of("2004-12-31")
    series = whole.market().columns[1]
    honest = {
        "constant effects": TimeVarying(formula=HONEST, constant="all").fit(past),
        "partial likelihood": FineGray(formula=HONEST).fit(past),
        "with the index as it moved": FineGray(formula=HONEST, drivers=f"{series}:return").fit(
            past
        ),
    }
    show("Without the leak", honest["with the index as it moved"].parameter_table())
    show(
        "Without the leak, fitted to 2004 and tested on 2005 to 2008",
        errors(honest, window, "2005"),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
