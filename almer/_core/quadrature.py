"""Gauss's rules: on panels, and for a discrete distribution, whose moments a few points keep."""

import numpy as np

from almer._core.labelled import Floats, Integers

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def on_panels(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights between sorted edges. All three run along the first axis."""
    half, shape = np.diff(edges, axis=0)[:, None] / 2, (-1, *edges.shape[1:])
    nodes, weights = (a.reshape(-1, *[1] * (edges.ndim - 1)) for a in (_NODES, _WEIGHTS))
    return (edges[:-1, None] + half * (1 + nodes)).reshape(shape), (half * weights).reshape(shape)


def gauss_rule(values: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Replace each row of weighted values by `count` nodes and weights.

    The new weights are positive or zero, have the same sum, and keep the moments up to order
    2 · count - 1. The Lanczos recurrence gives the Jacobi matrix, whose eigenvalues are the nodes.
    """
    rows, size = values.shape
    if size <= count:
        padding = ((0, 0), (0, count - size))
        return np.pad(values, padding, mode="edge"), np.pad(weights, padding)
    low, high = values.min(1, keepdims=True), values.max(1, keepdims=True)
    total = weights.sum(1, keepdims=True)
    x = (values - low) / np.where(high > low, high - low, 1)
    jacobi = np.zeros((rows, count, count))
    current, previous = np.sqrt(weights / total), np.zeros_like(x)
    link = np.zeros((rows, 1))
    for k in range(count):
        following = x * current
        jacobi[:, k, k] = np.einsum("ij,ij->i", following, current)
        if k + 1 == count:
            break
        previous *= link
        following -= previous
        following -= np.multiply(current, jacobi[:, k, k, None], out=previous)
        link = np.sqrt(np.einsum("ij,ij->i", following, following))[:, None]
        # With fewer distinct values than nodes the recurrence ends, and the rest get no weight.
        link[link < 1e-9] = 0
        jacobi[:, k + 1, k] = link[:, 0]
        following /= np.where(link > 0, link, np.inf)
        previous, current = current, following
    nodes, vectors = np.linalg.eigh(jacobi)
    return low + (high - low) * np.clip(nodes, 0, 1), total * vectors[:, 0] ** 2


def by_classes(values: Floats, weights: Floats, width: float) -> tuple[Floats, Floats]:
    """Replace sorted positive values by four nodes for each class of this width in their logs."""
    _, nodes, shares = by_groups(np.floor(np.log(values) / width), values, weights, 4)
    order = np.argsort(nodes, kind="stable")
    return nodes[order], shares[order]


def by_groups(
    group: Floats, values: Floats, weights: Floats, count: int
) -> tuple[Integers, Floats, Floats]:
    """Replace each run of an equal `group` by at most `count` nodes with positive weights.

    They come in no order, and each with the place at which its run begins.
    """
    starts = np.flatnonzero(np.diff(group, prepend=np.nan))
    lengths, found = np.diff(starts, append=len(group)), []
    # Runs of about one length are padded to the same, and go together.
    padded = np.where(lengths <= count, count, 2 ** np.ceil(np.log2(lengths))).astype(np.int64)
    for size in np.unique(padded):
        first, length = starts[padded == size, None], lengths[padded == size, None]
        places = first + np.minimum(np.arange(size), length - 1)
        own = weights[places] * (np.arange(size) < length)
        nodes, shares = gauss_rule(values[places], own, count)
        found.append([array[shares > 0] for array in np.broadcast_arrays(first, nodes, shares)])
    first, nodes, shares = map(np.concatenate, zip(*found, strict=True))
    return first, nodes, shares
