"""A scikit-learn estimator, or a plain function, as a model in one line."""

import inspect
import re
import traceback
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr

from lapsekit.basics.errors import Finding, InputError, ModelError, Unsupported, explain
from lapsekit.basics.settings import Names, unknown
from lapsekit.basics.source_lines import line_of
from lapsekit.contract.model import Model
from lapsekit.data.experience import Experience
from lapsekit.extension import estimator_storage, learning
from lapsekit.extension.catalogue import NAME
from lapsekit.extension.partial_dependence import dependence_figures, partial_dependence
from lapsekit.toolkit.durations import YearBands
from lapsekit.toolkit.exposure_rows import YEAR, exposure_rows
from lapsekit.toolkit.rate_model import RateModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAME_THE_COLUMNS = (
    "If it reads columns by name, list them with a typical value of each, as in "
    'columns={"gender": "Male"}. The harness\'s synthetic books then have them too.'
)
#: A function whose rates are off by more than this factor in total gets a warning.
_FAR_OFF = 1.5


class _Fitted(RateModel):
    constants: dict[str, float | str] = Field(default_factory=dict)
    """Columns that it is given, and that have one value."""

    def figures(self) -> dict[str, "Figure"]:
        return dependence_figures(self.tables)


class _Adapter(Model):
    #: The covariates that it is given, each with a typical value. None is all of them.
    columns: ClassVar[Mapping[str, float | str] | None]

    drifting: bool = True
    """Whether the level follows the data. Else it is fixed, with a spread from its own errors."""
    stand_ins: Names = ()
    """Columns that take their typical value where the data lacks them, as synthetic books do."""

    @classmethod
    def example(cls) -> Self:
        return cls(stand_ins=tuple(cls.columns or ()))

    @abstractmethod
    def _rates(self, experience: Experience, rows: pd.DataFrame, **state: Any) -> _Fitted:
        """The fitted model, with only what its `lapse_rates` needs."""

    def fit(self, experience: Experience) -> RateModel:
        columns, constants = self._columns(experience)
        rows = exposure_rows(experience, columns)
        try:
            fitted = self._rates(experience, rows, period=experience.period, constants=constants)
            fitted._checked_rates(rows[[YEAR, *columns]].head(100))
        except ModelError as error:
            lacks_a_column = isinstance(error.__cause__, KeyError | ValueError)
            raise ModelError(f"{error} {_NAME_THE_COLUMNS * lacks_a_column}".strip()) from None
        held = (
            fitted._at_a_drifting_level(experience) if self.drifting else fitted.holding(experience)
        )
        tables = {} if experience.is_fold else partial_dependence(held._checked_rates, rows)
        findings = (*held.findings, *_rescaled(held._base.around.scale))
        return held.model_copy(update={"tables": tables, "findings": findings})

    def _columns(self, experience: Experience) -> tuple[list[str], dict[str, float | str]]:
        """The covariates that it takes from the data, and the value of each other column."""
        if self.columns is None:
            return list(experience.covariates), {}
        constants = {}
        for name in (own for own in self.columns if own not in experience.covariates):
            withheld = experience.withheld.get(name)
            if withheld and withheld.code == "constant":
                constants[name] = experience._table[name].head(1).tolist()[0]
            elif name in self.stand_ins:
                constants[name] = self.columns[name]
            else:
                lacking = unknown("covariate", name, experience.covariates)
                raise Unsupported(withheld.message if withheld else lacking)
        return [name for name in self.columns if name not in constants], constants


def _rescaled(scale: float) -> list[Finding]:
    message = (
        f"The data's lapses are {scale:.3g} times what its rates expect. The level makes up for "
        "that, but check their unit and their period."
    )
    return [Finding("rates_rescaled", None, message)] * (not 1 / _FAR_OFF < scale < _FAR_OFF)


class _FittedFunction(_Fitted):
    function: ClassVar[Callable[[pd.DataFrame], ArrayLike]]

    def lapse_rates(self, policies: pd.DataFrame) -> ArrayLike:
        return type(self).function(policies.assign(**self.constants))

    def _line(self) -> str:
        return line_of(type(self).function)


class _Function(_Adapter):
    fitted: ClassVar[type[_FittedFunction]]

    def _rates(self, experience: Experience, rows: pd.DataFrame, **state: Any) -> _Fitted:
        assumption = f"Policies differ as a function has it ({line_of(self.fitted.function)})."
        return self.fitted(assumptions=(assumption,), **state)


class _FittedEstimator(_Fitted):
    unfitted: ClassVar[Any]
    trusted: ClassVar[tuple[str, ...]]

    stored: str
    inputs: tuple[str, ...]
    levels: dict[str, tuple[str, ...]]
    indicators: bool
    """Whether it takes categories as indicators."""
    policy_years: tuple[int, int]
    """Earlier and later years are given to it as these two."""
    _estimator: Any = PrivateAttr(default=None)

    def _columns_read(self, experience: Experience) -> list[str]:
        return [name for name in self.inputs if name != YEAR and name not in self.constants]

    def lapse_rates(self, policies: pd.DataFrame) -> ArrayLike:
        if self._estimator is None:
            self._estimator = estimator_storage.load(self.stored, self.unfitted, self.trusted)
        policies = policies.assign(
            **self.constants, **{YEAR: policies[YEAR].clip(*self.policy_years)}
        )
        x = learning.features(policies[list(self.inputs)], self.levels, self.indicators)
        return -np.expm1(-learning.predicted_force(self._estimator, x).clip(0))

    def _last_year_that_differs(self, experience: Experience) -> int:
        return self.policy_years[1]

    def _line(self) -> str:
        return type(self.unfitted).__name__


class _Estimator(_Adapter):
    fitted: ClassVar[type[_FittedEstimator]]

    params: dict[str, Any] = Field(default_factory=dict)
    """Parameters of the estimator, as its `set_params` takes them."""

    def _rates(self, experience: Experience, rows: pd.DataFrame, **state: Any) -> _Fitted:
        from sklearn.base import clone

        try:
            unfitted = clone(self.fitted.unfitted).set_params(**self.params)
        except ValueError as error:
            raise InputError(f"Setting 'params': {error}") from None
        bands = YearBands.of(*(rows[name].to_numpy() for name in (YEAR, "lapses", "years")))
        first, last = bands.first_year[[0, -1]].tolist()
        rows = rows.assign(**state["constants"], **{YEAR: rows[YEAR].clip(first, last)})
        rows = rows.astype(dict.fromkeys(rows.select_dtypes(object), "category"))
        inputs = [YEAR, *(experience.covariates if self.columns is None else self.columns)]
        levels = learning.levels_by_exposure(rows)
        order = (
            learning.features(rows[inputs], levels, False).sort_values(inputs, kind="stable").index
        )
        rows, seed = rows.loc[order], experience.origin.study.seed
        estimator, stored, indicators = _taught_either_way(unfitted, rows, inputs, levels, seed)
        force = learning.predicted_force(
            estimator, learning.features(rows[inputs], levels, indicators)
        )
        fitted = self.fitted(
            assumptions=(f"Policies differ as {' '.join(repr(unfitted).split())} has it.",),
            limits=(
                "The spread holds no doubt about how policies differ, so it is too narrow for a part.",
            ),
            findings=_below_zero(float(np.average(force < 0, weights=rows["years"]))),
            stored=stored,
            inputs=inputs,
            levels=levels,
            indicators=indicators,
            policy_years=(first, last),
            **state,
        )
        if experience.is_fold:  # any other fit works from what is stored, which shows that it loads
            fitted._estimator = estimator
        return fitted


def _taught_either_way(
    unfitted: Any, rows: pd.DataFrame, inputs: list[str], levels: Mapping[str, Any], seed: int
) -> tuple[Any, str, bool]:
    """With categories as they are if it can take and store them so, and else with indicators."""
    failures: list[Exception] = []
    for indicators in (False, True)[: 1 + bool(levels)]:
        x = learning.features(rows[inputs], levels, indicators)
        try:
            estimator = learning.taught(
                unfitted, x, rows["lapses"].to_numpy(), rows["years"].to_numpy(), seed
            )
            return estimator, estimator_storage.dump(estimator), indicators
        except (KeyError, ModelError, TypeError, ValueError) as error:
            failures.append(error)
    reasons = " With indicators for categories: ".join(dict.fromkeys(map(explain, failures)))
    raise ModelError(f"{type(unfitted).__name__} cannot be fitted. {reasons}") from failures[0]


def _below_zero(share: float) -> tuple[Finding, ...]:
    message = (
        f"The estimator's rate is below zero for {share:.1%} of the exposure, and counts as zero "
        "there. Use a Poisson loss."
    )
    return (Finding("rate_below_zero", None, message),) * (share > 0)


Columns = Mapping[str, float | str] | Iterable[str] | None


def from_estimator(
    estimator: Any, name: str | None = None, *, columns: Columns = None, trusted: Iterable[str] = ()
) -> type[Model]:
    """A model class whose base layer is a scikit-learn regressor or classifier.

    It is fitted on rows of `policy_year` and covariates, weighted by exposure. lapsekit adds
    anniversaries, other exits, a drifting level and uncertainty, and stores it with skops.

    Parameters
    ----------
    estimator : Any that `sklearn.base.clone` takes, such as a pipeline. It is not changed.
    name : The model's name. By default that of the estimator's class, in small letters.
    columns : The covariates that it gets, by default all. Where it reads them by name, map each to a
        typical value, which the harness's synthetic books then have.
    trusted : The names of further types that may be loaded from a stored fit.

    Examples
    --------
    >>> from sklearn.linear_model import PoissonRegressor
    >>> from_estimator(PoissonRegressor(alpha=0)).name
    'poisson_regressor'
    """
    if inspect.isclass(estimator):
        raise InputError(f"Give an estimator, and not its class: {estimator.__name__}().")
    if not hasattr(estimator, "fit") and callable(estimator):
        return from_function(estimator, name, columns=columns)
    if not (hasattr(estimator, "fit") and hasattr(estimator, "get_params")):
        raise InputError(
            f"A {type(estimator).__name__} is no estimator: it needs fit and get_params."
        )
    from sklearn.base import clone

    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(estimator).__name__).lower()
    own = {"unfitted": clone(estimator), "trusted": tuple(trusted)}
    about = f"{type(estimator).__name__} on policy year and covariates, at a drifting level."
    return _model_class(_Estimator, _FittedEstimator, name or words, about, columns, own)


def from_function(
    function: Callable[[pd.DataFrame], ArrayLike],
    name: str | None = None,
    *,
    columns: Columns = None,
) -> type[Model]:
    """A model class whose base layer is a function from policies to their yearly lapse rates.

    The function says how policies differ, and the level is taken from the data. With the setting
    `drifting=false` its rates stand as they are.

    Parameters
    ----------
    function : It takes a table with `policy_year` and the covariates, and gives a fraction a row.
    name : The model's name. By default the function's.
    columns : As in `from_estimator`.

    Examples
    --------
    >>> def falling(policies):
    ...     return 0.03 + 0.1 / policies["policy_year"]
    >>> from_function(falling).name
    'falling'
    """
    name = name or getattr(function, "__name__", "")
    about = inspect.getdoc(function) or "A function's rates, at a drifting level."
    own = {"function": staticmethod(function)}
    return _model_class(_Function, _FittedFunction, name, about, columns, own)


def _model_class(
    model: type, fitted: type, name: str, about: str, columns: Columns, own: dict[str, Any]
) -> type[Model]:
    """The two classes, as if the caller's module had defined them."""
    if not NAME.fullmatch(name):
        raise InputError(f'{name!r} cannot name a model. Add one, such as name="mine".')
    if columns is not None:
        listed = [columns] if isinstance(columns, str) else columns
        typical = columns if isinstance(columns, Mapping) else dict.fromkeys(listed, 1.0)
        columns = {column: value for column, value in typical.items() if column != YEAR}
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(None))
    place = {"__module__": next(module for module in modules if module != __name__)}
    title = name.title().replace("_", "").replace("-", "")
    fitted = type(f"Fitted{title}", (fitted,), place | own)
    members = {"__doc__": about, "name": name, "fitted": fitted, "columns": columns}
    return type(title, (model,), place | members)
