"""The tariff's claim frequency: Poisson or negative binomial."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.labelled import Floats
from almer._core.quadrature import by_groups
from almer.data._distinct import distinct
from almer.models._model import over_draws
from almer.models._priors import Prior, form_of
from almer.models._tariff.density import TariffDensity
from almer.models._tariff.effects import Effects
from almer.models._tariff.kernels import poisson, polya
from almer.models._tariff.likelihood import Likelihood

LEVEL = 0.01
_MOST_EXACT = 2000  # With no more groups than this, condensing them would save nothing.


class PoissonFrequency(Likelihood):
    """The claims of each level and the exposure of each cell are sufficient."""

    def __init__(self, effects: Effects) -> None:
        super().__init__(effects)
        data = effects.design.experience
        self.margins = self.matrix.T @ self.merged(data.claims)
        self.expected = effects.overall * self.merged(data.exposure)
        self.signature = np.r_[self.margins, self.merged(data.exposure)]
        self.use(poisson, self.margins, self.expected)

    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        return np.asarray(self.expected * np.exp(self.matrix @ coefficients))


class NegativeBinomialFrequency(PoissonFrequency):
    """Each risk has its own gamma factor, so only risks of the same cell and exposure collapse.

    The nuisance is the log of that factor's coefficient of variation, 1 / √alpha.
    """

    start = -1.0

    def __init__(self, effects: Effects, heterogeneity: Prior) -> None:
        super().__init__(effects)
        data = effects.design.experience
        cell, exposure, rows, claims = data.groups
        sums = pd.DataFrame({"rows": rows, "claims": claims}).groupby([self.cell[cell], exposure])
        groups = sums.sum().reset_index().to_numpy().T
        self.owner, exposure, rows, claims = _condensed(*groups)
        self.owner = self.owner.astype(np.int64)
        self.groups = np.array([effects.overall * exposure, rows, claims])
        self.inner = self.inner[self.owner]
        self.ends = np.bincount(self.run[self.owner]).cumsum().astype(np.uint32)
        # The factors of a row's risks add up to one gamma factor, with so many times the shape.
        first, which = distinct([data.claims, data.risks * (data.claims > 0)], len(data.claims))
        pairs = data.claims[first], data.risks[first], np.bincount(which, data.weight)
        self.use(polya, self.margins, *self.groups, form_of(heterogeneity), *pairs)

    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        volume, rows, claims = self.groups
        mean, odds = volume * np.exp(self.matrix @ coefficients)[self.owner], np.exp(2 * nuisance)
        each = (rows + claims * odds) * mean / (1 + mean * odds) ** 2
        return np.asarray(np.bincount(self.owner, each), float)

    def variables(self, nuisance: Floats) -> dict[str, xr.DataArray]:
        spread = over_draws(np.exp(nuisance))
        return {"heterogeneity": spread, "alpha": spread**-2}


def _condensed(cell: Floats, exposure: Floats, rows: Floats, claims: Floats) -> Floats:
    """Many exposures as few, for the rows and for the claims apart. The cells stay in order.

    The likelihood is a smooth function of a row's exposure, so within each cell a few nodes of
    Gauss's rule stand for all the exposures within a factor of e.
    """
    whole, parts = np.array([cell, exposure, rows, claims]), []
    if len(cell) <= _MOST_EXACT:
        return whole
    count = 3 if claims.sum() < 0.25 * rows.sum() else 4  # Large means bend the function more.
    classes = np.floor(np.log(exposure.max() / exposure))
    classes += cell * (classes.max() + 1)
    for kind, weights in enumerate((rows, claims)):
        at = np.flatnonzero(weights)
        first, nodes, shares = by_groups(classes[at], exposure[at], weights[at], count)
        parts.append([cell[at[first]], nodes, shares * (kind == 0), shares * (kind == 1)])
    found = np.hstack(parts)
    return found[:, np.argsort(found[0], kind="stable")] if found.size < whole.size else whole


def plain_fit(likelihood: Likelihood, weak_priors: dict[str, Prior]) -> tuple[Any, Floats]:
    """The design matrix of a part's own terms, and each cell's rate at the mode."""
    effects, posterior = likelihood.effects, TariffDensity(likelihood, weak_priors)
    design = effects.design
    rates = effects.overall * np.exp(design.matrix @ posterior.coefficients(posterior.peak()[0]))
    return (design.matrix @ effects.matrix).tocsr(), rates
