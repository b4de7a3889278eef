"""Count laws made of other count laws: clusters, sums and random choices."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Rows
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import ADD, MIX, POWER, Program, Step, side_by_side
from almer.laws._counts.modified import count_law
from almer.laws._counts.row_wise import RowWise
from almer.laws._cumulants import blend, compose
from almer.laws._law import brief


class Clustered(RowWise):
    """The claims from a random number of events, each of which causes a random number of claims.

    The generating function is that of `events`, taken at that of `multiplicity`. With means m and
    variances v, the mean is m_events · m and the variance is m_events · v + v_events · m².

    Parameters
    ----------
    events
        The law of the number of events, such as accidents.
    multiplicity
        The law of the number of claims from one event, such as persons injured.

    Examples
    --------
    >>> from almer import laws
    >>> injured = Clustered(laws.Poisson(2326), laws.Logarithmic(0.235))
    >>> float(injured.ppf(0.995))
    2821.0
    """

    _names = ("events", "multiplicity")
    events: CountLaw
    multiplicity: CountLaw

    def __init__(self, events: CountLaw, multiplicity: CountLaw) -> None:
        parts = count_law(events, "events"), count_law(multiplicity, "multiplicity")
        self._index(
            *(law._layout.index() for law in parts), events=events, multiplicity=multiplicity
        )

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        parts = self.events, self.multiplicity
        return compose(*(law._cumulants(order, *self._of(law, *p)) for law in parts))

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        events, each = (
            law._support(*self._of(law, *p)) for law in (self.events, self.multiplicity)
        )
        return events[0] * each[0], _product(events[1], each[1])

    def _spacing(self, rows: Floats) -> Any:
        least, most = self.multiplicity._support(*self._of(self.multiplicity, rows))
        return np.where(least == most, least, 1.0)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        own = self._of(self.multiplicity, *p)
        # Many events mean many claims only if none of them is empty.
        never_empty = np.all(self.multiplicity._support(*own)[0] > 0)
        events = self.events._program(cap if never_empty else None, *self._of(self.events, *p))
        return self.multiplicity._program(cap, *own) + events

    def _bunch(self, *p: Floats) -> Any:
        return self.multiplicity._as_bunch(*self._of(self.multiplicity, *p))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        numbers = self.events._rvs(rng, shape, *self._of(self.events, *p))
        return _add_up(rng, numbers, self.multiplicity, self.multiplicity._flat(self._layout), *p)


class Repeated(RowWise):
    """The total of `number` independent counts of one law."""

    _names = ("count", "number")
    count: CountLaw
    number: xr.DataArray

    def __init__(self, count: CountLaw, number: xr.DataArray) -> None:
        self._index(count._layout.index(), number, count=count, number=number)

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        each = self.count._cumulants(order, *self._of(self.count, *p))
        return [_product(self._of(self.number, *p)[0], value) for value in each]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        least, most = self.count._support(*self._of(self.count, *p))
        (number,) = self._of(self.number, *p)
        return number * least, _product(number, most)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        each = self.count._program(cap, *self._of(self.count, *p))
        return [*each, Step(POWER, (*self._of(self.number, *p),))]

    def _bunch(self, *p: Floats) -> Any:
        return self.count._as_bunch(*self._of(self.count, *p))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        numbers = np.broadcast_to(self._of(self.number, *p)[0], shape)
        return _add_up(rng, numbers, self.count, self.count._flat(self._layout), *p)

    def __repr__(self) -> str:
        return f"{self.count!r}.repeated({brief(self.number)})"


class Sum(RowWise):
    """The total of independent counts."""

    _names = ("counts",)
    counts: tuple[CountLaw, ...]

    def __init__(self, counts: Sequence[CountLaw]) -> None:
        self._index(*(law._layout.index() for law in counts), counts=tuple(counts))

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        each = [law._cumulants(order, *self._of(law, *p)) for law in self.counts]
        return [reduce(np.add, values) for values in zip(*each, strict=True)]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        least, most = zip(*(law._support(*self._of(law, *p)) for law in self.counts), strict=True)
        return sum(least), sum(most)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        each = [law._program(cap, *self._of(law, *p)) for law in self.counts]
        return side_by_side(each) + [Step(ADD)] * (len(each) - 1)

    def _bunch(self, *p: Floats) -> Any:
        return reduce(np.maximum, [law._bunch(*self._of(law, *p)) for law in self.counts])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return sum(law._rvs(rng, shape, *self._of(law, *p)) for law in self.counts)


class Choice(RowWise):
    """One of several counts, chosen with the given probabilities."""

    _names = ("probabilities", "counts")
    probabilities: xr.DataArray  # Along "component".
    counts: tuple[CountLaw, ...]

    def __init__(self, probabilities: xr.DataArray, counts: Sequence[CountLaw]) -> None:
        arrays = probabilities.isel(component=0, drop=True), *(c._layout.index() for c in counts)
        self._index(*arrays, probabilities=probabilities, counts=tuple(counts))

    def _terms(self, rows: Rows) -> list[tuple[Floats, CountLaw, list[Floats]]]:
        weights = self._layout.flat(self.probabilities, "component").T
        return [(w[rows], c, self._of(c, rows)) for w, c in zip(weights, self.counts, strict=True)]

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        each = [np.log(w) + law._log_mass(k, *own) for w, law, own in self._terms(*p)]
        return np.asarray(reduce(np.logaddexp, each))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        total = sum(w * law._tail(k, upper, *own) for w, law, own in self._terms(*p))
        return np.asarray(np.minimum(total, 1))

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        terms = self._terms(*p)
        return blend([w for w, _, _ in terms], [c._cumulants(order, *own) for _, c, own in terms])

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        ends = [(w > 0, *law._support(*own)) for w, law, own in self._terms(*p)]
        least = reduce(np.minimum, [np.where(used, low, np.inf) for used, low, _ in ends])
        return least, reduce(np.maximum, [np.where(used, high, 0) for used, _, high in ends])

    def _program(self, cap: int | None, *p: Floats) -> Program:
        terms = self._terms(*p)
        each = side_by_side([law._program(cap, *own) for _, law, own in terms])
        return [*each, Step(MIX, tuple(w for w, _, _ in terms))]

    def _bunch(self, *p: Floats) -> Any:
        return reduce(np.maximum, [law._bunch(*own) for _, law, own in self._terms(*p)])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        level, result = rng.random(shape), np.zeros(shape, np.int64)
        for weight, law, own in self._terms(*p):
            result = np.where(level < 0, result, law._rvs(rng, shape, *own))
            level = level - weight
        return result


def _product(a: Any, b: Any) -> Floats:
    """A product in which zero outweighs infinity."""
    return np.asarray(np.where(b == 0, 0, a) * np.where(a == 0, 0, b))


def _add_up(
    rng: np.random.Generator, numbers: Any, law: CountLaw, flat: list[Floats], rows: Rows
) -> Any:
    """Draw totals of so many counts from `law`.

    While the summands are many, binomial draws say how many of them equal 0, 1, 2, … in turn. The
    few that remain are drawn one by one.
    """
    rows = np.broadcast_to(rows, np.shape(numbers)).ravel()
    left, totals = np.array(numbers, np.int64).ravel(), np.zeros(len(rows))
    k, remaining = np.array(0.0), np.ones(len(flat[0]))
    while left.sum() > 1000 + 4 * len(left):
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = np.nan_to_num(np.exp(law._log_mass(k, *flat)) / remaining, nan=1.0)
        taken = rng.binomial(left, np.minimum(hazard, 1)[rows])
        totals, left = totals + int(k) * taken, left - taken
        k, remaining = np.array(k + 1), np.broadcast_to(law._tail(k, True, *flat), remaining.shape)
    owner = np.repeat(np.arange(len(left)), left)
    own = [array[rows[owner]] for array in flat]
    if len(owner) and k == 0:
        np.add.at(totals, owner, law._rvs(rng, owner.shape, *own))
    elif len(owner):
        above = (1 - rng.random(len(owner))) * remaining[rows[owner]]
        np.add.at(totals, owner, np.maximum(law._quantile(1 - above, above, *own), k))
    if totals.max(initial=0) >= 2.0**63:
        raise ValueError("a value is too large for a whole number.")
    return totals.astype(np.int64).reshape(np.shape(numbers))
