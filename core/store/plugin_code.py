"""The text of the plugin files behind a fit. It is kept as evidence, and is never run from the store."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from lapsekit.basics.errors import InputError
from lapsekit.contract.combining import Ensemble, Wrapper
from lapsekit.contract.model import Model
from lapsekit.extension.catalogue import PluginWarning
from lapsekit.extension.discovery import installed


def models_within(cls: type[Model], settings: Mapping[str, Any]) -> list[str]:
    """The names of a model, and of those that it goes around or combines under these settings."""
    used = [cls.name]
    if issubclass(cls, Wrapper):
        used.append(settings.get("model", ""))
    if issubclass(cls, Ensemble):
        used += settings.get("models") or installed().models
    return used


def files_behind(model: Model) -> list[dict[str, Any]]:
    """For a record: each file that gave this model or one within it."""
    found, used = installed(), models_within(type(model), dict(model))
    return [
        {"name": name, "sha256": file.sha256, "models": models, "text": file.text}
        for name, file in found.files.items()
        if (
            models := [
                own for own in used if found.models.plugin_of.get(own) == found.plugins[name]
            ]
        )
    ]


def _where_kept(ref: str) -> str:
    return (
        f"Its text as it was fitted is in `lapsekit models show {ref} --json`, and in the dossier."
    )


def require_files(ref: str, record: dict[str, Any]) -> None:
    for file in record.get("plugin_files", ()):
        if any(model not in installed().models for model in file["models"]):
            raise InputError(
                f"{ref} needs the code of {file['name']}, and stored code is never run unasked. "
                f"Name the file with --plugin {file['name']}, or lapsekit.load_plugin in Python. "
                + _where_kept(ref)
            )


def changed_files(record: dict[str, Any]) -> list[str]:
    """The files of a record whose models now come from other code. Line ends do not count."""
    found, changed = installed(), []
    for file in record.get("plugin_files", ()):
        now = (found.files.get(found.models.plugin_of[model].name) for model in file["models"])
        if any(own is None or own.text != file["text"] for own in now):
            changed.append(file["name"])
    return changed


def doubt_other_code(
    ref: str, changed: list[str], then: dict[str, Any] | None, now: dict[str, Any] | None
) -> None:
    """Refuse if next year's forecast is no longer that of the registration, and else warn."""
    said = f"{', '.join(changed)} has changed since {ref} was fitted"
    for key in ("mean", "var") if then else ():
        old, new = (own and own[key] for own in (then, now))
        if old != new and not (old and new and math.isclose(old, new, rel_tol=1e-6)):
            raise InputError(
                f"{said}, and the version would now forecast otherwise. Name the file as it was, or "
                f"fit a new version. {_where_kept(ref)}"
            )
    message = f"{said}. Its forecast of next year is the same, but others may not be."
    warnings.warn(message, PluginWarning, stacklevel=3)
