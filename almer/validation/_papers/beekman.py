"""Beekman's five examples. Amounts are in thousands of dollars, except in his Table 1."""

from collections.abc import Iterator

import numpy as np

from almer import laws, risk
from almer.validation._papers.entry import Entry, Erratum, each, row

_ROOT = "Lundberg's equation was solved only roughly."
_CONSTANT = (
    "The constant is printed as λ / (q′(R) − 1 − λ), which holds only for a mean claim of 1. With "
    "the mean claim in place of the 1, C and the reserve are much larger."
)
_EXPONENT = "The exponent k / (1 + k) was rounded to three decimals."
_BOUND = "The figure is an upper bound, as the paper says, and ten times the probability itself."
_POWER = "1 / 1.3 was rounded to 0.769 before it was raised to the power 11."
_SERIES = "The series was cut off after 37 terms."

# For each expected number of claims: the premiums printed for A = 0.4 and 0.1, and the right ones.
_STOP_LOSS = {
    16: (
        "5620 3978 2734 1827 1187",
        "22478 15910 10936 7306 4750",
        [22_478.9, 15_910.7, 10_936.4, 7306.8, 4750.2],
    ),
    18: (
        "5962 4120 2753 1779 1114",
        "23847 16482 11010 7116 4455",
        [23_853.0, 16_486.6, 11_014.7, 7120.2, 4458.7],
    ),
    20: (
        "6278 4240 2754 1722 1038",
        "25111 16958 11015 6888 4151",
        [25_152.1, 16_995.2, 11_047.7, 6916.2, 4175.4],
    ),
}


def collective_results() -> Iterator[Entry]:
    first = laws.Discrete([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2])
    second = laws.Discrete([2, 5, 10, 20, 30, 40, 50], [0.3, 0.2, 0.3, 0.05, 0.05, 0.05, 0.05])
    yield from _retention(
        1, first, 2.6, "8.6 .035 .2465 91.429 .01", 0.0361494, 0.814577, 121.72, 0.0299
    )
    yield from _retention(
        2, second, 3.5, "11.6 .0175 .2372 180.857 .01", 0.0179178, 0.791471, 243.96, 0.031
    )

    levels = [0.01, 0.05, 0.1]
    for loading, printed, right in (
        (0.3, "18.800 11.833 8.831", [18.819, 11.845, 8.841]),
        (0.2, "26.483 16.846 12.695", [26.537, 16.880, 12.722]),
    ):
        reserves = risk.Surplus(laws.Gamma(1, 1), loading=loading).reserve(levels).to_numpy()
        items = (f"reserve for {level}, loading {loading}" for level in levels)
        yield from row("Example 3", items, printed, reserves, each(_EXPONENT, right, 5e-4))

    surplus = risk.Surplus(laws.Discrete([10], [1]), loading=0.3)
    yield from row(
        "Example 4",
        ["bound on ruin at 100", "ruin at 100"],
        ".0556 .0556",
        [surplus.approximate(100, "geometric_bound"), surplus.ruin(100)],
        [Erratum(_POWER, 1.3**-11, 1e-9), Erratum(_BOUND, 0.005495, 5e-7)],
    )

    rate = laws.Gamma(1, 1).ppf(0.8) / 15
    yield Entry(
        "Example 5",
        "mean for which P(15) = 0.8",
        "9.375",
        1 / rate,
        Erratum("The logarithm of 5 was taken as 1.6.", 9.32, 5e-4),
    )
    shares = np.array([1, 1.1, 1.2, 1.3, 1.4])
    for claims, (*rows, right) in _STOP_LOSS.items():
        for mean, printed in zip((2500, 10_000), rows, strict=True):
            total = risk.Aggregate(laws.Poisson(claims), laws.Gamma(1, 1 / mean))
            yield from row(
                "Table 1, stop-loss premiums",
                (f"mean claim {mean:,}, t = {claims}, u = {share:.1f}" for share in shares),
                printed,
                total.stop_loss(shares * claims * mean).to_numpy(),
                each(_SERIES, np.multiply(right, mean / 10_000), 0.05),
            )


def _retention(
    number: int, size: laws.SizeLaw, margin: float, printed: str, *right: float
) -> Iterator[Entry]:
    surplus = risk.Surplus(size, premium=size.mean() + margin)
    ours = {
        "mean claim": size.mean(),
        "R": surplus.adjustment_coefficient(),
        "C": surplus.approximate(0, "cramer_lundberg"),
        "reserve for ruin of 1%": surplus.reserve(0.01),
        "ruin at the printed reserve": surplus.ruin(float(printed.split()[3])),
    }
    errata = map(Erratum, [_ROOT, *[_CONSTANT] * 3], right, [1e-7, 1e-6, 0.01, 5e-5])
    return row(f"Example {number}", ours, printed, ours.values(), [None, *errata])
