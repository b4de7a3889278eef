"""Rows of very different size: whose the overdispersion is, and what that does to the total."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import inference, models, validation
from almer._core.errors import collected
from almer.models._model import spec_of
from tests.support.portfolios import fleets

pytestmark = pytest.mark.long

COLUMNS = ["zone"], "years", "claims", "paid"
CARS = np.r_[[1] * 3000, [1000] * 30]
FLEETS = fleets(np.random.default_rng(0), CARS)


def true_spread(frame, alpha=0.5):
    rate = frame["zone"].map({"a": 0.2, "b": 0.3})
    return np.sqrt(frame["cars"] @ (1.2 * rate + rate**2 / alpha))


def said(frame, **options):
    with collected() as messages:
        model = models.Tariff(frame, *COLUMNS[:3], **options)
    return spec_of(model).design.experience, " ".join(messages)


@pytest.fixture(scope="module")
def fit():
    return almer.fit(models.Tariff(FLEETS, *COLUMNS), seed=1, draws=300, progress=False)


def test_independent_cars_do_not_move_as_one(fit):
    assert fit.model.frequency == "negative_binomial"
    assert "belongs to each unit of exposure" in repr(fit.model)
    assert float(fit.portfolio().total.std().mean()) == approx(true_spread(FLEETS), rel=0.06)
    low, high = fit.summary(0.999).loc["alpha", ["lower", "upper"]]
    assert low < 0.5 < high
    assert validation.PredictiveChecks(fit, part="claims").passed


@pytest.mark.parametrize("units", [None, "cars"])
def test_the_shared_fleets(shared, units, quick):
    frame = pd.read_csv(shared / "faults" / "fleets.csv")
    total = almer.fit(models.Tariff(frame, *COLUMNS, units=units), **quick).portfolio().total
    assert float(total.std().mean()) == approx(119, rel=0.05)


def test_a_draws_total_and_likelihood_are_those_of_its_cars(quick, tmp_path):
    rng = np.random.default_rng(1)
    frame = fleets(rng, rng.choice([1, 3, 40], 300))
    frame["years"] *= rng.choice([1, 1.5], 300)
    model = models.Tariff(frame, *COLUMNS, units="cars", frequency="negative_binomial")
    almer.fit(model, **quick).save(tmp_path / "fit.nc")
    fit = almer.load(tmp_path / "fit.nc")
    assert fit.trace.attrs["almer_format"] == 2
    draw = fit.trace["posterior"].isel(chain=0, draw=0)
    alpha, shape = float(draw["alpha"]), float(draw["shape"])
    other = frame["zone"] == draw["zone_level"].item()
    rate, size = (
        float(draw[f"base_{part}"]) * np.exp(other * draw[f"{part}_by_zone"].item())
        for part in ("frequency", "severity")
    )
    mean, shapes = rate * frame["years"], alpha * frame["cars"]
    variance = size**2 @ (mean * (1 + 1 / shape) + mean**2 / shapes)
    assert float(fit.portfolio().total.var()[0, 0]) == approx(variance, rel=1e-9)
    logs = validation.posterior_predictive(fit, 2)["log_likelihood"]["claims"][0, 0]
    expected = stats.nbinom.logpmf(frame["claims"], shapes, shapes / (shapes + mean))
    assert logs.to_numpy() == approx(expected)
    squares = (mean**2 / frame["cars"]).sum() * (1 + 1 / alpha)
    assert float(fit.inhomogeneity().measure[0, 0]) == approx(squares / mean.sum() ** 2)


def test_a_fit_keeps_what_the_data_chose(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = almer.load(tmp_path / "fit.nc")
    assert again.trace.attrs["almer_format"] == 2
    assert again.portfolio().total.var().equals(fit.portfolio().total.var())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("truth", "account"),
    [
        ({"alpha": 0.5}, (True, False)),
        ({"alpha": np.inf, "shared": 2}, (False, False)),
        ({"alpha": 0.5, "shared": 30}, (True, True)),
    ],
    ids=["each car", "the row", "both"],
)
def test_auto_finds_whose_the_variation_is(seed, truth, account):
    data, warnings = said(fleets(np.random.default_rng(seed), CARS, **truth))
    assert ((data.risk_size is not None, data.common is not None), warnings) == (account, "")


@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_the_choice_does_not_rest_on_the_scale_of_the_exposure(scale):
    data, warnings = said(FLEETS.assign(years=scale * FLEETS["years"]))
    assert (data.risk_size, warnings) == (approx(scale), "")


def test_policies_of_up_to_a_year_stay_whole():
    rng = np.random.default_rng(0)
    years = np.minimum(rng.uniform(0.01, 2, 20_000), 1)
    claims = rng.poisson(0.15 * years * rng.gamma(1.5, 1 / 1.5, len(years)))
    data, warnings = said(pd.DataFrame({"zone": 1, "years": years, "claims": claims}))
    assert (data.rows_are_risks, warnings) == (True, "")


def test_uneven_poisson_rows_seldom_look_overdispersed():
    rng, layouts = np.random.default_rng(0), (CARS[2700:], np.geomspace(1e-6, 1e4, 60))
    frames = (fleets(rng, cars, alpha=np.inf) for cars in layouts * 100)
    with collected():
        found = [models.Tariff(frame, *COLUMNS[:3]).frequency for frame in frames]
    assert found.count("poisson") >= 191  # At 1.5%, more than 9 alarms have a chance of 0.001.


def test_a_fleet_with_a_level_of_its_own_cannot_tell():
    frame = fleets(np.random.default_rng(0), np.r_[[1] * 3000, 5000])
    frame.loc[3000, "zone"] = "fleet"
    data, warnings = said(frame)
    assert data.rows_are_risks
    assert "cannot tell whether a large row varies as one risk" in warnings
    assert said(frame, units="cars")[1] == ""


def test_what_is_asked_for_stays_but_the_data_may_object():
    data, warnings = said(FLEETS, frequency="negative_binomial")
    assert data.rows_are_risks
    assert "behave like many independent risks" in warnings
    together = fleets(np.random.default_rng(0), CARS, shared=10)
    assert "large rows vary more than that allows" in said(together, units="cars")[1]


def test_half_years_are_not_taken_for_independent_risks_silently():
    rng = np.random.default_rng(0)
    whole = fleets(rng, np.ones(5000))
    first = rng.binomial(whole["claims"], 0.5)
    halves = pd.concat([whole.assign(claims=own) for own in (first, whole["claims"] - first)])
    assert said(whole)[1] == ""
    # A car's variance is 0.25 + 0.13 if its halves share its risk, and 0.25 + 0.065 if not.
    for options in ({"years": 0.5}, {"years": 182.5, "exposure_unit": "days"}):
        warnings = said(halves.assign(years=options.pop("years")), **options)[1]
        rise = float(warnings.partition("should be up to ")[2].partition("%")[0])
        assert rise == approx(100 * (np.sqrt(0.38 / 0.315) - 1), abs=2)


@pytest.mark.parametrize(("cars", "fault"), [(0, "positive number of units"), (None, "nothing")])
def test_faulty_units(cars, fault):
    frame = FLEETS.assign(cars=FLEETS["cars"].mask(FLEETS.index == 7, cars))
    with pytest.raises(almer.InputError, match=f"column 'cars', row 7.*{fault}"):
        models.Tariff(frame, *COLUMNS, units="cars")
    assert said(frame.assign(years=frame["cars"].fillna(0)), units="cars")[0].used["rows"] == 3029


def test_developed_claims_keep_their_fractions(quick):
    frame = pd.DataFrame({"zone": list("1122"), "car": list("abab"), "years": [4, 1, 2, 3]})
    frame["years"] *= 500
    frame["claims"] = 0.12412 * frame["years"] * [1, 1.5, 2, 3]
    frame["paid"] = frame["claims"] * [99, 101, 102, 98]
    frame.loc[4] = ["Total", None, 5000, round(frame["claims"].sum(), 1), frame["paid"].sum()]
    arguments = frame, ["zone", "car"], "years", "claims", "paid"
    with collected() as messages:
        table = inference.balayage(*arguments).relativities().query("part == 'frequency'")
    assert "fractional in 4 rows" in messages[1]
    assert "quasi-likelihood" in messages[1]
    assert table["relativity"].tolist() == approx([0.12412, 1, 2, 1, 1.5])
    assert table["claims"].iloc[0] == approx(frame["claims"][:4].sum())
    fit = almer.fit(models.Tariff(*arguments), **quick)
    assert fit.predict(frame[:4])["claims"].tolist() == approx(frame["claims"][:4], rel=0.02)
    with collected() as messages:
        assert validation.PredictiveChecks(fit, part="claims").passed
    assert not messages
    seen = validation.posterior_predictive(fit, 10)["observed_data"]["claims"]
    assert seen.to_numpy()[0] == approx(248.24)


def test_developed_claims_of_single_policies_overstate_the_spread_and_say_so():
    frame = fleets(np.random.default_rng(0), np.ones(5000), alpha=np.inf)
    assert (
        "spread of the total is overstated" in said(frame.assign(claims=1.3 * frame["claims"]))[1]
    )


@pytest.mark.parametrize(("cars", "rate"), [([70], 10), ([5] * 500, 1)])
def test_a_few_large_rows_or_many_small_fleets_are_weighed_too(cars, rate):
    rng, years = np.random.default_rng(0), np.r_[np.ones(10_000), cars]
    heavy = (np.arange(len(years)) % 20 == 0) | (years > 1)
    claims = rng.poisson(rng.gamma(years / 2, 2) * np.where(heavy, 0.2 * rate, 0.2))
    data, warnings = said(pd.DataFrame({"zone": heavy, "years": years, "claims": claims}))
    assert data.risk_size == 1 or "cannot tell" in warnings
