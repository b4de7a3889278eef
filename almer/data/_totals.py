"""Recognising rows that only add up others."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats
from almer._core.text import figure
from almer.data._spelling import MISSING, label_of
from almer.data._table import Table

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_HINT = re.compile(
    r"\b(sub)?tota+l[set]?\b|\bsum(me|ma)?\b|gesamt|ergebnis|\bi ?alt\b|yhteensä|^(over)?all\b",
    re.IGNORECASE,
)
_NONE = (MISSING, "NULL", "null", "\\N")
_ROUNDING = 0.01  # A total may be that of figures which were rounded afterwards.


def _agree(first: Floats, second: Floats, exact: Any) -> Any:
    """Along the last axis: within rounding, or in full where they are `exact`."""
    tolerance = np.where(exact, 1e-9, _ROUNDING)
    return (np.abs(first - second) <= tolerance * np.abs(second)).all(-1)


def ends_in_total(
    table: Table,
    summed: Sequence[str],
    labels: Sequence[str] = (),
    unlikely: bool = True,
    counts: Sequence[str | None] = (),
) -> bool:
    """Whether the last row has the others' sums in the `summed` columns, exactly in whole `counts`.

    One of a few rows may do so by chance. Unless that is `unlikely`, the row also needs a label
    that says so, or none. A row called "Total" that does not add up is an error.
    """
    if len(table) < 2:
        return False
    last, sums, exact, words = [], [], [], []
    for name in (*summed, *labels):
        values = table.values(name) if name in summed else np.full(1, np.nan)
        if np.isfinite(values[-1]):
            last.append(values[-1])
            sums.append(np.nansum((table.weights * values)[:-1]))
            exact.append(name in counts and not np.nansum(values % 1))
            continue
        column = table.column(name)
        word = label_of(column.iloc[-1])
        if word in _NONE:
            words += [word] * (name in labels)
        elif (word == "NA" or _HINT.search(word)) and (column == column.iloc[-1]).sum() == 1:
            words.append(word)
    adds_up = any(last) and _agree(np.array(last), np.array(sums), exact)
    if not adds_up and (named := list(filter(_TOTAL.fullmatch, words))):
        pairs = (f"{figure(a)} against {figure(b)}" for a, b in zip(last, sums, strict=True))
        raise InputError(
            f"In {table.source}, row {table.frame.index[-1]} is called {named[0]!r} but is not the "
            f"sum of the others ({', '.join(pairs) or 'it has no numbers'}). Check for missing "
            "rows and for subtotals, and delete every total."
        )
    # "NA" may be a region, and is a total's label only if that of every factor.
    telling = set(words) - {"NA"} or len(words) == len(labels) > 1
    return bool(adds_up and (telling or (unlikely and (any(exact) or len(last) == len(summed)))))


def total_note(table: Table) -> str:
    return f"Set aside: row {table.frame.index[-1]} of {table.source}, the total of the others."


def suspects(table: Table, *columns: Floats) -> Iterator[str]:
    """A note if one row has a half of each column, as a total does wherever it stands.

    With subtotals it has a third or a quarter, which is looked for if there are several columns.
    """
    row, wholes = columns[0].argmax(), np.array([table.weights @ own for own in columns])
    for times in (2, 3, 4) if len(columns) > 1 else (2,):
        found = times * np.array([own[row] for own in columns])
        # A row of averages may stand beside the total of a single column.
        slack = _ROUNDING + (len(columns) == 1) / max(table.count(), 20)
        if table.count() >= 2 * times + 1 and np.allclose(found, wholes, slack, 0) and found.all():
            yield (
                f"Row {table.frame.index[row]} of {table.source} looks like a total of other rows, "
                "but is used like any other. If it is one, delete it and any subtotals."
            )


def refuse_subtotals(table: Table, factors: Sequence[str], *columns: Floats) -> None:
    """Rows with a total's label, or none, that have once or several times what the rest have.

    The first column is a count.
    """
    marked = {}
    for factor in factors:
        codes, labels = table.labels(factor)
        marks = np.array([label in _NONE or bool(_HINT.search(label)) for label in labels])
        if marks.any():
            marked[factor] = marks[codes]
    together = [(next(iter(marked)), np.any(list(marked.values()), 0))] if marked else []
    exact = (np.arange(len(columns)) == 0) & ~(columns[0] % 1).any()
    for factor, rows in (*marked.items(), *together):
        own, rest = (np.array([(table.weights * r) @ c for c in columns]) for r in (rows, ~rows))
        times = round(own[0] / max(rest[0], 1))
        if times and table.count() > 3 and _agree(own, times * rest, exact):
            rule = "such rows add up the others, and would count them twice. Delete all subtotals"
            table.reject(factor, rows & marked[factor], rule)


def without_total(table: Table, *columns: str, labels: Sequence[str] = ()) -> Table:
    """A file of claims or classes, less any closing total."""
    values = np.nan_to_num(table.values(columns[-1]))
    # In a short column, only the very sum is too much for chance.
    unlikely = len(table) > 10 or (len(table) > 3 and np.isclose(2 * values[-1], values.sum()))
    if ends_in_total(table, columns, labels, bool(unlikely), columns[1:]):
        warn(total_note(table), DataWarning)
        return table.take(slice(-1))
    for note in suspects(table, values) if len(columns) == 1 else ():
        warn(note, DataWarning)
    return table


def streamed_without_total(
    blocks: Iterable[Table], exposure: str, labels: Sequence[str]
) -> Iterator[Table]:
    """Rows to be priced, less a last one that has a total's label and the others' exposure."""
    last, before = None, 0.0
    for block in blocks:
        if last is not None:
            before += np.nansum(last.values(exposure))
            yield last
        last = block
    assert last is not None
    earlier = pd.DataFrame({exposure: [before]}, [0])
    whole = Table(pd.concat([earlier, last.frame]), last.source)
    if ends_in_total(whole, [exposure], labels, unlikely=False):
        warn(total_note(last), DataWarning)
        last = last.take(slice(-1))
    if len(last):
        yield last
