"""A version's health, from its latest evidence of each kind. docs/governance.md has the rules."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from lapsekit.basics.errors import Finding

if TYPE_CHECKING:
    from lapsekit.store.standing import Standing, Tested

#: On a calm book a sound model often trails a naive one a little. Only a lead with a lower
#: one-sided p-value than this counts against it, unless the policy says that any does.
_BEYOND_NOISE = 0.05


class Concern(NamedTuple):
    """One reason why a version is not in good health. `code` is stable."""

    level: Literal["watch", "breached"]
    code: str
    message: str


@dataclass(frozen=True, repr=False)
class Health:
    """How a registered version stands against the evidence on it, on one day."""

    _concerns: tuple[Concern, ...] = ()
    #: What is not known of its calibration. That is said beside capital, and is no concern.
    _unknown: str | None = None

    @property
    def status(self) -> Literal["good", "watch", "breached"]:
        """The worst level among its reasons."""
        return self._concerns[0].level if self._concerns else "good"

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why it is not good, with any breach first."""
        return tuple(concern.message for concern in self._concerns)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The reasons as warnings, and a note if its calibration is not known."""
        warnings = [Finding(own.code, None, own.message) for own in self._concerns]
        notes = [
            Finding("calibration_unknown", None, own, "note") for own in [self._unknown] if own
        ]
        return (*warnings, *notes)

    @property
    def _codes(self) -> list[str]:
        return [concern.code for concern in self._concerns]

    def summary(self) -> dict[str, Any]:
        """The status and the reasons, ready for JSON."""
        return {"status": self.status, "reasons": list(self.reasons)}

    def __repr__(self) -> str:
        return " ".join([f"Health: {self.status}.", *self.reasons])


def today() -> date:
    """The trail's days are in UTC."""
    return datetime.now(UTC).date()


def health_of(standing: Standing, day: date) -> Health:
    concerns = [
        *of_evidence(standing, day),
        *_of_validation(standing),
        *_of_approval(standing, day),
    ]
    breaches_first = sorted(concerns, key=lambda concern: concern.level != "breached")
    return Health(tuple(breaches_first), _unknown_calibration(standing))


def of_evidence(standing: Standing, day: date) -> Iterator[Concern]:
    """The concerns that neither a passed validation nor a new approval would end."""
    yield from _of_monitoring(standing)
    yield from _of_backtest(standing)
    yield from _of_calibration(standing)
    yield from _of_actions(standing, day)


def _of_validation(standing: Standing) -> Iterator[Concern]:
    ref, latest = standing.registration.ref, standing.validation
    if latest is None:
        yield Concern("watch", "not_validated", f"{ref} has not been validated.")
    elif not latest.details["passed"]:
        message = f"{ref} failed its latest validation (entry {latest.seq})."
        yield Concern("breached", "validation_failed", message)


def _of_approval(standing: Standing, day: date) -> Iterator[Concern]:
    ref, approved = standing.registration.ref, standing.approved
    if standing.is_overdue(day):
        message = f"The review of {ref} was due by {approved['review_by']}."
        yield Concern("breached", "review_overdue", message)
    if override := approved.get("override"):
        yield Concern("watch", "overridden", f"{ref} was approved by an override: {override}")


def _of_monitoring(standing: Standing) -> Iterator[Concern]:
    latest = standing.monitoring
    if latest is None or latest.details["passed"]:
        return
    ratio = latest.details["run"]["metrics"].get("actual_to_expected")
    seen = "" if ratio is None else f": lapses were {ratio:.0%} of those expected"
    ref = standing.registration.ref
    twin = f", as the same fit {latest.ref}" * (latest.ref != ref)
    message = (
        f"{ref} was outside the policy's limits when monitored{twin} (entry {latest.seq}){seen}."
    )
    yield Concern("breached", "monitoring_breached", message)


def _of_backtest(standing: Standing) -> Iterator[Concern]:
    """A backtest is held to the limits of the policy in force, and to the naive baselines."""
    if not standing.backtests:
        return
    latest, policy = standing.backtests[-1], standing.policy
    row, start = latest.row, f"In its backtest (entry {latest.comparison.seq}), "
    start += standing.registration.ref
    if row["error"]:
        yield Concern("watch", "backtest_failed", f"{start} could not be scored. {row['error']}")
        return
    mare, limit = row["mare"], policy.get("max_mare")
    if None not in (mare, limit) and mare > limit:
        message = f"{start} had a mean relative error of {mare:.1%}. The policy allows {limit:.1%}."
        yield Concern("breached", "backtest_outside_limits", message)
    coverage, limit = row["coverage"], policy.get("min_coverage")
    if None not in (coverage, limit) and coverage < limit:
        message = (
            f"{start} held {coverage:.0%} of outcomes in its 90% interval. The policy asks for "
            f"{limit:.0%}."
        )
        yield Concern("breached", "backtest_outside_limits", message)
    crps, naive, chance = row["crps"], row["baseline_crps"], row["baseline_p_value"]
    if None in (crps, naive) or crps < naive:
        return
    message = f"{start} did not beat a naive baseline: its CRPS was {crps:.3%} against {naive:.3%}."
    if policy.get("beat_baselines"):
        yield Concern("breached", "behind_baseline", message)
    elif chance is not None and chance < _BEYOND_NOISE:
        yield Concern("watch", "behind_baseline", message)


def judged_calibration(standing: Standing) -> Tested | None:
    """A backtest that was too short to tell does not hide an earlier one that could."""
    judged = (own for own in standing.backtests if own.row["calibration"]["status"] != "unknown")
    return max(judged, key=lambda own: own.comparison.seq, default=None)


def _of_calibration(standing: Standing) -> Iterator[Concern]:
    latest = judged_calibration(standing)
    if latest is None or (found := latest.row["calibration"])["status"] == "ok":
        return
    yield Concern(
        "watch" if found["status"] == "too_wide" else "breached",  # too wide errs on the safe side
        "calibration_failed",
        f"{standing.registration.ref} failed its calibration (entry {latest.comparison.seq}). "
        + found["message"],
    )


def _unknown_calibration(standing: Standing) -> str | None:
    ref = standing.registration.ref
    if judged_calibration(standing):
        return None
    if not standing.backtests:
        return (
            f"No comparison has backtested {ref}, so its calibration is not known. Run "
            f"`lapsekit compare` on its data with {ref} among the models."
        )
    latest = standing.backtests[-1]
    why = latest.row["calibration"]["message"]
    return f"The calibration of {ref} could not be judged (entry {latest.comparison.seq}). {why}"


def _of_actions(standing: Standing, day: date) -> Iterator[Concern]:
    for action in standing.open_actions:
        is_grave = action.severity in ("high", None)
        name = f"{action.kind.capitalize()} {action.label}"
        name += f" ({action.severity})" * bool(action.severity)
        if action.is_overdue(day):
            message = f"{name} was due by {action.due}: {action.text}"
            yield Concern("breached" if is_grave else "watch", f"{action.kind}_overdue", message)
        elif is_grave:
            message = f"{name} is open, and due by {action.due}: {action.text}"
            yield Concern("watch", f"{action.kind}_open", message)
