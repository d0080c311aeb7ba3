"""Which folder may import which."""

import ast
from pathlib import Path

import pytest

import lapsekit

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {
    "lapsekit",
    "lapsekit.toolkit",
    "lapsekit.toolkit.reading",
    "lapsekit.terminal",
    "lapsekit.flags",
}
PLUGINS = sorted(path.parent.name for path in ROOT.glob("plugins/*/__init__.py"))


def imports(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module == "lapsekit":
                found |= {
                    "lapsekit" if alias.name in lapsekit.__all__ else f"lapsekit.{alias.name}"
                    for alias in node.names
                }
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module)
    ours = {name for name in found if name.split(".")[0] == "lapsekit"}
    assert ours
    return ours


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("core", ["plugins", "validation", "cli"]),
        ("validation", ["plugins", "cli"]),
        ("cli", ["plugins"]),
    ],
)
def test_layers_import_downwards(folder, barred):
    prefixes = tuple(f"lapsekit.{name}" for name in barred)
    assert not {name for name in imports(folder) if name.startswith(prefixes)}


@pytest.mark.parametrize("plugin", PLUGINS)
def test_a_plugin_uses_only_public_names(plugin):
    own = f"lapsekit.plugins.{plugin}"
    assert {name for name in imports(f"plugins/{plugin}") if not name.startswith(own)} <= PUBLIC


def test_nothing_outside_plugins_names_a_model():
    names = {
        *PLUGINS,
        *(n for n, p in lapsekit.installed().models.plugin_of.items() if p.name in PLUGINS),
    }
    for folder in ("core", "validation", "cli"):
        for path in (ROOT / folder).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text()))
            assert not names & {n.value for n in nodes if isinstance(n, ast.Constant)}, path
