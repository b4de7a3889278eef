"""The tariff's claim frequency: Poisson or negative binomial, and the choice between them."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from almer._labelled import Floats
from almer._text import percent
from almer.laws._special import log_rising, log_rising_slope
from almer.models._design import CoefficientPrior, Design
from almer.models._laplace import laplace
from almer.models._model import Block, over_draws
from almer.models._priors import Prior, density
from almer.models._sums import fitted_margins, polya_margins

LEVEL = 0.01


class PoissonFrequency(Block):
    """The claims of each level and the exposure of each cell are sufficient."""

    name = "frequency"

    def __init__(self, design: Design, priors: dict[str, Prior]) -> None:
        data = design.experience
        self.design, self.prior = design, CoefficientPrior("frequency", priors)
        self.overall = data.used["claims"] / data.used["exposure"]
        self.places = design.places(data.cells)
        self.margins = design.matrix.T @ data.by_cell(data.claims)
        self.expected = self.overall * data.by_cell(data.exposure)
        self.signature = np.r_[self.margins, data.by_cell(data.exposure)]
        self.start, self.size = np.zeros(design.width), len(data.cells)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self.prior(point)
        fitted = fitted_margins(self.places, point, self.expected)
        return value + self.margins @ point - fitted[0], gradient + self.margins - fitted

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        return self.design.variables("frequency", points, self.overall)


class NegativeBinomialFrequency(PoissonFrequency):
    """Each row has its own gamma factor, so only rows of the same cell and exposure collapse.

    The last coordinate is the log of that factor's coefficient of variation, 1 / √alpha.
    """

    def __init__(self, design: Design, priors: dict[str, Prior]) -> None:
        super().__init__(design, priors)
        data = design.experience
        cell, exposure, rows, claims = data.groups
        self.groups = np.column_stack([self.overall * exposure, rows, claims])
        self.ends = np.bincount(cell).cumsum().astype(np.uint32)
        self.counts, which = np.unique(data.claims, return_inverse=True)
        self.occurrences = np.bincount(which, data.weight)
        self.heterogeneity = density(priors["heterogeneity"])
        self.start, self.size = np.r_[self.start, -1.0], len(cell)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        coefficients, alpha = point[:-1], np.exp(-2 * point[-1])
        value, gradient = self.prior(coefficients)
        fitted, logs, by_claims = polya_margins(
            self.places, coefficients, alpha, self.ends, self.groups
        )
        by_rows = alpha * logs
        prior, prior_slope = self.heterogeneity(point[-1])
        value += prior + self.margins @ coefficients - by_rows - by_claims
        value += self.occurrences @ log_rising(self.counts, alpha)
        slope = self.occurrences @ log_rising_slope(self.counts, alpha) - by_rows + fitted[0]
        return value, np.append(gradient + self.margins - fitted, prior_slope - 2 * slope)

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        spread = over_draws(np.exp(points[..., -1]))
        return super().variables(points) | {"heterogeneity": spread, "alpha": spread**-2}


def dispersion_check(design: Design, weak_priors: dict[str, Prior]) -> dict[str, Any]:
    """Dean's score test of Poisson against the negative binomial, corrected for leverage.

    Unlike Pearson's chi-square it holds its level on policies, where most rows expect no claim.
    """
    data, block = design.experience, PoissonFrequency(design, weak_priors)
    rates = block.overall * np.exp(design.matrix @ laplace(block, block.start)[0])
    mean, matrix = data.exposure * rates[data.cell], design.matrix

    def gram(values: Floats) -> Floats:
        return np.asarray((matrix.T @ matrix.multiply(data.by_cell(values)[:, None])).toarray())

    information = gram(mean)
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
    overlap = covariance @ gram(mean**2)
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
