"""The claims of a tariff's rows, and their amounts given the claims."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from almer import laws
from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer.data._distinct import distinct, distinct_cells
from almer.data._portfolio.experience import Experience
from almer.data._portfolio.levels import code_levels
from almer.data._portfolio.preparing import units_in, used_rows
from almer.data._table import Table
from almer.inference import TariffFit
from almer.inference._fit import draw_count
from almer.inference._tariff_fit import rates_of
from almer.laws._plain import plain
from almer.models._model import spec_of
from almer.validation._parts.base import (
    Part,
    Replicate,
    Seen,
    exposure_bands,
    merged_exposures,
    units_of,
)
from almer.validation._parts.counts import Counts

_MOST_ROWS = 500_000
_MOST_UNITS = 100_000
Margins = dict[str, pd.Categorical]


class _Rows(Part):
    """`data` holds the fit's rows, in any order, and `extra` has further margins for them."""

    noun = "rows"

    def __init__(self, fit: TariffFit, data: Experience, extra: Margins) -> None:
        self.fit, self.rates, self.count = fit, rates_of(fit), draw_count(fit)
        self.data, self._extra = data, extra
        chosen, volume, value = self._columns()
        cell, self._weights = data.cell[chosen], data.weight[chosen]
        risks = data.risks[chosen] if self.discrete else np.ones(len(cell))
        keys = [cell, volume, risks, *(own.codes[chosen] for own in extra.values())]
        first, unit = distinct(keys, len(cell))
        rows, self._places = distinct([unit, value], len(unit))
        self.observed = Seen(unit[rows], value[rows], np.bincount(self._places, self._weights))
        self.has_likelihood = self.discrete or bool(value.all())
        self.volume, self.cell, self.risks = volume[first], cell[first], risks[first]
        if data.origin is not None:
            self.origin = data.origin.moved(
                np.bincount(chosen, minlength=len(data.cell)) > 0, self._places
            )
        self._matrix = self.rates.design.indicators(data.cells)
        columns: dict[str, Any] = {
            factor: pd.Categorical.from_codes(codes[self.cell], levels)
            for factor, levels, codes in zip(data.factors, data.levels, data.cells.T, strict=True)
        }
        columns |= self._volumes() | {name: own[chosen[first]] for name, own in extra.items()}
        self.conditions = pd.DataFrame(columns)

    def _columns(self) -> tuple[Integers, Floats, Floats]:
        """The rows that are observations, with what their means are in proportion to."""
        return np.arange(len(self.data.cell)), self.data.exposure, self.data.claims

    def _volumes(self) -> dict[str, Any]:
        return {
            self.data.exposure_column: self.volume,
            **exposure_bands(self.volume, self.sizes.astype(float)),
        }

    def _at(self, part: str, draw: int) -> Floats:
        """By unit."""
        return np.asarray(self.rates.of(part, [draw], self._matrix)[0, self.cell] * self.volume)

    def _over_draws(self, part: str, rows: Any) -> Floats:
        """The means of these rows, by draw."""
        unit = self.observed.unit[rows]
        cells, which = np.unique(self.cell[unit], return_inverse=True)
        rates = self.rates.of(part, matrix=self._matrix[cells])
        return np.asarray(rates[:, which] * self.volume[unit])

    def sources(self) -> tuple[Integers, Floats]:
        return self._places, self._weights

    def quick(self, rng: np.random.Generator) -> Self:
        if (total := self._weights.sum()) <= _MOST_ROWS:
            return self
        kept = rng.binomial(self.data.weight.astype(np.int64), _MOST_ROWS / total).astype(float)
        some = self.data.take(kept > 0, weight=kept[kept > 0])
        own = type(self)(self.fit, some, {k: v[kept > 0] for k, v in self._extra.items()})
        own.subject += f", in a sample of {kept.sum():,.0f} rows"
        return own


class Claims(_Rows, Counts):
    name, subject, single = "claims", "Claim numbers", "number of claims in a row"
    consequence = "The chances of a single row's claims are less sure than the portfolio's total."

    def quick(self, rng: np.random.Generator) -> Self:
        data = self.data
        if len(self.volume) <= _MOST_UNITS or not data.rows_are_risks:
            return super().quick(rng)
        exposure = merged_exposures(data.exposure, data.weight, data.claims.max())
        merged = type(self)(self.fit, data.take(slice(None), exposure=exposure), self._extra)
        return _Rows.quick(merged, rng)

    @property
    def _law(self) -> laws.CountLaw:
        return laws.Poisson(1) if self.rates.alpha is None else laws.NegativeBinomial(1, 1)

    def _laws(self, draws: Integers) -> Iterator[tuple[laws.CountLaw, list[Floats]]]:
        law, alpha = self._law, self.rates.alpha
        for draw in draws:
            mean = self._at("frequency", draw)
            yield law, [mean] if alpha is None else [mean, alpha[draw] * self.risks]

    def log_likelihood(self, rows: Any) -> Floats:
        mean, claims = self._over_draws("frequency", rows), self.observed.value[rows]
        risks, alpha, law = self.risks[self.observed.unit[rows]], self.rates.alpha, self._law
        # For like rows at a time, the gamma functions need be worked out only once for each draw.
        first, which = distinct([claims, risks], len(claims))
        for kind, row in enumerate(first):
            shape = [] if alpha is None else [alpha[:, None] * risks[row]]
            mean[:, which == kind] = plain(law).log_mass(
                claims[row], mean[:, which == kind], *shape
            )
        return mean

    def censored(self, seen: Seen) -> Seen:
        """The replicates are whole numbers, so developed ones are set beside them rounded."""
        return seen._replace(value=seen.value.round())


class Amounts(_Rows):
    """The total of each row with claims, which is gamma with the claims times the shape."""

    name, subject, single = "amount", "Amounts of the rows", "mean claim of a row"
    discrete = False
    consequence = (
        "What rests on the gamma curve, such as a net figure or the capital, is less sure."
    )

    def _columns(self) -> tuple[Integers, Floats, Floats]:
        paid = np.flatnonzero(self.data.claims)
        return paid, self.data.claims[paid], self.data.amount[paid]

    def _volumes(self) -> dict[str, Any]:
        return {self.data.claims_column: self.volume}

    def _gammas(self, draws: Integers) -> Iterator[tuple[Floats, Floats]]:
        """The mean and the shape in each unit."""
        assert self.rates.shape is not None
        return ((self._at("severity", i), self.rates.shape[i] * self.volume) for i in draws)

    def _replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers
    ) -> Iterator[Replicate]:
        units = units_of(sizes)
        for mean, shape in self._gammas(draws):
            values = rng.gamma(shape[units], (mean / shape)[units])
            yield Replicate(Seen(units, values, np.ones(len(units))), mean, mean**2 / shape)

    def levels(self, draws: Integers, rng: np.random.Generator) -> Floats:
        unit, value, _ = self.observed
        each = (special.gammainc(a[unit], value * (a / m)[unit]) for m, a in self._gammas(draws))
        return np.tile(sum(each) / len(draws), (2, 1))

    def log_likelihood(self, rows: Any) -> Floats:
        """Under quasi-gamma, that of the gamma law with the dispersion that the means had."""
        spec, (unit, value, _) = spec_of(self.fit), self.observed
        if not self.has_likelihood:
            raise InputError(
                "Some claims have no amount, and so no gamma likelihood. Choose part='claims'."
            )
        assert self.rates.shape is not None
        shape: Any = self.rates.shape[:, None]
        if spec.severity == "quasi_gamma":
            shape = 1 / spec.choices["severity"]["check"]["dispersion"]
        shapes = shape * self.volume[unit[rows]]
        scaled = shapes * value[rows] / self._over_draws("severity", rows)
        logs = shapes * np.log(scaled) - scaled - special.gammaln(shapes)
        return np.asarray(logs - np.log(value[rows]))

    def log_total(self) -> Floats:
        spec, (unit, value, weight) = spec_of(self.fit), self.observed
        if spec.severity == "gamma":
            return super().log_total()
        check = spec.choices["severity"]["check"]
        ratio = check["dispersion"] * np.asarray(self.rates.shape)
        total = check["effective_freedom"] / 2 * (np.log(ratio) - ratio)
        for rows in self.blocks():
            mean = self._over_draws("severity", rows)
            kernel = (np.log(mean) + value[rows] / mean) * self.volume[unit[rows]]
            total -= kernel @ weight[rows] / check["dispersion"]
        return np.asarray(total)


def tariff_parts(fit: TariffFit, data: Experience, extra: Margins) -> list[Part]:
    kinds = [Claims, Amounts][: len(rates_of(fit).coefficients)]
    return [kind(fit, data, extra) for kind in kinds]


def from_frame(data: Experience, frame: Any, by: Sequence[str] = ()) -> tuple[Experience, Margins]:
    """The rows that were fitted, in the frame's order, with the columns `by` as margins."""
    table = used_rows(Table.of(frame), data)
    rows = data.cleaned(table)
    units = (
        None
        if data.units_column is None
        else units_in(table, data.exposure_column, data.units_column, data.exposure_unit)
    )
    own = dataclasses.replace(
        data,
        exposure=rows.exposure,
        claims=rows.claims,
        amount=rows.amount,
        weight=np.ones(len(table)),
        units=units,
        origin=table.origin,
    )
    if (found := _restated(data, data.code(table), own)) is None:
        raise InputError("frame must be the table that the tariff was fitted to, but it differs.")
    coded = {name: code_levels(name, *table.labels(name), []) for name in by}
    return found, {name: pd.Categorical.from_codes(*own) for name, own in coded.items()}


def projected(data: Experience, finer: Experience) -> Experience | None:
    """The rows of `data` in the order of `finer`, if that has the same rows and all its factors."""
    if not set(data.factors) <= set(finer.factors):
        return None
    places = [finer.factors.index(factor) for factor in data.factors]
    if data.units_column not in (None, finer.units_column):
        return None
    units = None if data.units is None else finer.units
    rows = dataclasses.replace(
        finer, amount=finer.amount * (data.amount_column is not None), units=units
    )
    return _restated(data, finer.cells[:, places][finer.cell], rows)


def _restated(data: Experience, coded: Integers, rows: Experience) -> Experience | None:
    cells, cell = distinct_cells(coded)
    names = ("exposure", "claims", "amount", "weight", "units", "origin")
    own = dataclasses.replace(data, cell=cell, **{name: getattr(rows, name) for name in names})

    def sums(e: Experience) -> list[Floats]:
        terms = 1 + 0 * e.claims, e.exposure, e.claims, e.amount, e.exposure * e.claims**2, e.risks
        return [e.by_cell(term) for term in terms]

    same = np.array_equal(cells, data.cells) and np.allclose(sums(own), sums(data), 1e-9, 0)
    return own if same else None
