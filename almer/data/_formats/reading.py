"""The one reader of users' files, whatever their format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer._core.files import PathLike
from almer._core.text import listed
from almer.data._formats import delimited, parquet, workbook
from almer.data._formats.arrow import to_pandas
from almer.data._formats.encoding import encoding_of
from almer.data._formats.notation import Notation, without_units
from almer.data._formats.sheets import is_workbook
from almer.data._formats.source import Block, Source, Wanted
from almer.data._table import Table
from almer.data._tally import open_from


def read(
    path: PathLike,
    numbers: Sequence[str] = (),
    text: Sequence[str] = (),
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read some columns of a text file, a workbook or Parquet, as the commands do.

    Parameters
    ----------
    path
        The file, or a folder of Parquet files.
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

    Warns
    -----
    DataWarning
        Naming any such value, unless it is an open class of counts such as "4+".
    """
    for name, given in {"numbers": numbers, "text": text}.items():
        if isinstance(given, str) or not isinstance(given, Sequence):
            raise InputError(f"{name} must be a list of column names; found {given!r:.60}.")
    if not (numbers or text):
        raise InputError("Name the columns to read, as numbers and as text.")
    source = Source(Path(path), None if sheet is None else str(sheet), decimal, encoding)
    table = read_table(source, numbers, text)
    for name in numbers:
        if (other := np.isnan(table.values(name)) & ~table.blanks(name)).any():
            other[other] = [open_from(value) is None for value in table.column(name)[other]]
        if other.any():
            found = listed([repr(value) for value in table.column(name)[other].unique()], 3)
            warn(
                f"In {table.source}, column {name!r} has text where a number should be, so it is "
                f"no column of numbers: {found} in {table.rows(other)}.",
                DataWarning,
            )
    return table.frame


def read_table(
    source: Source,
    numeric: Sequence[str],
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    measured: Sequence[str] = (),
) -> Table:
    """All the rows at once. The arguments are those of `read_blocks`."""
    return joined(read_blocks(source, numeric, text, optional, measured))


def joined(blocks: Iterable[Table]) -> Table:
    tables = list(blocks)
    frames = [table.frame for table in tables]
    for name in frames[0]:
        # Row groups may each list their own levels.
        if all(name in frame and frame[name].dtype == "category" for frame in frames):
            levels = pd.concat([f[name].cat.categories.to_series() for f in frames]).unique()
            for frame in frames:
                frame[name] = frame[name].cat.set_categories(levels)
    return Table(pd.concat(frames), tables[0].source)


def read_blocks(
    source: Source,
    numeric: Sequence[str],
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    measured: Sequence[str] = (),
    header: list[str] | None = None,
) -> Iterator[Table]:
    """The named columns, some rows at a time. `optional` ones that are `measured` hold numbers.

    A list given as `header` receives the names of all the file's columns.
    """
    numbers = list(dict.fromkeys([*numeric, *measured]))
    wanted = Wanted([*numeric, *text], optional, numbers, [*text, *measured], header)
    blocks, empty = _blocks(source, wanted), True
    notation = Notation(source, wanted.numeric, wanted.labels, blocks)
    for block in blocks():
        block = without_units(block, wanted, source) if empty and len(block.numbers) else block
        if len(block.numbers):
            parsed, empty = notation.numbers(block), False
            columns = {
                name: parsed[name] if name in parsed else to_pandas(array)
                for name, array in block.columns.items()
            }
            yield Table(pd.DataFrame(columns, block.numbers, copy=False), source.name, partial=True)
    if empty:
        raise InputError(f"{source.name} has a header but no rows: it is empty.")


def _blocks(source: Source, wanted: Wanted) -> Callable[[], Iterator[Block]]:
    """The format goes by the file's first bytes, not by its name."""
    folder = source.path.is_dir()
    if not folder and is_workbook(source.path):
        return partial(workbook.blocks, source, wanted)
    if source.sheet is not None:
        raise InputError(f"{source.path.name} is no workbook, so it has no sheet to choose.")
    if folder or parquet.is_parquet(source.path):
        return partial(parquet.blocks, source, wanted)
    return partial(delimited.blocks, source, encoding_of(source.path, source.encoding), wanted)
