"""Count laws that are moved up by one, or given another probability at their lower end."""

from typing import Any, ClassVar

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import ADD, COPY, MIX, ZERO, Program, Step, side_by_side
from almer.laws._cumulants import blend
from almer.laws._law import parameter


def count_law(value: object, name: str) -> CountLaw:
    if not isinstance(value, CountLaw):
        raise InputError(f"{name} must be a law of claim numbers; found {value!r:.60}.")
    return value


class Shifted(CountLaw):
    """The law of N + 1."""

    _names = ("count",)
    count: CountLaw

    def __init__(self, count: CountLaw) -> None:
        self._freeze(*count._arrays, count=count)

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        return np.where(k > 0, self.count._log_mass(np.maximum(k - 1, 0), *p), -np.inf)

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        return np.where(k > 0, self.count._tail(np.maximum(k - 1, 0), upper, *p), upper)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        return self.count._quantile(below, above, *p) + 1

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        mean, *higher = self.count._cumulants(order, *p)
        return [mean + 1, *higher]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        least, most = self.count._support(*p)
        return least + 1, most + 1

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(COPY), *self.count._program(cap, *p), Step(ADD)]

    def _bunch(self, *p: Floats) -> Any:
        return self.count._bunch(*p)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return self.count._rvs(rng, shape, *p) + 1

    def __repr__(self) -> str:
        return f"{self.count!r}.shifted()"


class _Modified(CountLaw):
    """Probability p at one point, and the rest spread as `count` is above that point."""

    _names = ("count", "p")
    _point: ClassVar[int]
    _least_beyond: ClassVar[float]
    count: CountLaw
    p: xr.DataArray

    def __init__(self, count: CountLaw, p: Values) -> None:
        chance = parameter(p, "p", "between 0 and 1")
        self._freeze(chance, *count_law(count, "count")._arrays, count=count, p=chance)
        if (beyond := float(count.sf(self._point).min())) < self._least_beyond:
            raise InputError(
                f"count exceeds {self._point} with probability {beyond:.3g}, which is too little "
                "to spread the rest by."
            )

    def _beyond(self, *p: Floats) -> Floats:
        return self.count._tail(np.array(float(self._point)), True, *p[1:])

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        rest = np.log1p(-p[0]) + self.count._log_mass(k, *p[1:]) - np.log(self._beyond(*p))
        return np.where(k > self._point, rest, np.where(k == self._point, np.log(p[0]), -np.inf))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        beyond = self._beyond(*p)
        share = self.count._tail(k, True, *p[1:]) / beyond
        if upper:
            return np.where(k < self._point, 1.0, (1 - p[0]) * share)
        dropped = self.count._tail(np.array(float(self._point)), False, *p[1:])
        by_cdf = (self.count._tail(k, False, *p[1:]) - dropped) / beyond
        between = np.clip(np.where(share > np.maximum(0.5, dropped), by_cdf, 1 - share), 0, 1)
        return np.where(k < self._point, 0.0, p[0] + (1 - p[0]) * between * (k > self._point))

    def _weights(self, *p: Floats) -> list[Floats]:
        """The law as a mixture, with signed weights, of `count` and of the points 0 and 1."""
        scale = (1 - p[0]) / self._beyond(*p)
        with np.errstate(divide="ignore"):
            points = [np.array(float(k)) for k in range(self._point + 1)]
            weights = [-scale * np.exp(self.count._log_mass(k, *p[1:])) for k in points]
        return [scale, *weights[:-1], weights[-1] + p[0]]

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        points = [[float(k)] + [0.0] * (order - 1) for k in range(self._point + 1)]
        found = blend(self._weights(*p), [self.count._cumulants(order, *p[1:]), *points])
        if not (cancels := self._beyond(*p) < 1e-3).any():
            return found
        # Large weights of both signs lose digits, but then a few terms usually hold the whole law.
        values = np.arange(self._point, 40.0)
        with np.errstate(divide="ignore"):
            masses = [np.exp(self._log_mass(np.array(k), *p)) for k in values]
        summed = blend(masses, [[k] + [0.0] * (order - 1) for k in values])
        short = cancels & (self._tail(values[-1], True, *p) < 1e-35)
        return [np.where(short, *pair) for pair in zip(summed, found, strict=True)]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        least, most = self.count._support(*p[1:])
        least = np.where(p[0] > 0, self._point, np.maximum(least, self._point + 1))
        return least, np.where(p[0] < 1, most, self._point)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        parts: list[Program] = [self.count._program(cap, *p[1:]), ZERO, []]
        return [*side_by_side(parts[: self._point + 2]), Step(MIX, tuple(self._weights(*p)))]

    def _bunch(self, *p: Floats) -> Any:
        return self.count._bunch(*p[1:])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        above = np.asarray((1 - rng.random(shape)) * self._beyond(*p))
        rest = np.maximum(self.count._quantile(1 - above, above, *p[1:]), self._point + 1)
        return np.where(rng.random(shape) < p[0], self._point, rest).astype(np.int64)


class ZeroModified(_Modified):
    """The law with P(N = 0) = p, whose other probabilities are in proportion to those of `count`.

    Zeros may be added or taken away. With p = 0 it is `count.truncated()`.

    Examples
    --------
    >>> from almer import laws
    >>> ZeroModified(laws.Poisson(0.5), 0.9).pmf([0, 1, 2]).values.round(4)
    array([0.9   , 0.0771, 0.0193])
    """

    _point, _least_beyond = 0, 1e-300


class OneModified(_Modified):
    """The law on 1, 2, … with P(N = 1) = p, and the rest in proportion to `count` from 2 upward.

    This is Kupper's form (8). His (9), (10) and (11) have for `count` a geometric, a shifted
    logarithmic and a logarithmic law.

    Examples
    --------
    >>> from almer import laws
    >>> OneModified(laws.Geometric(0.5), 0.9).pmf([1, 2, 3]).values.round(4)
    array([0.9  , 0.05 , 0.025])
    """

    # The generating function is a difference, which would keep too few digits below this.
    _point, _least_beyond = 1, 1e-7
