"""The claims curve, fitted to individual claims."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._errors import DataWarning, InputError, warn
from almer._labelled import Floats, numbers
from almer._text import counted, figure, percent
from almer.models._exponential_terms import MOST_TERMS, ExponentialTerms, condense
from almer.models._model import Block, Model, check_choice
from almer.models._priors import Prior, Priors, resolve, variable

if TYPE_CHECKING:
    import pymc as pm

PRIORS: dict[str, Prior] = {
    # The log of the smallest term's mean over the mean claim, so no unit enters.
    "log_smallest_mean": {"dist": "Normal", "mu": 0.0, "sigma": 3.0},
    # Gaps between successive log means. Almer found his terms a factor of 3 or more apart.
    "gaps": {"dist": "Gamma", "alpha": 5.0, "beta": 2.5},
    "shares": {"dist": "Dirichlet", "a": 1.0},
}


class ClaimSizes(Model):
    """A claims curve: a mixture of exponentials, with its terms in order of rising mean.

    Parameters
    ----------
    amounts
        The individual claims. Those of zero or less are set aside and counted.
    threshold
        The amount below which claims went unrecorded. The fitted law covers all claims, and
        `law.sf(x) / law.sf(threshold)` describes the recorded ones.
    family
        "exponential_mixture".
    components
        The number of terms, from 1 to 5. By default Schwarz's criterion chooses it.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> from almer import laws
    >>> amounts = laws.ExponentialMixture([0.9, 0.1], [1, 0.05]).rvs(2000, random_state=0)
    >>> ClaimSizes(amounts).components
    2
    """

    _amounts: Floats
    _threshold: float
    _components: int
    _notes: list[str]

    def __init__(
        self,
        amounts: ArrayLike,
        threshold: float | None = None,
        family: str = "exponential_mixture",
        *,
        components: int | None = None,
        priors: Priors | None = None,
    ) -> None:
        check_choice("family", family, ["exponential_mixture"])
        if components is not None and components not in range(1, MOST_TERMS + 1):
            raise InputError(f"components must be from 1 to {MOST_TERMS}; found {components!r}.")
        self._priors = resolve(PRIORS, priors)
        values = numbers(amounts, "amounts", "finite")
        floor = numbers(
            0 if threshold is None else threshold, "threshold", "finite and zero or more"
        )
        if values.ndim != 1 or floor.ndim:
            raise InputError("amounts must be a list of claims, and threshold a single number.")
        self._amounts, self._threshold = np.sort(values[values > 0]), float(floor)
        if not (self._amounts > self._threshold).any():
            raise InputError(f"None of the {len(values):,} amounts is above {self._threshold:g}.")
        if below := np.count_nonzero(self._amounts < self._threshold):
            raise InputError(
                f"{counted(below, 'amount')} lie below the threshold of {self._threshold:g}, the "
                f"least at {self._amounts[0]:g}. Lower the threshold, or leave them out."
            )
        if components is None:
            fits = [self._block(1)]
            # One term too few may hide the gain of the next, so look one past the best.
            while len(fits) < min(MOST_TERMS, max(fits, key=ExponentialTerms.schwarz).terms + 2):
                fits.append(self._block(len(fits) + 1))
            components = max(fits, key=ExponentialTerms.schwarz).terms
        self._components = int(components)
        self._notes = self._cautions(len(values) - len(self._amounts))
        for note in self._notes:
            warn(note, DataWarning)

    @property
    def components(self) -> int:
        """The number of terms that are fitted."""
        return self._components

    def _excesses(self) -> Floats:
        # A claim right at the threshold would reward a term of mean zero without bound.
        excesses = self._amounts - self._threshold
        return np.where(excesses > 0, excesses, excesses[excesses > 0][0] / 2)

    def _cautions(self, dropped: int) -> list[str]:
        notes, excesses = [], self._excesses()
        count, variation = len(excesses), excesses.std() / excesses.mean()
        if dropped:
            notes.append(f"Set aside: {counted(dropped, 'claim')} of zero or less.")
        if self._threshold:
            notes.append(
                f"Claims below {self._threshold:g} went unrecorded, so that part of the curve, and "
                "with it the mean claim, is extrapolated."
            )
        if count < 30:
            notes.append(f"A claims curve from {counted(count, 'claim')} says little of the tail.")
        elif variation < 1 - 3 / np.sqrt(count):
            notes.append(
                f"The claims have a coefficient of variation of {variation:.2f}, and no mixture of "
                "exponentials has less than 1. The fitted curve overstates their spread."
            )
        amounts, ties = np.unique(self._amounts, return_counts=True)
        if ties.max() >= max(20, 0.05 * count):
            notes.append(
                f"{percent(ties.max() / count)} of the claims are exactly "
                f"{figure(amounts[ties.argmax()])}. No smooth curve can follow such a spike."
            )
        return notes

    def _block(self, terms: int) -> ExponentialTerms:
        excesses = self._excesses()
        unit = float(excesses.mean())
        return ExponentialTerms(
            condense(excesses / unit), terms, self._priors, unit, self._threshold
        )

    def _blocks(self) -> list[Block]:
        return [self._block(self._components)]

    def build(self) -> "pm.Model":
        """The curve as a plain PyMC model of each claim's excess over the threshold."""
        import pymc as pm

        excesses, terms = self._excesses(), np.arange(self._components)
        with pm.Model(coords={"claim": np.arange(len(excesses)), "component": terms}) as model:
            log_means = variable("log_smallest_mean", self._priors["log_smallest_mean"])[None]
            shares = np.ones(1)
            if len(terms) > 1:
                model.add_coord("gap", terms[1:])
                gaps = variable("gaps", self._priors["gaps"], dims="gap")
                log_means = pm.math.concatenate([log_means, gaps]).cumsum()
                concentration = np.full(len(terms), self._priors["shares"]["a"])
                shares = pm.Dirichlet("shares", concentration, dims="component")
            rates = pm.math.exp(-log_means) / excesses.mean()
            rates = pm.Deterministic("rates", rates, dims="component")
            weights = pm.math.softmax(pm.math.log(shares) + rates * self._threshold, axis=-1)
            pm.Deterministic("weights", weights, dims="component")
            each = pm.Exponential.dist(rates, shape=len(terms))
            pm.Mixture("excess", shares, each, observed=excesses, dims="claim")
        return model

    def _state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        description = {
            "family": "exponential_mixture",
            "threshold": self._threshold,
            "components": self._components,
            "priors": self._priors,
            "notes": self._notes,
        }
        return description, xr.Dataset({"amount": ("claim", self._amounts)}), ["amount"]

    @classmethod
    def _restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        model = object.__new__(cls)
        model._amounts, model._threshold = data["amount"].to_numpy(), description["threshold"]
        model._components, model._priors = description["components"], description["priors"]
        model._notes = description["notes"]
        return model

    def __repr__(self) -> str:
        above = f" from {self._threshold:g} upward" if self._threshold else ""
        claims, terms = counted(len(self._amounts), "claim"), counted(self._components, "term")
        return f"ClaimSizes on {claims}{above}: an exponential mixture of {terms}"
