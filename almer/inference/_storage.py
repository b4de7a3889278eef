"""Saved fits: one netCDF file of arrays and JSON, from which no code is run."""

import json
from pathlib import Path

import xarray as xr

from almer._core.errors import InputError
from almer._core.files import PathLike, staged
from almer._core.version import __version__
from almer.data._origin import PREFIX
from almer.inference._sampling.nuts import Run
from almer.models import ClaimCounts, ClaimSizes, Clusters, Model, Multiplicity, Tariff
from almer.models._counts.claim_counts import CountsSpec
from almer.models._counts.clusters import ClustersSpec
from almer.models._counts.multiplicity import MultiplicitySpec
from almer.models._model import Spec, spec_of, with_spec
from almer.models._sizes.spec import SizesSpec
from almer.models._tariff.spec import TariffSpec

FORMAT = 3  # The newest. A fit is saved in the oldest one that holds it.
_APPROXIMATE = 3  # Readers of earlier formats would take such draws for a converged sampler's.

_MODELS: dict[str, tuple[type[Model], type[Spec]]] = {
    "Tariff": (Tariff, TariffSpec),
    "ClaimSizes": (ClaimSizes, SizesSpec),
    "ClaimCounts": (ClaimCounts, CountsSpec),
    "Multiplicity": (Multiplicity, MultiplicitySpec),
    "Clusters": (Clusters, ClustersSpec),
}


def assemble(run: Run, model: Model | None, seed: int) -> xr.DataTree:
    """A trace in ArviZ's schema that also holds all that is needed to restore the model."""
    from importlib.metadata import version

    groups = {"posterior": run.posterior, "sample_stats": run.statistics}
    described = None
    if model is not None:
        description, data, observed = spec_of(model).state()
        described = {"kind": type(model).__name__, **description}
        # Readers of format 1 pass over a further group, but not over further constants.
        origin = [str(name) for name in data if str(name).startswith(PREFIX)]
        constant = data.drop_vars([*observed, *origin])
        groups |= {
            "observed_data": data[observed],
            "constant_data": constant,
            "origin": data[origin],
        }
    libraries = {name: version(name) for name in ("nutpie", "pymc", "numpy", "scipy", "xarray")}
    oldest = 1 if model is None else spec_of(model).format
    facts = {
        "almer_format": _APPROXIMATE if "log_weight" in run.statistics else oldest,
        "model": json.dumps(described),
        "seed": str(seed),
        "versions": json.dumps({"almer": __version__, **libraries}),
    }
    filled = {name: group for name, group in groups.items() if group.data_vars}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=facts), **filled})


def write(trace: xr.DataTree, path: PathLike) -> None:
    # Checksums make a damaged array an error, where it would otherwise be read as numbers.
    encoding = {
        node.path: {
            name: {"fletcher32": True, "zlib": array.size > 2**16 and "draw" not in array.dims}
            for name, array in node.data_vars.items()
            if array.dtype.kind in "biuf" and array.ndim and array.size
        }
        for node in trace.children.values()
    }
    # HDF5 can crash the process on a full disk, so it only ever writes to memory.
    content, target = trace.to_netcdf(engine="h5netcdf", encoding=encoding), Path(path)
    with staged(target.parent) as scratch:
        (scratch / target.name).write_bytes(content)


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
        raise InputError(f"{source} {_fault(source, error)}.") from error
    raise InputError(
        f"{source} has format {version}, and almer {__version__} reads up to {FORMAT}. Upgrade it."
    )


def _fault(source: Path, error: Exception) -> str:
    if isinstance(error, PermissionError):
        return "cannot be read: permission is denied"
    with source.open("rb") as file:
        if file.read(4) != b"\x89HDF" or error.args == ("almer_format",):
            return "is not a fit saved by almer"
    if "truncated" in str(error):
        return "is truncated: its end is missing. Copy it again, or fit anew"
    return "is damaged. Copy it again, or fit anew"


def _model(trace: xr.DataTree) -> Model | None:
    description = json.loads(trace.attrs["model"])
    if description is None:
        return None
    data = trace["observed_data"].to_dataset()
    for group in {"constant_data", "origin"}.intersection(trace.children):
        data = data.assign(trace[group].to_dataset())
    kind, spec = _MODELS[description["kind"]]
    return with_spec(kind, spec.restore(description, data))
