"""Posterior predictive checks: do data simulated from the fit look like the real data?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, generator, whole
from almer._core.text import figure, listed
from almer.inference import Fit
from almer.models._model import check_choice
from almer.models._tariff.structure import names
from almer.validation._parts import chosen, parts_of
from almer.validation._parts.base import Part, Replicate, spaced, units_of
from almer.validation._statistics import Margin, Measure, standard

LEVEL = 0.005
_LEAST_DRAWS = 200
Own = Mapping[str, Callable[[pd.Series], float]]


@dataclass(frozen=True)
class Statistic:
    """A number worked out on the real data and on each replicate, at the same draw."""

    name: str
    observed: Floats
    replicated: Floats
    two_sided: bool = True

    @property
    def p_value(self) -> float:
        """The share of the replicates that exceed the data, with ties counted as half."""
        above, below = self.replicated > self.observed, self.replicated < self.observed
        return float((1 + above.mean() - below.mean()) / 2)

    @property
    def fails(self) -> bool:
        return self.p_value < LEVEL or (self.two_sided and self.p_value > 1 - LEVEL)

    @property
    def bounds(self) -> Floats:
        return np.quantile(self.replicated, [0.025, 0.975], method="inverted_cdf")

    @property
    def fault(self) -> str:
        return f"too {'high' if self.p_value < 0.5 else 'low'}"

    @property
    def sentence(self) -> str:
        low, high = (figure(float(bound)) for bound in self.bounds)
        verdict = f"{self.fault} for" if self.fails else "no surprise to"
        return (
            f"{self.name[0].upper()}{self.name[1:]} is {figure(float(self.observed.mean()))}, "
            f"which is {verdict} the fit: 95% of its replicates lie from {low} to {high}."
        )


@dataclass(frozen=True)
class Check:
    """The statistics of one part. The tables have the data beside the replicates' quantiles."""

    part: Part
    statistics: list[Statistic]
    profile: pd.DataFrame
    margins: dict[str, pd.DataFrame]

    @property
    def subject(self) -> str:
        return self.part.subject

    @property
    def failure(self) -> str | None:
        """What failed and what follows from it, or None if the check passed."""
        if not (faults := [f"{s.name} is {s.fault}" for s in self.statistics if s.fails]):
            return None
        return (
            f"{self.subject} fail the predictive check: beside data simulated from the fit, "
            f"{listed(faults)}. {self.part.consequence}"
        )


class PredictiveChecks:
    """Does the fit reproduce what matters in its data?

    The data are simulated anew from some of the draws, and statistics of the real data are set
    among theirs. Counts are checked on zeros, dispersion, the tail classes and the largest count;
    amounts on the largest claim, v and any spike; and both on their whole distribution.

    Parameters
    ----------
    fit
        Any fit.
    statistics
        Further statistics by name. Each is a function from a Series, which has a value for each
        observation, to a number. The index has the exposure and the factors or the group.
    by
        The margins whose totals are checked. By default every factor, any groups, and bands of
        exposure.
    frame
        A tariff's table. With it, `by` may name columns that the tariff left out.
    part
        Check only this variable: a tariff's "claims" or "amount", or the "events" or "sizes" of
        clusters.
    draws
        The number of replicates, 200 or more. By default 400, and fewer for large data.

    Examples
    --------
    >>> import almer
    >>> table = almer.data.published("almer_motor")
    >>> model = almer.models.ClaimCounts(table["claims"], table["policies"], family="poisson")
    >>> PredictiveChecks(almer.fit(model, seed=1, progress=False)).passed
    False
    """

    def __init__(
        self,
        fit: Fit,
        statistics: Own | None = None,
        *,
        by: Sequence[str] | None = None,
        frame: pd.DataFrame | None = None,
        part: str | None = None,
        draws: int | None = None,
        random_state: int | np.random.Generator | None = 0,
    ) -> None:
        own = {} if statistics is None else statistics
        if not isinstance(own, Mapping) or not all(map(callable, own.values())):
            raise InputError('statistics gives functions by name, like {"median": np.median}.')
        if by is not None and (isinstance(by, str) or not np.iterable(by)):
            raise InputError(f"by must be a list of names; found {by!r:.60}.")
        by = None if by is None else list(by)
        parts = parts_of(fit)
        known = [name for one in parts for name in _margins(one)]
        extra = [name for name in by or () if name not in known]
        if frame is None:
            names("by (a tariff's other columns need its frame)", extra, known)
        else:
            parts = parts_of(fit, frame, extra)
        parts, rng = chosen(parts, part), generator(random_state)
        if draws is not None:
            whole(draws, "draws", _LEAST_DRAWS)
        self._checks = {one.name: check(one, rng, by, own, draws) for one in parts}

    @property
    def passed(self) -> bool:
        """Whether every statistic passed."""
        return not any(one.failure for one in self._checks.values())

    def summary(self) -> pd.DataFrame:
        """A row for each `part` and `statistic`.

        It has the `observed` value, the `lower` and `upper` bounds of 95% of the replicates, the
        `p_value`, whether it `passes`, and all that as a `sentence`. The p-value is the share of
        replicates above the data. Below 0.005 it fails, and unless it is a distance, above 0.995.
        """
        rows = [
            (name, s.name, s.observed.mean(), *s.bounds, s.p_value, not s.fails, s.sentence)
            for name, one in self._checks.items()
            for s in one.statistics
        ]
        columns = ["observed", "lower", "upper", "p_value", "passes", "sentence"]
        return pd.DataFrame(rows, columns=["part", "statistic", *columns]).set_index(
            ["part", "statistic"]
        )

    def totals(self, by: str, part: str | None = None) -> pd.DataFrame:
        """A margin's `observed` totals, with the `lower`, `median` and `upper` replicated ones.

        The `part` is by default the first.
        """
        part = next(iter(self._checks)) if part is None else part
        check_choice("part", part, self._checks)
        check_choice("by", by, self._checks[part].margins)
        return self._checks[part].margins[by].copy()

    def verdict(self) -> str:
        """The answer in words."""
        return " ".join(
            one.failure or f"{one.subject} pass all {len(one.statistics)} predictive checks."
            for one in self._checks.values()
        )

    def __repr__(self) -> str:
        table = self.summary().drop(columns="sentence")
        return f"{table.to_string(float_format=figure)}\n{self.verdict()}"


def checks_of(fit: Fit, rng: np.random.Generator, part: str | None = None) -> list[Check]:
    """Those of the reports, which have other tests of the margins."""
    return [check(one, rng, ()) for one in chosen(parts_of(fit), part)]


def check(
    part: Part,
    rng: np.random.Generator,
    by: Sequence[str] | None,
    own: Own | None = None,
    draws: int | None = None,
) -> Check:
    part = part if own else part.quick(rng)
    measures, profile = standard(part)
    margins = [Margin(part, name) for name in _margins(part) if by is None or name in by]
    measures += [margin.measure() for margin in margins if len(margin.levels) > 1]
    data = part.censored(part.observed)
    if part.ceilings is not None and (data.value < part.observed.value).any():
        warn(
            "Some counts lie above the start of an open class. The checks take them to be in it.",
            DataWarning,
        )
    wanted = draws or int(np.clip(2_000_000 // len(data.value), _LEAST_DRAWS, 400))
    theirs = _users(part, own or {})
    tables = [profile.of, *(margin.totals for margin in margins)]
    pairs, others, replicated = [], [], list[list[Floats]]()
    # With few draws, each is replicated several times.
    for replicate in part.replicates(np.resize(spaced(part.count, wanted), wanted), rng):
        real = replicate._replace(seen=data)
        with np.errstate(all="ignore"):
            pairs.append([(measure.of(real), measure.of(replicate)) for measure in measures])
        others.append([measure.of(replicate) for measure in theirs])
        replicated.append([table(replicate.seen) for table in tables])
    statistics = [
        Statistic(measure.name, both[0], both[1], measure.two_sided)
        for measure, both in zip(measures, np.transpose(pairs, (1, 2, 0)), strict=True)
    ]
    stacks = [np.array(stack) for stack in zip(*replicated, strict=True)]
    both = np.vstack([profile.of(data), stacks[0]])
    gaps = profile.distances(both, both.mean(0))
    statistics.append(
        Statistic("the distance from the fitted distribution", gaps[:1], gaps[1:], False)
    )
    statistics += [
        Statistic(measure.name, np.array([measure.of(real)]), values)
        for measure, values in zip(theirs, np.transpose(others), strict=True)
    ]
    indexes = [profile.index, *(margin.levels for margin in margins)]
    first, *rest = map(_beside, indexes, (table(data) for table in tables), stacks)
    first = first.assign(expected=stacks[0].mean(0))
    return Check(part, statistics, first, {m.name: t for m, t in zip(margins, rest, strict=True)})


def _margins(part: Part) -> list[str]:
    return list(part.conditions.select_dtypes("category"))


def _users(part: Part, own: Own) -> list[Measure]:
    index = None
    if own and len(part.conditions.columns):
        index = pd.MultiIndex.from_frame(part.conditions.iloc[units_of(part.sizes)])

    def measure(name: str, function: Callable[[pd.Series], Any]) -> Measure:
        def of(replicate: Replicate) -> float:
            value = function(pd.Series(replicate.seen.expanded(), index, name=part.name))
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf" or np.isnan(value):
                raise InputError(
                    f"The statistic {name!r} must give one number, for the data and for every "
                    f"replicate; for the part {part.name!r} it gave {value!r:.60}."
                )
            return float(value)

        return Measure(str(name) or "the statistic", of)

    return [measure(*pair) for pair in own.items()]


def _beside(index: pd.Index, observed: Floats, replicated: Floats) -> pd.DataFrame:
    lower, median, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame(
        {"observed": observed, "lower": lower, "median": median, "upper": upper}, index
    )


def transformed(part: Part, rng: np.random.Generator, bins: int = 20) -> Floats:
    """The observations in equal classes of their predictive probability, the PIT.

    A count or a class covers a stretch of probabilities, and is spread evenly over it.
    """
    low, high = part.levels(spaced(part.count, 100 if len(part.conditions) < 5000 else 20), rng)
    width = np.maximum(high - low, 1e-12)
    inner = np.arange(1, bins) / bins
    below = [part.observed.weight @ np.clip((edge - low) / width, 0, 1) for edge in inner]
    return np.asarray(np.diff(np.r_[0, below, part.observed.weight.sum()]))


def each_check(checks: PredictiveChecks) -> list[Check]:
    return list(checks._checks.values())  # noqa: SLF001
