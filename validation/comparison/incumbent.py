"""The table in use in a comparison: whether anything beats it, and what replacing it would change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lapsekit.basics.errors import InputError, LapsekitError
from lapsekit.contract.capital import CapitalRule
from lapsekit.contract.incumbent import Incumbent
from lapsekit.data.experience import Experience
from lapsekit.extension.discovery import installed
from lapsekit.reading.sources import Source
from lapsekit.validation.comparison.entry import Entry
from lapsekit.validation.comparison.scores import lead


def with_table(experience: Experience, table: Source | Mapping[str, Any]) -> tuple[Experience, str]:
    """The data, whose study now has the settings of the model of a table in use, and that model's name.

    A mapping gives those settings, with the table under `file`.
    """
    models = installed().models
    cls = next((models[name] for name in models if issubclass(models[name], Incumbent)), None)
    if cls is None:
        raise InputError("No installed plugin has a model for a table in use. Leave --table out.")
    study = experience.origin.study
    settings = study.models.get(cls.name, {}) | dict(
        table if isinstance(table, Mapping) else {"file": table}
    )
    model = cls(**settings)
    model.fit(experience)  # a table that does not suit the data is an error, and no model to skip
    study = study.updated(models={cls.name: model.model_dump(mode="json", exclude_defaults=True)})
    return replace(experience, origin=replace(experience.origin, study=study)), cls.name


def challenge(
    ranked: Sequence[Entry], rule: CapitalRule | None, name: str | None
) -> dict[str, Any] | None:
    """The table in use of this name, or else the best, against the best other model. They come in order."""
    tables = (own for own in ranked if isinstance(own.model, Incumbent))
    table = next((own for own in tables if name in (None, own.name)), None)
    if table is None:
        return None
    others = [own for own in ranked if own is not table and own.backtest.crps is not None]
    found = {
        "name": table.name,
        "mean": table.forecast.mean,
        "actual_over_expected": table.backtest.summary()["actual_to_expected"],
        "challenger": None,
        "capital": None,
    }
    if not (others and table.backtest.crps):
        return found
    best = others[0]
    assert best.backtest.crps is not None
    found["challenger"] = {
        "name": best.name,
        "mean": best.forecast.mean,
        "gain": 1 - best.backtest.crps / table.backtest.crps,
        "years_won": int((best.backtest.losses < table.backtest.losses).sum()),
        "p_value": lead(best.backtest.losses, table.backtest.losses),
    }
    with_rates = next((own for own in others if "lapse_table" in own.fitted.capabilities()), None)
    if rule and with_rates:
        found["capital"] = _capital(rule, table, with_rates)
    return found


def _capital(rule: CapitalRule, table: Entry, challenger: Entry) -> dict[str, Any] | None:
    try:
        now, proposed = (rule.on_the_table_of(own.fitted) for own in (table, challenger))
    except LapsekitError as error:
        return {"error": str(error)}
    return now and proposed and {"challenger": challenger.name, "now": now, "proposed": proposed}
