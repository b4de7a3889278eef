"""The one place that calls nutpie, and that knows how its two generations differ."""

import dataclasses
import inspect
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.labelled import Floats
from almer._core.libraries import load
from almer._core.packing import packed
from almer._core.progress import listener
from almer.inference._sampling import native
from almer.models._laplace import Density

# ArviZ's name for each statistic of nutpie's that is kept.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


class Run(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset
    mixing: pd.DataFrame | None = None  # If the sampler has worked that out already.


def from_density(density: Density, size: int) -> Any:
    """Wrap a density that is roughly standard normal. Its draws come back as "point"."""
    return load("nutpie.compiled_pyfunc").from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda point: {"point": point.copy()},
        [np.dtype("float64")],
        [(size,)],
        ["point"],
        make_initial_point_fn=partial(_start, size),
    )


def from_compiled(address: int, data: Floats, size: int, mode: Floats, root: Floats) -> Any:
    """The same for a compiled density, by the class that nutpie has for compiled PyMC models.

    The density is taken at `mode + root @ point`, or at the point itself if those are empty.
    """
    kind = load("nutpie.compile_pymc").CompiledPyMCModel
    density, keep = native.callbacks()
    given = {
        "compiled_logp_func": density,
        "compiled_expand_func": keep,
        "initial_point_func": partial(_start, size),
        "user_data": packed([address], mode, root, data),
        "n_expanded": size,
        "shape_info": (["point"], [slice(size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {},
    }
    needed = (own.name for own in dataclasses.fields(kind) if own.default is dataclasses.MISSING)
    return kind(**dict.fromkeys(needed) | given)


def _start(size: int, seed: int) -> Floats:
    """Chains start well apart, so that R-hat has something to find."""
    return np.random.default_rng(seed).uniform(-2, 2, size)


def from_pymc(model: Any) -> Any:
    return load("nutpie").compile_pymc_model(model)


def sample(compiled: Any, low_rank: bool, subject: str, **settings: Any) -> Run:
    nutpie = load("nutpie")
    known = inspect.signature(nutpie.sample).parameters
    if (tell := listener()) is not None:
        settings["progress_bar"] = False
    if tell is not None and "progress_callback" in known:
        settings["progress_rate"] = 500
        settings["progress_callback"] = lambda chains: tell(
            subject, float(np.mean([own.finished_draws / own.total_draws for own in chains]))
        )
    if low_rank and "adaptation" in known:
        settings["adaptation"] = "low_rank"
    elif low_rank:
        settings["low_rank_modified_mass_matrix"] = True
    # A blocking call would answer an interrupt with a shortened trace, as though it had finished.
    sampler = nutpie.sample(compiled, blocking=False, save_warmup=False, **settings)
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    posterior, statistics = (
        node.to_dataset() if isinstance(node, xr.DataTree) else node
        for node in (trace["posterior"], trace["sample_stats"])
    )
    return Run(
        posterior.drop_attrs(), statistics[list(_STATISTICS)].rename(_STATISTICS).drop_attrs()
    )
