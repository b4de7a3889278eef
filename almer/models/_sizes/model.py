"""The claims curve."""

from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from almer._core.libraries import load
from almer._core.text import counted
from almer.data._amounts import grouped
from almer.data._degrees import recorded
from almer.models._model import Model, with_spec
from almer.models._priors import Priors, variable
from almer.models._sizes.densities import pytensor_library
from almer.models._sizes.spec import SizesSpec

if TYPE_CHECKING:
    import pymc as pm


class ClaimSizes(Model):
    """A claims curve, fitted to individual claims or by `ClaimSizes.grouped` to amount classes.

    Parameters
    ----------
    amounts
        The individual claims. Those of zero or less are set aside and counted.
    threshold
        The amount below which claims went unrecorded, such as a deductible: a number, or one for
        each claim. The `amounts` are whole losses, before it is taken off. The fit's `law` covers
        all claims, and its `recorded_law` the recorded ones.
    family
        "open_tail", which is a flexible body with a Pareto tail and suits most real claims;
        "exponential_mixture", "gamma_mixture", "gamma", "lognormal", "weibull", "lomax", "burr";
        "spliced", which is a lognormal body with a generalised Pareto tail; or "mbbefd", which
        needs `sum_insured`.
    limit
        Of a claim at this amount or above, only that much is taken to be known. It is a number,
        or one for each claim, with infinity for a claim that has none.
    sum_insured
        A number, or one for each claim. The curve is then that of the degree of damage, which is a
        claim's share of its sum insured and at most 1. Thresholds and limits are still in money,
        and `splice_at` is a degree.
    largest
        The largest possible claim, such as a limit that every policy has. The fitted law ends
        there, with an atom for the claims that reach it.
    components
        A mixture's number of terms, from 1 to 5. By default Schwarz's criterion chooses it, and
        an exponential mixture gets one more, for rare large claims that the data may have missed.
    splice_at
        Where a spliced curve's tail begins. By default it holds a tenth of the recorded claims.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> from almer import laws
    >>> amounts = laws.ExponentialMixture([0.9, 0.1], [1, 0.05]).rvs(2000, random_state=0)
    >>> ClaimSizes(amounts).components
    3
    """

    _spec: SizesSpec

    def __init__(
        self,
        amounts: ArrayLike,
        threshold: ArrayLike | None = None,
        family: str = "exponential_mixture",
        *,
        limit: ArrayLike | None = None,
        sum_insured: ArrayLike | None = None,
        largest: float | None = None,
        components: int | None = None,
        splice_at: float | None = None,
        priors: Priors | None = None,
    ) -> None:
        data, dropped = recorded(amounts, threshold, limit, sum_insured, largest)
        self._spec = SizesSpec.checked(data, dropped, family, priors, components, splice_at)

    @classmethod
    def grouped(
        cls,
        edges: ArrayLike,
        claims: ArrayLike,
        family: str = "exponential_mixture",
        *,
        components: int | None = None,
        splice_at: float | None = None,
        priors: Priors | None = None,
    ) -> Self:
        """A curve for the numbers of `claims` in the classes between rising `edges`.

        With as many edges as classes, the last class is open. A first edge above 0 is a threshold.
        """
        data = grouped(edges, claims)
        return with_spec(cls, SizesSpec.checked(data, 0, family, priors, components, splice_at))

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._spec.name

    @property
    def components(self) -> int:
        """The number of terms that are fitted, which is 1 unless the family is a mixture."""
        return self._spec.components

    def build(self) -> "pm.Model":
        """The curve as a plain PyMC model, with a log likelihood for each claim or class.

        Each threshold above the least adds a row, for the chance of passing it.
        """
        pm = load("pymc")

        family, setting, m = self._spec.family, self._spec.setting, pytensor_library()
        data, labels = self._spec.data.whole(setting.unit), family.compiled.coords(setting)
        dims = {name: dim for name, (dim, own) in labels.items() if len(own)}
        coords = {"row": np.arange(len(data.weights))} | dict(labels[name] for name in dims)
        with pm.Model(coords=coords) as model:
            v = {}
            for name, prior in self._spec.priors.items():
                if name in labels and name not in dims:
                    continue
                if name == "shares":
                    v[name] = pm.Dirichlet(
                        name, np.full(setting.terms, prior["a"]), dims=dims[name]
                    )
                else:
                    v[name] = variable(name, prior, dims=dims.get(name))
            if setting.rarity:
                pm.Potential("unseen_term", setting.rarity * m.log1p(-v["shares"][-1]))
            for name, value in family.parameters(m, v, setting).items():
                pm.Deterministic(name, value, dims=dims.get(name))
            pm.Potential(
                "amount", data.weights * family.log_density(m, data, v, setting), dims="row"
            )
        return model

    def __repr__(self) -> str:
        above = f" from {self._spec.data.threshold:g} upward" if self._spec.data.threshold else ""
        details = f" of {counted(self.components, 'term')}" * self._spec.family.is_mixture
        details += f" at {self._spec.join:g}" * bool(self._spec.join)
        family = self._spec.name.replace("_", " ")
        above = " as degrees of damage" * self._spec.data.degrees + above
        return f"ClaimSizes on {counted(self._spec.data.count, 'claim')}{above}: {family}{details}"
