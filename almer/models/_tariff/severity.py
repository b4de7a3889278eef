"""The tariff's mean claim: gamma or quasi-gamma, and the choice between them."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special

from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer.models._model import over_draws
from almer.models._priors import Prior, form_of, log_mode
from almer.models._tariff import kernels
from almer.models._tariff.density import TariffDensity
from almer.models._tariff.design import SHRUNK, Design
from almer.models._tariff.effects import Effects
from almer.models._tariff.frequency import LEVEL, plain_fit
from almer.models._tariff.likelihood import Likelihood

# Claims that vary by less than 10% are given that much, for a shape must be finite. That
# adds at most 1% to the variance of the total.
_LEAST_DISPERSION = 0.01


class _Severity(Likelihood):
    """The claims of each level and the amount of each cell are sufficient for the means.

    The nuisance is the log of the shape of a single claim.
    """

    def __init__(self, effects: Effects, shape: Prior, dispersion: float) -> None:
        data = effects.design.experience
        super().__init__(effects, data.by_cell(data.claims) > 0)
        self.start = -float(np.log(dispersion))
        self.margins = self.matrix.T @ self.merged(data.claims)
        self.amounts = self.merged(data.amount) / effects.overall
        self.signature = np.r_[self.margins, self.amounts, data.used["exposure"]]
        self.common = self.margins, self.amounts, form_of(shape)

    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        return np.asarray(self.amounts * np.exp(nuisance - self.matrix @ coefficients))

    def variables(self, nuisance: Floats) -> dict[str, xr.DataArray]:
        return {"shape": over_draws(np.exp(nuisance))}


class GammaSeverity(_Severity):
    """The amount of a row with n claims is gamma with n times the shape."""

    def __init__(self, effects: Effects, shape: Prior, check: dict[str, Any]) -> None:
        super().__init__(effects, shape, check["dispersion"])
        data = effects.design.experience
        paid = data.claims > 0
        claims, weight = data.claims[paid], data.weight[paid]
        counts, which = np.unique(claims, return_inverse=True)
        logs = (weight * claims) @ np.log(data.amount[paid] / claims / effects.overall)
        self.use(kernels.gamma, *self.common, counts, np.bincount(which, weight), [logs])


class QuasiGammaSeverity(_Severity):
    """The means have the gamma likelihood at Pearson's dispersion, which also informs the shape.

    The gamma likelihood reads its shape mostly from the small claims. Where large claims are
    commoner than a gamma law allows, it understates both the variance and the means' uncertainty.
    """

    def __init__(self, effects: Effects, shape: Prior, check: dict[str, Any]) -> None:
        super().__init__(effects, shape, check["dispersion"])
        self.dispersion = check["dispersion"]
        self.use(
            kernels.gamma, *self.common, [], [], [self.dispersion, check["effective_freedom"] / 2]
        )

    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        return super().weights(coefficients, -np.log(self.dispersion))


def _pooled_means(
    design: Design, priors: dict[str, Prior], dispersion: float
) -> tuple[Floats, float]:
    """Each cell's mean claim at this dispersion, and the degrees of freedom that they take."""
    effects, check = Effects(design, "severity"), {"dispersion": dispersion, "effective_freedom": 0}
    likelihood = QuasiGammaSeverity(effects, priors["shape"], check)
    likelihood.start = None
    posterior = TariffDensity(likelihood, priors)
    point, _, spreads = posterior.peak()
    stages = posterior.stages(point, 0.0, spreads)[2]
    odds = np.concatenate([s.information * x**2 for s, x in zip(stages, spreads, strict=True)])
    means = effects.overall * np.exp(design.matrix @ posterior.coefficients(point))
    return means, posterior.free + float((odds / (1 + odds)).sum())


def shape_check(design: Design, weak_priors: dict[str, Prior], shape: Prior) -> dict[str, Any]:
    """Pearson's dispersion of a single claim, and whether the gamma likelihood agrees with it."""
    data = design.experience
    tight = {"dispersion": 0.01, "effective_freedom": 0}
    likelihood = QuasiGammaSeverity(Effects(design, "severity", True), weak_priors["shape"], tight)
    likelihood.start = None  # The shape plays no part in the means.
    matrix, means = plain_fit(likelihood, weak_priors)
    paid = data.claims > 0
    claims, weight = data.claims[paid], data.weight[paid]
    matrix = matrix[np.unique(data.cell[paid])]
    rank = np.linalg.matrix_rank((matrix.T @ matrix).toarray(), hermitian=True)
    rows = weight.sum()
    freedom = int(rows - rank)
    if freedom < 1:
        assumed = float(np.exp(-log_mode(shape)))
        return {"freedom": 0, "dispersion": assumed, "effective_freedom": 0, "gamma": None}
    # A large claim in a thin level pulls its mean along, and so hides. Pooled means hold back.
    passes = 4 if any(term.kind in SHRUNK for term in design.terms_of("severity")) else 0
    for left in range(passes, -1, -1):
        ratio = data.amount[paid] / claims / means[data.cell[paid]]
        squares = claims * (ratio - 1) ** 2
        dispersion = max(float(weight @ squares) / freedom, _LEAST_DISPERSION)
        if left:
            means, used = _pooled_means(design, weak_priors, dispersion)
            freedom = int(rows - min(used, rank))
    # Satterthwaite's rule: with heavy tails, a few rows carry the whole of the estimate.
    spread = weight @ (squares - weight @ squares / rows) ** 2
    effective = float(freedom)
    if dispersion > _LEAST_DISPERSION and spread > 0:
        effective = min(freedom, float(2 * (dispersion * freedom) ** 2 / spread))
    check = {"freedom": freedom, "dispersion": dispersion, "effective_freedom": effective}
    if not ratio.all() or dispersion == _LEAST_DISPERSION:
        return check | {"gamma": None}
    half_deviance = (weight * claims) @ (ratio - 1 - np.log(ratio)) * rows / freedom

    def score(log_shape: float) -> float:
        shapes = claims * np.exp(log_shape)
        return float((weight * claims) @ (np.log(shapes) - special.digamma(shapes)) - half_deviance)

    gamma = float(np.exp(-optimize.brentq(score, -40, 40)))
    error = np.sqrt(weight @ (2 + 6 * gamma / claims)) / freedom
    p_value = float(2 * special.ndtr(-abs(np.log(dispersion / gamma)) / error))
    return check | {"gamma": gamma, "p_value": p_value}


def choose_severity(
    asked: str, check: dict[str, Any], has_nil_claims: bool, notes: list[str]
) -> tuple[str, str]:
    """The family to fit, and the reason in words."""
    if has_nil_claims and asked == "gamma":
        raise InputError("Some claims have no amount, which gamma forbids. Use 'quasi_gamma'.")
    if check["freedom"] < 10:
        notes.append(
            f"Only {check['freedom']} degrees of freedom are left to show how much single claims "
            "vary, so the shape of the claims curve and the intervals of the mean claims rest "
            "largely on the prior. A table of policies, or with more factors, would show it."
        )
    fits = check["gamma"] is not None and check["p_value"] >= LEVEL
    if check["freedom"] == 0:
        evidence = "the table cannot show how much single claims vary"
    elif check["gamma"] is None:
        evidence = (
            "some claims have no amount" if has_nil_claims else "the claims vary by under 10%"
        )
    else:
        evidence = (
            f"a single claim's coefficient of variation is {check['dispersion'] ** 0.5:.2f} by the "
            f"residuals {'and' if fits else 'but'} {check['gamma'] ** 0.5:.2f} by the gamma "
            f"likelihood, which {'agree' if fits else 'differ by more than chance'}"
        )
    if asked == "auto":
        return "gamma" if fits else "quasi_gamma", f"chosen because {evidence}"
    if asked == "gamma" and not fits:
        notes.append(f"The severity is gamma as asked, but its spread is in doubt: {evidence}.")
    return asked, f"as asked; {evidence}"
