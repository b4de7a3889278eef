"""Saved fits: one netCDF file of arrays and JSON, from which no code is run."""

import json
from pathlib import Path

import xarray as xr

from almer._errors import InputError
from almer._files import PathLike, staged
from almer._version import __version__
from almer.inference._nutpie import Run
from almer.models import ClaimCounts, ClaimSizes, Clusters, Model, Multiplicity, Tariff

FORMAT = 1

_MODELS: dict[str, type[Model]] = {
    "Tariff": Tariff,
    "ClaimSizes": ClaimSizes,
    "ClaimCounts": ClaimCounts,
    "Multiplicity": Multiplicity,
    "Clusters": Clusters,
}


def assemble(run: Run, model: Model | None, seed: int) -> xr.DataTree:
    """A trace in ArviZ's schema that also holds all that is needed to restore the model."""
    from importlib.metadata import version

    groups = {"posterior": run.posterior, "sample_stats": run.statistics}
    described = None
    if model is not None:
        description, data, observed = model._state()
        described = {"kind": type(model).__name__, **description}
        groups |= {"observed_data": data[observed], "constant_data": data.drop_vars(observed)}
    libraries = {name: version(name) for name in ("nutpie", "pymc", "numpy", "scipy", "xarray")}
    facts = {
        "almer_format": FORMAT,
        "model": json.dumps(described),
        "seed": str(seed),
        "versions": json.dumps({"almer": __version__, **libraries}),
    }
    filled = {name: group for name, group in groups.items() if group.data_vars}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=facts), **filled})


def write(trace: xr.DataTree, path: PathLike) -> None:
    target = Path(path)
    with staged(target.parent) as scratch:
        trace.to_netcdf(scratch / target.name, engine="h5netcdf")


def read(path: PathLike) -> tuple[xr.DataTree, Model | None]:
    source = Path(path)
    if not source.is_file():
        raise InputError(f"There is no file {source}.")
    try:
        with xr.open_datatree(source, engine="h5netcdf", phony_dims="access") as opened:
            trace = opened.load()
        version = int(trace.attrs["almer_format"])
        if version <= FORMAT:
            return trace, _model(trace)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{source} is not a fit saved by almer, or it is damaged.") from error
    raise InputError(
        f"{source} has format {version}, and almer {__version__} reads up to {FORMAT}. Upgrade it."
    )


def _model(trace: xr.DataTree) -> Model | None:
    description = json.loads(trace.attrs["model"])
    if description is None:
        return None
    data = trace["observed_data"].to_dataset()
    if "constant_data" in trace.children:
        data = data.assign(trace["constant_data"].to_dataset())
    return _MODELS[description["kind"]]._restore(description, data)
