"""The one reader of users' files, whatever their format."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from almer._errors import InputError
from almer._files import PathLike
from almer.data import _delimited, _parquet, _workbook
from almer.data._encoding import encoding_of, first_bytes
from almer.data._notation import Notation
from almer.data._source import Block, Source, Wanted
from almer.data._table import Table


def read(
    path: PathLike,
    numbers: Sequence[str] = (),
    text: Sequence[str] = (),
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read some columns of a CSV, TSV, Parquet or xlsx file, as the commands do.

    Parameters
    ----------
    numbers, text
        The columns that hold numbers, and those that hold levels or keys. Levels stay as they are
        written, so that "NA" is a region and "01" differs from "1".
    sheet
        A workbook's sheet, by name or by number from 1. By default the one that has the columns.
    decimal, encoding
        The decimal mark and the text's encoding, where the file leaves them open.

    Returns
    -------
    The columns, under the names asked for. The index has each row's number in the file. A blank
    number is NaN, and a value that is no number stays text, for the model to accept or refuse.
    """
    for name, given in {"numbers": numbers, "text": text}.items():
        if isinstance(given, str) or not isinstance(given, Sequence):
            raise InputError(f"{name} must be a list of column names; found {given!r:.60}.")
    if not (numbers or text):
        raise InputError("Name the columns to read, as numbers and as text.")
    source = Source(Path(path), None if sheet is None else str(sheet), decimal, encoding)
    return read_table(source, numbers, text).frame


def read_table(
    source: Source,
    numeric: Sequence[str],
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    measured: Sequence[str] = (),
) -> Table:
    """All the rows at once. The arguments are those of `read_blocks`."""
    frames = [table.frame for table in read_blocks(source, numeric, text, optional, measured)]
    for name, column in frames[0].items():
        if column.dtype == "category":  # Row groups may each list their own levels.
            levels = pd.concat([f[name].cat.categories.to_series() for f in frames]).unique()
            for frame in frames:
                frame[name] = frame[name].cat.set_categories(levels)
    return Table(pd.concat(frames), source.name)


def read_blocks(
    source: Source,
    numeric: Sequence[str],
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    measured: Sequence[str] = (),
) -> Iterator[Table]:
    """The named columns, some rows at a time. `optional` ones that are `measured` hold numbers."""
    wanted = Wanted([*numeric, *text], optional, list(dict.fromkeys([*numeric, *measured])))
    blocks, empty = _blocks(source, wanted), True
    notation = Notation(source, wanted.numeric, [*text, *measured], blocks)
    for block in blocks():
        if len(block.numbers):
            parsed, empty = notation.numbers(block), False
            columns = {
                name: parsed[name] if name in parsed else _column(array)
                for name, array in block.columns.items()
            }
            yield Table(pd.DataFrame(columns, block.numbers, copy=False), source.name, partial=True)
    if empty:
        raise InputError(f"{source.name} has a header but no rows: it is empty.")


def _column(array: Any) -> Any:
    if pa.types.is_string(array.type):
        return pd.arrays.ArrowStringArray(array.cast(pa.large_string()))
    return array.to_pandas().array if pa.types.is_dictionary(array.type) else array.to_numpy(False)


def _blocks(source: Source, wanted: Wanted) -> Callable[[], Iterator[Block]]:
    """The format goes by the file's first bytes, not by its name."""
    head = first_bytes(source.path)
    if head.startswith(b"PK\x03\x04"):
        return partial(_workbook.blocks, source, wanted)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source.path.name} is an old xls workbook, or has a password. Save it as plain xlsx."
        )
    if source.sheet is not None:
        raise InputError(f"{source.path.name} is no xlsx workbook, so it has no sheet to choose.")
    if head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t|_ ":
        return partial(_parquet.blocks, source, wanted)
    return partial(_delimited.blocks, source, encoding_of(source.path, source.encoding), wanted)
