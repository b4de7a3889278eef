"""Tables as files for a spreadsheet, in which a user's text stays text."""

import codecs
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from almer._core.errors import InputError
from almer._core.files import PathLike, staged

_GUIDE = (
    "A risk's rate for a unit of exposure is the base rate times one relativity from each factor.",
    "If the tariff was given its exposure's unit of time, such as days, that exposure is a year.",
    "The level (other) is for any level of its factor that is not listed.",
    "A band runs from the value in 'from' up to, but not including, the one in 'below'.",
    "The base premium includes the loading. The frequency and the mean claim (severity) do not.",
)
_FORMATS = {"exposure": "#,##0.0", "claims": "#,##0", "from": "General", "below": "General"}


def write_csv(rows: pd.DataFrame | Iterable[pd.DataFrame], path: Path) -> int:
    """Write a table, or the blocks of one, and return the number of rows.

    Excel takes a file for UTF-8 only if it starts with the byte-order mark. A file of plain ASCII
    reads alike either way, and goes without, as the mark would trouble some other programs.
    """
    count, plain = 0, True
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate([rows] if isinstance(rows, pd.DataFrame) else rows):
            header = False if number else [_inert(name) for name in table.columns]
            file.write(text := _safe(table).to_csv(index=False, header=header))
            count, plain = count + len(table), plain and text.isascii()
    if not plain:
        unmarked = path.replace(path.with_name(f"{path.name}.unmarked"))
        with unmarked.open("rb") as source, path.open("wb") as target:
            target.write(codecs.BOM_UTF8)
            shutil.copyfileobj(source, target)
        unmarked.unlink()
    return count


def _safe(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.copy(deep=False)
    for i, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            changed = {text: inert for text in column.unique() if (inert := _inert(text)) != text}
            if changed:
                safe.isetitem(i, column.map(lambda text, c=changed: c.get(text, text)))
    return safe


def _inert(text: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    if not isinstance(text, str) or re.fullmatch(r"[-+]?[\d.]*", text):
        return text
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text


def write_rate_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write the result of `TariffFit.rate_table` as .csv, or as an Excel workbook (.xlsx)."""
    target = Path(path)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be the result of a fit's rate_table(); found {table!r:.60}.")
    if (suffix := target.suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"A rate table is written as .csv or .xlsx; found {target.name!r}.")
    with staged(target.parent) as scratch:
        (write_csv if suffix == ".csv" else _write_workbook)(table, scratch / target.name)


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Rate table", "A2"
    for i, (name, column) in enumerate(table.items(), 1):
        (head := sheet.cell(1, i, str(name))).font = Font(bold=True)
        for row, value in enumerate(column, 2):
            if isinstance(value, str):
                sheet.cell(row, i, ILLEGAL_CHARACTERS_RE.sub("", value)).data_type = "s"
            elif pd.notna(value):
                sheet.cell(row, i, value).number_format = _FORMATS.get(name, "#,##0.0000")
        longest = max((len(value) for value in column if isinstance(value, str)), default=0)
        sheet.column_dimensions[head.column_letter].width = min(max(14, longest + 2), 60)
    sheet.auto_filter.ref = sheet.dimensions
    guide = book.create_sheet("How to use it")
    for line in _GUIDE:
        guide.append([line])
    book.save(path)
