"""From a portfolio's table to its experience: the columns' roles, the levels and the cells."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer._core.text import percent, suggestion
from almer.data._distinct import distinct, distinct_cells
from almer.data._exposure import per_year
from almer.data._portfolio.bands import banded, edges_of, measurements, years
from almer.data._portfolio.collapsing import (
    MOST_EXACT,
    MOST_LEVELS,
    gathered,
    in_blocks,
    too_many_levels,
)
from almer.data._portfolio.experience import Experience
from almer.data._portfolio.levels import code_levels
from almer.data._portfolio.odd_rows import MEASURES, CleanedRows
from almer.data._spelling import fold, label_of
from almer.data._table import Table
from almer.data._totals import refuse_subtotals, suspects

MOST_CELLS = 2_000_000
_MOST_YEARS = 100


@dataclass(frozen=True)
class Roles:
    """What each of a portfolio's columns is."""

    factors: Sequence[str]
    exposure: str
    claims: str
    amount: str | None
    bands: Mapping[str, Any]
    year: str | None
    order: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    units: str | None = None
    exposure_unit: str | None = None

    @classmethod
    def of(
        cls, factors: Sequence[str], exposure: str, claims: str, amount: str | None, **options: Any
    ) -> "Roles":
        """From the arguments of a tariff, of which those that concern the model are ignored."""
        own: Any = {name: options.get(name) for name in ("year", "units", "exposure_unit")}
        tables: Any = {n: {} if options.get(n) is None else options[n] for n in ("bands", "order")}
        return cls(factors, exposure, claims, amount, **own, **tables)

    @property
    def labels(self) -> list[str]:
        return [*self.factors, *([] if self.year is None else [self.year])]

    @property
    def measures(self) -> list[str]:
        # The units may be the exposure itself, if each risk has one unit of it.
        others = [self.amount, None if self.units == self.exposure else self.units]
        return [self.exposure, self.claims, *(name for name in others if name is not None)]

    def __post_init__(self) -> None:
        factors = self.factors
        if isinstance(factors, str) or not np.iterable(factors):
            raise InputError(f"factors must be a list of column names; found {factors!r:.60}.")
        if not isinstance(self.bands, Mapping):
            raise InputError(
                'bands gives the cuts of each factor, like {"age": [25, 60], "power": 5}.'
            )
        if not isinstance(self.order, Mapping) or any(
            isinstance(own, str | Set | Mapping) or not np.iterable(own)
            for own in self.order.values()
        ):
            raise InputError(
                'order lists the levels of each factor, like {"limit": ["100K", "1M"]}.'
            )
        for what, named in {"bands": self.bands, "an order": self.order}.items():
            if strays := [name for name in named if name not in list(factors)]:
                raise InputError(
                    f"{strays[0]!r} has {what} but is no factor. {suggestion(strays[0], factors)}"
                )
        for name, levels in self.order.items():
            if name in self.bands:
                raise InputError(f"{name!r} is cut into bands, which have their own order.")
            spelt = [fold(label_of(level)) for level in levels]
            if twice := [v for i, v in enumerate(levels) if spelt[i] in spelt[:i]]:
                raise InputError(f"The order of {name!r} names {twice[0]!r} twice.")
        per_year(self.exposure_unit)
        for name in (names := [*self.labels, *self.measures]):
            if not isinstance(name, str):
                raise InputError(f"Columns are named by text; found {name!r:.60}.")
            if [fold(other) for other in names].count(fold(name)) > 1:
                raise InputError(f"The column {name!r} is given twice. Each column has one role.")
        if "base" in self.labels:
            raise InputError(
                "The relativities keep the name 'base' for the base rate; rename that factor."
            )


def collapsed(blocks: Iterable[Table], roles: Roles) -> Table:
    """A portfolio's rows, gathered as they come. Dates and measurements are first cut down."""

    def simplified(block: Table) -> Table:
        columns = {}
        for name, cuts in roles.bands.items():
            if np.ndim(cuts):
                edges, values = (
                    np.array(edges_of(name, cuts, *np.empty((2, 0)))),
                    block.values(name),
                )
                ends = np.r_[np.nextafter(edges[0], -np.inf), edges]
                lowest = ends[np.searchsorted(edges, values, "right")]
                columns[name] = (
                    block.frame[name]
                    .astype(object)
                    .mask(np.isfinite(values), lowest)
                    .infer_objects()
                )
        if roles.year is not None:
            found = years(block, roles.year, False)
            columns[roles.year] = block.frame[roles.year].astype(object).mask(found >= 0, found)
        return dataclasses.replace(block, frame=block.frame.assign(**columns))

    text = [name for name in roles.labels if name not in roles.bands]
    factors = [name for name in text if name != roles.year]
    return gathered(map(simplified, blocks), roles.exposure, roles.claims, text, factors)


def prepare(table: Table, roles: Roles) -> Experience:
    """Check a table and collapse it. Whatever is set aside is counted in the notes."""
    exposure, claims, amount = roles.exposure, roles.claims, roles.amount
    for name in (*roles.labels, *roles.measures):
        table.column(name)
    if table.weight is None and len(table) > MOST_EXACT:
        table = collapsed(in_blocks(table, [*roles.labels, *roles.measures]), roles)
    rows = CleanedRows(table, exposure, claims, amount, roles.labels, roles.exposure_unit)
    keep, notes = rows.keep, rows.notes
    if not rows.claims[keep].any():
        raise InputError(f"No row of {table.source} has both exposure and claims: nothing to fit.")
    if amount is not None and not rows.amount[keep].any():
        raise InputError(f"No claim in {table.source} has an amount. Leave the amount column out.")
    levels, edges, cells, cell = _cells(table, roles, rows)
    sums = rows.claims * keep, rows.exposure * keep
    refuse_subtotals(table, [name for name in roles.labels if name not in edges], *sums)
    notes.extend(suspects(table, *sums[::-1]))
    columns = {"cell": cell, **{name: getattr(rows, name)[keep] for name in MEASURES}}
    if roles.units is not None:
        columns["units"] = units_in(table.take(keep), exposure, roles.units, roles.exposure_unit)
    first, which = distinct(columns.values(), len(cell))
    return Experience(
        *(roles.labels, levels, exposure, claims, amount, rows.read, notes, cells),
        **{name: column[first] for name, column in columns.items()},
        weight=np.asarray(np.bincount(which, table.weights[keep]), float),
        bands=edges,
        year_column=roles.year,
        ledger=rows.ledger,
        exposure_unit=roles.exposure_unit,
        units_column=roles.units,
        origin=table.origin and table.origin.moved(keep, which),
    )


def units_in(table: Table, exposure: str, name: str, exposure_unit: str | None) -> Floats:
    """The risks in each of the rows that are used. Where those are its exposure, a year is one."""
    if ((units := table.numbers(name)) <= 0).any():
        table.reject(name, units <= 0, "a row with exposure has a positive number of units")
    return units / per_year(exposure_unit) if name == exposure else units


def _cells(
    table: Table, roles: Roles, rows: CleanedRows
) -> tuple[list[list[str]], dict[str, list[float]], Integers, Integers]:
    """Each factor's levels and any edges, the cells, and the cell of each row that is kept."""
    keep, notes, levels, edges = rows.keep, rows.notes, [], {}
    weight = table.weights[keep]
    volume = weight * rows.exposure[keep]
    coded: Any = np.empty((len(weight), len(roles.labels)), np.int16, "F")
    for i, factor in enumerate(roles.labels):
        if factor == roles.year:
            codes, names = _code_years(factor, years(table, factor, keep)[keep], volume, notes)
        elif factor in roles.bands:
            measured = measurements(table, factor, keep)[keep]
            edges[factor] = edges_of(factor, roles.bands[factor], measured, volume)
            codes, labels = banded(measured, edges[factor])
            codes, names = code_levels(factor, codes, labels, notes, labels, weight)
        else:
            codes, labels = table.labels(factor)
            if len(labels) > 20 * MOST_LEVELS:  # No merging of spellings would help.
                raise too_many_levels(f"{factor!r} has {len(labels):,} levels")
            order = list(roles.order[factor]) if factor in roles.order else table.order(factor)
            codes, names = code_levels(factor, codes[keep], labels, notes, order, weight)
        coded[:, i] = codes
        levels.append(names)
    if (total := sum(map(len, levels))) > MOST_LEVELS:
        factor, names = max(zip(roles.labels, levels, strict=True), key=lambda pair: len(pair[1]))
        raise too_many_levels(f"{factor!r} has {len(names):,} of the {total:,} levels")
    cells, cell = distinct_cells(coded)
    if len(cells) > MOST_CELLS:
        raise InputError(
            f"The factors make {len(cells):,} cells, and the limit is {MOST_CELLS:,}. Use fewer "
            "factors, or fewer bands."
        )
    return levels, edges, cells.astype(np.int64, order="C"), cell


def used_rows(table: Table, data: Experience) -> Table:
    """The rows of a table that went into its experience: those with exposure, less any total."""
    used = table.values(data.exposure_column) > 0
    used[-1] &= used.sum() == data.used["rows"]
    return table.take(used)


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
            "totals and the capital are too low: leave it out."
        )
    return found - first, [str(year) for year in range(first, last + 1)]
