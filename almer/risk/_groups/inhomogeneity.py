"""Almer's measure of how unequal the risk elements of a group are."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Layout, Values, labelled
from almer.laws import SizeLaw
from almer.laws._counts.poisson_binomial import ELEMENT, elements
from almer.laws._sizes.base import size_law
from almer.risk._groups.additive import Additive


class Inhomogeneity(Additive):
    """The measure Q = Σp² / (Σp)² of a risk group, and its reduced number of elements L = ⌊1/Q⌋.

    Groups are joined by `+`, or along a dimension by `sum` and `cumsum`.

    Parameters
    ----------
    p
        Each element's probability of a claim, or its expected number of claims: a list, or a
        DataArray with the dimension "element".
    number
        How many elements have each `p`.
    size, above
        Give both for Q(x), which counts only the claims above an amount. The parameters of `size`
        may vary by "element".

    Examples
    --------
    Twenty thousand of Almer's drivers weigh as much as 12,100 equal ones:

    >>> group = Inhomogeneity([0.1, 0.25, 2.0], number=[15_350, 4_600, 50])
    >>> int(group.reduced_elements), int((group + group).reduced_elements)
    (12100, 24200)
    """

    def __init__(
        self,
        p: Values,
        number: Values = 1,
        *,
        size: SizeLaw | None = None,
        above: Values | None = None,
    ) -> None:
        rates, copies = elements(
            p, "p", "finite and zero or more", number, "finite and zero or more"
        )
        if (size is None) != (above is None):
            raise InputError("Q(x) needs both the claims' law as size and the amount as above.")
        if above is not None:
            tail = size_law(size).sf(labelled(above, "above", "finite and zero or more"))
            Layout(rates, tail)
            rates = rates * tail
        Layout(rates, copies)
        powers = (xr.ones_like(rates), rates, rates**2)
        count, claims, squares = ((copies * power).sum(ELEMENT) for power in powers)
        self._keep(elements=count, claims=claims, squares=squares)

    @property
    def elements(self) -> xr.DataArray:
        """The number of elements, N."""
        return self._sums["elements"].copy()

    @property
    def claims(self) -> xr.DataArray:
        """The expected number of claims, n = Σp."""
        return self._sums["claims"].copy()

    @property
    def measure(self) -> xr.DataArray:
        """Q, from 1/N for equal elements up to 1 where a single one carries all the risk.

        It is NaN for a group without risk.
        """
        return self._sums["squares"].where(self._sums["squares"] > 0) / self.claims / self.claims

    @property
    def reduced_elements(self) -> xr.DataArray:
        """L, the largest number of equal elements that are at least as far from Poisson."""
        return (1 + 1e-12) / self.measure // 1  # Rounding must not turn N into N - 1.

    @property
    def poisson_bound(self) -> xr.DataArray:
        """Barbour and Hall's bound on the error of Poisson in any probability about the count.

        It is (1 - exp(-n)) n Q, and holds for elements that have one claim at most.
        """
        n = self.claims
        return (self._sums["squares"] * -np.expm1(-n) / n.where(n > 0, 1)).clip(max=1)

    def cumsum(self, dim: Hashable) -> "Inhomogeneity":
        """The groups along `dim` joined one after another, which shows how L grows."""
        self._check(dim)
        return self._from_sums({name: value.cumsum([dim]) for name, value in self._sums.items()})


def inhomogeneity_of(count: Values, claims: xr.DataArray, squares: xr.DataArray) -> Inhomogeneity:
    """From the sums of the powers 0, 1 and 2 of the elements' expected claims."""
    sums = {"elements": xr.DataArray(count), "claims": claims, "squares": squares}
    return Inhomogeneity._from_sums(sums)  # noqa: SLF001
