"""The individual model beside the homogeneous systems that stand in for it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from almer import laws
from almer._core.labelled import Values, labelled
from almer.laws._counts.poisson_binomial import ELEMENT
from almer.laws._law import COMPONENT
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law
from almer.laws._sizes.mixture import pooled_along
from almer.risk._aggregate.aggregate import Aggregate
from almer.risk._groups.inhomogeneity import Inhomogeneity


class RiskElements:
    """Independent elements that have one claim or none. Is Poisson good enough for them?

    The arguments are those of `laws.PoissonBinomial`.

    Examples
    --------
    >>> group = RiskElements([0.001, 0.02], number=[900_000, 1000])
    >>> group.comparison().to_pandas().round(5)
                            std  quantile  distance    bound
    system
    exact              30.31006     999.0   0.00000  0.00000
    maximum_symmetry   30.31601     999.0   0.00009  0.00039
    maximum_asymmetry  30.31006     999.0   0.00000  0.00283
    poisson            30.33150     999.0   0.00034  0.00141
    >>> bool(group.poisson_suffices())
    True
    """

    def __init__(self, p: Values, number: Values = 1) -> None:
        self._count = laws.PoissonBinomial(p, number)
        self._inhomogeneity = Inhomogeneity(self._count.p, self._count.number)

    @property
    def inhomogeneity(self) -> Inhomogeneity:
        """The elements' Q and L."""
        return self._inhomogeneity

    def systems(self) -> dict[str, laws.CountLaw]:
        """The exact law of the number of claims, and three with the same mean n.

        "maximum_symmetry" has N equal elements, "maximum_asymmetry" has L of them (or ⌈n⌉, if L
        are too few to have n claims), and "poisson" is their limit. The exact probabilities need
        not lie between those of the two binomials.
        """
        group = self._inhomogeneity
        n, every, few = group.claims, group.elements, self._reduced()
        return {
            "exact": self._count,
            "maximum_symmetry": laws.Binomial(every, (n / every).clip(max=1)),
            "maximum_asymmetry": laws.Binomial(few, (n / few).clip(max=1)),
            "poisson": laws.Poisson(n),
        }

    def totals(self, size: laws.SizeLaw) -> dict[str, Aggregate]:
        """The total of the claims under each of the `systems`.

        The parameters of `size` may run along "element", which gives each its own curve. The
        homogeneous systems then take the mixture of those curves, weighted by expected claims.
        """
        systems, p, number = self.systems(), self._count.p, self._count.number
        if ELEMENT not in plain(size_law(size)).layout.sizes:
            return {name: Aggregate(count, size) for name, count in systems.items()}
        exact = Aggregate(laws.Binomial(number, p), size).sum(ELEMENT)
        claims = (number * p).drop_vars(ELEMENT, errors="ignore")
        claims = claims.where(claims.sum(ELEMENT) > 0, 1)
        weights = (claims / claims.sum(ELEMENT)).rename({ELEMENT: COMPONENT})
        pooled = pooled_along(ELEMENT, weights, size)
        return {name: Aggregate(count, pooled) for name, count in systems.items()} | {
            "exact": exact
        }

    def comparison(self, q: Values = 0.995) -> xr.Dataset:
        """Each system's standard deviation and quantile, and its error.

        `distance` is the largest error in the probability of any set of claim numbers, and `bound`
        is a proven bound on it: Barbour and Hall's for Poisson, Ehm's for maximum symmetry, and for
        maximum asymmetry the sum of its bound from Poisson and Poisson's.
        """
        systems, level = self.systems(), labelled(q, "q", "between 0 and 1")
        distances = self._distances(*systems.values())
        rows = [
            xr.Dataset(
                {"std": law.std(), "quantile": law.ppf(level), "distance": d, "bound": bound}
            )
            for law, d, bound in zip(systems.values(), distances, self._bounds(), strict=True)
        ]
        return xr.concat(rows, pd.Index(list(systems), name="system"))

    def poisson_suffices(self, tolerance: Values = 0.01) -> xr.DataArray:
        """Whether Poisson errs by at most `tolerance` in the probability of any set of counts."""
        (distance,) = self._distances(laws.Poisson(self._inhomogeneity.claims))
        return distance <= labelled(tolerance, "tolerance", "between 0 and 1")

    def _reduced(self) -> xr.DataArray:
        group = self._inhomogeneity
        return group.reduced_elements.fillna(1).clip(min=-(-group.claims * (1 - 1e-12) // 1))

    def _distances(self, *others: laws.CountLaw) -> list[xr.DataArray]:
        # No system is more spread out than Poisson, so all have under 1e-16 beyond this reach.
        n = self._inhomogeneity.claims
        reach = 9 * n**0.5 + 30
        steps = xr.DataArray(np.arange(2 * float(reach.max()) + 2), dims="step")
        k = (n - reach).clip(0) // 1 + steps
        exact = self._count.pmf(k)
        return [abs(law.pmf(k) - exact).sum("step") / 2 for law in others]

    def _bounds(self) -> list[xr.DataArray]:
        group, p = self._inhomogeneity, self._count.p
        n, every, poisson = group.claims, group.elements, group.poisson_bound
        mean = (n / every).clip(max=1)
        spread = (self._count.number * (p - mean) ** 2).sum(ELEMENT)
        rest = -np.expm1(special.xlog1py(every + 1, -mean)) - mean ** (every + 1)
        symmetry = (rest * spread / ((every + 1) * mean * (1 - mean))).where(spread > 0, 0)
        asymmetry = poisson - np.expm1(-n) * n / self._reduced()
        return [0 * n, symmetry.clip(max=1), asymmetry.clip(max=1), poisson]

    def __repr__(self) -> str:
        return repr(self._count).replace("PoissonBinomial", "RiskElements")
