"""The state of a registered model, replayed from its entries in the audit trail."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from lapsekit.basics.errors import InputError
from lapsekit.basics.settings import unknown
from lapsekit.store.chain import Entry

#: For each decision, the statuses that it can follow and the one that it gives.
DECISIONS = {
    "submit": (("draft", "rejected"), "submitted"),
    "approve": (("submitted", "approved"), "approved"),
    "reject": (("submitted",), "rejected"),
    "retire": (("draft", "submitted", "rejected", "approved"), "retired"),
}
#: Entries that name no one model, and may bear on any.
COMMON = ("comparison",)
#: Entries that can change what MLflow's registry shows of a version.
BEARING = ("register", "validation", *DECISIONS, *COMMON)


@dataclass
class Standing:
    """Where one version stands: its registration, latest validation and latest approval."""

    registration: Entry
    status: str = "draft"
    validation: Entry | None = None
    approval: Entry | None = None
    #: The number of the last entry that bore on it.
    changed: int = 0

    @property
    def number(self) -> int:
        return int(self.registration.details["version"])

    @property
    def approved(self) -> dict[str, Any]:
        """The details of the approval in force, if there is one."""
        return self.approval.details if self.approval and self.status == "approved" else {}

    def tags(self) -> dict[str, str]:
        """What MLflow's registry shows of it."""
        return {
            "lapsekit.status": self.status,
            "lapsekit.owner": self.registration.details["owner"],
            "lapsekit.review_by": self.approved.get("review_by", "none"),
            "lapsekit.override": self.approved.get("override") or "none",
        }

    def expected_tags(self, shown: Mapping[str, str]) -> dict[str, str]:
        """What the registry should show, for a check of what it does show."""
        return self.tags()


@dataclass
class History:
    name: str
    versions: dict[int, Standing] = field(default_factory=dict)
    champion: int | None = None

    @classmethod
    def of(cls, name: str, entries: Iterable[Entry]) -> "History":
        """Replay entries in the order of the trail. Those about other models are passed over."""
        history = cls(name)
        for entry in entries:
            if entry.kind in BEARING and (entry.name == name or entry.kind in COMMON):
                history._apply(entry)
        return history

    def _apply(self, entry: Entry) -> None:
        number = entry.details.get("version", 0)
        if entry.kind == "register":
            self.versions[number] = Standing(entry)
        if (standing := self.versions.get(number)) is None:
            return
        standing.changed = entry.seq
        if entry.kind in DECISIONS:
            standing.status = DECISIONS[entry.kind][1]
        if entry.kind == "validation":
            standing.validation = entry
        elif entry.kind == "approve":
            standing.approval = entry
            self.champion = number if entry.details["champion"] else self.champion
        elif entry.kind == "retire" and self.champion == number:
            self.champion = None

    def find(self, which: str) -> Standing:
        """The version of this number, the `latest` or the `champion`."""
        if which == "champion" and self.champion is None:
            raise InputError(f"'{self.name}' has no champion. Approve a version, or name one.")
        aliases = {"latest": max(self.versions), "champion": self.champion}
        known = {str(n): n for n in self.versions} | {k: n for k, n in aliases.items() if n}
        if which not in known:
            refs = [f"{self.name}@{each}" for each in known]
            raise InputError(unknown("version", f"{self.name}@{which}".rstrip("@"), refs))
        return self.versions[known[which]]

    def row(self, standing: Standing, today: date) -> dict[str, Any]:
        """A line of the inventory, ready for JSON."""
        made, approved = standing.registration, standing.approved
        return {
            "name": self.name,
            "version": standing.number,
            "model": made.details["model"],
            "status": standing.status,
            "champion": standing.number == self.champion,
            "author": made.actor,
            "owner": made.details["owner"],
            "purpose": made.details["purpose"],
            "registered": made.time,
            "validated": standing.validation and standing.validation.details["passed"],
            "approved_by": standing.approval.actor if standing.approval and approved else None,
            "review_by": approved.get("review_by"),
            "overdue": approved.get("review_by", "9999") < str(today),
            "override": approved.get("override"),
        }
