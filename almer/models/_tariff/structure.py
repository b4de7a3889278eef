"""How a tariff treats each of its factors."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import single
from almer._core.text import suggestion
from almer.data._portfolio.experience import Experience
from almer.data._spelling import fold, label_of
from almer.models._model import check_choice

SHAPES = ("pooled", "smooth", "increasing", "decreasing")


@dataclass(frozen=True)
class Structure:
    """It is plain data, and is saved as JSON.

    Attributes
    ----------
    shapes
        One of `SHAPES` for each factor whose levels are not free.
    omitted
        For each part, the factors that it leaves out.
    centres
        For each part, coefficients that its own are added to.
    """

    shapes: dict[str, str] = field(default_factory=dict)
    interactions: list[list[str]] = field(default_factory=list)
    fixed: dict[str, dict[str, float]] = field(default_factory=dict)
    omitted: dict[str, list[str]] = field(default_factory=dict)
    centres: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        data: Experience,
        shaped: Mapping[str, Any],
        interactions: Any,
        fixed: Any,
        kept: Mapping[str, Any],
    ) -> Self:
        """From the user's arguments: the factors of each shape, and those that each part keeps."""
        factors, shapes = data.rating_factors, dict[str, str]()
        for shape, given in shaped.items():
            for factor in names(shape, given, factors):
                if shapes.setdefault(factor, shape) != shape:
                    raise InputError(f"{factor!r} cannot be both {shapes[factor]} and {shape}.")
        pairs = []
        for pair in _listed("interactions", interactions, "pairs of factors"):
            if isinstance(pair, str) or len(two := names("an interaction", pair, factors)) != 2:
                raise InputError(
                    f'An interaction is two factors, like ["age", "sex"]; found {pair!r:.60}.'
                )
            pairs.append(sorted(two, key=factors.index))
        omitted = {
            part: [f for f in factors if f not in names(f"{part}_factors", own, factors)]
            for part, own in kept.items()
            if own is not None
        }
        held = _fixed(data, fixed)
        if unused := [f for f in factors if all(f in omitted.get(part, ()) for part in kept)]:
            raise InputError(f"No part of the tariff uses {unused[0]!r}. Leave it out of factors.")
        if both := [f for f in held if f in shapes or any(f in pair for pair in pairs)]:
            role = shapes.get(both[0], "in an interaction")
            raise InputError(f"{both[0]!r} cannot both have fixed relativities and be {role}.")
        return cls(shapes, [list(p) for p in dict.fromkeys(map(tuple, pairs))], held, omitted)

    def state(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def _listed(role: str, given: Any, what: str) -> list[Any]:
    if isinstance(given, str | Mapping) or not np.iterable(given):
        raise InputError(f"{role} must be a list of {what}; found {given!r:.60}.")
    return list(given)


def names(role: str, given: Any, factors: Sequence[str]) -> list[str]:
    """The distinct factors that are named in a list."""
    for name in (found := _listed(role, given, "factors")):
        check_choice(f"A factor in {role}", name, factors)
    return list(dict.fromkeys(found))


def _fixed(data: Experience, given: Any) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    if given is None:
        return found
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError('fixed gives relativities by factor and level: {"zone": {"north": 1.2}}.')
    for factor in names("fixed", list(given), data.rating_factors):
        levels = {fold(level): level for level in data.levels[data.factors.index(factor)]}
        found[factor] = {}
        for level, value in given[factor].items():
            if (known := levels.get(fold(label_of(level)))) is None:
                hint = suggestion(level, levels.values())
                raise InputError(f"{factor!r} has no level {level!r} to fix. {hint}")
            name = f"The fixed relativity of {factor} {known!r}"
            found[factor][known] = single(value, name, "positive and finite")
    return found
