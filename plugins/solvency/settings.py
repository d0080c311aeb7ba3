"""The valuation basis and the shocks. Each can be a TOML file."""

from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from lapsekit.toolkit import Floats, Numbers, Settings


class Basis(Settings):
    """How policies are projected. docs/methods/solvency.md explains each key."""

    step: Literal["year", "month"] = "year"
    first: Literal["lapse", "death"] = "lapse"
    claims_at: Literal["end", "start"] = "end"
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
    mass_timing: Literal["at_once", "next_year"] = "at_once"
    selection: Literal["harm", "strain"] = "harm"
    per: Literal["policy", "group"] = "policy"
    simplified: bool = False
    internal: Literal["one_off", "permanent"] = "one_off"

    def raised(self, yearly: Floats) -> Floats:
        return np.asarray(np.minimum((1 + self.up) * yearly, 1))

    def lowered(self, yearly: Floats) -> Floats:
        return np.asarray(np.maximum((1 - self.down) * yearly, yearly - self.down_cap))
