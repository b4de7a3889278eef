"""Two classical routes to a total, which share no numerics with `Aggregate`."""

import math

import numpy as np
import xarray as xr
from scipy import fft, special

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import Floats, Layout, Values, labelled, numbers
from almer.laws import CountLaw, ExponentialMixture, Poisson, SizeLaw
from almer.laws._counts.modified import count_law
from almer.laws._law import COMPONENT
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law

_MOST_POINTS = 2_000_000


def panjer(count: CountLaw, size: SizeLaw, step: float, upto: float) -> xr.Dataset:
    """The total on a lattice, by Panjer's recursion, for Poisson or negative binomial counts.

    Each claim is shared between its two neighbours on the lattice so as to keep its mean. That is
    exact for claims on the lattice. Otherwise the cdf at a point is that half a `step` further on,
    with an error of the order of step². The recursion carries a separate scale, so it starts at any
    number of claims.

    Returns
    -------
    `pmf` and `cdf` at each multiple `x` of the step from 0 to `upto`.

    Examples
    --------
    >>> from almer import laws
    >>> found = panjer(laws.Poisson(1), laws.Discrete([1, 2], [0.5, 0.5]), step=1, upto=2)
    >>> (found.pmf * np.e).values.round(6)
    array([1.   , 0.5  , 0.625])
    """
    if (polya := plain(count_law(count, "count")).polya()) is None:
        raise InputError(f"Panjer's recursion takes a Poisson or negative binomial: {count!r:.60}.")
    h, end = numbers(step, "step", "positive and finite"), numbers(upto, "upto", "zero or more")
    if h.ndim or end.ndim or not end / h < _MOST_POINTS:
        raise InputError(f"step and upto must be numbers, at most {_MOST_POINTS:,} steps apart.")
    x = h * np.arange(int(end / h * (1 + 1e-12)) + 1)
    layout = Layout(*polya, plain(size_law(size)).layout.index())
    rows = []
    for mu, alpha, *p in zip(*map(layout.flat, polya), *plain(size).flat(layout), strict=True):
        with np.errstate(divide="ignore", over="ignore"):
            beyond = plain(size).band(1, x, x + h, *map(np.asarray, p)) / h
        rows.append(_recursion(mu, alpha, beyond))
    pmf = layout.wrap_with(np.array(rows), "x").assign_coords(x=x)
    return xr.Dataset({"pmf": pmf, "cdf": pmf.copy(data=pmf.to_numpy().cumsum(-1))})


def _recursion(mu: float, alpha: float, beyond: Floats) -> Floats:
    """The total's probabilities, from the chance that a claim exceeds each point."""
    claim = np.trim_zeros(np.maximum(-np.diff(beyond), 0) * (beyond[:-1] > 1e-30), "b")[::-1]
    rate = mu / (1 + mu * beyond[0] / alpha)
    a, b = rate / alpha, rate * (1 - 1 / alpha)
    weighted, found = claim * np.arange(len(claim), 0, -1), np.zeros(len(beyond))
    log_scale = -mu * beyond[0] if alpha == np.inf else -alpha * math.log1p(mu * beyond[0] / alpha)
    found[0] = 1
    for k in range(1, len(found)):
        past = found[max(0, k - len(claim)) : k]
        used = slice(len(claim) - len(past), None)
        found[k] = a * (past @ claim[used] if a else 0) + b / k * (past @ weighted[used])
        if found[k] > 1e100:
            log_scale += math.log(found[k])
            found[: k + 1] /= found[k]
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(np.log(found) + log_scale))


def bessel_solution(count: Poisson, size: ExponentialMixture, x: Values) -> xr.Dataset:
    """Almer's solution for Poisson counts and exponential mixtures.

    A term with n expected claims at the rate β has the atom exp(-n) at 0, and the density
    √(nβ / x) · exp(-n - βx) · I₁(2√(nβx)). The terms are convolved by Romberg's method.

    Returns
    -------
    `pdf` and `cdf` at `x`, and the `error` of the cdf. That error is absolute, and about 1e-11.

    Examples
    --------
    >>> from almer import laws
    >>> curve = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
    >>> round(float(bessel_solution(laws.Poisson(1000), curve, 1326.66083).cdf), 8)
    0.995
    """
    if not (isinstance(count, Poisson) and isinstance(size, ExponentialMixture)):
        raise InputError("Almer's solution takes a laws.Poisson and a laws.ExponentialMixture.")
    parameters = Layout(count.mu, plain(size).layout.index())
    at = labelled(x, "x", "positive and finite", taken=parameters.sizes)
    layout = Layout(parameters.index(), at)
    claims = layout.flat(count.mu)[:, None] * layout.flat(size.weights, COMPONENT)
    cases = zip(claims, layout.flat(size.rates, COMPONENT), layout.flat(at), strict=True)
    found = np.array([_romberg(*case) for case in cases]).T
    if found[2].max() > 1e-8:
        warn(f"Almer's solution may err by {found[2].max():.1g} in the cdf.", AccuracyWarning)
    return xr.Dataset(dict(zip(("pdf", "cdf", "error"), map(layout.wrap, found), strict=True)))


def _romberg(claims: Floats, rates: Floats, x: float) -> tuple[float, float, float]:
    widths = np.sqrt(1 + np.where(claims > 40, claims, 0)) / rates
    first = int(np.clip(np.ceil(np.log2(x / widths[claims > 0].min(initial=x))), 4, 18))
    row: list[Floats] = []
    for level in range(first, 22):
        above, row = row, [_convolved(claims, rates, np.linspace(0, x, 2**level + 1))]
        for j, old in enumerate(above[:4], 1):
            row.append(row[-1] + (row[-1] - old) / (4**j - 1))
        error = abs(row[-1][1] - above[-1][1]) if above else np.inf
        if error < 1e-11 and len(row) > 2:
            break
    return max(row[-1][0], 0), min(max(row[-1][1], 0), 1), error


def _convolved(claims: Floats, rates: Floats, x: Floats) -> Floats:
    """The density and the cdf at the end of the grid, by the trapezoid rule."""
    atom, density = 1.0, np.zeros(len(x))
    for n, rate in zip(claims, rates, strict=True):
        z = np.maximum(2 * np.sqrt(n * rate * x), 1e-100)
        term = 2 * n * rate * special.i1e(z) / z * np.exp(-((n**0.5 - np.sqrt(rate * x)) ** 2))
        ends = (density[0] * term + term[0] * density) / 2
        length = fft.next_fast_len(2 * len(x), real=True)
        product = fft.rfft(density, length) * fft.rfft(term, length)
        both = x[1] * (fft.irfft(product, length)[: len(x)] - ends)
        atom, density = atom * math.exp(-n), both + atom * term + math.exp(-n) * density
    return np.array([density[-1], atom + np.trapezoid(density, dx=x[1])])
