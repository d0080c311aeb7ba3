"""A comparison's answer in plain words."""

from lapsekit.validation.comparison.result import Comparison, Entry


def verdict(comparison: Comparison) -> tuple[str, ...]:
    ranked = [entry for entry in comparison.models if entry.backtest.crps is not None]
    if ranked:
        centre = [_recommendation(ranked[0]), *_against_baselines(ranked[0], comparison)]
    else:
        centre = ["No model has a backtest, so none is recommended."]
    return (*centre, *_tail(comparison))


def _recommendation(best: Entry) -> str:
    return (
        f"For the best estimate, use {best.name}: it had the lowest error (CRPS) out of time. "
        f"It expects {best.forecast.mean:.2%} of the policies in force to lapse next year."
    )


def _against_baselines(best: Entry, comparison: Comparison) -> list[str]:
    scored = [(e.backtest.crps, e.name, e) for e in comparison.baselines if e.backtest.crps]
    if not scored or best.backtest.crps is None:
        return []
    crps, name, baseline = min(scored)
    if best.backtest.crps < crps:
        return [f"Its error is {1 - best.backtest.crps / crps:.0%} below the naive {name}'s."]
    return [
        f"But no model beat the naive {name}, which expects {baseline.forecast.mean:.2%}. "
        "Treat the recommendation with care."
    ]


def _tail(comparison: Comparison) -> list[str]:
    level = comparison.level
    if not comparison.models:
        return []
    ordered = sorted(comparison.models, key=lambda e: e.forecast.implied_mass_lapse(level))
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
