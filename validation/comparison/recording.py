"""A comparison as MLflow runs: one for the whole, and under it each fit and each backtest."""

from dataclasses import replace

from lapsekit.store.provenance import data_record, fit_record, fit_run, searchable, to_json
from lapsekit.store.tracking import Run
from lapsekit.store.workspace import Workspace
from lapsekit.validation.comparison.result import Comparison


def record(comparison: Comparison, page: str, workspace: Workspace) -> str:
    experience = comparison.experience
    entries = (*comparison.models, *comparison.baselines, *comparison.stresses)
    about = data_record(experience)
    origins = {"origins": " ".join(map(str, comparison.origins))}
    parent: str = workspace.record(
        Run(
            "comparison",
            f"compare {experience.origin.name}",
            {**searchable(about), **origins, "recommended": comparison.recommended},
            {f"crps.{entry.name}": entry.backtest.crps for entry in entries},
            {
                "record.json": to_json(about),
                "comparison.json": to_json(comparison.summary()),
                "report.html": page,
            },
            details={"fingerprint": experience.fingerprint},
        )
    ).details["run"]["id"]
    for entry in entries:
        about = fit_record(entry.model, experience)
        figures = entry.forecast.summary(comparison.level)
        run = fit_run(entry.name, about, entry.fitted)
        metrics = {**run.metrics, **{key: figures[key] for key in ("mean", "var", "tvar")}}
        workspace.record(replace(run, metrics=metrics, parent=parent))
        if comparison.origins:
            artifacts = {
                "record.json": to_json(about),
                "backtest.json": to_json(entry.backtest.summary()),
            }
            params, scores = searchable(about) | origins, entry.backtest.scores()
            workspace.record(
                Run("backtest", entry.name, params, scores, artifacts, parent, entry.backtest.error)
            )
    return parent
