"""What a damped series has to know of a total beforehand.

The `start`, the `atoms` and the `ripple` are bounds that its accuracy rests on. The rest are
guesses from a few values of the claims' survival function, and poor ones cost only time.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats, Integers, Layout
from almer._core.threads import in_slices
from almer.laws import SizeLaw
from almer.laws._counts.generating_function import Complexes
from almer.laws._plain import PlainSize, plain
from almer.laws._sizes.outline import Outline, joined
from almer.laws._sizes.waves import Waves
from almer.risk._aggregate.claims import ripple
from almer.risk._aggregate.count_tree import cgf_of

_STEPS = 2.0 ** np.arange(-13, 13)  # In units of a year's typical largest claim.
_SHIFTED_FROM = 3000  # With fewer claims than this, the window may as well start at 0.


class Facts(NamedTuple):
    start: Floats  # The total is below this with a probability under exp(-45).
    centre: Floats
    spread: Floats
    zero: Floats  # The probability of a total of 0.
    atoms: Floats  # That of all its other atoms.
    tilted: Floats  # The log of that, with each weighted by 4 to the power of its number of claims.
    largest_atom: Floats  # That of a single claim.
    ripple: Floats  # The frequency up to which bunched claims may revive the transform.
    dead: Floats  # The terms, per unit of the window's width, after which it has died away.

    def atoms_near(self, x: Floats) -> Floats:
        """A bound on the atoms above x / 2. A taper takes care of those further away."""
        logs = self.tilted - np.log(2) * x / self.largest_atom
        return np.asarray(np.fmin(self.atoms, np.exp(logs)))


class Counts(NamedTuple):
    """Negative binomial laws, by row and line. With `programs`, they only resemble the counts."""

    mu: Floats
    alpha: Floats
    programs: Floats | None = None
    bunches: Floats | None = None  # The mean size of the groups in which claims come, or 0.


class Profile:
    @np.errstate(all="ignore")
    def __init__(self, sizes: Sequence[SizeLaw], wide: Layout, counts: Counts) -> None:
        self.mu, self.alpha, self.programs, self._bunches = counts
        mu = counts.mu
        self._laws = [
            (plain(size), [a.reshape(len(mu), -1, *a.shape[1:]) for a in plain(size).flat(wide)])
            for size in sizes
        ]
        every, grain = np.arange(len(mu)), 1 + 2000 // mu.shape[1]
        parts = in_slices(lambda part: self._survey(every[part]), len(mu), grain)
        self._x, self._passing, self.end, *facts = map(np.concatenate, zip(*parts, strict=True))
        self._facts = Facts(*facts)

    def _by_line(self, rows: Integers, work: Callable[..., Any], *given: Floats) -> Any:
        """What a law's kernel gives, by row and line. It is `given` a value for each row."""
        found = []
        for law, arguments in self._laws:
            copies = arguments[0].shape[1]
            own = (a[rows].reshape(-1, *a.shape[2:]) for a in arguments)
            values = work(law, *(a.repeat(copies, axis=-1) for a in given), *own)
            found.append(values.reshape(len(rows), copies, *values.shape[1:]))
        if len(found) == 1:
            return found[0]
        return np.stack(found, 2).reshape(len(rows), -1, *found[0].shape[2:])

    def transforms(self, rows: Integers, waves: Waves) -> Complexes:
        def work(law: PlainSize, *arrays: Any) -> Complexes:
            return law.transform(Waves._make([*arrays[:4], waves.terms]), *arrays[4:])

        return np.ascontiguousarray(self._by_line(rows, work, *waves[:4]))

    def _sf(self, rows: Integers, x: Floats) -> Floats:
        """By row, line and point, for points by point and row."""
        return np.asarray(self._by_line(rows, lambda law, *own: law.sf(*own).T, x))

    def _log_none(self, rows: Integers, chances: Floats) -> Floats:
        """The log probability that no claim is of a kind that has these chances, by line."""
        if self.programs is not None:
            logs = cgf_of(self.programs, rows, -chances[..., None].clip(max=1) + 0j)
            return np.asarray(logs.real[:, 0], float)
        expected, alpha = self.mu[rows] * chances, self.alpha[rows]
        each = np.where(alpha < np.inf, -alpha * np.log1p(expected / alpha), -expected)
        return np.asarray(each.sum(1))

    def _survey(self, rows: Integers) -> tuple[Floats, ...]:
        mu, alpha = self.mu[rows], self.alpha[rows]
        positive = self._sf(rows, np.zeros(len(rows)))
        level, largest = np.minimum((mu * positive).sum(1) / 2, 1), np.full(len(rows), 2.0**-256)
        for power in 2.0**2 ** np.arange(8, -1, -1):
            further = (mu * self._sf(rows, largest * power)).sum(1) > level
            largest = np.where(further, largest * power, largest)
        x = np.outer(largest, _STEPS)
        each = mu[..., None] * self._sf(rows, x.T)
        passing, areas = each.sum(1), each * x[:, None] * np.log(2)
        areas[..., 0] *= 2
        usual = _STEPS <= 2
        means = areas[..., usual].sum(2)
        squares = (2 * areas.sum(1) * x).cumsum(1)
        between = (means**2 / alpha).sum(1)
        # Claims up to about 2 / t take t² / 2 times their squares off the transform's logarithm.
        faded = (2 * squares + 4 * between[:, None]) / x**2 > 36
        last = faded.shape[1] - 1 - faded[:, ::-1].argmax(1)[:, None]
        variance = np.take_along_axis(squares, last, 1)[:, 0] + between
        dead = np.where(faded.any(1), np.sqrt(72 / variance) / np.pi, np.inf)
        spread = np.sqrt(squares[:, usual][:, -1] + between)
        end = np.where(passing < 1e-17, x, np.inf).min(1)
        log_zero = self._log_none(rows, positive)
        atoms, tilted, heaviest, frequency = self._lumps(rows, positive)
        is_shifted = self.programs is None and (mu.sum(1) > _SHIFTED_FROM).any()
        start = self._start(rows, largest) if is_shifted else 0 * spread
        if self._bunches is not None and self._bunches.any():
            clumps = self._bunches[rows] * means / mu
            echo = np.where(clumps > 0, 8 * np.pi / clumps, 0).max(1)
            frequency = np.maximum(frequency, np.minimum(echo, self._faded(rows, np.pi * dead)))
        atoms = np.exp(atoms) * -np.expm1(log_zero - atoms)
        centre, zero = means.sum(1), np.exp(log_zero)
        facts = Facts(start, centre, spread, zero, atoms, tilted, heaviest, frequency, dead)
        return x, passing, end, *facts

    def _faded(self, rows: Integers, guess: Floats) -> Floats:
        """A frequency from which claims differ too much for their clusters to come into step.

        Whatever the phase of a claim's transform, the total's is at most what its modulus gives.
        """
        step, far = np.where((guess > 0) & (guess < np.inf), guess, 1), np.full(len(rows), np.inf)
        losses = 1 - np.abs(1 + self.transforms(rows, Waves(1e-9 * step, step, far, far, 17)))
        logs = np.column_stack([self._log_none(rows, own) for own in np.moveaxis(losses, 2, 0)])
        return np.asarray(np.where(logs < -40, np.outer(step, np.arange(17)), np.inf).min(1))

    def _start(self, rows: Integers, cut: Floats) -> Floats:
        """The lower tail of a sum of positive claims is no heavier than the normal one."""
        first, second = (
            self.mu[rows] * self._by_line(rows, lambda law, *a, n=n: law.moment(n, *a), cut)
            for n in (1, 2)
        )
        variance = (second + first**2 / self.alpha[rows]).sum(1)
        return np.asarray(np.maximum(first.sum(1) - np.sqrt(90 * variance), 0))

    def _lumps(self, rows: Integers, positive: Floats) -> tuple[Floats, ...]:
        """The log probability that every claim is an atom, and the next three of the `Facts`."""
        outlines = [
            law.outline(*(a[rows] for a in arguments)).spread((len(rows), arguments[0].shape[1]))
            for law, arguments in self._laws
        ]

        def atoms(low: Floats, high: Floats) -> Floats:
            each = [
                (own.masses * ((own.values > low[:, None]) & (own.values <= high[:, None]))).sum(0)
                for own in outlines
            ]
            return np.stack(each, 2).reshape(len(rows), -1)

        def blur(low: Floats, high: Floats) -> Floats:
            chances = self._sf(rows, low) - self._sf(rows, high) - atoms(low, high)
            return -self._log_none(rows, chances.clip(0))

        parts = len(outlines)
        whole = joined(
            [
                Outline(*(np.moveaxis(a, 2, 1).reshape(-1, len(rows)) for a in weighted))
                for i, own in enumerate(outlines)
                for weighted in [own._replace(masses=own.masses * self.mu[rows, i::parts])]
            ]
        )
        edges = np.zeros(len(rows)), np.full(len(rows), np.inf)
        chances, largest = atoms(*edges), (whole.values * (whole.masses > 0)).max(0, initial=0)
        tilted = np.fmin(self._log_none(rows, positive - 4 * chances), np.inf)
        logs = self._log_none(rows, (positive - chances).clip(0))
        return logs, tilted, largest, ripple(whole, edges[1], blur)

    def facts(self, size: int, group: Integers) -> Facts:
        """Those of the mixtures of these groups of `size` adjacent rows."""
        each = Facts(*(array.reshape(-1, size) for array in self._facts))
        spread = np.sqrt((each.spread**2).mean(1) + each.centre.var(1))
        found = Facts(*(array.mean(1) for array in each))._replace(
            start=each.start.min(1),
            spread=spread,
            tilted=np.logaddexp.reduce(each.tilted, 1) - np.log(size),
            largest_atom=each.largest_atom.max(1),
            ripple=each.ripple.max(1),
        )
        return Facts(*(array[group] for array in found))

    def quantile(self, size: int, group: Integers, tail: Floats) -> Floats:
        """A guess, which allows both for many claims and for one large one."""
        rows = group[:, None] * size + np.arange(0, size, 1 + size // 200)
        logs, level = np.log(self._passing[rows] + 1e-300), np.log(tail)[:, None]
        last = ((logs > level[..., None]).sum(-1, keepdims=True) - 1).clip(0, len(_STEPS) - 2)
        before, after = (np.take_along_axis(logs, last + i, -1)[..., 0] for i in (0, 1))
        steps = np.nan_to_num((before - level) / (before - after)).clip(0, 8)
        jumps = np.take_along_axis(self._x[rows], last, -1)[..., 0] * 2**steps
        jump = np.sort(jumps, axis=1)[:, 3 * rows.shape[1] // 4]
        facts, score = self.facts(size, group), np.maximum(-special.ndtri(tail), 0.5)
        return np.asarray(facts.centre + np.hypot(score * facts.spread, jump))
