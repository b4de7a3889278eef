"""Reading delimited text files as people and spreadsheets save them."""

import codecs
import csv
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from almer._errors import DataWarning, InputError, warn
from almer.data._table import Table, find_column, fold

_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ','; found {decimal!r}.")


def read_table(
    path: Path,
    numeric: Sequence[str],
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    decimal: str | None = None,
    measured: Sequence[str] = (),
) -> Table:
    """Read the named columns of a file. Rows are numbered as a spreadsheet would show them.

    Those of the `optional` columns that are `measured` hold numbers.
    """
    content = read_text(path)
    header_row, delimiter = _find_header(content, [*numeric, *text])
    records = _records(content, delimiter, path, header_row)
    header = [name.strip() for name in next(records, (0, []))[1]]
    lone = len(header) == 1 and delimiter == ","
    if lone and decimal:  # With one column, and the marks known, a comma parts nothing.
        records = _records(content, "\t", path, header_row + 1)
    present = [name for name in optional if fold(name) in map(fold, header)]
    names = list(dict.fromkeys([*numeric, *text, *present]))
    places = [find_column(name, header, path.name) for name in names]
    named = max(i for i, name in enumerate(header) if name) + 1
    numbers, rows = [], list[str]()
    seen: dict[str, str] = {}  # Most values recur, and are then held once.
    for number, fields in records:
        if not "".join(fields).strip():
            continue
        if len(fields) < named or "".join(fields[len(header) :]).strip():
            hint = " If commas are part of the numbers, give the decimal mark with --decimal."
            raise InputError(
                f"In {path.name}, row {number} has {len(fields)} fields where the header has "
                f"{named}. Look for a cut line, or a {delimiter!r} in a value that is not quoted."
                + (hint if lone else "")
            )
        numbers.append(number)
        rows.extend([seen.setdefault(value := fields[place].strip(), value) for place in places])
    if not rows:
        raise InputError(f"{path.name} has a header but no rows: it is empty.")
    values = np.array(rows, object).reshape(-1, len(names))
    del content, rows, seen
    frame = pd.DataFrame(values, index=numbers, columns=names, dtype=object, copy=False)
    figures = [*numeric, *(name for name in present if name in measured)]
    _plain_numbers(Table(frame, path.name), list(dict.fromkeys(figures)), delimiter, decimal)
    return Table(frame, path.name)


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, in UTF-8, in marked UTF-16, or else in Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path.name} is a damaged or truncated gzip file.") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        content: str | None = raw.decode(encoding)
    except UnicodeError:
        content = None
    if "\0" in (raw.decode("latin-1") if content is None else content):
        raise InputError(f"{path.name} is not a text file that can be read. Save it as UTF-8 CSV.")
    if content is None:
        content = raw.decode("cp1252", errors="backslashreplace")
        warn(
            f"{path.name} is not UTF-8 and was read as Windows-1252. If names look garbled, save "
            "it as UTF-8.",
            DataWarning,
        )
    if not content.strip():
        raise InputError(f"{path.name} is empty.")
    return content.rstrip("\x1a")


def _lines(content: str) -> Iterator[str]:
    """`StringIO` would take four bytes for each letter."""
    return io.TextIOWrapper(io.BytesIO(content.encode()), "utf-8", newline="")


def _find_header(content: str, wanted: Sequence[str]) -> tuple[int, str]:
    """The line and delimiter that show most of the wanted names, or failing that most fields."""
    names = set(map(fold, wanted))

    def merit(candidate: tuple[tuple[int, str], str]) -> tuple[int, int]:
        (_, line), delimiter = candidate
        fields = [fold(field.strip().strip('"')) for field in line.split(delimiter)]
        return len(names.intersection(fields)), sum(map(bool, fields))

    lines = list(enumerate(itertools.islice(_lines(content), 30)))
    candidates = list(itertools.product(lines, _DELIMITERS))
    best = max(candidates, key=merit)
    if merit(best)[0] == 0:
        first = next((line for line in lines if line[1].strip()), lines[0])
        best = max(((first, delimiter) for delimiter in _DELIMITERS), key=merit)
    return best[0][0], best[1]


def _records(
    content: str, delimiter: str, path: Path, skip: int
) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(_lines(content), skip, None)
    number = skip
    try:
        for fields in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            number += 1
            yield number, fields
    except csv.Error as error:
        raise InputError(
            f"In {path.name}, row {number + 1} cannot be read ({error}). Look for a stray quote."
        ) from None


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), "[ \xa0\u202f'\u2019" + ("," if decimal == "." else ".") + "]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return re.compile(rf"[-+]?{whole}({mark}\d*)?([eE][-+]?\d+)?")


def _plain_numbers(table: Table, names: list[str], delimiter: str, decimal: str | None) -> None:
    """Rewrite numbers with a decimal point and no grouping. What is no number stays as it is."""
    patterns = {mark: _pattern(mark) for mark in ".,"}
    values = [value for name in names for value in table.frame[name].unique()]
    marked = [value for value in values if "," in value or "." in value]
    if decimal is None:
        fits = [{mark for mark in ".," if patterns[mark].fullmatch(value)} for value in marked]
        # The first value that can be read in only one way settles it for the file.
        decimal = next((marks.pop() for marks in fits if len(marks) == 1), None)
        doubtful = [value for value, marks in zip(marked, fits, strict=True) if len(marks) == 2]
        if decimal is None and doubtful and (delimiter != "," or "," in "".join(doubtful)):
            name = next(name for name in names if doubtful[0] in table.frame[name].to_numpy())
            table.reject(
                name,
                table.frame[name].isin(doubtful).to_numpy(),
                "nothing in the file shows whether that mark is a decimal mark or groups "
                "thousands. Say which mark is the decimal one with --decimal",
            )
    decimal = decimal or "."
    for name in names:
        column, plain = table.frame[name], {}
        for value in column.unique():
            if patterns[decimal].fullmatch(value):
                plain[value] = re.sub(rf"[^-+\deE{decimal}]", "", value).replace(",", ".")
            elif re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", value):
                rule = f"the decimal mark of this file is {decimal!r}"
                table.reject(name, (column == value).to_numpy(), rule)
            else:
                plain[value] = value
        table.frame[name] = column.map(plain)
