"""Almer's ramified risk lines: years whose risks depend on random turns of events."""

import itertools
import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import xarray as xr

from almer import laws
from almer._core.errors import InputError
from almer._core.labelled import Layout, Values
from almer.laws._counts.combined import Choice, Sum
from almer.laws._counts.modified import count_law
from almer.laws._law import COMPONENT, brief
from almer.laws._mixing import mixture_weights
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law
from almer.risk._aggregate.aggregate import Aggregate, total_of
from almer.risk._aggregate.plan import Node, Plan, Stretch, chained, fold, leaves

_MOST_ROUTES = 10_000
_FEW_ROUTES = 64

_Route = tuple[xr.DataArray, list[Stretch]]


class RiskLine:
    """A tree of stretches of risk. `a + b` runs through both, and `RiskLine.fork` through one.

    Parameters
    ----------
    count
        The number of claims on this stretch, such as a `laws.PoissonBinomial` of its elements.
    size
        Their sizes. Only `total` needs them.

    Examples
    --------
    In one year out of five, a hard winter adds to the claims:

    >>> winter = RiskLine(laws.Poisson(30))
    >>> year = RiskLine(laws.Poisson(100)) + RiskLine.fork([0.2, 0.8], [winter, None])
    >>> [(float(chance), line.count()) for chance, line in year.preselection()]
    [(0.2, Poisson(mu=130)), (0.8, Poisson(mu=100))]
    >>> float(year.count().ppf(0.995))
    153.0
    """

    _plan: Plan

    def __init__(self, count: laws.CountLaw, size: laws.SizeLaw | None = None) -> None:
        self._plan = Stretch(count_law(count, "count"), None if size is None else size_law(size))
        self._index = Layout(*(plain(law).layout.index() for law in (count, size) if law)).index()

    @classmethod
    def _of(cls, plan: Plan, *arrays: xr.DataArray) -> "RiskLine":
        """The line of a plan whose parameters have the dimensions of these arrays."""
        line = object.__new__(cls)
        line._plan, line._index = plan, Layout(*arrays, own=COMPONENT).index()
        return line

    @classmethod
    def fork(cls, probabilities: Values, branches: Sequence["RiskLine | None"]) -> "RiskLine":
        """A point at which exactly one of the `branches` is taken. None is a branch without risk.

        The `probabilities` are a list, or run along the dimension "component". Each use of a line
        in a tree has chances of its own, independent of every other use.
        """
        chances = mixture_weights(probabilities, "probabilities")
        if not isinstance(branches, Sequence) or len(branches) != chances.sizes[COMPONENT]:
            raise InputError(
                f"branches must be a list of {chances.sizes[COMPONENT]}, one for each probability."
            )
        lines = [branch for branch in branches if branch is not None]
        if not lines or not all(isinstance(line, RiskLine) for line in lines):
            raise InputError("Each branch must be a RiskLine or None, and not all may be None.")
        nothing = cls(laws.Poisson(0), leaves(cls._parts(lines[0])[0])[0].size)
        plans, indexes = zip(*(cls._parts(b or nothing) for b in branches), strict=True)
        return cls._of(Node(plans, chances), chances, *indexes)

    def _parts(self) -> tuple[Plan, xr.DataArray]:
        return self._plan, self._index

    def __add__(self, other: "RiskLine") -> "RiskLine":
        if not isinstance(other, RiskLine):
            return NotImplemented
        return self._of(
            Node((*_in_turn(self._plan), *_in_turn(other._plan))), self._index, other._index
        )

    def __radd__(self, other: int) -> "RiskLine":
        return self if other == 0 else NotImplemented  # The built-in sum starts from 0.

    def preselection(self) -> list[tuple[xr.DataArray, "RiskLine"]]:
        """Each route through the tree as a line without forks, with its probability.

        Choosing one of them at the start of the year gives the same laws (Almer's Theorem 15).
        """
        if (routes := self._routes()) > _MOST_ROUTES:
            raise InputError(
                f"The tree has {routes:,} routes, and {_MOST_ROUTES:,} at most can be listed. "
                "Its count() and total() need no such list."
            )

        def join(parts: list[list[_Route]]) -> list[_Route]:
            picks = (zip(*pick, strict=True) for pick in itertools.product(*parts))
            return [(reduce(operator.mul, chances), chained(list(legs))) for chances, legs in picks]

        def fork(chances: xr.DataArray, parts: list[list[_Route]]) -> list[_Route]:
            return [
                (chances.isel({COMPONENT: i}, drop=True) * chance, legs)
                for i, part in enumerate(parts)
                for chance, legs in part
            ]

        found = fold(self._plan, lambda stretch: [(xr.DataArray(1.0), [stretch])], join, fork)
        return [(chance, self._of(Node(tuple(legs)), self._index)) for chance, legs in found]

    def count(self) -> laws.CountLaw:
        """The law of the number of claims."""
        if 1 < self._routes() <= _FEW_ROUTES:
            # Route by route, even the probabilities between far-apart modes keep their digits.
            chances, lines = zip(*self.preselection(), strict=True)
            weights = xr.concat(xr.broadcast(*chances), COMPONENT)
            return Choice(weights, [line.count() for line in lines])
        return fold(self._plan, lambda stretch: stretch.number, _added, Choice)

    def total(self) -> Aggregate:
        """The law of the total of the claims."""
        if any(stretch.size is None for stretch in leaves(self._plan)):
            raise InputError("The total needs a size for every stretch: RiskLine(count, size).")
        return total_of(self._plan, origin=self)

    def _routes(self) -> int:
        return fold(
            self._plan, lambda _: 1, lambda parts: math.prod(parts), lambda _, parts: sum(parts)
        )

    def __repr__(self) -> str:
        return fold(
            self._plan,
            lambda stretch: f"RiskLine({', '.join(repr(law) for law in stretch if law)})",
            lambda parts: f"({' + '.join(parts)})",
            lambda chances, parts: f"RiskLine.fork({brief(chances)}, [{', '.join(parts)}])",
        )


def _in_turn(plan: Plan) -> tuple[Any, ...]:
    return plan.parts if isinstance(plan, Node) and plan.probabilities is None else (plan,)


def _added(counts: list[laws.CountLaw]) -> laws.CountLaw:
    means = [law.mu for law in counts if isinstance(law, laws.Poisson)]
    rest = [law for law in counts if not isinstance(law, laws.Poisson)]
    if means:
        rest.append(laws.Poisson(sum(means)))
    return rest[0] if len(rest) == 1 else Sum(rest)
