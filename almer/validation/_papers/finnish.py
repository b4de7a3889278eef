"""The Finnish study. Its claims curves are not printed, so only its formula (6) can be redone."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from almer import laws, risk
from almer._core.labelled import Floats
from almer.validation._papers.entry import Entry, Erratum, each, row

# Table 1: the skewness, and the formula's quantile for tails of 0.01 and 0.001. The scan shows 4.33
# in the row of 1.2217, which its neighbours in that row show to be a damaged 4.83.
_TABLE = """
    0.0387 2.35 3.15   0.0603 2.37 3.18   0.0702 2.38 3.19   0.0874 2.39 3.22   0.0886 2.39 3.22
    0.0951 2.40 3.23   0.1220 2.42 3.26   0.1349 2.43 3.28   0.1570 2.44 3.32   0.1732 2.45 3.34
    0.1866 2.46 3.36   0.1953 2.47 3.37   0.2127 2.48 3.39   0.2694 2.52 3.47   0.2729 2.53 3.48
    0.3144 2.56 3.54   0.3879 2.61 3.64   0.3912 2.61 3.65   0.4174 2.63 3.69   0.4266 2.64 3.70
    0.5410 2.72 3.86   0.5470 2.73 3.87   0.6037 2.77 3.95   0.7033 2.84 4.09   0.8366 2.94 4.28
    0.8674 2.96 4.33   0.8746 2.97 4.34   0.9527 3.03 4.45   1.2092 3.21 4.82   1.2217 3.22 4.83
    1.3500 3.32 5.02   1.5727 3.48 5.33   1.8564 3.69 5.74   1.9557 3.76 5.88   2.1304 3.89 6.13
    2.4178 4.10 6.53   2.732  4.33 6.99
"""


def _standardised(skewness: Floats, tail: float, method: str) -> Floats:
    """For totals of exponential claims, whose expected number gives them this skewness."""
    claims = xr.DataArray(4.5 / skewness**2, dims="case")
    total = risk.Aggregate(laws.Poisson(claims), laws.Gamma(1, 1))
    quantile = risk.Approximation(total, method).ppf(1 - tail)
    return ((quantile - total.mean()) / total.std()).to_numpy()


def approximations() -> Iterator[Entry]:
    names, *columns = np.reshape(_TABLE.split(), (-1, 3)).T
    one = np.ones(1)
    for tail, normal, printed in zip((0.01, 0.001), ("2.326", "3.091"), columns, strict=True):
        table = f"Table 1, formula (6) at a tail of {tail}"
        yield Entry(table, "normal quantile", normal, _standardised(one, tail, "normal")[0])
        ours = _standardised(names.astype(float), tail, "normal_power")
        yield from row(table, (f"skewness {name}" for name in names), " ".join(printed), ours)
    tails = 0.05, 0.01, 0.001
    ratios = [
        _standardised(one, tail, "normal_power")[0] / _standardised(one, tail, "normal")[0] - 1
        for tail in tails
    ]
    cause = "The paper's own formula (y² − 1) / 6y gives 0.17; 0.16 is the constant that it fitted."
    errata: list[Erratum | None] = [*each(cause, [0.1728], 5e-5), None, None]
    items = (f"tail of {tail}" for tail in tails)
    yield from row("Constants of (4) that (6) implies", items, "0.16 0.32 0.46", ratios, errata)
