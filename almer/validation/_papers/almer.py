"""Almer's two papers."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from almer import data, laws, risk
from almer.validation._papers.entry import Entry, Erratum, each, row

_MOTOR = [0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05]
_CLASSES = ["0 claims", "1 claim", "2 claims", "3 claims", "4 or more"]


def _per_mille(law: laws.CountLaw) -> list[float]:
    return [*1000 * law.pmf(np.arange(4)).to_numpy(), 1000 * float(law.sf(3))]


def modern_theory() -> Iterator[Entry]:
    table = "Accumulation table, per mille"
    yield Entry(
        table,
        "sum of the statistics",
        "1000",
        data.published("almer_motor")["policies"].sum() / 20,
        Erratum("The five printed shares do not add up to 1,000.", 999.1, 1e-9),
    )
    yield from row(
        table,
        (f"Poisson, {name}" for name in _CLASSES),
        "869 122 8.5 0.4 0.00",
        _per_mille(laws.Poisson(0.1392)),
        [
            *each(
                "The column is Poisson's at a frequency of 0.14, not at the 0.1392 that is named.",
                [870.05, 121.11, 8.43, 0.39],
                0.005,
            ),
            Erratum("The last class was dropped as too small.", 0.014, 0.0005),
        ],
    )
    trinomial = laws.PoissonMixture([0.7675, 0.23, 0.0025], [0.1, 0.25, 2])
    only_four = Erratum("The figure is that of four claims, without those above.", 0.39, 0.005)
    yield from row(
        table,
        (f"trinomial, {name}" for name in _CLASSES),
        "874 115 9.7 1.0 0.3",
        _per_mille(trinomial),
        [None, None, None, None, only_four],
    )
    yield Entry(table, "mean of the trinomial", "139.2", 1000 * trinomial.mean())

    table, curve = "Motor claims curve", laws.ExponentialMixture(*_MOTOR)
    yield Entry(
        table,
        "mean total of 10,000 claims",
        "10000",
        risk.Aggregate(laws.Poisson(10_000), curve).mean(),
        Erratum("The curve's mean is 0.93417, which the paper takes as 1.", 9341.67, 0.005),
    )
    means = risk.excess_classes(curve, [1, 20])["mean"].to_numpy()[:3]
    rough = "The paper offers the figure as a rough one, and its curve gives another."
    names = [f"mean claim {name}" for name in ("up to 1", "from 1 to 20", "above 20")]
    yield from row(table, names, "0.3 2.5 4e1", means, [None, Erratum(rough, 3.209, 5e-4), None])

    table = "Claims for a relative error of 10%"
    cause = "The rule of 100 v² claims gives these figures for v = 5 and 2.45, not for 6 and 3."
    for v, printed in ((6, "2500"), (3, "600")):
        needed = risk.GroupStatistics(100, 100, 100, squares=100 * v**2).claims_needed(0.1)[
            "risk_premium"
        ]
        yield Entry(table, f"v = {v}", printed, needed, Erratum(cause, 100 * v**2, 1e-6))

    n = 2000  # At x = n the density is exp(-2n) I₁(2n), which shows the series' first term.
    leading = np.sqrt(4 * np.pi * n) * _density(n, n)
    yield Entry("Hankel's series", "first coefficient", "0.375", 2 * n * (1 - leading))


def _density(claims: float, x: float) -> float:
    """That of the total of unit exponential claims."""
    found = risk.bessel_solution(laws.Poisson(claims), laws.ExponentialMixture([1], [1]), x)
    return float(found["pdf"])


def individual_theory() -> Iterator[Entry]:
    for houses, chance in ((10_000, 0.001), (100, 0.1)):
        claims = laws.PoissonBinomial([chance], houses).mean()
        yield Entry("One-family houses", f"claims of {houses:,} at {chance}", "10", claims)
    weights, rates = np.array([2.83, 1.46, 1.73, 1.84]), [0.046, 0.35, 1.04, 3.31]
    curve = laws.ExponentialMixture(weights / weights.sum(), rates)
    factor = (weights * rates).sum() / curve.pdf(0)
    yield Entry("Traffic claims curve", "factor that makes it a density", "7.86", factor)
    yield Entry(
        "Elementary solution",
        "density at x = 2, for n = 2 and β = 1",
        f"{special.i0e(4):.5f}",
        _density(2, 2),
        Erratum("The formula is printed with I₀ where I₁ belongs.", 0.178751, 1e-6),
    )
