"""The Poisson-binomial law: the exact number of claims in the individual model."""

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import (
    SAMPLE_DIMS,
    Floats,
    Layout,
    Rows,
    Values,
    check_pairing,
    labelled,
    numbers,
)
from almer.laws._counts.generating_function import BINOMIALS, Program, Step
from almer.laws._counts.lattice import AT_MOST, BEYOND, EXACTLY
from almer.laws._counts.row_wise import RowWise, Solver
from almer.laws._cumulants import bernoulli_cumulants
from almer.laws._law import COMPONENT

ELEMENT = "element"

# Probabilities are held times this, so that no product of two is subnormal, which is very slow.
_SCALE = 1e150
_BLOCK = 64


class PoissonBinomial(RowWise):
    """The claims of independent risk elements, each of which has one with its own probability.

    The generating function is Π (1 - p + pz), the mean Σ p and the variance Σ p (1 - p). The
    probabilities are exact down to 1e-290.

    Parameters
    ----------
    p
        The elements' probabilities: a list, or a DataArray with the dimension "element".
    number
        How many elements have each probability; one by default.

    Examples
    --------
    >>> PoissonBinomial([0.1, 0.5]).pmf([0, 1, 2]).values.round(4)
    array([0.45, 0.5 , 0.05])
    """

    _names = ("p", "number")
    p: xr.DataArray
    number: xr.DataArray

    def __init__(self, p: Values, number: Values = 1) -> None:
        chances, copies = elements(
            p, "p", "between 0 and 1", number, "a whole number, zero or more"
        )
        self._index(Layout(chances, copies, core=[ELEMENT]).index(), p=chances, number=copies)

    @cached_property
    def _elements(self) -> tuple[Floats, Floats]:
        """The numbers and probabilities, by row and element."""
        p = self._layout.flat(self.p, ELEMENT)
        return np.broadcast_to(self._layout.flat(self.number, ELEMENT), p.shape), p

    @cached_property
    def _tables(self) -> Callable[[int], Solver]:
        number, p = self._elements
        return lru_cache(64)(lambda row: _Table(*_multiply_out(number[row], p[row])))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    def _solvers(self) -> Callable[[int], Solver]:
        return self._tables

    def _cumulants(self, order: int, *p: Rows) -> list[Floats]:
        number, chances = self._elements
        return [(number * one).sum(1)[p[0]] for one in bernoulli_cumulants(order, chances)]

    def _support(self, *p: Rows) -> tuple[Any, Any]:
        number, chances = self._elements
        return (number * (chances == 1)).sum(1)[p[0]], (number * (chances > 0)).sum(1)[p[0]]

    def _program(self, cap: int | None, *p: Rows) -> Program:
        return [Step(BINOMIALS, tuple(array[p[0]] for array in self._elements))]

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        level = np.asarray(1 - rng.random(shape))
        return self._quantile(1 - level, level, *p).astype(np.int64)


def elements(
    value: Values, name: str, domain: str, number: Values, number_domain: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """Check values that run over risk elements, with their numbers, and name that dimension."""
    check_pairing(**{name: value, "number": number})
    dim: Hashable = ELEMENT
    if isinstance(value, xr.DataArray) and ELEMENT not in value.dims:
        others = [d for d in value.dims if d not in SAMPLE_DIMS]
        if len(others) != 1 and COMPONENT not in others:
            raise InputError(f"{name} must have the dimension {ELEMENT!r}; found {value.dims}.")
        dim = COMPONENT if COMPONENT in others else others[0]

    def named(given: Values, name: str, domain: str) -> xr.DataArray:
        if isinstance(given, xr.DataArray):
            array = labelled(given, name, domain)
            return array.rename({dim: ELEMENT}) if dim != ELEMENT and dim in array.dims else array
        plain = numbers(given, name, domain)
        if plain.ndim > 1:
            raise InputError(
                f"{name} has {plain.ndim} axes. Pass a DataArray that names them, with the risk "
                f"elements along {ELEMENT!r}."
            )
        return xr.DataArray(plain, dims=[ELEMENT][: plain.ndim])

    values, copies = named(value, name, domain), named(number, "number", number_domain)
    if ELEMENT not in values.dims:
        values = values.expand_dims({ELEMENT: copies.sizes.get(ELEMENT, 1)})
    if not values.size:
        raise InputError(f"{name} is empty: there are no risk elements.")
    if copies.sizes.get(ELEMENT, size := values.sizes[ELEMENT]) != size:
        raise InputError(f"{name} has {size} elements, but number has {copies.sizes[ELEMENT]}.")
    return values, copies


class _Piece(NamedTuple):
    """The scaled probabilities of consecutive numbers of claims, from `first`."""

    first: int
    mass: Floats


def _trimmed(first: int, mass: Floats) -> _Piece:
    kept = np.flatnonzero(mass > 1 / _SCALE)
    return _Piece(first + int(kept[0]), mass[kept[0] : kept[-1] + 1])


def _multiply_out(number: Floats, p: Floats) -> _Piece:
    """Convolve in pairs. Every term is positive, so the tails keep their digits as no FFT would."""
    pieces = [_binomial(int(n), q) for n, q in zip(number[number > 8], p[number > 8], strict=True)]
    singles = np.repeat(p[number <= 8], number[number <= 8].astype(np.int64))
    width = min(_BLOCK, max(len(singles), 1))
    blocks = np.pad(singles, (0, width - len(singles) % width)).reshape(width, -1)
    mass = np.zeros((width + 1, blocks.shape[1]))
    mass[0] = _SCALE
    for done, chances in enumerate(blocks, 1):
        moved = mass[:done] * chances
        mass[:done] *= 1 - chances
        mass[1 : done + 1] += moved
    pieces += [_trimmed(0, column) for column in mass.T.copy()]
    while len(pieces) > 1:
        pieces = [
            _trimmed(a.first + b.first, np.convolve(a.mass, b.mass) / _SCALE)
            for a, b in zip(pieces[::2], pieces[1::2], strict=False)
        ] + pieces[len(pieces) // 2 * 2 :]
    return _Piece(pieces[0].first, pieces[0].mass / pieces[0].mass.sum())


def _binomial(n: int, p: float) -> _Piece:
    from scipy.stats import binom

    reach = 40 * np.sqrt(n * p * (1 - p)) + 500  # Bernstein's bound is below 1e-300 from here.
    first, last = max(0, int(n * p - reach)), min(n, int(n * p + reach))
    return _trimmed(first, binom.pmf(np.arange(first, last + 1), n, p) * _SCALE)


class _Table:
    def __init__(self, first: int, mass: Floats) -> None:
        self._first, padded = first - 1, np.pad(mass, 1)
        beyond = np.append(padded[:0:-1].cumsum()[::-1], 0)
        at_most = padded.cumsum()
        self._columns = {
            EXACTLY: padded,
            AT_MOST: at_most / at_most[-1],
            BEYOND: beyond / beyond[0],
        }

    def values(self, k: Floats, kind: int) -> tuple[Floats, Floats]:
        column = self._columns[kind]
        place = np.clip(k - self._first, 0, len(column) - 1).astype(np.int64)
        return column[place], np.zeros(len(k))
