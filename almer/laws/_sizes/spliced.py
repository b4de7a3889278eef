"""A body of ordinary claims joined to a tail of large ones."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Rows, Values
from almer.laws._cumulants import times
from almer.laws._law import parameter
from almer.laws._sizes.base import Derived, SizeLaw, offset_band, size_law
from almer.laws._sizes.outline import Outline, after, joined, outline


class Spliced(Derived):
    """A claim that exceeds `threshold` with a given probability, and otherwise follows `body`.

    Parameters
    ----------
    body
        Up to the threshold, the claims have this law given that it does not exceed the threshold.
    threshold, probability
        Where the tail begins, and the share of the claims that are in it.
    excess
        The law of a claim's excess over the threshold. `Lomax(1 / xi, sigma / xi)` is the
        generalised Pareto law with shape xi > 0 and scale sigma.

    Examples
    --------
    >>> from almer import laws
    >>> claims = Spliced(laws.LogNormal(0, 1), 10, 0.05, laws.Lomax(2, 14))
    >>> round(float(claims.sf(24)), 6)
    0.0125
    """

    _names = ("body", "threshold", "probability", "excess")
    body: SizeLaw
    threshold: xr.DataArray
    probability: xr.DataArray
    excess: SizeLaw

    def __init__(
        self, body: SizeLaw, threshold: Values, probability: Values, excess: SizeLaw
    ) -> None:
        join = parameter(threshold, "threshold", "positive and finite")
        share = parameter(probability, "probability", "above 0 and below 1")
        indexes = (size_law(*a)._layout.index() for a in ((body, "body"), (excess, "excess")))
        self._index(
            join, share, *indexes, body=body, threshold=join, probability=share, excess=excess
        )
        if not (body.cdf(join) > 1e-290).all():
            raise InputError("The body has no probability up to the threshold. Raise it.")

    def _open(self, rows: Rows) -> tuple[Floats, Floats, Floats, list[Floats], list[Floats]]:
        """The threshold, the tail's share, the body's factor, and the two laws' arguments."""
        (join,), (share,) = self._of(self.threshold, rows), self._of(self.probability, rows)
        body, excess = self._of(self.body, rows), self._of(self.excess, rows)
        return join, share, (1 - share) / self.body._cdf(join, *body), body, excess

    def _is_light(self) -> bool:
        return self.excess._is_light()

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        join, share, factor, body, excess = self._open(p[0])
        tail = np.log(share) + self.excess._log_pdf(x - join, *excess)
        return np.where(x > join, tail, np.log(factor) + self.body._log_pdf(x, *body))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        join, share, factor, body, excess = self._open(p[0])
        tail = 1 - share * self.excess._sf(_past(x, join), *excess)
        return np.where(x >= join, tail, factor * self.body._cdf(x, *body))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        join, share, factor, body, excess = self._open(p[0])
        inside = np.minimum(share + factor * self.body._between(x, join, *body), 1)
        return np.where(x >= join, share * self.excess._sf(_past(x, join), *excess), inside)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        join, share, factor, body, excess = self._open(p[0])
        rest = np.minimum(above / share, 1)
        tail = join + self.excess._quantile(1 - rest, rest, *excess)
        upper = self.body._sf(join, *body) + np.maximum(above - share, 0) / factor
        inside = self.body._quantile(np.minimum(below / factor, 1), np.minimum(upper, 1), *body)
        return np.where(above < share, tail, np.minimum(inside, join))

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        join, share, _, _, excess = self._open(p[0])
        start, end = np.maximum(low - join, 0), np.maximum(high - join, 0)
        tail = offset_band(
            order, np.maximum(join - low, 0), lambda j: self.excess._band(j, start, end, *excess)
        )
        inside = super()._band(order, np.minimum(low, join), np.minimum(high, join), *p)
        return np.asarray(inside + times(share, tail))

    def _outline(self, *p: Floats) -> Outline:
        join, share, factor, body, excess = self._open(p[0])
        tail = self.excess._outline(*excess).within(-1, np.inf, share).moved(lambda x: x + join)
        middle = self.excess._quantile(np.array(0.5), np.array(0.5), *excess)
        seam = outline(join.shape, knots=after(join), places=[join], widths=[middle])
        return joined([self.body._outline(*body).within(-1, join, factor), seam, tail])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        above = 1 - rng.random(shape)
        return self._quantile(1 - above, above, *p)


def _past(x: Floats, join: Floats) -> Floats:
    """The excess, nudged so that rounding cannot leave it short of an atom that `x` has reached."""
    return np.where(x > join, x * (1 + 4e-16) - join, x - join)
