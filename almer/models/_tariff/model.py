"""The multiplicative tariff."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from almer._core.errors import InputError
from almer._core.libraries import load
from almer._core.text import counted
from almer.data._exposure import unit_notes
from almer.data._portfolio.experience import Experience
from almer.data._portfolio.preparing import Roles, prepare
from almer.data._table import Table
from almer.models._model import Model, check_choice
from almer.models._priors import Priors, resolve, variable
from almer.models._tariff.design import Design
from almer.models._tariff.effects import Effects
from almer.models._tariff.monotone import guessed_orders
from almer.models._tariff.spec import PRIORS, TariffSpec
from almer.models._tariff.structure import SHAPES, Structure

if TYPE_CHECKING:
    import pymc as pm

Extension: TypeAlias = Callable[[pd.DataFrame, Any], Any]

FREQUENCIES = ("auto", "poisson", "negative_binomial")
SEVERITIES = ("auto", "gamma", "quasi_gamma")


class Tariff(Model):
    """Claim frequency and mean claim, each a base rate times one relativity for each factor.

    Parameters
    ----------
    frame
        One row for each policy or tariff cell. Rows with zero exposure are set aside.
    factors
        The columns that hold rating factors. Every distinct value is a level, numbers too.
    exposure, claims
        The columns that hold the time insured and the number of claims, which may be fractional.
    amount
        The column that holds the total of a row's claims. Without it only frequency is fitted.
    frequency
        "poisson", "negative_binomial", or "auto" to choose by a dispersion check. Without `units`,
        "auto" also finds whether a large row varies as one risk or as many.
    severity
        "gamma", "quasi_gamma" (the same means, with Pearson's dispersion), or "auto" for gamma
        unless the residuals contradict it.
    bands
        For a factor that is a measurement: the values at which a new band begins, or the number of
        bands, which then have about equal exposure.
    order
        For a factor, all of its levels from the lowest to the highest. It is needed only where the
        labels do not show that.
    pooled
        Factors whose levels are drawn from one population, and so shrunk toward its centre.
    smooth, increasing, decreasing
        Factors whose effect runs in that way over the levels, in their order.
    interactions
        Pairs of factors, whose combinations get relativities that are shrunk toward none.
    fixed
        Relativities of the risk premium that are not to be fitted, by factor and level.
    frequency_factors, severity_factors
        Those of the `factors` that each part uses; by default all.
    year
        The column that holds each row's year. It adds a trend and random yearly variation.
    units
        The column that holds the number of like, independent risks in a row, such as a fleet's
        cars. The negative binomial gives each its own gamma factor. It may be the exposure column.
    exposure_unit
        "years", "quarters", "months", "weeks" or "days". The exposure is converted to years, so
        that rates are yearly. "other" is for an exposure that is no time, and leaves it as it is.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> frame = pd.DataFrame(
    ...     {"zone": [1, 1, 2, 2], "years": [900, 800, 400, 500], "claims": [85, 84, 62, 70]}
    ... )
    >>> Tariff(frame, factors=["zone"], exposure="years", claims="claims").frequency
    'poisson'
    """

    _spec: TariffSpec

    def __init__(
        self,
        frame: pd.DataFrame,
        factors: Sequence[str],
        exposure: str,
        claims: str,
        amount: str | None = None,
        *,
        frequency: str = "auto",
        severity: str = "auto",
        bands: Mapping[str, int | Sequence[float]] | None = None,
        pooled: Sequence[str] = (),
        smooth: Sequence[str] = (),
        increasing: Sequence[str] = (),
        decreasing: Sequence[str] = (),
        interactions: Sequence[Sequence[str]] = (),
        fixed: Mapping[str, Mapping[Any, float]] | None = None,
        frequency_factors: Sequence[str] | None = None,
        severity_factors: Sequence[str] | None = None,
        year: str | None = None,
        order: Mapping[str, Sequence[Any]] | None = None,
        units: str | None = None,
        exposure_unit: str | None = None,
        priors: Priors | None = None,
    ) -> None:
        check_choice("frequency", frequency, FREQUENCIES)
        check_choice("severity", severity, SEVERITIES)
        known = resolve(PRIORS, priors)
        reading = {"bands": bands, "order": order, "units": units, "exposure_unit": exposure_unit}
        roles = Roles.of(factors, exposure, claims, amount, year=year, **reading)
        data = prepare(table := Table.of(frame), roles)
        shaped = dict(zip(SHAPES, (pooled, smooth, increasing, decreasing), strict=True))
        kept = {"frequency": frequency_factors}
        if amount is not None:
            kept["severity"] = severity_factors
        elif severity_factors is not None:
            raise InputError("severity_factors needs an amount column.")
        design = Design(data, Structure.checked(data, shaped, interactions, fixed, kept))
        typed = [f for f in factors if table.order(f) or table.column(f).dtype.kind in "iuf"]
        data.notes.extend(guessed_orders(design, [*typed, *roles.order, *roles.bands]))
        data.notes.extend(unit_notes(exposure, data.apparent_unit))
        self._spec = TariffSpec.chosen(design, known, frequency, severity)

    @property
    def frequency(self) -> str:
        """The family that is fitted to the claim numbers."""
        return self._spec.frequency

    @property
    def severity(self) -> str | None:
        """The family that is fitted to the amounts, if there are any."""
        return self._spec.severity

    def build(
        self, *, expected_claims: Extension | None = None, mean_claim: Extension | None = None
    ) -> "pm.Model":
        """The tariff as a plain PyMC model, with one observation for each row that is used.

        Rows are in the order of their cells. The data `cell` gives each row's cell, and
        `table_row` its place among the rows of the table that are used.

        Parameters
        ----------
        expected_claims, mean_claim
            Functions that add terms of your own. Each is called within the model, with a frame of
            the rows (for `mean_claim`, those with claims) and with the tariff's value for each, and
            returns the values to use. The frame has the factors' levels as text, and the exposure.
        """
        pm = load("pymc")

        data, priors = self._spec.design.experience, self._spec.priors
        rows = np.repeat(np.arange(len(data.cell)), data.weight.astype(int))
        claims, amount = data.claims[rows], data.amount[rows]
        with pm.Model(coords={"row": np.arange(len(rows))}) as model:
            cell = pm.Data("cell", data.cell[rows], dims="row")
            exposure = pm.Data("exposure", data.exposure[rows], dims="row")
            frequency = Effects(self._spec.design, "frequency").rates(priors)
            expected = _extended(expected_claims, data, rows, exposure * frequency[cell])
            alpha = None
            if self.frequency != "poisson":
                heterogeneity = variable("heterogeneity", priors["heterogeneity"])
                alpha = pm.Deterministic("alpha", heterogeneity**-2)
                alpha = alpha if data.rows_are_risks else alpha * data.risks[rows]
            _observe_claims(claims, expected, alpha)
            if data.origin is not None:
                pm.Data("table_row", np.argsort(data.origin.places, kind="stable"), dims="row")
                model.add_coord("table_label", data.origin.names())
            if self.severity is None:
                return model

            paid = np.flatnonzero(claims)
            model.add_coord("row_with_claims", paid)
            severity = Effects(self._spec.design, "severity").rates(priors)
            mean = _extended(mean_claim, data, rows[paid], severity[cell[paid]])
            shape = variable("shape", priors["shape"])
            claims, amount = claims[paid], amount[paid]
            if self.severity == "gamma":
                pm.Gamma(
                    "amount", claims * shape, shape / mean, observed=amount, dims="row_with_claims"
                )
                return model

            check = self._spec.choices["severity"]["check"]
            quasi_likelihood = -(claims * pm.math.log(mean) + amount / mean) / check["dispersion"]
            pm.Potential("amount", quasi_likelihood, dims="row_with_claims")
            if half := check["effective_freedom"] / 2:
                pm.Gamma("dispersion", half, half * shape, observed=np.float64(check["dispersion"]))
        return model

    def __repr__(self) -> str:
        data = self._spec.design.experience
        factors = [
            f"{t.name} ({len(t.levels)}{f', {t.kind}' * (t.kind in SHAPES)})"
            for t in self._spec.design.terms
        ]
        lines = [
            f"Tariff on {counted(data.used['rows'], 'row')} in {counted(len(data.cells), 'cell')}",
            f"factors (levels): {', '.join(factors) or 'none'}",
            *(f"{part}: {c['family']}, {c['reason']}" for part, c in self._spec.choices.items()),
        ]
        return "\n  ".join(lines)


def _observe_claims(claims: Any, expected: Any, alpha: Any) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    if (claims % 1).any():  # PyMC's laws would round them, so the formulas are written out.
        rest = -expected
        if alpha is not None:
            rest = pt.gammaln(alpha + claims) - pt.gammaln(alpha) - claims * pt.log(alpha)
            rest -= (alpha + claims) * pt.log1p(expected / alpha)
        pm.Potential("claims", claims * pt.log(expected) + rest, dims="row")
    elif alpha is None:
        pm.Poisson("claims", expected, observed=claims.astype(np.int64), dims="row")
    else:
        counts = claims.astype(np.int64)
        pm.NegativeBinomial("claims", mu=expected, alpha=alpha, observed=counts, dims="row")


def _extended(extension: Extension | None, data: Experience, rows: Any, values: Any) -> Any:
    if extension is None:
        return values
    codes = data.cells[data.cell[rows]].T
    columns = dict(
        zip(data.factors, map(pd.Categorical.from_codes, codes, data.levels), strict=True)
    )
    frame = pd.DataFrame(columns | {data.exposure_column: data.exposure[rows]})
    if not callable(extension) or getattr(found := extension(frame, values), "ndim", 0) != 1:
        raise InputError(
            "An extension is a function of the rows and the tariff's values, and returns a value "
            "for each row."
        )
    return found
