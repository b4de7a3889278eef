"""Fitted claim numbers, and what they say about individual risks."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from almer import laws, risk
from almer._core.errors import DataWarning, warn
from almer._core.labelled import Floats, Layout, Values, labelled, numbers
from almer._core.text import percent
from almer.data._tally import Rows
from almer.inference._fit import posterior_of
from almer.inference._tally_fit import TallyFit, beside_observed, summarised
from almer.models._counts.claim_counts import CountsSpec
from almer.risk._groups.inhomogeneity import inhomogeneity_of


class ClaimCountsFit(TallyFit):
    """Fitted claim numbers."""

    _spec: CountsSpec

    @property
    def law(self) -> laws.CountLaw:
        """The claims of a policy drawn at random, in one unit of exposure."""
        return self.law_for(1)

    def law_for(self, exposure: Values) -> laws.CountLaw:
        """The claims of one policy with this exposure. Use `repeated` on it for a portfolio."""
        time, draws = labelled(exposure, "exposure", "positive and finite"), posterior_of(self)
        Layout(time, draws["frequency"])
        return self._spec.family.law({str(name): own for name, own in draws.items()}, time)

    def structure_function(self, rate: Values) -> xr.DataArray:
        """For each draw, the share of policies whose own claim frequency is `rate` or less."""
        x, draws, form = labelled(rate, "rate"), posterior_of(self), self._spec.form
        Layout(x, draws["frequency"])
        ratio = x.clip(0) / draws["means" if form.classes > 1 else "mu"]
        share = xr.apply_ufunc(form.mixing.cdf, ratio, draws.get("alpha", np.inf))
        if form.classes > 1:
            share = (draws["weights"] * share).sum("component")
        if form.modified:
            idle = draws["idle_share"]
            self._check_zeros(
                "the structure function is negative at low rates", idle.to_numpy() < 0
            )
            share = (1 - idle) * share + idle * (x >= 0)
        result: xr.DataArray = share.transpose("chain", "draw", ...).rename(None)
        return result

    def accumulation_curve(self, probability: float = 0.95) -> pd.DataFrame:
        """The policies with 0, 1, 2, … claims: `observed`, and `expected` with its interval."""
        return beside_observed(self, "claims", probability)

    def experience_rating(
        self,
        claims: ArrayLike = (0, 1, 2, 3, 4),
        years: ArrayLike = (1, 2, 3, 5, 10),
        probability: float = 0.95,
    ) -> pd.DataFrame:
        """The expected frequency of a policy that has had so many claims in so many years.

        A policy's own rate is taken to stay the same, and `years` are units of exposure.

        Returns
        -------
        For each `years` and `claims`: the posterior mean `frequency` with its `lower` and `upper`
        bounds, and its `relativity` to the portfolio's frequency.
        """
        index = pd.MultiIndex.from_product(
            [
                numbers(years, "years", "positive and finite").ravel(),
                numbers(claims, "claims", "a whole number, zero or more").ravel().astype(np.int64),
            ],
            names=["years", "claims"],
        )
        t, k = (index.get_level_values(name).to_numpy(float, copy=True) for name in index.names)
        closed = np.zeros(len(k), np.int64)
        now, following = (
            self._log_probabilities(Rows(closed, n, closed, t, t)) for n in (k, k + 1)
        )
        # Bayes' rule gives this for every mixture of Poisson laws (Robbins' formula).
        rates = (k + 1) / t * np.exp(following - now)
        self._check_zeros(
            "the longest spells without claims have no rating", np.isnan(rates).any(1)
        )
        relative = rates / posterior_of(self)["frequency"].to_numpy().reshape(-1, 1)
        table = summarised(rates, probability, "frequency")
        return pd.DataFrame(table | {"relativity": relative.mean(0)}, index)

    def inhomogeneity(self) -> risk.Inhomogeneity:
        """Q and L of the policies that were fitted, with rates from the structure function."""
        rows, natural, classes = self._spec.tally.rows, self._natural, self._spec.components
        alpha, idle, weights, means = np.split(natural, [1, 2, 2 + classes], axis=1)
        second = ((1 - idle) * (1 + 1 / alpha) * weights * means**2).sum(1)
        frequency = posterior_of(self)["frequency"].rename(None)
        return inhomogeneity_of(
            rows.weight.sum(),
            frequency * (rows.weight @ rows.exposure),
            frequency.copy(data=second.reshape(frequency.shape)) * (rows.weight @ rows.exposure**2),
        )

    @cached_property
    def _natural(self) -> Floats:
        return self._spec.form.natural(posterior_of(self))

    def _log_probabilities(self, rows: Rows) -> Floats:
        return self._spec.form.log_probabilities(self._natural, rows)

    def _reaching(self, count: float, group: int, exposure: Floats) -> Floats:
        if count < 100 or self._spec.form.mixing.stepwise:
            return super()._reaching(count, group, exposure)
        # The kernel would add up every term below the count.
        tails = self.law_for(exposure).sf(count - 1).transpose("chain", "draw", ...)
        return tails.to_numpy().reshape(-1, len(exposure))

    def _check_zeros(self, consequence: str, draws: np.typing.NDArray[np.bool_]) -> None:
        if draws.any():
            warn(
                f"In {percent(draws.mean())} of the draws zeros are taken away, not added, and "
                f"{consequence}. No differences between policies can take zeros away.",
                DataWarning,
            )
