"""How a registered version did when it was last put to the test."""

import json
from typing import Any

from lapsekit.store.registry import Version
from lapsekit.store.workspace import Place, Workspace

_RESULT = "comparison.json"


def calibration(version: Version, workspace: Place = None) -> dict[str, Any] | None:
    """From the latest comparison that backtested the version's model and settings on its data.

    It has the `status` and its `message`, whether that is a `failed` one, and the `entry` of the
    audit trail. It is None if there was no such comparison. One that could not tell, as with too
    few years out of time, does not hide an earlier one that could.
    """
    workspace, record = Workspace.at(workspace), version.record
    undecided = None
    for entry in reversed(workspace.trail.entries(kinds=["comparison"])):
        if entry.details["fingerprint"] != record["data"]["fingerprint"]:
            continue
        result = json.loads(workspace.artifacts(entry, _RESULT)[_RESULT])
        for model in (*result["models"], *result["baselines"]):
            if "calibration" not in model or not _is_the_same(model, version, workspace):
                continue
            status = model["calibration"]["status"]
            failed = status not in ("ok", "unknown")
            found: dict[str, Any] = {**model["calibration"], "failed": failed, "entry": entry.seq}
            if status != "unknown":
                return found
            undecided = undecided or found
    return undecided


def failed_validation(version: Version, workspace: Place = None) -> int | None:
    """The entry of the version's latest validation, if it failed that."""
    latest = Workspace.at(workspace).history(version.name).find(str(version.number)).validation
    return latest.seq if latest and not latest.details["passed"] else None


def _is_the_same(compared: dict[str, Any], version: Version, workspace: Workspace) -> bool:
    """A comparison names a registered version, a model, a variant of one, or `NAME_wrapper`."""
    model = version.record["model"]
    if compared["settings"] != version.record["settings"]:
        return False
    if ref := compared.get("version"):
        name, _, number = ref.partition("@")
        return bool(workspace.history(name).find(number).registration.details["model"] == model)
    is_wrapper = "model" in compared["settings"] and compared["name"].endswith(f"_{model}")
    return is_wrapper or model in (compared["name"], compared.get("method"))
