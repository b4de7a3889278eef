"""A portfolio's claims experience: checked, coded, and collapsed to its distinct rows."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from almer._errors import InputError
from almer._labelled import Floats, Integers
from almer._text import counted, figure, listed, percent, suggestion
from almer.data._bands import banded, edges_of, measurements, years
from almer.data._table import Table, code_levels, fold, last_adds_up

# The sampler works with a dense matrix over all the levels.
MOST_LEVELS = 1500
_MOST_YEARS, _FURTHEST = 100, 30

_TOTAL = re.compile(r"total|sum|^all|^\(missing\)$", re.IGNORECASE)
_FACTS = ["factors", "levels", "exposure_column", "claims_column", "amount_column", "read", "notes"]
_FACTS += ["bands", "year_column"]


@dataclass(frozen=True, eq=False)
class Experience:
    """Rows that agree in every respect are kept once, with their number as `weight`."""

    factors: list[str]
    levels: list[list[str]]
    exposure_column: str
    claims_column: str
    amount_column: str | None
    read: dict[str, float]  # Rows, exposure, claims and amount before any were set aside.
    notes: list[str]
    cells: Integers  # For each cell, the code of its level of each factor.
    cell: Integers  # This and the rest run over the distinct rows, sorted by cell and exposure.
    exposure: Floats
    claims: Floats
    amount: Floats
    weight: Floats
    bands: dict[str, list[float]] = field(default_factory=dict)
    year_column: str | None = None  # It is the last of the factors, with every year in its range.

    @property
    def rating_factors(self) -> list[str]:
        return [factor for factor in self.factors if factor != self.year_column]

    def restricted(self, cells: NDArray[np.bool_]) -> "Experience":
        """The rows of the chosen cells, with the levels of all."""
        rows = cells[self.cell]
        names = ("exposure", "claims", "amount", "weight")
        arrays = {name: getattr(self, name)[rows] for name in names}
        cell = (cells.cumsum() - 1)[self.cell[rows]]
        return dataclasses.replace(self, cells=self.cells[cells], cell=cell, **arrays)

    def by_cell(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.cell, self.weight * values, len(self.cells)), float)

    def by_level(self, factor: int, cell_values: Floats) -> Floats:
        sums = np.bincount(self.cells[:, factor], cell_values, len(self.levels[factor]))
        return np.asarray(sums, float)

    @cached_property
    def used(self) -> dict[str, float]:
        columns = {"exposure": self.exposure, "claims": self.claims, "amount": self.amount}
        totals = {name: float(self.weight @ values) for name, values in columns.items()}
        return {"rows": int(self.weight.sum()), **totals}

    @cached_property
    def groups(self) -> tuple[Integers, Floats, Floats, Floats]:
        """The cell, exposure, number and claims of the rows that expect the same claims."""
        fresh = (np.diff(self.cell, prepend=-1) != 0) | (np.diff(self.exposure, prepend=-1) != 0)
        starts = np.flatnonzero(fresh)
        rows, claims = np.add.reduceat([self.weight, self.weight * self.claims], starts, axis=1)
        return self.cell[starts], self.exposure[starts], rows, claims

    def code(
        self,
        table: Table,
        needed: NDArray[np.bool_] | bool = True,
        open_: Collection[str] = (),
    ) -> Integers:
        """The levels of other rows, in the coding of `cells`. Rows not `needed` may get any.

        A level that was not seen is -1 in the factors that are `open_` to one. Later years carry
        the coding on, and a table without years is for the next one.
        """
        coded: Any = np.empty((len(table), len(self.factors)), np.int32)
        for i, (factor, levels) in enumerate(zip(self.factors, self.levels, strict=True)):
            if factor == self.year_column:
                coded[:, i] = self._code_years(table, needed, levels)
                continue
            if factor in self.bands:
                codes, labels = banded(measurements(table, factor, needed), self.bands[factor])
            else:
                codes, labels = table.labels(factor)
            known = {fold(level): code for code, level in enumerate(levels)}
            coded[:, i] = np.array([known.get(fold(text), -1) for text in labels], np.int64)[codes]
            if factor not in open_ and (unseen := (coded[:, i] < 0) & needed).any():
                rule = f"the tariff was fitted without that level. It has {listed(levels)}"
                table.reject(factor, unseen, rule)
        coded[~np.broadcast_to(needed, len(coded))] = 0
        return np.asarray(coded)

    def _code_years(self, table: Table, needed: Any, levels: list[str]) -> Integers:
        name = str(self.year_column)
        if not table.has(name):
            return np.full(len(table), len(levels))
        codes = years(table, name, needed) - int(levels[0])
        if (beyond := ((codes < 0) | (codes >= len(levels) + _FURTHEST)) & needed).any():
            last = int(levels[-1]) + _FURTHEST
            table.reject(name, beyond, f"the tariff reaches only from {levels[0]} to {last}")
        return codes

    def state(self) -> tuple[dict[str, Any], xr.Dataset]:
        names = ("cell", "exposure", "claims", "amount", "weight")
        arrays = {name: ("row", getattr(self, name)) for name in names}
        flat = {"cells": ("cell_by_factor", self.cells.ravel())}
        return {name: getattr(self, name) for name in _FACTS}, xr.Dataset(arrays | flat)

    @classmethod
    def restore(cls, facts: dict[str, Any], dataset: xr.Dataset) -> "Experience":
        arrays = {str(name): array.to_numpy() for name, array in dataset.items()}
        arrays["cells"] = arrays["cells"].reshape(arrays["cell"].max() + 1, len(facts["factors"]))
        return cls(**facts, **arrays)  # type: ignore[arg-type]


def prepare(
    table: Table,
    factors: Sequence[str],
    exposure: str,
    claims: str,
    amount: str | None,
    bands: Mapping[str, Any] | None = None,
    year: str | None = None,
) -> Experience:
    """Check a table and collapse it. Whatever is set aside is counted in the notes."""
    if isinstance(factors, str) or not np.iterable(factors):
        raise InputError(f"factors must be a list of column names; found {factors!r:.60}.")
    if not isinstance(bands := {} if bands is None else bands, Mapping):
        raise InputError('bands gives the cuts of each factor, like {"age": [25, 60], "power": 5}.')
    if strays := [name for name in bands if name not in list(factors)]:
        raise InputError(
            f"{strays[0]!r} has bands but is no factor. {suggestion(strays[0], factors)}"
        )
    factors = [*factors, *([] if year is None else [year])]
    _check_roles(factors, [exposure, claims, *([] if amount is None else [amount])])
    labelled = [table.labels(factor) for factor in factors]
    values = _measures(table, exposure, claims, amount)
    read = {"rows": len(table), **{name: float(column.sum()) for name, column in values.items()}}
    notes: list[str] = []
    keep = _usable_rows(table, values, labelled, notes)
    if not values["claims"][keep].any():
        raise InputError(f"No row of {table.source} has both exposure and claims: nothing to fit.")
    if amount is not None:
        _settle_amounts(table, values, keep, notes)
    coded, edges = [], {}
    for factor, (codes, labels) in zip(factors, labelled, strict=True):
        if factor == year:
            coded.append(
                _code_years(
                    factor, years(table, factor, keep)[keep], values["exposure"][keep], notes
                )
            )
        elif factor in bands:
            measured = measurements(table, factor, keep)[keep]
            edges[factor] = edges_of(factor, bands[factor], measured, values["exposure"][keep])
            coded.append(code_levels(factor, *banded(measured, edges[factor]), notes, ordered=True))
        else:
            coded.append(code_levels(factor, codes[keep], labels, notes, table.is_ordered(factor)))
    levels = [names for _, names in coded]
    if (total := sum(map(len, levels))) > MOST_LEVELS:
        most = max(range(len(factors)), key=lambda i: len(levels[i]))
        raise InputError(
            f"The factors have {total:,} levels in all, and the limit is {MOST_LEVELS:,}. "
            f"{factors[most]!r} has {len(levels[most]):,}: if it is a policy number leave it out, "
            "and if it is a measurement group it into bands."
        )
    cells, cell = distinct_cells(
        np.array([codes for codes, _ in coded], np.int64).T.reshape(keep.sum(), -1)
    )
    rows = pd.DataFrame({"cell": cell, **{name: column[keep] for name, column in values.items()}})
    distinct = rows.groupby(list(rows.columns)).size().astype(float).reset_index(name="weight")
    arrays = {name: distinct[name].to_numpy() for name in distinct.columns}
    facts = factors, levels, exposure, claims, amount, read, notes, cells
    return Experience(*facts, **arrays, bands=edges, year_column=year)


def used_rows(table: Table, data: Experience) -> Table:
    """The rows of a table that went into its experience: those with exposure, less any total."""
    used = table.numbers(data.exposure_column) > 0
    used[-1] &= used.sum() == data.used["rows"]
    return Table(table.frame[used], table.source)


def _code_years(
    name: str, found: Integers, exposure: Floats, notes: list[str]
) -> tuple[Integers, list[str]]:
    first, last = found.min(), found.max()
    if not 0 < last - first < _MOST_YEARS:
        raise InputError(
            f"The years in {name!r} run from {first} to {last}, but a prognosis takes 2 to "
            f"{_MOST_YEARS} years."
        )
    seen = np.unique(found)
    if (gaps := np.diff(seen)).max() > 3:
        before, after = seen[gaps.argmax() :][:2]
        notes.append(
            f"The years in {name!r} leap from {before} to {after}. Check that both are meant."
        )
    earlier, latest = (exposure[found == year].sum() for year in seen[-2:])
    if latest < 0.75 * earlier:
        notes.append(
            f"The last year, {last}, has only {percent(latest / earlier, 2)} of the exposure of "
            f"{seen[-2]}, and next year is taken to have as little. If it is a part of a year, the "
            "totals and reserves are too low: leave it out."
        )
    return found - first, [str(year) for year in range(first, last + 1)]


def distinct_cells(coded: Integers) -> tuple[Integers, Integers]:
    """The distinct rows of level codes in sorted order, and which of them each row is."""
    cell = np.zeros(len(coded), np.int64)
    for codes in coded.T:  # A level that was not seen has the code -1.
        cell = pd.factorize(cell * (int(codes.max(initial=0)) + 2) + codes + 1, sort=True)[0]
    return coded[np.unique(cell, return_index=True)[1]], cell


def _check_roles(factors: Sequence[str], measures: list[str]) -> None:
    names = [*factors, *measures]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"Columns are named by text; found {name!r:.60}.")
        if [fold(other) for other in names].count(fold(name)) > 1:
            raise InputError(f"The column {name!r} is given twice. Each column has one role.")
    if "base" in factors:
        raise InputError(
            "The relativities keep the name 'base' for the base rate; rename that factor."
        )


def _measures(table: Table, exposure: str, claims: str, amount: str | None) -> dict[str, Floats]:
    if not len(table):
        raise InputError(f"There are no rows in {table.source}: it is empty.")
    years, counts = table.numbers(exposure), table.numbers(claims)
    if (years < 0).any():
        table.reject(exposure, years < 0, "exposure cannot be negative")
    if (counts < 0).any():
        table.reject(claims, counts < 0, "a number of claims cannot be negative")
    if (fractional := np.abs(counts - counts.round()) > 1e-9).any():
        table.reject(claims, fractional, "a claim count must be a whole number, not fractional")
    paid = np.zeros(len(table)) if amount is None else table.numbers(amount, optional=counts == 0)
    if (paid < 0).any():
        rule = "an amount cannot be negative. Net each recovery against its claim"
        table.reject(amount, paid < 0, rule)
    return {"exposure": years, "claims": counts.round(), "amount": paid}


def _usable_rows(
    table: Table,
    values: dict[str, Floats],
    labelled: list[tuple[Integers, list[str]]],
    notes: list[str],
) -> NDArray[np.bool_]:
    idle = values["exposure"] == 0
    if idle.any():
        note = f"Set aside: {counted(idle.sum(), 'row')} with zero exposure."
        if (lost := idle & (values["claims"] + values["amount"] > 0)).any():
            paid = values["amount"][lost].sum()
            note += (
                f" Among them, {lost.sum():,} had claims: {table.rows(lost)} of {table.source}. "
                f"That leaves {counted(values['claims'][lost].sum(), 'claim')}"
                f"{f' and an amount of {figure(paid)}' if paid else ''} out of the tariff; give "
                "those rows their exposure to bring them in."
            )
        notes.append(note)
    # A closing total repeats the sums, which one of a few rows may do by chance: then it also
    # needs a label that says so, or none.
    last = np.arange(len(table)) == len(table) - 1
    own_label = any(
        codes[-1] not in codes[:-1] and _TOTAL.search(labels[codes[-1]])
        for codes, labels in labelled
    )
    # Claims that were joined from another file have none in that row.
    summed = [v for name, v in values.items() if name == "exposure" or values["claims"][-1]]
    if last_adds_up(summed) and (own_label or len(table) > 20):
        notes.append(f"Set aside: {table.rows(last)} of {table.source}, the total of the others.")
        return np.asarray(~idle & ~last)
    return np.asarray(~idle)


def _settle_amounts(
    table: Table, values: dict[str, Floats], keep: NDArray[np.bool_], notes: list[str]
) -> None:
    claims, amount = values["claims"], values["amount"]
    if (stray := keep & (claims == 0) & (amount > 0)).any():
        notes.append(
            f"An amount of {figure(amount[stray].sum())} stands in {counted(stray.sum(), 'row')} "
            f"without claims ({table.rows(stray)} of {table.source}) and is left out of the mean "
            "claims. The exposure still counts."
        )
        amount[stray] = 0
    if not amount[keep].any():
        raise InputError(f"No claim in {table.source} has an amount. Leave the amount column out.")
    if (nil := keep & (claims > 0) & (amount == 0)).any():
        notes.append(
            f"Claims have no amount in {counted(nil.sum(), 'row')} ({table.rows(nil)} of "
            f"{table.source}). They count as claims that cost nothing, which lowers the mean claim."
        )
