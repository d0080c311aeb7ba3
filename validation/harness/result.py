"""What a validation found."""

from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from lapsekit.validation.harness.case import Result, Score


@dataclass(frozen=True, repr=False)
class Validation:
    subject: str
    profile: str
    seed: int
    checks: tuple[Result, ...]
    report: Path | None = None
    run_id: str | None = None
    scorecard: tuple[Score, ...] = ()
    """A line for each model and each kind of book whose next year is known."""

    @property
    def passed(self) -> bool:
        statuses = {check.status for check in self.checks}
        return "passed" in statuses and "failed" not in statuses

    @property
    def headline(self) -> str:
        counts = Counter(check.status for check in self.checks)
        tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        return f"{'Passed' if self.passed else 'Failed'}: {self.subject} ({self.profile}). {tally}."

    def table(self) -> pd.DataFrame:
        """A row a check."""
        return pd.DataFrame([asdict(check) for check in self.checks])

    def summary(self) -> dict[str, Any]:
        """The whole result, ready for JSON."""
        return {
            "subject": self.subject,
            "passed": self.passed,
            "headline": self.headline,
            "profile": self.profile,
            "seed": self.seed,
            "checks": [asdict(check) for check in self.checks],
            "scorecard": [asdict(score) for score in self.scorecard],
            "report": self.report and str(self.report),
            "run_id": self.run_id,
        }

    def __repr__(self) -> str:
        notable = [c for c in self.checks if c.status in ("failed", "exempt")]
        lines = [f"\n{c.status.upper()} {c.subject} {c.name}\n{c.message}" for c in notable]
        return "\n".join([self.headline, *lines])
