"""Delimited text as people and spreadsheets save it, a block of lines at a time.

Arrow parses a block if it is plainly regular. Any other goes to Python's `csv`, which is ten times
slower, but allows more and says which row is at fault.
"""

import collections
import csv
import io
import itertools
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from almer._core.errors import InputError
from almer.data._formats.encoding import as_text
from almer.data._formats.source import TITLE_ROWS, Block, Source, Wanted

_DELIMITERS = ",;\t|"
_LETTERS_AT_ONCE = 2**23
_MOST_LINES_IN_A_VALUE = 10_000


def blocks(source: Source, encoding: str, wanted: Wanted) -> Iterator[Block]:
    with as_text(source.path, encoding) as file:
        skip, delimiter = _find_header(list(itertools.islice(file, TITLE_ROWS)), wanted)
    with as_text(source.path, encoding) as file:
        _, header = next(
            _records(itertools.islice(file, skip, None), delimiter, source, skip, True)
        )
        parser = _Parser(source, [name.strip() for name in header], delimiter, wanted, skip + 1)
        while text := _whole_rows(file):
            yield parser.quick(text) or parser.careful(text)


def _find_header(lines: list[str], wanted: Wanted) -> tuple[int, str]:
    """The line and delimiter that show most of the wanted names, or failing that most fields."""

    def merit(candidate: tuple[int, str]) -> tuple[int, int]:
        return wanted.merit(lines[candidate[0]].split(candidate[1]))

    best = max(itertools.product(range(len(lines)), _DELIMITERS), key=merit)
    if merit(best)[0] == 0:
        first = next((i for i, line in enumerate(lines) if line.strip()), 0)
        best = max(((first, delimiter) for delimiter in _DELIMITERS), key=merit)
    return best


def _whole_rows(file: IO[str]) -> str:
    """The next block. It goes on while a quote is open, as a value may hold line breaks."""
    parts = [file.read(_LETTERS_AT_ONCE) + file.readline()]
    quotes = parts[0].count('"')
    while quotes % 2 and len(parts) < _MOST_LINES_IN_A_VALUE and (line := file.readline()):
        parts.append(line)
        quotes += line.count('"')
    return "".join(parts).rstrip("\x1a")


def _records(
    lines: Any, delimiter: str, source: Source, number: int, padded: bool
) -> Iterator[tuple[int, list[str]]]:
    try:
        for fields in csv.reader(lines, delimiter=delimiter, skipinitialspace=padded):
            number += 1
            yield number, fields
    except csv.Error as error:
        raise InputError(
            f"In {source.name}, row {number + 1} cannot be read ({error}). Look for a stray quote."
        ) from None


class _Parser:
    def __init__(
        self, source: Source, header: list[str], delimiter: str, wanted: Wanted, row: int
    ) -> None:
        self.source, self.row, self.places = source, row, wanted.places(header, source.name)
        self.width, self.named = len(header), max(i for i, name in enumerate(header) if name) + 1
        self.lone, self.by_commas = len(header) == 1 and delimiter == ",", delimiter == ","
        # With one column, and the marks known, a comma parts nothing.
        self.delimiter = "\t" if self.lone and source.decimal else delimiter

    def _is_padded(self, text: str) -> bool:
        return f'{self.delimiter} "' in text

    def quick(self, text: str) -> Block | None:
        if self._is_padded(text) or text.count('"') % 2 or text.startswith("\ufeff"):
            return None
        names = [str(i) for i in range(self.width)]
        try:
            table = pa.csv.read_csv(
                pa.BufferReader(text.encode()),
                pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**26),
                pa.csv.ParseOptions(delimiter=self.delimiter),
                pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        columns = {name: table.column(i).combine_chunks() for name, i in self.places.items()}
        lengths = (
            pc.binary_length(pc.utf8_trim_whitespace(c)).to_numpy() for c in columns.values()
        )
        # Empty rows, and values with line breaks, would put the rows' numbers out.
        if len(table) != text.count("\n") + (text[-1] != "\n") or not np.all(sum(lengths)):
            return None
        self.row += len(table)
        return Block(self.row + 1 + np.arange(-len(table), 0), columns, self.by_commas)

    def careful(self, text: str) -> Block:
        lines, padded = io.StringIO(text, newline=""), self._is_padded(text)
        rows = dict(_records(lines, self.delimiter, self.source, self.row, padded))
        self.row = max(rows, default=self.row)
        rows = {number: fields for number, fields in rows.items() if "".join(fields).strip()}
        widths = collections.Counter(map(len, rows.values()))
        usual = max(self.width, max(widths, key=lambda n: (widths[n], -n), default=0))
        # If the last column may be blank, a further blank field may be that one, pushed along.
        last = self.named - 1
        strict = any(last < len(f) <= usual and not f[last].strip() for f in rows.values())
        for number, fields in rows.items():
            self._check(number, fields, strict and len(fields) > usual)
        columns = {
            name: pa.array([fields[place] for fields in rows.values()], pa.string())
            for name, place in self.places.items()
        }
        return Block(np.array(list(rows), np.int64), columns, self.by_commas)

    def _check(self, number: int, fields: list[str], too_wide: bool) -> None:
        where, least = f"In {self.source.name}, row {number}", max(self.named - 1, 1)
        if "\n" in "".join(fields) or "\r" in "".join(fields):
            broken = (field for field in fields if len(field.splitlines()) > 1)
            if self.lone or any(field.count(self.delimiter) >= least for field in broken):
                raise InputError(
                    f"{where} cannot be read: a quote opens there, and takes in the rows after "
                    "it. Look for a stray quote."
                )
        if too_wide or len(fields) < self.named or "".join(fields[self.width :]).strip():
            hint = " If commas are part of the numbers, give the decimal mark with --decimal."
            raise InputError(
                f"{where} has {len(fields)} fields where the header has {self.named}. Look for a "
                f"cut line, or a {self.delimiter!r} in a value that is not quoted."
                + hint
                * self.lone
            )
