"""`almer.fit` and `almer.load`."""

import dataclasses
import inspect
import secrets
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, overload

import pandas as pd
import xarray as xr

from almer._core.errors import ConvergenceWarning, InputError, warn
from almer._core.executors import mapped
from almer._core.files import PathLike
from almer.inference import _storage
from almer.inference._counts_fit import ClaimCountsFit
from almer.inference._fit import Fit
from almer.inference._multiplicity_fit import ClustersFit, MultiplicityFit
from almer.inference._sampling.sampler import Sampler
from almer.inference._sizes_fit import ClaimSizesFit
from almer.inference._tariff_fit import TariffFit
from almer.models import ClaimCounts, ClaimSizes, Clusters, Model, Multiplicity, Tariff
from almer.models._model import check_choice, spec_of

if TYPE_CHECKING:
    import pymc as pm

K = TypeVar("K")

_FITS: dict[type, type[Fit]] = {
    Tariff: TariffFit,
    ClaimSizes: ClaimSizesFit,
    ClaimCounts: ClaimCountsFit,
    Multiplicity: MultiplicityFit,
    Clusters: ClustersFit,
}


@overload
def fit(model: Tariff, **options: Any) -> TariffFit: ...
@overload
def fit(model: ClaimSizes, **options: Any) -> ClaimSizesFit: ...
@overload
def fit(model: ClaimCounts, **options: Any) -> ClaimCountsFit: ...
@overload
def fit(model: Multiplicity, **options: Any) -> MultiplicityFit: ...
@overload
def fit(model: Clusters, **options: Any) -> ClustersFit: ...
@overload
def fit(model: "Model | pm.Model", **options: Any) -> Fit: ...
def fit(  # type: ignore[misc]
    model: "Model | pm.Model",
    *,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
    method: str = "nuts",
) -> Fit:
    """Sample a model's posterior by NUTS, and check that the sampler converged.

    Parameters
    ----------
    model
        A model from `almer.models`, or any PyMC model, such as an extended `model.build()`.
    seed
        Repeats a fit exactly on the same machine and libraries. If none is given, one is drawn
        and kept as `fit.seed`.
    draws, chains
        The number of draws that each chain keeps, and the number of chains.
    tune, target_accept
        The tuning steps and acceptance rate of NUTS. If neither is given, both are raised, twice
        at most, for as long as a check fails.
    progress
        Whether to show a progress bar.
    method
        "nuts", or "laplace" for independent draws from a normal approximation, which is for trying
        out a tariff's factors. Importance weights then take the place of the convergence checks.

    Warns
    -----
    ConvergenceWarning
        If a check still fails. `fit.converged` is then false.
    """
    chosen = secrets.randbits(32) if seed is None else seed
    sampler = Sampler(chosen, chains, draws, tune, target_accept, progress, method)
    if isinstance(model, Model):
        run = sampler.blocks(spec_of(model).blocks())
        result = fit_of(_storage.assemble(run, model, chosen), model)
        if run.mixing is not None:
            vars(result)["_mixing"] = run.mixing
        return _checked(result)
    check_model(model)
    theirs = dict(model.coords)
    model.coords.update({dim: plain_labels(own) for dim, own in theirs.items() if own})
    try:
        trace = _storage.assemble(sampler.pymc(model), None, chosen)
        graph = _copy(model)  # The user may go on to extend theirs.
    finally:
        model.coords.update(theirs)
    return _checked(Fit(trace, None, graph))


def plain_labels(labels: Sequence[Any]) -> tuple[Any, ...]:
    """Those that nutpie and netCDF cannot hold, such as the bands of `pd.cut`, become text."""
    kind = pd.Index(labels, tupleize_cols=False).dtype
    plain = kind.kind in "biufmM" and getattr(kind, "tz", None) is None
    return tuple(labels if plain else map(str, labels))


def _copy(model: "pm.Model") -> "pm.Model":
    """PyMC refuses to copy a model with starting values, which the checks do not need."""
    starts = dict(model.rvs_to_initial_values)
    model.rvs_to_initial_values.update(dict.fromkeys(starts))
    try:
        return model.copy()
    finally:
        model.rvs_to_initial_values.update(starts)


def fit_many(
    models: Mapping[K, Model], *, executor: Any = None, seed: int | None = None, **options: Any
) -> dict[K, Any]:
    """Fit a model for each segment, here or on other processes and machines.

    Parameters
    ----------
    models
        Models from `almer.models`, by any names.
    executor
        A `concurrent.futures` executor, a Dask client, or the address of a Dask scheduler.
    seed, options
        Those of `fit`. Each result is the one that `fit` gives with them.

    Warns
    -----
    ConvergenceWarning
        Naming each segment whose fit did not converge.
    """
    if not isinstance(models, Mapping) or not all(isinstance(m, Model) for m in models.values()):
        raise InputError("models must be a dictionary of models from almer.models, by segment.")
    for name in options:
        check_choice("An option", name, [field.name for field in dataclasses.fields(Sampler)])
    chosen = secrets.randbits(32) if seed is None else seed
    options.setdefault("progress", False)
    sampler = Sampler(chosen, **options)
    traces = mapped(_trace, [(model, sampler) for model in models.values()], executor)
    return {
        name: _checked(fit_of(trace, model), f" of {name!r}")
        for (name, model), trace in zip(models.items(), traces, strict=True)
    }


def _trace(model: Model, sampler: Sampler) -> xr.DataTree:
    return _storage.assemble(sampler.blocks(spec_of(model).blocks()), model, sampler.seed)


def check_model(model: object) -> None:
    kinds = (Model, sys.modules["pymc"].Model) if "pymc" in sys.modules else Model
    if not isinstance(model, kinds):
        raise InputError(
            f"A model from almer.models or a PyMC model is needed; found {model!r:.60}."
        )


def fit_of(trace: xr.DataTree, model: Model | None) -> Fit:
    return _FITS.get(type(model), Fit)(trace, model)


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of a `Tariff`, and those of `fit`."""
    sampler = {field.name for field in dataclasses.fields(Sampler)}
    known = [
        name for name, p in inspect.signature(Tariff).parameters.items() if p.kind == p.KEYWORD_ONLY
    ]
    for name in options:
        check_choice("An option", name, [*known, *sampler])
    shaping = {name: value for name, value in options.items() if name not in sampler}
    return shaping, {name: value for name, value in options.items() if name in sampler}


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save`, warning again if it had not converged."""
    return _checked(fit_of(*_storage.read(path)))


def _checked(result: Fit, segment: str = "") -> Fit:
    if result.problems:
        name = "model" if result.model is None else type(result.model).__name__
        problems = " ".join(result.problems)
        fault = "did not converge" if result.method == "nuts" else "failed its check"
        warn(f"The {name} fit{segment} {fault}. {problems}", ConvergenceWarning)
    return result
