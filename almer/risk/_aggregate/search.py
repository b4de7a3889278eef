"""Answering a query by inversion: mixing over draws, and searching for quantiles."""

from typing import Any

import numpy as np
from scipy import special

from almer._core.labelled import Floats, Integers
from almer.risk._aggregate.claims import SLACK, common_span
from almer.risk._aggregate.compound import PDF, Query
from almer.risk._aggregate.inversion import ABOVE, ATOM, BELOW, DENSITY, PREMIUM, Content, Inversion
from almer.risk._aggregate.kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import ISF, PPF

_RESULTS = {CDF: BELOW, SF: ABOVE, STOP_LOSS: PREMIUM, PDF: DENSITY}
_MOST_STEPS = 120
_MOST_PAIRS = 2**18


def answer(total: Inversion, query: Query) -> Floats:
    """A row for each point, with the answer and its absolute error."""
    found, chunk = np.empty((len(query.points), 2)), 1 + _MOST_PAIRS // query.size
    # Errors are judged by a series half as long, which overstates them.
    query = query._replace(aim=5 * query.aim)
    with np.errstate(all="ignore"):
        for start in range(0, len(found), chunk):
            part = slice(start, start + chunk)
            own = query._replace(group=query.group[part], points=query.points[part])
            rows = own.group[:, None] * own.size + np.arange(own.size)
            solver = _quantiles if own.kind in (PPF, ISF) else _values
            found[part, 0], found[part, 1] = solver(total, rows, own)
    return found


def _mixed(total: Inversion, rows: Integers, x: Floats, premium: bool, content: Content) -> Floats:
    """The results and their errors, averaged along each row of `rows`."""
    size = rows.shape[1]
    found = total.at(rows.ravel(), x.repeat(size), premium, lambda i, *a: content(i // size, *a))
    return np.asarray(np.reshape(found, (2, -1, *rows.shape)).mean(-1))


def _values(total: Inversion, rows: Integers, query: Query) -> tuple[Floats, Floats]:
    kind = _RESULTS[query.kind]
    if kind == DENSITY and total.atomic:
        return np.zeros(len(rows)), np.zeros(len(rows))

    def content(_: Integers, values: Floats, errors: Floats) -> Any:
        return errors[kind] <= np.maximum(query.aim * values[kind], query.negligible)

    values, errors = _mixed(total, rows, query.points, kind == PREMIUM, content)[:, kind]
    return values, np.where(values == np.inf, 0, errors)


def _guess(total: Inversion, rows: Integers, score: Floats) -> Floats:
    """The quantile of a lognormal with the same mean and variance, or else a typical total."""
    mean = total.mean[rows].mean(1)
    variance = total.variance[rows].mean(1) + total.mean[rows].var(1)
    spread = np.minimum(np.log1p(variance / mean**2), 2)
    typical = total.typical[rows].max(1)
    guess = mean * np.exp(score * np.sqrt(spread) - spread / 2)
    return np.where((guess > 0) & (guess < np.inf), guess, np.where(typical > 0, typical, 1.0))


def _quantiles(total: Inversion, rows: Integers, query: Query) -> tuple[Floats, Floats]:
    """Newton's method on the logs of the amount and of the smaller tail, inside a bracket."""
    q = query.points
    upper, level = (q > 0.5) == (query.kind == PPF), np.minimum(q, 1 - q)
    sign = np.where(upper, -1.0, 1.0)
    # A level within rounding of a step counts as reached.
    slack = np.where(q > 0.5, 4 * np.finfo(float).eps, 0) + 1e-14 * level
    spans = total.span[rows]
    span = common_span(np.where(spans < np.inf, spans, 0).T) * (spans > 0).all(1)
    span[span == np.inf] = 0

    def tail(at: Any, results: Floats) -> Any:
        return np.where(upper[at], results[ABOVE], results[BELOW])

    bottom, top = total.bottom[rows].min(1), total.top[rows].max(1)
    low, high = np.maximum(bottom * (1 - 10 * SLACK), 0), top.copy()
    at_zero = tail(slice(None), _mixed(total, rows, 0 * q, False, lambda *_: True)[0])
    found, errors = np.full(len(q), np.nan), np.zeros(len(q))
    found = np.where(level == 0, np.where(upper, top, bottom), found)
    found[(level > 0) & (bottom == 0) & (sign * (at_zero - level) >= -slack * (at_zero > 0))] = 0
    found = np.where(bottom == top, top, found)
    x, moved = _guess(total, rows, sign * special.ndtri(level)), np.full((2, len(q)), np.inf)
    leap = np.full(len(q), 1.0)

    for _ in range(_MOST_STEPS):
        x, exhausted = _trial(x, low, high, span, total.atomic)
        found = np.where(np.isnan(found) & exhausted, _snapped(high, span), found)
        if not len(at := np.flatnonzero(np.isnan(found))):
            break

        def content(i: Integers, values: Floats, errors: Floats, at: Any = at, x: Any = x) -> Any:
            own = tail(at[i], values)
            enough = query.aim * np.maximum(own, x[at[i]] * values[DENSITY] * (not total.atomic))
            far = 0.02 * np.abs(own - level[at[i]]) * (query.size == 1)
            return errors[ABOVE] <= np.maximum(np.maximum(enough, far), query.aim * level[at[i]])

        values, doubts = _mixed(total, rows[at], x[at], False, content)
        here, doubt, density = tail(at, values), doubts[ABOVE], values[DENSITY]
        gap = sign[at] * (here - level[at])
        exact = (values[ATOM] > 100 * doubt) & (doubt < 1e-8 * level[at])
        margin = np.where(exact | (density * x[at] < doubt * 1e3), slack[at] + doubt, 0)
        reached = gap >= -np.minimum(margin, 1e-8 * level[at] + slack[at])
        low[at], high[at] = np.where(reached, low[at], x[at]), np.where(reached, x[at], high[at])
        step = -sign[at] * np.log(here / level[at]) * here / (density * x[at])
        blur = np.where(density > 0, doubt / density, np.inf)
        unsure = (np.abs(gap) < doubt) & (doubt >= 1e-8 * level[at])
        errors[at] = np.where(unsure, np.maximum(blur, span[at] * total.atomic), errors[at])
        jumped = reached & (gap - values[ATOM] < -margin - doubt) & (values[ATOM] > 0)
        close = (np.abs(step) < query.aim) & (np.abs(gap) < 1e-3 * level[at])
        settled = (close | unsure) & ~((span[at] > 0) & total.atomic) & (blur < np.inf)
        found[at] = np.where(jumped, x[at], np.where(settled, x[at] * np.exp(step * close), np.nan))
        errors[at] = np.where(settled & ~jumped, blur, np.where(doubt < np.inf, errors[at], np.inf))

        # Steps that do not shrink give way to bisection, or to ever longer leaps if unbracketed.
        step = np.where(step * gap < 0, step, np.where(reached, -np.inf, np.inf))
        bracketed = (low[at] > 0) & (high[at] < np.inf)
        step = np.where(bracketed, step, step.clip(-leap[at], leap[at]))
        slow = bracketed & ~(np.abs(step) < moved[0, at] / 2)
        after = np.where(slow, np.sqrt(low[at]) * np.sqrt(high[at]), x[at] * np.exp(step))
        moved[:, at], leap[at] = [moved[1, at], np.abs(np.log(after / x[at]))], 1.5 * leap[at]
        x[at] = after
    return np.where(np.isnan(found), x, found), np.where(np.isnan(found), np.inf, errors)


def _trial(x: Floats, low: Floats, high: Floats, span: Floats, atomic: bool) -> tuple[Floats, Any]:
    """Where to look next, and whether the bracket leaves nowhere to look."""
    middle = np.where(
        high < np.inf, np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 2), 2 * low
    )
    x = np.where((x > low) & (x < high), x, middle)
    first, last = np.floor(low / span * (1 + SLACK)) + 1, np.ceil(high / span * (1 - SLACK)) - 1
    # Where there are claims between the atoms, an atom is tried once it is the only one left.
    on_lattice = (span > 0) & (first <= last) & (atomic | (first == last))
    x = np.where(on_lattice, np.clip(np.rint(x / span), first, last) * span, x)
    narrow = (high - low <= 1e-9 * low) | (high < 1e-290) | (low > 1e290)
    return x, narrow | ((span > 0) & atomic & (first > last))


def _snapped(x: Floats, span: Floats) -> Floats:
    nearest = np.rint(x / span) * span
    return np.where(np.abs(nearest - x) <= 2e-9 * x, nearest, x)
