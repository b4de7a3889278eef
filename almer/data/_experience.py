"""A portfolio's claims experience: checked, coded, and collapsed to its distinct rows."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from almer._labelled import Floats, Integers
from almer._text import listed
from almer.data._bands import banded, measurements, years
from almer.data._table import Table, fold, label_of

_FURTHEST = 30

_FACTS = ["factors", "levels", "exposure_column", "claims_column", "amount_column", "read", "notes"]
_FACTS += ["bands", "year_column", "ledger"]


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
    ledger: list[dict[str, Any]] = field(default_factory=list)  # As in `Settled`.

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
            known = {fold(label_of(level)): code for code, level in enumerate(levels)}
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
