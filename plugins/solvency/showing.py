"""A capital run in the terminal. The answer comes last, where the eye rests."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from lapsekit.terminal import say, show_findings, show_rows, show_table

_LOSSES = ("up", "down", "mass", "scr")
_MOST_ROWS = 40


def show_capital(result: dict[str, Any]) -> None:
    """From `Capital.summary()`."""
    show_findings(result["findings"])
    _show_breakdown(result["breakdown"])
    if result["one_year_loss"]:
        events = [
            {"event": own["event"], "mass lapse": f"{own['mass_lapse']:.1%}", "loss": own["loss"]}
            for own in result["events"]
        ]
        show_rows("loss under the events on record", _in_money(events))
    say()
    _show_scenarios(result)
    if result["dynamic_lapse"]:
        _show_option_cost(result["dynamic_lapse"])
    if result["reverse_stress"]:
        _show_reverse_stress(result["reverse_stress"], result["internal"])
    if chance := chance_of_ruin(result):
        say(f"From any cause, the one-year loss passes them with a probability of {chance}.")
    if life := result["life"]:
        say(
            f"The life module is {_money(life['scr'])}, and {_money(life['without_lapse'])} without "
            f"lapse risk: its marginal share is {life['marginal_share']:.1%}."
        )
    _show_answer(result)


def chance_of_ruin(result: Mapping[str, Any]) -> str | None:
    """In words, the probability that the one-year loss passes the own funds."""
    if (chance := (result["reverse_stress"] or {}).get("ruin_probability")) is None:
        return None
    largest = result["one_year_loss"]["distribution"][-1]["loss"]
    words = "less than" if result["reverse_stress"]["own_funds"] > largest else "about"
    return f"{words} {100 * chance:.2g}%"


def totals_by(key: str, breakdown: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows summed by `product` or by `policy_year`, if the valued table tells them apart."""
    totals: dict[Any, Counter[str]] = {}
    for row in (row for row in breakdown if key in row):
        amounts = {name: own for name, own in row.items() if name not in ("product", "policy_year")}
        totals.setdefault(row[key], Counter()).update(amounts)
    return [{key: label, **own} for label, own in totals.items()]


def _money(value: float | None) -> str:
    return "" if value is None else f"{round(value):,}"


def _in_money(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{k: _money(v) if isinstance(v, float) else v for k, v in row.items()} for row in rows]


def _show_breakdown(rows: list[dict[str, Any]]) -> None:
    """A table too long for the screen is summed by product, so that none is cut off."""
    if len(rows) > _MOST_ROWS and "product" in rows[0] and "policy_year" in rows[0]:
        show_rows("loss by product", _in_money(totals_by("product", rows)))
    elif len(rows) > 1:
        show_rows("loss by product and policy year", _in_money(rows))


def _show_scenarios(result: dict[str, Any]) -> None:
    bases, rows = {result["event"] or "standard formula": result}, []
    if internal := result["internal"]:
        kind = internal["treatment"].replace("_", "-")
        bases[f"{internal['ref']}, {kind}"] = internal
    for name, own in bases.items():
        rows.append([name, *(_money(own.get(key)) for key in _LOSSES), own["binding"]])
        if any(abs(own[key] - net) > 0.5 for key, net in own["net"].items()):
            rows.append(["  net", *(_money(own["net"].get(key)) for key in _LOSSES), ""])
    if loss := result["one_year_loss"]:
        rows.insert(
            0, [f"{loss['ref']}, one-year loss", "", "", "", _money(loss["scr"]), loss["binding"]]
        )
    show_table(["", "up", "down", "mass", "SCR", "binding"], rows, left=(0, 5))
    say(f"Provisions are {_money(result['provisions'])}. {result['rule']}", "dim")
    if internal:
        sizes = internal["shocks"]
        size = f" for {internal['policies']:,} policies" if internal["policies"] else ""
        say(
            f"{internal['ref']} implies {kind} shocks of +{sizes['up']:.2%} and "
            f"-{sizes['down']:.2%}{size}.",
            "dim",
        )


def _show_option_cost(dynamic: dict[str, Any]) -> None:
    paths = "on one path"
    if dynamic["standard_error"] is not None:
        error = _money(dynamic["standard_error"])
        paths = f"over {dynamic['scenarios']:,} scenarios, with a standard error of {error}"
    say(
        f"The surrender option costs {_money(dynamic['option_cost'])} by {dynamic['rule']}, {paths}. "
        f"With static lapses, provisions are {_money(dynamic['static'])}."
    )


def _show_reverse_stress(stress: dict[str, Any], internal: dict[str, Any] | None) -> None:
    if not stress["mass_lapse"]:
        largest = _money(stress["largest_loss"])
        say(f"No mass lapse uses up those own funds: the largest loss is {largest}.")
        return
    own_funds = _money(stress["own_funds"])
    say(f"A mass lapse of {stress['mass_lapse']:.1%} uses up own funds of {own_funds}.")
    if internal and (chance := stress.get("probability")) is not None:
        odds = f"{chance:.2%}" if chance >= 1e-4 else "less than 0.01%"
        say(f"{internal['ref']} gives that a probability of {odds} next year.")


def _show_answer(result: dict[str, Any]) -> None:
    if loss := result["one_year_loss"]:
        parts = ", ".join(f"{name} {_money(part)}" for name, part in loss["parts"].items())
        alike = loss["mass_lapse"] and f" A mass lapse of {loss['mass_lapse']:.1%} costs as much."
        say(f"Each by itself, the parts of the one-year loss are: {parts}.{alike or ''}")
        say(
            f"Lapse SCR by {loss['ref']}, as the {100 * loss['level']:g}% one-year loss: "
            f"{_money(loss['scr'])}.",
            "bold",
        )
    if health := result["health"]:
        style = "" if health["status"] == "good" else "yellow"
        see = " See the warnings above." * bool(health["reasons"])
        say(f"The health of {result['internal']['ref']} is {health['status']}.{see}", style)
    regime = result["regime"]
    under = "" if regime["name"] == "solvency2" else f" ({regime['name']})"
    answer = f"Lapse SCR by the standard formula{under}: {_money(result['scr'])}"
    if result["event"]:
        answer = f"Loss under {result['event']}: {_money(result['mass'])}"
    say(f"{answer}. Recorded as entry {result['entry']}.", "bold")
