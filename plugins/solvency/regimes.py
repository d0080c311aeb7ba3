"""A supervisor's lapse shocks and life correlations, read from a built-in file or a user's."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field

from lapsekit import Finding, InputError
from lapsekit.plugins.solvency.article_142 import Loss
from lapsekit.plugins.solvency.life_module import Correlations
from lapsekit.plugins.solvency.settings import Shocks
from lapsekit.toolkit import Floats, Settings, merged, read_toml, unknown
from lapsekit.toolkit.reading import Table, plain

_BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("rulebooks").glob("[a-z]*.toml"))
}

#: The keys of `Shocks` that a regime may set: those that it must, those of a flat mass shock, the rest.
_PERMANENT = ("up", "down", "down_cap")
_FLAT_MASS = ("mass", "mass_group_pension")
_RULES = ("mass_timing", "selection", "per", "simplified")

#: A share of 1 has no finite force of lapse, and so no monthly rate.
_NEARLY_ALL = 1 - 1e-9
_BLANK = "(missing)"


class _Category(Settings):
    floor: float = Field(gt=0, lt=1)
    covers: str = ""


class _Mass(Settings):
    multiple: float = Field(default=0, ge=0, le=100)
    offset: float = Field(default=0, ge=0, le=1)
    categories: dict[str, dict[str, Any]] = Field(default_factory=dict, max_length=100)


class _File(Settings):
    extends: str | None = None
    title: str | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    shocks: dict[str, Any] = Field(default_factory=dict)
    mass: dict[str, Any] = Field(default_factory=dict)
    correlations: dict[str, list[float]] | None = None


@dataclass(frozen=True, eq=False)
class Regime:
    """The rules of one supervisor. docs/methods/regimes.md has the format of the file.

    A valuation takes three things from it: `shocks`, as the defaults of `Shocks`; `mass_shares`,
    for the size of the mass lapse; and `offset_gains`, on the mass lapse's loss.

    Examples
    --------
    >>> Regime.named("bermuda").mass_floors["B.R"]
    0.15
    """

    name: str
    title: str
    source: str
    shocks: dict[str, Any]
    mass_multiple: float
    mass_offset: float
    """The weight of the mass charge in which gains offset losses. In the rest they count as zero."""
    mass_floors: dict[str, float]
    mass_covers: dict[str, str]
    correlations: Correlations | None
    notes: tuple[str, ...]
    sha256: str | None
    """Of a user's file."""

    @classmethod
    def named(cls, name_or_path: str | Path) -> Self:
        """`solvency2`, `uk`, `bermuda`, `bermuda_japan`, or the path of a TOML file."""
        is_built_in = str(name_or_path) in _BUILT_IN
        path = _BUILT_IN[str(name_or_path)] if is_built_in else _users_file(Path(name_or_path))
        values = read_toml(path)
        with _within(str(path)):
            file = _File(**values)
            parent = _parent(file.extends)
            mass, categories = _mass_rule(file, parent)
            shocks = _shocks(file, parent, has_floors=bool(categories))
            correlations = parent.correlations if parent else None
            if file.correlations is not None:
                with _within("[correlations]"):
                    correlations = Correlations.of_rows(file.correlations)
                    if not is_built_in:  # Bermuda's is law, and has a negative eigenvalue
                        correlations.check_semi_definite()
        return cls(
            name=path.stem if is_built_in else path.name,
            title=file.title or path.name,
            source=file.source or path.name + (f", which extends {parent.name}" if parent else ""),
            shocks=shocks,
            mass_multiple=mass.multiple,
            mass_offset=mass.offset,
            mass_floors={name: own.floor for name, own in categories.items()},
            mass_covers={name: own.covers for name, own in categories.items()},
            correlations=correlations,
            notes=(*(parent.notes if parent else ()), *file.notes),
            sha256=None if is_built_in else hashlib.sha256(path.read_bytes()).hexdigest(),
        )

    @property
    def findings(self) -> list[Finding]:
        return [Finding("regime", None, note, "note") for note in self.notes]

    def summary(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            "name": self.name,
            "title": self.title,
            "source": self.source,
            "file_sha256": self.sha256,
            "shocks": dict(self.shocks),
            "mass_multiple": self.mass_multiple,
            "mass_offset": self.mass_offset,
            "mass_floors": [
                {"category": name, "floor": floor} for name, floor in self.mass_floors.items()
            ],
            "modules": list(self.correlations.modules) if self.correlations else [],
            "correlations": self.correlations.matrix.tolist() if self.correlations else [],
        }

    def mass_shares(
        self, points: Table, base_rate: Floats | None, stated_category: str | None
    ) -> Floats | None:
        """Each row's mass lapse, `max(multiple x base rate, floor)`. None under a flat mass shock.

        Parameters
        ----------
        points : Its role `mass_category` chooses each row's floor.
        base_rate : Each row's best estimate lapse rate over the next year. Without it the floors
            stand alone, and the table gains a warning.
        stated_category : For the rows that name no category.
        """
        if not self.mass_floors:
            if stated_category is not None:
                raise InputError(
                    f"The regime {self.name} has a flat mass lapse, so 'mass_category' cannot "
                    "apply. Leave it out."
                )
            return None
        shares = self._floors(points, stated_category)
        if base_rate is not None:
            shares = np.maximum(self.mass_multiple * base_rate, shares)
        elif self.mass_multiple:
            effect = (
                "the losses in runs on record and in the reverse stress are too high"
                if "mass" in points.roles  # the scenario's own loss is given
                else "its loss is too low"
            )
            message = (
                f"{points.sheet.name} has no lapse rates, so the mass lapse is taken to be each "
                f"category's floor. Where {self.mass_multiple:g} times the base rate is more, {effect}."
            )
            points.sheet.note("mass_floor_only", None, message, "warning")
        return np.asarray(np.minimum(shares, _NEARLY_ALL))

    def offset_gains(self, loss: Loss, rise: Floats) -> Loss:
        """The mass charge, `(1 - offset) x losses + offset x max(losses - gains, 0)`.

        Parameters
        ----------
        loss : The mass lapse's loss with every gain counted as zero.
        rise : Each row's rise in provisions under the mass lapse, gains included. The rows that
            gain share the relief in proportion.
        """
        gains = loss.rows - rise
        total = float(gains.sum())
        if not self.mass_offset or total <= 0:
            return loss
        relief = self.mass_offset * min(total, loss.gross)
        return replace(
            loss,
            rows=loss.rows - relief * gains / total,
            net=loss.net - self.mass_offset * min(total, loss.net),
        )

    def _floors(self, points: Table, stated: str | None) -> Floats:
        floors = dict(self.mass_floors)
        if stated is not None:
            by_spelling = {plain(name): floor for name, floor in floors.items()}
            if plain(stated) not in by_spelling:
                raise InputError(f"{self.name} has no mass_category '{stated}'. {self._choices()}")
            floors[_BLANK] = by_spelling[plain(stated)]
        if "mass_category" in points.roles:
            points.choose("mass_category", dict.fromkeys(floors, ""), {}, None)
            chosen = points.frame["mass_category"].cat.codes.to_numpy()
            return np.asarray(np.array(list(floors.values()))[chosen])
        if stated is None:
            raise InputError(
                f"Under {self.name} the mass lapse depends on the kind of product. Add a column "
                f"'mass_category' to {points.sheet.name}, or give one for all rows with "
                f"--set mass_category=NAME. {self._choices()}"
            )
        return np.full(len(points.frame), floors[_BLANK])

    def _choices(self) -> str:
        lines = [
            f"  {name} (at least {100 * floor:g}%): {self.mass_covers[name]}".rstrip(": ")
            for name, floor in self.mass_floors.items()
        ]
        return "\n".join(["Choose from:", *lines])


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say in which file, or table of it, a mistake lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _users_file(path: Path) -> Path:
    if path.suffix.lower() != ".toml" and not path.is_file():
        raise InputError(f"{unknown('regime', str(path), _BUILT_IN)} Or give a .toml file.")
    return path


def _parent(name: str | None) -> Regime | None:
    """Only a built-in regime can be extended, so that one hash covers all that a user wrote."""
    if name is not None and name not in _BUILT_IN:
        raise InputError(f"extends: {unknown('built-in regime', name, _BUILT_IN)}")
    return Regime.named(name) if name else None


def _mass_rule(file: _File, parent: Regime | None) -> tuple[_Mass, dict[str, _Category]]:
    inherited = parent and {
        "multiple": parent.mass_multiple,
        "offset": parent.mass_offset,
        "categories": {
            name: {"floor": floor, "covers": parent.mass_covers[name]}
            for name, floor in parent.mass_floors.items()
        },
    }
    with _within("[mass]"):
        mass = _Mass(**merged(inherited or {}, file.mass))
        if mass.multiple and not mass.categories:
            raise InputError(
                "'multiple' needs floors. Add [mass.categories], with lines such as "
                "retail = { floor = 0.2 }."
            )
    categories: dict[str, _Category] = {}
    for name, values in mass.categories.items():
        with _within(f"[mass.categories] {name}"):
            if plain(name) in map(plain, [*categories, _BLANK, ""]):
                raise InputError("It reads the same as another category or a blank. Rename it.")
            categories[name] = _Category(**values)
    return mass, categories


def _shocks(file: _File, parent: Regime | None, has_floors: bool) -> dict[str, Any]:
    """Every size is stated or inherited, so that none falls back on Article 142 unseen."""
    with _within("[shocks]"):
        _check_keys(file.shocks, has_floors)
        shocks = (parent.shocks if parent else {}) | file.shocks
        if has_floors:
            shocks = {key: value for key, value in shocks.items() if key not in _FLAT_MASS}
        needed = _PERMANENT if has_floors else (*_PERMANENT, "mass")
        if lacking := [key for key in needed if key not in shocks]:
            raise InputError(
                f"Give {', '.join(lacking)}, or start the file with extends = 'solvency2'."
            )
        if not has_floors:
            shocks.setdefault("mass_group_pension", shocks["mass"])
        return Shocks(**shocks).model_dump(exclude_unset=True)


def _check_keys(stated: Mapping[str, Any], has_floors: bool) -> None:
    known = (*_PERMANENT, *_FLAT_MASS, *_RULES)
    for key in stated:
        if key not in known:
            raise InputError(unknown("setting", key, known))
        if has_floors and key in _FLAT_MASS:
            raise InputError(
                f"'{key}' cannot apply beside [mass.categories]. Change a floor instead."
            )
