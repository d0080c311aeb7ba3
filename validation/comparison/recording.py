"""A comparison as MLflow runs: one for the whole, and under it each fit and each backtest."""

from dataclasses import replace
from typing import Any

from lapsekit.store.provenance import data_record, fit_record, fit_run, searchable, to_json
from lapsekit.store.tracking import Run
from lapsekit.store.workspace import Workspace
from lapsekit.validation.comparison.backtest import SCORES
from lapsekit.validation.comparison.result import Comparison


def record(comparison: Comparison, summary: dict[str, Any], page: str, workspace: Workspace) -> str:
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
                "comparison.json": to_json(summary),
                "report.html": page,
            },
            details={"fingerprint": experience.fingerprint},
        )
    ).details["run"]["id"]
    if capital := summary["capital"]:
        artifacts = {"capital.json": to_json({"format": about["format"], **capital})}
        workspace.record(
            Run(
                "capital",
                f"capital by model on {experience.origin.name}",
                artifacts=artifacts,
                parent=parent,
            )
        )
    for entry, figures in zip(
        entries, [*summary["models"], *summary["baselines"], *summary["stresses"]], strict=True
    ):
        about = fit_record(entry.model, experience)
        run = fit_run(entry.name, about, entry.fitted)
        metrics = {**run.metrics, **{key: figures[key] for key in ("mean", "var", "tvar")}}
        workspace.record(replace(run, metrics=metrics, parent=parent))
        if comparison.origins:
            artifacts = {
                "record.json": to_json(about),
                "backtest.json": to_json(figures["backtest"]),
            }
            params = searchable(about) | origins
            scores = {key: figures["backtest"][key] for key in SCORES}
            workspace.record(
                Run("backtest", entry.name, params, scores, artifacts, parent, entry.backtest.error)
            )
    return parent
