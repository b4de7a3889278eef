"""The shares of a claim under reinsurance: rising functions of it, made of straight pieces."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.laws._counts.generating_function import Complexes
from almer.laws._cumulants import times
from almer.laws._law import brief
from almer.laws._sizes.base import Derived, GammaTerms, SizeLaw, offset_band
from almer.laws._sizes.outline import Outline, after, joined, outline
from almer.laws._sizes.waves import Waves


class _Piece(NamedTuple):
    """Over `length` from `start`, the share rises from `level` at this slope."""

    start: Any
    length: Any
    slope: Any
    level: Any


class _Cover(Derived):
    """The kernels take the terms of the cover before the claim's own arguments."""

    _method: ClassVar[str]
    size: SizeLaw

    def __init__(self, size: SizeLaw, *terms: xr.DataArray) -> None:
        named = dict(zip(self._names[1:], terms, strict=True))
        self._freeze(*terms, *size._arrays, size=size, **named)

    @abstractmethod
    def _course(self, *p: Floats) -> list[tuple[Any, Any]]:
        """The length and slope of each piece."""

    def _own(self, p: tuple[Floats, ...]) -> tuple[Floats, ...]:
        return p[len(self._names) - 1 :]

    def pieces(self, *p: Floats) -> Iterator[_Piece]:
        start, level = np.zeros(()), np.zeros(())
        for length, slope in self._course(*p):
            reached = start < np.inf
            yield _Piece(np.where(reached, start, 0), np.where(reached, length, 0), slope, level)
            start, level = start + length, level + times(slope, length)

    def share(self, x: Floats, *p: Floats) -> Floats:
        parts = (times(a.slope, np.clip(x - a.start, 0, a.length)) for a in self.pieces(*p))
        return np.asarray(sum(parts))

    def largest_claim(self, y: Floats, *p: Floats) -> tuple[Floats, Floats]:
        """The largest claim whose share is `y` or less, and the slope just beyond it."""
        x, rate = np.array(np.inf), np.array(1.0)
        for start, length, slope, level in reversed(list(self.pieces(*p))):
            here = (y < level + times(slope, length)) & (slope * np.ones(()) > 0)
            with np.errstate(divide="ignore", invalid="ignore"):
                x, rate = (
                    np.where(here, start + (y - level) / slope, x),
                    np.where(here, slope, rate),
                )
        # The nudge keeps rounding from leaving x short of an atom whose share is y.
        return np.where(y < 0, -1.0, x * (1 + 4e-16 * self._has_steps())), rate

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        claim, slope = self.largest_claim(x, *p)
        return np.asarray(self.size._log_pdf(claim, *self._own(p)) - np.log(slope))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return self.size._cdf(self.largest_claim(x, *p)[0], *self._own(p))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return self.size._sf(self.largest_claim(x, *p)[0], *self._own(p))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        return self.share(self.size._quantile(below, above, *self._own(p)), *p)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return self.share(self.size._rvs(rng, shape, *self._own(p)), *p)

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        def part(piece: _Piece) -> Floats:
            slope, level = np.where(piece.slope > 0, piece.slope, 1), np.minimum(piece.level, 1e300)
            first, last = (
                piece.start + np.clip((end - level) / slope, 0, piece.length) for end in (low, high)
            )
            return offset_band(
                order,
                np.maximum(level - low, 0),
                lambda j: times(piece.slope**j, self.size._band(j, first, last, *self._own(p))),
            )

        pieces = [piece for piece in self.pieces(*p) if np.any(times(piece.slope, piece.length))]
        none = np.zeros(np.broadcast_shapes(np.shape(low), np.shape(high), self._shape(*p)))
        return np.asarray(sum(map(part, pieces), none))

    def _outline(self, *p: Floats) -> Outline:
        shape, own = self._shape(*p), self._own(p)
        whole, parts = self.size._outline(*own).spread(shape), []
        masses, steepest = whole.masses, 0.0
        for start, length, slope, level in self.pieces(*p):
            flat = self.size._between(start, start + length, *own) * (slope == 0)
            swallowed = (whole.values > start) & (whole.values <= start + length) & (slope == 0)
            masses, steepest = np.where(swallowed, 0, masses), np.maximum(steepest, slope)
            corner = np.where(level < np.inf, level, 0)
            knots = after(corner) if np.any(times(corner, times(slope, length))) else []
            parts.append(outline(shape, knots=knots, values=[corner], masses=[flat]))
        moved = whole._replace(masses=masses).moved(lambda x: self.share(x, *p), steepest)
        return joined([moved, *parts])

    def __repr__(self) -> str:
        terms = ", ".join(brief(getattr(self, name)) for name in self._names[1:])
        return f"{self.size!r}.{self._method}({terms})"


class Layer(_Cover):
    _names, _method = ("size", "retention", "limit"), "layer"

    def _course(self, *p: Floats) -> list[tuple[Any, Any]]:
        return [(p[0], 0.0), (p[1], 1.0), (np.inf, 0.0)]


class NetOfLayer(_Cover):
    _names, _method = ("size", "retention", "limit"), "net_of_layer"

    def _course(self, *p: Floats) -> list[tuple[Any, Any]]:
        return [(p[0], 1.0), (p[1], 0.0), (np.inf, 1.0)]


class Scaled(_Cover):
    _names, _method = ("size", "factor"), "scaled"
    factor: xr.DataArray

    def _course(self, *p: Floats) -> list[tuple[Any, Any]]:
        return [(np.inf, p[0])]

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        own = self.size._moment(order, limit / np.where(p[0] > 0, p[0], 1), *p[1:])
        return times(p[0] ** order, own)

    def _has_transform(self) -> bool:
        return self.size._has_transform()

    def _transform(self, waves: Waves, *p: Floats) -> Complexes:
        own = self.size._transform(waves.scaled(np.where(p[0] > 0, p[0], 1)), *p[1:])
        return np.asarray(own * (p[0] > 0)[:, None])

    def _gamma_terms(self) -> GammaTerms | None:
        if (terms := self.size._gamma_terms()) is None or (self.factor == 0).any():
            return None
        return terms._replace(beta=terms.beta / self.factor, limit=terms.limit * self.factor)
