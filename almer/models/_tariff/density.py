"""The density of one part of a tariff in its own variables, and a normal law close to it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from almer._core.labelled import Floats
from almer.models._priors import Prior, density
from almer.models._tariff.effects import STEP_SHAPE, Piece
from almer.models._tariff.likelihood import Likelihood, gram
from almer.models._tariff.monotone_prior import Rise

SPREADS = np.geomspace(1e-4, 10, 400)


class Group(NamedTuple):
    """The values of a piece with a spread."""

    place: slice
    piece: Piece
    prior: Any

    @property
    def variance(self) -> float:
        """That of a value, at a spread of 1. Jumps are rare, so they count for less than theirs."""
        return 1.5 if self.piece.jumps else 1.0


class Stage(NamedTuple):
    """Along `axes`, a group's likelihood is normal with this `information`.

    Its linear term is `score - coupling @ later`, given the values of the later groups. The earlier
    values have been integrated out.
    """

    axes: Floats
    information: Floats
    score: Floats
    coupling: Floats


class TariffDensity:
    """A point holds the pieces' values. A step is its scale times `_ramp(x)`; see also `Rise`."""

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self.likelihood, effects = likelihood, likelihood.effects
        self._offset, self._matrix = effects.offset, effects.matrix
        if np.prod(self._matrix.shape) < 20_000:
            self._matrix = self._matrix.toarray()
        self._transposed = self._matrix.T.copy()
        square = effects.matrix.shape[0] == effects.matrix.shape[1] == effects.matrix.nnz
        # Most tariffs have a value for each coefficient and nothing else, which saves two products.
        self._direct = square and (effects.matrix.diagonal() == 1).all() and not self._offset.any()
        self.count = effects.slices[-1].stop
        self.groups: list[Group] = []
        places: dict[str, list[int]] = {}
        for piece, place in zip(effects.pieces, effects.slices, strict=True):
            if piece.spread:
                self.groups.append(Group(place, piece, density(priors[piece.prior])))
            else:
                places.setdefault(piece.prior, []).extend(range(place.start, place.stop))
        self.free = self.groups[0].place.start if self.groups else self.count
        self._stairs = [
            (own, Rise(priors["rise"], piece.size))
            for piece, own in zip(effects.pieces, effects.slices, strict=True)
            if piece.rise
        ]
        rises = [own.start - 1 for own, _ in self._stairs]
        self.positive = np.setdiff1d(np.array(places.pop("rise", []), int), rises)
        self.scales = np.ones(len(self.positive))
        # Normal priors, the usual ones, are taken all at once.
        self._means, self._pulls = np.zeros((2, self.count))
        self._pulls[rises] = 1
        for name in [name for name in places if priors[name]["dist"] == "Normal"]:
            own, prior = places.pop(name), priors[name]
            self._means[own], self._pulls[own] = prior["mu"], prior["sigma"] ** -2
        self._priors = [(np.array(own), density(priors[name])) for name, own in places.items()]

    def _stepped(self, point: Floats) -> tuple[Floats, Any]:
        """The values but for the rises, on which no coefficient depends; and the ramp's slopes."""
        if not len(self.positive):
            return point, None
        values, (ramp, *slopes) = point.copy(), _ramp(point[..., self.positive])
        values[..., self.positive] = self.scales * ramp
        return values, slopes

    def values(self, point: Floats) -> Floats:
        values = self._stepped(point)[0]
        for steps, rise in self._stairs:
            values[..., steps.start - 1] = rise.at(
                point[..., steps.start - 1], values[..., steps].sum(-1)
            )
        return values

    def coefficients(self, point: Floats) -> Floats:
        return np.asarray(self._offset + self._matrix @ self._stepped(point)[0])

    def __call__(self, point: Floats, nuisance: float) -> tuple[float, Floats, float]:
        """The log density without the groups' priors, and its slopes."""
        stepped = self._stepped(point)
        coefficients = point if self._direct else self._offset + self._matrix @ stepped[0]
        value, gradient, slope = self.likelihood(coefficients, nuisance)
        gradient = gradient if self._direct else self._transposed @ gradient
        return value + self._add_priors(point, stepped, gradient), gradient, slope

    def _add_priors(self, point: Floats, stepped: tuple[Floats, Any], gradient: Floats) -> float:
        """Turn slopes in the values into slopes in the point, and add those of the priors."""
        offsets = point - self._means
        slopes = offsets * self._pulls
        value = -0.5 * float(slopes @ offsets)
        gradient -= slopes
        for place, prior in self._priors:
            values, slopes = prior(point[place])
            value += values.sum()
            gradient[place] += slopes
        if len(self.positive):
            values, (chain, bend) = stepped
            for steps, rise in self._stairs:
                own = values[steps]
                shared, slope = rise.marginal(own.sum())
                value += shared + (STEP_SHAPE - 1) * np.log(own).sum()
                gradient[steps] += (STEP_SHAPE - 1) / own + slope
            value += np.log(chain).sum()
            gradient[self.positive] = gradient[self.positive] * self.scales * chain + bend
        return value

    def _information(self, point: Floats, nuisance: float) -> Floats:
        """The likelihood's, in the values."""
        weights = self.likelihood.weights(self.coefficients(point), nuisance)
        inner = self._transposed @ gram(self.likelihood.matrix, weights)
        return np.asarray(self._transposed @ inner.T)

    def curvature(self, point: Floats, nuisance: float) -> Floats:
        """That of the density, kept positive for the values without a spread."""
        chain = np.ones(self.count)
        chain[self.positive] = self.scales * _ramp(point[self.positive])[1]
        found = self._information(point, nuisance) * np.outer(chain, chain)
        slopes = self._transposed @ self.likelihood(self.coefficients(point), nuisance)[1]

        def moved(places: Any) -> Floats:
            there, own = point.copy(), slopes.copy()
            there[places] += 1e-5
            self._add_priors(there, self._stepped(there), own)
            return np.asarray(own / 1e-5)

        here, alone = moved([]), np.setdiff1d(np.arange(self.free), self.positive)
        found[alone, alone] += np.maximum((here - moved(alone))[alone], 0.02)
        if len(self.positive):
            rows = np.array([(here - moved(i))[self.positive] for i in self.positive])
            sizes, axes = np.linalg.eigh((rows + rows.T) / 2)
            found[np.ix_(self.positive, self.positive)] += axes * np.abs(sizes).clip(0.1) @ axes.T
        return np.asarray(found)

    def _precisions(self, spreads: Floats) -> Floats:
        found = np.zeros(self.count)
        for group, spread in zip(self.groups, spreads, strict=True):
            found[group.place] = 1 / (group.variance * spread**2)
        return found

    def peak(self) -> tuple[Floats, float, Floats]:
        """Roughly: the mode given the spreads, its nuisance, and spreads that suit it."""
        point, nuisance = np.zeros(self.count), self.likelihood.start or 0.0
        if len(self.positive):
            loose = np.linalg.inv(self._information(point, nuisance) + np.eye(self.count))
            self.scales = np.sqrt(loose.diagonal()[self.positive])
            # A step that the data press against zero has much less room than its standard error.
            there, nuisance, _ = self._climb(point, nuisance)
            slopes = self._transposed @ self.likelihood(self.coefficients(there), nuisance)[1]
            self.scales = 1 / np.hypot(1 / self.scales, slopes[self.positive].clip(max=0))
        return self._climb(point, nuisance)

    @np.errstate(all="ignore")
    def _climb(self, point: Floats, nuisance: float) -> tuple[Floats, float, Floats]:
        spreads = np.full(len(self.groups), 0.3)
        for _ in range(100):
            gain, point = self._step(point, nuisance, self._precisions(spreads))
            if gain < 10 + self.count and self.likelihood.start is not None:
                before, (nuisance, width) = nuisance, self.nuisance_near(point, nuisance)
                gain += ((nuisance - before) / width) ** 2 * 1e-4
            if gain < 1 and self.groups:
                previous = spreads
                stages = self.stages(point, nuisance, spreads)[2]
                spreads = np.exp([w @ np.log(SPREADS) for w in self.chances(point, stages)])
                gain += 0.01 * float((np.log(spreads / previous) ** 2).max())
            if gain < (1e-4 if self.groups or self.likelihood.start is not None else 1e-9):
                break
        return point, nuisance, spreads

    def _step(self, point: Floats, nuisance: float, precisions: Floats) -> tuple[float, Floats]:
        """Newton's, with halving: the gain that it promised, and where it ends."""
        value, gradient, _ = self(point, nuisance)
        value -= float(precisions @ point**2) / 2
        gradient -= precisions * point
        step = np.linalg.solve(self.curvature(point, nuisance) + np.diag(precisions), gradient)
        gain = float(gradient @ step)
        moved = float(np.abs(self.coefficients(point + step) - self.coefficients(point)).max())
        step *= min(1, 2 / max(moved, 1e-300))
        for _ in range(30):
            trial = point + step
            if self(trial, nuisance)[0] - precisions @ trial**2 / 2 > value:
                return gain, trial
            step /= 2
        return 0.0, point

    def nuisance_near(self, point: Floats, nuisance: float) -> tuple[float, float]:
        """A Newton step toward the likeliest nuisance, and its standard deviation."""
        coefficients = self.coefficients(point)
        low, high = (self.likelihood(coefficients, nuisance + h)[2] for h in (-1e-4, 1e-4))
        bend = max((low - high) / 2e-4, 0.3)
        return nuisance + float(np.clip((low + high) / 2 / bend, -1, 1)), bend**-0.5

    def stages(
        self, point: Floats, nuisance: float, spreads: Floats
    ) -> tuple[Floats, Floats, list[Stage]]:
        """The normal law about a point, factored so that each part is given all the later ones.

        The free values are `shift @ [1, later] + root @ z`. That gives the first two results.
        """
        matrix, free = self.curvature(point, nuisance), self.free
        score = self(point, nuisance)[1] + matrix @ point
        root = linalg.solve_triangular(linalg.cholesky(matrix[:free, :free]), np.eye(free))
        coupling = matrix[:free, free:]
        shift = root @ (root.T @ np.c_[score[:free], -coupling])
        matrix = matrix[free:, free:] + coupling.T @ shift[:, 1:]
        score, stages = score[free:] - coupling.T @ shift[:, 0], []
        for group, spread in zip(self.groups, spreads, strict=True):
            k = group.piece.size
            information, axes = np.linalg.eigh(matrix[:k, :k])
            stage = Stage(axes, information.clip(0), axes.T @ score[:k], axes.T @ matrix[:k, k:])
            through = stage.coupling.T / (stage.information + 1 / (group.variance * spread**2))
            matrix, score = (
                matrix[k:, k:] - through @ stage.coupling,
                score[k:] - through @ stage.score,
            )
            stages.append(stage)
        return shift, root, stages

    def chances(self, point: Floats, stages: list[Stage]) -> list[Floats]:
        """For each group, about the posterior probability of each of `SPREADS`."""
        found = []
        for group, stage in zip(self.groups, stages, strict=True):
            score = stage.score - stage.coupling @ point[group.place.stop :]
            variance = group.variance * SPREADS[:, None] ** 2
            ratio = 1 + stage.information * variance
            logs = (score**2 * variance / ratio - np.log(ratio)).sum(1) / 2
            found.append(special.softmax(logs + group.prior(np.log(SPREADS))[0]))
        return found


def _ramp(x: Floats) -> tuple[Floats, Floats, Floats]:
    """A positive function, its slope, and the slope of that slope's log.

    It is linear on the right, so that sums of steps which the data keep from zero stay normal. On
    the left it falls as exp(-x²), which gives a step near zero a normal tail too.
    """
    fall, share = np.logaddexp(0, -x), special.expit(-x)
    inner, slope = x - fall**2, 1 + 2 * fall * share
    rise = special.expit(inner)
    bend = (1 - rise) * slope - 2 * share * (share + fall * (1 - share)) / slope
    return np.logaddexp(0, inner), rise * slope, bend
