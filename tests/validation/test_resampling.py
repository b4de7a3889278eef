"""Real claims as the population: how often does a year exceed the quantile set from another?"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import validation
from almer.validation._resampling import _years

# The file, its column, and the targets: the chance of exceeding, and the median ratio.
POPULATIONS = {
    "French motor": ("french_motor_claims.csv", "ClaimAmount", 0.06, 1.6),
    "Australian injury": ("australian_injury_claims.csv.gz", "AggClaim", 0.02, 1.6),
    "US motor": ("us_motor_claims.csv.gz", "PAID", 0.02, 1.6),
    "Danish fire": ("danish_fire.csv", "Loss", 0.02, 1.6),
    "Almer's curve": (None, None, 0.03, 2),
}
# These have no targets. The file, its column, and the column of a row's number of claims.
OTHERS = {
    "Belgian motor": ("belgian_motor_1997.csv.gz", "amount", "nclaims"),
    "Pricing game 2015, injury": ("pricing_game_2015.csv.gz", "Indtpbi", "Numtpbi"),
    "Pricing game 2017": ("pricing_game_2017_claims.csv.gz", "claim_amount", None),
    "Belgian fire": ("belgian_fire.csv", "ClaimCost", None),
}


def population(shared, name):
    file, column = POPULATIONS[name][:2]
    if file is None:
        rng = np.random.default_rng(0)
        rates = rng.choice([4, 1, 0.3, 0.05], 10**6, p=[0.75, 0.18, 0.05, 0.02])
        return rng.exponential(1 / rates)
    amounts = pd.read_csv(shared / "data" / file)[column] - (name == "Danish fire")
    return amounts[amounts > 0].to_numpy()


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as own:
        yield own


def tried(name, amounts, claims, pool, by_tariff=False):
    options = {"runs": 50 if by_tariff else 100, "seed": 1, "draws": 190, "executor": pool}
    found = validation.resampling_experiment(amounts, claims, through_tariff=by_tariff, **options)
    cells = [
        f"{r.exceeded:.1%} ± {100 * r.exceeded_se:.1f} | {r.median_ratio:.2f} | {r.pinball:.2f}"
        for r in found.itertuples()
    ]
    print(f"\n| {name} | {claims:,}{', by a tariff' * by_tariff} | {' | '.join(cells)} |")
    return found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::almer.ConvergenceWarning")
@pytest.mark.parametrize("name", POPULATIONS)
@pytest.mark.parametrize(("claims", "by_tariff"), [(200, False), (1000, False), (1000, True)])
def test_the_quantile_holds_on_real_claims_and_is_not_bought_with_width(
    shared, pool, name, claims, by_tariff
):
    found = tried(name, population(shared, name), claims, pool, by_tariff)
    most, widest = POPULATIONS[name][2:]
    widest = 1.25 if (name, claims) == ("US motor", 1000) else widest
    assert found.loc["open_tail", "exceeded"] <= most
    assert found.loc["open_tail", "median_ratio"] <= widest


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::almer.ConvergenceWarning", "ignore:Years of 1,000 claims")
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("claims", [200, 1000])
def test_on_other_claims_the_open_tail_is_no_less_safe(shared, pool, name, claims):
    file, column, number = OTHERS[name]
    frame = pd.read_csv(shared / "data" / file)
    amounts = frame.loc[frame[number] == 1, column] if number else frame[column]
    found = tried(name, amounts[amounts > 0].to_numpy(), claims, pool)
    ours, theirs = found["exceeded"]
    assert ours < theirs + 3 * np.hypot(*found["exceeded_se"])


def test_the_true_years_are_compound_poisson():
    years = _years(np.array([1.0, 1.0]), 30, 20_000, np.random.default_rng(0))
    assert (years > 40).mean() == approx(stats.poisson(30).sf(40), abs=0.004)


@pytest.mark.long
def test_a_light_family_fails_on_heavy_claims_where_the_open_tail_holds():
    amounts = stats.lomax(1.6).ppf((np.arange(20_000) + 0.5) / 20_000)
    with pytest.warns(almer.ConvergenceWarning, match="Raise draws"):
        found = validation.resampling_experiment(
            amounts, 200, ["open_tail", "gamma"], runs=12, seed=1, draws=190
        )
    assert found.loc["gamma", "exceeded"] > 0.04 > found.loc["open_tail", "exceeded"]
    assert found.loc["gamma", "median_ratio"] < 0.8
    assert (found["pinball"] >= 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"claims": 5}, "from 20 to"),
        ({"families": ["open"]}, "Did you mean"),
        ({"level": 1}, "level"),
        ({"runs": 1}, "runs"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(almer.InputError, match=message):
        validation.resampling_experiment(np.arange(1.0, 5000), **options)
