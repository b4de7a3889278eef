"""Almer's tests by arithmetic series: stochastic disorder, and given probabilities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from almer import laws
from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Integers, check_pairing, generator, numbers, whole
from almer._core.text import figure, percent
from almer.data._portfolio.levels import code_levels
from almer.data._table import Table
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law
from almer.models._model import check_choice

LEVEL = 0.01
_REPLICATES = 1000
_DIFFERENCES = tuple(range(10, 21))
_RULE = {"within one error": "at least 50%", "beyond two errors": "at most 5%"}
Series = dict[tuple[str, Any], tuple[Integers, Sequence[Any]]]


class _SeriesTest(ABC):
    """Each series has an actual total, an expected one, and an error; `replicate` gives others."""

    def _test(
        self,
        series: Series,
        values: Floats,
        expected: Floats,
        errors: Floats,
        replicate: Callable[[], tuple[Any, Floats]],
    ) -> None:
        def totals(places: Any, own: Floats) -> Floats:
            return np.concatenate(
                [np.bincount(codes[places], own, len(labels)) for codes, labels in series.values()]
            )

        keys = [(*key, label) for key, (_, labels) in series.items() for label in labels]
        actual = totals(slice(None), values)
        others = np.array([totals(*replicate()) for _ in range(_REPLICATES)])
        gaps = np.vstack([actual, others]) - expected
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(np.abs(gaps) <= 1e-12 * expected, 0, gaps / errors)
        self._series = pd.DataFrame(
            {"actual": actual, "expected": expected, "error": errors, "z": z[0]},
            pd.MultiIndex.from_tuples(keys, names=["kind", "split", "series"]),
        )
        # Rounding must not decide for a count that lies exactly on a limit.
        shares = [(np.abs(z) < 1 - 1e-9).mean(1), (np.abs(z) > 2 + 1e-9).mean(1)]
        found = dict(zip(_RULE, shares, strict=True))
        kinds = self._series.index.get_level_values("kind")
        found["mean square of the series"] = (z[:, kinds == "difference"] ** 2).mean(1)
        for kind, name in series:
            if kind == "group":
                own = (kinds == kind) & (self._series.index.get_level_values("split") == name)
                found[f"mean square by {name}"] = (z[:, own] ** 2).mean(1)
        rows = {
            name: (
                s[0],
                _RULE.get(name, "about 1"),
                *np.quantile(s[1:], [0.025, 0.975], method="inverted_cdf"),
                # The data count as one more replicate, which makes the test exact.
                min(1, 2 * min((s >= s[0] * (1 - 1e-12)).mean(), (s <= s[0] * (1 + 1e-12)).mean())),
            )
            for name, s in found.items()
        }
        columns = ["observed", "rule", "lower", "upper", "p_value"]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="statistic"), columns)
        self._summary = table.assign(passes=table["p_value"] > LEVEL)

    @property
    def passed(self) -> bool:
        """Whether no statistic differs from chance at the level of 1%."""
        return bool(self._summary["passes"].all())

    @property
    def rule_holds(self) -> bool:
        """Whether Theorem 6 holds to the letter, which by chance alone it often does not."""
        within, beyond = self._summary["observed"].iloc[:2]
        return bool(within >= 0.5 and beyond <= 0.05)

    def series(self) -> pd.DataFrame:
        """Each series' `actual` and `expected` total, its `error`, and the gap in errors, `z`."""
        return self._series.copy()

    def summary(self) -> pd.DataFrame:
        """Each statistic as `observed`, beside Almer's `rule` and what chance gives.

        That is the `lower` and `upper` bounds of 95% of 1,000 replicates, the two-sided `p_value`,
        and whether it `passes`.
        """
        return self._summary.copy()

    @abstractmethod
    def verdict(self) -> str:
        """The answer in words."""

    def _coverage(self) -> str:
        within, beyond = map(percent, self._summary["observed"].iloc[:2])
        return (
            f"Of {len(self._series):,} series, {within} lie within one error of what is expected "
            f"and {beyond} beyond two, where Almer's rule asks for at least 50% and at most 5%."
        )

    def _failed(self) -> str:
        worst = self._summary.loc[self._summary["p_value"].idxmin()]
        return (
            f"the statistic {worst.name!r} is {figure(worst['observed'], 3)}, and chance gives "
            f"{figure(worst['lower'], 3)} to {figure(worst['upper'], 3)}"
        )

    def __repr__(self) -> str:
        return f"{self._summary.to_string(float_format='{:.3g}'.format)}\n{self.verdict()}"


class Disorder(_SeriesTest):
    """Are the claims in stochastic disorder, so that any arithmetic series of them is like another?

    For each difference k, the claims number l, l + k, l + 2k, … make up k series. Their scatter
    gives an estimate of v (Theorem 12), and is held to the rule of Theorem 6. Shuffling the claims
    shows what chance would do. The test finds cycles, but a trend falls on all the series alike.

    Parameters
    ----------
    amounts
        The claims, in order of time.
    differences
        The values of k. A series needs two claims or more.

    Attributes
    ----------
    v, v_direct
        Almer's v from the series, and from the claims one by one.

    Examples
    --------
    >>> amounts = laws.Gamma(1, 1).rvs(5000, random_state=0)
    >>> test = Disorder(amounts)
    >>> test.passed, round(test.v, 1), round(test.v_direct, 1)
    (True, 1.5, 1.4)
    """

    v: float
    v_direct: float

    def __init__(
        self,
        amounts: ArrayLike,
        differences: Sequence[int] = _DIFFERENCES,
        *,
        random_state: int | np.random.Generator | None = 0,
    ) -> None:
        values, rng = _listed(amounts, "amounts"), generator(random_state)
        series, count = _arithmetic(len(values), differences), len(values)
        if np.ptp(values) == 0:
            raise InputError("The amounts are all the same, so any order of them is like another.")
        sizes = np.concatenate([np.bincount(codes) for codes, _ in series.values()])
        mean, spread = values.mean(), (values / values.mean()).var()
        # A series has a fixed number of claims, and draws them from those of the year without
        # putting them back. These are the two defects that Theorem 11 names.
        errors = mean * np.sqrt(spread * sizes * (count - sizes) / (count - 1))
        self._test(series, values, sizes * mean, errors, lambda: (..., rng.permutation(values)))
        self.v = float(np.sqrt(1 + spread * (self._series["z"] ** 2).mean()))
        self.v_direct = float(np.sqrt(1 + spread))

    def verdict(self) -> str:
        """The answer in words."""
        answer = "are in" if self.passed else "are not in"
        reason = "" if self.passed else f": {self._failed()}"
        return (
            f"The claims {answer} stochastic disorder as far as these series show{reason}. "
            f"{self._coverage()} They give v = {self.v:.3g}, and the single claims "
            f"{self.v_direct:.3g}."
        )


class GivenProbabilities(_SeriesTest):
    """Almer's Theorem 13: do probabilities that were given beforehand account for the results?

    In every arithmetic series and every group, the actual total should differ from the expected
    one by about its error: √n for n expected claims, and v√n mean claims for amounts. Use data that
    the probabilities were not fitted to.

    Parameters
    ----------
    expected
        Each policy's expected number of claims, in order of policy number or of time.
    actual
        Each policy's claims, or with `size` their total amount.
    groups
        Groupings that were chosen beforehand: a label for each policy, by the grouping's name.
    size
        The law of a claim, with plain numbers for parameters.
    law
        "poisson", or "bernoulli" if a policy has at most one claim and `expected` is its chance.
    differences
        As for `Disorder`.

    Examples
    --------
    >>> expected = np.linspace(0.05, 0.2, 10_000)
    >>> claims = np.random.default_rng(0).poisson(expected)
    >>> [GivenProbabilities(scale * expected, claims).passed for scale in (1, 0.8)]
    [True, False]
    """

    def __init__(
        self,
        expected: ArrayLike,
        actual: ArrayLike,
        groups: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
        *,
        size: laws.SizeLaw | None = None,
        law: str = "poisson",
        differences: Sequence[int] = _DIFFERENCES,
        random_state: int | np.random.Generator | None = 0,
    ) -> None:
        check_choice("law", law, ("poisson", "bernoulli"))
        if not isinstance(groups := {} if groups is None else groups, Mapping | pd.DataFrame):
            raise InputError('groups gives labels by the name of the grouping, like {"zone": …}.')
        check_pairing(expected=expected, actual=actual, **{f"{n} ": groups[n] for n in groups})
        p, values = _listed(expected, "expected"), _listed(actual, "actual")
        if len(p) != len(values):
            raise InputError(f"expected has {len(p):,} values, but actual has {len(values):,}.")
        once, rng = law == "bernoulli", generator(random_state)
        if size is None:
            numbers(values, "actual, without a size,", "a whole number, zero or more")
        if once:
            numbers(
                np.r_[p, values * (size is None)], "Under bernoulli each value", "between 0 and 1"
            )
        mean, square = (1.0, 1.0) if size is None else _moments(size)
        series = _arithmetic(len(p), differences) | _grouped(groups, len(p))
        claims, squares = (
            np.concatenate(
                [np.bincount(codes, own, len(names)) for codes, names in series.values()]
            )
            for own in (p, p**2)
        )
        if (least := claims[: sum(differences)].mean()) < 5:
            warn(
                f"A series expects only {least:.2g} claims, so the test shows little.", DataWarning
            )

        def replicate() -> tuple[Integers, Floats]:
            counts = rng.random(len(p)) < p if once else rng.poisson(p)
            places = np.flatnonzero(counts)
            if size is None:
                return places, counts[places].astype(float)
            places = np.repeat(places, counts[places])
            return places, plain(size).rvs(rng, places.shape, *plain(size).flat())

        errors = np.sqrt(np.maximum(claims * square - once * squares * mean**2, 0))
        self._ratio = float(values.sum() / max(mean * p.sum(), 1e-300))
        self._test(series, values, mean * claims, errors, replicate)

    def verdict(self) -> str:
        """The answer in words."""
        answer = "account for the results" if self.passed else f"fail: {self._failed()}"
        return (
            f"The given probabilities {answer}. {self._coverage()} In all, the actual is "
            f"{percent(self._ratio, 4)} of the expected."
        )


def _listed(values: ArrayLike, name: str) -> Floats:
    if (array := numbers(values, name, "finite and zero or more")).ndim != 1:
        raise InputError(f"{name} must be a list of numbers.")
    return array


def _moments(size: laws.SizeLaw) -> tuple[float, float]:
    if plain(size_law(size)).layout.sizes:
        raise InputError("size must be one claims curve, with plain numbers for parameters.")
    if (square := float(size.moment(2))) == np.inf:
        raise InputError("The claims have no variance, and so no v. Limit them to a retention.")
    return float(size.mean()), square


def _arithmetic(count: int, differences: Any) -> Series:
    if not np.iterable(differences) or not (given := list(differences)):
        raise InputError(f"differences must be a list of whole numbers; found {differences!r:.60}.")
    steps = [whole(k, "A difference", 2) for k in given]
    if count < 2 * max(steps):
        raise InputError(
            f"With a difference of {max(steps)}, the series need {2 * max(steps)} values in all; "
            f"found {count}. Choose smaller differences."
        )
    return {("difference", k): (np.arange(count) % k, range(1, k + 1)) for k in steps}


def _grouped(groups: Any, count: int) -> Series:
    found: Series = {}
    for name in groups:
        if np.shape(labels := groups[name]) != (count,):
            raise InputError(f"The grouping {name!r} needs a label for each of {count:,} policies.")
        table = Table(pd.DataFrame({"label": np.asarray(labels)}))
        found["group", str(name)] = code_levels(str(name), *table.labels("label"), [])
    return found
