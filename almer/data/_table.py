"""A user's table, with access to its columns that explains what is wrong with them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from almer._errors import InputError
from almer._labelled import Floats, Integers
from almer._text import counted, listed, suggestion

MISSING = "(missing)"
_BAND = re.compile(r"(?:(<=?|≤|under|below|up to)|[\[(≥]|>=?|over|above)? ?(-?\d+(?:\.\d+)?)", re.I)


def fold(text: object) -> str:
    """The form under which names that differ only in case, spacing or Unicode form are one."""
    return unicodedata.normalize("NFC", " ".join(str(text).split()).casefold())


def last_adds_up(columns: Iterable[Floats]) -> bool:
    """Whether in every column the last value is the sum of the others, to within rounding."""
    return all(np.isclose(column[-1], column[:-1].sum(), rtol=1e-4, atol=0) for column in columns)


@dataclass(frozen=True)
class Table:
    """A frame whose index holds the row numbers that the user would look for."""

    frame: pd.DataFrame
    source: str = "the table"

    @classmethod
    def of(cls, frame: Any) -> "Table":
        if isinstance(frame, Table):
            return frame
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"frame must be a pandas DataFrame; found {type(frame).__name__}.")
        return cls(frame)

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: Hashable) -> bool:
        return any(fold(column) == fold(name) for column in self.frame.columns)

    def column(self, name: Hashable) -> pd.Series:
        return self.frame.iloc[:, find_column(name, list(self.frame.columns), self.source)]

    def rows(self, chosen: NDArray[np.bool_]) -> str:
        """Name the chosen rows."""
        labels = self.frame.index[chosen]
        return f"row{'s' if len(labels) > 1 else ''} {listed(list(labels), 20)}"

    def reject(self, name: Hashable, bad: NDArray[np.bool_], rule: str) -> NoReturn:
        """Raise the error for the first bad value in a column."""
        first = int(bad.argmax())
        value = self.column(name).iloc[first]
        shown = f"{value:.12g}" if isinstance(value, float) else repr(str(value)[:40])
        found = "nothing" if pd.isna(value) or value == "" else shown
        others = f" {counted(bad.sum(), 'row')} in all have this fault." if bad.sum() > 1 else ""
        raise InputError(
            f"In {self.source}, column {name!r}, row {self.frame.index[first]}: found {found}, "
            f"but {rule}.{others}"
        )

    def numbers(self, name: Hashable, optional: NDArray[np.bool_] | bool = False) -> Floats:
        """A column of finite numbers. Blanks count as zero in the rows where it is `optional`."""
        column = self.column(name)
        values = np.full(len(column), np.nan)
        if column.dtype.kind not in "mMc":
            values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan).copy()
        if np.any(optional):
            blank = column.isna().to_numpy() | column.isin(["", "NA", "N/A", "NaN"]).to_numpy()
            values[blank & optional] = 0
        if (bad := ~np.isfinite(values)).any():
            self.reject(name, bad, "a finite number is needed")
        return values

    def is_ordered(self, name: Hashable) -> bool:
        """Whether a column is an ordered categorical, whose labels then come in that order."""
        return bool(getattr(self.column(name).dtype, "ordered", False))

    def labels(self, name: Hashable) -> tuple[Integers, list[str]]:
        """A column as codes into a list of texts, in which 7, 7.0 and " 7" all read "7"."""
        column = self.column(name)
        codes, values = pd.factorize(column, self.is_ordered(name), use_na_sentinel=False)
        return codes, [label_of(value) for value in values]


def find_column(name: Hashable, columns: list[Any], source: str) -> int:
    """The position of a column, by its exact name or else regardless of case and spacing."""
    matches = [i for i, column in enumerate(columns) if column == name]
    matches = matches or [i for i, column in enumerate(columns) if fold(column) == fold(name)]
    if not matches:
        raise InputError(f"There is no column {name!r} in {source}. {suggestion(name, columns)}")
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns of {source} are called {name!r}; rename one.")
    return matches[0]


def label_of(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return MISSING if pd.isna(value) is True else " ".join(str(value).split()) or MISSING


def natural_order(label: str) -> tuple[Any, ...]:
    """A sort key under which numbers, alone, in bands or within text, sort as numbers."""
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", label):
        return 0, float(label), 1, label
    if band := _BAND.match(label):
        return 0, float(band[2]), 0 if band[1] else 2, label
    parts = re.split(r"(\d+)", label.casefold())
    return 1 + (label == MISSING), [int(p) if i % 2 else p for i, p in enumerate(parts)], label


def code_levels(
    factor: str, codes: Integers, labels: list[str], notes: list[str], ordered: bool = False
) -> tuple[Integers, list[str]]:
    """Merge spellings of a level under the commonest, and number the levels in natural order.

    Labels that are `ordered` already keep their order.
    """
    counts = np.bincount(codes, minlength=len(labels))
    names: dict[str, str] = {}
    merged = []
    for i in sorted(np.flatnonzero(counts), key=lambda i: (-counts[i], labels[i])):
        if (name := names.setdefault(fold(labels[i]), labels[i])) != labels[i]:
            merged.append(f"{labels[i]!r} as {name!r}")
    if merged:
        notes.append(f"Levels of {factor!r} that differ only in case are merged: {listed(merged)}.")
    levels = sorted(names.values(), key=labels.index if ordered else natural_order)
    places = {fold(level): place for place, level in enumerate(levels)}
    recoded = np.array([places.get(fold(label), -1) for label in labels], np.int64)[codes]
    if MISSING in levels:
        blank = counted((recoded == levels.index(MISSING)).sum(), "row")
        notes.append(f"{factor!r} is blank in {blank}, which make up the level {MISSING!r}.")
    return recoded, levels
