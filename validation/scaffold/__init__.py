"""A new plugin: an installable package with a working model and its test."""

import keyword
import re
import tempfile
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from lapsekit.basics.errors import InputError
from lapsekit.basics.files import check_writable
from lapsekit.extension.discovery import installed

_FILES = {
    "pyproject.toml": "pyproject",
    "README.md": "readme",
    "src/{package}/__init__.py": "init",
    "src/{package}/model.py": "model",
    "tests/test_model.py": "test",
}


def new_plugin(name: str, folder: str | Path | None = None) -> Path:
    """Write the package for a model called `name` into a new folder, by default `./name`."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([_-][a-z0-9]+)*", name) or len(name) > 40:
        raise InputError(f"{name!r} cannot name a plugin. Use small letters, digits, _ and -.")
    if name in installed().models or name in installed().plugins:
        raise InputError(f"'{name}' is installed already. Choose another name.")
    target = Path(folder or name).resolve()
    if target.exists():
        raise InputError(f"{target} exists. Choose another name, or another folder with --out.")
    check_writable(target)
    cls = name.title().replace("_", "").replace("-", "")
    taken = keyword.iskeyword(cls) or cls in ("Cohort", "Floats", "Model")
    values = {
        "name": name,
        "package": f"lapsekit_{name.replace('-', '_')}",
        "cls": cls + "Lapse" * taken,
    }
    templates = Environment(
        loader=PackageLoader(__name__), undefined=StrictUndefined, keep_trailing_newline=True
    )
    with tempfile.TemporaryDirectory(dir=target.parent) as draft:
        for file, template in _FILES.items():
            path = Path(draft, "plugin", file.format(**values))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(templates.get_template(f"{template}.jinja").render(values), "utf-8")
        Path(draft, "plugin").rename(target)
    return target
