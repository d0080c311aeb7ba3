import numpy as np

import lapsekit
from lapsekit.toolkit import Array, Book, Cohort, Floats, ForceTable, cohort_forecast, other_exits
from lapsekit_credibility.blend import blend


class FittedCredibility(lapsekit.FittedModel):
    rates: Array
    variances: Array
    other: ForceTable
    book: Book

    def project(self, scenario: lapsekit.Scenario) -> lapsekit.Forecast:
        book = self.book if scenario.portfolio is None else Book.of(scenario.portfolio)
        steps = book.occupied().duration, self.period, scenario.periods(self.period)

        def cohort_at(error: Floats) -> Cohort:
            lapse = ForceTable(force=-np.log1p(-np.minimum(self.rates + error, 0.999)))
            return Cohort(book.count, lapse.over(*steps), self.other.over(*steps))

        return cohort_forecast(cohort_at, np.diag(self.variances), self.period, scenario)


class Credibility(lapsekit.Model):
    """Each policy year's own lapse rate, drawn towards the portfolio's where data is thin."""

    name = "credibility"
    fitted = FittedCredibility

    def fit(self, experience: lapsekit.Experience) -> FittedCredibility:
        if not experience.has_durations:
            raise lapsekit.Unsupported("It needs the policy year of each cell.")
        cells = experience.cells("year", by=["policy_year"]).set_index(["policy_year", "period"])
        weight = cells["exposure"].unstack(fill_value=0)
        if len(cells) <= len(weight):
            raise lapsekit.Unsupported("It needs a policy year that is seen in two calendar years.")
        rate = (cells["lapses"] / cells["exposure"]).unstack(fill_value=0)
        blended, variances, z, collective = blend(rate.to_numpy(), weight.to_numpy())
        seen = np.searchsorted(weight.index, np.arange(1, weight.index.max() + 1))
        return FittedCredibility(
            period=experience.period,
            parameters={
                f"year {year}": lapsekit.Parameter(estimate=value, se=np.sqrt(variance))
                for year, value, variance in zip(weight.index, blended, variances, strict=True)
            },
            diagnostics={"collective_rate": collective, "lowest_credibility": z.min()},
            limits=("It holds no shock common to all policies, so its tail is thin.",),
            rates=blended[seen],
            variances=variances[seen],
            other=other_exits(experience),
            book=Book.of(experience.in_force()),
        )
