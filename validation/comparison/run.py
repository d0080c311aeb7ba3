"""`compare`: fit, backtest, rank, record and report."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from lapsekit.contract.model import Model
from lapsekit.data.experience import Experience
from lapsekit.errors import InputError, LapsekitError, Unsupported, explain
from lapsekit.extension.discovery import installed
from lapsekit.files import check_writable, write_whole
from lapsekit.risk.measures import VaR
from lapsekit.store.registry import configured
from lapsekit.store.workspace import Place, Workspace
from lapsekit.terminal import Progress
from lapsekit.validation.comparison.backtest import backtest, sound_forecast
from lapsekit.validation.comparison.baselines import BASELINES
from lapsekit.validation.comparison.folds import Fold, folds, opening_scenario
from lapsekit.validation.comparison.recording import record
from lapsekit.validation.comparison.result import Comparison, Entry, Skipped
from lapsekit.validation.reports.comparison import comparison_page


def compare(
    experience: Experience,
    models: Iterable[str | Model] | None = None,
    *,
    train_end: date | str | None = None,
    level: float = 0.995,
    out: str | Path | None = None,
    workspace: Place = None,
    progress: Progress | None = None,
) -> Comparison:
    """Backtest models out of time beside two naive baselines, then forecast next year with each.

    `models` are names or configured models, by default all that are installed. One that fails is
    listed as skipped, with the reason. The HTML report goes to `out`, and into the workspace.
    """
    workspace, level = Workspace.at(workspace), VaR(level=level).level
    report = None if out is None else Path(out).resolve()
    if report:
        check_writable(report)
    study = experience.origin.study.updated(train_end=train_end)
    chosen, skipped = _candidates(experience, models)
    _check_any(chosen, skipped)
    if experience.in_force().empty:
        raise InputError(
            f"No policy is in force on {experience.end}, so there is none to forecast."
        )
    plan = folds(experience, study.train_end)

    entries: list[Entry] = []
    everyone = [*chosen.items(), *((model.name, model) for model in BASELINES)]
    for done, (name, model) in enumerate(everyone):
        if progress:
            progress(f"Fitting {name}", done, len(everyone))
        try:
            entries.append(_assess(name, model, experience, plan))
        except (Exception, SystemExit) as error:
            skipped.append(Skipped(name, explain(error)))
    own = [entry for entry in entries if entry.name in chosen]
    _check_any(own, skipped)

    comparison = Comparison(
        experience,
        tuple(fold.origin for fold in plan),
        level,
        _ranked(e for e in own if e.forecast.distribution is not None),
        _ranked(replace(e, plugin="baseline") for e in entries if e.name not in chosen),
        tuple(e for e in own if e.forecast.distribution is None),
        tuple(skipped),
    )
    if progress:
        progress("Writing the report", len(everyone), len(everyone))
    page = comparison_page(comparison)
    run_id = record(comparison, page, workspace)
    if report:
        write_whole(report, page)
    return replace(comparison, report=report, run_id=run_id)


def _candidates(
    experience: Experience, models: Iterable[str | Model] | None
) -> tuple[dict[str, Model], list[Skipped]]:
    """The models that the data has the views for, under distinct names, and the others."""
    asked = list(installed().models if models is None else models)
    chosen: dict[str, Model] = {}
    skipped = []
    for position, item in enumerate(asked):
        if isinstance(item, str) and item in asked[:position]:
            continue
        try:
            model = configured(item, experience)
        except InputError as error:
            if models is not None or experience.origin.study.models:
                raise
            skipped.append(Skipped(str(item), str(error)))
            continue
        try:
            experience.require(model.needs)
            if experience.kind == "panel" and "panel" not in model.needs:
                raise Unsupported(
                    "A panel is compared on one company's rate, which this does not forecast."
                )
        except LapsekitError as error:
            skipped.append(Skipped(model.name, str(error)))
            continue
        name, copies = model.name, 1
        while name in (*chosen, *(baseline.name for baseline in BASELINES)):
            copies += 1
            name = f"{model.name}_{copies}"
        chosen[name] = model
    return chosen, skipped


def _check_any(usable: Sequence[Entry] | dict[str, Model], skipped: list[Skipped]) -> None:
    if not usable:
        reasons = "".join(f"\n  {s.name}: {s.reason}" for s in skipped)
        raise InputError(f"No model can be fitted to this data.{reasons}")


def _assess(name: str, model: Model, experience: Experience, plan: list[Fold]) -> Entry:
    seed = experience.origin.study.seed
    fitted = model.fit(experience)
    fitted.to_json()  # a state that cannot be stored must fail here, not while recording
    forecast = sound_forecast(fitted, opening_scenario(experience.in_force(), experience.end, seed))
    plugin = installed().plugin_of(model).name
    return Entry(name, plugin, model, fitted, forecast, backtest(model, plan, seed))


def _ranked(entries: Iterable[Entry]) -> tuple[Entry, ...]:
    return tuple(
        sorted(entries, key=lambda e: math.inf if e.backtest.crps is None else e.backtest.crps)
    )
