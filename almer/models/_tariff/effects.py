"""The variables of one part of a tariff, and how they make up its coefficients."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from almer._core.labelled import SAMPLE_DIMS, Floats
from almer.data._spelling import MISSING
from almer.models._model import over_draws
from almer.models._priors import Prior, variable
from almer.models._tariff.design import SHRUNK, Design, Term

# A year's step is normal, and now and then a jump: so many times as wide.
JUMP_CHANCE, JUMP_WIDTH = 0.1, 4.0
# The shape of a monotone effect's steps. Well below 1, it lets a few of them make most of the rise.
STEP_SHAPE = 0.3


class Piece(NamedTuple):
    """A variable. The `basis` turns it into an effect for each level of its term."""

    name: str
    coords: dict[str, Any]
    prior: str  # The name of its prior, or of its spread's if it has one.
    term: Term | None
    basis: Floats
    spread: str | None = None  # The name of the variable that is its scale.
    rise: str | None = None  # For gamma steps: their mean, which is the piece before.
    jumps: bool = False

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])


class Effects:
    """The coefficients are `offset + matrix @ values`, with the pieces' values laid end to end.

    The pieces with a spread come last. If `plain`, every level of every term is free, as in a GLM.
    """

    def __init__(self, design: Design, part: str, plain: bool = False) -> None:
        self.design, self.part, used = design, part, design.experience.used
        top, bottom = ("claims", "exposure") if part == "frequency" else ("amount", "claims")
        self.overall = used[top] / used[bottom]
        self.offset = np.array(design.structure.centres.get(part, np.zeros(design.width)))
        pieces = [Piece(f"{part}_intercept", {}, f"{part}_intercept", None, np.ones((1, 1)))]
        for term in design.terms_of(part):
            pieces += self._free(term, term.columns[:-1] > 0) if plain else self._pieces(term)
        if part == "frequency" and not plain:
            for term in design.terms:
                self._fix(term)
        self.pieces = sorted(pieces, key=lambda piece: piece.spread is not None)
        ends = np.cumsum([piece.size for piece in self.pieces])
        self.slices = [slice(end - p.size, end) for p, end in zip(self.pieces, ends, strict=True)]
        self.matrix = sparse.hstack([self._folded(piece) for piece in self.pieces], "csr")

    @property
    def terms(self) -> list[Term]:
        """Those whose coefficients are not all 0."""
        live = (self.offset != 0) | (abs(self.matrix).sum(1) > 0)
        return [term for term in self.design.terms if live[term.columns[term.columns > 0]].any()]

    def _fix(self, term: Term) -> None:
        given = self.design.structure.fixed.get(term.name, {})
        base = given.get(term.levels[int(term.columns.argmin())], 1.0)
        for level, value in given.items():
            self.offset[term.columns[term.levels.index(level)]] += np.log(value / base)

    def _free(self, term: Term, free: Any, dim: str = "level") -> Iterator[Piece]:
        if free.any():
            coords = {f"{term.variable}_{dim}": list(np.array(term.levels, object)[free])}
            name, prior = f"{self.part}_by_{term.variable}", f"{self.part}_effects"
            yield Piece(name, coords, prior, term, np.eye(len(free))[:, free])

    def _pieces(self, term: Term) -> Iterator[Piece]:
        part, name, levels = self.part, term.variable, np.array(term.levels, object)
        spread, ordered = f"{part}_spread_{name}", levels != MISSING
        count = int(ordered.sum())
        # Each level's effect of a step up to each ordered level but the first.
        stairs = np.tri(len(levels), max(count - 1, 0), -1) * ordered[:, None]
        steps = {f"{name}_step": list(levels[1:count])}
        if term.kind in SHRUNK:
            prior = "spread" if term.kind == "pooled" else "interaction_spread"
            coords = {f"{name}_level": term.levels}
            yield Piece(f"{part}_by_{name}", coords, prior, term, np.eye(len(levels)), spread)
        elif term.kind == "year":
            stairs -= 1
            yield Piece(f"{part}_trend", {}, "trend", term, stairs.sum(1, keepdims=True))
            walk = Piece(f"{part}_steps_{name}", steps, "yearly_spread", term, stairs, spread)
            yield walk._replace(jumps=True)
        elif term.kind == "free" or count < 2 + (term.kind == "smooth"):
            held = np.isin(levels, list(self.design.structure.fixed.get(term.name, {})))
            yield from self._free(term, (term.columns[:-1] > 0) & ~held)
        else:
            yield from self._free(term, ~ordered)
            base = int(term.columns.argmin())
            stairs -= stairs[base if ordered[base] else count // 2] * ordered[:, None]
            stairs /= (1 - count) if term.kind == "decreasing" else (count - 1)
            if term.kind != "smooth":
                rise = f"{part}_rise_{name}"
                yield Piece(rise, {}, "rise", term, np.zeros((len(levels), 1)))
                yield Piece(f"{part}_steps_{name}", steps, "rise", term, stairs, rise=rise)
                return
            line = stairs.sum(1, keepdims=True)
            yield Piece(f"{part}_slope_{name}", {}, f"{part}_effects", term, line)
            # Second differences, taken to leave no line, and scaled to a mean square effect of 1.
            bends = np.zeros((len(levels), count - 2))
            bends[:count] = np.linalg.pinv(np.diff(np.eye(count), 2, axis=0))
            bends *= np.sqrt(count / (bends**2).sum())
            coords = {f"{name}_bend": list(levels[1 : count - 1])}
            yield Piece(f"{part}_bends_{name}", coords, "spread", term, bends, spread)

    def _folded(self, piece: Piece) -> Any:
        """What a piece adds to each coefficient. The base level's effect goes to the intercept."""
        folded = np.zeros((self.design.width, piece.size))
        if piece.term is None:
            folded[0] = 1
            return sparse.csr_array(folded)
        columns = piece.term.columns
        base = piece.basis[columns[:-1] == 0].sum(0)
        folded[columns] = np.vstack([piece.basis, np.zeros(piece.size)]) - base
        folded[0] = base
        return sparse.csr_array(folded)

    def variables(self, values: Floats, spreads: list[Floats]) -> dict[str, xr.DataArray]:
        """Name the values and the spreads, which are laid out by chain and draw."""
        named = {}
        for piece, own in zip(self.pieces, self.slices, strict=True):
            draws = values[..., own] if piece.coords else values[..., own.start]
            named[piece.name] = over_draws(draws, **piece.coords)
            if piece.term is None:
                named[f"base_{self.part}"] = self.overall * over_draws(np.exp(draws))
        scaled = [piece.spread for piece in self.pieces if piece.spread]
        return named | {name: over_draws(s) for name, s in zip(scaled, spreads, strict=True)}

    def coefficients(self, posterior: xr.Dataset) -> Floats:
        """With a row for each draw. A level not seen has the centre of its term's levels."""
        values = [flat(posterior, piece.name).reshape(-1, piece.size) for piece in self.pieces]
        found = np.ascontiguousarray((self.matrix @ np.hstack(values).T).T) + self.offset
        found[:, 0] += np.log(self.overall)
        return np.asarray(found)

    def rates(self, priors: dict[str, Prior]) -> Any:
        """Add the variables to the PyMC model being built, and return each cell's rate."""
        import pymc as pm

        cells = self.design.experience.cells
        log_relativity = self.design.matrix @ self.offset
        for piece in self.pieces:
            value = _variable(piece, priors[piece.prior])
            if piece.term is None:
                base = pm.Deterministic(f"base_{self.part}", self.overall * pm.math.exp(value))
                continue
            if piece.name.startswith(f"{self.part}_by_"):
                place = (piece.basis @ np.arange(1, piece.size + 1)).astype(np.int64)
                by_level = pm.math.concatenate([[0.0], value])[place]
            else:
                by_level = pm.math.dot(piece.basis, value.reshape((piece.size,)))
            log_relativity = log_relativity + by_level[piece.term.codes(cells)]
        return base * pm.math.exp(log_relativity)


def flat(posterior: xr.Dataset, name: str) -> Floats:
    """A variable's draws, with the chains laid end to end."""
    values = posterior[name].transpose(*SAMPLE_DIMS, ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def _variable(piece: Piece, prior: Prior) -> Any:
    import pymc as pm

    for dim, labels in piece.coords.items():
        pm.modelcontext(None).add_coord(dim, labels)
    dims = tuple(piece.coords) or None
    if piece.rise is not None:
        return pm.Gamma(
            piece.name, STEP_SHAPE, STEP_SHAPE / pm.modelcontext(None)[piece.rise], dims=dims
        )
    if piece.spread is None:
        return variable(piece.name, prior, dims=dims)
    spread = variable(piece.spread, prior)
    if not piece.jumps:
        return pm.Normal(piece.name, 0, spread, dims=dims)
    chances, widths = [1 - JUMP_CHANCE, JUMP_CHANCE], spread * np.array([1, JUMP_WIDTH])
    return pm.NormalMixture(piece.name, chances, np.zeros(2), widths, dims=dims)
