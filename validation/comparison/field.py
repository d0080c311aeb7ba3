"""The models that take part in a comparison, and their fits and backtests."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from lapsekit.basics.errors import LapsekitError, Unsupported, explain
from lapsekit.basics.parallel import spread
from lapsekit.contract.model import FittedModel, Model
from lapsekit.data.experience import Experience
from lapsekit.extension.discovery import installed
from lapsekit.store.registry import Version, load
from lapsekit.store.workspace import Place
from lapsekit.validation.combining.level import Level, around, takes_level
from lapsekit.validation.combining.members import member
from lapsekit.validation.comparison.backtest import Backtest, quietly
from lapsekit.validation.comparison.baselines import BASELINES
from lapsekit.validation.comparison.folds import Fold
from lapsekit.validation.comparison.outcomes import Outcome, outcomes

BLEND = "blend"


@dataclass(frozen=True, eq=False)
class Runner:
    """A model under its name in the comparison. A level around another runner shares its fit."""

    name: str
    model: Model
    version: Version | None = None
    within: str | None = None


def runners(
    experience: Experience, models: Iterable[str | Model] | None, workspace: Place = None
) -> tuple[list[Runner], dict[str, str]]:
    """Those that the data has the views for, and why not each of the others. The blend is apart.

    By default they are all installed models, and a level around each that takes one.
    """
    asked = list(installed().models if models is None else models)
    chosen: dict[str, Runner] = {}
    skipped = {}
    for position, item in enumerate(asked):
        if isinstance(item, str) and (item == BLEND or item in asked[:position]):
            continue
        label = item if isinstance(item, str) else item.name
        try:
            version = load(item, workspace) if isinstance(item, str) and "@" in item else None
            model = (
                version.model
                if version
                else member(item, experience)
                if isinstance(item, str)
                else item
            )
            experience.require(model.needs)
            if experience.kind == "panel" and "panel" not in model.needs:
                raise Unsupported(
                    "A panel is compared on one company's rate, which this does not forecast."
                )
        except LapsekitError as error:
            if not isinstance(error, Unsupported) and (
                models is not None or experience.origin.study.models
            ):
                raise
            skipped[label] = str(error)
            continue
        name, copies = label, 1
        while name in (*chosen, *(baseline.name for baseline in BASELINES)):
            copies += 1
            name = f"{label}_{copies}"
        chosen[name] = Runner(name, model, version)
        by_policy = "policy_probabilities" in model.fitted.capabilities() and not isinstance(
            model, Level
        )
        if models is None and by_policy and (variant := f"{name}_{Level.name}") not in asked:
            settings = model.model_dump(mode="json", exclude_defaults=True)
            chosen[variant] = Runner(
                variant, Level(model=model.name, settings=settings), within=name
            )
    return list(chosen.values()), skipped


def fits(
    field: Sequence[Runner], experience: Experience, registered: bool = False
) -> Iterator[tuple[Runner, FittedModel | str]]:
    """Each runner's fit, or why there is none. With `registered`, a version is not fitted again."""
    found: dict[str, tuple[Model, FittedModel]] = {}
    for runner in field:
        try:
            if runner.within is None:
                fitted = (
                    runner.version.fitted
                    if registered and runner.version
                    else runner.model.fit(experience)
                )
            elif runner.within in found:
                fitted = around(*found[runner.within], experience)
            else:
                raise Unsupported(f"It goes around {runner.within}, which could not be fitted.")
        except (Exception, SystemExit) as error:
            yield runner, explain(error)
            continue
        if takes_level(fitted):
            found[runner.name] = runner.model, fitted
        yield runner, fitted


def _run_fold(field: Sequence[Runner], seed: int, fold: Fold) -> dict[str, list[Outcome] | str]:
    found: dict[str, list[Outcome] | str] = {}
    with quietly():
        for runner, fitted in fits(field, fold.training):
            try:
                found[runner.name] = (
                    fitted if isinstance(fitted, str) else outcomes(fitted, fold, seed)
                )
            except (Exception, SystemExit) as error:
                found[runner.name] = explain(error)
    return found


def backtests(
    field: Sequence[Runner],
    plan: Sequence[Fold],
    seed: int,
    seconds: float | None = None,
    done: Callable[[], None] = lambda: None,
) -> dict[str, Backtest]:
    """Every runner meets every fold. `seconds` is about what one fold takes, and `done` hears of each."""
    by_fold = []
    for result in spread(partial(_run_fold, field, seed), plan, seconds):
        by_fold.append(result)
        done()
    found = {}
    for runner in field:
        own = [result[runner.name] for result in by_fold]
        errors = [
            f"It failed on the data up to {fold.origin}: {r}"
            for fold, r in zip(plan, own, strict=True)
            if isinstance(r, str)
        ]
        found[runner.name] = (
            Backtest(error=errors[0])
            if errors
            else Backtest(tuple(o for r in own if not isinstance(r, str) for o in r))
        )
    return found


def naive() -> list[Runner]:
    return [Runner(model.name, model) for model in BASELINES]
