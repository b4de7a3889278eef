"""Totals of any counts, whose generating function the kernels run as a program."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import special

from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer.laws._counts.generating_function import (
    NOTHING,
    assemble,
    is_heavy,
    is_singular_off_axis,
    run_each,
)
from almer.laws._plain import plain
from almer.laws._special import gamma_sf
from almer.risk._aggregate.compound import Compound
from almer.risk._aggregate.count_tree import CountTree, Line, ingredients
from almer.risk._aggregate.gamma_compound import GammaCompound, mark_heavy
from almer.risk._aggregate.general import GeneralSum
from almer.risk._aggregate.kernels import transform
from almer.risk._aggregate.plan import Plan, fold

_LEAST_ATOM = 1e-60
_MOST_ATOMS = 50_000_000


class AnyCountSum(GammaCompound):
    def __init__(self, plan: Plan, lines: Sequence[Hashable]) -> None:
        super().__init__(*ingredients(plan), lines)
        self._plan, self._lines = plan, lines
        self._counts = CountTree(plan, self.layout, self.wide)

    @cached_property
    def general(self) -> Compound:
        return GeneralSum(self._plan, self._lines)

    def cumulants(self, count: int) -> list[Floats]:
        return self._counts.cumulants(self._claim_moments(count))

    def _pack(self) -> Floats:
        t, program = transform, self._counts.program()
        programs = assemble(program, len(self.limit))
        mean_claims, most = self._typical_claims(), self._counts.end(1)
        atoms, unseen = self._atoms(programs, most)
        mu = np.nan_to_num(self._counts.each("_mean"), posinf=1.0)
        records = self._lay_out(mu, 1.0, self.cumulants(3), programs, atoms)
        records[:, t.BENDS] = not is_singular_off_axis(program)
        records[:, t.CLUMP] = (self._counts.each("_bunch") * mean_claims).max(1)
        records[:, t.TOP] = most * np.where(most > 0, self.limit, 0)
        records[:, t.CLAIMS] *= most > 0
        records[:, t.UNSEEN] = unseen
        zero = run_each(programs, np.arange(len(mu)), np.full(mu.shape, NOTHING)).real
        records[:, t.LOG_ZERO] = np.where(self._counts.end(0) > 0, -np.inf, np.minimum(zero, 0))
        if is_heavy(program):
            mark_heavy(records, (mu * mean_claims).sum(1), most > 0)
        return records

    def _atoms(self, programs: Floats, most: Any) -> tuple[Floats, Any]:
        """The probabilities of 1, 2, … claims that all hit the limit, and what they leave out."""
        rows = np.arange(len(programs))
        if not np.isfinite(self.limit).any():
            return np.empty((len(rows), 0)), 0.0
        weights, shapes, rates = self._terms
        capped = (weights * gamma_sf(shapes, rates * self.limit[:, None, None])).sum(2).clip(0, 1)
        with np.errstate(divide="ignore"):
            logs = np.maximum(np.log(capped), NOTHING.real).astype(complex)
        mass = np.exp(run_each(programs, rows, logs).real) * capped.any(1)
        # Chernoff's bound gives the length of the table.
        reach = [
            (run_each(programs, rows, logs + tilt).real - math.log(_LEAST_ATOM)) / tilt
            for tilt in np.geomspace(1e-6, 100, 28)
        ]
        live = np.flatnonzero(mass > _LEAST_ATOM)
        length = np.fmin(np.fmin.reduce(reach), most)[live].max(initial=0)
        if not length * len(rows) < _MOST_ATOMS:
            raise InputError(
                "So many claims hit the retention that the total has too many atoms to list. "
                "Raise the retention, or use fewer draws."
            )
        j = np.arange(int(length) + 1.0)

        def line(line: Line) -> Floats:
            with np.errstate(divide="ignore"):
                numbers = plain(line.law).log_mass(
                    j[None], *(a[live, None] for a in line.arguments)
                )
            return np.asarray(np.exp(numbers + special.xlogy(j, capped[live, line.place, None])))

        def convolve(first: Floats, second: Floats) -> Floats:
            return np.array(
                [np.convolve(*pair)[: len(j)] for pair in zip(first, second, strict=True)]
            )

        def fork(weights: list[Floats], parts: list[Floats]) -> Any:
            return sum(w[live, None] * part for w, part in zip(weights, parts, strict=True))

        table = np.zeros((len(rows), len(j)))
        if len(live):
            table[live] = fold(self._counts.root, line, lambda parts: reduce(convolve, parts), fork)
        whole = (mass > _LEAST_ATOM) & (most <= length)
        return table[:, 1:], np.where(whole, 0.0, np.minimum(mass, _LEAST_ATOM))
