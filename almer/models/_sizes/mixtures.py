"""Mixtures of exponential or of gamma terms: their priors, densities and posterior."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats
from almer._core.threads import in_slices
from almer.data._amounts import Sample
from almer.models._family import Named
from almer.models._priors import Prior, normal
from almer.models._sizes import densities
from almer.models._sizes.densities import Setting
from almer.models._sizes.kernels import (
    LEAST_EXCESS,
    LEAST_SPREAD,
    mixture_densities,
    mixture_likelihood,
)
from almer.models._sizes.posterior import CurvePosterior

PRIORS: dict[str, Prior] = {
    "log_smallest_mean": normal(0.0, 3.0),
    # Gaps between successive log means. Almer found his terms a factor of 3 or more apart.
    "gaps": {"dist": "Gamma", "alpha": 5.0, "beta": 2.5},
    "shares": {"dist": "Dirichlet", "a": 1.0},
}


def coords(setting: Setting) -> dict[str, tuple[str, Any]]:
    terms = np.arange(setting.terms)
    each = dict.fromkeys(["spreads", "weights", "rates", "alpha", "beta"], ("component", terms))
    return each | {
        "gaps": ("gap", terms[1:]),
        "shares": ("component", terms[: setting.terms * (setting.terms > 1)]),
    }


def log_means(m: Any, v: Named) -> Any:
    first = v["log_smallest_mean"][..., None]
    return m.concatenate([first, v["gaps"]], -1).cumsum(-1) if "gaps" in v else first


def _term_curves(m: Any, means: Any, spreads: Any, threshold: float) -> tuple[Any, Any]:
    """The log means and shapes of terms whose mean excesses over a threshold are about exp(means).

    The data fix those excesses, whereas a term's own mean may lie anywhere below the threshold.
    """
    excess = m.exp(means) + LEAST_EXCESS * threshold
    if spreads is None:
        return m.log(excess), 1
    shapes = 1 / (LEAST_SPREAD + spreads)
    return m.log(shapes) - m.log(1 / excess + (shapes - 1) / (threshold + excess)), shapes


def log_term_rows(m: Any, data: Sample, means: Any, spreads: Any) -> Any:
    """By term and row. Terms without spreads are exponential."""
    if spreads is None:
        return densities.EXPONENTIAL.log_rows(
            m, data, *_term_curves(m, means[..., None], None, data.threshold)
        )
    terms = _term_curves(m, means[..., None], spreads[..., None], data.threshold)
    return densities.GAMMA.log_rows(m, data, *terms)


def _log_sum(m: Any, logs: Any, axis: int) -> Any:
    peak = logs.max(axis, keepdims=True)
    return peak + m.log(m.exp(logs - peak).sum(axis, keepdims=True))


def log_density(m: Any, data: Sample, v: Named, _: Setting) -> Any:
    each = log_term_rows(m, data, log_means(m, v), v.get("spreads"))
    return _log_sum(m, each + m.log(v["shares"])[..., None] if "shares" in v else each, -2)[
        ..., 0, :
    ]


def parameters(m: Any, v: Named, setting: Setting) -> dict[str, Any]:
    curve = densities.GAMMA if "spreads" in v else densities.EXPONENTIAL
    threshold = setting.threshold / setting.unit
    means, shapes = _term_curves(m, log_means(m, v), v.get("spreads"), threshold)
    logs = m.log(v["shares"]) if "shares" in v else 0 * means
    if threshold:  # The shares are those among the claims that pass it.
        logs = logs - curve.log_sf(m, threshold, means, shapes)
    rates = shapes * m.exp(-means) / setting.unit
    rest = {"alpha": shapes, "beta": rates} if "spreads" in v else {"rates": rates}
    return {"weights": m.exp(logs - _log_sum(m, logs, -1)), **rest}


class MixturePosterior(CurvePosterior):
    """A mixture whose terms are ordered by their own means.

    The coordinates are the log of the smallest mean, the logs of the gaps between successive log
    means, the logs of each later term's share over the first's, and for gammas the log spreads.
    An unseen term has a prior that keeps it rare, so it cannot trade places with the others.
    """

    nudge = 1e-4
    ridged = True  # Neighbouring terms trade claims along a curved ridge.

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        data, terms, self._gamma = self.data, self.terms, "spreads" in self.priors
        rows = data.points, np.log(data.points), data.lower, data.upper, data.weights
        self._rows = [np.array(array, float) for array in rows]
        self._facts = (
            float(data.threshold),
            float(self.priors["shares"]["a"]),
            float(self.setting.rarity),
        )
        self._parts = {"gaps": slice(1, terms)}
        self._parts |= {"spreads": slice(2 * terms - 1, None)} if self._gamma else {}
        self._climb([np.r_[start, np.full(terms * self._gamma, -0.7)] for start in self._starts()])

    def _starts(self) -> list[Floats]:
        """Terms spread evenly up to the largest claim, from several lower ends."""
        unseen = int(self.setting.rarity > 0)
        seen, starts = self.terms - unseen, []
        largest = np.r_[self.data.points, 2 * self.data.lower].max() - self.data.threshold
        last = np.full((2, unseen), [[np.log(2)], [-np.log(self.setting.rarity or 1)]])
        for smallest in (-4.0, -1.5, 0.0) if seen > 1 else (0.0,):
            gap = max(0.5, (np.log(largest / 3) - smallest) / max(seen - 1, 1))
            for decay in (0.3, 1.2)[:seen]:
                odds = -decay * gap * np.arange(1, seen)
                starts.append(
                    np.r_[smallest, np.full(seen - 1, np.log(gap)), last[0], odds, last[1]]
                )
        return starts

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        _, value, gradient = mixture_likelihood(point, self.terms, *self._facts, *self._rows)
        first, slope = self.densities_of["log_smallest_mean"](point[0])
        gradient[0] += slope
        for name, part in self._parts.items():
            values, slopes = self.densities_of[name](point[part])
            value += values.sum()
            gradient[part] += slopes
        return value + first, gradient

    def densities(self, points: Floats) -> Floats:
        many = np.ascontiguousarray(points)
        fixed: Any = self.terms, *self._facts, *self._rows
        found = np.concatenate(
            in_slices(lambda p: mixture_densities(many[p], *fixed), len(many), 250)
        )
        for name, part in {"log_smallest_mean": slice(1), **self._parts}.items():
            found += self.densities_of[name](many[:, part])[0].sum(1)
        return found

    def schwarz(self) -> float:
        """The log likelihood at the mode, less Schwarz's penalty."""
        value = mixture_likelihood(self.start, self.terms, *self._facts, *self._rows)[0]
        return float(value - len(self.start) / 2 * np.log(self.data.weights.clip(0).sum()))

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        first, gaps, odds, spreads = np.split(points, [1, self.terms, 2 * self.terms - 1], -1)
        shares = special.softmax(np.concatenate([0 * first, odds], -1), -1)
        named = {"log_smallest_mean": first[..., 0]}
        named |= {"gaps": np.exp(gaps), "shares": shares} if self.terms > 1 else {}
        named |= {"spreads": np.exp(spreads)} if self._gamma else {}
        return self._labelled(named)
