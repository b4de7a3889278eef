"""Count laws as long tables of probabilities, by sums of positive terms alone."""

import mpmath as mp
import numpy as np
from scipy import stats

K = np.arange(2500)


class Table:
    """SciPy's methods for a table that leaves out nothing above 1e-60."""

    def __init__(self, mass):
        self.mass = np.asarray(mass, float)

    def _at(self, column, x):
        return column[np.clip(np.floor(x), -1, len(self.mass)).astype(int) + 1]

    def pmf(self, x):
        return self._at(np.pad(self.mass, 1), x) * (x == np.floor(x))

    def cdf(self, x):
        return self._at(np.pad(self.mass, 1).cumsum(), x)

    def sf(self, x):
        return self._at(np.pad(self.mass, (0, 2))[::-1].cumsum()[::-1], x)

    def mean(self):
        return self.moment(1)

    def moment(self, order):
        return self.mass @ np.arange(len(self.mass), dtype=float) ** order


def nbinom(mu, alpha):
    return stats.nbinom(alpha, alpha / (alpha + mu))


def modified(mass, point, p):
    return np.r_[np.zeros(point), p, (1 - p) * mass[point + 1 :] / mass[point + 1 :].sum()]


def convolved(*masses):
    total = np.ones(1)
    for mass in masses:
        total = np.convolve(total, mass)[: len(K)]
    return total


def clustered(events, multiplicity, most=400):
    """Kupper's (12), by Horner's rule."""
    total = np.zeros(1)
    for probability in events[:most][::-1]:
        total = convolved(total, multiplicity)
        total[0] += probability
    return total


def panjer(rate, multiplicity):
    """Poisson events whose multiplicity is at least 1."""
    total = np.zeros(len(multiplicity))
    total[0], k = np.exp(-rate), np.arange(len(total))
    for n in k[1:]:
        total[n] = rate / n * (k * multiplicity)[1 : n + 1] @ total[n - 1 :: -1]
    return total


def inverse_gaussian(mu, alpha, size=700):
    """The Poisson-inverse-Gaussian law from its Bessel functions."""
    with mp.workdps(30):
        mu, alpha = mp.mpf(mu), mp.mpf(alpha)
        z = mp.sqrt(alpha * (alpha + 2 * mu))
        bessel = [mp.besselk(0.5, z)] * 2
        for k in range(1, size):
            bessel.append(bessel[-2] + (2 * k - 1) / z * bessel[-1])
        front = mp.sqrt(2 * z / mp.pi) * mp.exp(alpha)
        terms = [front * (mu * alpha / z) ** k / mp.factorial(k) * bessel[k] for k in range(size)]
        return np.array(terms, float)
