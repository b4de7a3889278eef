"""Comparing fits by how well each would have predicted an observation that was left out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import Floats, single
from almer._core.psis import MOST_K, leave_one_out
from almer._core.text import listed
from almer._core.threads import in_slices
from almer.data._tally import Tally
from almer.inference import ClaimSizesFit, Fit, TariffFit
from almer.inference._portfolio.rates import slices
from almer.inference._tariff_fit import rates_of
from almer.models import Clusters, Multiplicity, Tariff
from almer.models._model import spec_of
from almer.validation._parts import checked_fit, chosen, parts_of
from almer.validation._parts.base import Part
from almer.validation._parts.counts import Tallied
from almer.validation._parts.graph import Variable
from almer.validation._parts.sizes import Sizes
from almer.validation._parts.tariff import projected, tariff_parts

_LEAST_DRAWS = 100
_DIFFERENT = "The fits are of different data{}, so their scores cannot be compared."


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    *,
    part: str | None = None,
    frame: pd.DataFrame | None = None,
    above: float | None = None,
) -> pd.DataFrame:
    """Rank fits to the same data by PSIS-LOO.

    One policy, event or claim is left out at a time, so a table's row counts as many observations.

    Parameters
    ----------
    fits
        The fits by name, or a list of fits of different families. They are of one kind of model,
        or of PyMC models with the same observations, such as a tariff's extended `build()`.
    part
        Score only this variable, such as a tariff's "claims" or "amount". By default all count.
    frame
        The table of tariffs. It is needed only if none has all the others' factors and bands.
    above
        Score only the tail of claims curves. Of a claim up to this amount, all that counts is the
        chance of its being so small, as in Diks, Panchenko and van Dijk's censored likelihood.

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
    if above is not None:
        above = single(above, "above", "positive and finite")
        if not all(isinstance(fit, ClaimSizesFit) for fit in named.values()):
            raise InputError("above is for fits of models.ClaimSizes.")
    parts = [chosen(own, part) for own in _aligned(list(named.values()), frame, above)]
    if len({tuple(sorted(one.name for one in own)) for own in parts}) > 1:
        raise InputError("The fits have different observed variables. Choose one of them as part.")
    ordered = (sorted(own, key=lambda one: one.name) for own in parts)
    weights, scores = zip(*(_paired(own, above) for own in zip(*ordered, strict=True)), strict=True)
    weight, each = np.concatenate(weights), np.concatenate(scores, -1)
    variable = np.repeat(np.arange(len(weights)), list(map(len, weights)))
    best = each[(each[:, 0] @ weight).argmax(), 0]

    def total(values: Floats) -> tuple[float, float]:
        centres = np.bincount(variable, weight * values) / np.bincount(variable, weight)
        return weight @ values, float(weight @ (values - centres[variable]) ** 2) ** 0.5

    with np.errstate(invalid="ignore"):
        rows = [
            (*total(elpd), *total(best - elpd), weight @ effective, k.max(), fit.converged)
            for fit, (elpd, k, effective) in zip(named.values(), each, strict=True)
        ]
    table = pd.DataFrame(
        rows,
        pd.Index(list(named), name="model"),
        ["elpd", "se", "difference", "difference_se", "parameters", "pareto_k", "converged"],
    ).sort_values("elpd", ascending=False, kind="stable")
    _warn_of(list(table.index[table["pareto_k"] > MOST_K]), table["pareto_k"].max())
    return table


def loo(fit: Fit, *, part: str | None = None) -> pd.DataFrame:
    """The leave-one-out score of each distinct observation, to find those that sway the fit.

    Returns
    -------
    A row for each: its `part`, its exposure and factors or group, its `value`, the number of
    observations like it as `weight`, and the `elpd` and `pareto_k` of one of them.
    """
    tables = []
    for one in chosen(parts_of(fit), part):
        (unit, value, weight), (elpd, k, _) = one.observed, _pointwise(one)
        own = {"value": value, "weight": weight, "elpd": elpd, "pareto_k": k}
        labels = one.conditions.iloc[unit].reset_index(drop=True)
        labels = labels.rename(columns={name: f"{name}_" for name in ("part", *own)})
        tables.append(pd.concat([pd.DataFrame({"part": one.name, **own}), labels], axis=1))
    table = pd.concat(tables, ignore_index=True)
    _warn_of(["this fit"] * bool((table["pareto_k"] > MOST_K).any()), table["pareto_k"].max())
    return table


def _warn_of(doubtful: list[str], k: float) -> None:
    if doubtful:
        warn(
            f"The leave-one-out score of {listed(doubtful)} is unreliable and probably too high: "
            f"single observations sway the fit (Pareto k is up to {k:.3f}, above {MOST_K}).",
            AccuracyWarning,
        )


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(given, Sequence) or not given:
        raise InputError("fits must be a list or a dictionary of one or more fits.")
    if len(kinds := {type(checked_fit(fit).model) for fit in given} - {type(None)}) > 1:
        found = listed(sorted(kind.__name__ for kind in kinds))
        raise InputError(f"The fits must all be of one kind of model; found {found}.")
    names = list(fits) if isinstance(fits, Mapping) else [_name(fit.model) for fit in given]
    if len(set(names)) < len(names):
        raise InputError("Two fits are of the same family. Name them, in a dictionary.")
    return dict(zip(names, given, strict=True))


def _name(model: Any) -> str:
    if model is None:
        return "PyMC model"
    if isinstance(model, Tariff):
        return " and ".join(filter(None, [model.frequency, model.severity]))
    if isinstance(model, Clusters):
        return f"{spec_of(model).events.name} and {spec_of(model).multiplicity.name}"
    grouped = isinstance(model, Multiplicity) and spec_of(model).tally.groups
    return str(model.family) + " by group" * bool(grouped)


def _aligned(fits: list[Fit], frame: Any, above: float | None) -> list[list[Part]]:
    """Each fit's parts, over rows that all of them share."""
    if frame is not None or any(fit.model is None for fit in fits):
        return [parts_of(fit, frame) for fit in fits]
    if tariffs := [fit for fit in fits if isinstance(fit, TariffFit)]:
        data = [rates_of(fit).data for fit in tariffs]
        finest = max(data, key=lambda one: (len(one.cell), len(one.factors), one.units is not None))
        restated = [own for one in data if (own := projected(one, finest))]
        if len(restated) < len(data):
            raise InputError(
                "The tariffs differ in their factors, bands or data, so their rows cannot be "
                "paired. If they were fitted to one table, give it as frame."
            )
        return [tariff_parts(fit, own, {}) for fit, own in zip(tariffs, restated, strict=True)]
    if curves := [fit for fit in fits if isinstance(fit, ClaimSizesFit)]:
        specs = [spec_of(fit) for fit in curves]
        for spec in specs:
            if not all(map(np.array_equal, spec.data.recorded, specs[0].data.recorded)):
                raise InputError(_DIFFERENT.format(""))
        amounts, joins = specs[0].data, [at for spec in specs for at in spec.joins]
        atoms = sorted({at for spec in specs for at in spec.rungs.spikes})
        if above is not None:
            ends = np.r_[amounts.exact, amounts.upper[amounts.claims > 0]]
            if not max(ends.min(), np.nextafter(amounts.threshold, np.inf)) <= above < ends.max():
                raise InputError(f"above needs claims on both sides of it; found {above:g}.")
            if above > amounts.largest:
                raise InputError(f"For degrees of damage, above is a share; found {above:g}.")
            joins.append(above)
        sample = amounts.condensed(1.0, 0.15, joins, atoms)
        # Condensing keeps the total, but would part a claim from its own threshold.
        return [[Sizes(fit, None if amounts.covers else sample)] for fit in curves]
    tallied: Any = [parts_of(fit) for fit in fits]
    tables = [_common([spec_of(p.fit).tally for p in like]) for like in zip(*tallied, strict=True)]
    return [
        [Tallied(p.fit, table.condensed, p.name) for p, table in zip(own, tables, strict=True)]
        for own in tallied
    ]


def _common(tables: list[Tally]) -> Tally:
    """The table that all were fitted to, in groups if any fit has them."""
    finest = max(tables, key=lambda table: len(table.groups))
    for table in tables:
        other = finest if table.groups else finest.pooled()
        if not all(map(np.array_equal, table.rows, other.rows)):
            raise InputError(_DIFFERENT.format(" or groups"))
    return finest


def _paired(parts: Sequence[Part], above: float | None) -> tuple[Floats, Floats]:
    """The weights of one variable's rows, and each fit's scores in them."""
    places, weights = map(list, zip(*(part.sources() for part in parts), strict=True))
    if any(isinstance(part, Variable) for part in parts):
        places = [np.repeat(p, w.astype(np.int64)) for p, w in zip(places, weights, strict=True)]
        weights[0] = np.ones(len(places[0]))
    values = [part.observed.value[own] for part, own in zip(parts, places, strict=True)]
    if not all(np.array_equal(own, values[0]) for own in values):
        raise InputError(_DIFFERENT.format(", or have them in another order"))
    each = (_pointwise(part) if above is None else _of_tail(part, above) for part in parts)
    return weights[0], np.array([scores[:, own] for scores, own in zip(each, places, strict=True)])


def _of_tail(part: Any, above: float) -> Floats:
    """As `_pointwise`. A small claim sways the fit so little that plain weights leave it out."""
    scores, body = _pointwise(part), part.in_body(above)
    for block in slices(len(body), part.count):
        own, coarse = part.log_likelihood(body[block]), part.log_chance_of_body(above, body[block])
        left_out = special.logsumexp(coarse - own, 0) - special.logsumexp(-own, 0)
        fitted = special.logsumexp(coarse, 0) - np.log(part.count)
        scores[0, body[block]], scores[2, body[block]] = left_out, fitted - left_out
    return scores


def _pointwise(part: Part) -> Floats:
    """Each row's elpd, Pareto k and effective number of parameters."""
    if part.count < _LEAST_DRAWS:
        raise InputError(f"Leave-one-out needs {_LEAST_DRAWS} draws or more; found {part.count}.")
    blocks = list(part.blocks())

    def score(some: slice) -> Floats:
        held = (part.log_likelihood(rows) for rows in blocks[some])
        pieces = (logs[:, i : i + 64] for logs in held for i in range(0, logs.shape[1], 64))
        return np.hstack([leave_one_out(piece) for piece in pieces])

    # A PyMC model's graph is not for several threads at once.
    return np.hstack(
        in_slices(score, len(blocks), len(blocks) if isinstance(part, Variable) else 8)
    )
