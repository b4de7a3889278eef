"""Almer's Q and L for the rows of a fitted tariff."""

import numpy as np

from almer import risk
from almer._core.labelled import single
from almer.inference._portfolio.rates import Rates, slices
from almer.inference._portfolio.unit_curve import UnitCurve
from almer.laws._plain import plain
from almer.models._model import check_choice
from almer.risk._groups.inhomogeneity import inhomogeneity_of


def inhomogeneity(
    rates: Rates, above: float | None, by: str | None, curve: UnitCurve | None
) -> risk.Inhomogeneity:
    data = rates.data
    if above is not None:
        single(above, "above", "finite and zero or more")
    if by is not None:
        check_choice("by", by, data.rating_factors)
    levels = [""] if by is None else data.levels[data.factors.index(by)]
    member = np.ones((len(data.cells), 1))
    if by is not None:
        member = 1.0 * (data.cells[:, data.factors.index(by), None] == np.arange(len(levels)))
    units = np.ones(len(data.cell)) if data.units is None else data.units
    each = (data.by_cell(units * (data.exposure / units) ** n) for n in range(3))
    count, time, square, varying = (own[:, None] * member for own in (*each, data.squares))
    sums = np.empty((2, rates.count, len(levels)))
    for draws in slices(rates.count, 4 * len(data.cells)):
        p = rates.of("frequency", draws)
        if curve is not None and above is not None:
            factors = rates.of("severity", draws) * curve.scale[draws, None]
            passing = plain(curve.law).sf(above / factors, *curve.arguments(rates, draws))
            p *= passing * (above < curve.largest)
        sums[:, draws] = p @ time, p**2 @ square
        if rates.alpha is not None:  # The gamma factors add their variance.
            sums[1, draws] += p**2 @ varying / rates.alpha[draws, None]
    dim = by or "all"
    claims, squares = (rates.label(values, dim).assign_coords({dim: levels}) for values in sums)
    group = inhomogeneity_of(claims * 0 + count.sum(0), claims, squares)
    return group.sum(dim) if by is None else group
