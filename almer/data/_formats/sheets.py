"""Opening a workbook: xlsx by openpyxl, which knows the cells' formats, and others by calamine."""

import contextlib
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from almer._core.errors import InputError, ignoring
from almer.data._formats.encoding import first_bytes
from almer.data._formats.marks import Marks, of_ods, of_xls, of_xlsb, of_xlsx

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# What the libraries and the layers under them raise for a file that is no workbook, or is damaged.
_FAULTS = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, SyntaxError)
_FAULTS_WITHIN = (AttributeError, LookupError, TypeError, ValueError)
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_ESCAPE = re.compile("_x([0-9A-Ca-c][0-9A-Fa-f]{3}|[EFef][0-9A-Fa-f]{3})_")


class Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterator[list[Any]]]  # The values from A1 on, with None or "" for a blank.
    marks: Callable[[], Marks]


class Padded(NamedTuple):
    """A number in a format such as 00, which shows it with leading zeros."""

    value: float
    digits: int


def is_workbook(path: Path) -> bool:
    return first_bytes(path).startswith((_ZIP, _OLE))


@contextlib.contextmanager
def opened(path: Path) -> Iterator[list[Sheet]]:
    from python_calamine import CalamineError

    try:
        with path.open("rb") as file:
            names = zipfile.ZipFile(file).namelist() if first_bytes(path)[:4] == _ZIP else None
            if names is None:
                _refuse_password(path)
                yield _by_calamine(file, partial(of_xls, path))
            elif "xl/workbook.bin" in names:
                yield _by_calamine(file, partial(of_xlsb, path))
            elif "content.xml" in names:
                yield _by_calamine(file, partial(of_ods, path))
            else:
                yield _by_openpyxl(_transitional(file))
    except InputError:
        raise
    except (*_FAULTS, *_FAULTS_WITHIN, CalamineError) as error:
        raise InputError(
            f"{path.name} is no workbook, or it is damaged or has a password. If it is a zip "
            "archive, unpack it; otherwise save it again as xlsx or CSV."
        ) from error


def _refuse_password(path: Path) -> None:
    import olefile

    with olefile.OleFileIO(path) as container:
        if container.exists("EncryptedPackage"):
            raise InputError(f"{path.name} has a password. Save a copy without it.")


def _by_calamine(file: IO[bytes], marks: Callable[[int], Marks]) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)

    def rows(place: int) -> Iterator[list[Any]]:
        return iter(book.get_sheet_by_index(place).to_python(skip_empty_area=False))

    return [
        Sheet(
            own.name, own.visible == SheetVisibleEnum.Visible, partial(rows, i), partial(marks, i)
        )
        for i, own in enumerate(book.sheets_metadata)
        if own.typ == SheetTypeEnum.WorkSheet
    ]


def _transitional(file: IO[bytes]) -> IO[bytes]:
    """Strict Open XML differs from the usual kind only in the names of its namespaces."""
    archive = zipfile.ZipFile(file)
    if not _STRICT.search(archive.read("_rels/.rels")):
        return file
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as usual:
        for name in archive.namelist():
            renamed = _STRICT.sub(
                rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)
            )
            usual.writestr(name, renamed)
    return copy


def _by_openpyxl(file: IO[bytes]) -> list[Sheet]:
    from openpyxl import load_workbook

    with ignoring(category=UserWarning):  # They are about styles.
        book = load_workbook(file, read_only=True, data_only=True)

    def rows(sheet: Any) -> Iterator[list[Any]]:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
        return ([_value(cell) for cell in row] for row in sheet.iter_rows(min_row=1, min_col=1))

    return [
        Sheet(
            sheet.title,
            sheet.sheet_state == "visible",
            partial(rows, sheet),
            partial(of_xlsx, zipfile.ZipFile(file), sheet._worksheet_path),  # noqa: SLF001
        )
        for sheet in book.worksheets
    ]


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value)
    if type(value) in (int, float) and cell.has_style and set(cell.number_format) == {"0"}:
        return Padded(value, len(cell.number_format))
    return value
