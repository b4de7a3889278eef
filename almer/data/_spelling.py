"""How a value is written as a level or a key, and which spellings are one."""

import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd

MISSING = "(missing)"
_WHOLE = re.compile(r"0|-?[1-9]\d*")
# A workbook's escapes for a tab and for line breaks, which outlive its export to other formats.
_ESCAPED_SPACE = re.compile("_x000[9AD]_")
# Unicode's full compatibility form would go too far: it makes 10² into 102.
_WIDTHS = {
    code: unicodedata.normalize("NFKC", chr(code))
    for code in range(0xFF01, 0xFFEF)
    if unicodedata.decomposition(chr(code)).startswith(("<wide>", "<narrow>"))
}
_INVISIBLE = dict.fromkeys([0xAD, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF])
_NARROWED = _WIDTHS | _INVISIBLE


def narrowed(text: str) -> str:
    """With letters and digits of the usual width, and without characters that do not show."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_NARROWED))


def fold(text: object) -> str:
    """The form under which names that differ only in case, spacing or Unicode form are one."""
    return narrowed(" ".join(narrowed(_ESCAPED_SPACE.sub(" ", str(text))).split()).casefold())


def label_of(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        written = f"{value + 0 if value.is_zero() else value:f}"
        return written.rstrip("0").rstrip(".") if "." in written else written
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    text = "" if pd.isna(value) is True else str(value).replace("\0", " ")  # netCDF holds no NUL.
    text = " ".join(_ESCAPED_SPACE.sub(" ", text).split())
    # A whole number that has been a float on its way is written like 12.0.
    if text.endswith(".0") and _WHOLE.fullmatch(text[:-2]):
        return text[:-2]
    return text if narrowed(text).strip() else MISSING
