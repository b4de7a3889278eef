"""Each cell's mean and quantiles over the draws, compiled, with no array of cells by draws."""

import math

import numpy as np
from scipy import special

from almer._core.jit import entry, lean, summing
from almer._core.labelled import Floats
from almer._core.threads import in_slices
from almer.models._tariff.kernels import Places


def summarise(places: Places, coefficients: Floats, levels: Floats | None) -> Floats:
    """The mean of each cell's rate, and then any quantiles. Sorted cells are quickest."""
    factors, levels = np.exp(coefficients.T, order="C"), np.empty(0) if levels is None else levels
    scores = special.ndtri(levels.clip(1e-9, 1 - 1e-9))
    parts = in_slices(lambda p: _each(places[p], factors, levels, scores), len(places), 2048)
    return np.hstack([np.empty((1 + len(levels), 0)), *parts])


@summing
def _moments(values: Floats) -> tuple[float, float]:
    first = second = 0.0
    for i in range(len(values)):
        first += values[i]
        second += values[i] * values[i]
    return first / len(values), second / len(values)


@lean
def _select(values: Floats, count: int, rank: int) -> float:
    """Hoare's selection among the first `count`. None before `rank` is then above it."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return float(values[rank])


@lean
def _quantile(values: Floats, level: float, guess: float, room: Floats) -> float:
    """As NumPy's. Only the values beyond the guess are looked at, if there are enough of them."""
    sign = 1.0 if level <= 0.5 else -1.0
    place, cut = min(level, 1 - level) * (len(values) - 1), sign * guess
    rank, count = min(int(place) + 1, len(values) - 1), 0
    for i in range(len(values)):
        room[count] = sign * values[i]
        count += sign * values[i] < cut
    if count <= rank:
        count = len(values)
        for i in range(count):
            room[i] = sign * values[i]
    above, below = _select(room, count, rank), room[0]
    for i in range(rank):
        below = max(below, room[i])
    return float(sign * (below + (place - int(place)) * (above - below)))


@entry
def _each(places: Places, factors: Floats, levels: Floats, scores: Floats) -> Floats:
    terms, draws = places.shape[1], factors.shape[1]
    out, room = np.empty((1 + len(levels), len(places))), np.empty(draws + 1)
    products = np.empty((terms + 1, draws))  # Those of the terms so far, kept from cell to cell.
    for draw in range(draws):
        products[0, draw] = factors[0, draw]
    for cell in range(len(places)):
        fresh = cell == 0
        for i in range(terms):
            place = places[cell, i]
            fresh = fresh or place != places[cell - 1, i]
            before, after, own = products[i], products[i + 1], factors[place]
            for draw in range(draws if fresh else 0):
                after[draw] = before[draw] * own[draw] if place else before[draw]
        mean, square = _moments(products[terms])
        out[0, cell], spread = mean, math.sqrt(math.log(max(square / mean**2, 1.0)))
        for k in range(len(levels)):
            guess = mean * math.exp(spread * (0.85 * scores[k] - spread / 2))
            out[1 + k, cell] = _quantile(products[terms], levels[k], guess, room)
    return out
