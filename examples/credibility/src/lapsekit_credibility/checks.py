import numpy as np
from scipy.stats import f_oneway

import lapsekit
from lapsekit.validation.strategies import Portfolio, portfolios
from lapsekit_credibility.blend import blend


def _between(model: lapsekit.Model, portfolio: Portfolio) -> None:
    experience = portfolio.experience()
    cells = experience.cells("year", by=["policy_year"]).groupby("policy_year")
    own = cells["lapses"].sum() / cells["exposure"].sum()
    blended = model.fit(experience).parameter_table()["estimate"]
    assert blended.between(own.min() - 1e-12, own.max() + 1e-12).all(), blended.tolist()


BETWEEN = lapsekit.Check(
    "blend_lies_between",
    models=["credibility"],
    rule="No blended rate lies outside the range of the observed ones.",
    fix="Keep each credibility between 0 and 1.",
    examples=portfolios("cells"),
    test=_between,
)

_RATES = np.array([[0.10, 0.12, 0.09, 0.13], [0.07, 0.09, 0.05, 0.08], [0.06, 0.04, 0.07, 0.05]])
AS_ANOVA = lapsekit.ReferenceCase(
    "credibility_as_anova",
    model="credibility",
    source="scipy.stats.f_oneway: with equal weights the credibility is 1 - 1/F",
    compute=lambda: blend(_RATES, np.ones_like(_RATES))[2],
    expected=[1 - 1 / f_oneway(*_RATES).statistic] * 3,
    tolerance=1e-12,
    why="The two are equal but for rounding.",
)
