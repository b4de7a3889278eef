"""Ruin in the classical surplus process."""

from functools import partial

import numpy as np
import xarray as xr

from almer._errors import InputError, RuinFloorWarning, warn
from almer._labelled import Layout, Values, labelled, sample_dims
from almer._text import percent
from almer.laws import CountLaw, SizeLaw
from almer.laws._law import brief, parameter, selected
from almer.laws._modified import count_law
from almer.laws._size import size_law
from almer.risk._batched import Batched, Selection, has_many_draws
from almer.risk._compound import Compound
from almer.risk._gamma_compound import shared_terms
from almer.risk._general import GeneralLoss
from almer.risk._kernels.atoms import SF
from almer.risk._kernels.solve import ISF
from almer.risk._maximal_loss import MaximalLoss


class Surplus:
    """A reserve that grows by a steady premium and pays claims that arrive as a Poisson process.

    An insurer does not know which draw is true, so one premium serves them all. A draw whose
    expected claims reach that premium is ruined with certainty.

    Parameters
    ----------
    size
        The law of a claim's size.
    claim_rate
        The expected number of claims in a unit of time, or of events if there is a `multiplicity`.
    loading
        The share by which the premium exceeds the posterior mean of expected claims.
    premium
        The premium in a unit of time. Give either this or `loading`.
    multiplicity
        The law of the number of claims that one event brings at once.

    Examples
    --------
    >>> from almer import laws
    >>> surplus = Surplus(laws.ExponentialMixture([1], [1]), loading=0.3)
    >>> round(float(surplus.reserve(0.01)), 3)
    18.819
    """

    def __init__(
        self,
        size: SizeLaw,
        claim_rate: Values = 1.0,
        *,
        loading: Values | None = None,
        premium: Values | None = None,
        multiplicity: CountLaw | None = None,
    ) -> None:
        mean_claim = size_law(size).mean()
        rate = parameter(claim_rate, "claim_rate", "positive and finite")
        if multiplicity is not None:
            claims = count_law(multiplicity, "multiplicity").mean()
            Layout(rate, claims)
            rate = rate * parameter(claims, "The mean of multiplicity", "positive and finite")
        if loading is not None and premium is None:
            price = parameter(loading, "loading", "finite and above -1")
        elif premium is not None and loading is None:
            price = parameter(premium, "premium", "positive and finite")
        else:
            raise InputError("Give either loading or premium, and not both.")
        if loading is not None and np.isinf(mean_claim).any():
            raise InputError(
                "The mean claim is infinite, in some draws at least, so a loading sets no premium. "
                "Limit the claims by a retention, or give the premium itself."
            )
        if sample_dims(price):
            raise InputError("One premium serves all draws, so it cannot vary by chain or draw.")
        Layout(mean_claim, rate, price)
        self._size, self._multiplicity = size, multiplicity
        self._expected = expected = mean_claim * rate
        if loading is None:
            self._premium, self._profit = price, price - expected
        else:
            average = expected.mean(sample_dims(expected))
            self._premium = average * (1 + price)
            self._profit = (average - expected) + average * price
        ladders = (expected / self._profit).where(self._profit > 0, np.inf)
        make = partial(_maximal_loss, ladders, size, multiplicity)
        parts = [ladders, *(multiplicity._arrays if multiplicity else ())], [size]
        self._loss = Batched(*parts, (), make) if has_many_draws(*parts) else make({})

    @property
    def premium(self) -> xr.DataArray:
        """The premium in a unit of time, the same for all draws."""
        return self._premium

    def ruin(self, reserve: Values) -> xr.DataArray:
        """The probability, for each draw, that an initial `reserve` is ever exhausted."""
        return self._ruin(reserve, predictive=False)

    def reserve(self, probability: Values) -> xr.DataArray:
        """The least reserve, for each draw, that keeps ruin to `probability`.

        It is infinite for draws without net profit.
        """
        return self._loss.evaluate(ISF, self._probability(probability), predictive=False)

    def predictive(self) -> "PredictiveSurplus":
        """Ruin averaged over `chain` and `draw`."""
        return PredictiveSurplus(self)

    def _ruin(self, reserve: Values, predictive: bool) -> xr.DataArray:
        at = labelled(reserve, "reserve", "finite and zero or more", self._loss.layout.sizes)
        return self._loss.evaluate(SF, at, predictive)

    def _probability(self, value: Values) -> xr.DataArray:
        return labelled(value, "probability", "between 0 and 1", self._loss.layout.sizes)

    def __repr__(self) -> str:
        clusters = f", multiplicity={self._multiplicity!r}" if self._multiplicity else ""
        return f"Surplus({self._size!r}, premium={brief(self._premium)}{clusters})"


def _maximal_loss(
    ladders: xr.DataArray, size: SizeLaw, multiplicity: CountLaw | None, selection: Selection
) -> Compound:
    ladders, size, multiplicity = selected([ladders, size, multiplicity], selection)
    return (MaximalLoss if shared_terms([size]) else GeneralLoss)(ladders, size, multiplicity)


class PredictiveSurplus:
    """Ruin with parameter uncertainty, as returned by `Surplus.predictive`."""

    def __init__(self, surplus: Surplus) -> None:
        self._surplus = surplus

    def ruin(self, reserve: Values) -> xr.DataArray:
        """The probability that an initial `reserve` is ever exhausted."""
        return self._surplus._ruin(reserve, predictive=True)

    def floor(self) -> xr.DataArray:
        """The share of draws without net profit: no reserve brings ruin below it."""
        profit = self._surplus._profit
        return (profit <= 0).astype(float).mean(sample_dims(profit))

    def reserve(self, probability: Values) -> xr.DataArray:
        """The least reserve that keeps ruin to `probability`.

        At or below the `floor` it is infinite, and a `RuinFloorWarning` gives the loading that
        would clear the floor.
        """
        target = self._surplus._probability(probability)
        reserve = self._surplus._loss.evaluate(ISF, target, predictive=True)
        blocked = ((reserve == np.inf) & (target > 0)).transpose(*reserve.dims)
        if blocked.any():
            place = np.argwhere(np.atleast_1d(blocked))[0]
            first = dict(zip(blocked.dims, place, strict=False))
            level, floor, expected = (
                array.isel(first, missing_dims="ignore")
                for array in (target, self.floor(), self._surplus._expected)
            )
            costs = np.sort(expected.to_numpy(), axis=None)[::-1]
            tolerated = np.count_nonzero(np.arange(1, costs.size) < float(level) * costs.size)
            needed = np.ceil(1000 * (costs[tolerated] / costs.mean() - 1) + 1e-9) / 1000
            warn(
                f"No reserve brings ultimate ruin down to {percent(float(level))}. The premium "
                f"does not exceed expected claims in {percent(float(floor))} of the draws, and "
                f"that is a floor under the ruin probability. A loading of {percent(needed, 4)} or "
                "more would clear it.",
                RuinFloorWarning,
            )
        return reserve

    def __repr__(self) -> str:
        return f"{self._surplus!r}.predictive()"
