"""A fitted tariff."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from almer._core.errors import InputError
from almer._core.labelled import single
from almer.data._table import Table
from almer.inference import _tariff_tables as tables
from almer.inference._fit import Fit, posterior_of
from almer.inference._portfolio.inhomogeneity import inhomogeneity
from almer.inference._portfolio.portfolio import Portfolio
from almer.inference._portfolio.rates import Rates
from almer.inference._portfolio.unit_curve import unit_curve
from almer.inference._sampling.diagnostics import interval
from almer.inference._sizes_fit import ClaimSizesFit
from almer.laws import SizeLaw
from almer.models._tariff.spec import TariffSpec
from almer.risk import Inhomogeneity


class TariffFit(Fit):
    """A fitted tariff: its relativities, its predictions, and next year's portfolio."""

    _spec: TariffSpec

    @cached_property
    def _rates(self) -> Rates:
        return Rates(self._spec, posterior_of(self))

    def relativities(self, probability: float = 0.95) -> pd.DataFrame:
        """The base rates and relativities, with central intervals of the given probability.

        Returns
        -------
        A row for each `part` (frequency, severity, premium), `factor` and `level`, with its
        `exposure` and `claims` and the posterior `mean`, `median`, `sd`, `lower` and `upper`. Each
        factor is relative to its level of largest exposure, and the factor "base" holds the rate
        of the cell made up of those levels, before any interaction.
        """
        return tables.relativities(self._rates, interval(probability))

    def credibility(self, probability: float = 0.95) -> pd.DataFrame:
        """The levels of the pooled factors and of the interactions, relative to their centre.

        Returns
        -------
        The columns of `relativities`; the `credibility`, which is the weight of a level's own
        experience, from 0 to 1; and the median `spread` of the levels' logs.
        """
        return tables.credibility(self._spec, self._rates, interval(probability))

    def prognosis(self, probability: float = 0.95) -> pd.DataFrame:
        """The posterior of each part's yearly `figure`, for a tariff with a `year`.

        These are the "trend" as a share a year; the "variation", which is the standard deviation
        of a year's random step; and each year's level over the last one's, ending with next year's.
        """
        return tables.prognosis(self._rates, interval(probability))

    def rate_table(
        self, loading: float = 0.0, *, prognosis: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """Next year's tariff as one number for each level, to be multiplied together.

        Returns
        -------
        A row for the base and for each level, with its `frequency`, `severity` and `premium`. The
        base premium includes the `loading`. The bases are set so that the table gives the same
        totals as `portfolio` expects. A pooled factor's level "(other)" is for any not listed.
        With bands, the columns `from` and `below` have their edges. `attrs["basis"]` says what the
        rates rest on, and `report.write_rate_table` writes that beside them.
        """
        loading = single(loading, "loading", "finite and above -1")
        rates = self._rates.next_year(prognosis)
        if self._spec.severity is None and (loading or "severity" in rates.coefficients):
            raise InputError("A tariff without amounts has no premium to load or to move.")
        table = tables.rate_table(rates, loading)
        table.attrs["basis"] = basis_of(self, loading, rates)
        return table

    def predict(
        self, frame: pd.DataFrame, probability: float = 0.95, *, exposure_unit: str | None = None
    ) -> pd.DataFrame:
        """The expected claims of new rows, which need the factor and exposure columns.

        A level that was not seen is an error, unless its factor is pooled. If the tariff has years
        and the rows do not, they are taken to be next year's.

        Parameters
        ----------
        frame
            The rows to price.
        probability
            That of the central intervals.
        exposure_unit
            The unit of these rows' exposure, if it is not the one that the tariff was given.

        Returns
        -------
        A row for each of `frame`'s, under the same index: the posterior mean of the expected
        `claims` and `amount`, each with `_lower` and `_upper` bounds. The intervals cover the
        uncertainty of the expectation, not the chance variation around it.
        """
        table = Table.of(frame)
        found = self._rates.of_rows(table, interval(probability), exposure_unit)
        columns = {
            name + suffix: values
            for name, own in zip(("claims", "amount"), found, strict=False)
            for suffix, values in zip(("", "_lower", "_upper"), own, strict=True)
        }
        return pd.DataFrame(columns, table.frame.index, copy=False)

    def portfolio(
        self,
        *,
        sizes: ClaimSizesFit | SizeLaw | None = None,
        retention: float | None = None,
        prognosis: Mapping[str, float] | None = None,
        cap: float | None = None,
        frame: pd.DataFrame | None = None,
    ) -> Portfolio:
        """Next year's claims, if the rows (with a `year`, the last year's) keep their exposure.

        Parameters
        ----------
        sizes
            The claims curve, which is scaled to the cells. A fit brings its own tail, so the total
            allows for large claims that the data happened to lack. A plain law, or a fit of an
            exponential mixture, is only a shape, which gets each cell's mean claim. Without a
            curve the severity model's own gamma law is used, and the tail is assumed.
        retention
            The most that the insurer pays of any one claim.
        prognosis
            Any of `frequency_trend` and `severity_trend` as a share a year, and
            `frequency_variation` and `severity_variation` as a coefficient of variation. In a
            tariff with years, each takes the place of the fitted one.
        cap
            The amount at which each claim was cut before the tariff was fitted, if the excess was
            not loaded back. The curve, which is that of whole claims, then supplies the excess.
        frame
            Next year's rows, with the factor and exposure columns, in place of those fitted.
        """
        curve = unit_curve(self._rates, sizes, cap)
        rates = self._rates if frame is None else self._rates.for_rows(Table.of(frame))
        return Portfolio(rates.next_year(prognosis), curve, retention)

    def inhomogeneity(
        self,
        *,
        above: float | None = None,
        by: str | None = None,
        sizes: ClaimSizesFit | SizeLaw | None = None,
    ) -> Inhomogeneity:
        """Almer's Q and L for each draw, with the rows that were fitted as the risk elements.

        A negative binomial's variation is included. With `units`, those are the elements. Without,
        rows that are tariff cells hide their policies, so that L is at most the number of cells.

        Parameters
        ----------
        above
            For Q(x): count only the claims above this amount.
        by
            A factor, whose levels then make separate groups along a dimension of its name.
        sizes
            The claims curve for `above`, as in `portfolio`.
        """
        curve = None if above is None else unit_curve(self._rates, sizes)
        return inhomogeneity(self._rates.latest(), above, by, curve)


def rates_of(fit: TariffFit) -> Rates:
    return fit._rates  # noqa: SLF001


def with_prognosis(fit: TariffFit, prognosis: Mapping[str, float]) -> TariffFit:
    """The fit with these trends and variations in all that it says of later years."""
    own = copy.copy(fit)
    vars(own)["_rates"] = rates_of(fit).choosing(prognosis)
    return own


def basis_of(fit: TariffFit, loading: float = 0.0, ahead: Rates | None = None) -> dict[str, Any]:
    """What a reader has to know of a table's rates: those `ahead`, or else the last year's."""
    rates, data = rates_of(fit), rates_of(fit).data
    part = len(rates.coefficients) - 1
    unit = data.exposure_unit
    if unit in (None, "other"):
        looks = f", which looks like {data.apparent_unit}" if data.apparent_unit else ""
        unit = f"as in the column {data.exposure_column}{looks}"
    else:
        unit = "years"
    year: Any = "the data's period" if ahead is None else "the year after the data"
    if data.year_column is not None:
        year = int(data.levels[-1][-1]) + (ahead is not None)
    trend = 0.0 if ahead is None else ahead.totals()[part] / rates.latest().totals()[part] - 1
    return {
        "converged": fit.converged,
        "approximate": fit.method != "nuts",
        "balance": round(list(rates.balance().values())[-1], 4),
        "loading": loading,
        "trend": round(float(trend), 6) + 0.0,
        "year": year,
        "exposure_unit": unit,
    }
