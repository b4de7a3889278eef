"""Pairing a question's arguments with the draws, and judging the error of its answer."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, Layout
from almer.laws._law import COMPONENT

# The relative error aimed at, and the one beyond which a warning is given.
SMOOTH = (1e-9, 1e-8)
ROUGH = (1e-7, 1e-5)
SKETCH = (1e-3, 3e-2)


def grouped(
    rows: Layout, order: Sequence[Hashable], predictive: bool, *arguments: xr.DataArray
) -> tuple[Layout, Integers, int]:
    """The answer's layout, the group of rows behind each of its elements, and a group's size.

    The draws come last in `rows`, so those that a predictive answer averages over are adjacent.
    """
    dims = [dim for argument in arguments for dim in argument.dims]
    if COMPONENT in dims:
        raise InputError(f"The dimension {COMPONENT!r} is kept for the terms of a mixture.")
    mixed = {d: n for d, n in rows.sizes.items() if predictive and d in SAMPLE_DIMS}
    if shared := [dim for dim in mixed if dim in dims]:
        raise InputError(
            f"The argument runs over {shared[0]!r}, which the predictive law has averaged out."
        )
    kept = {dim: size for dim, size in rows.sizes.items() if dim not in mixed}
    groups = xr.DataArray(
        np.arange(math.prod(kept.values())).reshape(tuple(kept.values())),
        dims=list(kept),
        coords={dim: rows.labels[dim] for dim in kept if dim in rows.labels},
    )
    layout = Layout(groups.transpose(*(d for d in order if d in kept)), *arguments)
    return layout, layout.flat(groups).astype(np.int64), math.prod(mixed.values())


def judged(
    layout: Layout, found: Floats, points: Floats, name: str, tolerance: float, negligible: float
) -> xr.DataArray:
    """Label the values among the values and errors `found`, and warn of any that are too rough."""
    values, errors = found
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(errors <= max(1e-300, 2 * negligible), 0.0, errors / values)
    relative[np.isnan(relative) | np.isnan(values)] = np.inf
    worst = float(relative.max(initial=0.0))
    if worst > tolerance:
        warn(
            f"{(relative > tolerance).sum():,} of {relative.size:,} values of the {name} may miss "
            f"the relative tolerance of {tolerance:g}: the largest estimated error is {worst:.1g}, "
            f"at {points[relative.argmax()]:g}.",
            AccuracyWarning,
        )
    result = layout.wrap(values.copy())
    result.attrs["relative_error"] = worst
    return result
