"""The one place that calls nutpie, and that knows how its two generations differ."""

import inspect
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from almer._core.libraries import load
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


def from_density(density: Density, size: int) -> Any:
    """Wrap a density that is roughly standard normal. Its draws come back as "point"."""
    return load("nutpie.compiled_pyfunc").from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda point: {"point": point.copy()},
        [np.dtype("float64")],
        [(size,)],
        ["point"],
        # Chains start well apart, so that R-hat has something to find.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )


def from_pymc(model: Any) -> Any:
    return load("nutpie").compile_pymc_model(model)


def sample(compiled: Any, low_rank: bool, **settings: Any) -> Run:
    nutpie = load("nutpie")
    if low_rank and "adaptation" in inspect.signature(nutpie.sample).parameters:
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
