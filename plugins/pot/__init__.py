"""Peaks over threshold (Biagini, Huber, Jaspersen and Mazzon 2020)."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.pot.classic import Pot
    from lapsekit.plugins.pot.dynamic import DynamicPot

    return [Pot, DynamicPot]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.pot.references import CASES

    return CASES
