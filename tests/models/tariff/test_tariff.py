"""The tariff's choices, and what it makes of faulty tables."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import almer
from almer import laws, models
from almer.models._model import spec_of
from tests.support.oracles import ALMER
from tests.support.portfolios import COLUMNS, simulate

POLICIES = {"rows": 3000}
CELLS = {"rows": 40, "years": (20, 20000)}


def choices(repeats, **options):
    rng = np.random.default_rng(0)
    fits = [models.Tariff(simulate(rng, **options), **COLUMNS) for _ in range(repeats)]
    return pd.DataFrame([(fit.frequency, fit.severity) for fit in fits], columns=["n", "x"])


@pytest.mark.long
@pytest.mark.parametrize("layout", [POLICIES, CELLS])
def test_auto_seldom_leaves_a_true_poisson_and_gamma(layout, quiet):
    # At a level of 1%, more than 7 false alarms in 200 have a probability of 0.001.
    chosen = choices(200, **layout)
    assert (chosen["n"] != "poisson").sum() <= 7
    assert (chosen["x"] != "gamma").sum() <= 7


@pytest.mark.parametrize(("layout", "alpha"), [(POLICIES, 0.5), (CELLS, 30)])
def test_auto_finds_overdispersion(layout, alpha, quiet):
    assert (choices(10, **layout, alpha=alpha)["n"] == "negative_binomial").all()


def test_auto_finds_claims_that_are_not_gamma():
    amounts = laws.ExponentialMixture(**ALMER).rvs(20_000, 0).to_numpy()
    model = models.Tariff(pd.DataFrame({"e": 1, "n": 1, "x": amounts}), [], "e", "n", "x")
    assert model.severity == "quasi_gamma"
    assert f"{amounts.std(ddof=1) / amounts.mean():.2f} by the residuals" in repr(model)


def test_a_family_forced_against_the_evidence_is_flagged(frame):
    with pytest.warns(almer.DataWarning, match="Poisson as asked, but it is overdispersed"):
        assert models.Tariff(frame, **COLUMNS, frequency="poisson").frequency == "poisson"


def test_the_swedish_dispersion_is_that_of_the_glm(swedish):
    model = models.Tariff(swedish, list(swedish.columns[:4]), "Insured", "Claims")
    assert model.frequency == "negative_binomial"
    assert "3,003 on 2,157 degrees of freedom" in repr(model)
    assert "each row has its own gamma factor" in repr(model)


def changed(frame, column, row, value):
    copy = frame.astype({column: object})
    copy.loc[row, column] = value
    return copy


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("years", -0.5, "column 'years', row 7: found -0.5, but exposure cannot be negative"),
        ("years", None, "row 7: found nothing, but a finite number is needed"),
        ("years", np.inf, "a finite number is needed"),
        ("claims", -1, "cannot be negative"),
        ("claims", "two", "found 'two'"),
    ],
)
def test_bad_values(frame, column, value, message):
    with pytest.raises(almer.InputError, match=message):
        models.Tariff(changed(frame, column, 7, value), **COLUMNS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": "yeras"}, "no column 'yeras' in the table. Did you mean 'years'"),
        ({"factors": "zone"}, "must be a list"),
        ({"factors": ["zone", "zone"]}, "given twice"),
        ({"factors": ["zone", "ZONE"]}, "given twice"),
        ({"factors": ["base"]}, "rename that factor"),
        ({"frequency": "negbin"}, "frequency cannot be 'negbin'"),
        ({"priors": {"shap": {}}}, "Did you mean 'shape'"),
        ({"priors": {"shape": {"dist": "Normal", "mu": 0, "sigma": 1}}}, "cannot be 'Normal'"),
        ({"priors": {"shape": {"dist": "Gamma", "alpha": 1}}}, "takes exactly alpha and beta"),
        ({"priors": {"shape": {"dist": "Exponential", "lam": -1}}}, "must be positive"),
    ],
)
def test_bad_arguments(frame, options, message):
    with pytest.raises(almer.InputError, match=message):
        models.Tariff(frame, **COLUMNS | options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f[:0], "it is empty"),
        (lambda f: f.assign(claims=0), "nothing to fit"),
        (lambda f: f.assign(paid=0), "No claim in the table has an amount"),
        (lambda f: f.assign(paid=np.nan), "column 'paid'"),
        (lambda f: pd.concat([f] * 6).assign(car=range(1800)), "'car' has 1,800"),
        (lambda f: f.to_dict(), "must be a pandas or Polars DataFrame"),
    ],
)
def test_bad_tables(frame, spoil, message):
    with pytest.raises(almer.InputError, match=message):
        models.Tariff(spoil(frame), **COLUMNS)


def notes(frame, **options):
    with pytest.warns(almer.DataWarning) as caught:
        model = models.Tariff(frame, **COLUMNS | options)
    return model, " ".join(str(warning.message) for warning in caught)


def test_zero_exposure_is_set_aside_and_rows_with_claims_are_named(frame):
    extra = pd.DataFrame(
        {"zone": 99, "car": "van", "years": 0, "claims": [0, 2, 0], "paid": [0, 70, 0]}, list("abc")
    )
    model, said = notes(pd.concat([extra, frame]))
    assert "3 rows with zero exposure. Among them, 1 had claims: row b of the table" in said
    assert "2 claims and an amount of 70" in said
    data = spec_of(model).design.experience
    assert (data.read["rows"], data.used["rows"]) == (303, 300)
    assert data.levels[0] == ["1", "2", "10"]


def test_claims_without_amounts_and_amounts_without_claims(frame):
    nil, stray = frame["claims"].idxmax(), frame["claims"].idxmin()
    spoilt = changed(changed(frame, "paid", nil, 0), "paid", stray, 55)
    model, said = notes(spoilt)
    assert f"no amount in 1 row (row {nil} " in said
    assert f"An amount of 55 stands without claims in 1 row (row {stray} " in said
    assert model.severity == "quasi_gamma"
    assert spec_of(model).design.experience.used["amount"] == approx(frame["paid"].drop(nil).sum())
    with pytest.raises(almer.InputError, match="gamma forbids"):
        models.Tariff(spoilt, **COLUMNS, severity="gamma")


def test_a_closing_total_is_not_fitted_as_a_level(frame):
    total = frame.sum(numeric_only=True).to_frame().T.assign(zone="Total", car=None)
    model, said = notes(pd.concat([frame, total], ignore_index=True))
    assert "row 300 of the table, the total of the others" in said
    assert spec_of(model).design.experience.used["claims"] == frame["claims"].sum()


def test_a_last_row_that_merely_equals_the_others_sum_is_kept(quiet):
    table = pd.DataFrame({"zone": [1, 2, 3], "e": [100, 100, 200], "n": [10, 10, 20]})
    assert spec_of(models.Tariff(table, ["zone"], "e", "n")).design.experience.used["rows"] == 3


def test_blank_and_respelt_levels(frame):
    model, said = notes(changed(changed(frame, "car", 3, " VAN"), "zone", 4, np.nan))
    assert "'VAN' as 'van'" in said
    assert "'zone' is blank in 1 row" in said
    assert spec_of(model).design.experience.levels == [
        ["1", "2", "10", "(missing)"],
        ["small", "van"],
    ]


def test_an_accent_is_one_level_however_it_is_encoded(frame):
    model, _ = notes(changed(frame.replace({"van": "v\u00e4n"}), "car", 3, "va\u0308n"))
    assert spec_of(model).design.experience.levels[1] == ["small", "v\u00e4n"]


def test_factors_that_duplicate_each_other_are_named(frame):
    _, said = notes(frame.assign(far=frame["zone"] > 5), factors=["zone", "car", "far"])
    assert "'zone' and 'far' duplicate each other" in said


def test_a_saturated_table_says_what_it_cannot_show(frame):
    _, said = notes(frame.groupby("zone", as_index=False).sum(), factors=["zone"])
    assert "dispersion cannot be checked" in said
    assert "largely on the prior" in said


def test_an_extension_gets_the_rows_and_changes_their_means(frame):
    def vans_doubled(rows, values):
        return values * np.where(rows["car"] == "van", 2.0, 1.0)

    model = models.Tariff(frame, **COLUMNS)
    plain, extended = (
        model.build(),
        model.build(expected_claims=vans_doubled, mean_claim=vans_doubled),
    )
    point = plain.initial_point()
    moved = point | {f"{part}_by_car": np.log([2.0]) for part in ("frequency", "severity")}
    found, expected = (
        own.compile_fn(
            own.observedlogp, inputs=own.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
        )(at)
        for own, at in ((extended, point), (plain, moved))
    )
    assert found == approx(expected)
    with pytest.raises(almer.InputError, match="a value for each row"):
        model.build(expected_claims=lambda rows, values: None)
