"""Metropolis jumps, for a posterior with several modes or long arms.

A mixture has several modes when its spare class could serve in more than one place. NUTS does not
cross between them, and all its chains may agree on the wrong one. So each draw then takes some
steps of an independence sampler, which leave the posterior unchanged whatever they propose. The
proposals come from Student laws at every mode, and from more that are fitted to the draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats
from almer.models._laplace import laplace
from almer.models._model import Block

_FREEDOM = 6.0
_NEGLIGIBLE = 12.0  # The log of how much less mass than the best a mode may have.
_FITTED_TERMS = 12
_SWEEPS = (3, 3, 3, 3, 3, 3, 3, 19)  # The proposal is fitted anew before each round.


class Students(NamedTuple):
    """A mixture of multivariate Student laws. Each root turns standard draws into a term's."""

    weights: Floats
    centres: Floats
    roots: Floats

    def terms(self, points: Floats) -> tuple[Floats, Floats]:
        """By term and point: the weighted log density plus a constant, and the squared distance."""
        offsets = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        squares = np.einsum("kia,kia->ki", offsets, offsets)
        heights = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        power = (_FREEDOM + points.shape[1]) / 2
        return heights[:, None] - power * np.log1p(squares / _FREEDOM), squares

    def log_density(self, points: Floats) -> Floats:
        return np.asarray(special.logsumexp(self.terms(points)[0], axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        term = rng.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return np.asarray(self.centres[term] + np.einsum("iab,ib->ia", self.roots[term], steps))


def find_modes(block: Block) -> Students:
    """The distinct modes that the block's starts lead to, the heaviest first."""
    found = [laplace(block, start, block.nudge) for start in block.starts()]
    masses = np.array([block(mode)[0] + np.linalg.slogdet(root)[1] for mode, root in found])
    best, *others = np.argsort(-masses)
    kept = [best]
    for i in others:
        gaps = [np.linalg.solve(found[j][1], found[i][0] - found[j][0]) for j in kept]
        if masses[i] > masses[best] - _NEGLIGIBLE and min(gap @ gap for gap in gaps) > 1:
            kept.append(i)
    centres, roots = (np.array([found[i][part] for i in kept]) for part in (0, 1))
    return Students(np.full(len(kept), 1 / len(kept)), centres, roots)


def jump(block: Block, points: Floats, modes: Students, rng: np.random.Generator) -> Floats:
    """Move each of the draws, which are laid out by chain, draw and coordinate."""
    here = points.reshape(-1, points.shape[-1]).copy()
    heights = block.densities(here)
    for sweeps in _SWEEPS:
        fitted = _fit(here, modes.roots[0], rng)
        # A wider copy reaches along arms that the draws have yet to fill.
        wider = Students(fitted.weights / 2, fitted.centres, 2.5 * fitted.roots)
        terms = zip(modes._replace(weights=modes.weights / 5), fitted, wider, strict=True)
        proposal = Students(*map(np.concatenate, terms))
        ratios = heights - proposal.log_density(here)
        for _ in range(sweeps):
            there = proposal.draw(len(here), rng)
            with np.errstate(all="ignore"):  # NaN, far out, is never accepted.
                offered = block.densities(there)
                gains = offered - proposal.log_density(there)
                moves = (gains + rng.exponential(size=len(here)) > ratios) & (gains < np.inf)
            here[moves], heights[moves], ratios[moves] = there[moves], offered[moves], gains[moves]
    return here.reshape(points.shape)


def _fit(points: Floats, root: Floats, rng: np.random.Generator) -> Students:
    """Fit a mixture by expectation-maximisation. A little of `root` keeps terms from collapsing."""
    count = min(_FITTED_TERMS, 1 + len(points) // 100)
    centres = points[rng.choice(len(points), count, replace=False)]
    fitted = Students(np.ones(count), centres, np.repeat(root[None], count, 0))
    for _ in range(10):
        logs, squares = fitted.terms(points)
        shares = special.softmax(logs, axis=0) + 1e-12
        pulls = shares * (_FREEDOM + points.shape[1]) / (_FREEDOM + squares)
        centres = pulls @ points / pulls.sum(1, keepdims=True)
        offsets, sizes = points - centres[:, None], shares.sum(1)
        scatter = (offsets.mT * pulls[:, None]) @ offsets + root @ root.T
        roots = np.linalg.cholesky(scatter / (sizes + 1)[:, None, None])
        fitted = Students(sizes / len(points), centres, roots)
    return fitted
