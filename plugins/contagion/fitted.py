"""From the process to a forecast for a finite portfolio."""

from dataclasses import replace
from datetime import date

import numpy as np

from lapsekit import Distribution, Experience, Finding, FittedModel, Forecast, InputError, Scenario
from lapsekit.plugins.contagion.law import count_law
from lapsekit.plugins.contagion.market import Market, barrier_hits
from lapsekit.plugins.contagion.process import Process
from lapsekit.plugins.contagion.simulation import MOST_LAPSES
from lapsekit.toolkit import Book, Floats, ForceTable, State, day_number, expected_path, with_rows


class Baseline(State):
    """What was fitted: the baseline follows the force of `lapse`, and outside jumps the size."""

    lapse: ForceTable
    other: ForceTable
    book: Book
    expected: float
    """The lapses a year that `lapse` expected in the last period, when lambda_c was as reported."""
    size: float
    hits: tuple[float, ...]
    """In years since the data's start."""


class Rate(State):
    """The market rate that the credited one is held against. `credited` includes the `shift`."""

    series: str
    credited: float
    shift: float
    end: date


class FittedContagion(FittedModel):
    process: Process
    """By year."""
    baseline: Baseline | None
    rate: Rate | None = None

    def _on_path(self, scenario: Scenario) -> Market | None:
        market = self.process.market
        rate = self.rate
        path = scenario.market
        if market is None or rate is None or path is None or rate.series not in path:
            return market
        path = path.dropna(subset=[rate.series]).sort_values("date")
        days = path["date"].to_numpy().astype("M8[D]").astype(int) - day_number(
            scenario.start or rate.end
        )
        hits, _ = barrier_hits(
            path[rate.series].to_numpy()[days > 0] + rate.shift, rate.credited, market.barrier
        )
        return replace(market, hits=tuple((days[days > 0][hits] / 365.25).tolist()))

    def _sized(self, scenario: Scenario) -> tuple[Process, Floats, Floats, int]:
        """The scenario's process, each period's share of its baseline, and survival from other exits."""
        process = replace(self.process, market=self._on_path(scenario))
        periods = scenario.periods(self.period)
        if (own := self.baseline) is None:
            if scenario.policies is None:
                raise InputError("The process knows no portfolio size. Give it with --policies.")
            return (
                process.scaled(scenario.multiplier),
                np.ones(periods),
                np.ones(periods),
                scenario.policies,
            )
        book = own.book if scenario.portfolio is None else Book.of(scenario.portfolio)
        rates, other, policies = expected_path(
            book, own.lapse, own.other, self.period, scenario.updated(multiplier=1)
        )
        present = np.cumprod(np.r_[1, 1 - other[:-1]])
        force = -np.log1p(-np.minimum(rates, 1 - 1e-9)) * present * self.period.per_year + 1e-300
        base = process.lambda_c * policies * force.mean() / own.expected
        size = policies / own.size
        sized = replace(
            process.scaled(size),
            lambda_c=base,
            lambda0=base + size * (process.lambda0 - process.lambda_c),
        )
        return sized.scaled(scenario.multiplier), force / force.mean(), present, policies

    def project(self, scenario: Scenario) -> Forecast:
        """Each event falls on any of the opening policies, and counts if that one is still there."""
        process, profile, present, policies = self._sized(scenario)
        counts = count_law(process, len(profile) * self.period.years)
        law = Distribution(1 - (1 - 1 / policies) ** counts.values, counts.weights)
        events = np.diff(
            [process.mean_count(k * self.period.years) for k in range(len(profile) + 1)]
        )
        reached = -np.expm1(-np.cumsum(np.r_[0, np.maximum(events, 0) * profile]) / policies)
        reached *= law.mean / max(reached[-1], 1e-300)
        in_force = np.maximum((1 - reached[:-1]) * present, np.diff(reached))
        message = (
            "The count is the process's own, which knows no portfolio size. The share allows for "
            f"depletion. {self.assumptions[0]}"
        )
        return Forecast(
            self.period,
            np.diff(reached) / np.maximum(in_force, 1e-300),
            law,
            ("process", "common_shock") if process.market else ("process",),
            in_force,
            policies,
            findings=() if self.baseline else (Finding("undepleted_count", None, message, "note"),),
            count=None if self.baseline else counts,
        )

    def simulate(self, like: Experience, seed: int) -> Experience:
        """Totals by period, with a baseline in proportion to exposure and the hits as they were."""
        from lapsekit.plugins.contagion import kernels

        process = self.process
        cells = like.cells(self.period)[["period", "exposure"]]
        own, exposure = self.baseline, cells["exposure"].to_numpy()
        size = exposure / (own.size if own else exposure[-1])
        hits = np.array([*(own.hits if own else ()), np.inf])
        ends = self.period.years * np.arange(1, len(size) + 1)
        sizes = size[np.minimum(np.searchsorted(ends, hits), len(size) - 1)] / (
            process.market.delta if process.market else 1
        )
        start = process.lambda_c * size[0] / max(process.beta * process.gamma - 1, 0.05)
        arguments = (
            process.lambda_c * size,
            start,
            process.beta,
            1 / process.gamma,
            hits[None],
            sizes,
        )
        counts = kernels.thin(
            ends, *arguments, np.empty(0), MOST_LAPSES, np.random.default_rng(seed)
        )[0]
        return with_rows(like, cells.assign(lapses=-exposure * np.expm1(-counts / exposure)))
