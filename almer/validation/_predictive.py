"""Posterior predictive checks: do data simulated from the fit look like the real data?"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from almer._labelled import Floats, Integers
from almer._text import listed
from almer.inference._rates import Rates
from almer.inference._tally_fit import TallyFit

CURVE_CONSEQUENCE = (
    "What rests on the claims curve, such as a net figure or a reserve, is less sure."
)


@dataclass(frozen=True)
class Statistic:
    """A number worked out on the real data and on each replicate, at the same draw."""

    name: str
    observed: Floats
    replicated: Floats
    two_sided: bool = True

    @property
    def p_value(self) -> float:
        """The share of the replicates that exceed the data, with ties counted as half."""
        return float((1 + np.sign(self.replicated - self.observed).mean()) / 2)

    @property
    def fails(self) -> bool:
        """Whether the data lie beyond 99.5% of the replicates."""
        return self.p_value < 0.005 or (self.two_sided and self.p_value > 0.995)


@dataclass(frozen=True)
class Check:
    """Statistics, and a profile with the columns `observed`, `lower`, `median` and `upper`."""

    subject: str
    consequence: str  # What it means for the user if the check fails.
    statistics: list[Statistic]
    profile: pd.DataFrame

    @property
    def failure(self) -> str | None:
        """What failed and what follows from it, or None if the check passed."""
        failed = [statistic for statistic in self.statistics if statistic.fails]
        faults = [f"{s.name} is too {'high' if s.p_value < 0.5 else 'low'}" for s in failed]
        if not faults:
            return None
        return (
            f"{self.subject} fail the predictive check: beside data simulated from the fit, "
            f"{listed(faults)}. {self.consequence}"
        )


def _replicates(available: int, rows: int) -> Integers:
    """Which draws to replicate from: 400, or down to 200 for a large table."""
    count = int(np.clip(20_000_000 // rows, 200, 400))
    return np.linspace(0, available - 1, count).astype(np.int64)


def profile_of(index: object, observed: Floats, replicated: Floats) -> pd.DataFrame:
    lower, median, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame(
        {"observed": observed, "lower": lower, "median": median, "upper": upper}, index
    )


def check_claim_numbers(rates: Rates, rng: np.random.Generator) -> Check:
    """Replicate each row's number of claims."""
    data = rates.data
    rows = np.repeat(np.arange(len(data.cell)), data.weight.astype(int))
    claims, exposure, cell = (
        data.claims[rows].astype(np.int64),
        data.exposure[rows],
        data.cell[rows],
    )
    edges = np.r_[0:5, np.outer(10 ** np.arange(15), [5, 10, 20]).ravel()]
    edges = edges[: np.searchsorted(edges, claims.max(), side="right") + (claims.max() < 5)]

    def classes(counts: Integers) -> Floats:
        some = np.searchsorted(edges, counts[counts > 0], side="right") - 1
        return np.append(
            float(len(counts) - len(some)), np.bincount(some, minlength=len(edges))[1:]
        )

    profiles, chi_squares = [], []
    for draw in _replicates(rates.count, len(rows)):
        mean = exposure * rates.of("frequency", [draw])[0, cell]
        if rates.alpha is None:
            replicate, variance = rng.poisson(mean), mean
        else:
            alpha = rates.alpha[draw]
            replicate = rng.poisson(rng.standard_gamma(alpha, len(mean)) * mean / alpha)
            variance = mean + mean**2 / alpha
        profiles.append(classes(replicate))
        chi_squares.append([((n - mean) ** 2 / variance).sum() for n in (claims, replicate)])
    observed, replicated = classes(claims), np.array(profiles)
    ends = [*(edges[1:] - 1), None]
    names = [
        f"{a}+" if b is None else f"{a}–{b}" if b > a else str(a)
        for a, b in zip(edges, ends, strict=True)
    ]
    statistics = [
        Statistic("Pearson's chi-square of the claim numbers", *np.array(chi_squares).T),
        Statistic("the number of rows without claims", observed[:1], replicated[:, 0]),
    ]
    top = np.flatnonzero(observed)[-1]
    name = f"the number of rows with {edges[top]:,} or more claims"
    statistics.append(
        Statistic(name, observed[top:].sum(keepdims=True), replicated[:, top:].sum(1))
    )
    consequence = "The chances of a single row's claims are less sure than the portfolio's total."
    return Check("Claim numbers", consequence, statistics, profile_of(names, observed, replicated))


def check_classes(fit: TallyFit, subject: str, noun: str, rng: np.random.Generator) -> Check:
    """Replicate a table of counts. Each replicate draws its exposures anew from those observed."""
    _, names, observed = fit._model._tally.classes(fit._least)
    shares, sizes = fit._class_shares()
    shares /= shares.sum(2, keepdims=True)
    expected = np.tensordot(sizes, shares, 1)
    replicated = rng.multinomial(sizes.astype(np.int64)[:, None], shares).sum(0).astype(float)
    # Freeman and Tukey's distance is not ruled by classes that expect next to nothing.
    distances = [((counts**0.5 - expected**0.5) ** 2).sum(1) for counts in (observed, replicated)]
    top = np.flatnonzero(observed)[-1]
    least = names[top].split("–")[0].rstrip("+")
    statistics = [
        Statistic("the distance from the expected table", distances[0], distances[1], False),
        Statistic(f"the number of {noun} in the class {names[0]}", observed[:1], replicated[:, 0]),
        Statistic(
            f"the number of {noun} from {least} upward",
            observed[top, None],
            replicated[:, top:].sum(1),
        ),
    ]
    consequence = "No family that was tried describes the table well; treat its tail with caution."
    profile = profile_of(names, observed, replicated).assign(expected=expected.mean(0))
    return Check(subject, consequence, statistics, profile)


def check_amounts(rates: Rates, shape: Floats, rng: np.random.Generator) -> Check:
    """Replicate each row's mean claim from the gamma curve."""
    data = rates.data
    rows = np.repeat(np.arange(len(data.cell)), (data.weight * (data.claims > 0)).astype(int))
    claims, cell = data.claims[rows], data.cell[rows]
    replicates = (
        rng.standard_gamma(claims * shape[draw])
        * rates.of("severity", [draw])[0, cell]
        / (claims * shape[draw])
        for draw in _replicates(rates.count, len(rows))
    )
    return _check_tail(
        "Mean claims of the rows", "mean claim of a row", data.amount[rows] / claims, replicates
    )


def _check_tail(subject: str, noun: str, values: Floats, replicates: Iterable[Floats]) -> Check:
    positive = values[values > 0]
    grid = np.geomspace(np.quantile(positive, 0.02) / 1.5, positive.max() * 0.999, 120)

    def measure(sample: Floats) -> Floats:
        ordered = np.sort(sample)
        return np.append(1 - np.searchsorted(ordered, grid, "right") / len(sample), ordered[-1])

    both = np.array([measure(values), *map(measure, replicates)])
    survival, largest = both[:, :-1], both[:, -1]
    distance = np.abs(survival - survival[1:].mean(0)).max(1)
    statistics = [
        Statistic(f"the largest {noun}", largest[:1], largest[1:]),
        Statistic("the distance from the fitted distribution", distance[:1], distance[1:], False),
    ]
    return Check(
        subject, CURVE_CONSEQUENCE, statistics, profile_of(grid, survival[0], survival[1:])
    )
