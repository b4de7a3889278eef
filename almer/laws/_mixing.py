"""What the mixtures share: checking their parameters, and drawing their terms."""

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Values, labelled, numbers
from almer.laws._law import COMPONENT


def per_term(value: Values, name: str, domain: str, like: xr.DataArray | None) -> xr.DataArray:
    """Check a mixture's parameter. One without components is shared by all those of `like`."""
    if isinstance(value, xr.DataArray):
        array = labelled(value, name, domain)
    else:
        plain = numbers(value, name, domain)
        if plain.ndim > 1:
            raise InputError(
                f"{name} has {plain.ndim} axes. Pass a DataArray that names them, with the terms "
                f"of the mixture along {COMPONENT!r}."
            )
        array = xr.DataArray(plain, dims=[COMPONENT][: plain.ndim])
    if COMPONENT in array.dims:
        found = array.sizes[COMPONENT]
        if like is not None and found != like.sizes[COMPONENT]:
            shares = "probabilities" if name == "values" else "weights"
            raise InputError(f"There are {like.sizes[COMPONENT]} {shares} but {found} {name}.")
        return array
    # Terms that shared these would all be alike, so the dimension was surely misnamed.
    telling = name in ("rates", "means", "values")
    if like is None or (array.ndim > 0 and telling and like.sizes[COMPONENT] > 1):
        raise InputError(f"{name} must be a list, or a DataArray with the dimension {COMPONENT!r}.")
    return array.expand_dims({COMPONENT: like.sizes[COMPONENT]}, axis=-1)


def mixture_weights(value: Values, name: str = "weights") -> xr.DataArray:
    """Check that weights sum to 1, and remove what rounding has left over."""
    weights = per_term(value, name, "between 0 and 1", None)
    total = weights.to_numpy().sum(weights.get_axis_num(COMPONENT), keepdims=True)
    if (off := np.abs(total - 1) > 1e-6).any():
        raise InputError(f"{name} must sum to 1; found {total[off].flat[0]:.8g}.")
    exact = weights.to_numpy() / total
    exact.flags.writeable = False
    return weights.copy(deep=False, data=exact)


def chosen_terms(rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> list[Floats]:
    """Draw terms by the weights in `p[0]`, and return the other parameters of those terms."""
    passed = rng.random((*shape, 1)) >= p[0].cumsum(-1)[..., :-1]
    term, full = passed.sum(-1, keepdims=True), (*shape, p[0].shape[-1])
    return [np.take_along_axis(np.broadcast_to(a, full), term, -1)[..., 0] for a in p[1:]]
