"""The rate table as a workbook, with a sheet that prices one risk by live formulas."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from almer.inference._tariff_tables import OTHER

_GUIDE = (
    "A risk's rate for a unit of exposure is the base rate times one relativity from each factor.",
    "The level (other) is for any level of its factor that is not listed.",
    "A band runs from the value in 'from' up to, but not including, the one in 'below'.",
    "The base premium includes the loading. The frequency and the mean claim (severity) do not.",
    "The balance is the fitted total over the actual one, in the data that were fitted.",
    "The trend is the change from the last year of the data that the base rates include.",
)
_FORMATS = {"from": "General", "below": "General", "year": "0"}
_FORMATS |= dict.fromkeys(["balance", "loading", "trend"], "0.00%")
_PARTS = {"frequency": "Frequency", "severity": "Mean claim", "premium": "Premium"}
_BASIS = {
    "converged": "The fit passed its checks of convergence",
    "exposure_unit": "Unit of exposure",
}
_font = partial(Font, "Calibri", sz=11)
_BOLD, _RED = _font(bold=True), _font(bold=True, color="B3261E")
_INPUT = PatternFill("solid", start_color="FFF6D6")


def workbook(table: pd.DataFrame, basis: Mapping[str, Any], notes: Sequence[str]) -> Workbook:
    book = Workbook()
    _rates(book.active, table)
    # A table that the user has cut down may no longer hold a whole tariff.
    is_whole = {"factor", "level"} <= set(table) and list(table["factor"][:1]) == ["base"]
    if is_whole and any(part in table for part in _PARTS):
        _price(book.create_sheet("Price a risk"), table.reset_index(drop=True), basis, notes)
    guide = book.create_sheet("How to use it")
    guide.column_dimensions["A"].width = 100
    for line in _GUIDE:
        guide.append([line])
    for sheet in book:
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    return book


def _format(value: float) -> str:
    """With four significant digits at the least."""
    decimals = 3 - math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 0
    return "#,##0" if decimals <= 0 else f"#,##0.{'0' * decimals}"


def _put(sheet: Any, row: int, column: int, value: Any, name: str = "") -> Any:
    """Text stays text, even if it looks like a formula."""
    cell = sheet.cell(row, column)
    if isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("", value)
        cell.data_type = "s"
    elif isinstance(value, bool | np.bool_):
        cell.value, cell.number_format = bool(value), '"TRUE";"TRUE";"FALSE"'
        cell.font = _RED if value == (name == "approximate") else _font()
    elif pd.notna(value):
        is_count = name == "claims" and value == round(value)
        cell.value, cell.number_format = value, _FORMATS.get(name, _format(value * (not is_count)))
        cell.font = _RED if name == "balance" and abs(value - 1) > 0.02 else _font()
    return cell


def _rates(sheet: Any, table: pd.DataFrame) -> None:
    sheet.title, sheet.freeze_panes, sheet.print_title_rows = "Rate table", "A2", "1:1"
    for i, (name, column) in enumerate(table.items(), 1):
        (head := _put(sheet, 1, i, str(name))).font = _BOLD
        for row, value in enumerate(column, 2):
            _put(sheet, row, i, value, str(name))
        longest = max((len(value) for value in column if isinstance(value, str)), default=0)
        sheet.column_dimensions[head.column_letter].width = min(max(14, longest + 2), 60)
    sheet.auto_filter.ref = sheet.dimensions


def _price(sheet: Any, table: pd.DataFrame, basis: Mapping[str, Any], notes: Sequence[str]) -> None:
    """The formulas search whole columns, so that they hold when the rate table is sorted."""
    parts = [part for part in _PARTS if part in table]

    def cells(name: str, first: int = 0, last: int = len(table) - 1) -> str:
        letter = get_column_letter(list(table).index(name) + 1)
        return f"'Rate table'!${letter}${first + 2}:${letter}${last + 2}"

    _put(sheet, 1, 1, "Price a risk").font = _font(bold=True, sz=14)
    _put(sheet, 2, 1, "Fill in the yellow cells. A factor in bands also takes a number.")
    for i, name in enumerate(["Factor", "Level", *(_PARTS[part] for part in parts)], 1):
        _put(sheet, 4, i, name).font = _BOLD
        sheet.cell(4, i).alignment = Alignment(horizontal="right" if i > 2 else "left")
    rows = {factor: row for row, factor in enumerate(table["factor"].unique(), 5)}
    for factor, own in table.groupby("factor", sort=False):
        row = rows[factor]
        _put(sheet, row, 1, factor)
        mine, level = f"EXACT({cells('factor')},$A{row})", f'$B{row}&""'
        match = f"EXACT({cells('level')},{level})"
        if pair := _pair(str(factor), rows):
            sheet[f"B{row}"] = f'=G{rows[pair[0]]}&" × "&G{rows[pair[1]]}'
        elif factor != "base":
            usual = own["exposure"].idxmax() if "exposure" in own else own.index[0]
            _put(sheet, row, 2, own["level"][usual]).fill = _INPUT
            levels = cells("level", own.index[0], own.index[-1])
            sheet.add_data_validation(DataValidation("list", formula1=levels, sqref=f"B{row}"))
        if "from" in own and own[["from", "below"]].notna().any(axis=None):
            low, high = cells("from"), cells("below")
            match = (
                f"({match}+ISNUMBER($B{row})*(ISNUMBER({low})+ISNUMBER({high})>0)"
                f"*(1-ISNUMBER({low})*({low}>$B{row}))*(1-ISNUMBER({high})*({high}<=$B{row}))>0)"
            )
        # Hidden columns find the level's row in the rate table, or else that of (other).
        place = f"ROW({cells('level')})-1"
        other = f'SUMPRODUCT({mine}*EXACT({cells("level")},"{OTHER}")*({place}))'
        sheet[f"H{row}"] = f"=SUMPRODUCT({mine}*{match}*({place}))"
        sheet[f"F{row}"] = f"=IF(H{row}>0,H{row},{other})"
        sheet[f"G{row}"] = f'=IF(F{row}>0,INDEX({cells("level")},F{row}),"")'
        for i, part in enumerate(parts, 3):
            cell = sheet.cell(row, i, f"=IF($F{row}>0,INDEX({cells(part)},$F{row}),NA())")
            cell.number_format = _format(own[part].min())
    row = 5 + len(rows)
    _put(sheet, row, 1, "Exposure")
    _put(sheet, row, 2, 1, "from").fill = _INPUT
    for r in range(5, row + 1):
        sheet.cell(r, 2).alignment = Alignment(horizontal="left")
    _put(sheet, row + 1, 1, "This risk").font = _BOLD
    for i, part in enumerate(parts, 3):
        letter, times = get_column_letter(i), f"*$B{row}" * (part != "severity")
        cell = sheet.cell(row + 1, i, f"=PRODUCT({letter}5:{letter}{row - 1}){times}")
        cell.font, cell.number_format = _BOLD, _format(table[part][0] / 100)
    _basis(sheet, row + 3, basis, notes)
    for letter, width in zip("ABCDE", (38, 38, 16, 16, 16), strict=True):
        sheet.column_dimensions[letter].width = width
    for letter in "FGH":
        sheet.column_dimensions[letter].hidden = True


def _pair(name: str, factors: Mapping[Any, int]) -> tuple[str, str] | None:
    """The two factors of an interaction."""
    pairs = ((first, name.removeprefix(f"{first} × ")) for first in factors)
    return next((pair for pair in pairs if pair[1] != name and pair[1] in factors), None)


def _basis(sheet: Any, row: int, basis: Mapping[str, Any], notes: Sequence[str]) -> None:
    for i, (name, value) in enumerate(basis.items()):
        _put(sheet, row + i, 1, _BASIS.get(name, name.capitalize()))
        _put(sheet, row + i, 2, value, name).alignment = Alignment(horizontal="left")
    for i, note in enumerate(notes, row + len(basis) + 1):
        _put(sheet, i, 1, note).alignment = Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(f"A{i}:E{i}")
        sheet.row_dimensions[i].height = 15 * (1 + len(note) // 125) + 5
