"""The posterior of a family of claim numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from almer._core.labelled import SAMPLE_DIMS, Floats
from almer.data._tally import Rows, Tally
from almer.models._counts.kernels import ALPHA, CLASSES, IDLE, set_idle, unfold
from almer.models._counts.mixing import Mixing
from almer.models._model import Block, over_draws
from almer.models._priors import Prior, density

STEP = 1e-4


class Form(NamedTuple):
    """A family's compiled form: how the rate varies within a class, the classes, and the zeros."""

    mixing: Mixing
    classes: int = 1
    modified: bool = False

    def coordinates(self) -> dict[str, int]:
        """The variables that have priors, in order, with the number of values of each."""
        sizes = {
            "claims_per_policy": 1,
            "heterogeneity": self.classes > 1 or self.mixing.varies,
            "moment_ratios": max(0, 2 * self.classes - 3),
            "between_logit": self.classes > 1 and self.mixing.varies,
            "zero_logit": self.modified,
        }
        return {name: int(size) for name, size in sizes.items() if size}

    def natural(self, posterior: xr.Dataset) -> Floats:
        """The kernels' parameters, with a row for each draw."""
        one = xr.ones_like(posterior["frequency"])
        names = ("weights", "means") if self.classes > 1 else ("weights", "mu")
        arrays = [posterior.get("alpha", np.inf * one), posterior.get("idle_share", 0 * one)]
        arrays += [posterior.get(name, one) for name in names]
        return np.hstack(
            [a.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(one.size, -1) for a in arrays]
        )

    def log_probabilities(self, natural: Floats, rows: Rows) -> Floats:
        return self.mixing.kernel(natural, rows.value, rows.open, rows.exposure)


def exposures(tally: Tally) -> tuple[float, float]:
    """The mean exposure, and one that neither any row nor the unit of exposure exceeds."""
    rows = tally.rows
    return float(rows.weight @ rows.exposure) / tally.total, max(1.0, float(rows.exposure.max()))


class CountPosterior(Block):
    """The gradient comes from central differences. Their error costs NUTS speed, never accuracy."""

    name = "counts"
    nudge = 1e-3

    def __init__(
        self, tally: Tally, form: Form, priors: dict[str, Prior], rename: Callable[[str], str]
    ) -> None:
        self.form, self.rows, self.rename = form, tally.condensed, rename
        self.unit, self.longest = exposures(tally)
        self._no_claim = np.zeros(1), np.zeros(1, np.int64), np.array([self.longest])
        sizes = form.coordinates()
        ends = np.cumsum(list(sizes.values()))
        self.places = {
            name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)
        }
        self.priors = [density(priors[name]) for name, size in sizes.items() for _ in range(size)]
        self.steps = STEP * np.vstack([np.zeros(ends[-1]), np.eye(ends[-1]), -np.eye(ends[-1])])
        self.size = len(self.rows.value) * form.classes * len(self.steps) * 10
        self.signature = np.r_[
            self.rows.value,
            self.rows.weight,
            self.rows.exposure / self.unit,
            form.classes,
            ends[-1],
        ]
        claims = (self.rows.weight @ self.rows.value + 0.5) / tally.total
        self.sparseness = np.exp(-claims * self.longest / self.unit)
        self.acceptance = 0.9 if ends[-1] > 1 else 0.0
        self.start = np.r_[np.log(claims), np.zeros(ends[-1] - 1)]

    def starts(self) -> list[Floats]:
        if self.form.classes == 1:
            return [self.start]
        shape = (4**self.form.classes - 4, len(self.start))
        points = np.random.default_rng(0).uniform(-2, 6, shape)
        points[:, 0], points[:, 1] = self.start[0], points[:, 1] / 2
        return [self.start, *points]

    def _unsheared(self, points: Floats) -> Floats:
        """The priors' coordinates. With modified zeros the data fix a product, not the mean."""
        if not self.form.modified:
            return points
        moved = points.copy()
        moved[:, 0] += np.logaddexp(0, points[:, -1])
        if self.form.mixing.varies:
            moved[:, 0] -= np.log1p(self.sparseness * np.exp(2 * points[:, 1]))
        return moved

    def _natural(self, points: Floats) -> Floats:
        mixing, classes, modified = self.form
        natural = unfold(points, classes, mixing.varies, self.unit)
        if modified:  # The last coordinate is the log odds of no claim at the longest exposure.
            set_idle(natural, mixing.kernel(natural, *self._no_claim), points)
        return natural

    def _likelihood(self, points: Floats) -> Floats:
        return self.form.log_probabilities(self._natural(points), self.rows) @ self.rows.weight

    def densities(self, points: Floats) -> Floats:
        points = self._unsheared(points)
        priors = [prior(x)[0] for prior, x in zip(self.priors, points.T, strict=True)]
        return np.asarray(self._likelihood(points) + sum(priors))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        points = self._unsheared(point + self.steps)
        values = self._likelihood(points)
        pairs = zip(self.priors, points[0].tolist(), strict=True)
        priors, slopes = zip(*(prior(x) for prior, x in pairs), strict=True)
        value = values[0] + sum(priors)
        values += points @ slopes
        return value, (values[1 : 1 + len(point)] - values[1 + len(point) :]) / (2 * STEP)

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        form, flat = self.form, self._unsheared(points.reshape(-1, points.shape[-1]))
        natural = self._natural(flat).reshape(*points.shape[:2], -1)
        points = flat.reshape(points.shape)
        named = {}
        for name, place in self.places.items():
            values = points[..., place] if name.endswith("logit") else np.exp(points[..., place])
            several = {"moment": np.arange(3, 2 * form.classes)}
            named[name] = (
                over_draws(values, **several)
                if name == "moment_ratios"
                else over_draws(values[..., 0])
            )
        rate = named["claims_per_policy"] / self.unit
        named["frequency"] = rate * (1 - natural[..., IDLE])
        if form.classes > 1:
            halves = np.split(natural[..., CLASSES:], 2, -1)
            for name, values in zip(("weights", "means"), halves, strict=True):
                named[name] = over_draws(values, component=np.arange(form.classes))
        else:
            named["mu"] = rate
        if form.mixing.varies:
            named["alpha"] = over_draws(natural[..., ALPHA])
        if form.modified:
            named["idle_share"] = over_draws(natural[..., IDLE])
        return {self.rename(name): values for name, values in named.items()}
