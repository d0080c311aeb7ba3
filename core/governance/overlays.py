"""Management's overlay on a version's forecast."""

from datetime import date
from typing import Any

from lapsekit.basics.errors import InputError, Refused, Unsupported
from lapsekit.contract.scenario import ScaledLapses, Scenario
from lapsekit.governance.lifecycle import (
    holding,
    require_in_use,
    require_other_than_author,
    within_review_period,
)
from lapsekit.governance.policy import commit_signed, policy_in_force, stated
from lapsekit.governance.signing import KeyFile
from lapsekit.store.chain import Entry
from lapsekit.store.health import today
from lapsekit.store.registry import Version, load
from lapsekit.store.workspace import Place, Workspace

#: A multiplier beyond this, or below its inverse, is far more likely a percentage than meant.
_LARGEST_MULTIPLIER = 10


def overlay(
    ref: str,
    multiplier: float,
    reason: str,
    *,
    expires: date | str,
    key: KeyFile = None,
    workspace: Place = None,
) -> Entry:
    """Approve an overlay on a version's forecast, in place of any earlier one.

    The workspace's user is its approver, and cannot be the version's author. The model's own
    figures do not change: `version.forecast(version.overlay.apply())` gives those with the overlay.

    Parameters
    ----------
    ref : The version, such as `NAME@champion`.
    multiplier : On the force of lapse. 1.2 turns a rate q into 1 - (1 - q)^1.2, about 20% more.
    reason : What the model does not capture.
    expires : The last day on which it holds, within the policy's time to a review.
    key : The approver's private key, where the policy lists approvers.
    """
    workspace, reason = Workspace.at(workspace), stated(reason)
    if not 1 / _LARGEST_MULTIPLIER < multiplier < _LARGEST_MULTIPLIER or multiplier == 1:
        raise InputError(
            f"--multiplier is {multiplier:g}. Give a factor between {1 / _LARGEST_MULTIPLIER:g} and "
            f"{_LARGEST_MULTIPLIER} other than 1: 1.1 adds about 10%, and 0.9 takes that off."
        )
    version = load(ref, workspace)
    effect = _effect_on_next_year(version, multiplier)
    with holding(version.ref, workspace) as (history, standing):
        require_in_use(standing)
        require_other_than_author(standing, workspace.user, "approve an overlay on it")
        last_day = within_review_period(expires, policy_in_force(workspace)[0], "--expires")
        details = {
            "version": standing.number,
            "multiplier": float(multiplier),
            "reason": reason,
            "expires": str(last_day),
            "next_year": effect,
        }
        return commit_signed(workspace, "overlay", history.name, details, key)


def end_overlay(ref: str, reason: str, *, key: KeyFile = None, workspace: Place = None) -> Entry:
    """End a version's overlay before it expires. That takes an approver, as setting it did."""
    workspace, reason = Workspace.at(workspace), stated(reason)
    with holding(ref, workspace) as (history, standing):
        if standing.overlay(today()) is None:
            raise Refused(f"{standing.registration.ref} has no overlay in force.")
        require_other_than_author(standing, workspace.user, "end its overlay")
        details = {"version": standing.number, "reason": reason}
        return commit_signed(workspace, "overlay", history.name, details, key)


def _effect_on_next_year(version: Version, multiplier: float) -> dict[str, Any] | None:
    """What the approver signs for. There is none where it takes a scenario to make a forecast."""
    try:
        own = version.forecast().summary()
    except (InputError, Unsupported):
        return None
    overlaid = version.forecast(ScaledLapses(factor=multiplier).apply(Scenario())).summary()
    sides = {"model": own, "overlaid": overlaid}
    return {side: {key: figures[key] for key in ("mean", "var")} for side, figures in sides.items()}
