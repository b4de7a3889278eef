"""The counts of a plan as plain arrays, with a row for each set of parameters."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Integers, Layout
from almer.laws import CountLaw, SizeLaw
from almer.laws._counts.generating_function import (
    ADD,
    CLAIM,
    MIX,
    NOTHING,
    Complexes,
    Program,
    Step,
    run_each,
)
from almer.laws._cumulants import blend, compose, cumulants_from, times
from almer.laws._law import COMPONENT
from almer.laws._plain import plain
from almer.risk._aggregate.plan import Node, Plan, Stretch, chained, fold, forks, leaves


class Line(NamedTuple):
    """A stretch's count, with the kernels' arguments for each row."""

    law: CountLaw
    arguments: list[Floats]
    place: int


def ingredients(plan: Plan) -> tuple[list[xr.DataArray], list[SizeLaw]]:
    """The arrays that a plan's counts go by, and its sizes."""
    stretches = leaves(plan)
    arrays = [*chained([list(plain(s.number).arrays) for s in stretches]), *forks(plan)]
    return arrays, [stretch.size for stretch in stretches]


def cgf_of(programs: Floats, rows: Integers, excess: Complexes) -> Complexes:
    """K(s) by row and s, from the claims' transforms less 1 by row, line and s."""
    logs = _log1p(excess).transpose(0, 2, 1).reshape(-1, excess.shape[1])
    logs = np.where(logs.real > NOTHING.real, logs, NOTHING)
    count = excess.shape[2]
    return run_each(programs, rows.repeat(count), logs).reshape(-1, count)


def _log1p(z: Complexes) -> Complexes:
    """NumPy's own loses the real part of a small complex argument."""
    small = 0.5 * np.log1p(z.real * (2 + z.real) + z.imag**2) + 1j * np.arctan2(z.imag, 1 + z.real)
    return np.where(np.abs(z) < 0.5, small, np.log(1 + z))


class CountTree:
    """A copy of the plan for each element that the `wide` layout has to one of `layout`'s."""

    def __init__(self, plan: Plan, layout: Layout, wide: Layout) -> None:
        stretches, rows = leaves(plan), math.prod(layout.shape)
        copies = math.prod(wide.shape) // rows
        places = iter(range(copies * len(stretches)))
        flat = {id(s): plain(s.number).flat(wide) for s in stretches}

        def bind(copy: int) -> Any:
            def own(values: Floats) -> Floats:
                return values.reshape(rows, copies, *values.shape[1:])[:, copy]

            def line(stretch: Stretch) -> Any:
                return Line(stretch.number, [own(a) for a in flat[id(stretch)]], next(places))

            def fork(chances: Any, parts: list[Any]) -> Any:
                return Node(tuple(parts), list(own(wide.flat(chances, COMPONENT)).T))

            return fold(plan, line, lambda parts: Node(tuple(parts)), fork)

        self.root, self._rows = Node(tuple(map(bind, range(copies)))), rows

    def cumulants(self, moments: list[Floats]) -> list[Floats]:
        """The total's cumulants, from a claim's moments by row and line."""
        claims = cumulants_from(moments)

        def line(line: Line) -> list[Floats]:
            numbers = plain(line.law).cumulants(len(claims), *line.arguments)
            return compose(numbers, [value[:, line.place] for value in claims])

        def join(parts: list[list[Floats]]) -> list[Floats]:
            return [reduce(np.add, values) for values in zip(*parts, strict=True)]

        return fold(self.root, line, join, blend)

    def program(self) -> Program:
        return fold(
            self.root,
            lambda line: [Step(CLAIM), *plain(line.law).program(None, *line.arguments)],
            lambda parts: parts[0] + chained([[*part, Step(ADD)] for part in parts[1:]]),
            lambda weights, parts: [*chained(parts), Step(MIX, tuple(weights))],
        )

    def end(self, side: int, claims: Floats | None = None) -> Any:
        """The least (0) or the largest (1) number of claims, or total of these `claims`."""
        pick, absent = ((np.minimum, np.inf), (np.maximum, 0))[side]

        def fork(weights: list[Floats], ends: list[Any]) -> Any:
            pairs = zip(weights, ends, strict=True)
            return reduce(pick, [np.where(weight > 0, end, absent) for weight, end in pairs])

        def line(line: Line) -> Any:
            number = plain(line.law).support(*line.arguments)[side]
            return number if claims is None else times(number, claims[:, line.place])

        return fold(self.root, line, lambda ends: sum(ends), fork)

    def variances(self) -> Floats:
        """Those of the counts, by row and line."""
        values = [plain(line.law).cumulants(2, *line.arguments)[1] for line in leaves(self.root)]
        return np.column_stack([np.broadcast_to(value, self._rows) for value in values])

    def each(self, method: str) -> Floats:
        """What one of the counts' kernels gives, by row and line."""
        values = [getattr(line.law, method)(*line.arguments) for line in leaves(self.root)]
        return np.column_stack([np.broadcast_to(value, self._rows) for value in values])
