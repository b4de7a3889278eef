"""Ruin by inverting its Laplace transform in the reserve and in time (Beekman, Theorems 1 and 3).

With h(z) = κ(z) / z, and y the root of κ(y) = q, the discounted probability E[exp(-qτ)] has the
transform (h(z) - h(y)) / (κ(z) - q) in the reserve. For ultimate ruin q is 0 and h(y) the profit.
Both inversions are Fourier series under a taper, tilted as Chernoff's bound suggests. Their terms
are doubled until a taper half as long makes no difference.
"""

import math

import numpy as np

from almer._core.complex_math import EPSILON, exp, over, scaled, square
from almer._core.jit import entry, inner
from almer._core.labelled import Floats, Integers
from almer.risk._ruin.finite_time import within
from almer.risk._ruin.lundberg import Walk, best_tilt, growth, real_root, slope
from almer.risk._ruin.tapers import LEAST_TERMS, MOST_TERMS, MOST_WORK, eased, extrapolated, node
from almer.risk._ruin.transform import TERM, Events, event_of, is_corner, transform

# What to invert: the probability of ruin, the density of its time, or E[τ; τ < ∞].
PROBABILITY, DENSITY, MEAN_TIME = range(3)
# A case's columns. The moment is an event's second, and only MEAN_TIME needs it.
RESERVE, EVENTS, PREMIUM, PROFIT, LIMIT, MOMENT = range(6)


@inner
def _ultimate(
    walk: Walk, u: float, r: float, depth: float, reach: float, moment: float, goal: Floats,
    taper: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """The sum in units of Chernoff's bound, and its errors from stopping and from rounding.

    With a `moment`, it is for the derivative in q. That is then 1 / y at q = 0 if there is a loss.
    """
    period, profit, claims = reach * u, walk[2], walk[0][0]
    blur, sums = walk[1] if walk[0][2] else 0.0, np.empty(3)
    terms, done, count, noise = np.empty(0, np.complex128), 0, 4 * LEAST_TERMS, 0.0
    while True:
        before, terms = terms, np.empty(count, np.complex128)
        for k in range(count):
            if k < done:
                terms[k] = before[k]
                continue
            z = node(depth / period - r, period, k)
            h, _, short = slope(walk, z)
            top, size = short, square(short) + blur**2
            if moment > 0:
                first = moment / (2 * profit) if profit > 0 else moment
                second = over(short if profit > 0 else h, z * h)
                top, size = (
                    first - second,
                    first**2 + square(second) * (1 + blur**2 / square(short)),
                )
            factor = over(exp(scaled(u, z + r)), scaled(period / 2, z * h))
            terms[k] = top * factor
            noise += square(factor) * size * (1 + (profit**2 + blur**2) / square(h)) * (1 + k / 8)
        whole, half, quarter = 0j, 0j, 0j
        for k in range(count):
            whole += scaled(taper[count + k], terms[k])
            if 2 * k < count:
                half += scaled(taper[count // 2 + k], terms[k])
            if 4 * k < count:
                quarter += scaled(taper[count // 4 + k], terms[k])
        sums[0], sums[1], sums[2] = whole.real, half.real, quarter.real
        value, error = extrapolated(sums, abs(whole - half), is_corner(walk[0], u))
        rounding, work = 16 * EPSILON * math.sqrt(noise), count * len(claims)
        enough = max(eased(goal[0], work) * (value + goal[2]), goal[1], rounding)
        if not error > enough or count >= MOST_TERMS or work > MOST_WORK:
            return value, error, rounding
        done, count = count, 2 * count


@inner
def _as_ultimate(
    walk: Walk, u: float, events: float, r: float, goal: Floats, taper: Floats
) -> tuple[float, float]:
    """Ruin within a horizon by the single series, if Chernoff's bound leaves next to none later."""
    fall = growth(walk, r / 2)
    late = events * fall - r / 2 * u
    if not (fall < 0 and late + r * u < math.log(goal[0] / 100)):
        return 0.0, math.inf
    r, log_bound = best_tilt(walk, u, math.inf)
    bound, depth = math.exp(max(log_bound, -690.0)), 6 - math.log(goal[0])
    own = np.array([goal[0], goal[1] / bound, 0.0])
    value, stopped, rounding = _ultimate(walk, u, r, depth, max(2.0, depth / 9), 0.0, own, taper)
    error = (stopped + rounding + 2 * math.exp(-depth)) * bound + math.exp(late)
    return max(value, 0.0) * bound, error


@inner
def _case(walk: Walk, case: Floats, kind: int, goal: Floats, taper: Floats) -> tuple[float, float]:
    """One value and its error. `goal` has the relative aim, a negligible value, and an offset."""
    u, events, profit = case[RESERVE], case[EVENTS], walk[2]
    r, log_bound = best_tilt(walk, u, events) if profit > 0 or events < math.inf else (0.0, 0.0)
    bound, moment = math.exp(log_bound), 0.0
    if kind == PROBABILITY and bound < max(1e-300, goal[1], goal[0] * goal[2] / 10):
        return bound / 2, bound / 2
    if bound < 1e-300:
        return 0.0, 0.0
    if kind == PROBABILITY and events < math.inf and profit > 0 and u > 0:
        value, error = _as_ultimate(walk, u, events, r, goal, taper)
        if error < max(2 * goal[0] * value, goal[1]):
            return value, error
    # Whatever wraps around is at most this many times the bound, and damped by the depth.
    wrapped = 2.0
    if kind == MEAN_TIME:
        moment = case[MOMENT] if profit > 0 else 1 / real_root(walk, 1e-100, 0.0)
        if u == 0:
            return moment / (2 * profit * walk[1]) if profit > 0 else moment / walk[1], 0.0
    elif events < math.inf:
        rate = 1 + max(growth(walk, r), 0) + walk[1] * r
        wrapped *= min(1.0, 5 * events * rate) if kind == PROBABILITY else rate / (1 + events) * 10
    scaled_goal = np.array([goal[0], goal[1] / bound, goal[2] / bound])
    depth, best, least = 6 - math.log(goal[0]), 0.0, math.inf
    for attempt in range(3):
        if events < math.inf:
            reach = max(2.0, depth / (8.5 - 2.5 * attempt))
            found = within(
                walk, u, events, r, depth, reach, kind == PROBABILITY, scaled_goal, taper
            )
        else:
            reach = max(2.0, depth / (9.0 - 3.5 * attempt))
            found = _ultimate(walk, u, r, depth, reach, moment, scaled_goal, taper)
        value, stopped, rounding = found
        rounding += math.exp(-depth) * (10 * abs(value) if kind == MEAN_TIME else wrapped)
        if stopped + rounding < least:
            best, least = value, stopped + rounding
        enough = max(goal[0] * (value + scaled_goal[2]), scaled_goal[1], stopped)
        if not rounding > enough * 10**attempt:
            break
        depth = min(42.0, 3 + math.log(wrapped / max(enough, 1e-300))) + 3 * attempt
        depth = max(depth, 6 - math.log(goal[0]))
    return max(best, 0.0) * bound, least * bound


@entry
def invert_each(
    events: Events, laws: Integers, counts: Integers, cases: Floats, beyond: Floats, kind: int,
    aim: float, negligible: Floats, taper: Floats,
) -> Floats:  # fmt: skip
    """The value and its error for each case. `beyond` is what its table leaves out of the mean.

    A claim above the highest surplus ruins just as any larger one would. So claims are capped at
    twice that height, which gives even a heavy tail a Chernoff bound. Ultimate ruin then gains the
    chance of a ladder height beyond the cap.
    """
    out, goal = np.empty((2, len(cases))), np.empty(3)
    for i in range(len(cases)):
        case = cases[i]
        u, horizon, premium = case[RESERVE], case[EVENTS], case[PREMIUM]
        cap = 2 * (u + premium * horizon) if horizon < math.inf else 2 * u
        cap = math.inf if kind == MEAN_TIME else cap
        event, lost = event_of(events, laws[i], counts[i], cap, case[LIMIT])
        lost += beyond[i]
        profit = case[PROFIT] + lost
        if not lost < 10 * premium:
            whole, short = transform(event, complex(1 / min(cap, 1e100)))
            profit = premium - (whole + short).real
        ultimate = horizon == math.inf and kind == PROBABILITY
        share = lost / profit if ultimate else 0.0
        goal[0], goal[1], goal[2] = aim, negligible[i], share
        walk = (event, premium, case[PROFIT] if kind == MEAN_TIME else profit)
        value, error = _case(walk, case, kind, goal, taper)
        out[0, i] = share + (1 - share) * value
        out[1, i] = error + (1e-10 if event[0].shape[1] > TERM else 1e-13) * out[0, i]
    return out
