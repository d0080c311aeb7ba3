"""Where one version stands: the decisions on it, and the latest evidence of each kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from lapsekit.store.actions import Action, Overlay
from lapsekit.store.chain import Entry
from lapsekit.store.trials import Trial


@dataclass(eq=False)
class Standing:
    """It is replayed from the audit trail, by `History`."""

    registration: Entry
    status: str = "draft"
    approval: Entry | None = None
    validations: list[Entry] = field(default_factory=list)
    #: Those of the same fit under another number count as its own.
    monitorings: list[Trial] = field(default_factory=list)
    backtests: list[Trial] = field(default_factory=list)
    #: The monitoring of other fits of this model to the same data.
    monitorings_of_kin: list[Trial] = field(default_factory=list)
    #: Its conditions, and the findings on it or left open on an earlier version.
    actions: list[Action] = field(default_factory=list)
    #: The entry of the last overlay, unless that was ended.
    overlaid: Entry | None = None
    #: The keys of the policy in force. There are none before one is adopted.
    policy: Mapping[str, Any] = field(default_factory=dict)
    #: The number of the last entry that bore on it.
    changed: int = 0

    @property
    def number(self) -> int:
        return int(self.registration.details["version"])

    @property
    def validation(self) -> Entry | None:
        """The latest."""
        return self.validations[-1] if self.validations else None

    @property
    def approved(self) -> dict[str, Any]:
        """The details of the approval in force, if there is one."""
        return self.approval.details if self.approval and self.status == "approved" else {}

    @property
    def open_actions(self) -> list[Action]:
        """A condition ends with the version's use. A finding stays until it is closed."""
        return [
            action
            for action in self.actions
            if action.closure is None and (action.kind == "finding" or self.status != "retired")
        ]

    @property
    def first_days_overdue(self) -> set[date]:
        """The days on which its health can change with no new entry."""
        deadlines = [action.due for action in self.open_actions]
        if review := self.approved.get("review_by"):
            deadlines.append(date.fromisoformat(review))
        return {day + timedelta(days=1) for day in deadlines if day < date.max}

    def is_overdue(self, day: date) -> bool:
        """Whether the day of its review has passed."""
        return bool(self.approved.get("review_by", "9999") < str(day))

    def overlay(self, day: date) -> Overlay | None:
        """The overlay in force on a day."""
        if self.overlaid is None or self.status == "retired":
            return None
        overlay = Overlay._of(self.overlaid)
        return overlay if str(day) <= overlay.expires else None

    def is_fit_of(self, recipe: str | None, fingerprint: str | None) -> bool:
        """Whether it was made by this method, code and settings from this data."""
        made = self.registration.details
        return bool(recipe and (made.get("recipe"), made["fingerprint"]) == (recipe, fingerprint))

    def is_concerned_by(self, entry: Entry) -> bool:
        """Whether an entry is about it, names it, or studies or compares models on its data."""
        made, details = self.registration, entry.details
        if entry.name:
            return entry.ref == made.ref
        on_its_data = details.get("fingerprint") == made.details["fingerprint"]
        return made.ref in details.get("versions", ()) or (
            entry.kind in ("comparison", "study") and on_its_data
        )
