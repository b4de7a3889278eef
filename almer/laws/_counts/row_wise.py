"""Count laws without closed forms, whose probabilities are worked out for one draw at a time."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Protocol

import numpy as np

from almer._core.errors import AccuracyWarning, warn
from almer._core.labelled import Floats
from almer.laws._counts.base import CountLaw, first_reached
from almer.laws._counts.generating_function import CLAIM, Step, assemble, is_heavy
from almer.laws._counts.lattice import AT_MOST, BEYOND, EXACTLY, Lattice

_TOLERANCE = 1e-8


class Solver(Protocol):
    def values(self, k: Floats, kind: int) -> tuple[Floats, Floats]:
        """The probabilities of this kind at whole k >= 0, and their absolute errors."""


class RowWise(CountLaw):
    """The kernels take one argument: the row of the flattened parameters."""

    def _spacing(self, rows: Floats) -> Any:
        """A number of which every value is a multiple."""
        return 1.0

    def _solvers(self) -> Callable[[int], Solver]:
        (rows,) = self._flat(self._layout)
        heavy = is_heavy(self._program(None, rows[:1]))
        facts = np.broadcast_arrays(self._mean(rows), *self._support(rows), self._spacing(rows))

        @cache
        def programs(cap: int | None) -> tuple[Floats, bool]:
            program = [Step(CLAIM), *self._program(cap, rows)]
            return assemble(program, len(rows)), is_heavy(program)

        def solver(row: int) -> Solver:
            def program(cap: int | None) -> tuple[Floats, bool]:
                assembled, diverges = programs(cap if heavy else None)
                return assembled[row], diverges

            return Lattice(program, heavy, *(float(fact[row]) for fact in facts))

        return solver

    def _by_row(self, rows: Floats) -> Iterator[tuple[int, Solver, Any]]:
        order = np.argsort(rows, axis=None, kind="stable")
        distinct, starts = np.unique(rows.ravel()[order], return_index=True)
        solvers = self._solvers()
        for row, places in zip(distinct, np.split(order, starts[1:]), strict=False):
            yield row, solvers(int(row)), places

    def _probabilities(self, k: Floats, kind: int, rows: Floats) -> Floats:
        k, rows = np.broadcast_arrays(k, rows)
        points, found = k.ravel(), np.empty((2, k.size))
        for _, solver, places in self._by_row(rows):
            found[:, places] = solver.values(points[places], kind)
        self._check(points, *found)
        return np.asarray(found[0].reshape(k.shape))

    def _check(self, k: Floats, values: Floats, errors: Floats) -> None:
        if (missed := errors > np.maximum(_TOLERANCE * values, 1e-290)).any():
            first = missed.argmax()
            warn(
                f"{missed.sum():,} of {missed.size:,} probabilities of {self!r:.100} may miss the "
                f"relative tolerance of {_TOLERANCE:g}. The first is {values[first]:.3g} ± "
                f"{errors[first]:.1g}, at {k[first]:g}.",
                AccuracyWarning,
            )

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._probabilities(k, EXACTLY, *p))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        return self._probabilities(k, BEYOND if upper else AT_MOST, *p)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        below, above, rows = np.broadcast_arrays(below, above, *p)
        (every,) = self._flat(self._layout)
        mean, variance, least, most = np.broadcast_arrays(
            *self._cumulants(2, every), *self._support(every)
        )
        levels, lower = np.minimum(below, above).ravel(), (below <= above).ravel()
        found = np.zeros((3, rows.size))
        for row, solver, places in self._by_row(rows):
            for kind, end, chosen in ((AT_MOST, least, lower), (BEYOND, most, ~lower)):
                if len(own := places[chosen[places]]):
                    settled = np.where(levels[own] == 0, end[row], np.nan)
                    reached = _reached(solver, kind, levels[own])
                    k = found[0, own] = first_reached(reached, mean[row], variance[row], settled)
                    found[1:, own] = solver.values(np.where(levels[own] == 0, 0, k), kind)
        # A quantile is in doubt only if the error could carry its probability across the level.
        self._check(found[0], found[1], found[2] * (np.abs(found[1] - levels) < found[2]))
        return np.asarray(found[0].reshape(rows.shape))


def _reached(solver: Solver, kind: int, levels: Floats) -> Callable[[Floats], Any]:
    sign = 1 if kind == AT_MOST else -1
    return lambda k: sign * solver.values(k, kind)[0] >= sign * levels
