"""The tariff's claim frequency: Poisson or negative binomial, and the choice between them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from almer._labelled import Floats
from almer._text import percent
from almer.laws._special import log_rising, log_rising_slope
from almer.models._design import Design
from almer.models._effects import Effects
from almer.models._likelihood import Likelihood, gram
from almer.models._model import over_draws
from almer.models._priors import Prior, density
from almer.models._sums import fitted_margins, polya_margins
from almer.models._tariff_density import TariffDensity

LEVEL = 0.01


class PoissonFrequency(Likelihood):
    """The claims of each level and the exposure of each cell are sufficient."""

    def __init__(self, effects: Effects) -> None:
        super().__init__(effects)
        data = effects.design.experience
        self.margins = self.matrix.T @ self.merged(data.claims)
        self.expected = effects.overall * self.merged(data.exposure)
        self.signature = np.r_[self.margins, self.merged(data.exposure)]

    def __call__(self, coefficients: Floats, nuisance: float) -> tuple[float, Floats, float]:
        fitted = fitted_margins(self.places, self.ends, self.inner, coefficients, self.expected)
        return self.margins @ coefficients - fitted[0], self.margins - fitted, 0.0

    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        return np.asarray(self.expected * np.exp(self.matrix @ coefficients))


class NegativeBinomialFrequency(PoissonFrequency):
    """Each row has its own gamma factor, so only rows of the same cell and exposure collapse.

    The nuisance is the log of that factor's coefficient of variation, 1 / √alpha.
    """

    start = -1.0

    def __init__(self, effects: Effects, heterogeneity: Prior) -> None:
        super().__init__(effects)
        data = effects.design.experience
        cell, exposure, rows, claims = data.groups
        sums = pd.DataFrame({"rows": rows, "claims": claims}).groupby([self.cell[cell], exposure])
        self.owner, exposure, rows, claims = sums.sum().reset_index().to_numpy().T
        self.owner = self.owner.astype(np.int64)
        self.groups = np.array([effects.overall * exposure, rows, claims])
        self.inner = self.inner[self.owner]
        self.ends = np.bincount(self.run[self.owner]).cumsum().astype(np.uint32)
        self.counts, which = np.unique(data.claims, return_inverse=True)
        self.occurrences = np.bincount(which, data.weight)
        self.heterogeneity = density(heterogeneity)

    def __call__(self, coefficients: Floats, nuisance: float) -> tuple[float, Floats, float]:
        alpha = np.exp(-2 * nuisance)
        fitted, logs, by_claims = polya_margins(
            self.places, self.ends, self.inner, coefficients, alpha, self.groups
        )
        by_rows = alpha * logs
        prior, prior_slope = self.heterogeneity(nuisance)
        value = prior + self.margins @ coefficients - by_rows - by_claims
        value += self.occurrences @ log_rising(self.counts, alpha)
        slope = self.occurrences @ log_rising_slope(self.counts, alpha) - by_rows + fitted[0]
        return value, self.margins - fitted, prior_slope - 2 * slope

    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        volume, rows, claims = self.groups
        mean, odds = volume * np.exp(self.matrix @ coefficients)[self.owner], np.exp(2 * nuisance)
        each = (rows + claims * odds) * mean / (1 + mean * odds) ** 2
        return np.asarray(np.bincount(self.owner, each), float)

    def variables(self, nuisance: Floats) -> dict[str, xr.DataArray]:
        spread = over_draws(np.exp(nuisance))
        return {"heterogeneity": spread, "alpha": spread**-2}


def plain_fit(likelihood: Likelihood, weak_priors: dict[str, Prior]) -> tuple[Any, Floats]:
    """The design matrix of a part's own terms, and each cell's rate at the mode."""
    effects, posterior = likelihood.effects, TariffDensity(likelihood, weak_priors)
    design = effects.design
    rates = effects.overall * np.exp(design.matrix @ posterior.coefficients(posterior.peak()[0]))
    return (design.matrix @ effects.matrix).tocsr(), rates


def dispersion_check(design: Design, weak_priors: dict[str, Prior]) -> dict[str, Any]:
    """Dean's score test of Poisson against the negative binomial, corrected for leverage.

    Unlike Pearson's chi-square it holds its level on policies, where most rows expect no claim.
    """
    data = design.experience
    matrix, rates = plain_fit(PoissonFrequency(Effects(design, "frequency", True)), weak_priors)
    mean = data.exposure * rates[data.cell]
    information = gram(matrix, data.by_cell(mean))
    freedom = data.used["rows"] - int(np.linalg.matrix_rank(information, hermitian=True))
    if freedom < 1:
        return {"freedom": 0, "pearson": None, "p_value": None}
    covariance = np.linalg.pinv(information, hermitian=True)
    cell_variance = np.concatenate(
        [
            np.asarray(part.multiply(part @ covariance).sum(1)).ravel()
            for part in (matrix[start : start + 4096] for start in range(0, len(rates), 4096))
        ]
    )
    leverage = mean * cell_variance[data.cell]
    squares = (data.claims - mean) ** 2
    score = data.weight @ (squares - (1 - leverage) * data.claims)
    overlap = covariance @ gram(matrix, data.by_cell(mean**2))
    variance = 2 * (data.weight @ (mean**2 * (1 - 2 * leverage)) + (overlap * overlap.T).sum())
    p_value = 1.0
    if variance > 0:
        # A few large rows make the score skew, so it is referred to a gamma law, not a normal one.
        third = data.weight @ ((8 * mean**3 + 4 * mean**2) * (1 - leverage) ** 3)
        skewness = min(third / variance**1.5, np.sqrt(8 + 2 / variance))
        p_value = float(stats.pearson3.sf(score / np.sqrt(variance), skewness))
    return {
        "freedom": freedom,
        "pearson": float(data.weight @ (squares / mean)),
        "p_value": p_value,
    }


def choose_frequency(asked: str, check: dict[str, Any], notes: list[str]) -> tuple[str, str]:
    """The family to fit, and the reason in words."""
    if check["p_value"] is None:
        evidence = "the table has no more rows than coefficients, so dispersion cannot be checked"
        notes.append(f"Claim numbers may vary more than the model allows: {evidence}.")
        overdispersed = False
    else:
        overdispersed = check["p_value"] < LEVEL
        p_value = "below 0.0001" if check["p_value"] < 1e-4 else f"{check['p_value']:.2g}"
        evidence = (
            f"claim numbers {'vary' if overdispersed else 'do not vary clearly'} more than Poisson "
            f"allows (the score test gives a p-value {'' if ' ' in p_value else 'of '}{p_value}, "
            f"against a level of {percent(LEVEL)}; Pearson's chi-square is {check['pearson']:,.0f} "
            f"on {check['freedom']:,} degrees of freedom)"
        )
    if asked == "auto":
        return "negative_binomial" if overdispersed else "poisson", f"chosen because {evidence}"
    if asked == "poisson" and overdispersed:
        notes.append(
            f"The frequency is Poisson as asked, but it is overdispersed: {evidence}. Intervals "
            "and the spread of the total are too narrow; the negative binomial would widen them."
        )
    return asked, f"as asked; {evidence}"
