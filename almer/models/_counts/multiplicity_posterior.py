"""The posterior of a law of multiplicity, for one table or for groups that share a prior."""

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.data._tally import Tally
from almer.models._counts.multiplicity_families import Form
from almer.models._counts.posterior import STEP
from almer.models._laplace import laplace
from almer.models._model import Block, over_draws
from almer.models._priors import Prior, density, precision

_STEPS = STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]


class MultiplicityPosterior(Block):
    """The coordinates are the level, and then the log of any second parameter."""

    name = "multiplicity"
    nudge = 1e-3

    def __init__(self, tally: Tally, form: Form, priors: dict[str, Prior]) -> None:
        self.rows, self.form, self.groups = tally.rows, form, tally.groups
        self.shared = 1 + (form.second is not None)
        self.priors = [density(prior) for prior in priors.values()]
        self.size, self.signature = (
            5 * len(self.rows.value),
            np.r_[self.rows.value, self.rows.weight],
        )
        self.name = f"multiplicity {form.formula}"
        self.acceptance = 0.9 if self.shared > 1 else 0.0
        several = self.rows.weight @ (self.rows.value > 1)
        self.start = np.r_[np.log((several + 0.5) / tally.total), 0.0][: self.shared]

    def likelihood(self, levels: Floats, second: float) -> tuple[float, Floats, float]:
        """The log likelihood, and its slopes in each group's level and in the second coordinate."""
        odds, other = np.exp(levels[self.rows.group] + _STEPS[0]), np.exp(second + _STEPS[1])
        logs = self.form.log_probabilities(self.rows, self.form.parameters(np, odds, other))
        logs *= self.rows.weight
        by_level = np.bincount(self.rows.group, logs[1] - logs[2], len(levels))
        return logs[0].sum(), by_level / (2 * STEP), (logs[3] - logs[4]).sum() / (2 * STEP)

    def prior(self, point: Floats) -> tuple[float, Floats]:
        values, slopes = zip(
            *(prior(x) for prior, x in zip(self.priors, point, strict=False)), strict=True
        )
        return sum(values), np.array(slopes)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        value, by_level, by_second = self.likelihood(point[:1], point[-1])
        prior, gradient = self.prior(point)
        return value + prior, gradient + (by_level[0], by_second)[: self.shared]

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        return self._named(points, over_draws(points[..., 0]))

    def _named(self, points: Floats, levels: xr.DataArray) -> dict[str, xr.DataArray]:
        second = over_draws(np.exp(points[..., self.shared - 1]))
        named = {"level": over_draws(points[..., 0])}
        if self.form.second:
            named[self.form.second] = second
        return named | self.form.parameters(np, np.exp(levels), second)


class GroupedPosterior(MultiplicityPosterior):
    """Each group's level is normal about the common one.

    The log of the spread follows the shared coordinates, and then comes each group's level. Every
    level is standardised by a normal approximation of its posterior: the common one given the
    spread, and a group's given both. Unlike the centred and the non-centred form, that suits small
    and large groups alike.
    """

    def __init__(self, tally: Tally, form: Form, priors: dict[str, Prior]) -> None:
        super().__init__(tally, form, priors)
        pooled = MultiplicityPosterior(tally.pooled(), form, dict(list(priors.items())[:-1]))
        mode = laplace(pooled, pooled.start, self.nudge)[0]
        levels = np.full(len(self.groups), mode[0])
        for _ in range(30):  # Newton's method, under a weak pull that keeps empty groups finite.
            slope, ahead = (self.likelihood(levels + step, mode[-1])[1] for step in (0, self.nudge))
            self.information = np.maximum((slope - ahead) / self.nudge, 1e-3)
            self.estimates = levels + slope / self.information
            levels += np.clip((slope - (levels - mode[0])) / (self.information + 1), -1, 1)
        self.start, self.acceptance = np.r_[0, mode[1:], -1.5, 0 * levels], 0.92
        self.centre, self.tightness = priors["level"]["mu"], precision(priors["level"])

    def _common(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The points with the common level restored, and its scale.

        Then come the slopes of that level and of the scale's log in the log of the spread.
        """
        square = np.exp(2 * points[..., self.shared, None])
        weights = 1 / (square + 1 / self.information)
        slopes, variance = -2 * square * weights**2, 1 / (weights.sum(-1) + self.tightness)
        mean = (weights @ self.estimates + self.tightness * self.centre) * variance
        restored, widening = points.copy(), -slopes.sum(-1) * variance / 2
        restored[..., 0] = mean + points[..., 0] * variance**0.5
        drift = slopes @ self.estimates * variance + widening * (mean + restored[..., 0])
        return restored, variance**0.5, drift, widening

    def _offsets(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Each level less the common one, the weight of the common one in it, and the spread."""
        spread = np.exp(points[..., self.shared, None])
        pull = 1 / (1 + self.information * spread**2)
        free = points[..., self.shared + 1 :] * spread * np.sqrt(pull)
        return (1 - pull) * (self.estimates - points[..., :1]) + free, pull, spread

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        restored, scale, drift, widening = self._common(point)
        value, gradient = self._given_common(restored)
        gradient[self.shared] += gradient[0] * drift + widening
        gradient[0] *= scale
        return value + float(np.log(scale)), gradient

    def _given_common(self, point: Floats) -> tuple[float, Floats]:
        offsets, pull, spread = self._offsets(point)
        value, by_level, by_second = self.likelihood(point[0] + offsets, point[self.shared - 1])
        prior, gradient = self.prior(point)
        squares, by_offset = (offsets / spread) ** 2, by_level - offsets / spread**2
        widening = pull * (offsets + (1 - pull) * (self.estimates - point[0]))
        gradient[0] += (by_level - by_offset * (1 - pull)).sum()
        gradient[1 : self.shared] += by_second
        gradient[-1] += (by_offset * widening + squares + pull - 1).sum()
        value += prior + (np.log(pull) - squares).sum() / 2
        return value, np.concatenate([gradient, by_offset * spread * np.sqrt(pull)])

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        points = self._common(points)[0]
        offsets, _, spread = self._offsets(points)
        levels = over_draws(points[..., :1] + offsets, group=self.groups)
        own = {"spread": over_draws(spread[..., 0]), "group_level": levels}
        return self._named(points, levels) | own
