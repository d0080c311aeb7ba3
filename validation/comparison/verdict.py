"""A comparison's answer in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lapsekit.validation.comparison.entry import Entry

_SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False)
class Standing:
    """What a verdict rests on. `models` come best first, and `years` is the length of the backtest."""

    models: Sequence[Entry]
    baselines: Sequence[Entry]
    leads: Sequence[dict[str, Any]]
    years: int
    level: float
    capital: dict[str, Any] | None


def verdict(standing: Standing) -> tuple[str, ...]:
    if not standing.models or standing.models[0].backtest.crps is None:
        centre = ["No model has a backtest, so none is recommended."]
    else:
        best = standing.models[0]
        centre = [_recommendation(best, standing.years), *_how_sure(best, standing)]
    return (*centre, *_tail(standing), *_capital(standing))


def _recommendation(best: Entry, years: int) -> str:
    assert best.forecast.distribution is not None
    low, high = (best.forecast.distribution.quantile(level) for level in (0.05, 0.95))
    return (
        f"For the best estimate, use {best.name}: of the models, it had the lowest error (CRPS) over {years} "
        f"year{'s' * (years > 1)} that it had not seen. It expects {best.forecast.mean:.2%} of the policies "
        f"in force to lapse next year, and {low:.2%} to {high:.2%} in nine years of ten."
    )


def _lead(lead: dict[str, Any], who: str) -> str:
    p = lead["p_value"]
    if p is None:
        sureness = "there are too few years to tell that from noise"
    else:
        sureness = (
            f"that {'is more than' if p < _SIGNIFICANT else 'could be'} noise, p "
            f"{'< 0.01' if p < 0.01 else f'= {p:.2f}'}"
        )
    gain = f"{lead['gain']:.0%}" if lead["gain"] >= 0.01 else "less than 1%"
    return f"{gain} below that of {who} ({sureness})"


def _how_sure(best: Entry, standing: Standing) -> list[str]:
    naive = {entry.name: entry for entry in standing.baselines}
    clauses, lines = [], []
    for lead in (lead for lead in standing.leads if lead["over"] not in naive):
        role = "champion" if lead["over"].endswith("@champion") else "runner-up"
        clauses.append(_lead(lead, f"the {role} {lead['over']}"))
    hardest = min(
        (lead for lead in standing.leads if lead["over"] in naive),
        key=lambda lead: lead["gain"],
        default=None,
    )
    if hardest and hardest["gain"] > 0:
        clauses.append(_lead(hardest, f"the naive {hardest['over']}"))
    elif hardest:
        words = {"last_year": "last year's rate", "all_history": "the rate of all history"}[
            hardest["over"]
        ]
        lines.append(
            f"But no model beat {words} ({hardest['over']}), which expects "
            f"{naive[hardest['over']].forecast.mean:.2%}. Treat the recommendation with care."
        )
    scores = best.backtest.scores()
    if (scores["kupiec_p"] or 0) < _SIGNIFICANT and (scores["coverage"] or 0) < 0.9:
        lines.append(
            f"Its 90% intervals held the outcome only {scores['coverage']:.0%} of the time, so "
            "they are too narrow."
        )
    elif "common_shock" not in best.forecast.uncertainty:
        lines.append("It holds no shock common to all policies, so its range may be too narrow.")
    return [*[f"Its error is {', and '.join(clauses)}."] * bool(clauses), *lines]


def _tail(standing: Standing) -> list[str]:
    level = standing.level
    if not standing.models:
        return []
    ordered = sorted(standing.models, key=lambda e: e.forecast.implied_mass_lapse(level))
    low, high = (
        f"{e.forecast.implied_mass_lapse(level):.1%} ({e.name})" for e in (ordered[0], ordered[-1])
    )
    span = high if len(ordered) == 1 else f"{low} to {high}"
    return [
        f"The one-in-{1 / (1 - level):.0f} year implies a mass lapse of {span}, on top of ordinary "
        "lapses. The standard formula takes 40%.",
        "A thin tail is no reason to pick a model, and a few years of data cannot confirm a "
        f"{100 * level:g}% quantile.",
    ]


def _capital(standing: Standing) -> list[str]:
    if not standing.capital or len(rows := standing.capital["rows"]) < 2:
        return []
    low, high = (
        f"{row['scr']:,.0f} ({row['name']})"
        for pick in (min, max)
        for row in [pick(rows[1:], key=lambda row: row["scr"])]
    )
    return [
        f"Lapse capital is {rows[0]['scr']:,.0f} by the {rows[0]['name']}, and "
        f"{low if low == high else f'{low} to {high}'} by the models."
    ]
