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


def test_one_model_is_found_in_its_own_plugin_or_else_among_all():
    found = Installed(entry_points(group="lapsekit"))
    assert set(found.models_with("glm")) == {"glm", "macro_glm"}
    assert set(found.models_with("hawkes", "contagion")) == {"hawkes", "contagion"}
    assert found.models_with("hawkes", "pot") is found.models


def test_an_outside_wrapper_is_heeded_when_one_model_is_wanted(tmp_path, monkeypatch):
    source = HOOK.replace("hookimpl", "hookimpl(wrapper=True)") + "yield\n    return []"
    (tmp_path / "hides_all.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    entries = [EntryPoint("hides", "hides_all", "lapsekit"), *entry_points(group="lapsekit")]
    assert "glm" not in Installed(entries).models_with("glm")


def giving(options="", model="twin"):
    return (
        "import lapsekit\nfrom lapsekit.plugins.glm.model import Glm\n"
        f"class Own(Glm):\n    name = '{model}'\n"
        f"@lapsekit.hookimpl({options})\ndef lapsekit_models():\n    return [Own]\n"
    )


def wrapping(body, style="wrapper"):
    return (
        f"import lapsekit\n@lapsekit.hookimpl({style}=True)\ndef lapsekit_models():\n    {body}\n"
    )


@pytest.fixture
def beside_ours(tmp_path, monkeypatch, request):
    def install(**sources):
        entries = list(entry_points(group="lapsekit"))
        for name, source in sources.items():
            module = f"{name}_{abs(hash((request.node.name, source)))}"
            (tmp_path / f"{module}.py").write_text(source)
            entries.append(EntryPoint(name, module, "lapsekit"))
        monkeypatch.syspath_prepend(tmp_path)
        return Installed(entries)

    return install


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [("", "", "a"), ("", "tryfirst=True", "b"), ("trylast=True", "", "b")],
)
def test_tryfirst_and_trylast_say_who_keeps_a_name(beside_ours, first, second, winner):
    with pytest.warns(PluginWarning, match="'twin' is already given"):
        models = beside_ours(a=giving(first), b=giving(second)).models
    assert models.plugin_of["twin"].name == winner


def test_a_built_in_name_is_taken_only_by_blocking_its_plugin(beside_ours):
    found = beside_ours(mine=giving("tryfirst=True", "glm"))
    with pytest.warns(PluginWarning, match="already given by 'glm'"):
        assert found.models.plugin_of["glm"].name == "glm"
    found.block("glm")
    assert found.models.plugin_of["glm"].name == "mine"
    assert "macro_glm" not in found.models


def test_a_blocked_plugin_is_never_imported(beside_ours, monkeypatch):
    monkeypatch.setenv("LAPSEKIT_BLOCK", "broken,pot")
    found = beside_ours(broken="raise SystemExit(1)")
    assert "pot" not in found.models
    assert found.problems == []


WITHOUT_POT = "[[own for own in given if own.name != 'pot'] for given in {}]"


@pytest.mark.parametrize(
    "source",
    [
        wrapping("results = yield\n    return " + WITHOUT_POT.format("results")),
        wrapping(
            "outcome = yield\n    outcome.force_result("
            + WITHOUT_POT.format("outcome.get_result()")
            + ")",
            "hookwrapper",
        ),
    ],
)
def test_a_wrapper_changes_what_the_others_give(beside_ours, source):
    with pytest.warns(PluginWarning, match="ZeroDivisionError"):
        models = beside_ours(filter=source, broken=HOOK + "return 1 / 0").models
    assert "pot" not in models
    assert models.plugin_of["dynamic_pot"].name == "pot"


def test_what_a_wrapper_adds_is_its_own(beside_ours):
    source = giving("wrapper=True").replace("return [Own]", "return [*(yield), [Own]]")
    assert beside_ours(adding=source).models.plugin_of["twin"].name == "adding"


@pytest.mark.parametrize("style", ["wrapper", "hookwrapper"])
@pytest.mark.parametrize(
    "body", ["1 / 0\n    yield", "yield\n    1 / 0", "yield\n    yield", "return\n    yield"]
)
def test_a_broken_wrapper_spares_the_rest(beside_ours, body, style):
    with pytest.warns(PluginWarning, match="Plugin 'broken'"):
        assert "glm" in beside_ours(broken=wrapping(body, style)).models
