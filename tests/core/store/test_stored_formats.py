import json
import shutil
from pathlib import Path

import pytest

import lapsekit
from lapsekit import governance
from lapsekit.validation.strategies import Portfolio


def test_a_workspace_of_format_1_opens_whole():
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures" / "workspace-1.zip")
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
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures" / "workspace-1.zip")
    with pytest.warns(lapsekit.LapsekitWarning, match="fine_gray@1: .* has since been corrected"):
        lapsekit.load("fine_gray@1", "workspace")
    assert "fit a new one" in cli("forecast", "fine_gray@1", "--workspace", "workspace").out
    found = governance.reproduce("fine_gray@1", Portfolio().table(), workspace="workspace")
    assert (found["reproduced"], "data" in found["matches"]) == (False, True)
    assert found["reason"].startswith("This version was fitted by a method that has since been")
    assert (
        not lapsekit.load("pot@1", "workspace").forecast().findings
    )  # a panel's tail is as it was
