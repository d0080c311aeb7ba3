"""Self-excited and market-driven lapses (Barsotti, Milhaud and Salhi 2016)."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.contagion.models import Contagion, Hawkes

    return [Hawkes, Contagion]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.contagion.references import CASES

    return CASES
