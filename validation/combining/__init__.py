"""Models that are made of other models: a stochastic calendar level around one, and a blend."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.validation.combining.blend import Blend
    from lapsekit.validation.combining.level import Level

    return [Level, Blend]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.validation.combining.references import CASES

    return CASES
