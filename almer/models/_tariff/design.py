"""The linear predictor of a multiplicative tariff: a coefficient for each level of each term."""

import copy
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer.data._portfolio.collapsing import MOST_LEVELS
from almer.data._portfolio.experience import Experience
from almer.models._tariff.kernels import Places
from almer.models._tariff.structure import Structure

UNSEEN = -1  # The code of a level that the tariff was fitted without.
SHRUNK = ("pooled", "interaction")


class Term(NamedTuple):
    """A factor, the year, or the interaction of two factors."""

    name: str
    variable: str  # The name in a form that PyMC and netCDF accept.
    kind: str  # "free", "year", "interaction", or one of a structure's shapes.
    factors: list[int]
    levels: list[str]
    # Each level's coefficient, and last that of a level not seen. The base has 0, the intercept's.
    columns: Integers
    pairs: Integers  # For an interaction, its levels as numbers in rising order.

    def codes(self, cells: Integers) -> Integers:
        if self.kind != "interaction":
            return cells[:, self.factors[0]]
        keys = _keys(cells, self.factors)
        found = np.searchsorted(self.pairs, keys).clip(max=len(self.pairs) - 1)
        return np.where(self.pairs[found] == keys, found, UNSEEN)


def _keys(cells: Integers, pair: list[int]) -> Integers:
    return np.asarray((cells[:, pair[0]] + 1) * (MOST_LEVELS + 1) + cells[:, pair[1]] + 1)


class Design:
    """Both parts of a tariff share this layout of coefficients. The first is the intercept.

    A factor's base is its level of largest exposure, and the year's is the last.
    """

    def __init__(self, experience: Experience, structure: Structure | None = None) -> None:
        self.experience = data = experience
        self.structure = structure = structure or Structure()
        self.terms: list[Term] = []
        self.width = 1
        exposure = data.by_cell(data.exposure)
        for i, (factor, levels) in enumerate(zip(data.factors, data.levels, strict=True)):
            if factor == data.year_column:
                self._add(factor, "year", [i], levels, len(levels) - 1)
            else:
                base = int(data.by_level(i, exposure).argmax())
                self._add(factor, structure.shapes.get(factor, "free"), [i], levels, base)
        for names in structure.interactions:
            pair = [data.factors.index(name) for name in names]
            keys, first = np.unique(_keys(data.cells, pair), return_index=True)
            a, b = (np.array(data.levels[i], object)[data.cells[first, i]] for i in pair)
            self._add(" × ".join(names), "interaction", pair, list(a + " × " + b), None, keys)
            if self.width > MOST_LEVELS:
                raise InputError(
                    f"With the interaction {' × '.join(names)} the tariff has {self.width:,} "
                    f"levels in all, and the limit is {MOST_LEVELS:,}. Use fewer levels or bands."
                )
        self.matrix = self.indicators(data.cells)

    def _add(
        self,
        name: str,
        kind: str,
        factors: list[int],
        levels: list[str],
        base: int | None,
        pairs: Any = (),
    ) -> None:
        own = np.r_[np.arange(len(levels)) != base, kind in SHRUNK]
        variable = re.sub(r"\W", "_", name.replace(" × ", "_and_"))
        while any(variable == term.variable for term in self.terms):
            variable += "_"
        columns = np.where(own, self.width + own.cumsum() - 1, 0)
        self.terms.append(Term(name, variable, kind, factors, levels, columns, np.array(pairs)))
        self.width += int(own.sum())

    @property
    def year(self) -> Term:
        if self.experience.year_column is None:
            raise InputError("The tariff was fitted without years. Give it the column as `year`.")
        return self.terms[len(self.experience.factors) - 1]

    def restricted(self, cells: Any) -> "Design":
        """The same coefficients, for the chosen cells only."""
        own = self.on(self.experience.restricted(cells))
        own.matrix = self.matrix[cells]
        return own

    def on(self, experience: Experience) -> "Design":
        """The same coefficients, for other data."""
        own = copy.copy(self)
        own.experience = experience
        return own

    def terms_of(self, part: str) -> list[Term]:
        """Those that a part has effects of its own for."""
        omitted = self.structure.omitted.get(part, ())
        named = self.experience.factors
        return [t for t in self.terms if not any(named[i] in omitted for i in t.factors)]

    def places(self, cells: Integers, terms: Sequence[Term] | None = None) -> Places:
        """For cells given by their level codes, the coefficient in each term.

        The years after the last have the coefficients from `width` onward.
        """
        terms = self.terms if terms is None else terms
        places = np.zeros((len(cells), len(terms)), np.uint32)
        for i, term in enumerate(terms):
            codes, count = term.codes(cells), len(term.levels)
            later = self.width + codes - count
            places[:, i] = np.where(codes < count, term.columns[codes.clip(max=count)], later)
        return places

    def indicators(self, cells: Integers, terms: Sequence[Term] | None = None) -> Any:
        """The sparse design matrix of cells given by their level codes."""
        return indicators(self.places(cells, terms), self.width)

    def by_level(self, term: Term, cell_values: Floats) -> Floats:
        sums = np.bincount(term.codes(self.experience.cells), cell_values, len(term.levels))
        return np.asarray(sums, float)

    def aliased(self) -> list[str]:
        """The factors whose effects neither the cells nor pooling tell apart."""
        found = set()
        for part in ("frequency", "severity")[: 1 + (self.experience.amount_column is not None)]:
            terms = [
                term
                for term in self.terms_of(part)
                if term.kind not in SHRUNK and term.name not in self.structure.fixed
            ]
            matrix = self.indicators(self.experience.cells, terms)
            gram = (matrix.T @ matrix).toarray()
            used = np.flatnonzero(gram.diagonal())
            values, vectors = np.linalg.eigh(gram[np.ix_(used, used)])
            involved = used[(vectors[:, values < 1e-11 * values[-1]] ** 2).sum(1) > 1e-8]
            found |= {t.name for t in terms if np.isin(t.columns, involved[involved > 0]).any()}
        return [term.name for term in self.terms if term.name in found]


def indicators(places: Places, width: int) -> Any:
    places = np.insert(places, 0, 0, axis=1)
    rows, terms = np.nonzero((places > 0) | (np.arange(places.shape[1]) == 0))
    entries = (np.ones(len(rows)), (rows, places[rows, terms]))
    return sparse.csr_array(entries, shape=(len(places), width))
