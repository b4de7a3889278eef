"""What every law shares: immutability, broadcasting and the SciPy-style methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import (
    SAMPLE_DIMS,
    Floats,
    Layout,
    Rows,
    Values,
    generator,
    labelled,
    sample_dims,
    whole,
)

COMPONENT = "component"


class Law(ABC):
    """A distribution. Subclasses give plain array kernels, which take `_arrays` as arguments."""

    _names: ClassVar[tuple[str, ...]]
    _arrays: tuple[xr.DataArray, ...]
    _layout: Layout

    def _freeze(self, *arrays: xr.DataArray, **parameters: object) -> None:
        """Set the kernels' arguments and the public parameters, once and for all."""
        vars(self).update(parameters, _arrays=arrays, _layout=Layout(*arrays, core=[COMPONENT]))
        if 0 in (*self._layout.shape, *self._layout.core_sizes.values()):
            raise InputError(f"A parameter of {type(self).__name__} is empty.")

    def _index(self, *arrays: xr.DataArray, **parameters: object) -> None:
        """Freeze a law that has a row for each element of these arrays, broadcast together."""
        self._freeze(Layout(*arrays).index(), **parameters)

    def _of(self, part: Any, rows: Rows) -> list[Floats]:
        """The arguments that a parameter, or the kernels of another law, have in these rows."""
        flat = (
            [self._layout.flat(part)]
            if isinstance(part, xr.DataArray)
            else part._flat(self._layout)
        )
        return [array[rows] for array in flat]

    def _select(self, selection: Mapping[Hashable, slice | int]) -> Self:
        """The law with some of its parameters' values, such as some of the draws."""
        if not any(dim in self._layout.sizes for dim in selection):
            return self
        return type(self)(*(selected(getattr(self, name), selection) for name in self._names))

    def _spread(self, layout: Layout) -> list[Floats]:
        """The kernels' arguments. Those of a mixture keep their components on a last axis."""
        return [
            layout.spread(array, COMPONENT) if COMPONENT in array.dims else layout.spread(array)
            for array in self._arrays
        ]

    def _flat(self, layout: Layout) -> list[Floats]:
        """The kernels' arguments with a row for each element of a layout that holds the law's."""
        return [
            layout.flat(array, COMPONENT) if COMPONENT in array.dims else layout.flat(array)
            for array in self._arrays
        ]

    def _apply(self, kernel: Callable[..., Floats], *arguments: xr.DataArray) -> xr.DataArray:
        if any(COMPONENT in argument.dims for argument in arguments):
            raise InputError(f"The dimension {COMPONENT!r} is kept for the terms of a mixture.")
        layout = Layout(*self._arrays, *arguments, core=[COMPONENT])
        with np.errstate(divide="ignore", over="ignore"):
            return layout.wrap(kernel(*map(layout.spread, arguments), *self._spread(layout)))

    def _argument(self, value: Values, name: str, domain: str = "a number") -> xr.DataArray:
        return labelled(value, name, domain, taken=self._layout.sizes)

    def cdf(self, x: Values) -> xr.DataArray:
        """The probability of `x` or less."""
        return self._apply(self._cdf, self._argument(x, "x"))

    def sf(self, x: Values) -> xr.DataArray:
        """The probability of more than `x`, accurate far into the tail."""
        return self._apply(self._sf, self._argument(x, "x"))

    def ppf(self, q: Values) -> xr.DataArray:
        """The least `x` with `cdf(x) >= q`."""
        level = self._argument(q, "q", "between 0 and 1")
        return self._apply(lambda q, *p: self._quantile(q, 1 - q, *p), self._eased(level, -1))

    def isf(self, q: Values) -> xr.DataArray:
        """The least `x` with `sf(x) <= q`."""
        level = self._argument(q, "q", "between 0 and 1")
        return self._apply(lambda q, *p: self._quantile(1 - q, q, *p), self._eased(level, 1))

    def _eased(self, level: xr.DataArray, side: int) -> xr.DataArray:
        """The level at which to take a quantile, where `side` says which way is easier to reach."""
        if not self._has_steps():
            return level
        # A level that is exactly a step of the cdf must not be missed by rounding.
        return (level * (1 + side * 4e-15)).where(level < 1 - 1e-13, level)

    def _has_steps(self) -> bool:
        """Whether the cdf may be flat after a jump."""
        return False

    def mean(self) -> xr.DataArray:
        """The expected value."""
        return self._apply(self._mean)

    def var(self) -> xr.DataArray:
        """The variance."""
        return self._apply(self._var)

    def std(self) -> xr.DataArray:
        """The standard deviation."""
        return self.var() ** 0.5

    def rvs(
        self, size: int | None = None, random_state: int | np.random.Generator | None = None
    ) -> xr.DataArray:
        """Draw one value for each set of parameters, or `size` along the dimension "sample"."""
        if size is not None:
            whole(size, "size", 0)
        extra = [] if size is None else [xr.DataArray(np.empty(size), dims="sample")]
        layout = Layout(*self._arrays, *extra, core=[COMPONENT])
        rng = generator(random_state)
        try:
            return layout.wrap(self._rvs(rng, layout.shape, *self._spread(layout)))
        except ValueError as error:
            raise InputError(f"Cannot draw from {self!r:.100}: {error}") from None

    @abstractmethod
    def _cdf(self, x: Floats, *p: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, x: Floats, *p: Floats) -> Floats: ...

    @abstractmethod
    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        """The quantile with these probabilities on either side; the smaller one is exact."""

    @abstractmethod
    def _mean(self, *p: Floats) -> Floats: ...

    @abstractmethod
    def _var(self, *p: Floats) -> Floats: ...

    @abstractmethod
    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any: ...

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new law instead.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new law instead.")

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        pairs = ((getattr(self, name), getattr(other, name)) for name in self._names)
        return all(a.equals(b) if isinstance(a, xr.DataArray) else a == b for a, b in pairs)

    def __hash__(self) -> int:
        return hash((self._names, *(array.shape for array in self._arrays)))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={brief(getattr(self, name))}" for name in self._names)
        return f"{type(self).__name__}({shown})"


def selected(value: Any, selection: Mapping[Hashable, slice | int]) -> Any:
    """Select from an array, a law, or a sequence of laws."""
    if isinstance(value, xr.DataArray):
        picked = [dim for dim, own in selection.items() if isinstance(own, xr.Variable)]
        plain = value.drop_vars(picked, errors="ignore") if picked else value
        return plain.isel(selection, drop=True, missing_dims="ignore")
    if isinstance(value, tuple | list):
        return [selected(part, selection) for part in value]
    return value._select(selection) if isinstance(value, Law) else value


def averaged(value: Any) -> Any:
    """An array, a law, or a sequence of laws, with each parameter at its mean over the draws."""
    if isinstance(value, xr.DataArray):
        return value.mean(dims) if (dims := sample_dims(value)) else value
    if isinstance(value, tuple | list):
        return [averaged(part) for part in value]
    if isinstance(value, Law) and any(dim in value._layout.sizes for dim in SAMPLE_DIMS):
        return type(value)(*(averaged(getattr(value, name)) for name in value._names))
    return value


def brief(array: object) -> str:
    """A parameter's values if they are few, and otherwise its dimensions."""
    if not isinstance(array, xr.DataArray):
        return repr(array)
    if array.ndim == 0:
        return f"{float(array):g}"
    if array.ndim == 1 and array.size <= 8:
        return f"[{', '.join(f'{value:g}' for value in array.to_numpy())}]"
    return f"<{', '.join(f'{dim}: {size}' for dim, size in array.sizes.items())}>"


def parameter(value: Values, name: str, domain: str) -> xr.DataArray:
    """Check the parameter of a law that is no mixture."""
    array = labelled(value, name, domain)
    if COMPONENT in array.dims:
        raise InputError(f"{name} has the dimension {COMPONENT!r}, but this law is no mixture.")
    return array
