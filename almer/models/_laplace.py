"""The mode of a density and its curvature there."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from almer._core.labelled import Floats

Density: TypeAlias = Callable[[Floats], tuple[float, Floats]]


def laplace(density: Density, start: Floats, nudge: float = 1e-6) -> tuple[Floats, Floats]:
    """The mode, and a matrix that turns standard normal draws into draws of about the right spread.

    Newton's method with step halving. Curvature of the wrong sign is reflected, so that every step
    goes uphill. The result only guides a sampler or a check, so it need not be exact.
    """
    point = np.array(start, float)
    with np.errstate(all="ignore"):
        value, gradient = density(point)
        for _ in range(100):
            root = _root_covariance(density, point, gradient, nudge)
            step = root @ (gradient @ root)
            if gradient @ step < 1e-8:
                break
            step *= min(1, 2 / np.abs(step).max())
            for _ in range(30):
                trial = density(point + step)
                if trial[0] > value:
                    break
                step /= 2
            else:
                break
            point, (value, gradient) = point + step, trial
    return point, root


def _root_covariance(density: Density, point: Floats, gradient: Floats, nudge: float) -> Floats:
    rows = np.array([gradient - density(point + nudge * unit)[1] for unit in np.eye(len(point))])
    values, vectors = np.linalg.eigh((rows + rows.T) / (2 * nudge))
    # The symmetric root, unlike the eigenvectors, changes smoothly with the data.
    return np.asarray(vectors / np.sqrt(np.maximum(np.abs(values), 0.02)) @ vectors.T)
