"""From a factor's labels to its levels: merging spellings, ordering, and finding them again."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer._core.text import counted, listed
from almer.data._formats.arrow import unwidened
from almer.data._portfolio.ordering import in_order
from almer.data._spelling import MISSING, fold, label_of

_FRACTION = re.compile(r"-?\d+\.\d+")


def code_levels(
    factor: str,
    codes: Integers,
    labels: list[str],
    notes: list[str],
    order: Sequence[Any] | None = None,
    weights: Floats | None = None,
) -> tuple[Integers, list[str]]:
    """Merge spellings of a level under the commonest, and number the levels.

    They go in the `order` that is given, which may name others too, or else as their labels show.
    """
    counts = np.bincount(codes, weights, len(labels))
    names: dict[str, str] = {}
    merged: dict[str, bool] = {}
    for i in sorted(np.flatnonzero(counts), key=lambda i: (-counts[i], labels[i])):
        if (name := names.get(fold(labels[i]))) is None:
            names[fold(labels[i])] = labels[i]
        elif name != MISSING:  # Labels that are alike were spaced differently in the table.
            merged[f"{labels[i]!r} as {name!r}" if labels[i] != name else repr(name)] = True
    if merged:
        notes.append(
            f"Levels of {factor!r} that differ only in case, spacing or the width of their letters "
            f"are merged: {listed(list(merged))}."
        )
    levels = in_order(list(names.values()))[0] if order is None else _as_given(factor, names, order)
    places = {fold(level): place for place, level in enumerate(levels)}
    recoded = np.array([places.get(fold(label), -1) for label in labels], np.int64)[codes]
    if MISSING in levels:
        blank = counted(counts[np.array(labels, object) == MISSING].sum(), "row")
        notes.append(f"{factor!r} is blank in {blank}, so it has the level {MISSING!r}.")
    return recoded, levels


def _as_given(factor: str, names: dict[str, str], order: Sequence[Any]) -> list[str]:
    given = [own for own in dict.fromkeys(fold(label_of(v)) for v in order) if own != MISSING]
    if lacking := [repr(name) for own, name in names.items() if own not in (*given, MISSING)]:
        strays = [repr(level) for level in order if fold(label_of(level)) not in names]
        unused = f" It names {listed(strays)}, which the data lack." * bool(strays)
        raise InputError(f"The order of {factor!r} leaves out {listed(lacking)}.{unused}")
    return [names[own] for own in (*given, MISSING) if own in names]


def _key(label: str) -> str:
    """pandas writes one band as (18, 25] or as (18.0, 25.0], by whether its column has a blank."""
    return re.sub(r"\.0(?=, |[\])]$)", "", fold(label))


def places_among(levels: Sequence[str], labels: Sequence[str]) -> Integers:
    """Each label's place among the levels of a fit, or -1.

    A saved fit may have levels that would now be merged, so the very spelling comes first. It may
    also have the 1.4 of a decimal or a float32 with all its digits: 1.40 or 1.399999976158142.
    """

    known = {
        label_of(unwidened(float(level))): place
        for place, level in enumerate(levels)
        if _FRACTION.fullmatch(level)
    }
    known |= {_key(label_of(level)): place for place, level in enumerate(levels)}
    exact = {level: place for place, level in enumerate(levels)}
    return np.array([exact.get(text, known.get(_key(text), -1)) for text in labels], np.int64)
