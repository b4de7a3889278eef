"""Almer's test of a multiplicative tariff on its two-way margins, as a predictive check."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers, generator
from almer._core.text import listed, percent, rounded
from almer.data._distinct import distinct_cells
from almer.inference import TariffFit
from almer.inference._portfolio.rates import Rates, slices
from almer.inference._tariff_fit import rates_of
from almer.laws._special import skewed_sf
from almer.models._model import check_choice
from almer.models._tariff.design import Term

LEVEL = 0.05  # The chance of any false alarm, over all the tables.
_MOST_LEVELS = 30
_DRAWS, _REPLICATES = 200, 1000


class Margins(NamedTuple):
    """The `actual` sums, and by draw or replicate their `expected`, `variance` and `replicated`."""

    actual: Floats
    expected: Floats
    variance: Floats
    replicated: Floats


class TwoWayMargins:
    """Is the tariff multiplicative, and where not?

    For each pair of factors, the claims in each pair of levels are set against the fit's, and so
    are the amounts of those claims. What either factor could explain alone is taken out. The χ² of
    the rest is compared with that of data replicated from the fit.

    Factors with more than 30 levels are `skipped`. A part is not tested in a factor that it
    leaves out or has fixed.
    """

    def __init__(self, fit: TariffFit, random_state: int | np.random.Generator | None = 0) -> None:
        if not isinstance(fit, TariffFit):
            raise InputError(f"fit must be a fit of models.Tariff; found {fit!r:.60}.")
        rates, rng = rates_of(fit), generator(random_state)
        terms = [t for t in rates.design.terms if t.kind != "interaction" and len(t.levels) > 1]
        self.skipped = [term.name for term in terms if len(term.levels) > _MOST_LEVELS]
        terms = [term for term in terms if term.name not in self.skipped]
        self._tables: dict[tuple[str, str, str], pd.DataFrame] = {}
        self._has_amounts = "severity" in rates.coefficients
        self._year = rates.data.year_column
        self._levels = {term.name: term.levels for term in terms}
        rows: list[tuple[Any, ...]] = []
        if len(terms) > 1:
            cells, cell = distinct_cells(rates.data.cells[:, [t.factors[0] for t in terms]])
            members = _members(cell, len(cells))
            costs = rates.expected(rates.data.cells)[-1, 0] * rates.data.by_cell(
                rates.data.exposure
            )
            costs = costs @ members
            for part in rates.coefficients:
                fitted = {t.name for t in rates.design.terms_of(part)} - set(
                    rates.design.structure.fixed
                )
                sums = _margins(rates, part, members, rng)
                for i, j in itertools.combinations(range(len(terms)), 2):
                    if not fitted.issuperset((terms[i].name, terms[j].name)):
                        continue
                    pairs, which = distinct_cells(cells[:, [i, j]])
                    merging = _members(which, len(pairs))
                    own = Margins(*(array @ merging for array in sums))
                    rows += self._test(part, terms[i], terms[j], pairs, own, costs @ merging, rng)
        table = pd.DataFrame(
            rows, columns=["part", "first", "second", "chi_square", "freedom", "p_value"]
        )
        found = table["p_value"] * len(table) < LEVEL
        self._summary = table.assign(found=found).sort_values(
            "p_value", ignore_index=True, kind="stable"
        )

    def _test(
        self,
        part: str,
        first: Term,
        second: Term,
        pairs: Integers,
        m: Margins,
        costs: Floats,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Any, ...]]:
        live = m.expected[0] > 0
        pairs, m = pairs[live], Margins(*(array[..., live] for array in m))
        expected, variance = m.expected, m.variance
        draw = np.arange(_REPLICATES if part == "frequency" else len(m.replicated)) % len(expected)
        if part == "frequency":
            extra = np.maximum(variance / expected - 1, 1e-12)[draw]
            replicated = rng.poisson(rng.gamma(expected[draw] / extra, extra)) * 1.0
        else:
            replicated = m.replicated.clip(0)
        # These powers make a Poisson and a gamma variable most nearly normal.
        power, weight = 2 / 3 if part == "frequency" else 1 / 3, expected / np.sqrt(variance)
        own = ((m.actual / expected) ** power - 1) / power * weight
        others = ((replicated / expected[draw]) ** power - 1) / power * weight[draw]
        one_way = np.hstack(
            [np.eye(len(t.levels))[c] for t, c in zip((first, second), pairs.T, strict=True)]
        )
        axes, sizes, _ = np.linalg.svd(one_way * weight.mean(0)[:, None], full_matrices=False)
        axes = axes[:, sizes > 1e-9 * sizes[0]]
        if not (freedom := len(pairs) - axes.shape[1]):
            return
        centre = others.mean(0)
        own, others = (z - centre - (z - centre) @ axes @ axes.T for z in (own, others))
        value, replicas = (own**2).sum(1), (others**2).sum(1)
        # The replicates are too few to count a far tail, so it comes from three moments.
        mean, spread = replicas.mean(), replicas.std()
        skewness = max(float((((replicas - mean) / spread) ** 3).mean()), 2 * spread / mean)
        p_value = skewed_sf((value - mean) / spread, skewness).mean()
        levels = [
            np.array(t.levels, object)[c] for t, c in zip((first, second), pairs.T, strict=True)
        ]
        self._tables[part, first.name, second.name] = pd.DataFrame(
            {
                "actual": m.actual,
                "expected": expected.mean(0),
                "ratio": m.actual / expected.mean(0),
                "z": own.mean(0) / np.maximum(others.std(0), 1e-6),
                "cost": (m.actual / expected.mean(0) - 1) * costs[live],
            },
            pd.MultiIndex.from_arrays(levels, names=[first.name, second.name]),
        )
        yield part, first.name, second.name, value.mean(), freedom, float(p_value)

    def summary(self) -> pd.DataFrame:
        """A row for each `part` and pair of factors, from the least `p_value` upward.

        An interaction is `found` if its p-value times the number of rows is below 5%.
        """
        return self._summary.copy()

    def table(self, first: str, second: str, part: str = "frequency") -> pd.DataFrame:
        """By pair of levels: the `actual`, the `expected`, their `ratio`, and the score `z`.

        The `cost` is by how much the fit would understate the amount there if the ratio were true.
        For a tariff without amounts it is a number of claims.
        """
        if (part, second, first) in self._tables:
            return self._tables[part, second, first].swaplevel()
        known = [" × ".join(key[1:]) + f" ({key[0]})" for key in self._tables]
        check_choice("The table", f"{first} × {second} ({part})", known)
        return self._tables[part, first, second].copy()

    def verdict(self) -> str:
        """The answer in words."""
        table = self._summary
        if table.empty:
            return "There are no two factors whose margins could show an interaction."
        if not table["found"].any():
            return (
                f"The two-way margins agree with a multiplicative tariff: none of {len(table)} "
                f"tables departs from it at a joint level of {percent(LEVEL)}."
            )
        cells = pd.concat(
            {
                key: self._tables[key].reset_index(names=["a", "b"])
                for key in table.loc[table["found"], ["part", "first", "second"]].itertuples(
                    False, None
                )
            }
        )
        # A cell that chance could explain may cost much, but is no finding.
        cells = cells[cells["z"].abs() >= min(2, cells["z"].abs().max())]
        cells = cells.sort_values("cost", key=abs, ascending=False)
        ranked = [*cells.index.droplevel(-1), *table[table["found"]].iloc[:, :3].itertuples(False)]
        places = list(dict.fromkeys(f"{one} × {two} ({part})" for part, one, two in ranked))
        (part, first, second, _), worst = next(cells.iterrows())
        words = (
            ("too much", "too little")
            if self._has_amounts
            else ("claims too many", "claims too few")
        )
        cost = f"{rounded(abs(worst['cost']), digits=2)} {words[int(worst['cost'] > 0)]}"
        (_, one, two, _), far = next(cells.sort_values("ratio", key=_nearness).iterrows())
        furthest = (
            f"In proportion, {one} {far['a']!r} with {two} {far['b']!r} is furthest off, at "
            f"{percent(far['ratio'])}. "
        ) * (not far.equals(worst))
        advice = "Consider adding the interaction."
        if second == self._year:
            advice = "That factor's effect has changed, so consider fitting the later years only."
        noun = "claims" if part == "frequency" else "amounts"
        return (
            f"The tariff is not multiplicative in {listed(places, 5)}. The costliest departure is "
            f"{first} {worst['a']!r} with {second} {worst['b']!r}, where the {noun} are "
            f"{percent(worst['ratio'])} of the fit's, so that the tariff expects about {cost} "
            f"over the data's period. {furthest}{advice}"
        )

    def __repr__(self) -> str:
        return f"{self._summary.to_string(float_format='{:.3g}'.format)}\n{self.verdict()}"


def _nearness(ratios: pd.Series) -> pd.Series:
    return np.minimum(ratios, 1 / ratios.clip(1e-300))


def _members(group: Integers, count: int) -> Any:
    return sparse.csr_array(
        (np.ones(len(group)), (np.arange(len(group)), group)), (len(group), count)
    )


def _margins(rates: Rates, part: str, members: Any, rng: np.random.Generator) -> Margins:
    """In the cells of the tested factors. Claim numbers are replicated later, by margin."""
    data, draws = rates.data, np.linspace(0, rates.count - 1, min(_DRAWS, rates.count)).astype(int)
    counts = part == "frequency"
    volume = data.by_cell(data.exposure if counts else data.claims)
    used = np.flatnonzero(volume)
    squares = (data.squares if counts else volume)[used]
    expected, variance = np.empty((2, len(draws), members.shape[1]))
    matrix, own = rates.design.matrix[used], members[used]
    for block in slices(len(draws), len(used)):
        rate = rates.of(part, draws[block], matrix)
        expected[block], variance[block] = (rate * volume[used]) @ own, (rate**2 * squares) @ own
    spread = rates.alpha if counts else rates.shape
    variance = counts * expected + (0 if spread is None else variance / spread[draws, None])
    actual = data.by_cell(data.claims if counts else data.amount) @ members
    amounts = np.empty((0, len(actual))) if counts else _amounts(rates, draws, members, rng)
    return Margins(actual, expected, variance, amounts)


def _amounts(rates: Rates, draws: Integers, members: Any, rng: np.random.Generator) -> Floats:
    """Replicates that shuffle the residuals of like rows, as claims are skewer than a gamma law.

    Where the rows are too few to have residuals worth the name, the gamma law does serve.
    """
    data, shape = rates.data, rates.shape
    assert shape is not None
    rows = np.repeat(np.arange(len(data.cell)), (data.weight * (data.claims > 0)).astype(int))
    claims, cell = data.claims[rows], data.cell[rows]
    matrix, own = rates.design.matrix[cell], members[cell]
    size = np.log2(claims).astype(int) // 2
    alike = [np.flatnonzero(size == k) for k in np.unique(size)]
    found = []
    for draw in draws:
        means = claims * rates.of("severity", [draw], matrix)[0]
        residuals = (data.amount[rows] / means - 1) * np.sqrt(claims)
        for _ in range(2):
            if len(rows) > 3 * rates.design.width + 30:
                for like in alike:
                    residuals[like] = rng.permutation(residuals[like])
                ratios = 1 + residuals / np.sqrt(claims)
            else:
                ratios = rng.standard_gamma(claims * shape[draw]) / (claims * shape[draw])
            found.append((means * ratios) @ own)
    return np.array(found[::2] + found[1::2])


def levels_of(margins: TwoWayMargins, factor: str) -> list[str]:
    return margins._levels[factor]  # noqa: SLF001
