"""Compound sums with very many draws, taken a batch at a time so that memory stays bounded."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize

from almer._core.labelled import Floats, Integers
from almer.laws import SizeLaw
from almer.laws._counts.generating_function import Complexes
from almer.risk._aggregate.compound import Compound, Query
from almer.risk._aggregate.kernels.atoms import CDF, SF
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._chunks import Selection, results, selections


class Batched(Compound):
    """`make` gives the sums for a selection of the draws. None is kept between calls."""

    def __init__(
        self,
        counts: Sequence[xr.DataArray],
        sizes: Sequence[SizeLaw],
        lines: Sequence[Hashable],
        make: Callable[[Selection], Compound],
        chunks: dict[Hashable, int],
        general: bool = False,
    ) -> None:
        super().__init__(counts, sizes, lines)
        self._given, self._general = (counts, sizes, lines, make, chunks), general
        self._make, self._by_dask = make, bool(chunks)
        self._selections = selections(self.layout.sizes, chunks)
        self.accuracy = next(self._batches())[0].accuracy

    @property
    def general(self) -> Compound:
        return Batched(*self._given, general=True)

    def _batches(self) -> Iterator[tuple[Compound, Integers]]:
        """Each batch, and the rows here that are its rows."""
        index = self.layout.index()
        for selection in self._selections:
            batch = self._make(selection)
            batch = batch.general if self._general else batch
            yield batch, batch.layout.flat(index.isel(selection)).astype(np.int64)

    def _shared_out(self, rows: Integers) -> Iterator[tuple[Compound, Any, Integers]]:
        """Each batch, which of these rows are in it, and their rows there."""
        for batch, own in self._batches():
            if (inside := np.isin(rows, own)).any():
                yield batch, inside, np.searchsorted(own, rows[inside])

    def cumulants(self, count: int) -> list[Floats]:
        found = np.empty((count, math.prod(self.layout.shape)))
        for batch, own in self._batches():
            found[:, own] = batch.cumulants(count)
        return list(found)

    def cgf(self, rows: Integers, s: Complexes) -> Complexes:
        found = np.empty(len(rows), complex)
        for batch, inside, own in self._shared_out(rows):
            found[inside] = batch.cgf(own, s[inside])  # type: ignore[attr-defined]
        return found

    def solve(self, query: Query) -> Floats:
        if query.size == 1:
            found, places = np.empty((len(query.points), 2)), []

            def job(batch: Compound, inside: Any, own: Integers) -> Callable[[], Floats]:
                places.append(np.flatnonzero(inside))
                return partial(batch.solve, query._replace(group=own, points=query.points[inside]))

            jobs = itertools.starmap(job, self._shared_out(query.group))
            for i, answers in enumerate(results(jobs, self._by_dask)):
                found[places[i]] = answers
            return found
        each, shares = self._by_batch(query)
        if query.kind not in (PPF, ISF):
            return np.asarray(np.tensordot(shares, each, 1))
        return self._quantiles(query, each)

    def _by_batch(self, query: Query) -> tuple[Floats, Floats]:
        """Each batch's own predictive answer, and its share of the draws."""
        index = self.layout.index()
        jobs = (
            partial(batch.solve, query._replace(size=len(own) * query.size // index.size))
            for batch, own in self._batches()
        )
        shares = [index.isel(selection).size / index.size for selection in self._selections]
        return np.array(list(results(jobs, self._by_dask))), np.array(shares)

    def _quantiles(self, query: Query, each: Floats) -> Floats:
        """The mixture's quantile lies among those of the batches."""
        values, errors = np.moveaxis(each, -1, 0)
        found = np.column_stack([values.max(0), (errors / np.maximum(values, 1e-300)).max(0)])
        for i in np.flatnonzero(values.min(0) < found[:, 0]):
            q = query.points[i]
            kind, level = SF if (q > 0.5) == (query.kind == PPF) else CDF, min(q, 1 - q)

            def gap(x: float, i: Any = i, kind: int = kind, level: float = level) -> float:
                one = query._replace(group=query.group[[i]], points=np.array([x]), kind=kind)
                tail = self.solve(one._replace(negligible=0.0))[0, 0]
                return float(tail / level - 1) * (1 if kind == CDF else -1)

            if level > 0:
                found[i, 0] = _least_root(gap, values[:, i].min(), found[i, 0])
            elif kind == CDF:
                found[i, 0] = values[:, i].min()
        found[:, 1] *= np.where((found[:, 0] < np.inf) & (found[:, 0] > 0), found[:, 0], 0)
        return found


def _least_root(gap: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function first reaches 0. An infinite `high` may or may not be the answer."""
    if gap(low) >= 0:
        return low
    if high == np.inf:
        high = 2 * low + 1e-100
        while gap(high) < 0:
            if high > 1e100:
                return np.inf
            low, high = high, high * 100
    if gap(high) <= 0:
        return high
    # The root may be a jump, and then the answer must not fall short of it.
    return min(high, float(optimize.brentq(gap, low, high, xtol=1e-300, rtol=1e-12)) * (1 + 2e-12))
