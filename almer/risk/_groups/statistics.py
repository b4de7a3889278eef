"""The statistics of a risk group, with Almer's relative errors."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import InputError
from almer._core.labelled import Values, check_pairing, labelled, numbers
from almer.risk._groups.additive import Additive

_GROUP = "group"


class GroupStatistics(Additive):
    """A risk group's experience, as sums that add when groups are joined by `+` or `sum(dim)`.

    Plain lists run along the dimension "group". A ratio of zero to zero is NaN.

    Parameters
    ----------
    exposure, claims, amount
        The time insured, the number of claims, and their total.
    squares
        The sum of the individual claims' squares, for `v` and the errors of figures in money.
    premium
        The premium earned, for the loss ratio.

    Examples
    --------
    >>> town = GroupStatistics.from_claims([1, 1, 4], exposure=20)
    >>> both = town + GroupStatistics(exposure=30, claims=1, amount=2, squares=4)
    >>> float(both.frequency), float(both.mean_claim), float(both.relative_errors()["frequency"])
    (0.08, 2.0, 0.5)
    """

    def __init__(
        self,
        exposure: Values,
        claims: Values,
        amount: Values,
        *,
        squares: Values | None = None,
        premium: Values | None = None,
    ) -> None:
        optional = {"squares": squares, "premium": premium}
        given = {"exposure": exposure, "claims": claims, "amount": amount}
        given |= {name: value for name, value in optional.items() if value is not None}
        check_pairing(**given)
        self._keep(**{name: _by_group(value, name) for name, value in given.items()})
        n, total = self._sums["claims"], self._sums["amount"]
        if ((n == 0) & (total > 0)).any():
            raise InputError("A group has an amount but no claims.")
        if ((self._sums["exposure"] == 0) & (n > 0)).any():
            raise InputError("A group has claims but no exposure.")
        if (second := self._sums.get("squares")) is not None:
            too_low, too_high = n * second < total**2 * (1 - 1e-9), second > total**2 * (1 + 1e-9)
            if (too_low | too_high).any():
                raise InputError(
                    "squares must lie between amount² / claims and amount². It is the sum of the "
                    "squares of the individual claims."
                )

    @classmethod
    def from_claims(
        cls, amounts: ArrayLike, exposure: float, *, premium: float | None = None
    ) -> "GroupStatistics":
        """The statistics of one group, from its individual claims."""
        each = numbers(amounts, "amounts", "finite and zero or more")
        if each.ndim != 1:
            raise InputError("amounts must be a list of claims.")
        return cls(exposure, len(each), each.sum(), squares=each @ each, premium=premium)

    def _sum(self, name: str, purpose: str) -> xr.DataArray:
        if name not in self._sums:
            raise InputError(f"{purpose} needs {name}, which this group was not given.")
        return self._sums[name]

    @property
    def frequency(self) -> xr.DataArray:
        """Claims over exposure."""
        return self._sums["claims"] / self._sums["exposure"]

    @property
    def mean_claim(self) -> xr.DataArray:
        """The amount over the claims."""
        return self._sums["amount"] / self._sums["claims"]

    @property
    def risk_premium(self) -> xr.DataArray:
        """The amount over exposure."""
        return self._sums["amount"] / self._sums["exposure"]

    @property
    def loss_ratio(self) -> xr.DataArray:
        """The amount over the premium."""
        return self._sums["amount"] / self._sum("premium", "The loss ratio")

    @property
    def v(self) -> xr.DataArray:
        """Almer's coefficient: the claims' root mean square over their mean."""
        return (self._sums["claims"] * self._sum("squares", "v")) ** 0.5 / self._sums["amount"]

    def relative_errors(self) -> xr.Dataset:
        """The relative standard errors under Poisson claim numbers, infinite without claims.

        They are 1/√n for the frequency. Given `squares`, they are also v/√n for the risk premium
        and the loss ratio, and √((v² - 1)/n) for the mean claim.
        """
        n = self._sums["claims"]
        return ((self._variances() / n) ** 0.5).where(n > 0, np.inf)

    def claims_needed(self, relative_error: Values) -> xr.Dataset:
        """The number of claims that would bring each relative standard error down to this."""
        aim = labelled(relative_error, "relative_error", "positive", self._layout.sizes)
        needed: xr.Dataset = xr.apply_ufunc(np.ceil, self._variances() / aim**2 * (1 - 1e-12))
        return needed

    def _variances(self) -> xr.Dataset:
        """The squared relative errors that a single claim would leave."""
        found = {"frequency": xr.ones_like(self._sums["claims"])}
        if "squares" in self._sums:
            second = self.v**2
            spread = (second - 1).clip(0).where(self._sums["claims"] > 1, np.inf)
            found |= {"mean_claim": spread, "risk_premium": second}
            if "premium" in self._sums:
                found["loss_ratio"] = second
        return xr.Dataset(found)


def _by_group(value: Values, name: str) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return labelled(value, name, "finite and zero or more")
    plain = numbers(value, name, "finite and zero or more")
    if plain.ndim > 1:
        raise InputError(f"{name} has {plain.ndim} axes. Pass a DataArray that names them.")
    return xr.DataArray(plain, dims=[_GROUP][: plain.ndim])
