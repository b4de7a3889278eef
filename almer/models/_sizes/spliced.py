"""A lognormal body with a Lomax tail: where they join, and their priors and densities."""

from typing import Any

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import single
from almer.data._amounts import Amounts, Sample
from almer.models._family import Named
from almer.models._priors import lognormal, normal
from almer.models._sizes.densities import LOGNORMAL, LOMAX, Setting

_IMPOSSIBLE = -1e30
PRIORS = {
    "log_median": normal(0.0, 5.0),
    "sigma": lognormal(0.0, 1.0),
    "log_scale": normal(0.0, 5.0),
    "alpha": lognormal(0.7, 1.0),
    "log_odds": normal(0.0, 3.0),
}


def log_density(m: Any, data: Sample, v: Named, setting: Setting) -> Any:
    p, join = [v[name][..., None] for name in PRIORS], setting.join / setting.unit
    body, tail = -m.log1p(m.exp(p[4])), -m.log1p(m.exp(-p[4]))
    inside, parts = data.points <= join * (1 + 1e-12), []
    none = np.empty(0)
    if inside.any():
        own = Sample(data.points[inside], none, none, none, data.threshold)
        parts.append(body + LOGNORMAL.log_rows(m, own, p[0], p[1], top=join))
    if not inside.all():
        parts.append(tail + LOMAX.log_pdf(m, data.points[~inside] - join, *p[2:4]))
    if len(data.lower):  # A class may have a part on either side.
        below, above = data.lower < join, data.upper > join
        bounds = np.where(below, data.lower, 0), np.minimum(data.upper, join)
        first = LOGNORMAL.log_rows(
            m, Sample(none, *bounds, none, data.threshold), p[0], p[1], top=join
        )
        bounds = np.maximum(data.lower - join, 0), np.where(above, data.upper - join, np.inf)
        second = LOMAX.log_between(m, *bounds, *p[2:4])
        parts.append(
            m.logaddexp(
                m.where(below, body + first, _IMPOSSIBLE),
                m.where(above, tail + second, _IMPOSSIBLE),
            )
        )
    rows = m.concatenate(parts, -1)
    if (inside[1:] <= inside[:-1]).all():
        return rows
    sides = np.r_[~inside, np.full(len(data.lower), 2)]  # The points were not in order.
    return rows[..., np.argsort(np.argsort(sides, kind="stable"))]


def parameters(m: Any, v: Named, s: Setting) -> dict[str, Any]:
    # The odds are those among recorded claims, so the body's unrecorded part is still to be added.
    recorded, whole = (
        LOGNORMAL.log_between(
            m, np.array(low / s.unit), np.array(s.join / s.unit), v["log_median"], v["sigma"]
        )
        for low in (s.threshold, 0.0)
    )
    return {
        "mu": v["log_median"] + np.log(s.unit),
        "scale": s.unit * m.exp(v["log_scale"]),
        "probability": 1 / (1 + m.exp(whole - recorded - v["log_odds"])),
    }


def body_information(data: Sample, setting: Setting) -> float:
    """Claims that are few, or close together in their logs, say little of a wide body's median."""
    inside = data.points <= setting.join / setting.unit
    logs, weights = np.log(data.points[inside]), data.weights[: len(inside)][inside]
    if not inside.any():
        return np.inf
    return max(2 * float(weights @ (logs - np.average(logs, weights=weights)) ** 2) ** 0.5, 2.0)


def join_of(data: Amounts, given: float | None) -> float:
    """Where the tail begins, with claims known to lie on either side."""
    used = data.claims > 0
    tops = np.r_[data.exact, data.upper[used]]
    last = np.r_[np.nextafter(data.exact, 0), data.lower[used]].max()
    if given is None:
        claims = np.r_[np.ones(len(data.exact)), data.claims[used]]
        # Censored claims alone could not tell the tail's scale from its shape.
        before = tops[tops < (data.exact[-1] if len(data.exact) else last)]
        level = np.quantile(tops, 0.9, weights=claims, method="inverted_cdf")
        if len(data.exact):
            level = min(level, np.quantile(data.exact, 0.9, method="inverted_cdf"))
        join = min(level, before.max(initial=tops[0]))
    else:
        join = single(given, "splice_at", "positive and finite")
    if not (tops[0] <= join <= last and join > data.threshold):
        raise InputError(
            f"A splice at {join:g} needs claims on both sides. Choose another splice_at"
            f"{', as a share of the sum insured' * data.degrees}."
        )
    return float(join)
