"""A table of how often each count was seen: claims of policies, or persons injured in accidents."""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers, check_pairing
from almer._core.quadrature import by_classes
from almer._core.text import counted
from almer.data import _origin
from almer.data._distinct import distinct
from almer.data._exposure import apparent_unit, per_year, unit_notes
from almer.data._origin import Origin
from almer.data._portfolio.levels import code_levels
from almer.data._spelling import fold
from almer.data._table import Table
from almer.data._totals import ends_in_total, total_note

_AT_LEAST = re.compile(r"(\d+) ?(?:\+|(?:or|and) (?:more|over|above))|(?:>=|≥|at least) ?(\d+)")
_ABOVE = re.compile(r"(?:>|more than|above|over) ?(\d+)")
_LARGEST = 1e9
_MOST_GROUPS = 500


class Columns(NamedTuple):
    """The names of a table's columns. All but the first may be absent."""

    value: str
    weight: str | None = None
    exposure: str | None = None
    group: str | None = None


class Rows(NamedTuple):
    """Distinct rows in sorted order, each with the number of times that it occurs."""

    group: Integers
    value: Floats
    open: Integers  # 1 where the value means "this many or more".
    exposure: Floats
    weight: Floats

    def take(self, chosen: Any) -> "Rows":
        return Rows(*(np.asarray(column[chosen]) for column in self))


@dataclass(frozen=True)
class Tally:
    rows: Rows
    groups: list[str]  # Empty if the rows are not grouped.
    rows_read: int
    rows_used: int
    notes: list[str]
    apparent_unit: str | None = None  # What the exposure looks like, if that is not years.
    origin: Origin | None = None

    @property
    def total(self) -> float:
        """The number of policies or events."""
        return float(self.rows.weight.sum())

    @property
    def ceiling(self) -> float:
        """Where the lowest open class begins."""
        return float(self.rows.value[self.rows.open > 0].min(initial=np.inf))

    @cached_property
    def condensed(self) -> Rows:
        """Rows with any smooth function's sum, but a few hundred exposures in place of them all.

        The log probability bends faster with exposure the more claims there are, so the classes of
        exposure narrow accordingly.
        """
        rows, parts = self.rows, []
        starts = np.flatnonzero(np.diff(rows[:3], prepend=-1).any(0))
        for first, own in zip(
            starts, np.split(np.arange(len(rows.value)), starts[1:]), strict=True
        ):
            width = 0.6 / (2 + rows.value[first])
            exposure, weight = by_classes(rows.exposure[own], rows.weight[own], width)
            parts.append(
                [*(np.full(len(weight), column[first]) for column in rows[:3]), exposure, weight]
            )
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def exposures(self) -> tuple[Floats, Floats]:
        """A few hundred weighted exposures that stand for those of all the rows."""
        values, which = np.unique(self.rows.exposure, return_inverse=True)
        weights = np.asarray(np.bincount(which, self.rows.weight), float)
        return by_classes(values, weights, max(0.03, 0.6 / (2 + self.rows.value.max()) ** 0.5))

    def pooled(self) -> "Tally":
        """The same table without regard to groups."""
        rows = collapse(self.rows._replace(group=0 * self.rows.group))
        return replace(self, rows=rows, groups=[], origin=None)

    def classes(self, least: int) -> tuple[Floats, list[str], Floats]:
        """The lower edges, the names and the observed numbers of classes that cover all counts."""
        edges, names = count_classes(least, self.rows.value.max(), self.ceiling)
        place = np.searchsorted(edges, self.rows.value, "right") - 1
        return edges, names, np.asarray(np.bincount(place, self.rows.weight, len(edges)), float)

    def state(self, prefix: str = "") -> tuple[dict[str, Any], xr.Dataset]:
        facts = {
            name: getattr(self, name) for name in ("groups", "rows_read", "rows_used", "notes")
        }
        columns = self.rows._asdict().items()
        arrays = {f"{prefix}row_{name}": (f"{prefix}row", v) for name, v in columns}
        return facts, xr.Dataset(arrays | _origin.state(self.origin, prefix))

    @classmethod
    def restore(cls, facts: dict[str, Any], data: xr.Dataset, prefix: str = "") -> "Tally":
        rows = Rows(*(data[f"{prefix}row_{name}"].to_numpy() for name in Rows._fields))
        return cls(rows, **facts, origin=_origin.restore(data, prefix))


def count_classes(least: int, largest: float, ceiling: float) -> tuple[Floats, list[str]]:
    """The lower edges and the names of classes up to the ceiling, or else the largest count."""
    top = ceiling if ceiling < np.inf else max(largest, least + 2)
    edges = np.arange(least, min(top, 12) + 1.0)
    if top > 12:
        edges = np.union1d(edges, np.geomspace(top, 12, min(10, int(top / 6))).round())
    names = [
        f"{low:.0f}" if high == low + 1 else f"{low:.0f}–{high - 1:.0f}"
        for low, high in itertools.pairwise(edges)
    ]
    return edges, [*names, f"{edges[-1]:.0f}+"]


def collapse(rows: Rows) -> Rows:
    first, which = distinct(rows[:-1], len(rows.value))
    return rows.take(first)._replace(weight=np.asarray(np.bincount(which, rows.weight), float))


def arguments(**given: Any) -> tuple[Table, Columns]:
    """A model's arguments, in the order of `Columns`, as a table. Later ones may be one value."""
    check_pairing(**given)
    first, *others = given
    columns: dict[str, Any] = {}
    for name in (first, *(name for name in others if given[name] is not None)):
        value = given[name]
        array = np.asarray(value, None if hasattr(value, "dtype") else object)
        if array.ndim > 1 or (array.ndim == 0 and name == first):
            raise InputError(
                f"{name} must be a list with a value for each row; found {value!r:.60}."
            )
        columns[name] = array if array.ndim else array.item()
        if array.ndim and len(array) != len(columns[first]):
            lengths = counted(len(columns[first]), "value"), f"{len(array):,}"
            raise InputError(f"{first} has {lengths[0]}, but {name} has {lengths[1]}.")
    names = Columns(first, *(name if name in columns else None for name in others))
    table = Table(pd.DataFrame(columns).infer_objects(), "the data")
    return replace(
        table, sources=Origin(_origin.labels_of(given[first]), np.arange(len(table)))
    ), names


def read_rows(
    table: Table, columns: Columns, least: int, open_last: bool
) -> tuple[Rows, list[str], list[str]]:
    """Check every row. Returns all but a closing total, with the groups' names and any notes."""
    named = [name for name in columns if name is not None]
    if len(set(named)) < len(named):
        twice = next(name for name in named if named.count(name) > 1)
        raise InputError(f"The column {twice!r} is given twice. Each column has one role.")
    if not len(table):
        raise InputError(f"There are no rows in {table.source}: it is empty.")
    notes, summed = list(table.notes), [name for name in columns[:3] if name is not None]
    unlikely = table.count(table.values(columns.value) > 0) > 20
    if ends_in_total(table, summed, named[len(summed) :], unlikely, columns[:2]):
        notes.append(total_note(table))
        table = table.take(slice(-1))
    count, is_open = _counts(table, columns.value, least)
    weight, exposure = np.array(table.weights), np.ones(len(table))
    if columns.weight is not None:
        advice = ". Multiply shares by the size of the group, and round"
        weight *= _whole(table, columns.weight, table.numbers(columns.weight), advice)
    if columns.exposure is not None:
        exposure = table.amounts(columns.exposure, "exposure cannot be negative")
    if not isinstance(open_last, bool | np.bool_):
        raise InputError(f"open_last must be True or False; found {open_last!r:.60}.")
    if open_last:
        is_open |= count == count.max()
    if (is_open & (count == least)).any():
        table.reject(
            columns.value, is_open & (count == least), "an open class from there holds every case"
        )
    group, names = np.zeros(len(table), np.int64), list[str]()
    if columns.group is not None:
        group, names = code_levels(columns.group, *table.labels(columns.group), notes)
    return Rows(group, count, is_open.astype(np.int64), exposure, weight), names, notes


def tally(
    table: Table, columns: Columns, least: int, open_last: bool = False, unit: str | None = None
) -> Tally:
    """Check a table of counts from `least` upward, and collapse it to its distinct rows."""
    if (divisor := per_year(unit)) != 1 and columns.exposure is None:
        raise InputError(f"The unit of exposure is {unit}, but there is no column of exposure.")
    rows, groups, notes = read_rows(table, columns, least, open_last)
    rows, origin, length = rows._replace(exposure=rows.exposure / divisor), table.origin, len(table)
    if len(groups) > _MOST_GROUPS:
        raise InputError(
            f"{columns.group!r} has {len(groups):,} groups, and the limit is {_MOST_GROUPS}."
        )
    read, table = table.count(), table.take(slice(len(rows.value)))
    idle = (rows.exposure == 0) & (rows.weight > 0)
    if idle.any():
        note = f"Set aside: {counted(table.count(idle), 'row')} with zero exposure."
        if (lost := idle & (rows.value > 0)).any():
            places = f"{table.rows(lost)} of {table.source}"
            note += f" Among them, {table.count(lost):,} had claims: {places}."
        notes.append(note)
    if not (kept := ~idle & (rows.weight > 0)).any():
        lacking = "exposure" if idle.any() else columns.weight
        raise InputError(f"Every row of {table.source} has zero {lacking}: the table is empty.")
    used, apparent = rows.take(kept), None
    if unit is None and columns.exposure is not None:
        claims = float(used.weight @ used.value)
        apparent = apparent_unit(columns.exposure, used.exposure, used.weight, claims)
        notes.extend(unit_notes(columns.exposure, apparent))
    if origin is not None:
        if columns.weight is not None:
            times = np.r_[rows.weight / table.weights, 0].astype(np.int64)
            origin = origin._replace(times=times[origin.places])
        origin = origin.moved(np.r_[kept, False][:length], distinct(used[:-1], kept.sum())[1])
    return Tally(collapse(used), groups, read, table.count(~idle), notes, apparent, origin)


def _counts(table: Table, name: str, least: int) -> tuple[Floats, Any]:
    column = table.column(name)
    is_open = np.zeros(len(column), bool)
    if column.dtype.kind not in "biufmMc":
        codes, values = pd.factorize(column, use_na_sentinel=False)
        starts = [open_from(value) for value in values]
        is_open = np.array([start is not None for start in starts])[codes]
        plain = [
            value if start is None else start for value, start in zip(values, starts, strict=True)
        ]
        column = pd.Series(np.array(plain, object)[codes], column.index)
    count = _whole(table, name, replace(table, frame=column.to_frame(name)).numbers(name))
    if (count < least).any():
        rule = "a multiplicity is at least 1. Leave out the events that caused no claim"
        table.reject(name, count < least, rule)
    if (count > _LARGEST).any():
        table.reject(
            name, count > _LARGEST, f"a count above {_LARGEST:,.0f} is taken for a mistake"
        )
    return count, is_open


def open_from(value: object) -> int | None:
    """The least count of a class such as "4+", "4 or more" or ">10"."""
    text = fold(value)
    if match := _AT_LEAST.fullmatch(text):
        return int(match[1] or match[2])
    return int(match[1]) + 1 if (match := _ABOVE.fullmatch(text)) else None


def _whole(table: Table, name: str, values: Floats, advice: str = "") -> Floats:
    if (values < 0).any():
        table.reject(name, values < 0, "a count cannot be negative")
    whole = values.round()
    if (fractional := np.abs(values - whole) > 1e-7).any():
        table.reject(name, fractional, f"a count must be a whole number, not fractional{advice}")
    return whole
