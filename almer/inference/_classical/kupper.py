"""Kupper's classical analysis of multiplicity: point estimates, chi-square tests and the F-test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy import optimize

from almer import laws
from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, numbers
from almer.data._tally import Tally, arguments, tally
from almer.models._counts.multiplicity_families import FAMILIES
from almer.models._model import check_choice

# The columns of his Tables 8a and 8b.
_MODELS = {
    "A1": ("shifted_poisson", "moments"),
    "A2": ("truncated_poisson", "moments"),
    "B": ("geometric", "moments"),
    "C": ("logarithmic", "moments"),
    "E1": ("shifted_negative_binomial", "moments"),
    "F": ("one_modified_geometric", "moments"),
    "F'1": ("one_modified_geometric", "singles"),
    "F'2": ("one_modified_shifted_logarithmic", "singles"),
    "F'3": ("one_modified_logarithmic", "singles"),
}
_LEAST_EXPECTED = 2


class FTest(NamedTuple):
    """Kupper's test (30) of whether groups have the same mean multiplicity.

    He measures from the plain average of the groups' means, which overstates the evidence where
    the groups differ much in size. The weighted figures are the usual analysis of variance.
    """

    statistic: float
    p_value: float
    freedom: tuple[int, int]
    weighted_statistic: float
    weighted_p_value: float

    @classmethod
    def from_moments(cls, events: ArrayLike, means: ArrayLike, variances: ArrayLike) -> "FTest":
        """The test from each group's number of events, mean and unbiased variance."""
        n = numbers(events, "events", "positive and finite")
        mean = numbers(means, "means", "finite")
        variance = numbers(variances, "variances", "finite and zero or more")
        if not (n.ndim == 1 and n.shape == mean.shape == variance.shape and len(n) > 1):
            raise InputError("The F-test needs two or more groups, and each one's three figures.")
        if not (within := (n - 1) @ variance) > 0:
            raise InputError("The F-test needs sizes that vary within some group.")
        freedom = len(n) - 1, round(n.sum()) - len(n)
        plain, weighted = (
            float(
                n
                @ (mean - np.average(mean, weights=weights)) ** 2
                / within
                * freedom[1]
                / freedom[0]
            )
            for weights in (None, n)
        )
        p_values = scipy.stats.f.sf([plain, weighted], *freedom).tolist()
        return cls(plain, p_values[0], freedom, weighted, p_values[1])


def f_test(sizes: ArrayLike, events: ArrayLike | None = None, *, groups: ArrayLike) -> FTest:
    """Test whether mean multiplicity differs by group. The arguments are `models.Multiplicity`'s.

    Examples
    --------
    >>> from almer import data
    >>> table = data.published("zurich_summers")
    >>> round(f_test(table["persons"], table["accidents"], groups=table["year"]).statistic, 1)
    2.1
    """
    return f_test_of(_tally(sizes, events, groups))


def estimate_multiplicity(
    sizes: ArrayLike,
    events: ArrayLike | None = None,
    family: str = "logarithmic",
    method: str = "moments",
) -> laws.CountLaw:
    """A law with point estimates for its parameters. The data are as for `models.Multiplicity`.

    Parameters
    ----------
    method
        "moments" matches the mean, and with two parameters also the variance. "singles" is
        Kupper's F', for the one-modified families: it matches the share of single claims and the
        mean.

    Examples
    --------
    >>> estimate_multiplicity([1, 2, 3], [85, 10, 5], "geometric")
    Geometric(p=0.833333)
    """
    return _estimate(_tally(sizes, events), family, method)


def kupper_table(sizes: ArrayLike, events: ArrayLike | None = None) -> pd.DataFrame:
    """The nine estimates and chi-square tests of Kupper's Tables 8a and 8b, for any table.

    Returns
    -------
    For each model its `family` and `method`, the expected events of size "1" to "5" and "6+", and
    the test's `classes`, `chi_square`, `freedom` and `p_value`. Sizes are pooled until each class
    expects two events. Figures that the data rule out are NaN.
    """
    table = kupper_table_of(_tally(sizes, events))
    if table["chi_square"].isna().all():
        warn("None of the laws can be estimated, as every event has a single claim.", DataWarning)
    return table


def _tally(sizes: ArrayLike, events: ArrayLike | None, groups: ArrayLike | None = None) -> Tally:
    return tally(*arguments(sizes=sizes, events=events, exposure=None, groups=groups), 1)


def _moments(data: Tally) -> tuple[Floats, Floats, Floats]:
    """The number, mean and unbiased variance of each group that has events."""
    rows = data.rows
    if rows.open.any():
        raise InputError(
            "An open class has no mean, which this method needs. Give the sizes of its events, or "
            "fit models.Multiplicity, which takes them as censored."
        )
    group = np.unique(rows.group, return_inverse=True)[1]
    n = np.asarray(np.bincount(group, rows.weight), float)
    mean = np.bincount(group, rows.weight * rows.value) / n
    squares = np.bincount(group, rows.weight * (rows.value - mean[group]) ** 2)
    return n, mean, squares / np.maximum(n - 1, 1)


def f_test_of(data: Tally) -> FTest:
    return FTest.from_moments(*_moments(data))


def _estimate(data: Tally, name: str, method: str) -> laws.CountLaw:
    check_choice("family", name, FAMILIES)
    check_choice("method", method, ("moments", "singles"))
    family, (total, mean, variance) = FAMILIES[name].compiled, (float(v[0]) for v in _moments(data))
    if method == "singles" and "single" not in family.names:
        raise InputError(f"The method 'singles' is for the one-modified families, not {name!r}.")
    several = data.rows.weight @ (data.rows.value > 1) / total
    count = 1 + (family.second is not None)
    wanted = np.array([mean - 1, variance if method == "moments" else several][:count])

    def parameters(point: Floats) -> dict[str, Floats]:
        return family.parameters(np, np.exp(point[0]), np.exp(point[-1]))

    def misses(point: Floats) -> Floats:
        first, second = family.cumulants(2, parameters(point))
        found = [first - 1, second if method == "moments" else 1 - parameters(point)["single"]]
        return np.asarray(np.log(np.clip(found[:count], 1e-300, 1e300) / wanted))

    for start in ((-2.0, 0.0), (2.0, 2.0)) if wanted.all() else ():
        exact = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        result = optimize.least_squares(
            misses, start[:count], bounds=(-14, 25), max_nfev=60, **exact
        )
        if np.abs(result.fun).max() < 1e-9:
            return family.make(**parameters(result.x))
    raise InputError(
        f"No {name} law matches these data by the method {method!r}: their mean is {mean:.5g} and "
        f"their variance {variance:.5g}. Try another family, or fit models.Multiplicity."
    )


def kupper_table_of(data: Tally) -> pd.DataFrame:
    rows, (total,), table = data.rows, _moments(data)[0], {}
    for label, (family, method) in _MODELS.items():
        row = table[label] = dict[str, object](family=family, method=method)
        try:
            law = _estimate(data, family, method)
        except InputError:
            continue
        row |= dict(zip("12345", total * law.pmf(np.arange(1, 6)).to_numpy(), strict=True))
        edges = _class_edges(law, total)
        classes, expected = len(edges), -total * np.diff(law.sf(edges - 1), append=0)
        observed = np.bincount(
            np.searchsorted(edges, rows.value, "right") - 1, rows.weight, classes
        )
        chi_square = ((observed - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
        freedom = classes - 1 - len(FAMILIES[family].priors)
        row |= {"6+": total * float(law.sf(5)), "classes": classes, "chi_square": chi_square}
        if freedom > 0:
            row |= {"freedom": freedom, "p_value": scipy.stats.chi2.sf(chi_square, freedom)}
    columns = ["family", "method", *"12345", "6+", "classes", "chi_square", "freedom", "p_value"]
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="model"), columns)


def _class_edges(law: laws.CountLaw, total: float) -> Floats:
    """The least sizes of up to 100 classes that each expect two events or more."""
    edges, left = [1.0], 1.0
    least = _LEAST_EXPECTED / total
    while left >= 2 * least and len(edges) < 100:
        last = float(law.isf(left - max(least, left / 100)))
        if (left := float(law.sf(last))) >= least:
            edges.append(last + 1)
    return np.array(edges)
