"""Prior and posterior predictive draws, in ArviZ's schema."""

import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, generator, whole
from almer._core.libraries import load
from almer.inference import Fit
from almer.inference._fit import draw_count, posterior_of, with_draws
from almer.inference._fitting import check_model, fit_of, plain_labels
from almer.models import Model
from almer.validation._parts import checked_fit, chosen, parts_of
from almer.validation._parts.base import Part, spaced

if TYPE_CHECKING:
    import pymc as pm

_MOST_VALUES = 20_000_000


def posterior_predictive(
    fit: Fit,
    draws: int = 1000,
    *,
    observations: int | None = None,
    random_state: int | np.random.Generator | None = 0,
    frame: pd.DataFrame | None = None,
) -> xr.DataTree:
    """The fit's trace with replicated data and log likelihoods, for ArviZ's own functions.

    A table's rows are expanded to one observation for each policy, event or claim. They keep
    the table's order and labels, so that `arviz.compare` pairs those of different fits rightly.

    Parameters
    ----------
    draws
        The trace is thinned to at most this many.
    observations
        Keep a random sample of so many. By default all are kept up to 20 million values in a
        variable; past that a sample is, with a warning. `compare` needs no such array. The
        sample is the same for all fits to one table, whatever the `random_state`.
    frame
        A tariff's table. It is needed only if the fit does not know its rows: if they were over a
        million, or if it was saved without them.

    Returns
    -------
    The groups `posterior`, `sample_stats`, `observed_data`, `constant_data`,
    `posterior_predictive` and `log_likelihood`.

    Warns
    -----
    DataWarning
        If the rows are not known. The observations then have labels that no other order shares.
    """
    sizes = posterior_of(checked_fit(fit)).sizes
    kept = spaced(sizes["draw"], max(whole(draws, "draws", 1) // sizes["chain"], 1))
    groups = {
        name: fit.trace[name].to_dataset().isel(draw=kept).assign_coords(draw=np.arange(len(kept)))
        for name in ("posterior", "sample_stats")
    }
    fewer = with_draws(fit, groups["posterior"])
    rng = generator(random_state)
    groups |= _simulated(fewer, "posterior_predictive", observations, rng, frame)
    return xr.DataTree.from_dict(groups)


def prior_predictive(
    model: "Model | pm.Model",
    draws: int = 500,
    *,
    observations: int | None = None,
    random_state: int | np.random.Generator | None = 0,
) -> xr.DataTree:
    """Draws from a model's priors, and data simulated from each, as one chain.

    The arguments are as for `posterior_predictive`. A tariff's amounts are those of the claims that
    were observed.

    Returns
    -------
    The groups `prior`, `prior_predictive`, `observed_data` and `constant_data`.
    """
    check_model(model)
    rng = generator(random_state)
    prior = from_priors(model, whole(draws, "draws", 1), rng)
    groups = _simulated(prior, "prior_predictive", observations, rng)
    return xr.DataTree.from_dict({"prior": posterior_of(prior), **groups})


def from_priors(model: Any, draws: int, rng: np.random.Generator) -> Fit:
    """A fit whose draws are those of the priors that `build()` states."""
    pm, own = load("pymc"), isinstance(model, Model)
    graph = model.build() if own else model
    variables = [*graph.free_RVs, *graph.deterministics]
    if graph.potentials and not own:
        warn("The model's Potentials play no part in the draws of its priors.", DataWarning)
    seed = int(rng.integers(2**31))
    try:
        with np.errstate(all="ignore"):  # NumPy is quick enough here, and spares the compiling.
            values = pm.draw(variables, max(draws, 2), seed, mode="FAST_COMPILE")
    except NotImplementedError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"A prior cannot be drawn from; make it a proper one. {reason}") from None
    arrays = {}
    for variable, array in zip(variables, values, strict=True):
        named = graph.named_vars_to_dims.get(variable.name, [None] * variable.ndim)
        dims = [dim or f"{variable.name}_dim_{i}" for i, dim in enumerate(named)]
        labels = {
            dim: list(plain_labels(graph.coords[dim])) for dim in dims if graph.coords.get(dim)
        }
        arrays[variable.name] = xr.DataArray(array[None, :draws], labels, [*SAMPLE_DIMS, *dims])
    prior = xr.Dataset(arrays, {"chain": [0], "draw": np.arange(draws)})
    trace = xr.DataTree.from_dict({"posterior": prior})
    return fit_of(trace, model) if own else Fit(trace, None, model)


def _observations(part: Part, most: int, asked: bool, paired: bool) -> tuple[Integers, Any]:
    """For each observation that is kept, its row in `observed` and its label."""
    weight, origin = part.observed.weight.astype(np.int64), part.origin
    places = np.arange(len(weight)) if origin is None else origin.places
    times = weight if origin is None else origin.times
    ends = np.arange(1, len(places) + 1) if times is None else times.cumsum()
    if (total := int(ends[-1])) <= most:
        kept = np.arange(total)
    else:
        # ArviZ pairs observations by position, so every fit to one table has to keep the same.
        kept = np.sort(np.random.default_rng(total).choice(total, most, replace=False))
        if not asked:
            warn(
                f"Of {total:,} {part.noun}, a random sample of {most:,} is kept, so ArviZ's totals "
                "are for those alone. Raise observations, or lower draws.",
                DataWarning,
            )
    rows = places[np.searchsorted(ends, kept, "right")]
    if origin is not None:
        return rows, origin.names()[kept] if total == len(places) else kept
    if paired:
        warn(
            f"The fit does not know the order of its {part.noun}, so arviz.compare would pair them "
            "wrongly with another fit's. Use validation.compare, or for a tariff give its frame.",
            DataWarning,
        )
    layout = zlib.crc32(repr(list(part.conditions)).encode() + np.array(part.observed).tobytes())
    return rows, np.char.add(f"{layout:08x}-", kept.astype(str))


def _simulated(
    fit: Fit, group: str, observations: int | None, rng: np.random.Generator, frame: Any = None
) -> dict[str, xr.Dataset]:
    most = _MOST_VALUES // draw_count(fit) if observations is None else observations
    whole(most, "observations", 1)
    groups: dict[str, dict[str, Any]] = {group: {}, "observed_data": {}, "constant_data": {}}
    labels: dict[Any, Any] = {dim: posterior_of(fit)[dim] for dim in SAMPLE_DIMS}
    shape = (*(len(own) for own in labels.values()), -1)
    for part in chosen(parts_of(fit, frame), None):
        dim, scored = f"{part.name}_observation", group == "posterior_predictive"
        rows, labels[dim] = _observations(part, most, observations is not None, scored)
        dims = (*SAMPLE_DIMS, dim)
        data = Part.censored(part, part.observed)  # Developed claims stay as they were given.
        groups["observed_data"][part.name] = dim, _typed(part, data.value[rows])
        for name, column in part.conditions.iloc[data.unit[rows]].items():
            values = column.to_numpy(str if column.dtype == "category" else float)
            groups["constant_data"][f"{part.name}_{name}".replace("/", "_")] = dim, values
        replicated = _replicated(part, data.unit[rows], rng)
        groups[group][part.name] = dims, _typed(part, replicated).reshape(shape)
        if scored and part.has_likelihood:
            used, which = np.unique(rows, return_inverse=True)
            logs = part.log_likelihood(used)[:, which]
            groups.setdefault("log_likelihood", {})[part.name] = dims, logs.reshape(shape)
    found = {name: xr.Dataset(arrays) for name, arrays in groups.items() if arrays}
    return {
        name: own.assign_coords({dim: labels[dim] for dim in own.sizes})
        for name, own in found.items()
    }


def _replicated(part: Part, units: Integers, rng: np.random.Generator) -> Floats:
    """By draw, a value for each of these units."""
    sizes, found = np.bincount(units, minlength=len(part.conditions)), []
    for seen, _, _ in part.replicates(np.arange(part.count), rng, sizes):
        times = seen.weight.astype(np.int64)
        unit, values = np.repeat(seen.unit, times), np.repeat(seen.value, times)
        # Observations of one unit are alike, so any of its values is as likely for each.
        found.append(values[np.argsort(unit + rng.random(len(unit)) / 2)])
    return np.array(found)[:, np.argsort(np.argsort(units, kind="stable"))]


def _typed(part: Part, values: Floats) -> Any:
    counts = part.discrete and values.max() < 2.0**63 and not (values % 1).any()
    return values.astype(np.int64) if counts else values
