"""A claim's Laplace transform at evenly spaced frequencies, from weighted points."""

import math
from typing import NamedTuple

import numpy as np

from almer._core.jit import entry, summing
from almer._core.labelled import Floats
from almer._core.quadrature import on_panels
from almer.laws._counts.generating_function import Complexes

_HALVINGS = np.r_[0, 0.5 ** np.arange(40)]
_PERIODS = 1.25  # Of the fastest wave, on one panel.
_POWERS = 20  # Taylor's series is then exact wherever |s x| is below 1.


class Waves(NamedTuple):
    """For each row, s = damping + i k spacing, with k from 0 to `terms` - 1.

    What is asked for is E[exp(-s min(X, limit))] - 1. Claims beyond `cap` count alike to the
    caller, so a law may also cut them off there.
    """

    damping: Floats
    spacing: Floats
    limit: Floats
    cap: Floats
    terms: int

    def scaled(self, factor: Floats) -> "Waves":
        """The waves for X that give the transform of factor · X."""
        damping, spacing, limit, cap, terms = self
        return Waves(damping * factor, spacing * factor, limit / factor, cap / factor, terms)

    def nodes(self, knots: Floats) -> tuple[Floats, Floats]:
        """Places and weights, with a column for each row, to integrate a survival function."""
        end, step = (
            np.minimum(self.limit, self.cap),
            2 * np.pi * _PERIODS / self.spacing / self.terms,
        )
        cells = np.outer(np.arange(1, math.ceil((end / step).max())), step)
        edges = np.concatenate([cells, np.outer(_HALVINGS, end), knots])
        edges = np.sort(np.minimum(edges, end), axis=0)
        return on_panels(edges[np.r_[True, (edges[1:] > edges[:-1]).any(1)]])

    def of_atoms(self, places: Floats, masses: Floats) -> Complexes:
        """Σ mass · (exp(-s place) - 1), from a row of places for each row."""
        given = (np.array(a, float, order="C") for a in (places, masses, *self[:2]))
        return _sums(*given, self.terms)  # type: ignore[call-arg, arg-type]

    def of_areas(self, places: Floats, areas: Floats) -> Complexes:
        """The transform, which is -s ∫ exp(-sx) sf(x) dx, from the areas under sf at the nodes."""
        s = self.damping[:, None] + 1j * np.outer(self.spacing, np.arange(self.terms))
        return np.asarray(-s * (self.of_atoms(places.T, areas.T) + areas.sum(0)[:, None]))


@summing
def _turned(real: Floats, imag: Floats, cosine: Floats, sine: Floats, count: int) -> complex:
    """The sum of the first points, each of which is then turned by its own angle."""
    first = second = 0.0
    for i in range(count):
        x, y = real[i], imag[i]
        first += x
        second += y
        real[i], imag[i] = x * cosine[i] + y * sine[i], y * cosine[i] - x * sine[i]
    return complex(first, second)


@entry
def _sums(
    places: Floats, masses: Floats, damping: Floats, spacing: Floats, terms: int
) -> Complexes:
    out = np.empty((len(places), terms), np.complex128)
    room, moments = np.empty((4, places.shape[1])), np.empty(_POWERS)
    real, imag, cosine, sine = room[0], room[1], room[2], room[3]
    for row in range(len(places)):
        # Points that no wave can tell from zero enter by their moments, which cannot cancel.
        fastest, far, mass = damping[row] + terms * spacing[row], 0, 0.0
        moments.fill(0.0)
        for i in range(places.shape[1]):
            x, term = places[row, i], masses[row, i]
            if x * fastest < 1:
                for n in range(_POWERS):
                    term *= x * fastest
                    moments[n] += term
                    if term < 1e-18 * moments[n]:
                        break
            elif term > 0:
                real[far], imag[far] = term * math.exp(-damping[row] * x), 0.0
                cosine[far], sine[far] = math.cos(spacing[row] * x), math.sin(spacing[row] * x)
                far, mass = far + 1, mass + term
        for n in range(_POWERS):
            moments[n] /= math.gamma(n + 2.0)
        used = _POWERS if moments[0] > 0 else 0
        for k in range(terms):
            z, near = complex(-damping[row] / fastest, -k * spacing[row] / fastest), 0j
            for n in range(used - 1, -1, -1):
                near = (near + moments[n]) * z
            out[row, k] = near + (_turned(real, imag, cosine, sine, far) - mass)
    return out
