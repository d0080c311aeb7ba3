"""What must hold of fitting: it depends on the data alone, and leaves the data as it was."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lapsekit.basics.errors import LapsekitError, ModelError
from lapsekit.contract.forecast import Forecast
from lapsekit.risk.measures import TVaR
from lapsekit.validation.harness.case import Counterexample, Skip, require
from lapsekit.validation.harness.forecasts import SOUNDNESS, Forecasting, figures, require_same
from lapsekit.validation.harness.subject import PLAIN, Example, Subject, experience_of
from lapsekit.validation.strategies import Portfolio


def _recipe(example: Example) -> Portfolio:
    assert example.portfolio is not None
    return example.portfolio


def same_data_same_fit(subject: Subject, example: Example) -> None:
    first = subject.of(example).forecast
    second = subject.model.fit(experience_of(_recipe(example))).forecast(example.scenario)
    require_same(figures(first), figures(second), "On a second fit")


def _unmoved_by(subject: Subject, example: Example, table: pd.DataFrame) -> None:
    before = subject.of(example).forecast
    after = subject.model.fit(_recipe(example).experience(table)).forecast(example.scenario)
    require(
        abs(after.mean - before.mean) <= 1e-5 * before.mean + 1e-12,
        f"The mean goes from {before.mean:.7g} to {after.mean:.7g}.",
    )
    if before.distribution:
        require(
            abs(after.tvar() - before.tvar()) <= 1e-4 * before.tvar() + noise(before),
            f"TVaR goes from {before.tvar():.6g} to {after.tvar():.6g}.",
        )


def noise(forecast: Forecast) -> float:
    """How far another run of the same simulation could move TVaR: six errors of a difference."""
    assert forecast.distribution is not None
    return float(6 * np.sqrt(2) * forecast.distribution.monte_carlo_error(TVaR())) + 1e-12


def row_order(subject: Subject, example: Example) -> None:
    _unmoved_by(subject, example, _recipe(example).table().sample(frac=1, random_state=0))


def category_labels(subject: Subject, example: Example) -> None:
    table = _recipe(example).table()
    if not (categories := {"channel", "company"} & set(table)):
        raise Skip("The data has no category.")
    for name in categories:
        labels = sorted(set(table[name]), reverse=True)
        table[name] = table[name].map({old: f"{k:04d} é & co" for k, old in enumerate(labels)})
    _unmoved_by(subject, example, table)


def inputs_unchanged(subject: Subject, example: Example) -> None:
    experience = _recipe(example).experience()
    fingerprint = replace(experience).fingerprint
    settings = subject.model.model_dump_json()
    fitted = subject.model.fit(experience)
    require(replace(experience).fingerprint == fingerprint, "Fitting changed the experience.")
    require(subject.model.model_dump_json() == settings, "Fitting changed the settings.")
    state, portfolio = fitted.to_json(), experience.in_force()
    given = portfolio.copy()
    fitted.forecast(example.scenario, portfolio=given)
    require(portfolio.equals(given), "Forecasting changed the scenario's portfolio.")
    require(fitted.to_json() == state, "Forecasting changed the fitted model.")


def lapse_table(subject: Subject, example: Example) -> None:
    table = subject.fit(example.portfolio).lapse_table()
    years = table["policy_year"].tolist()
    require(years and years == list(range(1, len(years) + 1)), f"The policy years are {years}.")
    require(table["rate"].between(0, 1).all(), f"The rates are {table['rate'].tolist()}.")


def policy_probabilities(subject: Subject, example: Example) -> None:
    fitted = subject.fit(example.portfolio)
    portfolio = experience_of(_recipe(example)).in_force()
    each = fitted.policy_probabilities(portfolio, example.scenario.horizon)
    require(each.shape == (len(portfolio),), f"{each.size} values for {len(portfolio)} rows.")
    require(((each >= 0) & (each <= 1)).all(), f"They span {each.min():.6g} to {each.max():.6g}.")
    mean = fitted.forecast(PLAIN, portfolio=portfolio, horizon=example.scenario.horizon).mean
    average = np.average(each, weights=portfolio["count"])
    require(abs(average - mean) <= 0.02 * mean, f"They average {average:.6g}, against {mean:.6g}.")


def _degenerate_table(portfolio: Portfolio, case: str) -> pd.DataFrame:
    table = portfolio.table()
    if case == "a constant column":
        return table.assign(channel="agent", size=1)
    if portfolio.kind != "census":
        if case == "one period":
            return table.query("period == period.max()")
        share = float(case == "all lapse")
        return table.assign(
            **{"rate": share} if "rate" in table else {"lapses": share * table["exposure"]}
        )
    if case == "no lapses":
        return table.assign(status=table["status"].replace("lapse", "death"))
    if case == "one period":
        left = table["exit_date"].mask(table["exit_date"].notna(), pd.Timestamp("2024-12-01"))
        return table.assign(issue_date="2024-10-01", exit_date=left)
    soon = np.minimum(table["issue_date"] + pd.Timedelta(days=200), np.datetime64("2024-12-31"))
    return table.assign(status="lapse", exit_date=soon)


def degenerate_data(subject: Subject) -> str:
    refused = []
    cases = ("no lapses", "all lapse", "one period", "a constant column", "an unseen category")
    for kind in subject.kinds:
        portfolio = replace(subject.standard, kind=kind, policies=2000)
        for case in cases:
            try:
                _sound_on(subject, portfolio, case)
            except ModelError as error:
                raise Counterexample(error, f"{portfolio} with {case}") from None
            except LapsekitError as refusal:
                require(len(str(refusal).split()) > 2, f"The refusal '{refusal}' gives no reason.")
                refused.append(case)
            except Exception as error:
                raise Counterexample(error, f"{portfolio} with {case}") from None
    return f"Sound or refused in each case. Refused: {', '.join(dict.fromkeys(refused)) or 'none'}."


def _sound_on(subject: Subject, portfolio: Portfolio, case: str) -> None:
    book = experience_of(portfolio).in_force()
    if case == "an unseen category":
        fitted = subject.fit(portfolio)
        book = book.assign(channel="never seen")
    else:
        fitted = subject.model.fit(portfolio.experience(_degenerate_table(portfolio, case)))
    own = Forecasting(fitted, PLAIN.updated(portfolio=book))
    for rule in SOUNDNESS:
        with suppress(Skip):
            rule.test(own)
    mean = own.forecast.mean
    require(case != "no lapses" or mean < 0.01, f"With no lapses it expects {mean:.2%}.")
    require(case != "all lapse" or mean > 0.25, f"With all lapsing it expects {mean:.2%}.")
