"""How well a tariff predicts rows that it was not fitted to."""

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, generator, numbers, single
from almer._core.text import counted
from almer.data._portfolio.bands import years
from almer.data._portfolio.preparing import Roles, prepare, used_rows
from almer.data._table import Table
from almer.inference import TariffFit, fit
from almer.inference._fitting import split_options
from almer.inference._tariff_fit import rates_of
from almer.models import Tariff

# The power of the mean to which each part's variance is taken to be proportional.
_POWERS = {"frequency": 1.0, "severity": 2.0, "premium": 1.5}


def holdout(
    frame: pd.DataFrame,
    factors: Sequence[str],
    exposure: str,
    claims: str,
    amount: str | None = None,
    *,
    share: float | None = None,
    from_year: int | None = None,
    **options: Any,
) -> "Holdout":
    """Fit a tariff to some of the rows, and score it on the others.

    Parameters
    ----------
    share
        The share of the rows to hold out at random, by the `seed`; 0.2 unless `from_year` is given.
    from_year
        Hold out this year and the later ones. It needs the option `year`.
    options
        Those of `models.Tariff` and of `almer.fit`.
    """
    (shaping, sampler), table = split_options(options), Table.of(frame)
    data = prepare(table, Roles.of(factors, exposure, claims, amount, **shaping))
    for note in data.notes:
        if note.startswith("Set aside"):
            warn(note, DataWarning)
    table = used_rows(table, data)
    if sampler.get("seed") is None:
        sampler["seed"] = secrets.randbits(32)
    if from_year is None:
        asked = single(0.2 if share is None else share, "share", "above 0 and below 1")
        held = generator(sampler["seed"]).permutation(len(table)) < asked * len(table)
    elif share is not None or data.year_column is None:
        raise InputError("from_year needs the column of years as `year`, and takes no share.")
    else:
        dates = years(table, data.year_column)
        held = dates >= numbers(from_year, "from_year", "a whole number, zero or more")
        if len(np.unique(dates[~held])) == 1:  # One year shows no trend.
            shaping["year"] = None
    if held.all() or not held.any():
        raise InputError("The split leaves no rows to fit, or none to hold out.")
    kept, rest = (Table(table.frame[rows], table.source) for rows in (~held, held))
    return Holdout(fit(Tariff(kept, factors, exposure, claims, amount, **shaping), **sampler), rest)


def priced_rows(fit: TariffFit, table: Table) -> tuple[Table, tuple[Floats, Floats, Floats]]:
    """The other rows that a fit can price, with their exposures, claims and amounts."""
    data = rates_of(fit).data
    rows = data.cleaned(table, data.rating_factors)
    for note in rows.notes:
        warn(note, DataWarning)
    exposure, claims, amount = rows.exposure * rows.keep, rows.claims, rows.amount
    closed = [
        t.factors[0] for t in rates_of(fit).design.terms if t.kind not in ("pooled", "interaction")
    ]
    unseen = (data.code(table, exposure > 0, data.factors)[:, closed] < 0).any(1)
    if unseen.any():
        warn(
            f"Left out of the scores: {counted(table.count(unseen), 'row')} with a level that "
            f"the fit has not seen ({table.rows(unseen)} of {table.source}).",
            DataWarning,
        )
    kept = (exposure > 0) & ~unseen
    return table.take(kept), (exposure[kept], claims[kept], amount[kept])


class Holdout:
    """A `fit` scored on a `frame` of other rows, which has the columns that were fitted.

    Frequency and risk premium are weighted by exposure, and the mean claim by claims. Rows with a
    level that the fit cannot price are left out, with a warning.
    """

    def __init__(self, fit: TariffFit, frame: pd.DataFrame) -> None:
        if not isinstance(fit, TariffFit):
            raise InputError(f"fit must be a fit of models.Tariff; found {fit!r:.60}.")
        self.fit, table, data = fit, Table.of(frame), rates_of(fit).data
        table, (exposure, claims, amount) = priced_rows(fit, table)
        if not claims.any():
            raise InputError("The rows that were held out have no claims to score.")
        means, used = rates_of(fit).means(table), data.used
        # By part: the weight, the actual sum, the predicted rate, and the rate without factors.
        self._parts = {
            "frequency": (exposure, claims, means[0] / exposure, used["claims"] / used["exposure"])
        }
        if amount.any():
            paid = claims > 0
            self._parts["severity"] = (
                claims[paid],
                amount[paid],
                (means[1] / means[0])[paid],
                used["amount"] / used["claims"],
            )
            self._parts["premium"] = (
                exposure,
                amount,
                means[1] / exposure,
                used["amount"] / used["exposure"],
            )

    def summary(self) -> pd.DataFrame:
        """For each part: the `actual`, the `expected` and their `ratio`; `gini`; and the deviances.

        Gini's coefficient is twice the area between the diagonal and the Lorenz curve of the actual
        sums, with the rows in the order of their predicted rate. The `deviance` is for a unit of
        weight: Poisson, gamma, and Tweedie with a power of 1.5. `flat_deviance` is that of one
        rate for all.
        """
        rows = {}
        for part, (weight, actual, rate, flat) in self._parts.items():
            shares, sums = self._lorenz(part)
            rows[part] = {
                "actual": actual.sum(),
                "expected": weight @ rate,
                "ratio": actual.sum() / (weight @ rate),
                "gini": 1 - 2 * np.trapezoid(sums, shares),
                "deviance": deviance(actual / weight, rate, weight, _POWERS[part]),
                "flat_deviance": deviance(actual / weight, flat + 0 * rate, weight, _POWERS[part]),
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("part")

    def _sorted(self, part: str) -> Floats:
        """The weight, actual and expected at each distinct rate, in rising order."""
        weight, actual, rate, _ = self._parts[part]
        which = np.unique(rate.astype(np.float32), return_inverse=True)[1]
        return np.array(
            [np.bincount(which, values) for values in (weight, actual, weight * rate)], float
        )

    def _lorenz(self, part: str) -> Floats:
        sums = np.pad(self._sorted(part)[:2].cumsum(1), [(0, 0), (1, 0)])
        return np.asarray(sums / sums[:, -1:])

    def lift(self, bands: int = 10) -> pd.DataFrame:
        """The `actual` and `expected` rate in bands of about equal `weight`, from low to high."""
        if numbers(bands, "bands", "a whole number, zero or more").ndim or bands < 1:
            raise InputError(f"bands must be a whole number, 1 or more; found {bands!r}.")
        tables = {}
        for part in self._parts:
            sums = self._sorted(part)
            middle = (sums[0].cumsum() - sums[0] / 2) / sums[0].sum()
            band = np.unique((bands * middle).astype(int), return_inverse=True)[1]
            weight, actual, expected = (np.bincount(band, values) for values in sums)
            columns = {"weight": weight, "actual": actual / weight, "expected": expected / weight}
            tables[part] = pd.DataFrame(columns, np.arange(len(weight)) + 1)
        return pd.concat(tables, names=["part", "band"])

    def __repr__(self) -> str:
        return str(self.summary().to_string(float_format="{:,.6g}".format))


def deviance(actual: Floats, rate: Floats, weight: Floats, power: float) -> float:
    """The weighted mean. The gamma deviance has no value at 0, so it leaves such rows out."""
    if power == 1:
        each = special.kl_div(actual, rate)
    elif power == 2:
        ratio, weight = (actual / rate)[actual > 0], weight[actual > 0]
        each = ratio - 1 - np.log(ratio)
    else:
        each = 2 * (np.sqrt(actual) - np.sqrt(rate)) ** 2 / np.sqrt(rate)
    return float(2 * np.average(each, weights=weight))
