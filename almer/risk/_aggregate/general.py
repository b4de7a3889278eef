"""Totals for any laws of claim sizes."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from almer._core.labelled import Floats, Integers
from almer._core.threads import in_slices
from almer.laws._counts.generating_function import Complexes, assemble
from almer.risk._aggregate.claims import Claims
from almer.risk._aggregate.compound import Compound, Query
from almer.risk._aggregate.count_tree import CountTree, ingredients
from almer.risk._aggregate.inversion import Inversion
from almer.risk._aggregate.plan import Plan
from almer.risk._aggregate.search import answer
from almer.risk._route import note_route


class GeneralSum(Compound):
    """This needs no more of a claim than its survival function, and takes about a millisecond."""

    def __init__(self, plan: Plan, lines: Sequence[Hashable]) -> None:
        arrays, sizes = ingredients(plan)
        super().__init__(arrays, sizes, lines)
        self._counts = CountTree(plan, self.layout, self.wide)

    def cumulants(self, count: int) -> list[Floats]:
        return self._counts.cumulants(self._claim_moments(count))

    @cached_property
    def inversion(self) -> Inversion:
        rows = math.prod(self.layout.shape)
        with np.errstate(all="ignore"):
            claims = [Claims(size, self.wide, rows) for size in self._sizes]
            programs = assemble(self._counts.program(), rows)
            return Inversion(claims, programs, self._counts, self.cumulants(2))

    def cgf(self, rows: Integers, s: Complexes) -> Complexes:
        parts = in_slices(lambda part: self.inversion.cgf(rows[part], s[part]), len(rows), 200)
        return np.concatenate(parts)

    def solve(self, query: Query) -> Floats:
        note_route("general inversion")
        return answer(self.inversion, query)
