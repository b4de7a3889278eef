"""Comparing fits by how well each would have predicted an observation that was left out."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from almer._errors import AccuracyWarning, InputError, warn
from almer._labelled import Floats
from almer._text import listed
from almer.data._amounts import Sample
from almer.data._tally import Tally
from almer.inference import ClaimSizesFit, Fit
from almer.inference._tally_fit import TallyFit
from almer.models import ClaimSizes

Scored = TallyFit | ClaimSizesFit

_MOST_K = 0.7
_LEAST_DRAWS = 100


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of `ClaimCounts`, `Multiplicity` or `ClaimSizes` to the same data, by PSIS-LOO.

    One policy, event or claim is left out at a time, so a table's row counts as many observations.

    Parameters
    ----------
    fits
        The fits by name, or a list of fits of different families.

    Returns
    -------
    A row for each fit, the best first: the expected log predictive density `elpd` with its `se`,
    the `difference` by which it falls short of the best with its `difference_se`, the effective
    number of `parameters`, the largest `pareto_k`, and whether the fit `converged`.

    Warns
    -----
    AccuracyWarning
        If a Pareto k is above 0.7, so that the elpd of that fit is unreliable.
    """
    named = _named(fits)
    weight, batches = _observations([fit._model for fit in named.values()])
    each = {name: _pointwise(fit, batches) for name, fit in named.items()}
    best = max((values[0] for values in each.values()), key=lambda elpd: weight @ elpd)

    def total(values: Floats) -> tuple[float, float]:
        whole = float(weight @ values)
        return whole, float(weight @ (values - whole / weight.sum()) ** 2) ** 0.5

    table = pd.DataFrame(
        [
            (
                *total(elpd),
                *total(best - elpd),
                weight @ effective,
                k.max(),
                named[name].converged,
            )
            for name, (elpd, k, effective) in each.items()
        ],
        pd.Index(list(each), name="model"),
        ["elpd", "se", "difference", "difference_se", "parameters", "pareto_k", "converged"],
    ).sort_values("elpd", ascending=False, kind="stable")
    if doubtful := list(table.index[table["pareto_k"] > _MOST_K]):
        warn(
            f"The leave-one-out score of {listed(doubtful)} is unreliable and probably too high: "
            f"single observations sway the fit (Pareto k is up to {table['pareto_k'].max():.2f}, "
            f"above {_MOST_K}).",
            AccuracyWarning,
        )
    return table


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Scored]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(given, Sequence) or not given:
        raise InputError("fits must be a list or a dictionary of one or more fits.")
    usable = [fit for fit in given if isinstance(fit, Scored)]
    if len(usable) < len(given) or len({type(fit) for fit in usable}) > 1:
        raise InputError(
            "The fits must all be of models.ClaimCounts, all of models.Multiplicity, or all of "
            "models.ClaimSizes."
        )
    names = list(fits) if isinstance(fits, Mapping) else list(map(_name, usable))
    if len(set(names)) < len(names):
        raise InputError("Two fits are of the same family. Name them, in a dictionary.")
    return dict(zip(names, usable, strict=True))


def _name(fit: Scored) -> str:
    return fit._model.family + " by group" * bool(
        isinstance(fit, TallyFit) and fit._model._tally.groups
    )


def _observations(models: list[Any]) -> tuple[Floats, list[Any]]:
    """The weights of the rows that all were fitted to, and those rows a few at a time."""
    if not isinstance(models[0], ClaimSizes):
        rows = _common_table([model._tally for model in models]).condensed
        return rows.weight, [rows.take(slice(i, i + 256)) for i in range(0, len(rows.value), 256)]
    data, none = models[0]._data, np.empty(0)
    for model in models:
        if not all(map(np.array_equal, astuple(model._data), astuple(data))):
            raise InputError("The fits are of different data, so their scores cannot be compared.")
    sample = data.condensed(1.0, 0.15, [model._join for model in models if model._join])
    batches = [
        Sample(sample.points[i : i + 256], none, none, none, sample.threshold)
        for i in range(0, len(sample.points), 256)
    ]
    return sample.weights, batches + [sample._replace(points=none)] * bool(len(sample.lower))


def _common_table(tables: list[Tally]) -> Tally:
    """The table that all were fitted to, in groups if any fit has them."""
    finest = max(tables, key=lambda table: len(table.groups))
    for table in tables:
        other = finest if table.groups else finest.pooled()
        if not all(map(np.array_equal, table.rows, other.rows)):
            raise InputError(
                "The fits are of different data or groups, so their scores cannot be compared."
            )
    return finest


def _pointwise(fit: Scored, batches: list[Any]) -> Floats:
    """Each row's elpd, Pareto k and effective number of parameters."""
    from arviz_stats.base import array_stats

    chains, draws = (fit._posterior.sizes[dim] for dim in ("chain", "draw"))
    if chains * draws < _LEAST_DRAWS:
        raise InputError(
            f"Leave-one-out needs {_LEAST_DRAWS} draws or more; found {chains * draws}."
        )
    found = []
    for batch in batches:
        for logs in fit._log_probabilities(batch).T:
            if np.ptp(logs) < 1e-9:  # A certain outcome has no tail to fit.
                found.append((logs.mean(), 0.0, 0.0))
                continue
            with np.errstate(all="ignore"):
                elpd, k, effective = array_stats.loo(logs.reshape(chains, draws))
            found.append((float(elpd), float(np.nan_to_num(k, nan=np.inf)), float(effective)))
    return np.transpose(found)
