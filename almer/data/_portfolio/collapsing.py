"""Collapsing a stream of rows, so that memory goes by the distinct ones."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer.data._distinct import distinct
from almer.data._origin import Origin
from almer.data._spelling import fold
from almer.data._table import Table

MOST_LEVELS = 1500  # The sampler works with a dense matrix over all the levels.
MOST_EXACT = 1_000_000
_CLASS_WIDTH = 0.01
_LABEL, _WEIGHT = (None, "label"), (None, "weight")
_COARSE = (
    f"There are over {MOST_EXACT:,} distinct rows, so like rows without claims were given their "
    f"mean exposure if their own agree to within {_CLASS_WIDTH:.0%}. Every total is as it was."
)


def too_many_levels(found: str) -> InputError:
    return InputError(
        f"{found}, and the limit is {MOST_LEVELS:,} for all the factors together. If that is a "
        "policy number, leave it out; if it is a measurement, group it into bands."
    )


def in_blocks(table: Table, names: Iterable[str]) -> Iterator[Table]:
    columns = {name: table.column(name) for name in names}
    for start in range(0, len(table), MOST_EXACT):
        own = {name: column.iloc[start : start + MOST_EXACT] for name, column in columns.items()}
        yield Table(pd.DataFrame(own), table.source, partial=True)


def gathered(
    blocks: Iterable[Table],
    exposure: str | None,
    claims: str,
    text: Collection[str] = (),
    factors: Collection[str] = (),
) -> Table:
    """Like rows as one, with their number as weight and the first one's label.

    The rows stay in their order, and the last stays apart, as it may be a total. The columns that
    are not `text` hold numbers. Any of the `factors` is refused as soon as it has too many levels.
    """
    heap = None
    for block in blocks:
        heap = heap or _Heap(block, exposure, claims, text, factors)
        heap.add(block)
    assert heap is not None
    return heap.table()


class _Heap:
    """A column is held as codes into its `values`. One of numbers has them as floats besides."""

    def __init__(
        self,
        first: Table,
        exposure: str | None,
        claims: str,
        text: Collection[str],
        factors: Collection[str],
    ) -> None:
        self.source, self.exposure, self.claims = first.source, exposure, claims
        self.factors, self.coarse = factors, False
        self.ordered = [name for name in first.frame if first.order(name) is not None]
        self.values: dict[str, dict[Any, int]] = {name: {} for name in first.frame}
        for name in self.ordered:
            self.values[name] = {v: i for i, v in enumerate(first.frame[name].cat.categories)}
        self.numeric = [name for name in first.frame if name not in text]
        self.parts: list[dict[Any, Any]] = []
        self.merged = 0
        self.origin: Origin | None = None

    def _coded(self, name: str, column: pd.Series) -> Any:
        codes, values = pd.factorize(column)
        known = self.values[name]
        places = [known.setdefault(value, len(known)) for value in values]
        if name in self.factors and len(known) > MOST_LEVELS < len(set(map(fold, known))) - 1:
            raise too_many_levels(f"{name!r} has {len(known):,} levels or more")
        return np.array([*places, -1], np.int16 if len(known) < 2**15 else np.int32)[codes]

    def add(self, block: Table) -> None:
        part: dict[Any, Any] = {_LABEL: block.frame.index.to_numpy(), _WEIGHT: np.ones(len(block))}
        for name, column in block.frame.items():
            if name in self.numeric:
                part[name] = numbers = block.values(name)
                column = column.where(np.isnan(numbers))
                if column.dtype.kind in "biuf":
                    part[name, "text"] = np.full(len(block), -1, np.int16)
                    continue
            part[name, "text"] = self._coded(name, column)
        self.parts.append(part)
        # Merging whenever the rows have doubled keeps the time linear.
        if sum(len(part[_WEIGHT]) for part in self.parts) > 2 * max(self.merged, MOST_EXACT):
            self._merge()

    def _merge(self) -> None:
        rows = {key: np.concatenate([p.pop(key) for p in self.parts]) for key in [*self.parts[0]]}
        weight = rows[_WEIGHT]
        last = (np.arange(len(weight)) == len(weight) - 1).astype(np.int8)

        def alike() -> tuple[Integers, Integers]:
            keys = (key for key in rows if key not in (_LABEL, _WEIGHT))
            own = (self._classes(rows) if key == self.exposure else rows[key] for key in keys)
            return distinct((column for columns in (own, [last]) for column in columns), len(last))

        first, which = alike()
        if not self.coarse and len(first) > MOST_EXACT and self.exposure is not None:
            self.coarse, before = True, len(first)
            first, which = alike()
            self.coarse = len(first) < before
        order = np.argsort(first)
        merged = {key: column[first[order]] for key, column in rows.items()}
        merged[_WEIGHT] = np.bincount(which, weight)[order]
        if self.coarse:  # As offsets from the first, equal exposures keep their very value.
            offsets = np.nan_to_num(rows[self.exposure] - rows[self.exposure][first][which])
            merged[self.exposure] += np.bincount(which, weight * offsets)[order] / merged[_WEIGHT]
        if not self.merged and len(which) <= MOST_EXACT:  # Memory must not grow with more rows.
            self.origin = Origin(pd.Index(rows[_LABEL]), np.argsort(order)[which])
        self.parts, self.merged = [merged], len(first)

    def _classes(self, rows: dict[Any, Any]) -> Floats:
        exposure: Floats = rows[self.exposure]
        if not self.coarse:
            return exposure
        with np.errstate(all="ignore"):
            floors = np.exp(np.floor(np.log(exposure) / _CLASS_WIDTH) * _CLASS_WIDTH)
        return np.where((rows[self.claims] == 0) & (exposure > 0), floors, exposure)

    def table(self) -> Table:
        self._merge()
        rows, columns = self.parts[0], {}
        for name, values in self.values.items():
            levels = pd.Index(list(values), object, tupleize_cols=False)
            text = pd.Categorical.from_codes(rows[name, "text"], levels, name in self.ordered)
            columns[name] = text if name not in self.numeric else rows[name]
            if name in self.numeric and values:
                columns[name] = np.where(text.codes < 0, rows[name], np.asarray(text, object))
        frame = pd.DataFrame(columns, rows[_LABEL], copy=False)
        return Table(
            frame, self.source, rows[_WEIGHT], False, (_COARSE,) * self.coarse, self.origin
        )
