"""Copycat behaviour (Loisel and Milhaud 2011)."""

from __future__ import annotations

import lapsekit


@lapsekit.hookimpl
def lapsekit_models() -> list[type[lapsekit.Model]]:
    from lapsekit.plugins.copycat.model import Copycat

    return [Copycat]


@lapsekit.hookimpl
def lapsekit_reference_cases() -> list[lapsekit.ReferenceCase]:
    from lapsekit.plugins.copycat.references import CASES

    return CASES


@lapsekit.hookimpl
def lapsekit_checks() -> list[lapsekit.Check]:
    from lapsekit.plugins.copycat.checks import CHECKS

    return CHECKS
