"""What a sheet holds besides its values: merged cells, hidden rows, formulas and errors.

The libraries that read the values do not report these, so each format is searched for them.
Rows and columns are numbered from 0.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

Cell = tuple[int, int]


@dataclass
class Marks:
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # The first cell and the last.
    hidden: set[int] = field(default_factory=set)
    errors: set[Cell] = field(default_factory=set)  # Those that would otherwise read as blanks.
    unsaved: set[Cell] = field(default_factory=set)  # Formulas with no stored value.
    zeros: set[Cell] = field(default_factory=set)  # Formulas whose stored value is 0.
    worked_out: set[int] = field(default_factory=set)  # The columns with any other formula.
    stale: bool = False  # Whether the workbook asks for its formulas to be worked out on opening.

    def formula(self, cell: Cell, value: object) -> None:
        if value is None:
            self.unsaved.add(cell)
        elif value in (0, "0", "0.0"):
            self.zeros.add(cell)
        else:
            self.worked_out.add(cell[1])


def _rows(file: IO[bytes], tag: str) -> Iterator[Any]:
    """Each element of the XML as it closes. Rows are then emptied, to keep the memory flat."""
    for _, element in ElementTree.iterparse(file):
        element.tag = element.tag.rpartition("}")[2]
        yield element
        if element.tag == tag:
            element.clear()


def of_xlsx(archive: zipfile.ZipFile, part: str) -> Marks:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    marks, row = Marks(), -1
    if not re.search(rb"mergeCell |hidden=|[<:]f[ >/]", archive.read(part)):
        return marks
    for name in archive.namelist():
        if name.endswith("workbook.xml"):
            marks.stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name)))
    with archive.open(part) as file:
        for element in _rows(file, "row"):
            if element.tag == "mergeCell":
                left, top, right, bottom = (n - 1 for n in range_boundaries(element.get("ref")))
                marks.merged.append(((top, left), (bottom, right)))
            if element.tag != "row":
                continue
            row, column = int(float(element.get("r", row + 2))) - 1, -1
            if element.get("hidden") in ("1", "true"):
                marks.hidden.add(row)
            for cell in element.iterfind("c"):
                column = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else column + 1
                if cell.find("f") is not None:
                    value = cell.findtext("v") or cell.findtext("is/t")
                    is_text = cell.get("t") == "str" and cell.find("v") is not None
                    marks.formula((row, column), value or ("" if is_text else None))
    return marks


def of_ods(path: Path, place: int) -> Marks:
    marks, sheet, row = Marks(), 0, 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as file:
        for element in _rows(file, "table-row"):
            sheet += element.tag == "table"
            if element.tag != "table-row" or sheet != place:
                continue
            own, column = _attributes(element), 0
            rows = range(row, row := row + int(own.get("number-rows-repeated", 1)))
            if own.get("visibility") in ("collapse", "filter"):
                marks.hidden.update(rows)
            for cell in map(_attributes, element):
                columns = range(
                    column, column := column + int(cell.get("number-columns-repeated", 1))
                )
                down, across = (
                    int(cell.get(f"number-{n}-spanned", 1)) for n in ("rows", "columns")
                )
                if down * across > 1:
                    last = rows[0] + down - 1, columns[0] + across - 1
                    marks.merged.append(((rows[0], columns[0]), last))
                for where in ((r, c) for r in rows for c in columns) if "formula" in cell else ():
                    if cell.get("value-type") == "error":
                        marks.errors.add(where)
                    else:
                        stored = "value-type" in cell or cell["shown"]
                        marks.formula(where, cell.get("value", "") if stored else None)
    return marks


def _attributes(element: Any) -> dict[str, Any]:
    named = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    return named | {"shown": len(element)}


def of_xls(path: Path, place: int) -> Marks:
    """From the records of Excel 97 to 2003, each of which starts with its kind and its length."""
    import olefile

    with olefile.OleFileIO(path) as container:
        stream = container.openstream("Workbook" if container.exists("Workbook") else "Book").read()

    def records(at: int) -> Iterator[tuple[int, bytes]]:
        depth = 0
        while True:
            kind, length = struct.unpack_from("<HH", stream, at)
            depth += (kind == 0x809) - (kind == 0x0A)  # A chart opens and closes within its sheet.
            if not depth:
                return
            yield kind * (depth == 1), stream[at + 4 : (at := at + 4 + length)]

    starts = [struct.unpack_from("<I", body)[0] for kind, body in records(0) if kind == 0x85]
    marks = Marks()
    # The library xlwt signs as "None", and stores every formula as empty text.
    by_xlwt = any(kind == 0x5C and body.strip() == b"None" for kind, body in records(0))
    for kind, body in records(starts[place]):
        cell = struct.unpack_from("<HH", body.ljust(4))
        # A formula's result that is no number: 2 for an error, and 3 for empty text.
        result = body[6] if kind == 6 and body[12:14] == b"\xff\xff" else None
        if kind == 0xE5:
            for top, bottom, left, right in struct.iter_unpack("<4H", body[2:]):
                marks.merged.append(((top, left), (bottom, right)))
        elif kind == 0x208 and body[12] & 0x20:
            marks.hidden.add(cell[0])
        elif (kind == 0x205 and body[7]) or result == 2:
            marks.errors.add(cell)
        elif result == 3:
            marks.formula(cell, None if by_xlwt else "")
        elif kind == 6:
            marks.formula(cell, struct.unpack_from("<d", body, 6)[0])
    return marks


def of_xlsb(path: Path, place: int) -> Marks:
    """From the binary records, whose kinds and lengths are written seven bits to a byte."""
    with zipfile.ZipFile(path) as archive:
        sheets = [body for kind, body in _records(archive.read("xl/workbook.bin")) if kind == 156]
        (length,) = struct.unpack_from("<I", sheets[place], 8)
        link = sheets[place][12 : 12 + 2 * length].decode("utf-16-le")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
        target = {own.get("Id"): own.get("Target", "") for own in links}[link]
        stream = archive.read(f"xl/{target.removeprefix('/xl/')}")
    marks, row = Marks(), 0
    for kind, body in _records(stream):
        first = int.from_bytes(body[:4], "little")
        if kind == 0:
            row = first
            marks.hidden.update([row] * bool(body[11] & 0x10))
        elif kind in (3, 11):
            marks.errors.add((row, first))
        elif kind == 9:
            marks.formula((row, first), struct.unpack_from("<d", body, 8)[0])
        elif kind == 176:
            top, bottom, left, right = struct.unpack("<4I", body)
            marks.merged.append(((top, left), (bottom, right)))
    return marks


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0

    def number() -> int:
        nonlocal at
        byte, at = stream[at], at + 1
        return byte if byte < 128 else byte - 128 + 128 * number()

    while at < len(stream):
        kind, length = number(), number()
        yield kind, stream[at : (at := at + length)]
