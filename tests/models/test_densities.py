"""Each model's direct density against its plain PyMC form, and against the laws."""

import ctypes

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from almer import laws, models
from almer._core.packing import packed
from almer._core.quadrature import gauss_rule
from almer.data._amounts import individual
from almer.inference._sampling import native
from almer.models import _priors
from almer.models._families import FAMILIES
from almer.models._model import spec_of
from almer.models._sizes.open_tail import OpenTailPosterior
from almer.models._sizes.posterior import ScalarPosterior
from almer.models._tariff import frequency
from almer.models._tariff.density import TariffDensity
from tests.support.families import size_options
from tests.support.oracles import ALMER
from tests.support.portfolios import COLUMNS, simulate

POLICIES = simulate(np.random.default_rng(1), rows=400, years=(0.7, 6), alpha=2)
RICH = POLICIES.assign(
    age=np.r_[[np.nan] * 20, np.random.default_rng(2).integers(18, 70, 380)],
    year=np.random.default_rng(3).choice([2020, 2021, 2023], 400),
)
AMOUNTS = laws.ExponentialMixture(**ALMER).rvs(500, 0).to_numpy()
OTHER_PRIORS = {
    "frequency_intercept": {"dist": "Normal", "mu": 0.3, "sigma": 0.5},
    "frequency_effects": {"dist": "StudentT", "nu": 4, "mu": 0.1, "sigma": 0.3},
    "heterogeneity": {"dist": "HalfNormal", "sigma": 0.7},
    "shape": {"dist": "Gamma", "alpha": 3, "beta": 2},
}
MODELS = {
    "poisson, gamma": lambda: models.Tariff(
        POLICIES, **COLUMNS, frequency="poisson", severity="gamma"
    ),
    "negative binomial, quasi-gamma, other priors": lambda: models.Tariff(
        POLICIES,
        **COLUMNS,
        frequency="negative_binomial",
        severity="quasi_gamma",
        priors=OTHER_PRIORS,
    ),
    "pooled, smooth, an interaction and years": lambda: models.Tariff(
        RICH,
        **COLUMNS | {"factors": ["zone", "car", "age"]},
        frequency="negative_binomial",
        bands={"age": 5},
        pooled=["zone"],
        smooth=["age"],
        interactions=[("car", "zone")],
        year="year",
    ),
    "monotone, fixed, and factors by part": lambda: models.Tariff(
        RICH,
        **COLUMNS | {"factors": ["zone", "car", "age", "year"]},
        bands={"age": [30, 40, 50]},
        decreasing=["age"],
        increasing=["year"],
        fixed={"zone": {10: 0.5}},
        severity_factors=["age", "zone"],
    ),
    "units, and fractional claims": lambda: models.Tariff(
        POLICIES.assign(cars=1 + POLICIES.index % 7, claims=1.13 * POLICIES["claims"]),
        **COLUMNS,
        frequency="negative_binomial",
        units="cars",
    ),
    "the exposure as units, and a narrow rise": lambda: models.Tariff(
        POLICIES,
        ["zone"],
        "years",
        "claims",
        frequency="negative_binomial",
        units="years",
        increasing=["zone"],
        priors={"rise": {"dist": "LogNormal", "mu": -1, "sigma": 0.05}},
    ),
    "no factors": lambda: models.Tariff(POLICIES, [], "years", "claims"),
    "a threshold and a limit for each claim": lambda: models.ClaimSizes(
        AMOUNTS + 0.2, np.tile([0.05, 0.2], 250), limit=np.repeat([3, 8], 250), components=2
    ),
    "one term": lambda: models.ClaimSizes(AMOUNTS, components=1),
    "three terms, threshold": lambda: models.ClaimSizes(
        AMOUNTS + 0.1, 0.1, components=3, priors={"shares": {"dist": "Dirichlet", "a": 2.5}}
    ),
    **{
        f"{family}, truncated and censored": lambda family=family: models.ClaimSizes(
            AMOUNTS[AMOUNTS > 0.05], 0.05, family, limit=8, **size_options(family, None, 8, None)
        )
        for family in FAMILIES["sizes"]
    },
    **{
        f"{family}, grouped": lambda family=family: models.ClaimSizes.grouped(
            [0, 1, 2, 5, 20, 100], [700, 120, 0, 60, 15, 2], family
        )
        for family in ("spliced", "gamma_mixture", "weibull")
    },
}
CLAIMS, YEARS = [0, 1, 2, 3, "3+", 0, 1, 45, "9+"], [1, 1, 1, 1, 1, 0.3, 2.5, 2.5, 0.01]
SIZES, EVENTS = [1, 2, 3, "3+", 1, 2, 7, "11+"], [400, 40, 7, 2, 30, 9, 1, 1]
TALLIES = {
    **{
        family: lambda family=family: models.ClaimCounts(
            CLAIMS, [800, 110, 12, 2, 1, 50, 9, 1, 1], YEARS, family
        )
        for family in FAMILIES["counts"]
    },
    "four classes": lambda: models.ClaimCounts(CLAIMS, components=4),
    **{
        family: lambda family=family: models.Multiplicity(SIZES, EVENTS, family)
        for family in FAMILIES["multiplicity"]
    },
    **{
        f"{family} by group": lambda family=family: models.Multiplicity(
            SIZES, EVENTS, family, groups=list("aaabbbbc")
        )
        for family in ("geometric", "one_modified_logarithmic")
    },
    "clusters": lambda: models.Clusters(
        SIZES,
        EVENTS,
        "shifted_negative_binomial",
        periods=list("aaabbbbc"),
        event_family="negative_binomial",
    ),
}


def nearby(block, rng):
    return block.start + rng.normal(0, 0.3, len(block.start))


def stretch(block, point, built):
    """The log determinant of the map to PyMC's unconstrained variables, by differences."""
    steps = 1e-5 * np.eye(len(point))
    named = block.variables(np.array([point + steps, point - steps]))
    columns = [
        (np.log if built.rvs_to_transforms[v] else np.asarray)(named[v.name].to_numpy())
        for v in built.free_RVs
        if v.name in named
    ]
    above, below = np.concatenate([c.reshape(2, len(point), -1) for c in columns], axis=2)
    return np.linalg.slogdet(above - below)[1]


@pytest.mark.parametrize("name", MODELS | TALLIES)
def test_blocks_are_the_posterior_of_the_pymc_model(name, quiet):
    import pytensor

    model, rng = (MODELS | TALLIES)[name](), np.random.default_rng(0)
    built, blocks, gaps = model.build(), spec_of(model).blocks(), []
    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    logp = built.compile_fn(built.logp(sum=False), inputs=built.value_vars, **options)
    derived = pytensor.function(built.free_RVs, built.deterministics, **options)
    for _ in range(4):
        points = [(block, nearby(block, rng)) for block in blocks]
        named = {
            k: v[0, 0].to_numpy() for b, x in points for k, v in b.variables(x[None, None]).items()
        }
        values, jacobian = {}, 0.0
        if "spread" in named:  # PyMC's offsets are in units of the spread, and the block's are not.
            named["offset"] = (named["group_level"] - named["level"]) / named["spread"]
            information, tightness = points[0][0].information, points[0][0].tightness
            pull = 1 / (1 + information * named["spread"] ** 2)
            jacobian = (np.log(pull).sum() - np.log(information @ pull + tightness)) / 2
        if isinstance(model, models.Tariff):
            jacobian = sum(stretch(block, x, built) for block, x in points)
        if isinstance(curve := points[0][0], ScalarPosterior):  # Its first coordinate is stretched.
            steps = np.array([[-1e-4], [1e-4]]) * np.eye(len(curve.start))[0]
            ends = curve.variables((points[0][1] + steps)[None])[next(iter(model.priors))]
            jacobian = np.log(np.ptp(ends.to_numpy()))
        if isinstance(curve, OpenTailPosterior):  # It has slopes in place of their bends.
            jacobian = stretch(curve, points[0][1], built)
        for variable in built.free_RVs:
            value, transform = named[variable.name], built.rvs_to_transforms[variable]
            if transform is not None:
                value = transform.forward(value, *variable.owner.inputs).eval(mode="FAST_COMPILE")
            values[built.rvs_to_values[variable].name] = value
        gaps.append(
            sum(map(np.sum, logp(values))) + jacobian - sum(block(x)[0] for block, x in points)
        )
        results = derived(*(named[variable.name] for variable in built.free_RVs))
        for variable, result in zip(built.deterministics, results, strict=True):
            assert named[variable.name] == approx(result)
    assert set(named) == {variable.name for variable in (*built.free_RVs, *built.deterministics)}
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("name", MODELS)
def test_gradients(name, quiet):
    for block in spec_of(MODELS[name]()).blocks():
        point = nearby(block, np.random.default_rng(0))
        steps = 1e-5 * np.eye(len(point))
        slopes = [(block(point + step)[0] - block(point - step)[0]) / 2e-5 for step in steps]
        assert block(point)[1] == approx(slopes, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    "name", [name for name in MODELS if "mono" not in name and "rise" not in name]
)
def test_what_nutpie_calls_is_the_block(name, quiet):
    rng, model = np.random.default_rng(0), MODELS[name]()
    for block in spec_of(model).blocks():
        if (own := block.compiled()) is None:
            assert not isinstance(model, models.Tariff)
            continue
        point, size = nearby(block, rng), len(block.start)
        root, at = np.eye(size) + np.tri(size) / 9, rng.normal(size=size)
        for mode, turn, x in (([], [], point), (point - root @ at, root, at)):
            slopes, value = np.full(size, np.nan), np.zeros(1)
            arrays = x, slopes, value, packed([own[0]], mode, turn, own[1])
            pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
            assert native.callbacks()[0].ctypes(size, *pointers) == 0
            assert value[0] == approx(block(point)[0], rel=1e-11)
            assert slopes == approx(
                block(point)[1] @ (root if len(mode) else np.eye(size)), abs=1e-7
            )


@pytest.mark.parametrize("longest", [3, 30])
def test_condensed_exposures_keep_the_estimates(monkeypatch, longest):
    rng = np.random.default_rng(0)
    frame = simulate(rng, rows=20_000, years=(0.1, longest), alpha=0.7)
    frame["years"] *= rng.uniform(0.9, 1.1, len(frame))
    spec = spec_of(models.Tariff(frame, ["zone"], "years", "claims", frequency="negative_binomial"))
    few = spec.likelihood("frequency")
    monkeypatch.setattr(frequency, "_MOST_EXACT", np.inf)
    every = spec.likelihood("frequency")
    assert 20 * len(few.inner) < len(every.inner) == len(frame)
    density = TariffDensity(every, spec.priors)
    point, nuisance, _ = density.peak()
    own, exact = (one(density.coefficients(point), nuisance) for one in (few, every))
    # The step by which the difference in slopes moves the mode, in standard errors.
    gap = (own[1] - exact[1]) @ every.effects.matrix
    assert gap @ np.linalg.solve(density.curvature(point, nuisance), gap) < 1e-3**2
    assert abs(own[2] - exact[2]) * density.nuisance_near(point, nuisance)[1] < 1e-3


def test_the_gamma_block_is_the_law_for_any_shape(quiet):
    model = models.Tariff(POLICIES, [], "years", "claims", "paid", severity="gamma")
    likelihood, gaps, paid = spec_of(model).likelihood("severity"), [], POLICIES.query("claims > 0")
    prior = _priors.density(model.priors["shape"])
    for log in (-8, -1, 0.3, 2.4, 2.6, 7):
        shape, mean = np.exp(log), likelihood.effects.overall * np.exp(0.2)
        exact = stats.gamma.logpdf(paid["paid"], shape * paid["claims"], scale=mean / shape).sum()
        gaps.append(likelihood(np.array([0.2]), log)[0] - prior(log)[0] - exact)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("name", [name for name in TALLIES if "group" in name or "mixture" in name])
def test_gradients_by_differences(name, quiet):
    (block,) = spec_of(TALLIES[name]()).blocks()
    point = nearby(block, np.random.default_rng(0))
    slopes = [
        (block(point + step)[0] - block(point - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(point))
    ]
    assert block(point)[1] == approx(slopes, rel=1e-5, abs=1e-5)
    assert block.densities(point[None]) == approx([block(point)[0]], rel=1e-12)


def test_the_negative_binomial_block_is_the_law_for_any_alpha():
    model = models.Tariff(POLICIES, [], "years", "claims", frequency="negative_binomial")
    likelihood, gaps, base = spec_of(model).likelihood("frequency"), [], np.zeros(1)
    mean = likelihood.effects.overall * POLICIES["years"].to_xarray()
    for log_spread in (1, -1, -2.3, -2.31, -6, -20):
        law = laws.NegativeBinomial(mean, np.exp(-2 * log_spread))
        prior = stats.expon.logpdf(np.exp(log_spread)) + log_spread
        value, _, slope = likelihood(base, log_spread)
        gaps.append(value - prior - np.log(law.pmf(POLICIES["claims"].to_xarray())).sum())
        above, below = (likelihood(base, log_spread + step)[0] for step in (1e-5, -1e-5))
        assert slope == approx((above - below) / 2e-5, abs=1e-6)
    assert np.ptp(gaps) < 1e-9


def test_condensing_a_million_claims_keeps_the_likelihood():
    amounts = laws.ExponentialMixture(**ALMER).rvs(1_000_000, 1).to_numpy()
    nodes, _, _, weights, _ = individual(amounts, None, None)[0].condensed(1.0, 0.15)
    assert len(nodes) < 500
    for law in (
        laws.ExponentialMixture(**ALMER),
        laws.ExponentialMixture([0.999, 0.001], [2, 0.01]),
    ):
        exact = float(np.log(law.pdf(amounts)).sum())
        assert weights @ np.log(law.pdf(nodes).to_numpy()) == approx(exact, abs=1e-3, rel=0)


@pytest.mark.parametrize("distinct", [1, 3, 5, 200])
def test_gauss_rule_keeps_the_moments(distinct):
    rng = np.random.default_rng(distinct)
    values, weights = rng.choice(rng.lognormal(0, 1, distinct), (4, 300)), rng.random((4, 300))
    nodes, masses = gauss_rule(values, weights, 6)
    assert (masses >= 0).all()
    for order in range(12):
        assert (masses * nodes**order).sum(1) == approx((weights * values**order).sum(1), rel=1e-9)


def test_the_likeliest_log_of_a_prior():
    assert _priors.log_mode({"dist": "Gamma", "alpha": 6, "beta": 2}) == approx(np.log(3), abs=0.01)
