"""What a tariff's design cannot show, in words."""

import numpy as np

from almer._core.text import counted, listed
from almer.models._tariff.design import Design


def design_notes(design: Design) -> list[str]:
    data, notes = design.experience, []
    if aliased := design.aliased():
        notes.append(
            f"The factors {listed([repr(factor) for factor in aliased])} duplicate each other in "
            "part, so only the prior divides the effect between them. Their products are sound."
        )
    for term in design.terms:
        given = design.structure.fixed.get(term.name)
        base = "" if given is None else term.levels[term.columns.argmin()]
        if given is not None and (base not in given or len(given) == 1):
            notes.append(
                f"The fixed relativities of {term.name!r} are relative to {base!r}, its level of "
                "largest exposure. Give that level and at least one other to be sure of them."
            )
    claims = data.by_cell(data.claims)
    empty = [
        f"{term.name} {term.levels[level]!r}"
        for term in design.terms
        for level in np.flatnonzero(design.by_level(term, claims) == 0)
        if term.kind == "free"
        and not design.structure.centres
        and term.levels[level] not in design.structure.fixed.get(term.name, ())
    ]
    if empty:
        notes.append(
            f"There are no claims in {counted(len(empty), 'level')}: {listed(empty)}. Such a "
            "level's relativities rest largely on the prior; consider pooling its factor."
        )
    return notes
