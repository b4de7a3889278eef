"""The approximations beside the exact total."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Values, labelled, sample_dims
from almer._core.text import listed, percent
from almer.risk._aggregate.total import Total
from almer.risk._classical.approximation import Approximation, check_method, quiet_answers

# The Finnish study of the normal-power formula found it doubtful above the first skewness, and
# unfit for use above the second.
DOUBTFUL_SKEWNESS, UNFIT_SKEWNESS = 1.5, 2.5


class ApproximationErrors:
    """How far each approximation is from the exact total, and whether that matters.

    Parameters
    ----------
    total
        An `Aggregate`, whose parameters may be posterior draws.
    q
        The levels of the quantiles.
    methods
        By default all of `Approximation.methods`.

    Examples
    --------
    >>> from almer import laws, risk
    >>> errors = ApproximationErrors(risk.Aggregate(laws.Poisson(500), laws.Lomax(2.5, 1)))
    >>> errors.not_applicable["normal_power"]
    'the total has no third moment'
    """

    def __init__(
        self,
        total: Total,
        q: Values = (0.95, 0.99, 0.995, 0.999),
        methods: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(total, Total):
            raise InputError(f"total must be a risk.Aggregate, draw by draw; found {total!r:.60}.")
        level = labelled(np.ravel(q), "q", "above 0 and below 1")
        names = [methods] if isinstance(methods, str) else list(methods or Approximation.methods)
        exact, self._reasons, found = total.ppf(level).drop_attrs(), {}, []
        for name in names:
            check_method(name)
            try:
                method = Approximation(total, name)
            except InputError as error:
                self._reasons[name] = str(error).partition(": ")[2].rstrip(".")
                found.append(xr.Dataset({"quantile": exact * np.nan, "tail": exact * np.nan}))
            else:
                quantile, tail = quiet_answers(method, level, exact)
                found.append(xr.Dataset({"quantile": quantile, "tail": tail}))
        # Not "method", which xarray's `sel` would take for its own argument and pass over.
        results = xr.concat(found, pd.Index(names, name="approximation", dtype=object))
        self._results = results.assign(
            exact_quantile=exact,
            exact_tail=total.sf(exact).drop_attrs(),
            error=results["quantile"] / exact.where(exact > 0) - 1,
            skewness=total.skewness(),
        )

    @property
    def results(self) -> xr.Dataset:
        """The figures for each draw, which are NaN where a method gives none or the quantile is 0.

        By `approximation` and `q`: the `quantile`, its relative `error`, and the `tail` put beyond
        the exact quantile. Beside them: `exact_quantile`, `exact_tail` and `skewness`.
        """
        return self._results.copy()

    @property
    def not_applicable(self) -> dict[str, str]:
        """The methods that give no number for this total, each with the reason."""
        return dict(self._reasons)

    def summary(self) -> pd.DataFrame:
        """A row for each method and level.

        `error` is the median relative error of the quantile over the draws, and `tail_ratio` that
        of the method's tail over the exact one. `uncertainty` is the exact quantile's standard
        deviation over the draws, relative to its mean. `larger` says which of the two is.
        """
        r = self._results
        dims, exact = sample_dims(r["skewness"]), r["exact_quantile"]
        figures = {"error": r["error"], "tail_ratio": r["tail"] / r["exact_tail"]}
        table = xr.Dataset({k: v.median(dims, skipna=False) for k, v in figures.items()})
        table["uncertainty"] = ((exact - exact.mean(dims)) ** 2).mean(dims) ** 0.5 / exact.mean(
            dims
        )
        frame = table.to_dataframe(list(map(str, table["error"].dims)))
        larger = np.where(
            frame["error"].abs() > frame["uncertainty"], "approximation", "parameters"
        )
        return frame.assign(larger=np.where(frame["error"].isna(), "", larger))

    def verdict(self) -> str:
        """In words: whether the skewness is in the formulas' range, and which error matters."""
        text, level = verdict_on_range(self), float(self._results["q"].max())
        rows = self.summary().xs(level, level="q").dropna(subset="error")
        errors = rows["error"].abs().groupby("approximation", sort=False).max()
        if errors.empty:
            return text
        text += (
            f" At the {percent(level, 6)} quantile the closest is {errors.idxmin()}, which errs by "
            f"{percent(errors.min(), 2)}."
        )
        if not (uncertainty := rows["uncertainty"].min()) > 0:
            return text
        worse = list(
            dict.fromkeys(rows[rows["larger"] == "approximation"].index.get_level_values(0))
        )
        text += f" Uncertain parameters move that quantile by {percent(uncertainty, 2)}"
        if worse:
            return f"{text}, which is less than the error of {listed(worse)}."
        return f"{text}, which matters more than the choice of method."

    def __repr__(self) -> str:
        table = self.summary()["error"].unstack("q", sort=False).dropna(how="all")
        shown = table.to_string(float_format="{:+.3%}".format, na_rep="-")
        reasons = [f"{name}: {reason}." for name, reason in self._reasons.items()]
        return "\n".join(["Relative errors of the quantiles", shown, *reasons, self.verdict()])


def verdict_on_range(errors: ApproximationErrors) -> str:
    skewness = errors._results["skewness"]  # noqa: SLF001
    worst = float(skewness.median(sample_dims(skewness)).max())
    if worst == np.inf:
        return "The total has no skewness, so no formula that rests on it applies."
    grade = (worst > DOUBTFUL_SKEWNESS) + (worst > UNFIT_SKEWNESS)
    fitness = ("fit for use", "doubtful", "unfit for use")[grade]
    return f"At a skewness of {worst:.3g}, the Finnish study found the formulas {fitness}."
