"""Posterior summaries and the convergence checks."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.labelled import SAMPLE_DIMS, Floats, single
from almer._core.text import counted

MOST_RHAT = 1.01
LEAST_ESS = 400


def interval(probability: float) -> Floats:
    """The two quantile levels of a central interval."""
    single(probability, "probability", "between 0 and 1")
    return np.array([(1 - probability) / 2, (1 + probability) / 2])


def flatten(posterior: xr.Dataset) -> tuple[list[str], Floats]:
    """Every scalar of a posterior by name, with its draws laid out by chain and draw."""
    names, blocks = [], []
    for name, variable in posterior.items():
        array = variable.transpose(..., *SAMPLE_DIMS)
        for labels in itertools.product(*(array[dim].to_numpy() for dim in array.dims[:-2])):
            names.append(f"{name}[{', '.join(map(str, labels))}]" if labels else str(name))
        blocks.append(array.to_numpy().astype(float).reshape(-1, *array.shape[-2:]))
    return names, np.concatenate(blocks)


def blank(names: list[str]) -> pd.DataFrame:
    """The table of `mixing`, with nothing filled in."""
    columns = ["ess_bulk", "ess_tail", "r_hat"]
    return pd.DataFrame(np.nan, pd.Index(names, name="parameter"), columns)


def mixing(posterior: xr.Dataset) -> pd.DataFrame:
    """Bulk and tail ESS and rank-normalised R-hat; blank for a constant."""
    from arviz_stats.base import array_stats

    names, draws = flatten(posterior)
    table = blank(names)
    if (varies := np.ptp(draws, axis=(1, 2)) != 0).any():
        with np.errstate(all="ignore"):
            bulk = array_stats.ess(draws[varies], method="bulk")
            tail = array_stats.ess(draws[varies], method="tail", prob=(0.05, 0.95))
            r_hat = array_stats.rhat(draws[varies])
        # What could not be computed counts as failed.
        columns = [
            np.nan_to_num(bulk),
            np.nan_to_num(tail),
            np.where(np.isnan(r_hat), np.inf, r_hat),
        ]
        table.loc[varies] = np.column_stack(columns)
    return table


def problems(table: pd.DataFrame, divergences: int) -> list[str]:
    """What failed, each with its remedy."""
    if table["r_hat"].isna().all():
        return ["The chains never moved. Check the model's starting point."]
    found = []
    if (r_hat := table["r_hat"].max()) > MOST_RHAT:
        found.append(
            f"R-hat is {r_hat:.3f} for {table['r_hat'].idxmax()}, above {MOST_RHAT}: the chains "
            "disagree. Raise tune and draws, or simplify the model."
        )
    for kind in ("bulk", "tail"):
        if (ess := table[f"ess_{kind}"]).min() < LEAST_ESS:
            found.append(
                f"The {kind} effective sample size is {ess.min():.0f} for {ess.idxmin()}, below "
                f"{LEAST_ESS}. Raise draws."
            )
    if divergences:
        found.append(
            f"{counted(divergences, 'transition')} diverged, so part of the posterior may have "
            "been missed. Raise target_accept towards 0.99, or tighten the priors."
        )
    return found
