"""A version's health, from its latest evidence of each kind. docs/governance.md has the rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, Literal, NamedTuple

from lapsekit.basics.errors import Finding
from lapsekit.store.location import same_person
from lapsekit.store.standing import Standing
from lapsekit.store.trials import Trial, standing_faults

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
    yield from _of_monitoring_of_kin(standing)
    yield from _of_backtests(standing)
    yield from _of_calibration(standing)
    yield from _of_actions(standing, day)


def _of_validation(standing: Standing) -> Iterator[Concern]:
    """Where the policy asks for an independent validator, the author's own pass counts for nothing."""
    made, counted = standing.registration, standing.validations
    if is_independent := standing.policy.get("independent_validation", False):
        counted = [
            own
            for own in counted
            if not (own.details["passed"] and same_person(own.actor, made.actor))
        ]
    if not counted:
        but = " by anyone but its author" * (is_independent and bool(standing.validations))
        yield Concern("watch", "not_validated", f"{made.ref} has not been validated{but}.")
    elif not counted[-1].details["passed"]:
        message = f"{made.ref} failed its validation (entry {counted[-1].seq})."
        yield Concern("breached", "validation_failed", message)


def _of_approval(standing: Standing, day: date) -> Iterator[Concern]:
    ref, approved = standing.registration.ref, standing.approved
    if standing.is_overdue(day):
        message = f"The review of {ref} was due by {approved['review_by']}."
        yield Concern("breached", "review_overdue", message)
    if override := approved.get("override"):
        yield Concern("watch", "overridden", f"{ref} was approved by an override: {override}")


def _is_outside_limits(monitoring: Trial) -> bool:
    return not monitoring.result["passed"]


def _in_spite_of_later(fault: Trial, trials: Sequence[Trial]) -> str:
    later = any(trial.entry.seq > fault.entry.seq for trial in trials)
    return " No later run was on the same book with as much data." * later


def _of_monitoring(standing: Standing) -> Iterator[Concern]:
    ref = standing.registration.ref
    for fault in standing_faults(standing.monitorings, _is_outside_limits):
        entry = fault.entry
        twin = f", as the same fit {entry.ref}" * (entry.ref != ref)
        ratio = entry.details["run"]["metrics"].get("actual_to_expected")
        seen = "" if ratio is None else f": lapses were {ratio:.0%} of those expected"
        message = (
            f"{ref} was outside the policy's limits when monitored{twin} (entry {entry.seq}){seen}."
        )
        message += _in_spite_of_later(fault, standing.monitorings)
        yield Concern("breached", "monitoring_breached", message)


def _of_monitoring_of_kin(standing: Standing) -> Iterator[Concern]:
    """Another fit to the same data has seen no more of what went wrong, until it is monitored too."""
    ref, kin = standing.registration.ref, standing.monitorings_of_kin
    for other in dict.fromkeys(trial.entry.ref for trial in kin):
        trials = [trial for trial in kin if trial.entry.ref == other]
        for fault in standing_faults(trials, _is_outside_limits):
            if not any(own.covers(fault) for own in standing.monitorings):
                message = (
                    f"{ref} has not been monitored on the experience in which {other}, fitted to "
                    f"the same data, was outside the policy's limits (entry {fault.entry.seq})."
                )
                yield Concern("watch", "not_monitored", message)


def _of_backtests(standing: Standing) -> Iterator[Concern]:
    """A backtest that could not be scored says nothing of the faults that an earlier one found."""
    ref, trials = standing.registration.ref, standing.backtests

    def faults_of(trial: Trial) -> list[Concern]:
        return list(_against_policy(ref, trial, standing.policy))

    scored = [trial for trial in trials if not trial.result["error"]]
    for fault in standing_faults(scored, faults_of):
        remark = _in_spite_of_later(fault, scored)
        yield from (own._replace(message=own.message + remark) for own in faults_of(fault))
    if trials and (error := trials[-1].result["error"]):
        message = (
            f"In its backtest (entry {trials[-1].entry.seq}), {ref} could not be scored. {error}"
        )
        yield Concern("watch", "backtest_failed", message)


def _against_policy(ref: str, backtest: Trial, policy: Mapping[str, Any]) -> Iterator[Concern]:
    """A backtest is held to the limits of the policy in force, and to the naive baselines."""
    row, start = backtest.result, f"In its backtest (entry {backtest.entry.seq}), {ref}"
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


def _judged(standing: Standing) -> list[Trial]:
    """The backtests that were long enough to judge its calibration."""
    return [own for own in standing.backtests if own.result["calibration"]["status"] != "unknown"]


def _of_calibration(standing: Standing) -> Iterator[Concern]:
    ref, judged = standing.registration.ref, _judged(standing)
    for fault in standing_faults(judged, lambda own: own.result["calibration"]["status"] != "ok"):
        found = fault.result["calibration"]
        message = f"{ref} failed its calibration (entry {fault.entry.seq}). {found['message']}"
        errs_on_the_safe_side = found["status"] == "too_wide"
        yield Concern(
            "watch" if errs_on_the_safe_side else "breached",
            "calibration_failed",
            message + _in_spite_of_later(fault, judged),
        )


def _unknown_calibration(standing: Standing) -> str | None:
    ref = standing.registration.ref
    if _judged(standing):
        return None
    if not standing.backtests:
        return (
            f"No comparison has backtested {ref}, so its calibration is not known. Run "
            f"`lapsekit compare` on three years of data or more, with {ref} among the models."
        )
    latest = standing.backtests[-1]
    why = latest.result["calibration"]["message"]
    return f"The calibration of {ref} could not be judged (entry {latest.entry.seq}). {why}"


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
