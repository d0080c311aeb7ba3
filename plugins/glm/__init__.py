"""Generalised linear models of lapse."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.glm.macro import MacroGlm
    from lapsekit.plugins.glm.model import Glm

    return [Glm, MacroGlm]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.glm.references import CASES

    return CASES
