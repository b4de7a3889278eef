"""The values that have a spread, made from standard coordinates, and the way back for slopes.

`layout` has a row for each group: its first value, their number, where its axes and its coupling
begin in `entries`, and whether it has jumps. The rows of `normal` are the information and the score
along each axis. A row of `scales` has a spread's unit, centre and width, and a value's variance at
a spread of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from almer._core.jit import entry, summing
from almer._core.labelled import Floats
from almer.models._loops import add_to, dot
from almer.models._tariff.effects import JUMP_CHANCE, JUMP_WIDTH

_JUMP_ODDS, _JUMP_SLACK = math.log(JUMP_CHANCE / (1 - JUMP_CHANCE) / JUMP_WIDTH), 1 - JUMP_WIDTH**-2


class Tables(NamedTuple):
    layout: Floats
    entries: Floats
    normal: Floats
    scales: Floats


@summing
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@summing
def _places(row: Floats) -> tuple[int, int, int, int]:
    return int(row[0]), int(row[1]), int(row[2]), int(row[3])


@entry
def forward(
    layout: Floats, entries: Floats, normal: Floats, scales: Floats, x: Floats
) -> tuple[Floats, Floats, Floats]:
    """The values, the spreads, and the conditional score along each axis."""
    count = normal.shape[1]
    values, spreads, scores = np.zeros(count), np.empty(len(layout)), np.empty(count)
    for g in range(len(layout) - 1, -1, -1):
        first, size, axes, coupling = _places(layout[g])
        spreads[g] = scales[g, 0] * _softplus(scales[g, 1] + scales[g, 2] * x[count + g])
        own, later = values[first : first + size], values[first + size :]
        for k in range(size):
            i = first + k
            variance = 1 / (normal[0, i] + 1 / (scales[g, 3] * spreads[g] ** 2))
            scores[i] = normal[1, i] - dot(entries[coupling + k * len(later) :], later)
            add_to(
                own, variance * scores[i] + math.sqrt(variance) * x[i], entries[axes + k * size :]
            )
    return values, spreads, scores


@entry
def backward(
    layout: Floats, entries: Floats, normal: Floats, scales: Floats, x: Floats,
    made: tuple[Floats, Floats, Floats], gradient: Floats, by_logs: Floats, out: Floats,
) -> float:  # fmt: skip
    """Return the values' log prior with the log Jacobian, and write all the slopes in x to `out`.

    The other terms of the density have these slopes in the values and in the logs of the spreads.
    """
    (values, spreads, scores), count, total = made, normal.shape[1], 0.0
    for g in range(len(layout)):
        first, size, axes, coupling = _places(layout[g])
        spread, by_log = spreads[g], by_logs[g] - size
        own, later = gradient[first : first + size], gradient[first + size :]
        for i in range(first, first + size):
            square, pull = (values[i] / spread) ** 2, 1.0
            total -= square / 2
            if layout[g, 4]:
                odds = _JUMP_ODDS + square * _JUMP_SLACK / 2
                total, pull = total + _softplus(odds), 1 - _JUMP_SLACK / (1 + math.exp(-odds))
            gradient[i] -= pull * values[i] / spread**2
            by_log += pull * square
        tight = 1 / (scales[g, 3] * spread**2)
        for k in range(size):
            i, along = first + k, dot(entries[axes + k * size :], own)
            variance = 1 / (normal[0, i] + tight)
            out[i] = along * math.sqrt(variance)
            add_to(later, -along * variance, entries[coupling + k * len(later) :])
            by_log += (2 * along * variance * scores[i] + out[i] * x[i] + 1) * variance * tight
            total += math.log(variance) / 2
        rise = 1 / (1 + math.exp(-scales[g, 1] - scales[g, 2] * x[count + g]))
        total += math.log(rise) - (size + 1) * math.log(spread)
        out[count + g] = ((by_log - 1) * scales[g, 0] * rise / spread + 1 - rise) * scales[g, 2]
    return total
