"""Bernegger's MBBEFD law of the degree of damage."""

from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._law import parameter
from almer.laws._sizes.base import Derived
from almer.laws._sizes.outline import Outline, joined, levels, of_quantiles, outline


class MBBEFD(Derived):
    """The law of a loss as a share of the sum insured.

    Below 1 its survival function is (1 - b) / ((g - 1) b^(1 - x) + 1 - g b). The rest of the
    probability is an atom at 1, which is a total loss. `scaled(sum_insured)` is the law in money.

    Parameters
    ----------
    b
        The shape, which is positive. With `g` held, a larger one gives smaller partial losses.
    g
        One over the probability of a total loss, and so 1 or more.

    References
    ----------
    Bernegger, "The Swiss Re exposure curves and the MBBEFD distribution class".

    Examples
    --------
    >>> damage = MBBEFD(b=3.7, g=25)
    >>> round(float(damage.mean()), 4), float(damage.ppf(0.97))
    (0.1021, 1.0)
    """

    _names = ("b", "g")
    b: xr.DataArray
    g: xr.DataArray

    def __init__(self, b: Values, g: Values) -> None:
        shape, period = (
            parameter(b, "b", "positive and finite"),
            parameter(g, "g", "finite and 1 or more"),
        )
        self._freeze(shape, period, b=shape, g=period)

    @classmethod
    def swiss_re(cls, c: Values) -> Self:
        """One of the curves that run through Swiss Re's.

        Parameters
        ----------
        c
            The values 1.5, 2, 3 and 4 give the Swiss Re curves Y1 to Y4, and 5 gives Lloyd's curve
            for industrial risks. The larger it is, the rarer are large degrees of damage.

        Returns
        -------
        The law with b = exp(3.1 - 0.15 c (1 + c)) and g = exp((0.78 + 0.12 c) c).

        Examples
        --------
        >>> round(float(MBBEFD.swiss_re(3).g), 2)
        30.57
        """
        own: Any = parameter(c, "c", "between 0 and 60")
        return cls(np.exp(3.1 - 0.15 * own * (1 + own)), np.exp((0.78 + 0.12 * own) * own))

    def exposure_curve(self, x: Values) -> xr.DataArray:
        """The share of the expected loss that lies below a degree of damage.

        Parameters
        ----------
        x
            A deductible or a retention, as a share of the sum insured.

        Returns
        -------
        E[min(X, x)] / E[X], for each `x` and each set of parameters. It is 1 from 1 upward.

        Examples
        --------
        >>> MBBEFD.swiss_re(3).exposure_curve([0.1, 0.5]).values.round(4)
        array([0.4056, 0.7769])
        """
        return self.deductible_credit(self._argument(x, "x", "zero or more"))

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        k = -np.log(p[0])
        logs = np.log((p[1] - 1) / special.exprel(k)) + k * np.clip(x, 0, 1)
        return np.where((x < 0) | (x >= 1), -np.inf, logs - 2 * np.log1p(_odds(x, *p)))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        odds = _odds(x, *p)
        return np.where(x < 1, odds / (1 + odds), 1.0)

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < 1, 1 / (1 + _odds(x, *p)), 0.0)

    @np.errstate(divide="ignore", invalid="ignore")
    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        return _degree(np.fmin(below / (above * (p[1] - 1)), 1), p[0])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        above = 1 - rng.random(shape)
        return self._quantile(1 - above, above, *p)

    def _has_steps(self) -> bool:
        return True

    def _eased(self, level: xr.DataArray, side: int) -> xr.DataArray:
        return level  # The only step is at the top, so the quantiles have no jump.

    def _is_light(self) -> bool:
        return True

    def _outline(self, *p: Floats) -> Outline:
        below, above = levels(shape := self._shape(*p))
        partial_losses = of_quantiles(_degree(below / (below + p[1] * above), p[0]))
        return joined([partial_losses, outline(shape, values=[1.0], masses=[1 / p[1]])])


def _odds(x: Floats, *p: Floats) -> Floats:
    """Those of a degree of x or less: g - 1 times a weight that rises from 0 to 1."""
    x, k = np.clip(x, 0, 1), -np.log(p[0])
    return np.asarray((p[1] - 1) * (x * special.exprel(k * x) / special.exprel(k)))


@np.errstate(divide="ignore", invalid="ignore")
def _degree(weight: Floats, b: Floats) -> Floats:
    """Where that weight is reached."""
    k = -np.log(b)
    inside = np.where(k == 0, weight, np.log1p(weight * np.expm1(k)) / k)
    return np.where(weight < 1, np.minimum(inside, 1), 1.0)
