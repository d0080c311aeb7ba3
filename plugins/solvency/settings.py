"""The valuation basis and the shocks. Each can be a TOML file."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from lapsekit import InputError, Product
from lapsekit.toolkit import Floats, Numbers, Settings, unknown

#: The keys of the basis that cannot differ by product.
_FOR_ALL = ("step", "premium_loading", "market_term", "by_product")


class Basis(Settings):
    """How policies are projected. docs/methods/solvency.md explains each key."""

    step: Literal["year", "month"] = "year"
    first: Literal["lapse", "death"] = "lapse"
    claims_at: Literal["end", "start"] = "end"
    surrenders_at: Literal["end", "start"] = "end"
    expense: float = Field(default=0, ge=0)
    inflation: float = Field(default=0, gt=-0.2, lt=0.5)
    acquisition: float = Field(default=0, ge=0)
    first_commission: float = Field(default=0, ge=0, le=3)
    renewal_commission: float = Field(default=0, ge=0, le=0.5)
    guaranteed_rate: float = Field(default=0, gt=-0.05, lt=0.2)
    surrender_charges: Numbers = ()
    premium_loading: float | None = Field(default=None, ge=0, le=10)
    paid_up: bool = True
    fixed_expense_share: float = Field(default=0, ge=0, le=1)
    mva_years: float = Field(default=0, ge=0, le=131)
    mva_rate: float | None = Field(default=None, gt=-0.05, lt=0.3)
    dynamic_lapse: Literal[
        "none", "french", "french_upper", "french_lower", "vm21", "vm22", "model"
    ] = "none"
    market_term: int = Field(default=10, ge=1, le=50)
    market_spread: float = Field(default=0, gt=-0.1, lt=0.1)
    by_product: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Settings for a kind of product or for one of your own labels: the product's, or those above."""

    @property
    def step_months(self) -> int:
        return 1 if self.step == "month" else 12

    def stated_for(self, label: str, kind: str) -> dict[str, Any]:
        return self.by_product.get(kind, {}) | self.by_product.get(label, {})

    def of_product(self, label: str, kind: type[Product]) -> tuple[Product, "Basis"]:
        """A label's settings come before those of its kind, and those before the general ones."""
        stated = self.stated_for(label, kind.name)
        known = [*kind.model_fields, *(key for key in Basis.model_fields if key not in _FOR_ALL)]
        try:
            for key in stated:
                if key in _FOR_ALL:
                    raise InputError(f"'{key}' is the same for all products. Set it by itself.")
                if key not in known:
                    raise InputError(unknown("setting", key, known))
            own = {key: stated.pop(key) for key in kind.model_fields if key in stated}
            return kind(**own), Basis(**self.model_dump(exclude_unset=True) | stated)
        except InputError as error:
            raise InputError(f"For the product '{label}': {error}") from None

    @model_validator(mode="after")
    def _surrenders_are_early_by_a_month_at_most(self) -> Self:
        if self.surrenders_at == "start" and self.step == "year":
            raise ValueError(
                "surrenders_at=start would pay the year's closing value a year early. Set "
                "step=month, or leave it out"
            )
        return self

    @field_validator("surrender_charges")
    @classmethod
    def _are_shares(cls, charges: tuple[float, ...]) -> tuple[float, ...]:
        if not all(0 <= charge <= 1 for charge in charges):
            raise ValueError("write each charge as a fraction from 0 to 1")
        return charges


class Shocks(Settings):
    """By default those of Article 142 of Delegated Regulation (EU) 2015/35."""

    up: float = Field(default=0.5, ge=0, le=10)
    down: float = Field(default=0.5, ge=0, le=1)
    down_cap: float = Field(default=0.2, ge=0, le=1)
    mass: float = Field(default=0.4, ge=0, lt=1)
    mass_group_pension: float = Field(default=0.7, ge=0, lt=1)
    mass_category: str | None = None
    mass_timing: Literal["at_once", "next_year"] = "at_once"
    selection: Literal["harm", "strain"] = "harm"
    per: Literal["policy", "group"] = "policy"
    simplified: bool = False
    internal: Literal["one_off", "permanent"] = "one_off"

    def raised(self, yearly: Floats) -> Floats:
        return np.asarray(np.minimum((1 + self.up) * yearly, 1))

    def lowered(self, yearly: Floats) -> Floats:
        return np.asarray(np.maximum((1 - self.down) * yearly, yearly - self.down_cap))
