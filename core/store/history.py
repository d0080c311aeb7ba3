"""The state of a registered model, replayed from its entries in the audit trail."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

from lapsekit.basics.errors import InputError
from lapsekit.basics.settings import unknown
from lapsekit.store.actions import Action, Severity
from lapsekit.store.chain import Entry
from lapsekit.store.health import health_of
from lapsekit.store.standing import Standing
from lapsekit.store.trials import Trial

#: For each decision, the statuses that it can follow and the one that it gives.
DECISIONS = {
    "submit": (("draft", "rejected"), "submitted"),
    "approve": (("submitted", "approved"), "approved"),
    "reject": (("submitted",), "rejected"),
    "retire": (("draft", "submitted", "rejected", "approved"), "retired"),
}
#: Entries that name no one model, and may bear on any.
COMMON = ("comparison", "policy")
#: Entries that can change where a version stands.
BEARING = (
    *("register", "validation", "monitoring", *DECISIONS),
    *("finding", "closure", "overlay", *COMMON),
)


@dataclass
class History:
    """Each version's standing, and the findings and conditions of them all by their labels."""

    name: str
    versions: dict[int, Standing] = field(default_factory=dict)
    champion: int | None = None
    actions: dict[str, Action] = field(default_factory=dict)
    _comparisons: list[Entry] = field(default_factory=list)
    _monitorings: list[Entry] = field(default_factory=list)
    _policy: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, entries: Iterable[Entry]) -> "History":
        """Replay entries in the order of the trail. Those about other models are passed over."""
        history = cls(name)
        for entry in entries:
            if entry.kind in BEARING and (entry.name == name or entry.kind in COMMON):
                for standing in history._apply(entry):
                    standing.changed = entry.seq
        return history

    def _apply(self, entry: Entry) -> list[Standing]:
        """Take in one entry, and give the versions that it bears on."""
        if entry.kind == "policy":
            return self._adopt(entry)
        if entry.kind == "comparison":
            self._comparisons.append(entry)
            return [own for own in self.versions.values() if self._take_backtest(own, entry)]
        if entry.kind == "register":
            return [self._register(entry)]
        if (standing := self.versions.get(entry.details.get("version", 0))) is None:
            return []
        if entry.kind == "monitoring":
            self._monitorings.append(entry)
            return [own for own in self.versions.values() if self._take_monitoring(own, entry)]
        if entry.kind == "finding":
            return self._raise(standing, entry)
        if entry.kind == "closure":
            return self._close(entry)
        if entry.kind == "validation":
            standing.validations.append(entry)
        elif entry.kind == "overlay":
            standing.overlaid = entry if "multiplier" in entry.details else None
        else:
            self._decide(standing, entry)
        return [standing]

    def _adopt(self, policy: Entry) -> list[Standing]:
        self._policy = policy.details["policy"]
        for standing in self.versions.values():
            standing.policy = self._policy
        return [own for own in self.versions.values() if own.backtests]

    def _register(self, entry: Entry) -> Standing:
        """A new version starts with what is known of it: registering again clears nothing."""
        standing = Standing(entry, policy=self._policy)
        self.versions[standing.number] = standing
        for comparison in self._comparisons:
            self._take_backtest(standing, comparison)
        for monitoring in self._monitorings:
            self._take_monitoring(standing, monitoring)
        same = self._refs_of_fit(standing)
        standing.actions = [
            own
            for own in self.actions.values()
            if not own.closure and (own.kind == "finding" or own.raised.ref in same)
        ]
        return standing

    def _refs_of_fit(self, standing: Standing) -> set[str]:
        """The version's, and those of any other that was made in the same way from the same data."""
        made = standing.registration.details
        return {
            own.registration.ref
            for own in self.versions.values()
            if own is standing or own.is_fit_of(made.get("recipe"), made["fingerprint"])
        }

    def _take_backtest(self, standing: Standing, comparison: Entry) -> bool:
        """A comparison tests a version that it names, or whose recipe it runs on the version's data."""
        if not (rows := comparison.details.get("tested")):
            return False
        data, reach = comparison.details["fingerprint"], comparison.details["reach"]
        same = self._refs_of_fit(standing)
        named = [row for row in rows if row["version"] in same]
        alike = [
            row for row in rows if any(standing.is_fit_of(own, data) for own in row["recipes"])
        ]
        if found := named or alike:
            own_book = found[0]["own_book"] or data == standing.registration.details["fingerprint"]
            standing.backtests.append(Trial(comparison, found[0], {**reach, "own_book": own_book}))
        return bool(found)

    def _take_monitoring(self, standing: Standing, entry: Entry) -> bool:
        trial = Trial(entry, entry.details, entry.details.get("reach", {}))
        monitored = self.versions[entry.details["version"]].registration
        if monitored.details["fingerprint"] != standing.registration.details["fingerprint"]:
            return False
        is_own = monitored.ref in self._refs_of_fit(standing)
        (standing.monitorings if is_own else standing.monitorings_of_kin).append(trial)
        return True

    def _decide(self, standing: Standing, entry: Entry) -> None:
        standing.status = DECISIONS[entry.kind][1]
        if entry.kind == "approve":
            standing.approval = entry
            self.champion = standing.number if entry.details["champion"] else self.champion
            for condition in entry.details.get("conditions", ()):
                standing.actions.append(self._open(condition, None, entry))
        elif entry.kind == "retire" and self.champion == standing.number:
            self.champion = None

    def _raise(self, standing: Standing, entry: Entry) -> list[Standing]:
        finding = self._open(entry.details, entry.details["severity"], entry)
        concerned = [own for own in self.versions.values() if own.number >= standing.number]
        for own in concerned:
            own.actions.append(finding)
        return concerned

    def _close(self, entry: Entry) -> list[Standing]:
        action = self.actions.get(entry.details["label"])  # a damaged trail may have lost it
        if action:
            action.closure = entry
        return [own for own in self.versions.values() if action in own.actions]

    def _open(self, stated: Mapping[str, Any], severity: Severity | None, entry: Entry) -> Action:
        due = date.fromisoformat(stated["due"])
        action = Action(stated["label"], stated["text"], stated["owner"], due, severity, entry)
        self.actions[action.label] = action
        return action

    def next_label(self, letter: str, later: int = 0) -> str:
        """The label for a new finding (F) or condition (C), or for one that many `later`."""
        return f"{letter}{1 + later + sum(label[0] == letter for label in self.actions)}"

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
        overlay = standing.overlay(today)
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
            "overdue": standing.is_overdue(today),
            "override": approved.get("override"),
            "health": health_of(standing, today).summary(),
            "open_actions": [action.label for action in standing.open_actions],
            "overlay": overlay and asdict(overlay),
        }


def histories(entries: Iterable[Entry]) -> dict[str, History]:
    """That of each registered model, in the order in which they were first registered."""
    bearing = [entry for entry in entries if entry.kind in BEARING]
    names = dict.fromkeys(entry.name for entry in bearing if entry.kind == "register")
    return {name: History.of(name, bearing) for name in names}
