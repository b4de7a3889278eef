"""Where falling functions of a positive amount reach their levels, many at a time."""

from collections.abc import Callable

import numpy as np

from almer._core.labelled import Floats, Integers

_MOST_STEPS = 200
_RANGE = 1e60  # How far from its guess a root is sought, as a factor.


@np.errstate(all="ignore")
def least_root(
    gap: Callable[[Integers, Floats], Floats], guess: Floats, slope: Floats | float, aim: float
) -> Floats:
    """For each problem, the least x > 0 at which its gap is 0 or less, and the absolute error.

    `gap` gives the values and their errors for some of the problems. `slope` is a guess at how much
    they fall with log x. Secant steps give way to bisection where they gain too little, as at a
    jump. The answer is 0 or infinite if no sign change is found.
    """
    count = len(guess)
    x, fall = np.array(guess, float), slope + np.zeros(count)
    low, high, leap = np.zeros(count), np.full(count, np.inf), np.full(count, 1.0)
    last, moves = np.full((2, count), np.nan), np.full((2, count), np.inf)
    found, at = np.array([x, np.full(count, np.inf)]), np.arange(count)
    for _ in range(_MOST_STEPS):
        if not len(at):
            break
        here = x[at]
        value, doubt = gap(at, here)
        low[at], high[at] = np.where(value > 0, here, low[at]), np.where(value > 0, high[at], here)
        moved = np.log(here / last[0, at])
        secant = (last[1, at] - value) / moved
        # The log of ruin is nearer a line in the amount than in its log, unless steps are long.
        secant *= np.where(np.abs(moved) < 1, moved / -np.expm1(-moved), 1)
        known = (secant > 0) & (secant < np.inf)
        fall[at] = np.where(known, secant, np.where(np.isnan(moved), fall[at], 0))
        step = value / fall[at]
        step = np.where(np.abs(step) < 0.7, np.log1p(step), step)
        step = np.where(np.isfinite(step), step, np.where(value > 0, np.inf, -np.inf))

        close = np.abs(value) <= np.maximum(aim * np.minimum(fall[at], 1), doubt)
        close &= (doubt < max(1e-2, 5 * aim)) & (known | (np.abs(step) < aim))
        blur = (doubt + np.abs(value) / 10) / fall[at]
        narrow = high[at] - low[at] <= 1e-12 * low[at]
        lost = (low[at] > _RANGE * guess[at]) | (high[at] < guess[at] / _RANGE)
        answer = np.where(narrow, high[at], np.where(value > 0, np.inf, 0))
        found[0, at] = np.where(close, here * np.exp(step), answer)
        unsure = np.where((np.abs(value) > doubt) & ~(lost & (value > 0)), 0, np.inf)
        found[1, at] = np.where(close, here * blur, unsure)

        bracketed = (low[at] > 0) & (high[at] < np.inf)
        after = here * np.exp(np.where(bracketed, step, step.clip(-leap[at], leap[at])))
        useful = (after > low[at]) & (after < high[at]) & (np.abs(step) < moves[0, at] / 2)
        after = np.where(bracketed & ~useful, np.sqrt(low[at]) * np.sqrt(high[at]), after)
        moves[:, at] = moves[1, at], np.abs(np.log(after / here))
        last[:, at], x[at], leap[at] = (here, value), after, 1.5 * leap[at]
        at = at[~(close | narrow | lost)]
    found[1, at] = np.inf
    return found
