"""Opening a text file, gzipped or not, in whichever encoding it has."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from almer._core.errors import DataWarning, InputError, warn
from almer._core.text import listed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PIECE = 2**22
_STRAY = "almer.windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode(
        "cp1252", "backslashreplace"
    ), error.end


codecs.register_error(_STRAY, _as_windows_1252)


def first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"Cannot read {path}: it is read twice, so a pipe will not do.")
        with path.open("rb") as file:
            return file.read(8)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path) if first_bytes(path)[:2] == b"\x1f\x8b" else path.open("rb") as file:
            yield file
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path.name} is a damaged or truncated gzip file.") from None


@contextlib.contextmanager
def as_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    with _opened(path) as file:
        yield io.TextIOWrapper(file, encoding, _STRAY, newline="")


def encoding_of(path: Path, given: str | None = None) -> str:
    """The one that the file marks; else the one given; else UTF-8 or Windows-1252 if they fit."""
    with _opened(path) as file:
        head = file.read(64)
    known = next((name for mark, name in _MARKS if head.startswith(mark)), given)
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if known is None and len(zeros) > 1 and zeros.count(0) > 0.8 * len(zeros) and any(head):
            known = name
    if _decodes(path, known or "utf-8"):
        return known or "utf-8"
    if known is not None and (given or known != "utf-8-sig"):
        raise InputError(f"{path.name} is not valid {known}. Save it as UTF-8, or give --encoding.")
    _decodes(path, "latin-1")
    if lines := _stray_lines(path, marked=known is not None):
        warn(
            f"{path.name} is UTF-8, but has stray bytes in line{'s' * (len(lines) > 1)} "
            f"{listed(lines)}. Those were read as Windows-1252. If names look garbled, give "
            "--encoding.",
            DataWarning,
        )
        return known or "utf-8"
    warn(
        f"{path.name} is not UTF-8 and was read as Windows-1252. If names look garbled, give "
        "--encoding, or save it as UTF-8.",
        DataWarning,
    )
    return "cp1252"


def _decodes(path: Path, encoding: str) -> bool:
    decoder, blank = codecs.getincrementaldecoder(encoding)(), True
    with _opened(path) as file:
        try:
            while piece := file.read(_PIECE):
                if "\0" in (text := decoder.decode(piece)):
                    raise InputError(
                        f"{path.name} is not a text file that can be read. Save it as CSV, "
                        "Parquet or xlsx."
                    )
                blank = blank and not text.strip()
            decoder.decode(b"", final=True)
        except UnicodeError:
            return False
    if blank:
        raise InputError(f"{path.name} is empty.")
    return True


def _stray_lines(path: Path, marked: bool) -> list[int]:
    """The lines that are not UTF-8, in a file that otherwise is.

    Text in a code page hardly ever has valid UTF-8 beyond ASCII, so a little of that settles it.
    """
    valid, lines = 0, []
    with as_text(path, "latin-1") as file:
        for number, line in enumerate(file, 1):
            if not line.isascii():
                text = line.encode("latin-1").decode(errors="replace")
                lines += [number] * (stray := "\ufffd" in text)
                # By chance, an É before an apostrophe is valid too, but makes a lone rare letter.
                foreign = not stray and re.search("[^\0-\x7f]{2}|[\u0800-\U0010ffff]", text)
                valid += bool(foreign or re.search("[\xa0-\u017f]", text))
    return lines if marked or 2 * valid >= len(lines) else []


def read_text(path: Path) -> str:
    with as_text(path, encoding_of(path)) as file:
        return file.read().rstrip("\x1a")
