"""Draft, submitted, approved or rejected, retired."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

from lapsekit.basics.errors import InputError, Refused
from lapsekit.basics.periods import months_after
from lapsekit.data.study import parse_day
from lapsekit.governance.inventory import today
from lapsekit.governance.policy import Policy, commit_signed, policy_in_force, stated
from lapsekit.governance.signing import KeyFile
from lapsekit.store.chain import Entry
from lapsekit.store.history import DECISIONS, Standing
from lapsekit.store.location import same_person
from lapsekit.store.workspace import Place, Workspace


@contextmanager
def _deciding(kind: str, ref: str, workspace: Workspace) -> Iterator[Standing]:
    """The version's standing, which nobody else can change until the decision is made."""
    name, _, which = ref.partition("@")
    workspace.history(name)  # a mistake must not create a workspace
    with workspace.writing():
        standing = workspace.history(name).find(which)
        before, after = DECISIONS[kind]
        if standing.status not in before:
            raise Refused(
                f"{standing.registration.ref} is {standing.status}. To be {after}, a version must "
                f"be {' or '.join(before)}."
            )
        yield standing


def _decide(kind: str, ref: str, reason: str, place: Place) -> Entry:
    workspace = Workspace.at(place)
    with _deciding(kind, ref, workspace) as standing:
        details = {"version": standing.number, "reason": reason}
        return workspace.commit(kind, standing.registration.name, details)


def submit(ref: str, reason: str = "", *, workspace: Place = None) -> Entry:
    """Put a version forward for approval."""
    return _decide("submit", ref, reason.strip(), workspace)


def reject(ref: str, reason: str, *, workspace: Place = None) -> Entry:
    """Turn a submitted version down. It can be submitted again."""
    return _decide("reject", ref, stated(reason), workspace)


def retire(ref: str, reason: str, *, workspace: Place = None) -> Entry:
    """End a version's use for good. A retired champion has no successor until one is approved."""
    return _decide("retire", ref, stated(reason), workspace)


def approve(
    ref: str,
    reason: str,
    *,
    review_by: date | str | None = None,
    champion: bool = True,
    override: str | None = None,
    key: KeyFile = None,
    workspace: Place = None,
) -> Entry:
    """Approve a submitted version, or renew an approval, and by default make it the champion.

    It takes a passed validation of this version under the policy in force, and an approver who is
    not the author. `override` is a reason to do without the first. Nothing waives the second.
    """
    workspace, reason = Workspace.at(workspace), stated(reason)
    override = None if override is None else stated(override, "--override")
    with _deciding("approve", ref, workspace) as standing:
        made = standing.registration
        (policy, adopted) = policy_in_force(workspace)
        if same_person(made.actor, workspace.user):
            raise Refused(
                f"{made.actor} is the author of {made.ref}, so someone else must approve it."
            )
        unmet = _unmet(standing, policy, adopted)
        if unmet and not (override and policy.allow_override):
            way = (
                "The policy allows no override."
                if override
                else f"Run `lapsekit validate {made.ref}`."
            )
            raise Refused(f"{made.ref} cannot be approved: {unmet}. {way}")
        if override and not unmet:
            raise InputError(f"{made.ref} meets the policy, so there is nothing to override.")
        for entry in filter(None, (made, standing.validation)):
            workspace.artifacts(entry)
        details: dict[str, Any] = {
            "version": standing.number,
            "reason": reason,
            "review_by": str(_review_date(review_by, policy)),
            "champion": champion,
            "validation": standing.validation and standing.validation.seq,
            "policy": adopted,
            "override": override,
            "unmet": unmet,
        }
        return commit_signed(workspace, "approve", made.name, details, key)


def _unmet(standing: Standing, policy: Policy, adopted: int) -> str | None:
    validation = standing.validation
    if validation is None:
        return "it has not been validated"
    if not validation.details["passed"]:
        return f"its latest validation (entry {validation.seq}) failed"
    if validation.details["policy"] != adopted:
        return "the policy has changed since it was validated"
    if standing.approval and standing.approval.seq > validation.seq:
        return "it has not been validated since its last approval"
    if policy.independent_validation and same_person(validation.actor, standing.registration.actor):
        return "its author validated it, and the policy asks for someone else"
    return None


def _review_date(asked: date | str | None, policy: Policy) -> date:
    latest = months_after(today(), policy.review_months)
    day = latest if asked is None else parse_day(asked, "--review-by")
    if not today() <= day <= latest:
        raise InputError(f"--review-by must lie between today and {latest}, as the policy has it.")
    return day
