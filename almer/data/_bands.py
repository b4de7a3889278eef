"""Columns whose levels are worked out from their values: bands of a measurement, and years."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from almer._errors import InputError
from almer._labelled import Floats, Integers, numbers
from almer.data._table import MISSING, Table

_BLANKS = {MISSING, "NA", "N/A", "NaN"}


def measurements(table: Table, name: str, needed: NDArray[np.bool_] | bool) -> Floats:
    """A column of numbers, in which a blank is NaN."""
    codes, labels = table.labels(name)
    values = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    bad = ~np.isfinite(values) & ~np.isin(labels, list(_BLANKS))
    if (wrong := bad[codes] & needed).any():
        table.reject(name, wrong, "a column that is cut into bands needs finite numbers")
    return np.asarray(values[codes])


def edges_of(name: str, asked: Any, values: Floats, exposure: Floats) -> list[float]:
    """The cuts that were given, or those for so many bands of about equal exposure."""
    if isinstance(asked, int | np.integer) and not isinstance(asked, bool) and asked >= 2:
        known = ~np.isnan(values)
        distinct, which = np.unique(values[known], return_inverse=True)
        if len(distinct) < 2:
            return []
        shares = np.bincount(which, exposure[known]).cumsum()
        wanted = np.linspace(0, shares[-1], min(asked, 10 * len(distinct)) + 1)[1:-1]
        nearest = np.searchsorted((shares[1:-1] + shares[:-2]) / 2, wanted)
        return [float(edge) for edge in distinct[1:][np.unique(nearest)]]
    edges = numbers(asked, f"The bands of {name!r}", "finite")
    if edges.ndim != 1 or not len(edges) or (np.diff(edges) <= 0).any():
        raise InputError(
            f"The bands of {name!r} are a whole number of bands, 2 or more, or a rising list of "
            f"the values at which a new one begins; found {asked!r:.60}."
        )
    return [float(edge) for edge in edges]


def banded(values: Floats, edges: list[float]) -> tuple[Integers, list[str]]:
    """Codes and labels. A band includes its lower edge, and the outer two are open."""
    written = [np.format_float_positional(edge, trim="-") for edge in edges]
    inner = [f"[{low}, {high})" for low, high in itertools.pairwise(written)]
    labels = [f"<{written[0]}", *inner, f"{written[-1]}+"] if edges else ["all"]
    codes = np.where(np.isnan(values), len(labels), np.searchsorted(edges, values, "right"))
    return codes, [*labels, MISSING]


def years(table: Table, name: str, needed: NDArray[np.bool_] | bool = True) -> Integers:
    """A column of whole numbers, or of dates that spell their year out."""

    def year(label: str) -> int:
        if re.fullmatch(r"\d{1,4}", label):
            return int(label)
        found = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", label)
        return int(found[0]) if len(found) == 1 else -1

    codes, labels = table.labels(name)
    values = np.array([year(label) for label in labels], np.int64)[codes]
    if (wrong := (values < 0) & needed).any():
        table.reject(name, wrong, "a year is needed, such as 2024 or 2024-03-31")
    return values
