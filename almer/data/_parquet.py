"""A Parquet file, a block of rows at a time."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from almer._errors import InputError
from almer.data._source import ROWS_AT_ONCE, Block, Source, Wanted
from almer.data._table import label_of


def blocks(source: Source, wanted: Wanted) -> Iterator[Block]:
    from pyarrow.parquet import ParquetFile

    row = 1
    try:
        with ParquetFile(source.path, pre_buffer=False) as file:
            header = file.schema_arrow.names
            names = {name: header[i] for name, i in wanted.places(header, source.name).items()}
            for batch in file.iter_batches(ROWS_AT_ONCE, columns=list(set(names.values()))):
                columns = {
                    name: _plain(batch[own], name in wanted.numeric, name, source)
                    for name, own in names.items()
                }
                yield Block(row + np.arange(len(batch)), columns)
                row += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source.name} is a damaged or truncated Parquet file.") from error


def _plain(column: Any, numeric: bool, name: str, source: Source) -> Any:
    """Floats, text, or an ordered dictionary, which keeps the order of its levels."""
    if pa.types.is_dictionary(column.type):
        if column.type.ordered and not numeric:
            return column
        column = column.dictionary_decode()
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
    if numeric and any(test(column.type) for test in kinds):
        return column.cast(pa.float64(), safe=False)
    if pa.types.is_floating(column.type):  # Arrow would write a long key with an exponent.
        coded = column.cast(pa.float64()).dictionary_encode(null_encoding="encode")
        values = np.array(coded.dictionary.to_numpy(False), column.type.to_pandas_dtype())
        return pa.array(["" if np.isnan(x) else label_of(x) for x in values]).take(coded.indices)
    with contextlib.suppress(pa.ArrowException):
        if not (numeric and pa.types.is_temporal(column.type)):
            return column.cast(pa.string()).fill_null("")
    needed = "numbers" if numeric else "numbers or text"
    raise InputError(f"In {source.name}, column {name!r} holds {column.type}, not {needed}.")
