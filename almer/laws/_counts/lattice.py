"""Probabilities from a generating function, to relative accuracy, by a tilted FFT.

Tilting a law by exp(tilt · k) moves its body to the point that is asked for. The tilted law's
generating function on a circle is then the Fourier transform of a window of its probabilities.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, special

from almer._core.complex_math import EPSILON
from almer._core.errors import InputError
from almer._core.jit import entry, inner
from almer._core.labelled import Floats
from almer.laws._counts.generating_function import NOTHING, fragility, run_each, run_one

EXACTLY, AT_MOST, BEYOND = 0, 1, 2

_DEPTH = 42.0  # A window leaves out exp(-42) of the tilted law.
_LONGEST = 2**24
_LARGEST_CAP = 2048


@inner
def _height(program: Floats, tilt: float, k: float) -> float:
    """The log of Chernoff's bound on the tail from k."""
    value = run_one(program, complex(tilt))
    return value.real - tilt * k if math.isfinite(value.real) and abs(value.imag) < 1 else math.inf


@entry
def _tilt(program: Floats, k: float, side: float, heavy: bool) -> tuple[float, float]:
    """A tilt whose bound is within a factor e of the best, and the log of the best bound.

    The least such tilt keeps away from a singularity. A heavy tail has one at zero, so it gets the
    most negative instead.
    """
    high = 0.01 / (k + 1)
    here = _height(program, side * high, k)
    while high < 300:
        further = _height(program, side * 2 * high, k)
        if not further < here - 0.01 * high:
            break
        high, here = 2 * high, further
    low, high = 0.0, 2 * high
    for _ in range(50):
        left, right = low + 0.45 * (high - low), low + 0.55 * (high - low)
        at_left, at_right = _height(program, side * left, k), _height(program, side * right, k)
        if abs(at_left - at_right) < 1e-3:
            low = left
            break
        low, high = (left, high) if at_right < at_left else (low, right)
    best = min(0.0, _height(program, side * low, k))
    if best >= -1 and not heavy:
        return 0.0, best
    good, bad = low, max(low, 3.0) if heavy else 0.0
    while abs(good - bad) > 0.01 * abs(good - low) + 1e-6 * bad + 1e-9 * good:
        middle = (good + bad) / 2
        within = _height(program, side * middle, k) <= best + 1
        good, bad = (middle, bad) if within else (good, middle)
    return side * good, best


@entry
def _reach(program: Floats, tilt: float, side: float, step: float, depth: float) -> float:
    """The point on one side beyond which the tilted law is negligible, by Chernoff's bound."""
    base, best = _height(program, tilt, 0.0), math.inf
    while step > 1e-15 and _height(program, tilt + 2 * side * step, 0.0) == math.inf:
        step /= 4
    while step < 100:
        bound = (_height(program, tilt + side * step, 0.0) - base + depth) / step
        if not bound < best:
            break
        best, step = bound, 1.3 * step
    return side * best


@entry
def _survey(program: Floats, tilt: float) -> tuple[float, float, float]:
    """log G at the tilt, the error that cancellation puts into it, and log G at zero."""
    error = fragility(program, np.full(1, complex(tilt)), np.zeros(1))
    return _height(program, tilt, 0.0), error, run_one(program, NOTHING).real


@entry
def _running(values: Floats, decay: float) -> Floats:
    """Cumulative sums in which each earlier value counts `decay` times as much as the next."""
    sums = values.copy()
    for i in range(1, len(sums)):
        sums[i] += decay * sums[i - 1]
    return sums


class _Window:
    """A stretch of a tilted law's probabilities."""

    def __init__(self, program: Floats, k: float, tilt: float, least: float, most: float) -> None:
        base, error, log_zero = _survey(program, tilt)
        # An atom at zero that would drown the rest is taken out.
        zero = math.exp(log_zero - base) if least == 0 and base - log_zero < 0.5 else 0.0
        step, depth = 0.05 / (k + 1), _DEPTH - math.log(max(1 - zero, EPSILON))
        first = 0.0 if zero else max(least, np.floor(_reach(program, tilt, -1.0, step, depth)))
        last = min(most, np.ceil(_reach(program, tilt, 1.0, step, depth)))
        if not last - first < _LONGEST:
            raise InputError(
                f"The law is too widely spread to work out its probability at {k:g}: that would "
                f"take more than {_LONGEST:,} terms."
            )
        size = fft.next_fast_len(int(last - first) + 2, real=True)
        turns = np.arange(size // 2 + 1)
        points = tilt - 2j * np.pi / size * turns
        logs = run_each(program[None], np.zeros_like(turns), points[:, None])
        self.tilt, self.base, self.first = tilt, base, first
        values = np.exp(logs - self.base + 2j * np.pi / size * (turns * int(first % size) % size))
        with np.errstate(invalid="ignore"):
            slope = np.fmin(np.abs(np.gradient(logs)) * (size / (2 * np.pi)), last + 1)
        rounding = np.abs(values) * (np.minimum(np.abs(logs), 1e9) + np.abs(points) * slope)
        if zero:
            values = zero * special.expm1(logs - log_zero)
            rounding += abs(log_zero)
        self.mass = np.maximum(fft.irfft(values, size), 0)
        self.mass[0] += zero
        rounding += 4 * np.abs(values)
        self.noise = 2 * EPSILON * float(rounding.mean()) + 2 * math.exp(-depth)
        self.noise += error * (float(np.abs(values).mean()) + zero)
        self._sums: dict[bool, Floats] = {}

    def height(self, k: Floats | float) -> Floats:
        return np.asarray(self.base - self.tilt * k)

    def values(self, k: Floats, kind: int) -> tuple[Floats, Floats]:
        size = len(self.mass)
        upper = self.tilt > 0 or (self.tilt == 0 and kind == BEYOND)
        table, noise = self.mass, self.noise
        if kind != EXACTLY:
            k, order = k + upper, -1 if upper else 1
            if upper not in self._sums:
                self._sums[upper] = _running(table[::order].copy(), math.exp(-abs(self.tilt)))
            table = self._sums[upper][::order]
            noise *= min(size, 1 + 1 / max(abs(self.tilt), 1e-300))
        place = np.minimum(np.maximum(k - self.first, 0), size - 1)
        outside = k - self.first - place
        empty = outside != 0 if kind == EXACTLY else outside > 0 if upper else outside < 0
        scale = np.exp(np.minimum(self.height(place + self.first), 700))
        values = np.where(empty, 0.0, table[place.astype(np.int64)] * scale)
        errors = noise * np.exp(np.minimum(self.height(k), 700))
        if kind != EXACTLY and upper != (kind == BEYOND):
            values, errors = 1 - values, errors + EPSILON
        return np.minimum(np.maximum(values, 0), 1), errors


class Lattice:
    """One law's probabilities. It keeps the windows that it has worked out.

    `program(cap)` gives the assembled generating function, and whether it diverges beyond 1.
    Cutting a heavy tail off at a cap changes nothing below it, and lets the law be tilted upward.
    """

    def __init__(
        self,
        program: Callable[[int | None], tuple[Floats, bool]],
        heavy: bool,
        mean: float,
        least: float,
        most: float,
        spacing: float,
    ) -> None:
        self._program, self._heavy, self._mean = program, heavy, mean
        self._least, self._most, self._spacing = least, most, spacing
        self._windows: list[tuple[float, _Window]] = []

    def values(self, k: Floats, kind: int) -> tuple[Floats, Floats]:
        """The probabilities of this kind at whole k >= 0, and their absolute errors."""
        below, above = k < self._least, k > self._most if kind == EXACTLY else k >= self._most
        values = (below if kind == BEYOND else above & (kind == AT_MOST)).astype(float)
        errors = np.where(below | above, 0.0, np.inf)
        if kind == EXACTLY and self._spacing > 1:
            errors[k % self._spacing != 0] = 0
        targets, heights = k + (kind == BEYOND), np.full(len(k), np.inf)

        def pending() -> list[int]:
            return list(np.flatnonzero(errors > np.maximum(1e-11 * values, 1e-300)))

        def read(cap: float, window: _Window) -> None:
            found, error = window.values(k, kind)
            better = (error < errors) & (k < cap)
            values[better], errors[better] = found[better], error[better]
            heights[better] = window.height(targets[better])

        for cap, window in self._windows:
            read(cap, window)
        waiting = pending()
        while waiting:
            i = waiting.pop()
            cap, program, heavy = self._program_below(k[i])
            target = targets[i]
            mean = _height(program, 1e-12, 0.0) / 1e-12 if cap < math.inf else self._mean
            side = 1.0 if target > mean and not heavy else -1.0
            tilt, best = _tilt(program, target, side, heavy)
            if best < -720:  # Every tail that this tilt bounds as low rounds to zero.
                out = (_height(program, tilt, 0.0) - tilt * targets < -718) & (k < cap)
                values[out], errors[out] = kind == (AT_MOST if side > 0 else BEYOND), 0.0
            elif heights[i] > best + 4:
                self._windows.append((cap, _Window(program, target, tilt, self._least, self._most)))
                read(*self._windows[-1])
            else:  # No new window would do much better than one that has been read.
                continue
            waiting = [j for j in pending() if j < i]
        return values, errors

    def _program_below(self, k: float) -> tuple[float, Floats, bool]:
        """A program that holds up to k, with the point from which it ceases to hold."""
        if self._heavy and k < _LARGEST_CAP:
            cap = max(4, 1 << int(k).bit_length())
            return (cap, *self._program(cap))
        return (math.inf, *self._program(None))
