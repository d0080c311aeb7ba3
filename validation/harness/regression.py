"""Two kinds of regression check. A reference case says right; a golden snapshot says unchanged."""

import inspect
import json
from pathlib import Path

import numpy as np

from lapsekit.basics.files import write_whole
from lapsekit.contract.checks import ReferenceCase
from lapsekit.validation.harness.case import Counterexample, Skip, require
from lapsekit.validation.harness.fits import noise
from lapsekit.validation.harness.subject import PLAIN, Subject

GOLDEN_FORMAT = 1


def reference(case: ReferenceCase) -> str:
    require(
        case.source.strip() and case.why.strip(),
        "It needs a source, and a reason for its tolerance.",
    )
    found = np.asarray(case.compute(), float)
    expected = np.asarray(case.expected, float)
    require(
        found.shape == expected.shape and found.size, f"{found.size} figures for {expected.size}."
    )
    gap = np.abs(found - expected)
    require(
        (gap <= np.asarray(case.tolerance)).all(),
        f"It gives {found.tolist()}, not {expected.tolist()}.",
    )
    return f"The largest gap is {gap.max():.2g}. Tolerance: {case.why}"


def golden(subject: Subject, folder: Path | None, update: bool) -> str:
    """Compare with `NAME.json` in `folder`, by default `golden/` beside the model's source."""
    model, fitted = subject.model, subject.fitted
    if folder is None:
        try:
            folder = Path(inspect.getfile(type(model))).resolve().parent / "golden"
        except (TypeError, OSError):
            raise Skip("The class has no source file. Name a folder for its snapshot.") from None
    path = folder / f"{subject.name}.json"
    settings = model.model_dump(mode="json", exclude_defaults=True)
    forecast = fitted.forecast(PLAIN)
    now = {f"{name} estimate": p.estimate for name, p in fitted.parameters.items()}
    now |= {f"{name} se": p.se for name, p in fitted.parameters.items() if p.se is not None}
    now |= {"mean": forecast.mean, **forecast.shocks}
    if forecast.distribution:
        now["tvar"] = forecast.tvar()
    if update:
        folder.mkdir(parents=True, exist_ok=True)
        snapshot = {"format": GOLDEN_FORMAT, "settings": settings, "figures": now}
        write_whole(path, json.dumps(snapshot, indent=1) + "\n")
        raise Skip(f"The snapshot was written to {path}.")
    if not path.exists():
        raise Skip("There is no snapshot. Write one with --update-golden.")
    stored = json.loads(path.read_bytes())
    require(stored["format"] <= GOLDEN_FORMAT, "The snapshot is from a later lapsekit.")
    if stored["settings"] != settings:
        raise Skip("The snapshot is of other settings.")
    then = stored["figures"]
    for name in {**then, **now}:
        old, new = then.get(name, np.nan), now.get(name, np.nan)
        if not abs(new - old) <= 1e-5 * abs(old) + (noise(forecast) if name == "tvar" else 1e-9):
            moved = AssertionError(f"'{name}' was {old:.8g} and is now {new:.8g}.")
            raise Counterexample(moved, subject.standard)
    return f"{len(now)} figures are unchanged."
