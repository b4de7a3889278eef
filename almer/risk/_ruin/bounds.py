"""Bounds on ultimate ruin that rest on nothing but the order of amounts (Beekman, Theorem 2).

The maximal loss is a geometric sum of ladder heights. Larger claims, and larger heights, can only
make it larger. So both are rounded to a lattice, all down or all up, and the sum is exact there.
"""

import numpy as np
import xarray as xr
from scipy import fft, optimize, special

from almer._core.errors import AccuracyWarning, warn
from almer._core.labelled import Floats, Values, single
from almer._core.threads import in_slices
from almer.laws._counts.generating_function import NOTHING
from almer.laws._plain import plain
from almer.risk._answers import grouped
from almer.risk._ruin.formulas import require_classical
from almer.risk._ruin.surplus_model import SurplusModel

_LEAST_CELLS, _MOST_CELLS = 2**10, 2**20
_DEPTH = 32.0  # The damping over a period, which is four times the reserve.


def ultimate_bounds(model: SurplusModel, reserve: Values, width: float) -> xr.Dataset:
    require_classical(model, "There are no guaranteed bounds")
    goal = single(width, "width", "above 0 and below 1")
    at = model.reserve(reserve)
    layout, rows, _ = grouped(model.layout, model.order, False, at)
    reserves = layout.flat(at)

    @np.errstate(all="ignore")
    def work(part: slice) -> tuple[float, float]:
        return _refined(model, rows[part.start], reserves[part.start], goal)

    lower, upper = np.reshape(in_slices(work, len(rows), 1), (-1, 2)).T
    if (wide := upper - lower > goal * upper).any():
        warn(
            f"{wide.sum():,} of {len(wide):,} pairs of bounds are wider than {goal:g}, even on "
            f"{_MOST_CELLS:,} cells. They hold nonetheless.",
            AccuracyWarning,
        )
    return xr.Dataset({"lower": layout.wrap(lower), "upper": layout.wrap(upper)})


def _refined(model: SurplusModel, row: int, u: float, width: float) -> tuple[float, float]:
    share = model.expected[row] / model.premium[row] if model.expected[row] > 0 else 0.0
    if not 0 < share < 1 or u == 0:
        return min(share, 1), min(share, 1)
    cells = _LEAST_CELLS
    while True:
        lower, upper = _on_lattice(model, row, u, cells)
        if (gap := (upper - lower) / upper) <= width or cells == _MOST_CELLS:
            return lower, upper
        cells = min(_MOST_CELLS, 2 ** int(np.log2(cells * 2 * gap / width)))


def _on_lattice(model: SurplusModel, row: int, u: float, cells: int) -> tuple[float, float]:
    claims, step = model.claims, u / cells
    limit, own = claims.limit[row], claims.arguments(claims.laws[[row]])
    x: Floats = step * np.arange(cells + 2.0)
    tail = plain(claims.whole).sf(x, *own) * (x < limit)
    beyond = plain(claims.whole).band(1, np.minimum(x[-1:], limit), limit[None], *own)[0] / step
    scale, found = model.rate[row] * step / model.premium[row], []
    for upper, cut in enumerate([tail[1:], tail[:-1]]):
        event, rest, slack = cut, beyond, 0.0
        if claims.multiplicity is not None:
            event = _together(model, row, cut)
            rest = max(claims.numbers[claims.counts[row]] * (cut.sum() + beyond) - event.sum(), 0)
            slack = 1e-11 * cells * scale / (1 - model.expected[row] / model.premium[row])
        value, error = _geometric_tail(scale * event, scale * rest, bool(upper))
        found.append(value + (error + slack) * (1 if upper else -1))
    return max(found[0], 0), min(found[1], 1)


def _together(model: SurplusModel, row: int, tail: Floats) -> Floats:
    """An event's survival function on the lattice, from a claim's, to about 1e-12."""
    length = fft.next_fast_len(4 * len(tail), real=True)
    damping = np.exp(-_DEPTH / length * np.arange(len(tail)))
    less = -np.expm1(-(_DEPTH + 2j * np.pi * np.arange(length // 2 + 1)) / length)
    log_claim = special.log1p(-less * fft.rfft(tail * damping, length))
    event = -np.expm1(
        model.claims.counted(row, np.where(np.isfinite(log_claim), log_claim, NOTHING))
    )
    return np.asarray((fft.irfft(event / less, length)[: len(tail)] / damping).clip(0))


def _geometric_tail(cells: Floats, beyond: float, upper: bool) -> tuple[float, float]:
    """The chance that the heights pass the last cell's start, and a bound on its rounding error.

    `cells` are the chances of a first height in each cell, and `beyond` that of one past them.
    """
    over = np.cumsum(np.r_[beyond, cells[::-1]], dtype=np.longdouble)[::-1].astype(float)
    if over[0] >= 1:
        return 1.0, 0.0
    masses, over = (np.r_[0, cells[:-1]], over[:-1]) if upper else (cells, over[1:])
    k, last = np.arange(len(masses)), len(masses) - 1

    def growth(total: float) -> float:
        return float(np.log(masses @ np.exp(total / last * k)))

    # Under this tilt the answer is no longer small beside the other terms of its series.
    tilt = optimize.brentq(growth, 0, 600, xtol=0.01) - 0.01 if growth(600) > 0 else 600
    rare = (np.log(over) + tilt * k / last).max()
    tilt = (
        tilt
        if rare < 5
        else optimize.brentq(lambda t: (np.log(over) + t * k / last).max() - 5, 0, tilt)
    )
    length = fft.next_fast_len(4 * len(k), real=True)
    weights = np.exp((tilt / last - _DEPTH / length) * k)
    source, rest = fft.rfft(over * weights, length), 1 - fft.rfft(masses * weights, length)
    value = fft.irfft(source / rest, length)[last] / weights[last]
    noise = 1e-14 * 2 * (np.abs(source / rest) / np.abs(rest)).sum() / length / weights[last]
    return float(value), float(noise + np.exp(6 - _DEPTH - tilt) * (1 + tilt) + 1e-10 * value)
