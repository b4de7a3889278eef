"""One part of a tariff, in coordinates in which its posterior is nearly standard normal.

How tightly a group's values are held depends on its spread, which makes a funnel in any fixed
coordinates. So each value is measured from its conditional mean, in conditional standard
deviations, as they would be at the current spread if the likelihood were normal. That is centred
along the directions that the data fix, and non-centred along those that they do not.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._labelled import Floats
from almer.models._likelihood import Likelihood
from almer.models._model import Block
from almer.models._priors import Prior
from almer.models._tariff_density import SPREADS, TariffDensity


class TariffPosterior(Block):
    """A point holds the values, then one coordinate for each spread, and last any nuisance."""

    standard = True

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self._density = density = TariffDensity(likelihood, priors)
        point, nuisance, spreads = density.peak()
        shift, self._root, self._stages = density.stages(point, nuisance, spreads)
        self._centre, self._shift = shift[:, 0].copy(), shift[:, 1:].copy()
        # A spread is unit * softplus(centre + width * x), which has no wall at either end.
        self._spreads = []
        for chances in density.chances(point, self._stages):
            unit = chances @ SPREADS / 2
            x = SPREADS / unit + np.log(-np.expm1(-SPREADS / unit))
            centre = chances @ x
            self._spreads.append((unit, centre, np.sqrt(chances @ (x - centre) ** 2 + 1e-4)))
        self._has_nuisance = likelihood.start is not None
        self._nuisance = (
            density.nuisance_near(point, nuisance) if self._has_nuisance else (0.0, 0.0)
        )
        self.name, self.signature = likelihood.effects.part, likelihood.signature
        self.start = np.zeros(density.count + len(density.groups) + self._has_nuisance)
        self.size = len(likelihood.inner) // 3
        if density.groups or len(density.positive):
            self.acceptance = 0.9

    def _unpack(self, x: Floats) -> tuple[Floats, list[Any]]:
        """The density's point, and what each group's values were made from."""
        density, made = self._density, []
        free = self._centre + x[..., : density.free] @ self._root.T
        if not density.groups:
            return free, []
        point = np.empty((*x.shape[:-1], density.count))
        for i in reversed(range(len(density.groups))):
            group, stage, (unit, centre, width) = (
                density.groups[i],
                self._stages[i],
                self._spreads[i],
            )
            raw = centre + width * x[..., density.count + i, None]
            spread = unit * np.logaddexp(0, raw)
            variance = 1 / (stage.information + 1 / (group.variance * spread**2))
            score = stage.score - point[..., group.place.stop :] @ stage.coupling.T
            along = variance * score + np.sqrt(variance) * x[..., group.place]
            point[..., group.place] = along @ stage.axes.T
            made.append((raw[..., 0], spread[..., 0], variance, score))
        point[..., : density.free] = free + point[..., density.free :] @ self._shift.T
        return point, made[::-1]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        density, out = self._density, np.empty(len(x))
        point, made = self._unpack(x)
        value, gradient, slope = density(point, self._nuisance[0] + self._nuisance[1] * x[-1])
        out[-1] = slope * self._nuisance[1]
        out[: density.free] = gradient[: density.free] @ self._root
        if made:
            gradient[density.free :] += gradient[: density.free] @ self._shift
        for i, (raw, spread, variance, score) in enumerate(made):
            group, stage, (unit, _, width) = density.groups[i], self._stages[i], self._spreads[i]
            own, slopes, by_log = group.density(point[group.place], spread)
            along, deviation = (gradient[group.place] + slopes) @ stage.axes, np.sqrt(variance)
            out[group.place] = along * deviation
            gradient[group.place.stop :] -= (along * variance) @ stage.coupling
            by_log_variance = along * (variance * score + deviation * x[group.place] / 2) + 0.5
            by_log += by_log_variance @ variance * 2 / (group.variance * spread**2)
            prior, prior_slope = group.prior(np.log(spread))
            rise = special.expit(raw)
            value += own + np.log(deviation).sum() + prior + np.log(rise / spread)
            by_raw = (by_log + prior_slope - 1) * unit * rise / spread + 1 - rise
            out[density.count + i] = by_raw * width
        return value, out

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        likelihood, (point, made) = self._density.likelihood, self._unpack(points)
        named = likelihood.effects.variables(self._density.values(point), [m[1] for m in made])
        return named | likelihood.variables(self._nuisance[0] + self._nuisance[1] * points[..., -1])
