"""Gauss's rules: on panels, and for a discrete distribution, whose moments a few points keep."""

import numpy as np

from almer._core.labelled import Floats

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
    edges = np.flatnonzero(np.diff(np.floor(np.log(values) / width))) + 1
    classes = zip(np.split(values, edges), np.split(weights, edges), strict=True)
    nodes, shares = np.hstack([np.vstack(gauss_rule(x[None], w[None], 4)) for x, w in classes])
    return nodes[shares > 0], shares[shares > 0]
