"""A model in one plain file, from its comparison to its dossier."""

import hashlib
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import lapsekit
from lapsekit.validation.scaffold import new_plugin

pytestmark = pytest.mark.usefixtures("own_plugins")
END = ("--study-end", "2024-12-31")
BOOSTING = Path(__file__).resolve().parents[3] / "examples/boosting.py"


@pytest.fixture
def mine():
    return new_plugin("mine.py")


def forget():
    """As in a new process."""
    lapsekit.installed.cache_clear()


def in_a_new_process(*arguments):
    program = [sys.executable, "-c", "from lapsekit.cli.main import main; main()"]
    ran = subprocess.run([*program, *map(str, arguments), "--json"], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return json.loads(ran.stdout)


@pytest.mark.slow
def test_boosting_goes_from_one_file_to_a_reloaded_version_on_the_us_portfolio(shared, cli):
    assert len(BOOSTING.read_text().splitlines()) <= 30
    data = (shared("us_whole_life.csv"), "--duration-unit", "quarters", "--study-end", "2008-12-31")
    own = ("--plugin", BOOSTING)
    found = cli(
        "compare", *data, *own, "--model", "boosting", "--train-end", "2006-12-31", "--json"
    )
    [ranked] = found.json["models"]
    crps = {each["name"]: each["backtest"]["crps"] for each in found.json["baselines"]}
    assert ranked["backtest"]["crps"] < crps["all_history"] / 2
    cli("fit", "boosting", *data, *own)
    assert cli("validate", "boosting@1", *own, "--json").json["passed"]
    again = in_a_new_process("forecast", "boosting@1", *own)
    assert again["mean"] == pytest.approx(ranked["mean"], rel=0.005)


@pytest.mark.slow
def test_the_record_keeps_the_text_and_loading_never_runs_it(mine, cli, census_file):
    mine.write_text(mine.read_text() + "\nopen('ran', 'w').close()  # <b>é</b>\n", "utf-8")
    Path("study.toml").write_text('plugins = ["mine.py"]\nstudy_end = 2024-12-31')
    for model in ("mine", "mine_level"):
        cli("fit", model, census_file, "--config", "study.toml", "--name", model)
    Path("ran").unlink()
    forget()
    for ref in ("mine@1", "mine_level@1"):
        [kept] = cli("models", "show", ref, "--json").json["record"]["plugin_files"]
        assert kept["text"] == mine.read_text("utf-8")
        assert kept["sha256"] == hashlib.sha256(mine.read_bytes()).hexdigest()
        for command in ("forecast", "validate", "reproduce"):
            assert "--plugin mine.py" in cli(command, ref, status=2).err
    dossier = zipfile.ZipFile(lapsekit.validation.export("mine", "mine.zip")).read("dossier.html")
    assert "&lt;b&gt;é" in dossier.decode()
    assert not Path("ran").exists()
    assert cli("forecast", "mine@1", "--config", "study.toml", "--json").json["mean"] > 0.05
    assert cli("reproduce", "mine_level@1", "--plugin", "mine.py", "--json").json["reproduced"]


def test_a_study_in_a_record_names_no_code():
    assert lapsekit.Study.recorded({"plugins": ["any.py"]}).plugins == ()


def test_an_edited_file_is_doubted_and_refused_if_the_forecast_moves(mine, cli, census_file):
    cli("fit", "mine", census_file, *END, "--plugin", mine)
    mine.write_text(mine.read_text() + "# a remark\n")
    assert "mine.py has changed" in cli("forecast", "mine@1", "--plugin", mine).err
    doubled = (
        "\n    def project(self, s):\n        return super().project(s.updated(multiplier=2))\n"
    )
    mine.write_text(mine.read_text().replace("stored state\n", f"stored state\n{doubled}"))
    assert "forecast otherwise" in cli("forecast", "mine@1", "--plugin", mine, status=2).err


@pytest.mark.slow
def test_workers_get_the_file_and_give_the_same_ranking(mine, cli, census_file):
    Path("f.py").write_text("import lapsekit\nF = lapsekit.from_function(lambda p: 0.07, 'flat')\n")
    asked = ("--plugin", mine, "--plugin", "f.py", "--model", "mine_level", "--model", "flat")
    alone, shared = (
        cli("compare", census_file, *END, *asked, "--workers", count, "--json").json["models"]
        for count in (1, 2)
    )
    assert [own["backtest"]["crps"] for own in alone] == [own["backtest"]["crps"] for own in shared]
    assert len(alone) == 2


def test_a_plugin_can_be_blocked_on_the_command_line(cli):
    names = {own["name"] for own in cli("plugins", "--plugin", "no:pot", "--json").json["models"]}
    assert "glm" in names
    assert not {"pot", "dynamic_pot"} & names
    assert "no plugin 'pott'" in cli("plugins", "--plugin", "no:pott", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("rate: float ", "rate: float; tree: range = range(3) ", "line 5: the field 'tree'"),
        ("rate: float ", "rate: float; kept: object = lapsekit ", "line 5: the field 'kept'"),
        ('name, fitted = "mine", FittedMine', 'name = "mine"', "line 11: .*`fitted = FittedMine`"),
        ('name, fitted = "mine", FittedMine', "fitted = FittedMine", "line 11: Mine needs a name"),
        ('"mine"', '"glm"', "'glm' is already given"),
        ("def lapse_rates", "def rates", "line 4: FittedMine needs the method `lapse_rates`"),
        ("return self.rate ", "return [self.rate] * 3 ", r"line 8: .*shape \(3,\)"),
        ("return self.rate ", "return 100 * self.rate ", "line 8: .*write 5% as 0.05"),
        ("return self.rate ", "return -self.rate ", "line 8: .*for policy_year = 1"),
        ("return self.rate ", "return policies['age'] ", r"'age' \(mine.py, line 8\).*issue_age"),
        ("rate=experience", "rat=experience", "(?s)rat.*line 15"),
        (".of(experience, ", "(period=experience.period, ", "return FittedMine.of"),
        ("import lapsekit", "import lapsekat", r"lapsekat.*line 1\)"),
        ("import lapsekit", "import lapsekit(", "mine.py, line 1"),
    ],
)
def test_a_mistake_names_the_line_to_change(mine, cli, census_file, old, new, says):
    text = mine.read_text()
    assert old in text
    mine.write_text(text.replace(old, new))
    message = cli("fit", "mine", census_file, *END, "--plugin", mine, status=2).err
    assert re.search(says, " ".join(message.split())), message


def test_a_file_that_is_missing_or_gives_nothing_is_refused(cli):
    assert "cannot be read" in cli("plugins", "--plugin", "none.py", status=2).err
    Path("empty.py").write_text("x = 1")
    assert "it has no model" in cli("plugins", "--plugin", "empty.py", status=2).err


def test_a_file_may_register_its_class_and_be_saved_by_windows(mine):
    text = mine.read_text().replace("class Mine", "@lapsekit.register\nclass Mine")
    mine.write_bytes(b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode())
    assert lapsekit.load_plugin(mine) == ["mine"]


def test_edited_rates_are_refused_for_a_new_portfolio(mine, synthetic):
    lapsekit.load_plugin(mine)
    before = lapsekit.fit("mine", synthetic).forecast().mean
    mine.write_text(mine.read_text().replace("return self.rate", "return 3 * self.rate"))
    lapsekit.load_plugin(mine)
    version = lapsekit.load("mine@1")
    assert version.forecast().mean == before
    with pytest.raises(lapsekit.ModelError, match=r"line 8: .*other rates than when"):
        version.forecast(portfolio=synthetic.in_force())


def test_a_file_with_a_wrapper_keeps_its_own_models(mine):
    wrapper = "@lapsekit.hookimpl(wrapper=True)\ndef lapsekit_models():\n    return (yield)\n"
    mine.write_text(mine.read_text() + wrapper)
    assert lapsekit.load_plugin(mine) == ["mine"]
