"""Arrow's types as numbers or as text. Each is read for what it means, or refused by name."""

import contextlib
import json
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer.data._spelling import label_of

_T = pa.types


def as_written(values: Any) -> Floats:
    """Short floats as the decimals that they stand for. Merely widened, 1.4 is 1.39999998."""
    distinct, which = np.unique(values, return_inverse=True)
    return np.asarray(distinct.astype(str).astype(float)[which])


def unwidened(value: float) -> float:
    """The decimal that a fraction stands for, if it has been widened from a float32."""
    widened = abs(value) < 2**24 and float(np.float32(value)) == value and len(repr(value)) > 12
    return float(str(np.float32(value))) if widened else value


def as_numbers(column: Any, field: Any, source: str) -> Any:
    """Floats; or text, which the file's notation has yet to settle."""
    column, extension, _ = _unwrapped(column, field)
    kind = column.type
    if extension is None and _T.is_floating(kind) and kind.bit_width < 64:
        return pa.array(as_written(column.to_numpy(zero_copy_only=False)))
    if extension is None and _T.is_decimal(kind):  # Arrow's own cast may miss the nearest float.
        return column.cast(pa.string()).cast(pa.float64())
    exact = _T.is_integer, _T.is_floating, _T.is_boolean, _T.is_null
    if extension is None and any(test(kind) for test in exact):
        return column.cast(pa.float64(), safe=False)
    if extension is None and _is_text(kind):
        return as_text(column, pa.field(field.name, kind), source)
    raise _refusal(field, extension, "numbers", source)


def as_text(column: Any, field: Any, source: str) -> Any:
    """Text; or an ordered dictionary of text, which keeps the order of its levels."""
    if _T.is_dictionary(column.type) and column.type.ordered:
        own = as_text(column.dictionary, field.with_type(column.dictionary.type), source)
        return pa.DictionaryArray.from_arrays(column.indices, own, ordered=True)
    column, extension, details = _unwrapped(column, field)
    kind = column.type
    if extension == "pandas.period":
        return _each(column, lambda n: pd.Period(ordinal=n, freq=json.loads(details)["freq"]))
    if extension == "pandas.interval":
        closed = json.loads(details)["closed"]
        ends = (own.to_pandas() for own in column.flatten())
        bands = pd.arrays.IntervalArray.from_arrays(*ends, closed=closed)
        codes, distinct = pd.factorize(bands, use_na_sentinel=False)
        return pa.array(["" if pd.isna(b) else str(b) for b in distinct], pa.string()).take(codes)
    if extension == "arrow.uuid":
        return _each(column, lambda raw: uuid.UUID(bytes=raw))
    if extension is None and _T.is_floating(kind):  # Arrow would write a long key with an exponent.
        return _each(as_numbers(column, pa.field(field.name, kind), source), float)
    if extension is None and _T.is_duration(kind):
        return _each(column, pd.Timedelta)
    if extension is None and _T.is_decimal(kind):
        text = column.cast(pa.string())
        if pc.any(pc.match_substring(text, "E")).as_py():
            return _each(column.cast(pa.decimal256(76, kind.scale)), lambda value: value)
        return pc.replace_substring_regex(text, r"\.0+$|(\.\d*[1-9])0+$", r"\1").fill_null("")
    if extension in (None, "arrow.json") and not _T.is_nested(kind):
        with contextlib.suppress(pa.ArrowException):
            return column.cast(pa.string()).fill_null("")
    raise _refusal(field, extension, "numbers or text", source)


def plain(column: pd.Series, source: str) -> pd.Series:
    """A column of a frame, in a type whose values pandas takes for what they mean."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return plain(column.sparse.to_dense(), source)
    if isinstance(dtype, pd.CategoricalDtype):
        levels = plain(dtype.categories.to_series(name=column.name), source)
        same = levels.dtype == dtype.categories.dtype
        return column if same else column.cat.rename_categories(levels.to_list())
    if isinstance(dtype, pd.ArrowDtype):
        kind = dtype.pyarrow_dtype
        if not (dtype.kind in "biufmM" or _T.is_string(kind) or _T.is_large_string(kind)):
            whole = pa.chunked_array(pa.array(column.array)).combine_chunks()
            text = as_text(whole, pa.field(str(column.name), kind), source)
            return pd.Series(to_pandas(text), column.index, name=column.name)
    if dtype.kind == "f" and (short := getattr(dtype, "numpy_dtype", dtype)).itemsize < 8:
        values = column.to_numpy(short, na_value=np.nan)
        return pd.Series(as_written(values), column.index, name=column.name)
    return column


def to_pandas(array: Any) -> Any:
    """The result of `as_numbers` or `as_text`, for a frame."""
    if _T.is_string(array.type):
        return pd.arrays.ArrowStringArray(array.cast(pa.large_string()))
    return array.to_pandas().array if _T.is_dictionary(array.type) else array.to_numpy(False)


def _unwrapped(column: Any, field: Any) -> tuple[Any, str | None, bytes]:
    """The plain values, and the name and details of any extension type that they store.

    Arrow knows an extension only once its library is loaded. Until then the field names it.
    """
    marks = field.metadata or {}
    name = marks.get(b"ARROW:extension:name", b"").decode()
    details = marks.get(b"ARROW:extension:metadata", b"")
    while True:
        if _T.is_dictionary(kind := column.type):
            column = column.dictionary.take(column.indices)
        elif _T.is_run_end_encoded(kind):
            column = pc.run_end_decode(column)
        elif isinstance(kind, pa.BaseExtensionType):
            name, column = kind.extension_name, column.storage
            details = getattr(kind, "__arrow_ext_serialize__", bytes)()
        elif str(kind) in ("string_view", "binary_view"):
            column = pa.array(column.to_pylist(), str(kind).removesuffix("_view"))
        elif name == "arrow.bool8":
            return column.cast(pa.bool_()), None, b""
        else:
            return column, name or None, details


def _is_text(kind: Any) -> bool:
    tests = _T.is_string, _T.is_large_string, _T.is_binary, _T.is_large_binary
    return any(test(kind) for test in tests)


def _each(column: Any, meaning: Callable[[Any], object]) -> Any:
    coded = column.dictionary_encode(null_encoding="encode")
    values = coded.dictionary.to_pylist()
    texts = ["" if pd.isna(value) else label_of(meaning(value)) for value in values]
    return pa.array(texts, pa.string()).take(coded.indices)


def _refusal(field: Any, extension: str | None, needed: str, source: str) -> InputError:
    return InputError(
        f"In {source}, column {field.name!r} holds {extension or field.type}, not {needed}."
    )
