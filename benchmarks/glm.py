"""The SOA's post-level term study beside glum."""

from dataclasses import replace

import numpy as np

import lapsekit
from benchmarks.measure import Rows, faster, public, timed
from lapsekit.plugins.glm.model import Glm

FACTORS = ["gender", "issue_age", "face_amount", "premium_jump_ratio", "risk_class", "premium_mode"]


def run() -> Rows:
    from glum import GeneralizedLinearRegressor

    data = lapsekit.read(public("soa_post_level_term.csv.gz"))
    model = Glm(formula="+".join(FACTORS), family="poisson")
    own, ours = timed(lambda: model.fit(replace(data)))

    cells = data.cells(by=["policy_year", *data.covariates])
    cells["policy_year"] = cells["policy_year"].astype(str).replace("13", "13+").astype("category")
    x = cells[list(ours.design.levels)].apply(
        lambda c: c.cat.reorder_categories(ours.design.levels[c.name])
    )
    peer = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True, gradient_tol=1e-8)
    rates = cells["lapses"] / cells["exposure"]
    seconds, theirs = timed(lambda: peer.fit(x, rates, sample_weight=cells["exposure"]))
    np.testing.assert_allclose(ours.coefficients, [theirs.intercept_, *theirs.coef_], atol=1e-4)
    what = f"A GLM of {len(ours.coefficients)} terms on {len(cells):,} cells, against glum"
    yield faster(what, own, seconds, 5)
    alone = timed(lambda: model.fit(replace(data, _for_parameters=True)))[0]
    yield faster(
        "Its estimates and standard errors alone, with nothing for forecasts", alone, seconds, 5
    )
