"""Models that the first release saved, beside the forecasts that it made from them."""

import json
import lzma
from pathlib import Path

import pandas as pd
import pytest

import lapsekit

pytestmark = pytest.mark.slow

STORED = json.loads(
    lzma.decompress((Path(__file__).parents[2] / "fixtures" / "states-1.json.xz").read_bytes())
)


@pytest.mark.parametrize("stored", STORED["models"], ids=lambda stored: stored["name"])
def test_a_state_of_format_1_forecasts_as_it_did(stored):
    cls = lapsekit.installed().models[stored["model"]].fitted
    fitted = cls.from_json(cls.from_json(stored["state"]).to_json())
    scenarios = [*STORED["scenarios"], {"portfolio": pd.DataFrame(stored["portfolio"])}]
    for scenario, then in zip(scenarios, stored["forecasts"], strict=True):
        now = fitted.forecast(**scenario).summary()
        assert now["rates"] == pytest.approx(then["rates"], rel=1e-9)
        assert now["shocks"] == pytest.approx(then["shocks"], rel=1e-9)
        assert now["policies"] == then["policies"]
        # A simulated VaR lies on a lattice, so two runs can differ by one policy as well.
        error = then["var_monte_carlo_error"]
        noise = 6 * error + 1.001 / (then["policies"] or 1e9) if error else 0
        assert now["var"] == (then["var"] and pytest.approx(then["var"], rel=1e-9, abs=noise))
        assert "method_corrected" in [finding["code"] for finding in now["findings"]]
    if stored["table"]:
        assert fitted.lapse_table()["rate"].tolist() == pytest.approx(stored["table"], rel=1e-9)
