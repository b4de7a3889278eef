"""Ruin averaged over draws, and the reserve or premium that brings it to a level.

Cases have a row for each answer, and a column for each draw that the answer averages over.
"""

from typing import Any

import numpy as np
from scipy import special

from almer._core.labelled import Floats, Integers
from almer.laws._special import gamma_sf
from almer.risk._ruin.process import Cases, Process
from almer.risk._ruin.search import least_root
from almer.risk._ruin.series import PROBABILITY

TRIFLE = 1e-9  # A premium this small beside expected claims stands in for none.
_STRATA = 100
MANY = 4 * _STRATA  # Above this many draws, a search begins on strata.


def with_each(cases: Cases, **values: Floats) -> Cases:
    """The cases with some of their fields set, to one value for each answer."""
    spread: Any = {k: np.broadcast_to(v[:, None], cases.rows.shape) for k, v in values.items()}
    return cases._replace(**spread)


def mean(process: Process, cases: Cases, aim: float, kind: int = PROBABILITY) -> Floats:
    found = process.solve(Cases._make(array.ravel() for array in cases), kind, aim)
    return _weighted(cases, found.reshape(2, *cases.rows.shape))


def _weighted(cases: Cases, values: Floats) -> Floats:
    return np.asarray((values * cases.weight).sum(-1) / cases.weight.sum(-1))


def stratified(cases: Cases, safety: Floats, strata: int = _STRATA) -> Cases:
    """One draw from each stratum of `safety`, weighted. Strata narrow toward the worst."""
    count, size = cases.rows.shape
    edges = np.unique(np.rint(np.r_[0, np.geomspace(1, size, strata)]).astype(np.int64))
    chosen = np.argsort(safety, kind="stable")[:, (edges[:-1] + edges[1:]) // 2]
    few = cases.take((np.arange(count)[:, None], chosen))
    return few._replace(weight=few.weight * np.diff(edges))


def floor_of(process: Process, cases: Cases) -> Floats:
    """For each answer, the probability of ruin that no reserve gets below."""
    expected = cases.premium - cases.profit
    chance = (cases.profit <= 0) * 1.0
    if process.alpha is not None:
        alpha = process.alpha[cases.rows]
        chance = gamma_sf(alpha, alpha * cases.premium / expected)
    return _weighted(cases, np.where(np.isinf(cases.horizon) & (expected > 0), chance, 0))


def _variance(process: Process, cases: Cases) -> Floats:
    """That of the claims in a unit of time, roughly, and finite even for a heavy tail."""
    first, second = (moment[cases.rows] for moment in process.moments)
    first = np.where(first < np.inf, first, np.where(cases.premium, cases.premium / cases.rate, 1))
    return np.asarray(
        cases.rate * np.minimum(np.minimum(second, first * cases.limit), 300 * first**2)
    )


def safety(process: Process, cases: Cases) -> Floats:
    """What ranks the draws by their ruin, as a diffusion would have it."""
    return cases.profit / _variance(process, cases)


def _level(process: Process, cases: Cases, aim: float, level: Floats, floor: Floats) -> Floats:
    """The log of ruin over its level, both counted from the floor, and the error of that."""
    slight = aim * (level - floor) / 3
    value, error = mean(process, with_each(cases, negligible=slight), aim)
    above = np.maximum(value - floor, 1e-300)
    return np.array([np.log(above / (level - floor)), error / above])


def reserve(
    process: Process, cases: Cases, level: Floats, aim: float, guess: Floats | None = None
) -> Floats:
    """The least reserve that keeps ruin to the level, and its error."""
    floor, (at_zero, doubt) = floor_of(process, cases), _at_zero(process, cases, level, aim)
    found = np.array([np.where(at_zero <= level, 0, np.inf), np.where(doubt < np.inf, 0, doubt)])
    at = np.flatnonzero((at_zero > level) & (level > floor))
    cases, level, floor = cases.take(at), level[at], floor[at]
    fall = np.log((at_zero[at] - floor) / (level - floor))
    start = _diffusion_reserve(process, cases, fall)
    if guess is None and cases.rows.shape[1] > MANY:
        guess = np.full(found.shape[1], np.inf)
        few = stratified(cases, safety(process, cases))
        guess[at] = reserve(process, few, level, 1e-3)[0]
    if guess is not None:
        start = np.where((guess[at] > 0) & (guess[at] < np.inf), guess[at], start)

    def gap(own: Integers, x: Floats) -> Floats:
        return _level(process, with_each(cases.take(own), reserve=x), aim, level[own], floor[own])

    found[:, at] = least_root(gap, start, fall, aim)
    return found


def _at_zero(process: Process, cases: Cases, level: Floats, aim: float) -> Floats:
    """Ruin with no reserve. It is slow to find, and a sketch will do if far above the level."""
    ever = np.isinf(cases.horizon).all()
    if not ever and cases.rows.shape[1] > _STRATA:
        some = cases.take((slice(None), slice(None, None, cases.rows.shape[1] // 8)))
        found = mean(process, some, 1e-2)
        if (found[0] - found[1] > np.maximum(10 * level, floor_of(process, cases))).all():
            return found
    return mean(process, cases, aim)


def _diffusion_reserve(process: Process, cases: Cases, fall: Floats) -> Floats:
    variance, profit, time = _variance(process, cases), cases.profit, cases.horizon
    ever = np.where(profit > 0, variance * fall[:, None] / (2 * profit), np.inf)
    within = np.sqrt(1.5 * variance * time * fall[:, None]) + np.maximum(-profit * time, 0)
    guess = np.fmin(ever, within)
    guess = np.where((guess > 0) & (guess < np.inf), guess, np.sqrt(variance / cases.rate))
    return _weighted(cases, guess)


def premium(process: Process, cases: Cases, expected: Floats, level: Floats, aim: float) -> Floats:
    """The least premium that keeps ruin to the level, and its error."""
    ever, average = np.isinf(cases.horizon[:, 0]), expected.mean(1)
    # Sought as the excess over a premium at which ruin is certain, so that a slight one is exact.
    base = np.where(ever & (process.alpha is None), expected.min(1), 0)

    def priced(own: Integers, x: Floats) -> Cases:
        profit = (base[own, None] - expected[own]) + x[:, None]
        return with_each(cases.take(own), premium=base[own] + x)._replace(profit=profit)

    guess = np.zeros(len(level))
    if cases.rows.shape[1] > MANY:
        # At a high premium the large claims count, and at a low one the expected claims.
        few = stratified(cases, -expected * _variance(process, cases))
        guess = premium(process, few, few.premium - few.profit, level, 1e-3)[0]
    free, unsure = (level == 1) | (average == 0), np.flatnonzero(~ever & (guess < average / 2))
    unpaid = with_each(priced(unsure, TRIFLE * average[unsure]), negligible=aim * level[unsure])
    free[unsure] = mean(process, unpaid, max(aim, 1e-5))[0] <= level[unsure]
    found = np.array([np.where(free, 0, np.inf), 0 * level])
    at = np.flatnonzero(~free & (level > 0))
    variance, u, time = (
        a.mean(1) for a in (_variance(process, cases), cases.reserve, cases.horizon)
    )
    score = -special.ndtri(level / 2)
    margin = np.fmin(-variance * np.log(level) / (2 * u), average / level)
    margin = np.where(ever, margin, np.fmin(margin, score * np.sqrt(variance / time) - u / time))
    start = np.maximum(average - base + margin, np.where(base > 0, 0, average / 10))
    start = np.where((guess > base) & (guess < np.inf), guess - base, start)
    fall = np.where(base > 0, -np.log(level), score * average * np.sqrt(time / variance))

    def gap(own: Integers, x: Floats) -> Floats:
        return _level(process, priced(at[own], x), aim, level[at[own]], 0 * x)

    found[:, at] = least_root(gap, start[at], fall[at].clip(1, 100), aim)
    found[0, at] += base[at]
    return found
