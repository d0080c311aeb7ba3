"""Lapse as one of several competing exits (Milhaud and Dutang 2018)."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.competing_risks.fine_gray import FineGray

    return [FineGray]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.competing_risks.references import CASES

    return CASES
