"""A comparison in the terminal: the answer first, and then one row a method."""

from collections.abc import Sequence
from typing import Any

from lapsekit.basics.text import number, percent
from lapsekit.terminal import say, show_findings, show_table

_CALIBRATION = {
    "ok": "passed",
    "too_narrow": "too narrow",
    "too_wide": "too wide",
    "biased": "biased",
    "unknown": "not known",
}


def show_comparison(result: dict[str, Any], variants: bool, scenarios: Sequence[str]) -> None:
    """Without `variants`, each method is shown by its best, and its other warnings are counted."""
    data, level = result["data"], f"{100 * result['level']:g}%"
    size = (
        "a panel, as it stood"
        if data["kind"] == "panel"
        else f"{number(data['in_force'])} policies in force"
    )
    say(f"{data['file']}: {size} on {data['end']}", "dim")
    show_findings(finding for finding in data["findings"] if finding["severity"] != "note")
    for position, line in enumerate(result["verdict"]):
        say()
        say(line, "" if position else "bold")
    best_of_each = {model["method"]: model for model in reversed(result["models"])}
    shown = [m for m in result["models"] if variants or best_of_each[m["method"]] is m]
    _show_ranking(shown, result["baselines"], level)
    if hidden := len(result["models"]) - len(shown):
        say(
            f"Each method is shown by its best variant. --variants shows the other {hidden}.", "dim"
        )
    say(result["method"], "dim")
    for name in scenarios:
        _show_scenario([row for row in result["scenarios"] if row["scenario"] == name], level)
    if result["capital"]:
        _show_capital(result["capital"])
    _show_remarks(result, variants)
    say(f"Report: {result['report']}")


def _tail(figure: str, status: str | None) -> str:
    """The figure, in brackets if its model failed its calibration."""
    return figure if status in (None, "ok", "unknown") else f"({figure})"


def _show_ranking(
    models: list[dict[str, Any]], baselines: list[dict[str, Any]], level: str
) -> None:
    say()
    rows = [
        [
            model["name"] + " (naive)" * (model["plugin"] == "baseline"),
            percent(model["mean"]),
            _tail(percent(model["var"]), model["calibration"]["status"]),
            _tail(percent(model["implied_mass_lapse"], 1), model["calibration"]["status"]),
            percent(model["backtest"]["crps"], 3),
            _CALIBRATION[model["calibration"]["status"]],
        ]
        for model in (*models, *baselines)
    ]
    headers = ["model", "next\nyear", f"bad year\n(VaR {level})", "as a mass\nlapse"]
    show_table([*headers, "past error\n(CRPS)", "calibration"], rows, left=(0, 5))
    if any(row[2].startswith("(") for row in rows):
        say("A figure in brackets is of a model that failed its calibration.", "dim")


def _show_scenario(rows: list[dict[str, Any]], level: str) -> None:
    years = rows[0]["horizon"]
    say()
    say(f"Under {rows[0]['scenario']}, over {years:g} year{'s' * (years != 1)}", "bold")
    deaf = [row for row in rows if row["note"] == "ignores the market"]
    hearing = [row for row in rows if row not in deaf]
    if hearing:
        show_table(
            ["model", "mean", f"VaR {level}", ""],
            [
                (
                    row["model"],
                    percent(row["mean"]),
                    _tail(percent(row["var"]), row["calibration"]),
                    row["note"],
                )
                for row in hearing
            ],
            left=(0, 3),
        )
    if deaf:
        say(f"{'Each other model' if hearing else 'Every model'} ignores the market.", "dim")


def _show_capital(capital: dict[str, Any]) -> None:
    say()
    if any(row.get("one_year_loss") for row in capital["rows"]):
        _show_one_year_losses(capital["rows"])
    else:
        _show_shocks(capital["rows"])
    say(capital["basis"], "dim")
    show_findings(capital["findings"])


def _show_one_year_losses(rows: list[dict[str, Any]]) -> None:
    standard, *others = rows
    parts = next(row["one_year_loss"]["parts"] for row in others if row.get("one_year_loss"))
    lines = [[standard["name"], number(standard["scr"]), *[""] * (len(parts) + 1)]]
    for row in others:
        loss = row.get("one_year_loss") or {"scr": None, "parts": dict.fromkeys(parts)}
        figures = [loss["scr"], row["scr"], *loss["parts"].values()]
        lines.append([row["name"], *(_tail(number(own), row["calibration"]) for own in figures)])
    show_table(["basis", "capital", "as shocks", *parts], lines, left=(0,))
    say("A model's capital is its one-year loss of own funds. Each part is taken alone.", "dim")


def _show_shocks(rows: list[dict[str, Any]]) -> None:
    show_table(
        ["basis", "capital", "binding", "shock up"],
        [
            (
                row["name"],
                _tail(number(row["scr"]), row["calibration"]),
                row["binding"],
                percent(row.get("shocks", {}).get("up")),
            )
            for row in rows
        ],
        left=(0, 2),
    )


def _show_remarks(result: dict[str, Any], everything: bool) -> None:
    """The stresses, the warnings of the recommended model or of all, and what could not run."""
    say()
    for model in result["stresses"]:
        shocks = ", ".join(f"{name} {percent(share)}" for name, share in model["shocks"].items())
        say(f"Stress {model['name']}: best estimate {percent(model['mean'])}; {shocks}")
    if everything:
        show_findings(f for f in result["data"]["findings"] if f["severity"] == "note")
    unshown = 0
    for model in (*result["models"], *result["stresses"]):
        warnings = [finding for finding in model["findings"] if finding["severity"] == "warning"]
        if everything or model["name"] == result["recommended"]:
            show_findings(warnings, f"{model['name']}: ")
        else:
            unshown += len(warnings)
        if model["backtest"]["error"]:
            say(f"Not ranked: {model['name']}: {model['backtest']['error']}", "yellow")
    by_reason: dict[str, list[str]] = {}
    for skipped in result["skipped"]:
        by_reason.setdefault(skipped["reason"], []).append(skipped["name"])
    for reason, names in by_reason.items():
        say(f"Skipped {', '.join(names)}: {reason}", "dim")
    if unshown:
        say(f"Warnings on the other models: {unshown}. The report and --variants give them.", "dim")
