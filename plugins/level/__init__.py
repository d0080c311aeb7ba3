"""Models that are made of other models: a stochastic calendar level around one, and a blend."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.level.blend import Blend
    from lapsekit.plugins.level.model import Level

    return [Level, Blend]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.level.references import CASES

    return CASES
