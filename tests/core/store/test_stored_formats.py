import json
import shutil
import zipfile
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest
import time_machine

import lapsekit
from lapsekit import Refused, governance, validation
from lapsekit.governance.inventory import KINDS
from lapsekit.plugins.solvency.capital import SolvencyII
from lapsekit.store.health import today
from lapsekit.validation.strategies import Portfolio

from governing import adopt, as_, note_validation
from making import series

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_a_workspace_of_format_1_opens_whole():
    shutil.unpack_archive(FIXTURES / "workspace-1.zip")
    assert governance.verify(checkpoints=["checkpoint.json"], workspace="workspace").problems == ()
    assert governance.verify_archive("export.zip").passed
    assert lapsekit.load("copycat@champion", "workspace").status == "approved"
    for ref, then in json.loads(Path("expected.json").read_text()).items():
        now = lapsekit.load(ref, "workspace").forecast().summary()
        assert now["rates"] == pytest.approx(then["rates"], rel=1e-9)
        noise = 6 * (then["var_monte_carlo_error"] or 0)
        assert now["var"] == (then["var"] and pytest.approx(then["var"], rel=1e-9, abs=noise))
        assert now["shocks"] == pytest.approx(then["shocks"], rel=1e-9)
    governance.retire("copycat@1", "It can still be written to.", workspace="workspace")
    assert governance.verify(checkpoints=["checkpoint.json"], workspace="workspace").passed


def test_a_version_whose_method_was_corrected_says_so(cli):
    shutil.unpack_archive(FIXTURES / "workspace-1.zip")
    with pytest.warns(lapsekit.LapsekitWarning, match="fine_gray@1: .* has since been corrected"):
        lapsekit.load("fine_gray@1", "workspace")
    assert "fit a new one" in cli("forecast", "fine_gray@1", "--workspace", "workspace").out
    found = governance.reproduce("fine_gray@1", Portfolio().table(), workspace="workspace")
    assert (found["reproduced"], "data" in found["matches"]) == (False, True)
    assert found["reason"].startswith("This version was fitted by a method that has since been")
    assert (
        not lapsekit.load("pot@1", "workspace").forecast().findings
    )  # a panel's tail is as it was


def unpack_as_default(name):
    shutil.unpack_archive(FIXTURES / name)
    Path("workspace").rename(".lapsekit")
    return list(lapsekit.Workspace().trail.rows())


def add_unsigned_kinds():
    """A new version of `m`, up to its submission."""
    data = series([200] * 16)
    with (workspace := as_("ann")).writing():
        workspace.trail.note("pending", "0 fit cut short")
    validation.compare(data, ["glm"])
    version = lapsekit.fit("glm", data, name="m", keep_data=True, workspace=as_("ann"))
    validation.study(data, "year", expected=version.ref)
    validation.monitor(version.ref, series([200] * 18))
    governance.reproduce(version.ref)
    provisions = pd.DataFrame({"base": [9.0], "up": 9.5, "down": 8.5, "surrender_value": 10.0})
    SolvencyII(points=provisions).scr(version.ref)
    with pytest.raises(Refused, match="second person"):
        adopt("review_months = 24", "ann")
    governance.raise_finding(
        version.ref, "Thin.", severity="low", due=today(), workspace=as_("val")
    )
    governance.close("m", "F1", "Mended.", workspace=as_("val"))
    governance.submit(version.ref)
    governance.reject(version.ref, "Not yet.")
    governance.submit(version.ref)
    note_validation(version.number)
    lapsekit.Workspace().client.set_model_version_tag("m", version.number, "lapsekit.owner", "x")
    governance.repair()
    return version.ref


def kinds_added_to(before):
    rows = list(lapsekit.Workspace().trail.rows())
    assert rows[: len(before)] == before
    return {row.kind for row in rows[len(before) :]}


def test_the_released_workspace_takes_every_kind_of_entry_that_needs_no_lost_key():
    before = unpack_as_default("workspace-1.zip")
    ref = add_unsigned_kinds()
    with pytest.raises(Refused, match="not the key"):
        governance.approve(ref, "Sound.", workspace=as_("bob"))
    governance.retire(ref, "Nobody can sign for it.")
    assert set(KINDS) - kinds_added_to(before) == {"approve", "overlay", "policy"}
    assert governance.verify(checkpoints=["checkpoint.json"]).problems == ()


@time_machine.travel("2027-01-15")
def test_a_released_workspace_shows_its_breach_and_takes_every_kind_of_entry():
    before = unpack_as_default("workspace-1-governed.zip")
    assert governance.verify().problems == ()
    assert governance.show("m@1")["health"]["status"] == "breached"
    with zipfile.ZipFile(validation.export("m@1", "m.zip")) as archive:
        page = archive.read("dossier.html").decode()
    for told in ["bob alone weakened the policy", "OUTSIDE", 'class="challengers"', "Capital: scr"]:
        assert told in page
    ref = add_unsigned_kinds()
    governance.approve(ref, "Sound.", conditions="Watch it.", workspace=as_("bob"))
    governance.overlay(ref, 1.1, "Rates.", expires=today() + timedelta(9), workspace=as_("bob"))
    governance.retire("m@1", "Replaced.")
    adopt("review_months = 24", "cro")
    assert kinds_added_to(before) == set(KINDS)
    assert governance.verify().problems == ()
    assert governance.verify_archive(validation.export("m@1", "m.zip")).passed
    tags = lapsekit.Workspace().client.get_model_version("m", "1").tags
    assert tags["lapsekit.health"] == "breached"
