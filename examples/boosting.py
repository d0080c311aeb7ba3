"""Gradient boosting as a lapse model, in one file.

lapsekit compare policies.csv --plugin boosting.py
lapsekit fit boosting policies.csv --plugin boosting.py --out boosting.html
lapsekit validate boosting@1 --plugin boosting.py
lapsekit forecast boosting@1 --plugin boosting.py
"""

from sklearn.ensemble import HistGradientBoostingRegressor

import lapsekit

# Lapses are rare events, so the loss is Poisson's and the trees are small.
trees = HistGradientBoostingRegressor(
    loss="poisson",
    max_iter=60,
    learning_rate=0.12,
    max_leaf_nodes=6,
    min_samples_leaf=50,
    early_stopping=False,
)

Boosting = lapsekit.from_estimator(trees, name="boosting")
