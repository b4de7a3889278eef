"""A sheet of an Excel workbook, a block of rows at a time."""

import contextlib
import datetime
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from almer._errors import InputError
from almer._text import listed, suggestion
from almer.data._source import ROWS_AT_ONCE, TITLE_ROWS, Block, Source, Wanted
from almer.data._table import fold, label_of

# What openpyxl and the layers under it raise for a file that is no workbook, or is damaged.
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError)
_FAULTS_WITHIN = (AttributeError, KeyError, TypeError, ValueError)


def blocks(source: Source, wanted: Wanted) -> Iterator[Block]:
    from openpyxl import load_workbook

    try:
        with source.path.open("rb") as file:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # About styles.
                book = load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                yield from _rows(_sheet(book.worksheets, source, wanted), source, wanted)
    except InputError:
        raise
    except (*_FAULTS, *_FAULTS_WITHIN) as error:
        raise InputError(
            f"{source.path.name} is no xlsx workbook, or it is damaged. If it is a zip archive, "
            "unpack it; otherwise save it again as xlsx or CSV."
        ) from error


def _header(sheet: Any, wanted: Wanted) -> tuple[int, list[str]]:
    sheet.reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
    top = itertools.islice(sheet.iter_rows(values_only=True), TITLE_ROWS)
    rows = [["" if value is None else label_of(value) for value in row] for row in top]
    return max(enumerate(rows or [[]], 1), key=lambda pair: wanted.merit(pair[1]))


def _sheet(sheets: list[Any], source: Source, wanted: Wanted) -> Any:
    titles = [sheet.title for sheet in sheets]
    if (asked := source.sheet) is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(asked):
                return sheet
        if asked.isdecimal() and 1 <= int(asked) <= len(sheets):
            return sheets[int(asked) - 1]
        raise InputError(f"{source.path.name} has no sheet {asked!r}. {suggestion(asked, titles)}")
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    merits = [wanted.merit(_header(sheet, wanted)[1])[0] for sheet in shown]
    best = [sheet for sheet, merit in zip(shown, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits) == len(set(map(fold, wanted.required))):
        raise InputError(
            f"In {source.path.name}, the sheets {listed([repr(s.title) for s in best])} have the "
            "columns that are needed. Choose one with --sheet, or for a file of claims with "
            "--sizes-sheet."
        )
    return best[0]


def _rows(sheet: Any, source: Source, wanted: Wanted) -> Iterator[Block]:
    first, header = _header(sheet, wanted)
    places = wanted.places(header, f"{source.path.name} (sheet {sheet.title})")
    writers = [(_number if name in wanted.numeric else _text, i) for name, i in places.items()]
    rows = (
        (number, [write(row[i]) if i < len(row) else "" for write, i in writers])
        for number, row in enumerate(sheet.iter_rows(min_row=first + 1), first + 1)
        if any(cell.value is not None and str(cell.value).strip() for cell in row)
    )
    while some := list(itertools.islice(rows, ROWS_AT_ONCE)):
        numbers, values = zip(*some, strict=True)
        columns = (pa.array(column, pa.string()) for column in zip(*values, strict=True))
        yield Block(np.array(numbers), dict(zip(places, columns, strict=True)))


def _number(cell: Any) -> str:
    """A number is written without a mark, like 125e-2, so that it reads alike in any notation."""
    if type(cell.value) is not float:
        return "" if cell.value is None else str(cell.value)
    exact = Decimal(repr(cell.value))
    exponent = int(exact.as_tuple().exponent)
    return f"{int(exact.scaleb(-exponent))}e{exponent}"


def _text(cell: Any) -> str:
    """What the cell shows, as far as that tells levels apart: 1 in the format 00 is "01"."""
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
    return label_of(value).zfill(digits)
