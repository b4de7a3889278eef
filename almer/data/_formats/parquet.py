"""A Parquet file, or a folder of them, a block of rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from almer._core.errors import InputError
from almer.data._formats.arrow import as_numbers, as_text
from almer.data._formats.encoding import first_bytes
from almer.data._formats.source import ROWS_AT_ONCE, Block, Source, Wanted

_BLANK_KEY = "__HIVE_DEFAULT_PARTITION__"
# Such a table's folder keeps the files of its earlier versions too.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata": "Iceberg"}


def is_parquet(path: Path) -> bool:
    head = first_bytes(path)
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t|_ "


def blocks(source: Source, wanted: Wanted) -> Iterator[Block]:
    row = 1
    for path, keys in _parts(source.path):
        name = path.relative_to(source.path.parent).as_posix()
        for count, columns in _batches(path, keys, wanted, name):
            yield Block(row + np.arange(count), columns)
            row += count


def _parts(path: Path) -> list[tuple[Path, dict[str, str]]]:
    """Each file, with the values that the names of its folders give it, as in year=2024."""
    if not path.is_dir():
        return [(path, {})]
    for mark, kind in _VERSIONED.items():
        if (path / mark).is_dir():
            raise InputError(
                f"{path.name} is a {kind} table, whose files may hold deleted rows. Export its "
                "current version as Parquet."
            )
    found = []
    for file in sorted(path.rglob("*")):
        names = file.relative_to(path).parts
        if file.is_dir() or any(name[0] in "._" and "=" not in name for name in names):
            continue  # Writers leave marks and checksums under such names.
        if not is_parquet(file):
            raise InputError(
                f"A folder is read as the parts of one Parquet table, but {file} is no Parquet "
                "file. Name a single file, or move that one out."
            )
        pairs = (name.split("=", 1) for name in names[:-1] if "=" in name)
        found.append((file, {unquote(k): unquote(v) * (v != _BLANK_KEY) for k, v in pairs}))
    if not found:
        raise InputError(f"{path} is a folder, and has no Parquet files. Name a file.")
    return found


def _batches(
    path: Path, keys: dict[str, str], wanted: Wanted, name: str
) -> Iterator[tuple[int, dict[str, Any]]]:
    from pyarrow.parquet import ParquetFile

    try:
        with ParquetFile(path, pre_buffer=False) as file:
            stored = file.schema_arrow.names
            header = [*stored, *(key for key in keys if key not in stored)]
            names = {asked: header[i] for asked, i in wanted.places(header, name).items()}
            # With no column to read, the rows would go uncounted.
            chosen = [own for own in stored if own in names.values()] or stored[:1]
            for batch in file.iter_batches(ROWS_AT_ONCE, columns=chosen):
                columns = {}
                for asked, own in names.items():
                    if own in stored:
                        read = as_numbers if asked in wanted.numeric else as_text
                        columns[asked] = read(batch[own], file.schema_arrow.field(own), name)
                    else:
                        columns[asked] = pa.repeat(keys[own], len(batch))
                yield len(batch), columns
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"{name} has a column of a type that cannot be read: {error}.") from error
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or truncated Parquet file.") from error
