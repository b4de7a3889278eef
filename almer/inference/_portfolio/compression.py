"""Grouping a portfolio's rows into a few lines, each of them one negative binomial.

Under a negative binomial tariff each risk has its own gamma factor. A line that stands for many
risks has exactly their mean and variance, but not their third cumulant. So the line that loses
most of it is split, again and again, by the rows' expected amounts or by their mean claims.

`kept` is the share of each cell's mean claim that the insurer retains, at a typical draw.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from almer._core.labelled import Floats, Integers
from almer._core.quadrature import gauss_rule
from almer._core.threads import in_slices
from almer.inference._portfolio.cell_classes import CLASSES, classify
from almer.inference._portfolio.rates import Rates

MOST_LINES = 32


class CompressedCells(NamedTuple):
    """For each draw and line a count, and a few weighted mean claims that stand for its cells."""

    mu: Floats
    alpha: Floats | None
    means: Floats
    weights: Floats


def partitions(rates: Rates, kept: Floats, second_moment: float) -> Iterator[list[Integers]]:
    """The groups of like rows, divided into 1, 2, 4, … lines; claims have this relative moment."""
    cell, exposure, rows, _ = rates.data.groups
    lines = [np.arange(len(cell))]
    yield lines
    if rates.alpha is None:
        return
    some = slice(None, None, max(1, rates.count // 20))
    frequency, mean = (
        np.median(rates.of(p, some), axis=0)[cell] for p in ("frequency", "severity")
    )
    mean *= kept[cell] / mean.mean()
    amount, alpha = exposure * frequency * mean, np.median(rates.alpha)
    terms = rows * np.array([amount, amount**2, amount**3, amount * mean, amount**2 * mean])

    def loss(sums: Floats) -> Floats:
        first, second, third, mixed, mixed_second = sums
        by_size = 3 * second_moment * np.abs(mixed_second - second * mixed / first)
        return np.asarray(by_size + 2 / alpha * np.abs(third - second**2 / first))

    def split(line: Integers) -> list[Integers]:
        options = []
        for key in (amount, mean):
            order = line[np.argsort(key[line], kind="stable")]
            own = terms.take(order, 1)
            left, right = own.cumsum(1), own[:, ::-1].cumsum(1)[:, ::-1]
            losses = loss(left[:, :-1]) + loss(right[:, 1:])
            options.append((losses.min(), np.split(order, [losses.argmin() + 1])))
        return min(options, key=lambda option: option[0])[1]

    most, losses = min(MOST_LINES, len(cell)), [0.0]
    while len(lines) < most:
        worst = int(np.argmax(losses))
        halves = split(lines[worst])
        lines = [*lines[:worst], *halves, *lines[worst + 1 :]]
        own = [float(loss(terms.take(half, 1).sum(1))) if len(half) > 1 else -1 for half in halves]
        losses[worst : worst + 1] = own
        if len(lines) == most or len(lines).bit_count() == 1:
            yield lines


def merge(
    rates: Rates, partition: list[Integers], nodes: int, draws: Integers, kept: Floats
) -> CompressedCells:
    """Merge the rows of each line, keeping `nodes` mean claims for it."""
    cell, exposure, rows, _ = rates.data.groups
    members = [np.unique(cell[line], return_inverse=True) for line in partition]
    cells = np.concatenate([own for own, _ in members])
    years, squares = (
        np.concatenate(
            [
                np.bincount(which, weights[line])
                for line, (_, which) in zip(partition, members, strict=True)
            ]
        )
        for weights in (rows * exposure, rows * exposure**2)
    )
    volumes = np.column_stack([years, years * kept[cells], squares * kept[cells] ** 2])
    lengths = np.array([len(own) for own, _ in members], np.int64)
    places, room = (
        rates.design.places(rates.data.cells[cells]),
        min(2 * CLASSES, int(lengths.max())),
    )
    frequency = rates.coefficients["frequency"][draws]
    severity = rates.coefficients.get("severity", np.zeros_like(rates.coefficients["frequency"]))[
        draws
    ]
    pooling = np.empty((len(draws), len(partition)))

    def compress(block: slice) -> Floats:
        points = np.zeros((2, *pooling[block].shape, room))
        used = classify(
            places,
            lengths.cumsum(),
            volumes,
            frequency[block],
            severity[block],
            points,
            pooling[block],
        )
        means, claims = points[..., :used].reshape(2, -1, used)
        # Gauss's rule for the square root resolves small means as well as large ones, and from
        # three nodes on it still keeps the mean and variance exactly.
        return np.reshape(gauss_rule(np.sqrt(means), claims, nodes), (2, -1, len(partition), nodes))

    grain = max(1, 2**17 // (len(partition) * room))
    roots, claims = np.concatenate(in_slices(compress, len(draws), grain), axis=1)
    mu = claims.sum(-1)
    alpha = None if rates.alpha is None else rates.alpha[draws, None] * pooling
    return CompressedCells(mu, alpha, roots**2, claims / mu[..., None])


def unmerged(rates: Rates, draws: Integers, by_cell: bool) -> CompressedCells:
    """A line for each group of like rows, or one Poisson line that keeps every cell."""
    frequency, mean = (rates.of(part, draws) for part in ("frequency", "severity"))
    if by_cell or rates.alpha is None:
        claims = frequency * rates.data.by_cell(rates.data.exposure)
        mu = claims.sum(1, keepdims=True)
        return CompressedCells(mu, None, mean[:, None], (claims / mu)[:, None])
    cell, exposure, rows, _ = rates.data.groups
    means = mean[:, cell, None]
    mu, alpha = frequency[:, cell] * exposure * rows, rates.alpha[draws, None] * rows
    return CompressedCells(mu, alpha, means, np.ones_like(means))
