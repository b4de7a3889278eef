"""A survival function as an exponential times a polynomial, on each of a run of panels."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from almer._core.labelled import Floats, Integers
from almer.laws import SizeLaw
from almer.laws._plain import plain

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
# From the values at the nodes to the coefficients of Legendre's polynomials.
TO_LEGENDRE = (legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None]) * (np.arange(ORDER) + 0.5)

# A panel's columns: its ends, how far the log of the exponential falls, and the nodes' values.
LOW, HIGH, FALL, VALUES = 0, 1, 2, 3

_PLACES = (1 + np.r_[-1 + 1e-9, NODES, 1 - 1e-9]) / 2
_AT_ENDS = legendre.legvander(2 * _PLACES[[0, -1]] - 1, ORDER - 1).T
_RESOLVED = 2e-8  # The last coefficients; the error is a tenth of that, and averages out.
_ROUGHLY = 1e-5, 1e-13  # The same for a rough table, and where its power tail ends.
_SLIGHT = 1e-15  # An area that may be wrong, in units of the mean claim.
_STEEPEST = 14.0
_FARTHEST = 1e60
_AT_ONCE = 2**11


class Panels(NamedTuple):
    """Those of law i are `table[starts[i] : starts[i + 1]]`. Amounts are in that law's unit."""

    table: Floats
    starts: Integers


@np.errstate(all="ignore")
def tabulate(
    size: SizeLaw, arguments: list[Floats], unit: Floats, upto: Floats, rough: bool
) -> Panels:
    """Halve panels until each is resolved, from 0 to `upto` units or to a negligible tail.

    A survival function falls, so a step between two nodes cannot go unseen. The ends are checked
    too, for a step outside the nodes.
    """

    def sf(x: Floats, own: Integers) -> Floats:
        return plain(size).sf(x * unit[own], *(array[own] for array in arguments))

    every = np.arange(len(unit))
    top = sf(np.zeros(len(unit)), every)
    # A tail is followed a long way, since a tilt brings it back. A power law would take too many
    # panels for that, and gives a tilt little room.
    slow = not plain(size).is_light() and (sf(np.full(len(unit), 1e6), every) > 1e-120 * top)
    resolved, faint = _ROUGHLY if rough else (_RESOLVED, 1e-40)
    least = top * np.where(slow, faint, 1e-120)
    edges, end = [np.zeros(len(unit)), np.minimum(0.25, upto)], np.minimum(upto, _FARTHEST)
    while (more := (edges[-1] < end) & (sf(edges[-1], every) > least)).any():
        edges.append(np.where(more, np.minimum(2 * edges[-1], end), edges[-1]))
    if (terms := plain(size).gamma_terms()) is None or np.isfinite(terms.limit).any():
        edges += list(np.minimum(plain(size).outline(*arguments).knots / unit, edges[-1]))
    ordered = np.sort(edges, axis=0)
    wide = ordered[1:] > ordered[:-1]
    own, low, high = np.nonzero(wide)[1], ordered[:-1][wide], ordered[1:][wide]

    owners, kept = [], []
    while len(own):
        parts = [slice(i, i + _AT_ONCE) for i in range(0, len(own), _AT_ONCE)]
        x = [low[p] + np.outer(_PLACES, high[p] - low[p]) for p in parts]
        values = np.hstack([sf(points, own[p]) for points, p in zip(x, parts, strict=True)]).T
        fall, error = _fitted(values)
        felt, narrow = values[:, 1] > least[own], high - low < 1e-11 * high
        done = (error < resolved) & ((fall < _STEEPEST) | (values[:, 0] < 1e-25 * top[own]))
        done |= (high <= 1) & (error * (high - low) < _SLIGHT) & (fall < 1)
        step = narrow & ~done
        values[step], fall[step] = values[step, ORDER // 2, None], 0
        done |= narrow
        owners.append(own[done & felt])
        kept.append(np.column_stack([low, high, fall, values[:, 1:-1]])[done & felt])
        split = ~done & (values[:, 0] > least[own])
        own, low, high = own[split], low[split], high[split]
        middle = np.where(low > 0, (low + high) / 2, high / 2)
        own, low, high = np.tile(own, 2), np.r_[low, middle], np.r_[middle, high]
    own, table = np.concatenate(owners), np.concatenate(kept)
    order = np.lexsort((table[:, LOW], own))
    return Panels(table[order], np.searchsorted(own[order], np.arange(len(unit) + 1)))


def _fitted(values: Floats) -> tuple[Floats, Floats]:
    """The fall of each panel, and the relative error of the polynomial that is left."""
    fall = np.log(values[:, 1] / values[:, -2]) / (_PLACES[-2] - _PLACES[1])
    level = values / values[:, 1:2] * np.exp(fall[:, None] * _PLACES)
    coefficients = level[:, 1:-1] @ TO_LEGENDRE
    misses = np.hstack([coefficients[:, -2:], coefficients @ _AT_ENDS - level[:, [0, -1]]])
    return fall, np.nan_to_num(np.abs(misses).max(1) / level.min(1), nan=np.inf)
