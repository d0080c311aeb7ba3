"""What MLflow's registry shows of where a version stands."""

from collections.abc import Mapping
from datetime import date

from lapsekit.store.health import health_of, today
from lapsekit.store.standing import Standing


def tags_of(standing: Standing, day: date | None = None) -> dict[str, str]:
    """Health depends on the day, by default today, so that is shown too."""
    day = day or today()
    health, approved = health_of(standing, day), standing.approved
    codes = {finding.code for finding in health.findings if finding.severity == "warning"}
    return {
        "lapsekit.status": standing.status,
        "lapsekit.owner": standing.registration.details["owner"],
        "lapsekit.review_by": approved.get("review_by", "none"),
        "lapsekit.override": approved.get("override") or "none",
        "lapsekit.health": health.status,
        "lapsekit.health_reasons": ", ".join(sorted(codes)) or "none",
        "lapsekit.health_on": str(day),
    }


def expected_tags(standing: Standing, shown: Mapping[str, str]) -> dict[str, str]:
    """What the registry should show, for a check of what it does show."""
    try:
        return tags_of(standing, date.fromisoformat(shown["lapsekit.health_on"]))
    except (KeyError, ValueError):
        tags = tags_of(standing)
    if "recipe" in standing.registration.details:
        return tags
    # The first release kept no recipe and showed no health.
    return {key: tag for key, tag in tags.items() if not key.startswith("lapsekit.health")}
