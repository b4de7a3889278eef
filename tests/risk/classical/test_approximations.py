import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

import almer
from almer import laws, report, risk, validation
from tests.support.oracles import ALMER, over_draws

CURVE, UNIT = laws.ExponentialMixture(**ALMER), laws.ExponentialMixture([1], [1])


def standard(total, method, q):
    return ((risk.Approximation(total, method).ppf(q) - total.mean()) / total.std()).to_numpy()


def with_skewness(skewness):
    """Its excess is 4/3 of the skewness squared."""
    return risk.Aggregate(laws.Poisson(4.5 / skewness**2), UNIT)


@pytest.mark.parametrize(
    ("skewness", "printed"), [(0.0387, [2.35, 3.15]), (1.2092, [3.21, 4.81]), (2.4178, [4.1, 6.54])]
)
def test_the_finnish_formulas(skewness, printed):
    total, y = (
        with_skewness(skewness),
        np.array([2.326, special.ndtri(0.999)]),
    )  # The study's 2.326.
    power = standard(total, "normal_power", special.ndtr(y))
    assert power == approx(printed, abs=0.005)
    term = skewness**2 * ((y**3 - 3 * y) / 18 - (2 * y**3 - 5 * y) / 36)
    assert standard(total, "normal_power_next_term", special.ndtr(y)) == approx(power + term)
    assert standard(total, "finnish_4", 0.99) == approx(
        special.ndtri(0.99) * (1 + 0.3 * skewness**0.98)
    )
    assert standard(total, "finnish_5", 0.9875) == approx(special.ndtri(0.9875) + 0.64 * skewness)


@pytest.mark.parametrize(
    ("method", "order"),
    [
        ("normal", 0.5),
        ("normal_power", 1),
        ("translated_gamma", 1),
        ("bowers", 1),
        ("esscher", 1),
        ("normal_power_next_term", 1.5),
        ("edgeworth", 1.5),
        ("lugannani_rice", 1.5),
        ("bessel", 1.5),
        ("hankel", 2.5),
    ],
)
def test_the_error_falls_at_the_rate_of_the_first_term_left_out(method, order):
    size, errors = laws.ExponentialMixture([0.95, 0.05], [1, 0.1]), []
    for claims in (10_000, 40_000):
        total = risk.Aggregate(laws.Poisson(claims), size)
        x = total.ppf(np.linspace(0.02, 0.98, 25))
        errors.append(float(abs(risk.Approximation(total, method).sf(x) - total.sf(x)).max()))
    assert np.log(errors[0] / errors[1]) / np.log(4) == approx(order, abs=0.15)


def test_the_hankel_expansion_is_that_of_the_bessel_function():
    def density(x, n=400):
        z = 2 * np.sqrt(n * x)
        series = 1 - 0.375 / z - 0.11719 / z**2
        return np.sqrt(n / x / (2 * np.pi * z)) * np.exp(z - n - x) * series

    found = risk.Approximation(risk.Aggregate(laws.Poisson(400), UNIT), "hankel").sf(460)
    assert float(found) == approx(integrate.quad(density, 460, 900)[0], abs=400**-2.5)


@pytest.mark.parametrize(
    "size", [laws.Gamma(2, 1).limited(3), laws.Gamma(2, 1).above(0).limited(3)]
)
def test_the_saddlepoint_formulas_by_either_route(size):
    def cgf(s):
        claim = mp.quad(lambda x: x * mp.exp((s - 1) * x), [0, 3]) + 4 * mp.exp(3 * s - 3)
        return -4 * mp.log(1 - 2.5 * (claim - 1))

    s = optimize.brentq(lambda s: float(mp.diff(cgf, s)) - 70, 0.01, 0.15)
    level, _, second, third = (float(d) for d in mp.diffs(cgf, s, 3))
    w, u = np.sqrt(2 * (70 * s - level)), s * second**0.5
    weight = integrate.quad(
        lambda z: (
            np.exp(-u * z) * stats.norm.pdf(z) * (1 + third / second**1.5 * (z**3 - 3 * z) / 6)
        ),
        0,
        20,
    )[0]
    total = risk.Aggregate(laws.NegativeBinomial(10, 4), size)
    for method, tail in {
        "lugannani_rice": stats.norm.sf(w) + stats.norm.pdf(w) * (1 / u - 1 / w),
        "esscher": np.exp(level - 70 * s) * weight,
    }.items():
        assert float(risk.Approximation(total, method).sf(70)) == approx(tail, rel=1e-4)


def test_what_does_not_apply_says_so():
    errors = risk.ApproximationErrors(risk.Aggregate(laws.Poisson(50), laws.Lomax(3.5, 1)), 0.99)
    reasons = errors.not_applicable
    assert "no fourth moment" in reasons["edgeworth"]
    assert "no moment generating function" in reasons["esscher"]
    missing = errors.results["quantile"].isnull().to_series().droplevel("q")
    assert set(missing[missing].index) == set(reasons)
    assert "normal_power" not in reasons
    with pytest.raises(almer.InputError, match="no moment generating function"):
        risk.Approximation(risk.Aggregate(laws.Poisson(5), laws.Weibull(0.9, 1)), "lugannani_rice")
    with pytest.raises(almer.InputError, match="Did you mean 'edgeworth'"):
        risk.Approximation(with_skewness(1), "edgworth")
    with pytest.warns(almer.AccuracyWarning, match="0.999 only"):
        assert np.isnan(standard(with_skewness(1), "finnish_4", 0.995))


def test_the_error_of_approximation_beside_that_of_the_parameters():
    total = risk.Aggregate(laws.Poisson(over_draws([[980, 1000, 1020]])), CURVE)
    errors = risk.ApproximationErrors(total, 0.995, ["normal", "normal_power"])
    table, exact = errors.summary(), total.ppf(0.995)
    assert table["larger"].tolist() == ["approximation", "parameters"]
    assert table["uncertainty"].iloc[0] == approx(float(exact.std() / exact.mean()))
    assert table["error"].iloc[0] == approx((934.17 + 2.5758 * 132.53) / 1326.66 - 1, abs=1e-4)
    assert "fit for use. " in errors.verdict()
    assert "less than the error of normal." in errors.verdict()
    assert "unfit" in risk.ApproximationErrors(with_skewness(2.6), 0.99, "normal").verdict()
    (axes,) = report.plot_approximations(errors).axes
    assert axes.lines[1].get_xdata() == approx(table["error"].to_numpy())


def test_the_finnish_experiment_finds_the_authors_range():
    table = validation.finnish_experiment(CURVE, [5, 100, 2000], [20, np.inf], q=[0.99])
    assert len(table) == 12
    assert table["skewness"].is_monotonic_increasing
    miss = (table["normal_power"] / table["exact"] - 1).abs()
    assert miss[table["skewness"] < 1.5].max() < 0.05 < miss[table["skewness"] > 2.5].min()
    assert table.loc[np.inf, np.inf, 100, 0.99]["skewness"] == approx(1.32, abs=0.01)
