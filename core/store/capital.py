"""A capital run in the audit trail."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lapsekit.store.provenance import RECORD_FORMAT, library_versions, to_json
from lapsekit.store.tracking import Run

if TYPE_CHECKING:
    from lapsekit.store.registry import Version
    from lapsekit.store.workspace import Place


def record_capital(
    title: str, result: dict[str, Any], version: Version | None, workspace: Place
) -> int:
    """Store a result, under the version that it rests on if any, and give its entry's number."""
    from lapsekit.store.workspace import Workspace

    stored = {"format": RECORD_FORMAT, **result, "versions": library_versions()}
    run = Run(
        "capital",
        title,
        metrics={key: value for key, value in result.items() if isinstance(value, float)},
        artifacts={"capital.json": to_json(stored)},
        about=version.name if version else "",
        details={"version": version.number} if version else {},
    )
    return Workspace.at(workspace).record(run).seq
