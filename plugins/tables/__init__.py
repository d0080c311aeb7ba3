"""Lapse tables as models: the one in use, and one graduated from experience."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.tables.graduated import Graduated
    from lapsekit.plugins.tables.incumbent import TableInUse

    return [TableInUse, Graduated]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.tables.references import CASES

    return CASES
