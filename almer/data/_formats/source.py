"""A file to read, the columns that are wanted of it, and its rows as they come."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from almer._core.errors import InputError
from almer._core.labelled import Integers
from almer.data._spelling import fold
from almer.data._table import find_column

ROWS_AT_ONCE = 200_000
TITLE_ROWS = 30  # The header is looked for in so many rows.


@dataclass(frozen=True)
class Source:
    path: Path
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; found {self.decimal!r}.")
        try:
            b"a\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, TypeError):
            raise InputError(
                f"There is no encoding {self.encoding!r}. Some are utf-8, cp1252 and cp1250."
            ) from None

    @property
    def name(self) -> str:
        return self.path.name if self.sheet is None else f"{self.path.name} (sheet {self.sheet})"


class Wanted(NamedTuple):
    """The columns by name. Any that is in `numeric` holds numbers, and the rest hold text."""

    required: Sequence[str]
    optional: Sequence[str]
    numeric: Sequence[str]
    labels: Sequence[str]  # Those that describe a row, rather than measure what it holds.
    header: list[str] | None = None  # If given, it is filled with the names of all the columns.

    def merit(self, fields: Sequence[str]) -> tuple[int, int]:
        """As a header: how many of the names a row has, and how many fields."""
        folded = [fold(field.strip().strip('"')) for field in fields]
        return len(set(map(fold, self.required)).intersection(folded)), sum(map(bool, folded))

    def places(self, header: list[str], source: str) -> dict[str, int]:
        if self.header is not None:
            self.header[:] = header
        present = [name for name in self.optional if fold(name) in map(fold, header)]
        return {name: find_column(name, header, source) for name in (*self.required, *present)}


class Block(NamedTuple):
    """Some rows, with the numbers that a spreadsheet would show, and an Arrow array by name."""

    numbers: Integers
    columns: dict[str, Any]
    by_commas: bool = False  # Whether commas part the fields, so that a point is likely decimal.
