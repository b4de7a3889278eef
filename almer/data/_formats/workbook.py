"""A sheet of a workbook, a block of rows at a time."""

import datetime
import itertools
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from almer._core.errors import DataWarning, InputError, warn
from almer._core.text import counted, listed, suggestion
from almer.data._formats.marks import Cell, Marks
from almer.data._formats.sheets import Padded, Sheet, opened
from almer.data._formats.source import ROWS_AT_ONCE, TITLE_ROWS, Block, Source, Wanted
from almer.data._spelling import fold, label_of

_REMEDY = "Open the workbook in a spreadsheet program, recalculate it and save it"


def blocks(source: Source, wanted: Wanted) -> Iterator[Block]:
    with opened(source.path) as sheets:
        sheet = _chosen(sheets, source, wanted)
        name, marks = f"{source.path.name} (sheet {sheet.title})", sheet.marks()
        top, header = _header(sheet, wanted, marks)
        places = wanted.places(header, name)
        _check_formulas(marks, top, places, name)
        rows = _rows(sheet, marks, top, places, wanted, name)
        while some := list(itertools.islice(rows, ROWS_AT_ONCE)):
            numbers, values = zip(*some, strict=True)
            columns = (pa.array(column, pa.string()) for column in zip(*values, strict=True))
            yield Block(np.array(numbers), dict(zip(places, columns, strict=True)))


def _header(sheet: Sheet, wanted: Wanted, marks: Marks) -> tuple[int, list[str]]:
    """The place of the header's last row, and its names. A name may be merged down into it."""
    rows = [list(map(_text, row)) for row in itertools.islice(sheet.rows(), TITLE_ROWS)]
    for (top, left), (bottom, _) in marks.merged:
        if top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row += [""] * (left + 1 - len(row))
                row[left] = rows[top][left]
    names = ([label_of(text) if text.strip() else "" for text in row] for row in rows or [[]])
    return max(enumerate(names), key=lambda pair: wanted.merit(pair[1]))


def _chosen(sheets: list[Sheet], source: Source, wanted: Wanted) -> Sheet:
    titles = [sheet.title for sheet in sheets]
    if (asked := source.sheet) is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(asked):
                return sheet
        if asked.isdecimal() and 1 <= int(asked) <= len(sheets):
            return sheets[int(asked) - 1]
        raise InputError(f"{source.path.name} has no sheet {asked!r}. {suggestion(asked, titles)}")
    if len(shown := [sheet for sheet in sheets if sheet.is_visible]) == 1:
        return shown[0]
    merits = [wanted.merit(_header(sheet, wanted, Marks())[1])[0] for sheet in shown]
    best = [sheet for sheet, merit in zip(shown, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits) == len(set(map(fold, wanted.required))):
        raise InputError(
            f"In {source.path.name}, the sheets {listed([repr(s.title) for s in best])} have the "
            "columns that are needed. Choose one with --sheet, or for a file of claims with "
            "--sizes-sheet."
        )
    return best[0]


def _named(rows: Iterable[int]) -> str:
    numbers = sorted({row + 1 for row in rows})
    return f"{counted(len(numbers), 'row')} (row{'s' * (len(numbers) > 1)} {listed(numbers)})"


def _check_formulas(marks: Marks, top: int, places: dict[str, int], name: str) -> None:
    """A program that writes a formula leaves its value out, or puts 0 in its place."""

    def where(cells: Iterable[Cell]) -> str:
        if not (used := [(r, c) for r, c in cells if r > top and c in places.values()]):
            return ""
        names = [repr(own) for own, place in places.items() if place in {c for _, c in used}]
        return f"In {name}, the formulas of {listed(names)} in {_named(r for r, _ in used)}"

    if unsaved := where(marks.unsaved):
        raise InputError(f"{unsaved} have no stored value. {_REMEDY}.")
    zeros = where(cell for cell in marks.zeros if cell[1] not in marks.worked_out)
    if zeros and marks.stale:
        raise InputError(f"{zeros} were never worked out, and hold a placeholder of 0. {_REMEDY}.")
    if zeros and not marks.worked_out:
        warn(f"{zeros} all hold 0, which may be a placeholder. {_REMEDY} to be sure.", DataWarning)


def _rows(
    sheet: Sheet, marks: Marks, top: int, places: dict[str, int], wanted: Wanted, name: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its number. A merged label holds for all of its cells."""
    first: dict[Cell, Cell] = {}
    for (upper, left), (lower, right) in marks.merged:
        for column, place in places.items():
            if upper <= top or not left <= place <= right:
                continue
            if column not in wanted.numeric or column in wanted.labels:
                first |= {(row, place): (upper, left) for row in range(upper, lower + 1)}
            elif place == left and lower > upper:
                raise InputError(
                    f"In {name}, column {column!r} is merged over rows {upper + 1} to {lower + 1}, "
                    "so it is unclear whether its number holds for each or for all together. Give "
                    "each row its own."
                )
    held: dict[int, dict[int, Any]] = {}
    for upper, left in first.values():
        held.setdefault(upper, {})[left] = None
    writers = [(_number if own in wanted.numeric else _text, i) for own, i in places.items()]
    hidden = []
    for row, values in itertools.islice(enumerate(sheet.rows()), top + 1, None):
        cells = dict(enumerate(values))
        cells |= {i: "#ERROR" for _, i in writers if (row, i) in marks.errors}
        if row in held:
            held[row] = cells
        if any(value is not None and str(value).strip() for value in cells.values()):
            hidden += [row] * (row in marks.hidden)
            sources = (first.get((row, i)) for _, i in writers)
            own = (
                held[s[0]].get(s[1]) if s else cells.get(i)
                for s, (_, i) in zip(sources, writers, strict=True)
            )
            yield row + 1, [write(value) for value, (write, _) in zip(own, writers, strict=True)]
    if hidden:
        warn(
            f"In {name}, hidden rows were read like any others: {_named(hidden)}. To leave them "
            "out, delete them.",
            DataWarning,
        )


def _number(value: Any) -> str:
    """A number is written without a mark, like 125e-2, so that it reads alike in any notation."""
    value = value.value if isinstance(value, Padded) else value
    if type(value) is not float or not np.isfinite(value):
        return "" if value is None else str(value)
    exact = Decimal(repr(value))
    exponent = int(exact.as_tuple().exponent)
    return f"{int(exact.scaleb(-exponent))}e{exponent}"


def _text(value: Any) -> str:
    """What the cell shows, as far as that tells levels apart: 1 in the format 00 is "01"."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, Padded):
        return label_of(value.value).zfill(value.digits)
    return label_of(value)
