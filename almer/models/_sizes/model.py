"""The claims curve."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import numbers
from almer._core.libraries import load
from almer._core.text import counted
from almer.data import _origin
from almer.data._amounts import Amounts, Sample, grouped, individual
from almer.models._model import Block, Model, check_choice
from almer.models._priors import Priors, resolve, variable
from almer.models._sizes.densities import pytensor_library
from almer.models._sizes.families import FAMILIES, Setting
from almer.models._sizes.posterior import Plain, Terms

if TYPE_CHECKING:
    import pymc as pm

MOST_TERMS = 5
# On Almer's curve, the quantiles of a total hold with 1,000 claims and are far too low with 200.
_ENOUGH_FOR_A_CHOICE = 500
_CLASS_FIELDS = ("lower", "upper", "claims")


class ClaimSizes(Model):
    """A claims curve, fitted to individual claims or by `ClaimSizes.grouped` to amount classes.

    Parameters
    ----------
    amounts
        The individual claims. Those of zero or less are set aside and counted.
    threshold
        The amount below which claims went unrecorded. The fitted law covers all claims, and
        `law.sf(x) / law.sf(threshold)` describes the recorded ones.
    family
        "exponential_mixture", "gamma_mixture", "gamma", "lognormal", "weibull", "lomax", or
        "spliced": a lognormal body with a generalised Pareto tail.
    limit
        Of a claim at this amount or above, only that much is taken to be known.
    components
        A mixture's number of terms, from 1 to 5. By default Schwarz's criterion chooses it.
    splice_at
        Where a spliced curve's tail begins. By default it holds a tenth of the recorded claims.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> from almer import laws
    >>> amounts = laws.ExponentialMixture([0.9, 0.1], [1, 0.05]).rvs(2000, random_state=0)
    >>> ClaimSizes(amounts).components
    2
    """

    _data: Amounts
    _family: str
    _components: int
    _join: float
    _notes: list[str]

    def __init__(
        self,
        amounts: ArrayLike,
        threshold: float | None = None,
        family: str = "exponential_mixture",
        *,
        limit: float | None = None,
        components: int | None = None,
        splice_at: float | None = None,
        priors: Priors | None = None,
    ) -> None:
        self._set(*individual(amounts, threshold, limit), family, components, splice_at, priors)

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
        return object.__new__(cls)._set(data, 0, family, components, splice_at, priors)

    def _set(
        self,
        data: Amounts,
        dropped: int,
        family: str,
        components: int | None,
        splice_at: float | None,
        priors: Priors | None,
    ) -> Self:
        check_choice("family", family, FAMILIES)
        if components is not None and components not in range(1, MOST_TERMS + 1):
            raise InputError(f"components must be from 1 to {MOST_TERMS}; found {components!r}.")
        if components is not None and "mixture" not in family:
            raise InputError(f"components is for the mixtures, not for the family {family!r}.")
        if splice_at is not None and family != "spliced":
            raise InputError(f"splice_at is for the family 'spliced', not for {family!r}.")
        if family != "exponential_mixture" and np.ptp(data.typical()[0]) == 0:
            raise InputError(f"The family {family!r} needs at least two different amounts.")
        if np.average(data.typical()[0], weights=data.typical()[1]) < data.threshold / 100:
            raise InputError(
                "The claims exceed the threshold by under 1% on average, which is too little to "
                "place them on a curve from 0. Fit their excesses instead."
            )
        self._data, self._family, self._priors = (
            data,
            family,
            resolve(FAMILIES[family].priors, priors),
        )
        self._join = _join(data, splice_at) if family == "spliced" else 0.0
        self._components = int(components or (self._chosen_terms() if "mixture" in family else 1))
        self._notes = [f"Set aside: {counted(dropped, 'claim')} of zero or less."] * bool(dropped)
        self._notes += data.cautions() + self._cautions()
        if components is None and "mixture" in family and data.count < _ENOUGH_FOR_A_CHOICE:
            self._notes.append(
                f"The number of terms was chosen from only {counted(data.count, 'claim')}, which "
                "may show none of the rare large ones. Upper quantiles are then too low. To allow "
                "for such claims, set components to 4."
            )
        for note in self._notes:
            warn(note, DataWarning)
        return self

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._family

    @property
    def components(self) -> int:
        """The number of terms that are fitted, which is 1 unless the family is a mixture."""
        return self._components

    def _chosen_terms(self) -> int:
        fits = [self._terms(1)]
        # One term too few may hide the gain of the next, so look one past the best.
        while len(fits) < min(MOST_TERMS, max(fits, key=Terms.schwarz).terms + 2):
            fits.append(self._terms(len(fits) + 1))
        return max(fits, key=Terms.schwarz).terms

    def _cautions(self) -> list[str]:
        excesses = self._data.excesses()
        if self._family != "exponential_mixture" or not 30 <= len(excesses) == self._data.count:
            return []
        if (variation := excesses.std() / excesses.mean()) >= 1 - 3 / np.sqrt(len(excesses)):
            return []
        return [
            f"The claims have a coefficient of variation of {variation:.2f}, and no mixture of "
            "exponentials has less than 1. The fitted curve overstates their spread."
        ]

    @property
    def _setting(self) -> Setting:
        (excesses, claims), floor = self._data.typical(), self._data.threshold
        if "mixture" in self._family:
            unit = np.average(excesses, weights=claims)
        elif self._family == "gamma":
            unit = floor + np.average(excesses, weights=claims)
        else:
            unit = np.exp(np.average(np.log(floor + excesses), weights=claims))
        return Setting(float(unit), floor, self._join)

    def _sample(self, setting: Setting) -> Sample:
        width = 0.06 if self._family == "gamma_mixture" else 0.15
        return self._data.condensed(setting.unit, width, [self._join] * bool(self._join))

    def _terms(self, terms: int) -> Terms:
        setting = self._setting
        return Terms(FAMILIES[self._family], self._sample(setting), self._priors, setting, terms)

    def _blocks(self) -> list[Block]:
        if "mixture" in self._family:
            return [self._terms(self._components)]
        setting = self._setting
        return [Plain(FAMILIES[self._family], self._sample(setting), self._priors, setting)]

    def build(self) -> "pm.Model":
        """The curve as a plain PyMC model, with a log likelihood for each claim or class."""
        pm = load("pymc")

        family, setting, m = FAMILIES[self._family], self._setting, pytensor_library()
        data, terms = self._data.whole(setting.unit), np.arange(self._components)
        dims = "component" if "mixture" in self._family else None
        coords = {"row": np.arange(len(data.weights))}
        coords |= {"component": terms, "gap": terms[1:]} if dims else {}
        with pm.Model(coords=coords) as model:
            v = {}
            for name, prior in self._priors.items():
                if name in ("gaps", "shares") and len(terms) == 1:
                    continue
                if name == "shares":
                    v[name] = pm.Dirichlet(name, np.full(len(terms), prior["a"]), dims=dims)
                else:
                    v[name] = variable(name, prior, dims={"gaps": "gap", "spreads": dims}.get(name))
            for name, value in family.parameters(m, v, setting).items():
                pm.Deterministic(name, value, dims=dims)
            pm.Potential("amount", data.weights * family.log_rows(m, data, v, setting), dims="row")
        return model

    def _state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        description = {
            "family": self._family,
            "threshold": self._data.threshold,
            "components": self._components,
            "splice_at": self._join,
            "priors": self._priors,
            "notes": self._notes,
        }
        arrays = {name: ("class", getattr(self._data, name)) for name in _CLASS_FIELDS}
        arrays["amount"] = ("claim", self._data.exact)
        data = xr.Dataset({name: array for name, array in arrays.items() if len(array[1])})
        data = data.assign(_origin.state(self._data.origin))
        return description, data, [name for name in ("amount", "claims") if name in data]

    @classmethod
    def _restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        model = object.__new__(cls)
        exact, lower, upper, claims = (
            np.array(data.get(n, [])) for n in ("amount", *_CLASS_FIELDS)
        )
        model._data = Amounts(
            exact, lower, upper, claims, description["threshold"], _origin.restore(data)
        )
        model._family, model._join = description["family"], description.get("splice_at", 0.0)
        model._components, model._priors = description["components"], description["priors"]
        model._notes = description["notes"]
        return model

    def __repr__(self) -> str:
        above = f" from {self._data.threshold:g} upward" if self._data.threshold else ""
        details = f" of {counted(self._components, 'term')}" * ("mixture" in self._family)
        details += f" at {self._join:g}" * bool(self._join)
        family = self._family.replace("_", " ")
        return f"ClaimSizes on {counted(self._data.count, 'claim')}{above}: {family}{details}"


def _join(data: Amounts, given: float | None) -> float:
    """Where the tail begins, with claims known to lie on either side."""
    used = data.claims > 0
    tops = np.r_[data.exact, data.upper[used]]
    last = np.r_[np.nextafter(data.exact, 0), data.lower[used]].max()
    if given is None:
        claims = np.r_[np.ones(len(data.exact)), data.claims[used]]
        # Censored claims alone could not tell the tail's scale from its shape.
        before = tops[tops < (data.exact[-1] if len(data.exact) else last)]
        level = np.quantile(tops, 0.9, weights=claims, method="inverted_cdf")
        if len(data.exact):
            level = min(level, np.quantile(data.exact, 0.9, method="inverted_cdf"))
        join = min(level, before.max(initial=tops[0]))
    elif (join := numbers(given, "splice_at", "positive and finite")).ndim:
        raise InputError("splice_at must be a single number.")
    if not (tops[0] <= join <= last and join > data.threshold):
        raise InputError(
            f"A splice at {join:g} needs claims on both sides. Choose another splice_at."
        )
    return float(join)
