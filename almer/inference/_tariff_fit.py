"""A fitted tariff."""

from functools import cached_property

import numpy as np
import pandas as pd

from almer.data._experience import distinct_cells
from almer.data._table import Table
from almer.inference._diagnostics import interval
from almer.inference._fit import Fit
from almer.inference._portfolio import Portfolio
from almer.inference._rates import Rates, slices
from almer.inference._sizes_fit import ClaimSizesFit
from almer.inference._tariff_inhomogeneity import inhomogeneity
from almer.models import Tariff
from almer.risk import Inhomogeneity


class TariffFit(Fit):
    """A fitted tariff: its relativities, its predictions, and next year's portfolio."""

    _model: Tariff

    @cached_property
    def _rates(self) -> Rates:
        return Rates(self._model, self._posterior)

    def relativities(self, probability: float = 0.95) -> pd.DataFrame:
        """The base rates and relativities, with central intervals of the given probability.

        Returns
        -------
        A row for each `part` (frequency, severity, premium), `factor` and `level`, with its
        `exposure` and `claims` and the posterior `mean`, `median`, `sd`, `lower` and `upper`. Each
        factor is relative to its level of largest exposure, and the factor "base" holds the rate
        of the cell made up of those levels.
        """
        rates, data = self._rates, self._rates.data
        exposure, claims = data.by_cell(data.exposure), data.by_cell(data.claims)
        rows = [("base", "", exposure.sum(), round(claims.sum()))]
        for i, factor in enumerate(data.factors):
            sums = zip(data.by_level(i, exposure), data.by_level(i, claims), strict=True)
            rows += [
                (factor, v, e, round(n)) for v, (e, n) in zip(data.levels[i], sums, strict=True)
            ]
        levels = pd.DataFrame(rows, columns=["factor", "level", "exposure", "claims"])
        columns = np.concatenate([[0], *rates.design.columns])
        logs = dict(rates.coefficients)
        if "severity" in logs:
            logs["premium"] = logs["frequency"] + logs["severity"]
        tables = {}
        for part, coefficients in logs.items():
            draws = np.where(columns >= 0, np.exp(coefficients[:, columns]), 1.0)
            median, lower, upper = np.quantile(draws, [0.5, *interval(probability)], axis=0)
            tables[part] = levels.assign(
                mean=draws.mean(0), median=median, sd=draws.std(0, ddof=1), lower=lower, upper=upper
            )
        return pd.concat(tables, names=["part"]).reset_index("part").reset_index(drop=True)

    def predict(self, frame: pd.DataFrame, probability: float = 0.95) -> pd.DataFrame:
        """The expected claims of new rows, which need the factor and exposure columns.

        Returns
        -------
        A row for each of `frame`'s, under the same index: the posterior mean of the expected
        `claims` and `amount`, each with `_lower` and `_upper` bounds. The intervals cover the
        uncertainty of the expectation, not the chance variation around it.
        """
        rates, table, levels = self._rates, Table.of(frame), interval(probability)
        exposure = table.numbers(rates.data.exposure_column)
        if (exposure < 0).any():
            table.reject(rates.data.exposure_column, exposure < 0, "exposure cannot be negative")
        cells, cell = distinct_cells(rates.data.code(table, needed=exposure > 0))
        matrix = rates.design.indicators(cells)
        names = dict(zip(rates.coefficients, ("claims", "amount"), strict=False))
        per_cell = np.empty((len(names), 3, len(cells)))
        for block in slices(len(cells), rates.count):
            draws = np.ones(1)
            for i, part in enumerate(names):
                draws = draws * rates.of(part, matrix=matrix[block])
                per_cell[i, :, block] = draws.mean(0), *np.quantile(draws, levels, axis=0)
        columns = {
            name + suffix: exposure * per_cell[i, j, cell]
            for i, name in enumerate(names.values())
            for j, suffix in enumerate(("", "_lower", "_upper"))
        }
        return pd.DataFrame(columns, table.frame.index)

    def portfolio(
        self, *, sizes: ClaimSizesFit | None = None, retention: float | None = None
    ) -> Portfolio:
        """Next year's claims, if the rows that were fitted have the same exposure again.

        Parameters
        ----------
        sizes
            A fitted claims curve, which is scaled to each cell's mean claim. Without it the
            severity model's own gamma curve is used, and the tail is assumed, not observed.
        retention
            The most that the insurer pays of any one claim.
        """
        return Portfolio(self._rates, sizes, retention)

    def inhomogeneity(
        self,
        *,
        above: float | None = None,
        by: str | None = None,
        sizes: ClaimSizesFit | None = None,
    ) -> Inhomogeneity:
        """Almer's Q and L for each draw, with the rows that were fitted as the risk elements.

        A negative binomial's variation between rows is included. Rows that are tariff cells hide
        the policies within them, so that L is then at most the number of cells.

        Parameters
        ----------
        above
            For Q(x): count only the claims above this amount.
        by
            A factor, whose levels then make separate groups along a dimension of its name.
        sizes
            The claims curve for `above`, as in `portfolio`.
        """
        return inhomogeneity(self._rates, above, by, sizes)
