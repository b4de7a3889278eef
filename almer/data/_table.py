"""A user's table, with access to its columns that explains what is wrong with them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer._core.text import counted, listed, suggestion
from almer.data._formats.arrow import plain
from almer.data._origin import Origin
from almer.data._spelling import MISSING, fold, label_of

# What stands for a missing number.
BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "\\N", ".")


@dataclass(frozen=True)
class Table:
    """A frame whose index holds the row numbers that the user would look for."""

    frame: pd.DataFrame
    source: str = "the table"
    weight: Floats | None = None  # How many like rows each stands for, if they were collapsed.
    partial: bool = False  # Whether these are only some of the source's rows.
    notes: tuple[str, ...] = ()
    sources: Origin | None = None  # Where each of the source's rows went, if the index is not that.

    @classmethod
    def of(cls, frame: Any) -> "Table":
        if isinstance(frame, Table):
            return frame
        if type(frame).__module__.startswith("polars."):
            frame = _from_polars(frame.collect() if hasattr(frame, "collect") else frame)
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"frame must be a pandas or Polars DataFrame; found {type(frame).__name__}. "
                "almer.data.read makes one from a file."
            )
        return cls(frame)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def weights(self) -> Floats:
        return np.broadcast_to(1.0, len(self)) if self.weight is None else self.weight

    @property
    def origin(self) -> Origin | None:
        """The source's rows among these, if that is known."""
        if self.weight is None and self.sources is None:
            return Origin(self.frame.index, np.arange(len(self)))
        return self.sources

    def count(self, chosen: Any = slice(None)) -> int:
        """The number of the source's rows that the chosen ones stand for."""
        return int(self.weights[chosen].sum())

    def take(self, chosen: Any) -> "Table":
        weight = None if self.weight is None else self.weight[chosen]
        return replace(self, frame=self.frame.iloc[chosen], weight=weight, sources=None)

    def has(self, name: Hashable) -> bool:
        return any(fold(column) == fold(name) for column in self.frame.columns)

    def column(self, name: Hashable) -> pd.Series:
        place = find_column(name, list(self.frame.columns), self.source)
        if place not in self._columns:
            self._columns[place] = plain(self.frame.iloc[:, place], self.source)
        return self._columns[place]

    @cached_property
    def _columns(self) -> dict[int, pd.Series]:
        return {}

    def rows(self, chosen: NDArray[np.bool_]) -> str:
        """Name the chosen rows."""
        labels, count = list(self.frame.index[chosen][:20]), self.count(chosen)
        more = [f"{count - len(labels):,} more"] * (count > len(labels))
        return f"row{'s' * (count > 1)} {listed([*labels, *more], 21)}"

    def reject(self, name: Hashable, bad: NDArray[np.bool_], rule: str) -> NoReturn:
        """Raise the error for the first bad value in a column."""
        first = int(bad.argmax())
        value = self.column(name).iloc[first]
        shown = f"{value:.12g}" if isinstance(value, float) else repr(str(value)[:40])
        found, count = "nothing" if label_of(value) == MISSING else shown, self.count(bad)
        extent = "or more" if self.partial else "in all"
        others = f" {counted(count, 'row')} {extent} have this fault." if count > 1 else ""
        raise InputError(
            f"In {self.source}, column {name!r}, row {self.frame.index[first]}: found {found}, "
            f"but {rule}.{others}"
        )

    def values(self, name: Hashable) -> Floats:
        """A column as floats, with NaN for whatever is no number."""
        column = self.column(name)
        if column.dtype.kind in "mMc" or isinstance(
            column.dtype, pd.PeriodDtype | pd.IntervalDtype
        ):
            return np.full(len(column), np.nan)
        numbers = pd.to_numeric(column, errors="coerce")
        return np.array(numbers.to_numpy(float, na_value=np.nan))

    def blanks(self, name: Hashable) -> NDArray[np.bool_]:
        column = self.column(name)
        return np.asarray(column.isna() | (column.dtype.kind == "O" and column.isin(BLANKS)))

    def numbers(self, name: Hashable, optional: NDArray[np.bool_] | bool = False) -> Floats:
        """A column of finite numbers. Blanks count as zero in the rows where it is `optional`."""
        values = self.values(name)
        if np.any(optional):
            values[self.blanks(name) & optional] = 0
        if (bad := ~np.isfinite(values)).any():
            self.reject(name, bad, "a finite number is needed")
        return values

    def amounts(
        self,
        name: Hashable,
        rule: str = "it cannot be negative",
        optional: NDArray[np.bool_] | bool = False,
    ) -> Floats:
        """As `numbers`, for a column in which none may be negative."""
        if ((values := self.numbers(name, optional)) < 0).any():
            self.reject(name, values < 0, rule)
        return values

    def order(self, name: Hashable) -> list[Any] | None:
        """The levels of a column that is an ordered categorical."""
        dtype = self.column(name).dtype
        return list(dtype.categories) if getattr(dtype, "ordered", False) else None

    def labels(self, name: Hashable) -> tuple[Integers, list[str]]:
        """A column as codes into a list of texts, in which 7, 7.0 and " 7" all read "7"."""
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            # Beside a blank, pandas would write the band (18, 25] as (18.0, 25.0].
            codes, used = pd.factorize(column.cat.codes)
            names = [*map(label_of, column.cat.categories), MISSING]
            return codes, [names[code] for code in used]
        try:
            codes, values = pd.factorize(column, use_na_sentinel=False)
        except TypeError:
            self.reject(name, column.notna().to_numpy(), "a level is a single number or text")
        return codes, [label_of(value) for value in values]


def _from_polars(frame: Any) -> pd.DataFrame:
    import pyarrow as pa

    long = [name for name, kind in frame.schema.items() if str(kind).endswith("Int128")]
    frame = frame.cast(dict.fromkeys(long, str))  # Arrow has no such type.
    # Beside a null, whole numbers would become floats, and long keys lose their last digits.
    whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return frame.to_pandas(types_mapper=whole.get)


def find_column(name: Hashable, columns: list[Any], source: str) -> int:
    """The position of a column, by its exact name or else regardless of case and spacing."""
    matches = [i for i, column in enumerate(columns) if column == name]
    matches = matches or [i for i, column in enumerate(columns) if fold(column) == fold(name)]
    if not matches:
        raise InputError(f"There is no column {name!r} in {source}. {suggestion(name, columns)}")
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns of {source} are called {name!r}; rename one.")
    return matches[0]
