"""The user's own rows behind data that were sorted and collapsed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.labelled import Integers

PREFIX = "origin_"  # That of the variables in which it is saved.


class Origin(NamedTuple):
    """In the user's order: each row's label, its place in the data, and how many it stands for."""

    labels: pd.Index
    places: Integers
    times: Integers | None = None

    def moved(self, kept: Any, places: Integers) -> "Origin":
        """For the data without the rows that are not `kept`, and the others in these places."""
        new = np.full(len(kept), -1)
        new[kept] = places
        own = kept[self.places]
        times = None if self.times is None else self.times[own]
        return Origin(self.labels[own], new[self.places[own]], times)

    def names(self) -> Any:
        """The labels as whole numbers or as text, or the rows' positions if any label repeats."""
        labels = self.labels.to_flat_index()
        if labels.dtype.kind not in "iu" or labels.hasnans:
            labels = pd.Index([str(label).replace("\0", " ") for label in labels], object)
        if not labels.is_unique:
            return np.arange(len(labels))
        return labels.to_numpy(object if labels.dtype == object else np.int64)


def labels_of(values: Any) -> pd.Index:
    """The index of a Series, and otherwise the positions."""
    return values.index if isinstance(values, pd.Series) else pd.RangeIndex(len(values))


def state(origin: Origin | None, prefix: str = "") -> dict[str, Any]:
    if origin is None:
        return {}
    arrays = {"labels": origin.names(), "places": origin.places, "times": origin.times}
    dim = f"{PREFIX}{prefix}row"
    return {f"{dim}_{name}": (dim, array) for name, array in arrays.items() if array is not None}


def restore(data: xr.Dataset, prefix: str = "") -> Origin | None:
    labels, places, times = (data.get(f"{PREFIX}{prefix}row_{name}") for name in Origin._fields)
    if labels is None or places is None:
        return None
    counts = None if times is None else times.to_numpy()
    return Origin(pd.Index(labels.to_numpy()), places.to_numpy(), counts)
