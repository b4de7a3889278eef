"""The thin labelled layer between users' arguments and plain array kernels."""

import math
from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from almer._core.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Rows: TypeAlias = NDArray[Any]  # Places in flattened parameters, which pass among the floats.
Values: TypeAlias = ArrayLike | xr.DataArray

SAMPLE_DIMS = ("chain", "draw")
CHUNKS = "almer_chunks"  # The key under which an array recalls how Dask had cut its draws.

_DOMAINS: dict[str, Callable[[Floats], NDArray[np.bool_]]] = {
    "a number": lambda v: ~np.isnan(v),
    "finite": np.isfinite,
    "positive": lambda v: v > 0,
    "zero or more": lambda v: v >= 0,
    "positive and finite": lambda v: (v > 0) & (v < np.inf),
    "finite and zero or more": lambda v: (v >= 0) & (v < np.inf),
    "finite and above -1": lambda v: (v > -1) & (v < np.inf),
    "between 0 and 1": lambda v: (v >= 0) & (v <= 1),
    "between -1 and 1": lambda v: np.abs(v) <= 1,
    "at least 0 and below 1": lambda v: (v >= 0) & (v < 1),
    "above 0 and at most 1": lambda v: (v > 0) & (v <= 1),
    "above 0 and below 1": lambda v: (v > 0) & (v < 1),
    "between 0 and 60": lambda v: (v >= 0) & (v <= 60),
    "finite and 1 or more": lambda v: (v >= 1) & (v < np.inf),
    "finite and above 1": lambda v: (v > 1) & (v < np.inf),
    "a whole number, zero or more": lambda v: (v >= 0) & (v < np.inf) & (v == np.floor(v)),
}


def numbers(value: Values, name: str, domain: str) -> Floats:
    """Copy `value` into a read-only array of floats that all lie in the named domain."""
    try:
        raw = np.asarray(value)
        if value is None or raw.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(raw, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers: {value!r:.60}") from None
    valid = _DOMAINS[domain](array)
    if not valid.all():
        raise InputError(f"{name} must be {domain}; found {array[~valid].flat[0]:g}.")
    array.flags.writeable = False
    return array


def single(value: Values, name: str, domain: str) -> float:
    """One number, which lies in the named domain."""
    if (array := numbers(value, name, domain)).ndim:
        raise InputError(f"{name} must be a single number.")
    return float(array)


def whole(value: object, name: str, least: int, most: float = np.inf) -> int:
    """One whole number from `least` to `most`."""
    if type(value) is bool or not (isinstance(value, int | np.integer) and least <= value <= most):
        span = f" from {least} to {most}" if most < np.inf else f", {least} or more"
        raise InputError(f"{name} must be a whole number{span}; found {value!r:.60}.")
    return int(value)


def labelled(
    value: Values, name: str, domain: str = "a number", taken: Collection[Hashable] = ()
) -> xr.DataArray:
    """Check an argument and label it: a plain list becomes a new dimension called `name`.

    The dimension gets a numbered name if `name` is among those already `taken`.
    """
    array = numbers(value, name, domain)
    if isinstance(value, xr.DataArray):
        own = value.copy(deep=False, data=array)
        if value.chunks is not None:
            chunks = dict(zip(value.dims, map(max, value.chunks), strict=True))
            own.encoding = {CHUNKS: {dim: chunks[dim] for dim in sample_dims(value)}}
        return own
    dim, number = name, 1
    while dim in taken:
        number += 1
        dim = f"{name}_{number}"
    if array.ndim == 1:
        return xr.DataArray(array, coords={dim: array})
    return xr.DataArray(array, dims=[f"{dim}_axis{axis}" for axis in range(array.ndim)])


def generator(random_state: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            "random_state must be a whole number, zero or more, or a NumPy generator; found "
            f"{random_state!r:.60}."
        ) from None


def check_pairing(**values: object) -> None:
    """Refuse pandas Series that would be paired by position although their labels differ."""
    labelled = [
        (name, value.index) for name, value in values.items() if isinstance(value, pd.Series)
    ]
    for name, index in labelled[1:]:
        if not index.equals(labelled[0][1]):
            raise InputError(
                f"{labelled[0][0]} and {name} have different indexes, so their values cannot be "
                "paired. Put them in one frame, or reindex one by the other."
            )


def sample_dims(array: xr.DataArray) -> list[str]:
    """The dimensions of `array` that run over posterior draws."""
    return [dim for dim in SAMPLE_DIMS if dim in array.dims]


class Layout:
    """The dimensions shared by some arrays, which must agree exactly wherever they meet.

    xarray would join arrays of unequal length on their common labels, and so drop draws unseen.
    Dimensions in `core` are checked too, but left to the kernel. The dimension `own` is left to the
    kernel unchecked, for it means something different in each array.
    """

    def __init__(
        self, *arrays: xr.DataArray, core: Collection[Hashable] = (), own: Hashable = None
    ) -> None:
        sizes: dict[Hashable, int] = {}
        labels: dict[Hashable, Any] = {}
        for array in arrays:
            for dim, size in array.sizes.items():
                if dim != own and sizes.setdefault(dim, size) != size:
                    raise InputError(_mismatch(dim, f"lengths {sizes[dim]} and {size}"))
            for dim, index in array.indexes.items() if array.coords else ():
                if dim in sizes and not labels.setdefault(dim, index).equals(index):
                    raise InputError(_mismatch(dim, "different labels"))
        self.core_sizes = {dim: size for dim, size in sizes.items() if dim in core}
        self.sizes = {dim: size for dim, size in sizes.items() if dim not in core}
        self.labels = {dim: index for dim, index in labels.items() if dim not in core}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def move_last(self, dims: Collection[Hashable]) -> None:
        """Put `dims` after the others, so that their elements lie together once flattened."""
        self.sizes = dict(sorted(self.sizes.items(), key=lambda item: item[0] in dims))

    def spread(self, array: xr.DataArray, *core: Hashable) -> Floats:
        """The values with one axis for each dimension, then `core`; absent ones have length 1."""
        order = [*self.sizes, *core]
        axes = [array.dims.index(dim) for dim in order if dim in array.dims]
        return array.to_numpy().transpose(axes).reshape([array.sizes.get(dim, 1) for dim in order])

    def flat(self, array: xr.DataArray, *core: Hashable) -> Floats:
        """The values broadcast in full, with all but the `core` dimensions merged into one."""
        inner = [self.core_sizes.get(dim, array.sizes.get(dim, 1)) for dim in core]
        full = np.broadcast_to(self.spread(array, *core), [*self.shape, *inner])
        return full.reshape(math.prod(self.shape), *inner)

    def index(self) -> xr.DataArray:
        """The place of each element once the layout is flattened."""
        return self.wrap(np.arange(math.prod(self.shape)))

    def wrap(self, values: ArrayLike) -> xr.DataArray:
        """Label a kernel's result, which is either flat or broadcasts to the layout."""
        result = np.asarray(values)
        if result.size != math.prod(self.shape):
            result = np.broadcast_to(result, self.shape).copy()
        return xr.DataArray(result.reshape(self.shape), self.labels or None, list(self.sizes))

    def wrap_with(self, values: Floats, last: Hashable) -> xr.DataArray:
        """Label an array that has a row for each element, and runs along `last` within it."""
        shaped = values.reshape(*self.shape, -1)
        return xr.DataArray(shaped, self.labels or None, [*self.sizes, last])


def _mismatch(dim: Hashable, found: str) -> str:
    advice = (
        "Fit both with the same numbers of chains and draws, or select the same draws from each."
        if dim in SAMPLE_DIMS
        else "Rename one of them if they are meant to be crossed."
    )
    return f"The dimension {dim!r} occurs with {found}, so the values cannot be paired. {advice}"


def draws_at(draws: Integers, shape: tuple[int, ...], dims: Any) -> Any:
    """The selection that lays these draws along `dims`. They are numbered through the chains."""
    places = np.unravel_index(draws, shape)
    return {dim: xr.Variable(dims, own) for dim, own in zip(SAMPLE_DIMS, places, strict=True)}
