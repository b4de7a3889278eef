"""Draws from a normal law close to the posterior, and the importance weights that judge them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats
from almer._core.psis import MOST_K, weight_quality
from almer._core.text import percent
from almer.inference._sampling.jumps import find_modes
from almer.models._model import Block

_ROUNDS, _PAIRS = 3, 50


@np.errstate(all="ignore")
def approximate(
    block: Block, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[xr.Dataset, Floats]:
    """The variables by chain and draw, and the log of each draw's importance weight."""
    size = len(block.start)
    centre, root = np.zeros(size), np.eye(size)
    if not block.standard:
        modes = find_modes(block)
        centre, root = modes.centres[0], modes.roots[0]
    # A level with few claims has a skew posterior, whose mean lies off its mode. So the law is
    # moved to where the slopes average 0 over its own draws, which is the variational optimum.
    for _ in range(_ROUNDS):
        steps = rng.standard_normal((_PAIRS, size)) @ root.T
        slopes = np.array([block(centre + step)[1] for step in (*steps, *-steps)]) @ root
        centre = centre + 0.7 * root @ np.nan_to_num(slopes.mean(0)).clip(-0.5, 0.5)
    scores = rng.standard_normal((*shape, size))
    points = centre + scores @ root.T
    logs = block.densities(points.reshape(-1, size)).reshape(shape) + (scores**2).sum(-1) / 2
    logs = np.where(logs < np.inf, logs, -np.inf)
    return xr.Dataset(block.variables(points)), logs - special.logsumexp(logs)


def quality(log_weights: xr.DataArray) -> Iterator[tuple[str, float, float]]:
    """For each block: its name, the weights' Pareto k, and the share of effective draws."""
    for name in log_weights["block"].to_numpy():
        yield str(name), *weight_quality(log_weights.sel(block=name).to_numpy().ravel())


def problems(log_weights: xr.DataArray) -> list[str]:
    """Pareto's k has no scale: it may be large even where the weights are all but equal."""
    poor = [
        f"for the {name}, the importance weights leave {percent(share, 2)} of the draws effective, "
        f"with a Pareto k of {k:.2f}"
        for name, k, share in quality(log_weights)
        if share < (0.1 if k <= MOST_K else 0.5)
    ]
    return [
        f"The normal approximation is poor: {'; '.join(poor)}. Run the full sampler, by leaving "
        "out --quick (in Python, method)."
    ] * bool(poor)
