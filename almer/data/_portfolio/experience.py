"""A portfolio's claims experience: checked, coded, and collapsed to its distinct rows."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Integers
from almer._core.text import listed
from almer.data import _origin
from almer.data._distinct import distinct
from almer.data._exposure import apparent_unit, per_year
from almer.data._origin import Origin
from almer.data._portfolio.bands import banded, measurements, years
from almer.data._portfolio.levels import places_among
from almer.data._portfolio.odd_rows import CleanedRows
from almer.data._table import Table

_FURTHEST = 30

_FACTS = ["factors", "levels", "exposure_column", "claims_column", "amount_column", "read", "notes"]
_FACTS += ["bands", "year_column", "ledger"]
_LATER_FACTS = ["exposure_unit", "units_column", "risk_size", "common"]  # Saved only if set.
_COLUMNS = ("cell", "exposure", "claims", "amount", "weight", "units")


@dataclass(frozen=True, eq=False)
class Experience:
    """Rows that agree in every respect are kept once, with their number as `weight`.

    A row is one risk, unless it has `units` or there is a `risk_size`: the exposure of one risk, so
    that a larger row holds several. The share `common` of a risk's heterogeneity is its row's.
    """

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
    ledger: list[dict[str, Any]] = field(default_factory=list)  # As in `CleanedRows`.
    exposure_unit: str | None = None  # That of the column. A time has been converted to years.
    units_column: str | None = None
    units: Floats | None = None
    risk_size: float | None = None
    common: float | None = None
    origin: Origin | None = None

    @property
    def rating_factors(self) -> list[str]:
        return [factor for factor in self.factors if factor != self.year_column]

    def restricted(self, cells: NDArray[np.bool_]) -> "Experience":
        """The rows of the chosen cells, with the levels of all."""
        rows = cells[self.cell]
        return self.take(rows, cells=self.cells[cells], cell=(cells.cumsum() - 1)[self.cell[rows]])

    def take(self, rows: Any, **changes: Any) -> "Experience":
        """Some of the distinct rows, which are no longer the user's own."""
        arrays = {name: array[rows] for name, array in self._columns.items()}
        return dataclasses.replace(self, **arrays | changes, origin=None)

    @property
    def _columns(self) -> dict[str, Any]:
        return {name: array for name in _COLUMNS if (array := getattr(self, name)) is not None}

    @property
    def is_fractional(self) -> bool:
        """Whether some numbers of claims are not whole, as after development."""
        return bool((self.claims % 1).any())

    @property
    def rows_are_risks(self) -> bool:
        return self.units is None and self.risk_size is None

    @cached_property
    def risks(self) -> Floats:
        """For each row, the number of independent gamma factors that would vary as much as it."""
        count = np.ones(len(self.cell)) if self.units is None else self.units
        if self.risk_size is not None:
            count = np.maximum(self.exposure / self.risk_size, 1)
        return 1 / (self.common + (1 - self.common) / count) if self.common else count

    @cached_property
    def squares(self) -> Floats:
        """By cell, the sum of its risks' squared exposures, to which overdispersion is due."""
        return self.by_cell(self.exposure**2 / self.risks)

    @cached_property
    def apparent_unit(self) -> str | None:
        """What the exposure looks like, if that is not years and no unit was given."""
        if self.exposure_unit is not None:
            return None
        each = self.exposure
        if self.units is not None and self.units_column != self.exposure_column:
            each = each / self.units
        return apparent_unit(self.exposure_column, each, self.weight, self.used["claims"])

    def exposure_of(self, table: Table, unit: str | None = None) -> Floats:
        """That of other rows, in the unit of these. Theirs is the same unless it is given."""
        name, own = self.exposure_column, self.exposure_unit or self.apparent_unit or "years"
        exposure = table.amounts(name, "exposure cannot be negative")
        if unit is not None:
            per_year(unit)
            if (unit == "other") != (own == "other") or (self.apparent_unit and unit != own):
                found = f"in {own}" if self.exposure_unit else f"with no unit, and looks like {own}"
                raise InputError(
                    f"An exposure in {unit!r} cannot be converted to the tariff's, which was given "
                    f"{found}. Leave the unit out, or fit the tariff again with its own."
                )
            return exposure if self.apparent_unit else exposure / per_year(unit)
        seen = apparent_unit("", exposure, table.weights, None)
        if per_year(own) > 1 and len(exposure) >= 20 and 0 < exposure.max() < 1.01:
            seen = "years"
        if own != "other" and seen not in (None, own) and seen != self._seen():
            warn(
                f"The exposure {name!r} in {table.source} looks like {seen}, but is taken to be in "
                f"{own} as the tariff's was. If it is not, give --exposure-unit {seen} (in Python, "
                "exposure_unit).",
                DataWarning,
            )
        return exposure / per_year(self.exposure_unit)

    def _seen(self) -> str | None:
        """What the fitted exposures looked like, whatever they were said to be."""
        return apparent_unit("", self.exposure * per_year(self.exposure_unit), self.weight, None)

    def cleaned(self, table: Table, labels: Sequence[str] = ()) -> CleanedRows:
        """Other rows, under the rules that these were read by."""
        names = self.exposure_column, self.claims_column, self.amount_column
        return CleanedRows(table, *names, labels, self.exposure_unit)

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
        """The cell, exposure, number and claims of the risks that expect the same claims."""
        each = self.exposure / self.risks
        if self.risk_size is not None and not self.common:  # The quotient, without its rounding.
            each = np.minimum(self.exposure, self.risk_size)
        first, which = distinct([self.cell, each], len(each))
        risks, claims = (np.bincount(which, self.weight * own) for own in (self.risks, self.claims))
        return self.cell[first], each[first], np.asarray(risks, float), np.asarray(claims, float)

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
            coded[:, i] = places_among(levels, labels)[codes]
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

    @property
    def format(self) -> int:
        """The oldest format of saved fits that can hold these data."""
        later = any(getattr(self, name) is not None for name in _LATER_FACTS)
        return 2 if later or self.is_fractional else 1

    def state(self) -> tuple[dict[str, Any], xr.Dataset]:
        arrays = {name: ("row", array) for name, array in self._columns.items()}
        arrays["cells"] = "cell_by_factor", self.cells.ravel()
        names = [*_FACTS, *(name for name in _LATER_FACTS if getattr(self, name) is not None)]
        facts = {name: getattr(self, name) for name in names}
        return facts, xr.Dataset(arrays | _origin.state(self.origin))

    @classmethod
    def restore(cls, facts: dict[str, Any], dataset: xr.Dataset) -> "Experience":
        arrays: Any = {name: dataset[name].to_numpy() for name in _COLUMNS if name in dataset}
        cells = dataset["cells"].to_numpy().reshape(arrays["cell"].max() + 1, len(facts["factors"]))
        return cls(**facts, **arrays, cells=cells, origin=_origin.restore(dataset))
