"""What changed between two versions, what it does to the figures, and whether it is major."""

from typing import Any

from lapsekit.basics.errors import InputError
from lapsekit.contract.scenario import Scenario
from lapsekit.governance.policy import Policy, policy_in_force
from lapsekit.store.registry import Version, load
from lapsekit.store.workspace import Place, Workspace

_DATA = ("file", "rows", "start", "end", "in_force", "exits", "covariates", "fingerprint")


def diff(
    old: str, new: str | None = None, *, scenario: Scenario | None = None, workspace: Place = None
) -> dict[str, Any]:
    """Settings, data, parameters and figures of two versions, ready for JSON.

    With one version, it is held against the one before. A change is major if it is so by itself,
    or together with all others since the last approved version.
    """
    workspace = Workspace.at(workspace)
    after = load(new or old, workspace)
    earlier = [s for n, s in workspace.history(after.name).versions.items() if n < after.number]
    if new is None and not earlier:
        raise InputError(f"{after.ref} is the first version. Name another to hold it against.")
    before = load(old if new else earlier[-1].registration.ref, workspace)
    policy = policy_in_force(workspace)[0]
    scenario = scenario or Scenario()
    scenario = scenario.updated(seed=scenario.seed)
    scenario = scenario.updated(policies=after.forecast(scenario).policies)
    step = _effect(before, after, scenario, policy)
    approvals = sorted((s.approval.seq, s.registration.ref) for s in earlier if s.approval)
    total = (
        _effect(load(approvals[-1][1], workspace), after, scenario, policy) if approvals else None
    )
    reasons = step["reasons"]
    if total and not reasons:
        reasons = [f"Since {total['from']} was approved: {reason}" for reason in total["reasons"]]
    both = before, after
    return {
        **step,
        "class": "major" if reasons else "minor",
        "reasons": reasons,
        "since_approval": total,
        "portfolio": "each version's own" if scenario.portfolio is None else "the scenario's",
        "settings": _changed(*({"model": v.record["model"], **v.record["settings"]} for v in both)),
        "code": _changed(*({**v.record["plugin"], **v.record["versions"]} for v in both)),
        "data": _changed(*({key: v.record["data"][key] for key in _DATA} for v in both)),
        "parameters": _changed(
            *({t: p.estimate for t, p in v.fitted.parameters.items()} for v in both)
        ),
    }


def _changed(*sides: dict[str, Any]) -> dict[str, list[Any]]:
    old, new = sides
    return {
        key: [old.get(key), new.get(key)] for key in {**old, **new} if old.get(key) != new.get(key)
    }


def _effect(before: Version, after: Version, scenario: Scenario, policy: Policy) -> dict[str, Any]:
    figures = [version.forecast(scenario).summary() for version in (before, after)]
    effect, reasons = {}, []
    if before.record["model"] != after.record["model"]:
        reasons.append(
            f"The method changes from {before.record['model']} to {after.record['model']}."
        )
    for key, label, limit in [
        ("mean", "The best estimate", policy.major_mean_change),
        ("var", "VaR", policy.major_var_change),
    ]:
        old, new = (side[key] for side in figures)
        change = new / old - 1 if old and new is not None else None
        effect[key] = {"old": old, "new": new, "change": change}
        if change is None and old != new:
            reasons.append(f"{label} goes from {old} to {new}.")
        elif change is not None and abs(change) > limit:
            reasons.append(f"{label} moves by {change:+.1%}, beyond the policy's {limit:.1%}.")
    return {"from": before.ref, "to": after.ref, "effect": effect, "reasons": reasons}
