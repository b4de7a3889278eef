"""One part of a tariff, in coordinates in which its posterior is nearly standard normal.

How tightly a group's values are held depends on its spread, which makes a funnel in any fixed
coordinates. So each value is measured from its conditional mean, in conditional standard
deviations, as they would be at the current spread if the likelihood were normal. That is centred
along the directions that the data fix, and non-centred along those that they do not.
"""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.jit import density_address
from almer._core.labelled import Floats
from almer._core.packing import packed
from almer.models._model import Block
from almer.models._priors import Prior, form_of
from almer.models._tariff import compiled
from almer.models._tariff.density import SPREADS, Stage, TariffDensity
from almer.models._tariff.hierarchy import Tables, backward, forward
from almer.models._tariff.likelihood import Likelihood


class TariffPosterior(Block):
    """A point holds the values, then one coordinate for each spread, and last any nuisance."""

    standard = True

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self._priors = priors
        self._density = density = TariffDensity(likelihood, priors)
        point, nuisance, spreads = density.peak()
        shift, self._root, stages = density.stages(point, nuisance, spreads)
        self._centre, self._shift = shift[:, 0].copy(), shift[:, 1:].copy()
        self._tables = _tables(density, stages, density.chances(point, stages)) if stages else None
        self._has_nuisance = likelihood.start is not None
        self._nuisance = (
            density.nuisance_near(point, nuisance) if self._has_nuisance else (0.0, 0.0)
        )
        self.name, self.signature = likelihood.effects.part, likelihood.signature
        self.start = np.zeros(density.count + len(density.groups) + self._has_nuisance)
        self.size = len(likelihood.inner) // 3
        if density.groups or len(density.positive):
            self.acceptance = 0.9

    def _unpack(self, x: Floats) -> tuple[Floats, Any]:
        """The density's point, and what its groups' values were made from."""
        free = self._centre + self._root @ x[: len(self._centre)]
        if self._tables is None:
            return free, None
        made = forward(*self._tables, x[len(free) :])
        return np.concatenate([free + self._shift @ made[0], made[0]]), made

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        free, out = len(self._centre), np.empty(len(x))
        point, made = self._unpack(x)
        value, gradient, slope = self._density(point, self._nuisance[0] + self._nuisance[1] * x[-1])
        out[-1] = slope * self._nuisance[1]
        out[:free] = gradient[:free] @ self._root
        if self._tables is not None:
            by_logs = np.log(made[1])
            for i, group in enumerate(self._density.groups):
                prior, by_logs[i] = group.prior(by_logs[i])
                value += prior
            slopes = gradient[free:] + gradient[:free] @ self._shift
            value += backward(*self._tables, x[free:], made, slopes, by_logs, out[free:])
        return value, out

    def compiled(self) -> tuple[int, Floats] | None:
        likelihood, effects = self._density.likelihood, self._density.likelihood.effects
        if any(piece.rise for piece in effects.pieces):
            return None
        if (address := density_address(compiled.density)) is None:
            return None
        # A piece with a spread has one prior, which is its spread's.
        counts = [1 if piece.spread else piece.size for piece in effects.pieces]
        forms = np.repeat([form_of(self._priors[p.prior]) for p in effects.pieces], counts, 0)
        matrix = effects.matrix
        rows = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
        facts = density_address(likelihood.kernel), *self._nuisance
        free = self._centre, self._root, self._shift
        tables: Any = self._tables or [[]] * 4
        return address, packed(facts, likelihood.data, *free, effects.offset, *rows, forms, *tables)

    def densities(self, points: Floats) -> Floats:
        if (own := self.compiled()) is None:
            return super().densities(points)
        return np.array([compiled.density(x, np.zeros(len(x)), own[1]) for x in points])

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        likelihood, shape = self._density.likelihood, (*points.shape[:-1], -1)
        each = [self._unpack(x) for x in np.array(points).reshape(-1, points.shape[-1])]
        values = self._density.values(np.reshape([point for point, _ in each], shape))
        spreads: Any = np.reshape([made[1] for _, made in each], shape).T.mT if self._tables else []
        named = likelihood.effects.variables(values, list(spreads))
        return named | likelihood.variables(self._nuisance[0] + self._nuisance[1] * points[..., -1])


def _tables(density: TariffDensity, stages: list[Stage], chances: list[Floats]) -> Tables:
    layout, scales, used = [], [], 0
    for group, stage, chance in zip(density.groups, stages, chances, strict=True):
        size, first = group.piece.size, group.place.start - density.free
        layout.append([first, size, used, used + size**2, group.piece.jumps])
        used += size**2 + stage.coupling.size
        # A spread is unit * softplus(centre + width * x), which has no wall at either end.
        unit = chance @ SPREADS / 2
        x = SPREADS / unit + np.log(-np.expm1(-SPREADS / unit))
        width = np.sqrt(chance @ (x - chance @ x) ** 2 + 1e-4)
        scales.append([unit, chance @ x, width, group.variance])
    entries = np.concatenate([a.ravel() for s in stages for a in (s.axes.T, s.coupling)])
    normal = np.hstack([[stage.information, stage.score] for stage in stages])
    return Tables(np.array(layout, float), entries, normal, np.array(scales))
