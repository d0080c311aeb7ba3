"""Each rule of a version's health, and what it does to an approval."""

from datetime import timedelta

import pytest
import time_machine

import lapsekit
from lapsekit import InputError, Refused, governance, validation
from lapsekit.store.health import today
from lapsekit.store.tracking import Run

from governing import adopt, as_, note_validation, register
from making import series


def health(ref="m@1", on=None):
    rows = {f"m@{row['version']}": row for row in governance.inventory(on=on)}
    return rows[ref]["health"]["status"]


def note_backtest(ref="m@1", calibration="ok", reach=(), **scores):
    """The entry that `compare` leaves, without the wait."""
    row = {"name": ref, "version": ref, "recipes": [], "own_book": True, "error": None, "mare": 0.1}
    row |= {"crps": 0.01, "baseline_crps": 0.02, "baseline_p_value": 0.9, "coverage": 0.9}
    row |= {"calibration": {"status": calibration, "message": "Seen."}, **scores}
    details = {"fingerprint": "newer", "versions": [ref], "tested": [row]}
    details["reach"] = {"until": "2024-12-31", "origins": 4, **dict(reach)}
    as_("ann").record(Run("comparison", "compare", details=details))


def monitor(ref, *later, size=1):
    data = series([round(size * own) for own in [200] * 16 + list(later)], round(size * 10_000))
    return validation.monitor(ref, data)["passed"]


def approve(ref, **options):
    return governance.approve(ref, "Sound.", workspace=as_("bob"), **options)


def test_health_follows_the_latest_validation(stocked):
    assert (health("m@1"), health("m@2")) == ("good", "watch")
    for passed, status in [(False, "breached"), (True, "good")]:
        note_validation(2, passed)
        assert health("m@2") == lapsekit.load("m@2").health.status == status


@pytest.mark.slow
def test_health_follows_the_latest_backtest_and_the_policys_limits(stocked):
    behind = {"crps": 0.03}
    for scores, status in [
        ({"calibration": "too_narrow"}, "breached"),
        ({"calibration": "unknown"}, "breached"),  # it could not tell, so it hides nothing
        ({"calibration": "too_wide"}, "watch"),
        ({"calibration": "biased"}, "breached"),
        ({"error": "It failed.", "crps": None}, "watch"),
        (behind | {"baseline_p_value": 0.01}, "watch"),
        (behind | {"baseline_p_value": 0.2}, "good"),
    ]:
        note_backtest(**scores)
        assert (scores, health()) == (scores, status)
    adopt("beat_baselines = true\nmax_mare = 0.2\nmin_coverage = 0.8")
    assert health() == "breached"
    for scores, status in [
        ({"mare": 0.21}, "breached"),
        ({"coverage": 0.7}, "breached"),
        ({}, "good"),
    ]:
        note_backtest(**scores)
        assert (scores, health()) == (scores, status)
    assert health("m@2") == "watch"
    assert governance.verify().passed


def test_a_version_in_breach_is_approved_only_by_an_override(stocked):
    assert not monitor("m@2", 400, 400)
    note_validation(2)
    governance.submit("m@2")
    with pytest.raises(Refused, match=r"in breach: .* when monitored .*--override"):
        approve("m@2")
    entry = approve("m@2", override="Nothing better exists.")
    assert "when monitored" in entry.details["unmet"]
    with pytest.warns(lapsekit.LapsekitWarning, match="m@2 is in breach"):
        version = lapsekit.load("m@champion")
    assert [own.code for own in version.health.findings][:2] == [
        "monitoring_breached",
        "overridden",
    ]


@pytest.mark.slow
def test_a_breach_is_not_ended_by_less_data_or_by_another_book(stocked):
    assert not monitor("m@1", 200, 500)
    assert monitor("m@1", 200)
    assert monitor("m@1", 200, 200, 200, size=0.25)
    assert "No later run" in governance.show("m@1")["health"]["reasons"][0]
    assert monitor("m@1", 200, 200)  # the data was wrong, and is corrected
    assert health() == "good"
    assert not monitor("m@1", 500)  # a failure counts, however little it reaches
    assert health() == "breached"


@pytest.mark.slow
@pytest.mark.parametrize(
    "lesser",
    [
        {"reach": {"until": "2023-12-31"}},
        {"reach": {"origins": 3}},
        {"own_book": False},
        {"error": "No."},
    ],
)
def test_a_lesser_backtest_ends_no_breach(stocked, lesser):
    adopt("max_mare = 0.2")
    note_backtest(mare=0.3)
    note_backtest(**lesser)
    assert health() == "breached"
    note_backtest(reach={"until": "2025-12-31"})
    assert health() == "good"


@pytest.mark.slow
def test_registering_again_clears_nothing(stocked):
    note_validation(1)
    approve("m@1", conditions="Study it.")
    assert not monitor("m@1", 200, 500)
    assert register().health.status == "breached"
    assert governance.show("m@3")["open_actions"] == ["C1"]
    assert [own.code for own in register(lapses=201).health.findings][:-1] == ["not_validated"]
    model = lapsekit.installed().models["glm"](family="cloglog")
    alike = lapsekit.fit(model, series([200] * 16), name="m")
    assert "has not been monitored on the experience in which m@1" in repr(alike.health)
    assert monitor("m@1", 200, 200)
    assert "monitor" not in repr([lapsekit.load(ref).health for ref in ("m@3", alike.ref)])
    assert governance.verify().passed


def test_an_author_cannot_undo_an_independent_validation(stocked):
    adopt("independent_validation = true")
    note_validation(1, passed=False)
    note_validation(1, user="ann")
    assert health() == "breached"


@pytest.mark.slow
def test_a_blend_has_the_comparison_that_justified_it():
    data, members = series([200, 210, 190, 205] * 5), ("glm", "level")
    validation.compare(data, [*members, "blend"])
    blend = lapsekit.fit(lapsekit.installed().models["blend"](models=members), data)
    assert "No comparison" not in " ".join(own.message for own in blend.health.findings)


def test_an_overdue_review_is_a_breach_that_a_renewal_ends(stocked):
    last = governance.show("m@1")["review_by"]
    assert health(on=last) == "good"
    with time_machine.travel(today() + timedelta(400)):
        assert health() == "breached"
        assert governance.verify().passed  # MLflow's tag says of which day it speaks
        note_validation(1)
        approve("m@1")
        assert health() == "good"


@pytest.mark.parametrize("change", [{"lapsekit.health": "good"}, {"lapsekit.health_on": "soon"}])
def test_a_health_that_is_altered_in_mlflow_is_found(stocked, change):
    note_validation(1, passed=False)
    for key, value in change.items():
        lapsekit.Workspace().client.set_model_version_tag("m", "1", key, value)
    assert [problem.code for problem in governance.verify().problems] == ["tag"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("severity", "before", "after"), [("low", "good", "watch"), ("high", "watch", "breached")]
)
def test_a_finding_counts_by_its_severity_and_its_date(stocked, severity, before, after):
    due = today() + timedelta(30)
    governance.raise_finding("m@1", "No study.", severity=severity, due=due, workspace=as_("val"))
    assert (health(on=due), health(on=due + timedelta(1))) == (before, after)
    register(lapses=210)
    assert [row["open_actions"] for row in governance.inventory()] == [["F1"]] * 3
    governance.close("m", "f1", "Studied.", workspace=as_("val"))
    assert health(on=due + timedelta(1)) == "good"
    assert governance.show("m@3")["actions"][0]["closed_by"] == "val"
    assert governance.verify().passed


@pytest.mark.slow
def test_nobody_closes_what_is_asked_of_them(stocked):
    governance.raise_finding(
        "m@2", "No study.", severity="high", due=today(), owner="eve", workspace=as_("val")
    )
    note_validation(2)
    governance.submit("m@2")
    approve("m@2", conditions=["Study it.", "Report back."])
    register("carl", lapses=220)
    for user, label in [("Eve", "F1"), ("carl", "F1"), ("ann", "F1"), ("ann", "C2")]:
        with pytest.raises(Refused, match="someone else must close"):
            governance.close("m@2", label, "Done.", workspace=as_(user))
    governance.close("m@2", "C2", "Done.", workspace=as_("bob"))
    with pytest.raises(Refused, match="bob closed C2"):
        governance.close("m@2", "C2", "Done.", workspace=as_("bob"))
    note_validation(2)
    approve("m@2", conditions="Again.")  # a renewal drops no condition
    assert governance.show("m@2")["open_actions"] == ["F1", "C1", "C3"]
    governance.retire("m@2", "Old.")
    assert governance.show("m@2")["open_actions"] == ["F1"]


@pytest.mark.slow
def test_an_overlay_needs_an_approver_and_ends(stocked):
    last, own = today() + timedelta(90), lapsekit.load("m@1").forecast().summary()
    with pytest.raises(Refused, match="author"):
        governance.overlay("m@1", 1.2, "Rates rose.", expires=last, workspace=as_("ann"))
    adopt(f'[approvers]\nbob = "{governance.public_key("bob.pem")}"')
    with pytest.raises(Refused, match="does not list eve"):
        governance.overlay("m@1", 1.2, "Rates rose.", expires=last, workspace=as_("eve"))
    signed = {"key": "bob.pem", "workspace": as_("bob")}
    entry = governance.overlay("m@1", 1.2, "Rates rose.", expires=last, **signed)
    version = lapsekit.load("m@1")
    assert version.forecast().summary() == own
    stressed = version.overlay.apply(lapsekit.Scenario(multiplier=2))
    assert version.forecast(stressed).mean == pytest.approx(1 - 0.98 ** (4 * 2.4), rel=1e-3)
    assert governance.inventory(on=last)[0]["overlay"]["approver"] == "bob"
    assert governance.inventory(on=last + timedelta(1))[0]["overlay"] is None
    governance.end_overlay("m@1", "They fell.", **signed)
    assert lapsekit.load("m@1").overlay is None
    assert governance.verify().passed
    with (workspace := as_("bob")).writing():
        workspace.commit("overlay", "m", entry.details | {"multiplier": 0.5})
    assert [problem.code for problem in governance.verify().problems] == ["signature"]


@pytest.mark.slow
def test_a_mistake_is_named_and_records_nothing(stocked, cli):
    note_validation(1)
    head, soon = lapsekit.Workspace().trail.head(), today() + timedelta(9)
    overlay = f"overlay m@1 --reason R --as bob --expires {soon}"
    for command, said in {
        "finding m@1 Text --severity high --due 2001-01-01": "has passed",
        "finding m@1 Text --severity high --due 31.12.2099": "YYYY-MM-DD",
        "close m F1 --reason R": "no finding or condition",
        f"{overlay} --multiplier 20": "1.1 adds about 10%",
        f"{overlay} --multiplier nan": "1.1 adds about 10%",
        f"{overlay} --end": "or else --end",
        "overlay m@1 --reason R --as bob --multiplier 2 --expires 2999-01-01": "must lie between",
        f"approve m@1 --reason R --as bob --conditions-due {soon}": "needs a condition",
        "approve m@1 --reason R --as bob --condition C --conditions-due 2999-01-01": "the review",
        "list --out page.html --on 0001-01-01": "in the years",
        "list --since 2020-01-01": "--out",
        "list --out page.html --since 2999-01-01": "Give a day up to",
    }.items():
        assert said in cli("models", *command.split(), status=2).err
    with pytest.raises(InputError, match="severity"):
        governance.raise_finding("m@1", "Text", severity="grave", due=soon)
    assert lapsekit.Workspace().trail.head() == head
