"""The claims of one event, laid out for the kernels."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Integers, Layout
from almer._core.threads import in_slices
from almer.laws import Clustered, CountLaw, NegativeBinomial, Poisson, SizeLaw
from almer.laws._counts.generating_function import (
    CLAIM,
    Complexes,
    Step,
    assemble,
    is_heavy,
    run_each,
)
from almer.laws._cumulants import compose, cumulants_from, moments_from
from almer.laws._law import COMPONENT, selected
from almer.laws._plain import plain
from almer.laws._sizes.limited import Limited
from almer.risk._aggregate.aggregate import Aggregate
from almer.risk._aggregate.claims import is_atomic
from almer.risk._ruin.panels import HIGH, tabulate
from almer.risk._ruin.transform import Events, counter

_MOST_LAWS = 8192  # More are tabulated in batches, none of which is kept.
_DEAREST_TERMS = 60  # In exponential terms; any other costs about ten.


class Batch(NamedTuple):
    """Some of the cases, as the kernels take them. Amounts are in each case's `unit`."""

    places: Integers
    events: Events
    laws: Integers
    counts: Integers
    unit: Floats
    limit: Floats
    end: Floats  # Where the table ends.
    beyond: Floats  # What a heavy tail adds to an event's mean from there on.


class EventClaims:
    """A size and a multiplicity, for each row of a layout.

    A retention is taken off the size and left to the kernels, so one table serves every retention.
    """

    def __init__(self, size: SizeLaw, multiplicity: CountLaw | None, layout: Layout) -> None:
        self.size, self.multiplicity, self._layout = size, multiplicity, layout
        self.limit = np.full(int(np.prod(layout.shape)), np.inf)
        while isinstance(size, Limited):
            self.limit, size = np.minimum(self.limit, layout.flat(size.retention)), size.size
        self.whole, self._arguments = size, plain(size).flat()
        self.laws: Integers = layout.flat(plain(size).layout.index()).astype(np.int64)
        self.counts = np.zeros(len(self.laws), np.int64)
        self.numbers, self._programs, self.has_heavy_clusters = np.ones(1), np.empty((1, 0)), False
        self._kept: dict[bool, tuple[Floats, Integers, Floats, Floats]] = {}
        if multiplicity is not None:
            own = plain(multiplicity).layout
            program = [
                Step(CLAIM),
                *plain(multiplicity).program(None, *plain(multiplicity).flat(own)),
            ]
            self.counts = layout.flat(own.index()).astype(np.int64)
            self.numbers = np.array(own.flat(multiplicity.mean()))
            self._programs = np.ascontiguousarray(assemble(program, len(self.numbers)))
            self.has_heavy_clusters = is_heavy(program)

    def arguments(self, laws: Any) -> list[Floats]:
        """Those of the `whole` size, which has no retention."""
        return [array[laws] for array in self._arguments]

    def total(
        self, rows: Integers, events: Floats, alpha: Floats | None, limit: Floats
    ) -> Aggregate:
        """Along "case": all the claims of so many expected events, under a further retention."""
        places = np.unravel_index(rows, self._layout.shape) if self._layout.sizes else ()
        chosen: Any = {
            dim: xr.Variable("case", own)
            for dim, own in zip(self._layout.sizes, places, strict=True)
        }
        size, each = selected([self.size, self.multiplicity], chosen)
        mu, shape, top = (
            xr.DataArray(a, dims="case")
            for a in (events, events if alpha is None else alpha, limit)
        )
        count: CountLaw = Poisson(mu) if alpha is None else NegativeBinomial(mu, shape)
        count = count if each is None else Clustered(count, each)
        return Aggregate(count, size if np.isinf(limit).all() else size.limited(top))

    def counted(self, row: int, log_claim: Complexes) -> Complexes:
        """The log of an event's transform, from that of a claim."""
        programs = np.full(len(log_claim), self.counts[row])
        return run_each(self._programs, programs, log_claim[:, None])

    @np.errstate(divide="ignore", over="ignore")
    def moments(self, count: int) -> list[Floats]:
        """The first moments of an event's claims, for each row."""
        arguments = self.arguments(self.laws)
        moments = [plain(self.whole).moment(n + 1, self.limit, *arguments) for n in range(count)]
        if (law := self.multiplicity) is None:
            return moments
        numbers = plain(law).cumulants(count, *plain(law).flat(self._layout))
        return moments_from(compose(numbers, cumulants_from(moments)))

    @cached_property
    def terms(self) -> Floats | None:
        """By law and term: the weight, shape and rate, if the whole size is a mixture of gammas."""
        terms = plain(self.whole).gamma_terms() if plain(self.whole).is_light() else None
        if terms is None or not terms.exact or np.isfinite(terms.limit).any():
            return None
        return np.stack(
            [plain(self.whole).layout.flat(array, COMPONENT) for array in terms[:3]], -1
        )

    @cached_property
    def is_exponential(self) -> bool:
        alone = self.multiplicity is None and self.terms is not None
        return bool(alone and self.terms is not None and (self.terms[..., 1] == 1).all())

    @cached_property
    @np.errstate(all="ignore")
    def atoms(self) -> tuple[Floats, Floats] | None:
        """The values and masses, with a column for each law, if the whole size has nothing else."""
        if not plain(self.whole).has_steps():
            return None
        outline = plain(self.whole).outline(*self._arguments)
        atomic = is_atomic(self.whole, outline, self._arguments)
        return (outline.values, outline.masses) if atomic else None

    @cached_property
    def _reach(self) -> Floats:
        """The highest retention of each law."""
        reach = np.zeros(len(self._arguments[0]))
        np.maximum.at(reach, self.laws, self.limit)
        return reach

    @cached_property
    @np.errstate(all="ignore")
    def _unit(self) -> Floats:
        """For each law an amount that a fair share of the claims exceed."""
        size, p = self.whole, self._arguments
        top = plain(size).sf(np.zeros(()), *p)
        unit = plain(size).moment(1, self._reach, *p) / top
        if np.isinf(unit).any():
            unit = np.where(np.isinf(unit), plain(size).quantile(1 - top / 2, top / 2, *p), unit)
        unit = np.where(unit > 0, unit, 1.0)
        while (large := (plain(size).sf(unit, *p) < top / 100) & (unit > 1e-200)).any():
            unit = np.where(large, unit / 4, unit)
        return unit

    def _tabulated(self, laws: Integers, rough: bool) -> tuple[Floats, Integers, Floats, Floats]:
        """The panels of these laws, their starts, and each law's `end` and `beyond`."""
        unit, reach = self._unit[laws], self._reach[laws]
        upto = reach / unit
        parts = in_slices(
            lambda p: tabulate(self.whole, self.arguments(laws[p]), unit[p], upto[p], rough),
            len(laws),
            min(500, max(100, len(laws) // 2)),
        )
        table = np.concatenate([part.table for part in parts])
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        end = np.where(np.diff(starts) > 0, np.r_[0, table[:, HIGH]][starts[1:]], 0)
        beyond = np.zeros(len(laws))
        if not plain(self.whole).is_light():
            with np.errstate(all="ignore"):
                start = np.minimum(end * unit, reach)
                beyond = plain(self.whole).band(1, start, reach, *self.arguments(laws)) / unit
        return table, starts, end, beyond

    def _panels(self, rough: bool) -> tuple[Floats, Integers, Floats, Floats]:
        if rough not in self._kept:
            self._kept[rough] = self._tabulated(np.arange(len(self._unit)), rough)
        return self._kept[rough]

    def _as_terms(self, laws: Integers) -> tuple[Floats, Integers, Floats, Floats]:
        assert self.terms is not None
        terms, count = self.terms[laws], len(laws)
        terms[..., 2] *= self._unit[laws, None]
        starts = terms.shape[1] * np.arange(count + 1)
        return terms.reshape(-1, 3), starts, np.full(count, np.inf), np.zeros(count)

    def has_cheap_terms(self) -> bool:
        terms = self.terms
        return terms is not None and (10 - 9 * (terms[0, :, 1] == 1)).sum() <= _DEAREST_TERMS

    def batches(
        self, rows: Integers, limit: Floats, by_terms: bool, rough: bool = False
    ) -> Iterator[Batch]:
        """The cases in groups whose tables fit in memory. Cases with a limit take panels.

        Panels that are `rough` are good to a millionth, and are fewer.
        """
        limit, laws = np.minimum(limit, self.limit[rows]), self.laws[rows]
        address = 0 if self.multiplicity is None else counter()
        whole = np.isinf(limit) & by_terms
        is_spared = not rough and list(self._kept) == [True]  # Only a few laws may need more.
        group = 2 * (laws // _MOST_LAWS) + whole
        for number in np.unique(group):
            places = np.flatnonzero(group == number)
            own, local = np.unique(laws[places], return_inverse=True)
            if number % 2:
                table, starts, end, beyond = self._as_terms(own)
            elif len(self._unit) > _MOST_LAWS or (is_spared and 20 * len(own) < len(self._unit)):
                table, starts, end, beyond = self._tabulated(own, rough)
            else:
                (table, starts, end, beyond), local = self._panels(rough), laws[places]
            counts, unit = self.counts[rows[places]], self._unit[laws[places]]
            top, end = limit[places] / unit, end[local]
            beyond = np.where(top > end, beyond[local] * self.numbers[counts], 0)
            events = (table, starts, self._programs, address, self.numbers)
            yield Batch(places, events, local, counts, unit, top, end, beyond)
