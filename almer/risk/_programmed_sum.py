"""Totals of any counts, whose generating function the kernels run as a program."""

import math
from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from almer._errors import InputError
from almer._labelled import Floats
from almer.laws import CountLaw
from almer.laws._cumulants import blend, compose, cumulants_from
from almer.laws._law import COMPONENT
from almer.laws._program import (
    ADD,
    CLAIM,
    MIX,
    NOTHING,
    Program,
    Step,
    assemble,
    is_heavy,
    is_singular_off_axis,
    run_each,
)
from almer.laws._special import gamma_sf
from almer.risk._compound import Compound, mark_heavy
from almer.risk._kernels import transform
from almer.risk._plan import Node, Plan, Stretch, chained, fold, forks, leaves

_LEAST_ATOM = 1e-60
_MOST_ATOMS = 50_000_000


class _Line(NamedTuple):
    """A stretch's count, with the kernels' arguments for each row."""

    law: CountLaw
    arguments: list[Floats]
    place: int


class ProgrammedSum(Compound):
    def __init__(self, plan: Plan, lines: Sequence[Hashable]) -> None:
        stretches = leaves(plan)
        arrays = [*chained([list(s.number._arrays) for s in stretches]), *forks(plan)]
        super().__init__(arrays, [stretch.size for stretch in stretches], lines)
        rows = len(self._limit)
        copies = self._terms[0].shape[1] // len(stretches)
        places = iter(range(copies * len(stretches)))
        flat = {id(s): s.number._flat(self._wide) for s in stretches}

        def bind(copy: int) -> Any:
            def own(values: Floats) -> Floats:
                return values.reshape(rows, copies, *values.shape[1:])[:, copy]

            def line(stretch: Stretch) -> Any:
                return _Line(stretch.number, [own(a) for a in flat[id(stretch)]], next(places))

            def fork(chances: Any, parts: list[Any]) -> Any:
                return Node(tuple(parts), list(own(self._wide.flat(chances, COMPONENT)).T))

            return fold(plan, line, lambda parts: Node(tuple(parts)), fork)

        self._tree = Node(tuple(map(bind, range(copies))))

    def cumulants(self, count: int) -> list[Floats]:
        claims = cumulants_from(self._claim_moments(count))

        def line(line: _Line) -> list[Floats]:
            numbers = line.law._cumulants(count, *line.arguments)
            return compose(numbers, [value[:, line.place] for value in claims])

        def join(parts: list[list[Floats]]) -> list[Floats]:
            return [reduce(np.add, values) for values in zip(*parts, strict=True)]

        return fold(self._tree, line, join, blend)

    def _program(self) -> Program:
        return fold(
            self._tree,
            lambda line: [Step(CLAIM), *line.law._program(None, *line.arguments)],
            lambda parts: parts[0] + chained([[*part, Step(ADD)] for part in parts[1:]]),
            lambda weights, parts: [*chained(parts), Step(MIX, tuple(weights))],
        )

    def _end(self, side: int) -> Any:
        """The least (0) or the largest (1) number of claims."""
        pick, absent = ((np.minimum, np.inf), (np.maximum, 0))[side]

        def fork(weights: list[Floats], ends: list[Any]) -> Any:
            pairs = zip(weights, ends, strict=True)
            return reduce(pick, [np.where(weight > 0, end, absent) for weight, end in pairs])

        def line(line: _Line) -> Any:
            return line.law._support(*line.arguments)[side]

        return fold(self._tree, line, lambda ends: sum(ends), fork)

    def _each_line(self, method: str) -> Floats:
        values = [getattr(line.law, method)(*line.arguments) for line in leaves(self._tree)]
        return np.column_stack([np.broadcast_to(value, self._limit.shape) for value in values])

    def _pack(self) -> Floats:
        t, program = transform, self._program()
        programs = assemble(program, len(self._limit))
        mean_claims, most = self._typical_claims(), self._end(1)
        atoms, unseen = self._atoms(programs, most)
        mu = np.nan_to_num(self._each_line("_mean"), posinf=1.0)
        records = self._lay_out(mu, 1.0, self.cumulants(3), programs, atoms)
        records[:, t.BENDS] = not is_singular_off_axis(program)
        records[:, t.CLUMP] = (self._each_line("_bunch") * mean_claims).max(1)
        records[:, t.TOP] = most * np.where(most > 0, self._limit, 0)
        records[:, t.CLAIMS] *= most > 0
        records[:, t.UNSEEN] = unseen
        zero = run_each(programs, np.arange(len(mu)), np.full(mu.shape, NOTHING)).real
        records[:, t.LOG_ZERO] = np.where(self._end(0) > 0, -np.inf, np.minimum(zero, 0))
        if is_heavy(program):
            mark_heavy(records, (mu * mean_claims).sum(1), most > 0)
        return records

    def _atoms(self, programs: Floats, most: Any) -> tuple[Floats, Any]:
        """The probabilities of 1, 2, … claims that all hit the limit, and what they leave out."""
        rows = np.arange(len(programs))
        if not np.isfinite(self._limit).any():
            return np.empty((len(rows), 0)), 0.0
        weights, shapes, rates = self._terms
        capped = (weights * gamma_sf(shapes, rates * self._limit[:, None, None])).sum(2).clip(0, 1)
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

        def line(line: _Line) -> Floats:
            with np.errstate(divide="ignore"):
                numbers = line.law._log_mass(j[None], *(a[live, None] for a in line.arguments))
            return np.asarray(np.exp(numbers + special.xlogy(j, capped[live, line.place, None])))

        def convolve(first: Floats, second: Floats) -> Floats:
            return np.array(
                [np.convolve(*pair)[: len(j)] for pair in zip(first, second, strict=True)]
            )

        def fork(weights: list[Floats], parts: list[Floats]) -> Any:
            return sum(w[live, None] * part for w, part in zip(weights, parts, strict=True))

        table = np.zeros((len(rows), len(j)))
        if len(live):
            table[live] = fold(self._tree, line, lambda parts: reduce(convolve, parts), fork)
        whole = (mass > _LEAST_ATOM) & (most <= length)
        return table[:, 1:], np.where(whole, 0.0, np.minimum(mass, _LEAST_ATOM))
