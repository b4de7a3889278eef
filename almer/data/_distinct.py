"""Finding the distinct rows of some columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from almer._core.labelled import Integers


def distinct(columns: Iterable[Any], rows: int) -> tuple[Integers, Integers]:
    """Where each distinct row first stands, in sorted order, and which of them each row is."""
    key, size = np.zeros(rows, np.int64), 1
    for column in columns:
        if column.dtype.kind == "i" and rows and int(np.ptp(column.astype(np.int64))) < 2**16:
            codes = column - np.int64(column.min())
        else:
            codes = pd.factorize(column, sort=True, use_na_sentinel=False)[0]
        width = int(codes.max(initial=0)) + 1
        if size * width >= 2**63:
            key, size = np.unique(key, return_inverse=True)[1], rows
        key *= width
        key += codes
        size *= width
    which, keys = pd.factorize(key, sort=True)
    first = np.empty(len(keys), np.int64)
    first[which[::-1]] = np.arange(rows)[::-1]
    return first, which


def distinct_cells(coded: Integers) -> tuple[Integers, Integers]:
    """The distinct rows of level codes in sorted order, and which of them each row is."""
    first, cell = distinct(coded.T, len(coded))
    return coded[first], cell
