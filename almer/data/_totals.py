"""Recognising a last row that only adds up the others."""

import re
from collections.abc import Sequence

import numpy as np

from almer._errors import DataWarning, InputError, warn
from almer._text import figure
from almer.data._table import MISSING, Table, label_of

TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_HINT = re.compile(r"tota|sum|gesamt|ialt|i alt|yhteensä|^all", re.IGNORECASE)


def ends_in_total(
    table: Table, summed: Sequence[str], labels: Sequence[str] = (), unlikely: bool = True
) -> bool:
    """Whether the last row has the others' sums in the `summed` columns.

    One of a few rows may do so by chance. Unless that is `unlikely`, the row also needs a label of
    its own that says so, or is blank. A row called "Total" that does not add up is an error.
    """
    if len(table) < 2:
        return False
    last, sums, words = [], [], []
    for name in (*summed, *labels):
        values = table.values(name) if name in summed else np.full(1, np.nan)
        if np.isfinite(values[-1]):
            last.append(values[-1])
            sums.append(np.nansum((table.weights * values)[:-1]))
            continue
        column = table.column(name)
        blank = (word := label_of(column.iloc[-1])) == MISSING
        if blank or _HINT.search(word):
            own = column.isna() | (column == column.iloc[-1]).fillna(False)
            words += [word] if (blank and name in summed) or own.sum() == 1 else []
    named = [word for word in words if TOTAL.fullmatch(word)]
    # A named total may be that of figures which were rounded afterwards.
    adds_up = any(last) and np.allclose(last, sums, 0.01 if named else 1e-4, 0)
    if named and not adds_up:
        found = ", ".join(
            f"{figure(a)} against {figure(b)}" for a, b in zip(last, sums, strict=True)
        )
        raise InputError(
            f"In {table.source}, row {table.frame.index[-1]} is called {named[0]!r} but is not the "
            f"sum of the others ({found or 'it has no numbers'}). Check whether rows are missing, "
            "and delete it."
        )
    telling = any(word != MISSING for word in words) or len(words) > len(summed) - len(last)
    return bool(adds_up and (telling or (unlikely and len(last) == len(summed))))


def total_note(table: Table) -> str:
    return f"Set aside: row {table.frame.index[-1]} of {table.source}, the total of the others."


def without_total(table: Table, *columns: str, labels: Sequence[str] = ()) -> Table:
    """A file of claims or classes, less any closing total."""
    # One column could add up by chance if it were short; two could not.
    if not ends_in_total(table, columns, labels, len(table) > (10 if len(columns) == 1 else 3)):
        return table
    warn(total_note(table), DataWarning)
    return table.take(slice(-1))
