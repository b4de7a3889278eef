"""Claims that take listed amounts."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Integers, Layout, Rows, Values, numbers
from almer._core.text import counted
from almer.laws._counts.generating_function import Complexes
from almer.laws._law import COMPONENT
from almer.laws._mixing import mixture_weights, per_term
from almer.laws._sizes.base import Derived
from almer.laws._sizes.outline import Outline, outline
from almer.laws._sizes.waves import Waves


class Discrete(Derived):
    """The law that takes each of the `values`, which are zero or more, with its probability.

    Both are lists, or DataArrays that list them along the dimension "component".

    Examples
    --------
    >>> claims = Discrete([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2])
    >>> round(float(claims.mean()), 6), float(claims.ppf(0.5)), float(claims.pmf(10))
    (8.6, 5.0, 0.3)
    """

    _names = ("values", "probabilities")
    values: xr.DataArray
    probabilities: xr.DataArray
    # With a row for each set of parameters: the sorted values and their masses, and then the mass
    # before each value and the mass from it onward, with one more column for the end.
    _tables: tuple[Floats, Floats, Floats, Floats]

    def __init__(self, values: Values, probabilities: Values) -> None:
        chances = mixture_weights(probabilities, "probabilities")
        amounts = per_term(values, "values", "finite and zero or more", chances)
        layout = Layout(amounts, chances, core=[COMPONENT])
        points, masses = layout.flat(amounts, COMPONENT), layout.flat(chances, COMPONENT)
        order = points.argsort(1)
        points, masses = (np.take_along_axis(array, order, 1) for array in (points, masses))
        before = np.pad(masses, ((0, 0), (1, 0))).cumsum(1, np.longdouble)
        onward = np.pad(masses[:, ::-1], ((0, 0), (1, 0))).cumsum(1, np.longdouble)[:, ::-1]
        sums = (before / before[:, -1:]).astype(float), (onward / onward[:, :1]).astype(float)
        self._index(
            layout.index(), values=amounts, probabilities=chances, _tables=(points, masses, *sums)
        )

    def pmf(self, x: Values) -> xr.DataArray:
        """The probability of exactly `x`."""

        def kernel(x: Floats, rows: Rows) -> Floats:
            points, masses = self._tables[:2]
            first, last = (_rank(points, rows, a) for a in (np.nextafter(x, -np.inf), x))
            alone = masses[rows, np.maximum(last - 1, 0)]
            return np.where(last - first == 1, alone, self._between(np.nextafter(x, -1), x, rows))

        return self._apply(kernel, self._argument(x, "x"))

    def logpmf(self, x: Values) -> xr.DataArray:
        """The natural logarithm of the probability of exactly `x`.

        Parameters
        ----------
        x
            An amount, or an array of them.

        Returns
        -------
        The log probability for each `x` and each set of parameters. It is -inf at an amount that
        is not listed.
        """
        masses = self.pmf(x)
        with np.errstate(divide="ignore"):
            return masses.copy(data=np.log(masses.to_numpy()))

    def _has_steps(self) -> bool:
        return True

    def _log_pdf(self, x: Floats, *p: Rows) -> Floats:
        return np.full(np.broadcast_shapes(x.shape, p[0].shape), -np.inf)

    def _cdf(self, x: Floats, *p: Rows) -> Floats:
        return np.asarray(self._tables[2][p[0], _rank(self._tables[0], p[0], x)])

    def _sf(self, x: Floats, *p: Rows) -> Floats:
        return np.asarray(self._tables[3][p[0], _rank(self._tables[0], p[0], x)])

    def _quantile(self, below: Floats, above: Floats, *p: Rows) -> Floats:
        points, _, before, onward = self._tables
        by_cdf = _rank(before, p[0], np.nextafter(below, 0))
        by_sf = _rank(-onward, p[0], np.nextafter(-above, -1))
        return np.asarray(points[p[0], np.where(below <= above, by_cdf, by_sf) - 1])

    def _band(self, order: int, low: Floats, high: Floats, *p: Rows) -> Floats:
        return self._average(lambda x, a, b: (np.clip(x, a, b) - a) ** order, p[0], low, high)

    def _var(self, *p: Rows) -> Floats:
        return self._average(lambda x, mean: (x - mean) ** 2, p[0], self._mean(*p))

    def _average(self, function: Any, rows: Rows, *arguments: Floats) -> Floats:
        """The mean of a function, worked out once for each distinct case and a few at a time."""
        given = np.stack(np.broadcast_arrays(rows, *arguments), -1)
        cases, which = np.unique(given.reshape(-1, given.shape[-1]), axis=0, return_inverse=True)
        points, masses = self._tables[:2]
        found = []
        for part in np.array_split(cases, 1 + len(cases) * points.shape[1] // 2**20):
            own = part[:, 0].astype(np.int64)
            found.append((function(points[own], *part.T[1:, :, None]) * masses[own]).sum(1))
        return np.asarray(np.concatenate(found)[which].reshape(given.shape[:-1]))

    def _has_transform(self) -> bool:
        return True

    def _transform(self, waves: Waves, *p: Rows) -> Complexes:
        points, masses = (table[p[0]] for table in self._tables[:2])
        return waves.of_atoms(np.minimum(points, waves.limit[:, None]), masses)

    def _outline(self, *p: Rows) -> Outline:
        values, masses = (np.moveaxis(table[p[0]], -1, 0) for table in self._tables[:2])
        return outline(p[0].shape)._replace(knots=values, values=values, masses=masses)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Rows) -> Any:
        points, _, before, _ = self._tables
        return points[p[0], _rank(before, p[0], rng.random(shape)) - 1]


class Empirical(Discrete):
    """The law of a claim drawn at random from those observed.

    It has nothing beyond the largest of them, so it understates the far tail. Claims of zero or
    less are set aside and counted.

    Examples
    --------
    >>> float(Empirical([120, 450, 450, 3000]).sf(450))
    0.25
    """

    def __init__(self, amounts: ArrayLike) -> None:
        claims = numbers(amounts, "amounts", "finite")
        if claims.ndim != 1 or not (claims > 0).any():
            raise InputError("amounts must be a list of claims, with at least one above zero.")
        if dropped := np.count_nonzero(claims <= 0):
            warn(f"Set aside: {counted(dropped, 'claim')} of zero or less.", DataWarning)
        values, counts = np.unique(claims[claims > 0], return_counts=True)
        super().__init__(values, counts / counts.sum())


def _rank(table: Floats, rows: Rows, x: Floats) -> Integers:
    """How many entries of each sorted row are `x` or less."""
    x, rows = np.broadcast_arrays(x, rows)
    if len(table) == 1:
        return np.asarray(np.searchsorted(table[0], x, "right"))
    count, length = np.zeros(x.shape, np.int64), table.shape[1]
    for step in 2 ** np.arange(length.bit_length())[::-1]:
        trial = np.minimum(count + step, length)
        count = np.where(table[rows, trial - 1] <= x, trial, count)
    return count
