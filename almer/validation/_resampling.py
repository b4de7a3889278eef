"""Do the quantiles hold on real claims? Years are drawn from a file of them, and predicted."""

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from almer import laws, risk
from almer._core.errors import ConvergenceWarning, DataWarning, InputError, collected, warn
from almer._core.executors import mapped
from almer._core.labelled import Floats, single, whole
from almer._core.text import counted
from almer.data._degrees import recorded
from almer.inference import fit
from almer.inference._sampling.diagnostics import LEAST_ESS
from almer.inference._sampling.sampler import Sampler
from almer.models import ClaimSizes, Tariff
from almer.models._families import FAMILIES
from almer.models._model import check_choice

_EXCEEDING = 500  # Of the years that stand for the truth, so many exceed its quantile.
_MOST_CLAIMS = 2e9
_FREQUENCY = 0.1


def resampling_experiment(
    amounts: ArrayLike,
    claims: float = 1000,
    families: Sequence[str] = ("open_tail", "exponential_mixture"),
    *,
    level: float = 0.99,
    runs: int = 100,
    through_tariff: bool = False,
    seed: int | None = None,
    draws: int = 2000,
    executor: Any = None,
) -> pd.DataFrame:
    """Test a predictive quantile of next year's total, with a file of claims as the population.

    Each run draws a Poisson year of claims from the file, fits their number and their curve, and
    sets the quantile. Years drawn from the file itself then show how often that is exceeded.

    Parameters
    ----------
    amounts
        The individual claims. Those of zero or less are set aside. They should be several times
        as many as `claims`, since no simulated year has a claim above the largest of them.
    claims
        The expected number of claims in a year, which is 20 or more.
    families
        The families of `models.ClaimSizes` to try. All get the same years.
    level
        That of the quantile.
    runs
        The number of years that are fitted. Each fit takes a few seconds.
    through_tariff
        Whether to spread the claims over policies with two rating factors that have no effect, and
        to take the total from the tariff that is fitted to those.
    seed
        Repeats the experiment exactly.
    draws
        Those of each of a fit's two chains. Under 200, the fits are also tuned briefly and never
        repeated. That is four times as fast, but none can count as converged.
    executor
        Where to carry out the runs, as in `almer.fit_many`.

    Returns
    -------
    A row for each family. `exceeded` is the chance that a year exceeds the quantile, which should
    be at most 1 - `level`, and `exceeded_se` is its standard error. `median_ratio` compares the
    quantile with the true one. `pinball` is the mean pinball loss over that of the true quantile,
    so it is at least 1 and weighs both kinds of miss. `converged` is the share of such fits.

    Warns
    -----
    ConvergenceWarning
        If more than a fifth of a family's fits did not converge. All are counted.

    Examples
    --------
    >>> from almer import laws
    >>> amounts = laws.LogNormal(7, 1).rvs(5000, random_state=0)
    >>> found = resampling_experiment(amounts, 200, ["open_tail"], runs=2, seed=1)
    >>> bool(found.loc["open_tail", "median_ratio"] > 1)
    True
    """
    data, dropped = recorded(amounts, None, None, None)
    if dropped:
        warn(f"Set aside: {counted(dropped, 'claim')} of zero or less.", DataWarning)
    level, claims = (
        single(level, "level", "above 0 and below 1"),
        single(claims, "claims", "positive and finite"),
    )
    families = [families] if isinstance(families, str) else list(families)
    for family in families:
        check_choice("A family", family, FAMILIES["sizes"])
    whole(runs, "runs", 2)
    count = round(_EXCEEDING / min(level, 1 - level))
    if not families or not 20 <= claims <= _MOST_CLAIMS / count:
        raise InputError(
            f"At this level the experiment takes from 20 to {_MOST_CLAIMS / count:,.0f} claims a "
            f"year, and one family or more; found {claims:,.0f} and {len(families)}."
        )
    if data.count < 2 * claims:
        warn(
            f"Years of {claims:,.0f} claims from only {data.count:,} see most of the large ones, "
            "which flatters every family. Choose fewer claims a year.",
            DataWarning,
        )
    whole(draws, "draws", 4)
    tune = 150 if 2 * draws < LEAST_ESS else None
    sampler = Sampler(secrets.randbits(32) if seed is None else seed, 2, draws, tune, None, False)
    years = _years(data.exact, claims, count, np.random.default_rng([sampler.seed, 0]))
    rngs = (np.random.default_rng([sampler.seed, 1, run]) for run in range(runs))
    jobs = [
        (
            rng.choice(data.exact, max(rng.poisson(claims), 5)),
            rng,
            families,
            level,
            through_tariff,
            sampler,
        )
        for rng in rngs
    ]
    quantiles, converged = np.transpose(mapped(_run, jobs, executor))
    true = np.quantile(years, level)

    def loss(quantile: float) -> float:
        return float(((level - (years < quantile)) * (years - quantile)).mean())

    exceeded = 1 - np.searchsorted(years, quantiles, "right") / count
    columns = {
        "exceeded": exceeded.mean(1),
        "exceeded_se": exceeded.std(1, ddof=1) / runs**0.5,
        "median_ratio": np.median(quantiles, 1) / true,
        "pinball": np.vectorize(loss)(quantiles).mean(1) / loss(true),
        "converged": converged.mean(1),
    }
    table = pd.DataFrame(columns, pd.Index(families, name="family"))
    for family in table.index[table["converged"] < 0.8]:
        warn(f"Many of the fits of {family!r} did not converge. Raise draws.", ConvergenceWarning)
    return table


def _years(population: Floats, claims: float, count: int, rng: np.random.Generator) -> Floats:
    """Sorted totals, simulated without any of the package's laws."""
    totals = []
    for numbers in np.array_split(rng.poisson(claims, count), 1 + int(count * claims / 2e6)):
        owners = np.repeat(np.arange(len(numbers)), numbers)
        totals.append(np.bincount(owners, rng.choice(population, len(owners)), len(numbers)))
    return np.sort(np.concatenate(totals))


def _run(
    amounts: Floats,
    rng: np.random.Generator,
    families: list[str],
    level: float,
    through_tariff: bool,
    sampler: Sampler,
) -> list[tuple[float, float]]:
    """For each family, the quantile and whether its fits converged."""
    found, count, options = [], len(amounts), vars(sampler)
    with collected():  # What a single year warns of is part of the experiment.
        tariff = fit(_tariff(amounts, rng), **options) if through_tariff else None
        for family in families:
            curve = fit(ClaimSizes(amounts, family=family), **options)
            # This count is Poisson with the posterior of its mean, under a flat prior on the log.
            total = risk.Aggregate(laws.NegativeBinomial(count, count), curve.law)
            total = total if tariff is None else tariff.portfolio(sizes=curve).total
            converged = curve.converged and (tariff is None or tariff.converged)
            found.append((float(total.predictive().ppf(level)), float(converged)))
    return found


def _tariff(amounts: Floats, rng: np.random.Generator) -> Tariff:
    count = round(len(amounts) / _FREQUENCY)
    owners = rng.integers(count, size=len(amounts))
    frame = pd.DataFrame(
        {
            "zone": rng.integers(4, size=count),
            "vehicle": rng.integers(3, size=count),
            "years": 1.0,
            "claims": np.bincount(owners, minlength=count),
            "amount": np.bincount(owners, amounts, count),
        }
    )
    return Tariff(frame, ["zone", "vehicle"], "years", "claims", "amount")
