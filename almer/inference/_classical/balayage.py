"""Almer's factor analysis: the one-way margins, and balayage until every margin balances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from almer._core.errors import AccuracyWarning, DataWarning, warn
from almer._core.labelled import Floats, single
from almer.data._exposure import unit_notes
from almer.data._portfolio.experience import Experience
from almer.data._portfolio.preparing import Roles, prepare
from almer.data._table import Table
from almer.inference._tariff_tables import stacked, volumes
from almer.models._tariff.design import Design
from almer.models._tariff.likelihood import gram

_MOST_CYCLES = 20
_BALANCED = 1e-11


def balayage(
    frame: pd.DataFrame,
    factors: Sequence[str],
    exposure: str,
    claims: str,
    amount: str | None = None,
    *,
    bands: Mapping[str, int | Sequence[float]] | None = None,
    order: Mapping[str, Sequence[Any]] | None = None,
    exposure_unit: str | None = None,
) -> "Balayage":
    """Sweep through the factors, each time scaling a factor's levels so that its margins balance.

    It takes the arguments of `models.Tariff`. On claim numbers the result is the Poisson GLM. On
    amounts it balances the totals of every level, which the gamma GLM does not.

    Examples
    --------
    >>> frame = pd.DataFrame(
    ...     {"zone": [1, 1, 2, 2], "car": list("abab"), "years": [900, 100, 100, 400]}
    ... ).assign(claims=[90, 20, 15, 120])
    >>> table = balayage(frame, ["zone", "car"], "years", "claims").relativities()
    >>> table[["factor", "level", "one_way", "relativity"]].round(2)
      factor level  one_way  relativity
    0   base           0.07         0.1
    1   zone     1     1.00         1.0
    2   zone     2     2.45         1.5
    3    car     a     1.00         1.0
    4    car     b     2.67         2.0
    """
    options = {"bands": bands, "order": order, "exposure_unit": exposure_unit}
    data = prepare(Table.of(frame), Roles.of(factors, exposure, claims, amount, **options))
    for note in (*data.notes, *unit_notes(exposure, data.apparent_unit)):
        warn(note, DataWarning)
    return Balayage(data)


class Sweep:
    """The rates of one part. `history` has the base and each level's factor after each cycle."""

    def __init__(self, design: Design, actual: Floats, volume: Floats) -> None:
        self._design, self._actual, self._volume = design, actual, volume
        self._codes = [term.codes(design.experience.cells) for term in design.terms]
        self._margins = [design.by_level(term, actual) for term in design.terms]
        self._known = [design.by_level(term, volume) > 0 for term in design.terms]
        self._overall = actual.sum() / volume.sum()
        self.fitted: Floats = volume * self._overall
        self.one_way = self._rebased([self._ratio(i) for i in range(len(self._codes))])
        factors, self.history = [np.ones(len(margin)) for margin in self._margins], []
        for _ in range(_MOST_CYCLES):
            self._cycle(factors)
            self.history.append(self._rebased(factors))
            if self._imbalance() < _BALANCED:
                break
        else:
            self._finish(factors)
        self.final = self._rebased(factors)

    def _ratio(self, i: int) -> Floats:
        fitted = np.bincount(self._codes[i], self.fitted, len(self._margins[i]))
        return np.divide(self._margins[i], fitted, out=np.ones(len(fitted)), where=fitted > 0)

    def _cycle(self, factors: list[Floats]) -> None:
        for i, codes in enumerate(self._codes):
            ratio = self._ratio(i)
            factors[i] *= ratio
            self.fitted = self.fitted * ratio[codes]

    def _imbalance(self) -> float:
        return max((np.abs(self._ratio(i) - 1).max() for i in range(len(self._codes))), default=0)

    def _finish(self, factors: list[Floats]) -> None:
        """Factors that go together make the cycles crawl, so Newton's steps go between them."""
        matrix = self._design.matrix
        for _ in range(20):
            information = gram(matrix, self.fitted)
            scale = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))
            inverse = np.linalg.pinv(information * np.outer(scale, scale), 1e-13, hermitian=True)
            step = scale * (inverse @ (scale * (matrix.T @ (self._actual - self.fitted))))
            step /= max(1, size := np.abs(step).max())
            self._overall, self.fitted = (
                self._overall * np.exp(step[0]),
                self.fitted * np.exp(matrix @ step),
            )
            for own, term in zip(factors, self._design.terms, strict=True):
                own *= np.exp(np.r_[0, step[1:]][term.columns[:-1]])
            self._cycle(factors)
            if size < 1e-8:
                return
        warn(
            "Balayage did not settle: cells without claims drive some relativities toward 0 or "
            "infinity. Join their levels to others.",
            AccuracyWarning,
        )

    def _rebased(self, factors: list[Floats]) -> Floats:
        base, found = self._overall, []
        for own, term, known in zip(factors, self._design.terms, self._known, strict=True):
            level = term.columns.argmin()
            unit = own[level] if own[level] > 0 and known[level] else 1.0
            base *= unit
            found.append(np.where(known, own / unit, 1.0))
        return np.concatenate([[base], *found])


class Balayage:
    """The classical factor analysis of a portfolio, as returned by `balayage`."""

    def __init__(self, data: Experience) -> None:
        self._design = design = Design(data)
        exposure, claims, amount = map(data.by_cell, (data.exposure, data.claims, data.amount))
        parts = {"frequency": (claims, exposure)}
        if data.amount_column is not None:
            parts |= {"severity": (amount, claims), "premium": (amount, exposure)}
        self._sweeps = {part: Sweep(design, *sums) for part, sums in parts.items()}

    def relativities(self) -> pd.DataFrame:
        """The `relativity` by balayage and by the `one_way` margins, laid out as a fit's are.

        The premium is swept by itself, so it is close to the product of the other two, not equal.
        A level without claims has 0, and a mean claim of 1.
        """
        rows = volumes(self._design, self._design.terms)
        return stacked(
            {k: rows.assign(relativity=s.final, one_way=s.one_way) for k, s in self._sweeps.items()}
        )

    def cycles(self) -> pd.DataFrame:
        """The `relativity` of each level after each `cycle` through the factors, up to 20."""
        rows = volumes(self._design, self._design.terms)[["factor", "level"]]
        return stacked(
            {
                part: stacked(
                    {k: rows.assign(relativity=row) for k, row in enumerate(sweep.history, 1)},
                    "cycle",
                )
                for part, sweep in self._sweeps.items()
            }
        )

    def chi_square(self, v: float | None = None) -> pd.DataFrame:
        """Almer's χ² over the cells, with the relative errors 1/√n in numbers and v/√n in amounts.

        Parameters
        ----------
        v
            A claim's root mean square over its mean. By default it comes from how the rows differ
            within their cells. If the rows are the cells, the amounts have no χ² without it.

        Returns
        -------
        For each part: `chi_square`, `freedom`, their `ratio`, the `v` and a `p_value`. That is NaN
        if over a fifth of the cells are too thin for one: under 5 claims, or 5v² for amounts.
        """
        data, matrix = self._design.experience, self._design.matrix
        if v is not None:
            single(v, "v", "finite and above 1")
        square = _within_cells(data) + 1 if v is None else float(v) ** 2
        claims, amount = data.by_cell(data.claims), data.by_cell(data.amount)
        expected = self._sweeps["frequency"].fitted
        # Given the number of claims, the part 1/n of the amount's variance is gone.
        terms = {
            "frequency": (claims, expected, 1.0, 1.0),
            "severity": (amount, claims, square - 1, square),
            "premium": (amount, expected, square, square),
        }
        rows = {}
        for part, sweep in self._sweeps.items():
            actual, number, variance, needed = terms[part]
            live = (sweep.fitted > 0) & (number > 0)
            errors = (actual[live] / sweep.fitted[live] - 1) ** 2 * number[live]
            rank = np.linalg.matrix_rank(gram(matrix, live.astype(float)), hermitian=True)
            freedom = int(live.sum() - rank)
            value = errors.sum() / variance if variance > 0 else np.nan
            sound = freedom > 0 and (number[live] < 5 * needed).mean() <= 0.2
            rows[part] = {
                "chi_square": value,
                "freedom": freedom,
                "ratio": value / freedom if freedom else np.nan,
                "v": np.nan if part == "frequency" else np.sqrt(square),
                "p_value": special.chdtrc(freedom, value) if sound else np.nan,
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("part")

    def __repr__(self) -> str:
        table = self.relativities().to_string(
            index=False, float_format="{:.5g}".format, max_rows=60
        )
        return f"Balayage\n{table}"


def _within_cells(data: Experience) -> float:
    """A claim's squared coefficient of variation. It is NaN if few rows share a cell."""
    claims, amount = data.by_cell(data.claims), data.by_cell(data.amount)
    paid = (data.claims > 0) & (amount[data.cell] > 0)
    cell, number = data.cell[paid], data.claims[paid]
    rows = np.bincount(cell, data.weight[paid], len(claims))
    if (freedom := rows.sum() - np.count_nonzero(rows)) < 10:
        return np.nan
    # Over a cell's own mean a large claim hides itself, so the balanced means are the yardstick.
    means = (Sweep(Design(data), amount, claims).fitted / np.where(claims > 0, claims, 1))[cell]
    misses = (data.amount[paid] / number - amount[cell] / claims[cell]) / means
    return float((data.weight[paid] * number) @ misses**2 / freedom)
