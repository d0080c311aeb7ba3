"""A policy that asks less takes two people, and is never out of sight."""

import zipfile

import pytest

from lapsekit import Refused, governance, validation
from lapsekit.governance.policy import Policy, policy_in_force
from lapsekit.governance.weakening import IS_WEAKER, weakened

from governing import adopt, as_, register

#: For each key, values from the strictest to the weakest.
LADDERS = {
    "profile": ["thorough", "quick"],
    "required_kinds": [["calm", "drift"], ["calm"], []],
    "allow_exemptions": [False, True],
    "independent_validation": [True, False],
    "max_mare": [0.1, 0.2, None],
    "min_coverage": [0.9, 0.0, None],
    "beat_baselines": [True, False],
    "max_deviation": [0.1, 0.25],
    "max_var_breaches": [0, 1],
    "review_months": [6, 12],
    "allow_override": [False, True],
    "major_mean_change": [0.01, 0.05],
    "major_var_change": [0.01, 0.1],
    "approvers": [{"bob": "1"}, {"bob": "1", "eve": "2"}, {}],
}


def test_every_key_of_a_policy_has_its_weaker_side():
    assert set(LADDERS) == set(IS_WEAKER) == set(Policy.model_fields)
    for key, ladder in LADDERS.items():
        for place, old in enumerate(ladder):
            found = [bool(weakened({key: [old, new]})) for new in ladder]
            assert found == [other > place for other in range(len(ladder))], (key, old)
    assert weakened({"approvers": [{"bob": "1"}, {"bob": "2"}]})


def test_a_weaker_policy_waits_for_a_second_person(stocked):
    for user in ["ann", " Ann"]:
        with pytest.raises(Refused, match=r"max_deviation 0.25 to 0.5.*proposal in entry 6"):
            adopt("max_deviation = 0.5", user)
    with pytest.raises(Refused, match="entry 7"):
        adopt("max_deviation = 0.9", "cro")  # that is another policy
    assert policy_in_force(as_("cro")) == (Policy(), 0)
    assert adopt("max_deviation = 0.50  # the same", "cro").details["proposal"] == 6
    with pytest.raises(Refused, match="second person"):
        adopt("max_deviation = 0.9", "ann")  # cro proposed it against the policy before
    adopt("max_deviation = 0.3", "ann")


def test_listed_approvers_both_sign_and_a_sole_one_is_not_stuck(stocked):
    bob, eve = (f'{name} = "{governance.public_key(name + ".pem")}"\n' for name in ("bob", "eve"))
    adopt(f"[approvers]\n{bob}")
    with pytest.raises(Refused, match="someone else has proposed"):
        adopt(f"[approvers]\n{bob}{eve}", "bob", key="bob.pem")
    with pytest.raises(Refused, match="when bob adopts"):
        adopt(f"[approvers]\n{bob}{eve}", "eve")
    adopt(f"[approvers]\n{bob}{eve}", "bob", key="bob.pem")
    with pytest.raises(Refused, match="does not list ann"):
        adopt("", "ann")
    with pytest.raises(Refused, match="when eve adopts"):
        adopt("", "bob", key="bob.pem")
    adopt("", "eve", key="eve.pem")
    assert governance.verify().passed


@pytest.mark.slow
def test_the_dossier_shows_each_weakening_that_a_version_was_approved_under():
    def approved_under():
        ref = register().ref
        governance.submit(ref)
        governance.approve(ref, "Needed.", override="Year end.", workspace=as_("bob"))
        return ref

    def said(ref):
        page = zipfile.ZipFile(validation.export(ref, "m.zip")).read("dossier.html").decode()
        return page.partition("<h2")[0]

    adopt("review_months = 24")  # one person sets up an empty workspace
    first = approved_under()
    with pytest.raises(Refused):
        adopt("max_deviation = 0.5", "ann")
    adopt("max_deviation = 0.5")
    adopt("max_deviation = 0.4")  # stricter, and still weaker than it was
    second = approved_under()
    adopt("")
    third = approved_under()
    assert "cro alone weakened the policy" in said(first)
    assert "max_deviation" not in said(first)
    assert "ann and cro weakened the policy" in said(second)
    assert "review_months" not in said(second)
    assert "weakened" not in said(third)
