"""The base of the laws of claim sizes."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Layout, Values, whole
from almer._core.quadrature import on_panels
from almer._core.text import percent
from almer.laws._counts.generating_function import Complexes
from almer.laws._cumulants import times
from almer.laws._law import COMPONENT, Law
from almer.laws._sizes.outline import Outline, levels, of_quantiles
from almer.laws._sizes.waves import Waves

_REMEDY = (
    "With a count of recorded claims, use the fit's recorded_law. If the count is of all losses, "
    "say so by law.above(0)."
)


class GammaTerms(NamedTuple):
    """A law as the minimum of `limit` and a mixture of gammas: the form quickest for `risk`.

    Terms that are not `exact` stand in for a law with a heavier tail. They come in order of rising
    mean, and their weights may be negative.
    """

    weights: xr.DataArray
    alpha: xr.DataArray
    beta: xr.DataArray
    limit: xr.DataArray
    exact: bool = True


def stand_in(
    layout: Layout, weights: Floats, shapes: Floats, rates: Floats, mean: Floats
) -> GammaTerms:
    """Label terms that have a row for each draw, making their mass and any finite mean exact."""
    weights = weights / weights.sum(1, keepdims=True)
    rates = rates * np.where(mean < np.inf, (weights * shapes / rates).sum(1) / mean, 1)[:, None]
    first, second, third = (layout.wrap_with(a, COMPONENT) for a in (weights, shapes, rates))
    return GammaTerms(first, second, third, xr.DataArray(np.inf), exact=False)


class SizeLaw(Law):
    """A law of claim sizes. Use it in annotations and checks; subclassing is not supported."""

    def pdf(self, x: Values) -> xr.DataArray:
        """The density. It leaves out any atoms, such as the one at a retention."""
        return self._apply(self._pdf, self._argument(x, "x"))

    def logpdf(self, x: Values) -> xr.DataArray:
        """The natural logarithm of the density, which stays finite where `pdf` rounds to 0.

        Parameters
        ----------
        x
            An amount, or an array of them.

        Returns
        -------
        The log density for each `x` and each set of parameters. It is -inf where the law has no
        density. Like `pdf`, it leaves out any atoms.

        Examples
        --------
        >>> from almer import laws
        >>> float(laws.Gamma(1, 1).logpdf(2000))
        -2000.0
        """
        return self._apply(self._log_pdf, self._argument(x, "x"))

    def moment(self, order: int) -> xr.DataArray:
        """The raw moment E[X^order]."""
        whole(order, "order", 0)
        return self._apply(lambda *p: self._moment(order, np.array(np.inf), *p))

    def limited(self, retention: Values) -> "SizeLaw":
        """The law of min(X, retention): what the insurer keeps under excess-of-loss cover."""
        from almer.laws._sizes.limited import Limited

        return Limited(self, self._term_of_cover(retention, "retention", "positive"))

    def layer(self, retention: Values, limit: Values = np.inf) -> "SizeLaw":
        """The law of min(max(X - retention, 0), limit): what a reinsurer pays, often nothing."""
        from almer.laws._sizes.cover import Layer

        return Layer(self, *self._layer_terms(retention, limit))

    def net_of_layer(self, retention: Values, limit: Values = np.inf) -> "SizeLaw":
        """The law of what is left of X once `layer(retention, limit)` has been paid."""
        from almer.laws._sizes.cover import NetOfLayer

        start, width = self._layer_terms(retention, limit)
        whole = np.isinf(width).all() and (start > 0).all() and not width.ndim
        return self.limited(start) if whole else NetOfLayer(self, start, width)

    def scaled(self, factor: Values) -> "SizeLaw":
        """The law of factor · X, as under a quota share or after inflation."""
        from almer.laws._sizes.cover import Scaled

        return Scaled(self, self._term_of_cover(factor, "factor", "finite and zero or more"))

    def above(self, threshold: Values) -> "SizeLaw":
        """The law of X given that X > threshold: that of the claims which get recorded."""
        from almer.laws._sizes.above import Above

        return Above(self, self._term_of_cover(threshold, "threshold", "finite and zero or more"))

    def increased_limit_factor(
        self, limit: Values, basic_limit: Values, expense: Values = 0.0
    ) -> xr.DataArray:
        """The pure premium under a policy limit, as a multiple of that under the basic limit.

        Parameters
        ----------
        limit, basic_limit
            The most that is paid of a claim, under the two policies.
        expense
            A cost for each claim that no limit applies to, such as that of handling it.

        Returns
        -------
        (E[min(X, limit)] + expense) / (E[min(X, basic_limit)] + expense), for each set of
        parameters. It has no load for risk.

        Examples
        --------
        >>> from almer import laws
        >>> round(float(laws.LogNormal(7, 2.4).increased_limit_factor(1e6, 1e5)), 3)
        1.725
        """

        def kernel(top: Floats, basic: Floats, cost: Floats, *p: Floats) -> Floats:
            return _ratio(self._moment(1, top, *p) + cost, self._moment(1, basic, *p) + cost)

        return self._apply(
            kernel,
            self._term_of_cover(limit, "limit", "positive"),
            self._term_of_cover(basic_limit, "basic_limit", "positive and finite"),
            self._term_of_cover(expense, "expense", "finite and zero or more"),
        )

    def deductible_credit(self, deductible: Values, limit: Values = np.inf) -> xr.DataArray:
        """The share of the pure premium that a deductible saves: the loss elimination ratio.

        Parameters
        ----------
        deductible
            What the policyholder bears of each loss.
        limit
            The policy's limit on the whole loss, before the deductible.

        Returns
        -------
        E[min(X, deductible)] / E[min(X, limit)], for each set of parameters. It is 1 for a
        deductible at or above the limit, and 0 for a lower one if the mean is infinite.

        Examples
        --------
        >>> from almer import laws
        >>> round(float(laws.LogNormal(7, 2.4).deductible_credit(5000, limit=1e5)), 3)
        0.233
        """

        def kernel(kept: Floats, top: Floats, *p: Floats) -> Floats:
            saved = self._moment(1, np.where(kept < top, kept, 0), *p)
            return np.where(kept < top, np.minimum(_ratio(saved, self._moment(1, top, *p)), 1), 1.0)

        return self._apply(
            kernel,
            self._term_of_cover(deductible, "deductible", "zero or more"),
            self._term_of_cover(limit, "limit", "positive"),
        )

    def _term_of_cover(self, value: Values, name: str, domain: str) -> xr.DataArray:
        array = self._argument(value, name, domain)
        if COMPONENT in array.dims:
            raise InputError(f"A {name} applies to the whole claim, not to a mixture's terms.")
        return array

    def _layer_terms(self, retention: Values, limit: Values) -> tuple[xr.DataArray, xr.DataArray]:
        start = self._term_of_cover(retention, "retention", "finite and zero or more")
        return start, self._term_of_cover(limit, "limit", "positive")

    @abstractmethod
    def _log_pdf(self, x: Floats, *p: Floats) -> Floats: ...

    @np.errstate(divide="ignore", over="ignore")
    def _pdf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(np.exp(self._log_pdf(x, *p)))

    @abstractmethod
    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        """E[min(X, limit)^order]."""

    def _gamma_terms(self) -> GammaTerms | None:
        return None

    def _unrecorded(self) -> float:
        """For a law that a fit carried on below a threshold, the share of it that lies there."""
        return float(vars(self).get("_extrapolated", 0))

    def _is_light(self) -> bool:
        """Whether the moment generating function exists beyond 0, for all the parameters."""
        return False

    def _shape(self, *p: Floats) -> tuple[int, ...]:
        """The shape that the kernels' arguments broadcast to."""
        return np.shape(self._sf(np.zeros(()), *p))

    def _outline(self, *p: Floats) -> Outline:
        return of_quantiles(self._quantile(*levels(self._shape(*p)), *p))

    def _between(self, low: Floats, high: Floats, *p: Floats) -> Floats:
        """P(low < X <= high), from the nearer tail."""
        start = self._sf(low, *p)
        mass = np.where(
            start < 0.5, start - self._sf(high, *p), self._cdf(high, *p) - self._cdf(low, *p)
        )
        return np.asarray(np.maximum(mass, 0))

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        """E[min(max(X - low, 0), high - low)^order], for an order from 1 and finite low <= high.

        This integrates the survival function, which does not cancel as limited moments would. A
        law whose moments may be infinite has to say so itself.
        """
        middle, end = (self._quantile(np.array(1 - q), np.array(q), *p) for q in (0.5, 1e-300))
        width = np.maximum(np.minimum(high, end) - low, 0)
        scale = np.maximum(middle, low)
        halvings = 24 + np.log2(np.max(width / np.where(scale > 0, scale, np.inf), initial=1))
        steps = np.multiply.outer(np.r_[0, 0.5 ** np.arange(min(halvings, 600))], width)
        knots = self._outline(*p).knots
        knots = knots.reshape(len(knots), *[1] * (steps.ndim - knots.ndim), *knots.shape[1:])
        edges = np.sort(np.concatenate([steps, np.clip(knots - low, 0, width)]), axis=0)
        total, chunk = np.zeros(width.shape), 1 + 50_000 // width.size
        for start in range(0, len(edges) - 1, chunk):
            x, weights = on_panels(edges[start : start + chunk + 1])
            logs = np.log(weights * self._sf(low + x, *p)) + special.xlogy(order - 1, x)
            total += order * np.exp(logs).sum(0)
        return total

    def _has_transform(self) -> bool:
        """Whether `_transform` is in closed form, and so takes time in proportion to its terms."""
        return False

    def _transform(self, waves: Waves, *p: Floats) -> Complexes:
        """What `Waves` describes, by row and frequency. The arguments are flat."""
        x, weights = waves.nodes(self._outline(*p).spread(waves.cap.shape).knots)
        return waves.of_areas(x, weights * self._sf(x, *p))

    def _bisected(
        self, below: Floats, above: Floats, least: Floats, most: Floats, *p: Floats
    ) -> Floats:
        """The quantile, which is known to lie from `least` to `most`."""
        # Floats from 0 upward sort as their bits do, so bisecting the bits ends at the exact answer
        # within 64 steps, whatever the scale.
        low, high = np.abs([least]).view(np.int64)[0] - 1, np.abs([most]).view(np.int64)[0]
        lower = np.asarray(below <= above)
        while ((high - low > 1) & (above > 0)).any():
            middle = np.array(high - (high - low) // 2)
            x = middle.view(np.float64)
            by_cdf = lower.any() and self._cdf(x, *p) >= below
            by_sf = not lower.all() and self._sf(x, *p) <= above
            reached = np.where(lower, by_cdf, by_sf) | (middle == high)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(above > 0, np.array(high).view(np.float64), most)

    def _mean(self, *p: Floats) -> Floats:
        return self._moment(1, np.array(np.inf), *p)

    def _var(self, *p: Floats) -> Floats:
        second = self._moment(2, np.array(np.inf), *p)
        return np.asarray(np.maximum(second - np.where(second < np.inf, self._mean(*p), 0) ** 2, 0))


class Derived(SizeLaw):
    """A law made of others, all of whose moments are worked out as bands."""

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        if order == 0:
            return np.ones(np.broadcast_shapes(np.shape(limit), self._shape(*p)))
        return self._band(order, np.zeros(()), limit, *p)

    def _has_steps(self) -> bool:
        return any(part._has_steps() for part in self._sources())

    def _is_light(self) -> bool:
        return bool(np.isfinite(self.ppf(1)).all()) or all(p._is_light() for p in self._sources())

    def _unrecorded(self) -> float:
        return max([super()._unrecorded(), *(part._unrecorded() for part in self._sources())])

    def _sources(self) -> Sequence[SizeLaw]:
        return [part for name in self._names if isinstance(part := getattr(self, name), SizeLaw)]


def _ratio(part: Floats, premium: Floats) -> Floats:
    if not np.all(premium):
        raise InputError("The claims cost nothing, so there is no premium to compare with.")
    return part / premium


def offset_band(order: int, offset: Floats, band: Callable[[int], Floats]) -> Floats:
    """What a stretch adds to a band that starts `offset` before it, from its own bands."""
    parts = (
        math.comb(order, j) * times(offset ** (order - j), band(j)) for j in range(1, order + 1)
    )
    return np.asarray(sum(parts))


def extrapolated(law: SizeLaw, share: float) -> SizeLaw:
    """The same law, which recalls that this share of it lies below what was recorded."""
    marked = copy.copy(law)
    vars(marked)["_extrapolated"] = share
    return marked


def warn_if_unrecorded(law: SizeLaw, remedy: str = _REMEDY) -> None:
    """For a law that is about to meet a number of claims."""
    if (share := law._unrecorded()) > 0.01:
        warn(
            "This curve was fitted to the claims above a threshold, but it also covers the "
            f"unrecorded ones below, which it puts at {percent(share, 2)} of all. {remedy}",
            DataWarning,
        )


def size_law(value: object, name: str = "size") -> SizeLaw:
    if not isinstance(value, SizeLaw):
        raise InputError(f"{name} must be a law of claim sizes; found {value!r:.60}.")
    return value
