"""The claims curve of a tariff, and how a cell's mean claim scales it.

A tariff's mean claims are those of a period that may have had no large claim, or one too many. So
a fitted curve is not forced to have them as its means. They are taken for what they are, the means
of so many claims, and the curve's own mean relative to that carries the tail and its uncertainty.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from almer import laws, risk
from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, Layout, draws_at, single
from almer._core.text import percent
from almer.data._amounts import Amounts
from almer.inference._fit import posterior_of
from almer.inference._portfolio.rates import Rates
from almer.inference._sizes_fit import ClaimSizesFit
from almer.laws._law import COMPONENT, selected
from almer.laws._plain import plain
from almer.laws._sizes.base import extrapolated, warn_if_unrecorded
from almer.laws._sizes.scale_mixture import ScaleMixture
from almer.models._model import spec_of

PROBE = "probe"
_SIMULATED_UP_TO = 200


class UnitCurve(NamedTuple):
    """A cell's claim is one of the `law`, times the draw's `scale`, times the cell's mean claim.

    It is then cut off at `largest`, which is an amount of money and the same for all cells.
    """

    law: laws.SizeLaw
    scale: Floats
    largest: float = np.inf
    has_spikes: bool = False  # Whether the law mixes a smooth curve with flat-rate settlements.

    def at(self, rates: Rates, draws: Integers) -> "UnitCurve":
        """With these of the draws, along the dimension `PROBE`."""
        chosen = draws_at(draws, rates.label(self.scale).shape, PROBE)
        return self._replace(law=selected(self.law, chosen), scale=self.scale[draws])

    def on_scales(self, weights: xr.DataArray, factors: xr.DataArray) -> laws.SizeLaw:
        """A flat rate is the same in all cells, so it takes only the mean of the factors."""
        if not (self.has_spikes and isinstance(self.law, laws.SizeMixture)):
            return ScaleMixture(self.law, weights, factors)
        smooth, spikes = self.law.sizes
        parts = (
            ScaleMixture(smooth, weights, factors),
            spikes.scaled(weights.dot(factors, COMPONENT)),
        )
        return laws.SizeMixture(self.law.weights, parts)

    def arguments(self, rates: Rates, draws: Any) -> list[Floats]:
        """Those of the law's kernels, with a row for each draw and an axis for the cells."""
        return [a[draws, None] for a in plain(self.law).flat(Layout(rates.label(self.scale)))]


def whole_law(rates: Rates, sizes: object) -> tuple[laws.SizeLaw, float]:
    """The law without any largest claim of a fit, and that amount."""
    if isinstance(sizes, ClaimSizesFit):
        spec = spec_of(sizes)
        if spec.data.degrees:
            raise InputError("A tariff's curve must be one of amounts, not of degrees of damage.")
        given, law, largest = sizes.law, spec.uncut_law(posterior_of(sizes)), spec.data.largest
    elif isinstance(sizes, laws.SizeLaw):
        given, law, largest = sizes, extrapolated(sizes, 0), np.inf
    else:
        raise InputError(
            f"sizes must be a fit of models.ClaimSizes or a law of sizes; found {sizes!r:.60}."
        )
    if others := [dim for dim in plain(law).layout.sizes if dim not in SAMPLE_DIMS]:
        raise InputError(f"A tariff takes one claims curve, but this one varies by {others[0]!r}.")
    Layout(rates.label(np.empty(rates.count)), plain(law).layout.index())  # They have to pair.
    warn_if_unrecorded(given, "The tariff takes them to be among its own claims.")
    return law, largest


def unit_curve(rates: Rates, sizes: object, cap: float | None = None) -> UnitCurve:
    """`rates` are those of the fitted period, and `cap` is where its claims were cut."""
    top = np.inf if cap is None else single(cap, "cap", "positive and finite")
    if cap is not None and (sizes is None or rates.shape is None):
        raise InputError("A cap needs a tariff with amounts, and a claims curve for the excess.")
    if sizes is None:
        if rates.shape is None:
            raise InputError("The tariff has no amounts, so it needs a claims curve as sizes.")
        shape = rates.label(rates.shape)
        return UnitCurve(laws.Gamma(shape, shape), np.ones(rates.count))
    law, largest = whole_law(rates, sizes)
    has_spikes = isinstance(sizes, ClaimSizesFit) and bool(spec_of(sizes).rungs.spikes)
    scale = (
        np.ones(rates.count)
        if rates.shape is None
        else _scale(rates, sizes, law, min(top, largest))
    )
    return UnitCurve(law, scale, largest, has_spikes)


def _scale(rates: Rates, sizes: object, law: laws.SizeLaw, top: float) -> Floats:
    """For a tariff whose claims counted up to `top`."""
    layout = Layout(rates.label(np.empty(rates.count)))
    counted = law.limited(top) if top < np.inf else law
    mean = layout.flat(counted.mean())
    # An exponential mixture has been a mere shape since the first release.
    if not isinstance(sizes, ClaimSizesFit) or isinstance(law, laws.ExponentialMixture):
        if not ((mean > 0) & (mean < np.inf)).all():
            raise InputError(
                "A law that is scaled to each cell's mean claim needs a mean that is positive and "
                "finite. Give it a largest claim, by law.limited(amount)."
            )
        return 1 / mean
    if (own := _own_mean(rates, spec_of(sizes).data, top)) is None:
        return _level(rates) / _sample_means(rates, counted, mean)
    if (share := np.quantile(mean, 0.975, method="higher") / own) < 0.97:
        warn(
            f"The {spec_of(sizes).family.label} curve has a mean of at most {percent(share, 2)} of "
            "that of its own claims, and next year's total falls short with it. Use a family that "
            "follows the large claims, such as 'open_tail'.",
            DataWarning,
        )
    return _level(rates) / own


def _level(rates: Rates) -> Floats:
    """What removes the tariff's doubt of the overall mean claim, as the curve has its own."""
    logs = rates.log_mean_claim()
    return np.asarray(np.exp(logs.mean() - logs))


def _own_mean(rates: Rates, data: Amounts, top: float) -> float | None:
    """The mean of the curve's claims, if they look like the tariff's own or like most of those."""
    censored = data.claims > 0
    if data.threshold or data.covers is not None or (data.lower[censored] < top).any():
        return None
    amount = np.minimum(data.exact, top).sum() + (data.claims.sum() * top if censored.any() else 0)
    used, mean = rates.data.used, float(amount / data.count)
    alike = abs(np.log(mean * used["claims"] / used["amount"])) < 0.25
    same = abs(amount / used["amount"] - 1) < 0.02
    return mean if same or (alike and 0.6 < data.count / used["claims"] < 1.1) else None


def _sample_means(rates: Rates, law: laws.SizeLaw, mean: Floats) -> Floats:
    """For each draw, a mean of as many claims as the tariff has. A point estimate knows its own."""
    claims, layout = max(round(rates.data.used["claims"]), 1), Layout(rates.label(mean))
    if mean[0] < np.inf and np.ptp(mean) <= 1e-12 * mean[0]:
        return mean
    if claims <= _SIMULATED_UP_TO:
        rng, arguments = np.random.default_rng(0), plain(law).flat(layout)
        return np.asarray(plain(law).rvs(rng, (claims, rates.count), *arguments).mean(0))
    # A Poisson number of them is far quicker, and overstates the variance by 1 / claims.
    levels = rates.label(special.ndtr(rates.scores("mean of the claims")))
    return layout.flat(risk.Aggregate(laws.Poisson(claims), law).ppf(levels)) / claims
