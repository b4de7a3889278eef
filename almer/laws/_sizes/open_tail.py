"""A mixture of gammas that goes on for ever, and so has a Pareto tail."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Layout, Rows, Values
from almer.laws._counts.generating_function import Complexes
from almer.laws._law import COMPONENT, parameter
from almer.laws._mixing import chosen_terms, mixture_weights
from almer.laws._sizes import rungs
from almer.laws._sizes.base import Derived
from almer.laws._sizes.outline import Outline, outline
from almer.laws._sizes.waves import Waves


class OpenTail(Derived):
    """A mixture of gammas of one `shape`, whose means rise from `scale` by a constant `ratio`.

    The terms are called rungs. The last of the `weights` is shared by that rung and all later ones,
    each of which has ratio^-alpha times the weight of the one before. So the survival function
    ends like x^-alpha, and moments of order alpha and above are infinite. The shape is a power of
    2, and the same for all sets of parameters.
    """

    _names = ("weights", "scale", "ratio", "shape", "alpha")
    weights: xr.DataArray
    scale: xr.DataArray
    ratio: xr.DataArray
    shape: xr.DataArray
    alpha: xr.DataArray
    _table: Floats

    def __init__(
        self, weights: Values, scale: Values, ratio: Values, shape: Values, alpha: Values
    ) -> None:
        given = zip(self._names[1:], (scale, ratio, shape, alpha), strict=True)
        named = {name: parameter(value, name, "positive and finite") for name, value in given}
        shares = mixture_weights(weights)
        layout = Layout(shares, *named.values(), core=[COMPONENT])
        first, step, stages, index = map(layout.flat, named.values())
        own, step = np.array(layout.flat(shares, COMPONENT)), np.log(step)
        onward = own[:, ::-1].cumsum(1)[:, ::-1]
        own[:, -1] *= -np.expm1(-index * step)
        table = np.column_stack([stages / first, step, stages, index, own, onward])
        self._index(layout.index(), weights=shares, **named, _table=np.ascontiguousarray(table))

    def _each(self, kernel: Any, rows: Rows, arrays: list[Floats], last: int) -> Floats:
        rows, *arrays = np.broadcast_arrays(rows, *arrays)
        flat = (np.array(array, float).ravel() for array in arrays)
        found = kernel(self._table, np.array(rows, np.int64).ravel(), *flat, last)
        return np.asarray(found.reshape(rows.shape + found.shape[1:]))

    def _log_pdf(self, x: Floats, *p: Rows) -> Floats:
        return self._each(rungs.at_points, p[0], [x], rungs.LOG_PDF)

    def _cdf(self, x: Floats, *p: Rows) -> Floats:
        return self._each(rungs.at_points, p[0], [x], rungs.CDF)

    def _sf(self, x: Floats, *p: Rows) -> Floats:
        return self._each(rungs.at_points, p[0], [x], rungs.SF)

    def _band(self, order: int, low: Floats, high: Floats, *p: Rows) -> Floats:
        return self._each(rungs.bands, p[0], [low, high], order)

    def _has_transform(self) -> bool:
        return True

    def _transform(self, waves: Waves, *p: Rows) -> Complexes:
        found: Any = self._each(rungs.transforms, p[0], list(waves[:3]), waves.terms)
        return np.asarray(found)

    def _quantile(self, below: Floats, above: Floats, *p: Rows) -> Floats:
        least = np.zeros(np.broadcast_shapes(below.shape, p[0].shape))
        return self._bisected(below, above, least, np.where(below > 0, np.inf, least), *p)

    def _is_light(self) -> bool:
        return False

    def _open(self, rows: Rows) -> tuple[Floats, ...]:
        """The first mean, the step, the shape, the index, and the weights along a last axis."""
        own, listed = self._table[rows], self.weights.sizes[COMPONENT]
        rate, step, shape, index = np.moveaxis(own[..., : rungs.HEAD], -1, 0)
        return shape / rate, step, shape, index, own[..., rungs.HEAD : rungs.HEAD + listed]

    def _outline(self, *p: Rows) -> Outline:
        first, step, shape, _, weights = self._open(p[0])
        if (shape <= 4).all():  # Such wide rungs neither bunch nor bend.
            return outline(p[0].shape)
        knots = [first * np.exp(j * step) for j in range(-8, weights.shape[-1] + 8, 2)]
        mode = first * np.exp(step * weights.argmax(-1))
        width = mode / np.sqrt(shape)
        return outline(p[0].shape, knots=knots, places=[mode - width], widths=[width])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Rows) -> Any:
        first, step, stages, index, weights = self._open(p[0])
        (rung,) = chosen_terms(rng, shape, weights, np.arange(weights.shape[-1], dtype=float))
        later = np.floor(rng.standard_exponential(shape) / (index * step))
        rung = rung + later * (rung == weights.shape[-1] - 1)
        return rng.gamma(stages, first * np.exp(rung * step) / stages, shape)
