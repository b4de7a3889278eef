"""Tables as files for a spreadsheet, in which a user's text stays text."""

import codecs
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from almer._core.errors import InputError
from almer._core.files import PathLike, staged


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
    """Write the result of `TariffFit.rate_table` as .csv, or as an Excel workbook (.xlsx).

    Further columns say whether the fit `converged` and is `approximate`, and give its `balance`
    (the fitted total over the actual one), `loading`, `trend`, `year` and `exposure_unit`. The
    workbook also has a sheet that prices one risk by formulas.
    """
    target = Path(path)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be the result of a fit's rate_table(); found {table!r:.60}.")
    if (suffix := target.suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"A rate table is written as .csv or .xlsx; found {target.name!r}.")
    basis, notes = table.attrs.get("basis", {}), table.attrs.get("notes", [])
    whole = table.assign(**{name: value for name, value in basis.items() if name not in table})
    with staged(target.parent) as scratch:
        if suffix == ".csv":
            write_csv(whole, scratch / target.name)
        else:
            from almer.report._workbook import workbook

            workbook(whole, basis, notes).save(scratch / target.name)
