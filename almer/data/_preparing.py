"""From a portfolio's table to its experience: the columns' roles, the levels and the cells."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from almer._errors import InputError
from almer._labelled import Floats, Integers
from almer._text import percent, suggestion
from almer.data._bands import banded, edges_of, measurements, years
from almer.data._distinct import distinct, distinct_cells
from almer.data._experience import Experience
from almer.data._gathering import MOST_EXACT, MOST_LEVELS, gathered, in_blocks, too_many_levels
from almer.data._settling import MEASURES, Settled
from almer.data._table import Table, code_levels, fold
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

    @property
    def labels(self) -> list[str]:
        return [*self.factors, *([] if self.year is None else [self.year])]

    @property
    def measures(self) -> list[str]:
        return [self.exposure, self.claims, *([] if self.amount is None else [self.amount])]

    def __post_init__(self) -> None:
        factors = self.factors
        if isinstance(factors, str) or not np.iterable(factors):
            raise InputError(f"factors must be a list of column names; found {factors!r:.60}.")
        if not isinstance(self.bands, Mapping):
            raise InputError(
                'bands gives the cuts of each factor, like {"age": [25, 60], "power": 5}.'
            )
        if strays := [name for name in self.bands if name not in list(factors)]:
            raise InputError(
                f"{strays[0]!r} has bands but is no factor. {suggestion(strays[0], factors)}"
            )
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
    roles = Roles(factors, exposure, claims, amount, {} if bands is None else bands, year)
    for name in (*roles.labels, *roles.measures):
        table.column(name)
    if table.weight is None and len(table) > MOST_EXACT:
        table = collapsed(in_blocks(table, [*roles.labels, *roles.measures]), roles)
    rows = Settled(table, exposure, claims, amount, roles.labels)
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
    first, which = distinct(columns.values(), len(cell))
    return Experience(
        *(roles.labels, levels, exposure, claims, amount, rows.read, notes, cells),
        **{name: column[first] for name, column in columns.items()},
        weight=np.asarray(np.bincount(which, table.weights[keep]), float),
        bands=edges,
        year_column=year,
        ledger=rows.ledger,
    )


def _cells(
    table: Table, roles: Roles, rows: Settled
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
            codes, names = code_levels(
                factor, *banded(measured, edges[factor]), notes, True, weight
            )
        else:
            codes, labels = table.labels(factor)
            if len(labels) > 20 * MOST_LEVELS:  # No merging of spellings would help.
                raise too_many_levels(f"{factor!r} has {len(labels):,} levels")
            ordered = table.is_ordered(factor)
            codes, names = code_levels(factor, codes[keep], labels, notes, ordered, weight)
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
            "totals and reserves are too low: leave it out."
        )
    return found - first, [str(year) for year in range(first, last + 1)]
