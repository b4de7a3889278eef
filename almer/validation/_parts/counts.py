"""Observed counts: how any are replicated, and those of a table."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from almer import laws
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, Layout
from almer.data._distinct import distinct
from almer.data._tally import Rows, Tally, collapse
from almer.inference import ClaimCountsFit
from almer.inference._fit import at_draws, draw_count
from almer.inference._portfolio.rates import slices
from almer.inference._tally_fit import TallyFit, log_probabilities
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

_TABULATED = 24  # The counts from 0 that a crowded unit's table has a class for.
_MOST_EXPOSURES = 1000
_WORDS = {
    "claims": ("Claim numbers", "policies", "number of claims"),
    "sizes": ("Multiplicities", "events", "multiplicity"),
    "events": ("Numbers of events", "periods", "number of events"),
}


class Counts(Part):
    discrete = True

    @abstractmethod
    def _laws(self, draws: Integers) -> Iterator[tuple[laws.CountLaw, list[Floats]]]:
        """For each draw a law, and the arguments that its kernels take in each unit."""

    def _replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers
    ) -> Iterator[Replicate]:
        for law, p in self._laws(draws):
            with np.errstate(all="ignore"):
                mean, variance = plain(law).cumulants(2, *p)
                seen = _simulated(law, p, sizes, mean, rng)
            if isinstance(law, laws.DiscretePareto):  # Only some of its draws have moments.
                mean = variance = np.full(len(mean), np.nan)
            yield Replicate(seen, mean, variance)

    @np.errstate(all="ignore")
    def levels(self, draws: Integers, rng: np.random.Generator) -> Floats:
        unit, value, _ = self.censored(self.observed)
        found = np.zeros((2, len(value)))
        for law, p in self._laws(draws):
            found += plain(law).cdf(np.array([value - 1, value]), *(array[unit] for array in p))
        found[1, self.is_open(self.observed)] = len(draws)
        return found / len(draws)


def _simulated(
    law: laws.CountLaw, p: list[Floats], sizes: Integers, mean: Floats, rng: np.random.Generator
) -> Seen:
    """A unit of many small counts gets a table of them, so that its size costs no time."""
    if isinstance(law, laws.Poisson | laws.NegativeBinomial) and mean.max() < 1:
        odds = p[0] / p[1] if len(p) > 1 else 0 * mean
        if odds.max() < 2:
            return _climbed(mean, odds, sizes, rng)

    def inverted(units: Integers, beyond: Any) -> Floats:
        above = (1 - rng.random(len(units))) * beyond
        return plain(law).quantile(1 - above, above, *(array[units] for array in p))

    # The inverse Gaussian's probabilities take a transform for each unit, but its draws are quick.
    least = 5000 if isinstance(law, laws.PoissonInverseGaussian) else _TABULATED
    crowded = (sizes > least) & ~((mean > _TABULATED / 3) & (mean < np.inf))
    units = units_of(sizes * ~crowded)
    try:
        values = (
            plain(law).rvs(rng, units.shape, *(array[units] for array in p))
            if len(units)
            else units
        )
    except ValueError:  # They are too large for whole numbers.
        values = inverted(units, 1)
    found = [Seen(units, np.asarray(values, float), np.ones(len(units)))]
    if len(chosen := np.flatnonzero(crowded)):
        k = np.arange(float(_TABULATED))
        masses = np.exp(plain(law).log_mass(k, *(array[chosen, None] for array in p)))
        shares = np.c_[masses, np.maximum(1 - masses.sum(1), 0)]
        table = rng.multinomial(sizes[chosen], shares / shares.sum(1, keepdims=True))
        row, column = np.nonzero(table[:, :-1])
        found.append(Seen(chosen[row], k[column], table[row, column].astype(float)))
        if len(far := np.repeat(chosen, table[:, -1])):
            beyond = plain(law).sf(k[-1:], *(array[far] for array in p))
            found.append(Seen(far, inverted(far, beyond), np.ones(len(far))))
    return Seen(*map(np.concatenate, zip(*found, strict=True)))


def _climbed(mean: Floats, odds: Floats, sizes: Integers, rng: np.random.Generator) -> Seen:
    """Small Poisson or negative binomial counts: at each number, some stop and the rest go on.

    The `odds` are the mean over alpha. Few go on, so nearly all the work is one draw for each unit.
    """
    logs = -mean * np.log1p(odds.clip(1e-100)) / odds.clip(1e-100)
    unit, left, mass, reach = np.arange(len(mean)), sizes, np.exp(logs), np.ones(len(mean))
    beyond, found = -np.expm1(logs), list[Seen]()
    while len(unit):
        number = len(found)
        chance, many = (beyond / reach).clip(0, 1) * (mass > 1e-14), np.flatnonzero(left != 1)
        onward = (rng.random(len(unit)) < chance).astype(np.int64)
        onward[many] = rng.binomial(left[many], chance[many])
        at = np.flatnonzero(left - onward)
        found.append(Seen(unit[at], np.full(len(at), float(number)), 1.0 * (left - onward)[at]))
        at = np.flatnonzero(onward)
        unit, left, reach = unit[at], onward[at], beyond[at]
        mass = mass[at] * (mean[unit] + number * odds[unit]) / (1 + odds[unit]) / (number + 1)
        beyond = reach - mass
    return Seen(*map(np.concatenate, zip(*found, strict=True)))


class Tallied(Counts):
    """The claims of policies, or those of events. `rows` may stand in for the fit's own."""

    consequence = "That family does not describe the table well; treat its tail with caution."

    def __init__(self, fit: TallyFit, rows: Rows | None = None, name: str | None = None) -> None:
        tally = spec_of(fit).tally
        self.fit, self.rows = fit, tally.rows if rows is None else rows
        self.count, self.least = draw_count(fit), spec_of(fit).least
        self.name = name or ("claims" if isinstance(fit, ClaimCountsFit) else "sizes")
        self.subject, self.noun, self.single = _WORDS[self.name]
        first, unit = distinct([self.rows.group, self.rows.exposure], len(self.rows.group))
        order = np.lexsort((self.rows.value, unit))
        self._order = order
        self._group, self._exposure = self.rows.group[first], self.rows.exposure[first]
        self.observed = Seen(unit[order], self.rows.value[order], self.rows.weight[order])
        if rows is None and tally.origin is not None:
            self.origin = tally.origin._replace(places=np.argsort(order)[tally.origin.places])
        if self.rows.open.any():
            starts = pd.Series(np.where(self.rows.open, self.rows.value, np.inf))
            self.ceilings = starts.groupby(self.rows.group).transform("min").to_numpy()[first]
        columns: dict[str, Any] = {}
        if tally.groups:
            columns["group"] = pd.Categorical.from_codes(self._group, tally.groups)
        elif isinstance(fit, ClaimCountsFit):
            columns["exposure"] = self._exposure
            columns |= exposure_bands(
                self._exposure, np.asarray(np.bincount(unit, self.rows.weight), float)
            )
        self.conditions = pd.DataFrame(columns, range(len(first)))

    def _laws(self, draws: Integers) -> Iterator[tuple[laws.CountLaw, list[Floats]]]:
        for block in slices(len(draws), len(self.conditions)):
            fit: Any = at_draws(self.fit, draws[block])
            units = xr.DataArray(self._exposure, dims="unit")
            law = fit.law_for(units) if isinstance(fit, ClaimCountsFit) else fit.law
            groups = len(spec_of(fit).tally.groups)
            shape = 1, draw_count(fit), groups or len(units)
            dims = *SAMPLE_DIMS, "group" if groups else "unit"
            flat = plain(law).flat(Layout(xr.DataArray(np.empty(shape), dims=dims)))
            chosen = self._group if groups else slice(None)
            for p in zip(*(np.split(array, draw_count(fit)) for array in flat), strict=True):
                yield law, [array[chosen] for array in p]

    def log_likelihood(self, rows: Any) -> Floats:
        return log_probabilities(self.fit, self.rows.take(self._order[rows]))

    def log_total(self) -> Floats:
        return Part.log_total(Tallied(self.fit, spec_of(self.fit).tally.condensed))

    def sources(self) -> tuple[Integers, Floats]:
        return np.argsort(self._order), self.rows.weight

    def quick(self, rng: np.random.Generator) -> Self:
        rows = self.rows
        if len(self.conditions) <= _MOST_EXPOSURES:
            return self
        exposure = merged_exposures(rows.exposure, rows.weight, rows.value.max())
        return type(self)(self.fit, collapse(rows._replace(exposure=exposure)), self.name)

    def swapped(self, seen: Seen) -> Tally:
        """The fit's table with these counts in place of its own."""
        is_open = self.is_open(seen).astype(np.int64)
        group, exposure = self._group[seen.unit], self._exposure[seen.unit]
        rows = collapse(Rows(group, seen.value, is_open, exposure, seen.weight))
        return dataclasses.replace(spec_of(self.fit).tally, rows=rows, origin=None)
