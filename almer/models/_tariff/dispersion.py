"""Whether claim numbers vary more than Poisson allows, and whose that variation is.

A row may have one gamma factor, or hold many independent risks that each have their own. For rows
of like size the two give the same total. Beside rows of one car, a fleet of 1,000 would have a
thousand times the overdispersion under the first that it has under the second.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from almer._core.labelled import Floats
from almer._core.text import figure, percent
from almer.data._exposure import per_year
from almer.data._portfolio.experience import Experience
from almer.laws._special import log_rising, skewed_sf
from almer.models._priors import Prior, density
from almer.models._tariff.density import TariffDensity
from almer.models._tariff.design import Design
from almer.models._tariff.effects import Effects
from almer.models._tariff.frequency import (
    LEVEL,
    NegativeBinomialFrequency,
    PoissonFrequency,
    plain_fit,
)
from almer.models._tariff.likelihood import gram

_CLEAR = 3.0  # A lead in log evidence, which is a Bayes factor of 20.
# Differences in the standard deviation of all the claims: the least that is looked into, and the
# least that a doubt is told of.
_SLIGHT, _MATERIAL = 0.02, 0.1


class _Account(NamedTuple):
    """One account of the overdispersion, and the standard deviation that it gives the claims."""

    data: Experience
    evidence: float
    alpha: float
    spread: float


class Dispersion:
    """The plain Poisson fit of a design, and the tests of its residuals."""

    def __init__(self, design: Design, weak_priors: dict[str, Prior]) -> None:
        self.design, self.data, self._priors = design, design.experience, weak_priors
        likelihood = PoissonFrequency(Effects(design, "frequency", True))
        self._matrix, self._rates = plain_fit(likelihood, weak_priors)
        data = self.data
        self._mean = data.exposure * self._rates[data.cell]
        # Rows that expect next to no claims say nothing of how large a risk is.
        telling = data.weight * self._mean.clip(max=0.01)
        self._sizes = np.quantile(
            data.exposure, [0.02, 0.25, 0.5], weights=telling, method="inverted_cdf"
        )
        # Overdispersion goes by the squared means, so one large row may have most of it.
        self._by_size, squares = (
            np.maximum(data.exposure / self._sizes[1], 1),
            data.weight * self._mean**2,
        )
        self._uneven = data.units is None and squares.sum() > 1.1 * squares @ (1 / self._by_size)

    def check(self) -> dict[str, Any]:
        """Dean's score test of Poisson against the negative binomial, corrected for leverage.

        Unlike Pearson's chi-square it holds its level on policies, where most rows expect no claim.
        Large rows rule it, so where the rows are uneven it is also made for each unit of exposure.
        """
        data, matrix, mean = self.data, self._matrix, self._mean
        information = gram(matrix, data.by_cell(mean))
        freedom = data.used["rows"] - int(np.linalg.matrix_rank(information, hermitian=True))
        if freedom < 1:
            return {"freedom": 0, "pearson": None, "p_value": None}
        covariance = np.linalg.pinv(information, hermitian=True)
        parts = (matrix[start : start + 4096] for start in range(0, len(self._rates), 4096))
        variances = [np.asarray(part.multiply(part @ covariance).sum(1)).ravel() for part in parts]
        leverage = mean * np.concatenate(variances)[data.cell]
        squares = (data.claims - mean) ** 2

        def tested(risks: Floats) -> float:
            own = 1 / risks
            own /= np.average(own, weights=data.weight * (own * mean) ** 2)
            score = data.weight @ (own * (squares - (1 - leverage) * data.claims))
            overlap = covariance @ gram(matrix, data.by_cell(own * mean**2))
            plain = data.weight @ ((own * mean) ** 2 * (1 - 2 * leverage))
            variance = 2 * (plain + (overlap * overlap.T).sum())
            if not variance > 1e-6 * data.weight @ (own * mean) ** 2 / len(mean):
                return 1.0  # The rows that count each have a coefficient of their own.
            # A few large rows make the score skew, so it is referred to a gamma law.
            third = data.weight @ ((8 * mean**3 + 4 * mean**2) * (own * (1 - leverage)) ** 3)
            skewness = min(third / variance**1.5, np.sqrt(8 + 2 / variance))
            return float(skewed_sf(score / np.sqrt(variance), skewness))

        p_value = tested(data.risks)
        if self._uneven:
            p_value = min(p_value, 2 * tested(self._by_size))
        elif data.units is not None and np.ptp(data.units):
            p_value = min(p_value, 2 * tested(np.ones(len(mean))))
        pearson = float(data.weight @ (squares / mean))
        return {"freedom": freedom, "pearson": pearson, "p_value": p_value}

    def attribute(self, free: bool, notes: list[str]) -> tuple[Design, str]:
        """The design with the risks that a negative binomial is to have, and those in words.

        Unless the choice is `free`, they stay as given, and the data may only object.
        """
        given = self._rough(self.data)
        chosen, words = given, "each row has its own gamma factor"
        if self.data.units is not None:
            words = f"each of a row's {self.data.units_column!r} has its own gamma factor"
            if np.ptp(self.data.units):
                self._doubt_units(notes)
        elif (by_unit := self._by_unit(given)) is not None:
            chosen = self._weigh(*by_unit, free, notes)
            if (size := chosen.data.risk_size) is not None:
                both = "both to the row and " * bool(chosen.data.common)
                words = (
                    f"the overdispersion belongs {both}to each unit of exposure, with an exposure "
                    f"of {figure(size)} as one risk"
                )
        notes.extend([*self._part_years(chosen), *self._small_fractions()])
        return self.design.on(chosen.data), words

    def _account(self, data: Experience, rates: Floats, alpha: float, evidence: float) -> _Account:
        variance = rates @ data.by_cell(data.exposure) + rates**2 @ data.squares / alpha
        return _Account(data, evidence, alpha, float(np.sqrt(variance)))

    def _rough(self, data: Experience) -> _Account:
        """With the means held at the Poisson fit's, which is quick but flatters the large rows."""
        cell, exposure, risks, claims = data.groups
        mean, paid = exposure * self._rates[cell], data.claims > 0
        counts, own, weight = data.claims[paid], data.risks[paid], data.weight[paid]
        prior = density(self._priors["heterogeneity"])

        def loss(log_spread: float) -> float:
            alpha = float(np.exp(-2 * log_spread))
            value = weight @ log_rising(counts, alpha * own) + prior(log_spread)[0]
            return float((alpha * risks + claims) @ np.log1p(mean / alpha) - value)

        # Small rows and large may each make a peak of their own.
        near = min(np.arange(-7, 4, 0.7), key=loss)
        bounds = near - 0.7, near + 0.7
        best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.003})
        return self._account(data, self._rates, float(np.exp(-2 * best.x)), -best.fun)

    def _careful(self, data: Experience) -> _Account:
        """With the means fitted anew, and integrated out by Laplace's method."""
        effects = Effects(design := self.design.on(data), "frequency", True)
        likelihood = NegativeBinomialFrequency(effects, self._priors["heterogeneity"])
        likelihood.start = -float(np.log(self._rough(data).alpha)) / 2
        posterior = TariffDensity(likelihood, self._priors)
        point, peak, _ = posterior.peak()

        def loss(log_spread: float) -> float:
            volume = np.linalg.slogdet(posterior.curvature(point, log_spread))[1]
            return float(volume / 2 - posterior(point, log_spread)[0])

        best = optimize.minimize_scalar(loss, bounds=(peak - 1, peak + 5), options={"xatol": 0.02})
        rates = effects.overall * np.exp(design.matrix @ posterior.coefficients(point))
        return self._account(data, rates, float(np.exp(-2 * best.x)), -best.fun)

    def _by_unit(self, given: _Account) -> tuple[Experience, float] | None:
        """The rows as several risks each, if that could be a different or a better account.

        A risk is a year of exposure, unless another size fits clearly better. It is less than a
        year only if some row expects too many claims to be one policy. The number that comes with
        the rows is what having picked such a size costs in log evidence.
        """
        year = float(per_year(self.data.apparent_unit))
        sizes = [year, *(s for s in np.unique(self._sizes) if s > year or self._mean.max() > 5)]
        sizes = [float(size) for size in sizes if size < self.data.exposure.max() / 1.5]
        if not (self._uneven and sizes):
            return None
        found = [self._rough(dataclasses.replace(self.data, risk_size=size)) for size in sizes]
        best = max(found, key=lambda account: account.evidence)
        best = best if best.evidence > found[0].evidence + _CLEAR else found[0]
        differs = _apart(given, best) > _SLIGHT or best.evidence > given.evidence + _CLEAR
        return (best.data, float(np.log(len(sizes))) * (best is not found[0])) if differs else None

    def _both(self, data: Experience) -> _Account:
        """The best account in which a row's risks have some of their variation in common."""
        largest = np.average(data.risks, weights=data.weight * data.exposure)
        shares = np.geomspace(0.1 / largest, 0.5, 2 + int(np.log(5 * largest) / 0.7))
        found: list[_Account] = []
        for share in shares:
            found.append(self._careful(dataclasses.replace(data, common=float(share))))
            if found[-1].evidence < found[0].evidence - _CLEAR:
                break
        # The share was free to fit, so the evidence is its mean over all that were open to it.
        evidence = special.logsumexp([account.evidence for account in found]) - np.log(len(shares))
        return max(found, key=lambda account: account.evidence)._replace(evidence=evidence)

    def _weigh(self, by_unit: Experience, cost: float, free: bool, notes: list[str]) -> _Account:
        row, split = self._careful(self.data), (self._careful(by_unit), self._both(by_unit))
        unit, both = (own._replace(evidence=own.evidence - cost) for own in split)
        best = unit if unit.evidence > row.evidence + 1 else row  # A tie leaves the rows whole.
        if both.evidence > max(row.evidence, unit.evidence) + _CLEAR:
            best = both
        if not free and best.evidence > row.evidence + _CLEAR and _apart(row, best) > _MATERIAL:
            notes.append(
                "The negative binomial gives each row one gamma factor, as asked, but the large "
                "rows behave like many independent risks. The number of claims then has a standard "
                f"deviation of {figure(row.spread, 3)}, where the data suggest "
                f"{figure(best.spread, 3)}. Give --units (in Python, units), or the frequency auto."
            )
        elif doubt := _doubt(best if free else row, row, unit, both):
            notes.append(doubt)
        return best if free else row

    def _doubt_units(self, notes: list[str]) -> None:
        given, both = self._careful(self.data), self._both(self.data)
        if both.evidence > given.evidence + _CLEAR and _apart(given, both) > _MATERIAL:
            notes.append(
                f"The {self.data.units_column!r} of a row are independent as given, but the large "
                "rows vary more than that allows. The number of claims then has a standard "
                f"deviation of {figure(given.spread, 3)}, where the data suggest "
                f"{figure(both.spread, 3)}. Leave the units out to let the data decide."
            )

    def _small_fractions(self) -> Iterator[str]:
        """To the negative binomial, a developed claim of 1.3 is more than one claim in one row."""
        data = self.data
        claims = data.weight * data.claims
        if claims @ ((data.claims % 1 > 0) & (data.claims < 5)) > 0.1 * claims.sum():
            yield (
                "Many of the fractional claims are in rows with under five. There the fractions "
                "themselves look like overdispersion, so the spread of the total is overstated and "
                "the checks of single rows fail. Add the rows up into cells before developing them."
            )

    def _part_years(self, account: _Account) -> Iterator[str]:
        """The parts of a policy share its risk, which nothing in separate rows can show."""
        data = account.data
        years = data.exposure / dataclasses.replace(data, common=None).risks
        years /= per_year(data.apparent_unit)
        volume = data.weight * data.exposure
        if data.exposure_unit == "other" or volume @ years < volume.sum() / 15:  # It is no time.
            return
        excess = data.weight * self._mean**2 / data.risks / account.alpha
        variance = data.weight @ self._mean + excess.sum()
        if (rise := np.sqrt(1 + excess @ (1 / years.clip(max=1) - 1) / variance) - 1) > _SLIGHT:
            share = percent(float(volume @ (years < 0.99) / volume.sum()), 2)
            yield (
                f"Rows that cover less than a year make up {share} of the exposure, and each is "
                "taken as an independent risk. If they are parts of longer policies, such as "
                "half-years, the standard deviation of the number of claims should be up to "
                f"{percent(rise, 2)} higher. Add up each policy's parts in one row."
            )


def _apart(first: _Account, second: _Account) -> float:
    return max(first.spread, second.spread) / min(first.spread, second.spread) - 1


def _doubt(taken: _Account, row: _Account, unit: _Account, both: _Account) -> str | None:
    """The third account includes the others and so is seldom far behind. It has to differ more."""
    rivals = [
        own
        for own, least in ((row, _MATERIAL), (unit, _MATERIAL), (both, 5 * _MATERIAL))
        if own.evidence > taken.evidence - _CLEAR and _apart(own, taken) > least
    ]
    if not rivals:
        return None
    rival = max(rivals, key=lambda own: _apart(own, taken))
    return (
        "The data cannot tell whether a large row varies as one risk or as many independent ones, "
        "and it matters: the number of claims has a standard deviation of "
        f"{figure(taken.spread, 3)} as fitted, and could as well have {figure(rival.spread, 3)}. "
        "Give each row's number of independent risks with --units (in Python, units)."
    )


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
