from importlib.metadata import EntryPoint, entry_points

import pytest

from lapsekit.extension.catalogue import PluginWarning
from lapsekit.extension.discovery import Installed

HOOK = "import lapsekit\n@lapsekit.hookimpl\ndef lapsekit_models():\n    "


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("raises", "raise RuntimeError('boom')", "failed to load: RuntimeError: boom"),
        ("exits", "raise SystemExit(3)", "failed to load"),
        ("misspelt", HOOK.replace("models", "modles") + "return []", "unknown hook"),
        ("hook_fails", HOOK + "return 1 / 0", "ZeroDivisionError"),
        ("no_model", HOOK + "return [int]", "not a subclass"),
        ("repeats", HOOK + "return [lapsekit.installed().models['glm']]", "'glm' is already given"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_rest_work(name, source, message, tmp_path, monkeypatch):
    (tmp_path / f"faulty_{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    entries = [EntryPoint(name, f"faulty_{name}", "lapsekit"), *entry_points(group="lapsekit")]
    with pytest.warns(PluginWarning, match=f"Plugin '{name}'.*{message}"):
        models = Installed(entries).models
    assert {"glm", "copycat", "fine_gray"} <= set(models)
    assert models.plugin_of["glm"].name == "glm"
