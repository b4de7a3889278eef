"""The claims curve of the main job: from a file of claims, or from the rows with a single claim."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats
from almer._core.text import percent
from almer.data._degrees import recorded
from almer.data._table import Table
from almer.inference import TariffFit
from almer.inference._tariff_fit import rates_of
from almer.models import ClaimSizes
from almer.models._sizes.families import FAMILIES
from almer.study._settings import TariffSettings

# Tariff cells have a single claim only where they are thin, and are no sample of the whole.
_LEAST_SINGLES, _LEAST_SHARE = 100, 0.3


class SingleClaims:
    """Collects the rows that have exactly one claim, whose amount is thus that of a claim."""

    def __init__(self, s: TariffSettings, labels: list[str]) -> None:
        self._settings, self._labels = s, labels
        self._found: list[Table] = []

    def watching(self, blocks: Iterable[Table]) -> Iterator[Table]:
        s = self._settings
        for block in blocks:
            if s.single_claims and s.sizes is None and s.claims and s.amount:
                single = (block.values(s.claims) == 1) & (block.values(s.exposure) > 0)
                own = block.take(single & (block.values(s.amount) > 0))
                columns = {name: own.column(name) for name in (*self._labels, s.amount)}
                self._found.append(Table(pd.DataFrame(columns), block.source))
            yield block

    def table(self, claims: float) -> Table | None:
        """None unless they are a fair part of the portfolio's `claims`."""
        if sum(map(len, self._found)) < max(_LEAST_SINGLES, _LEAST_SHARE * claims):
            return None
        return Table(pd.concat([own.frame for own in self._found]), self._found[0].source)


def curve_model(s: TariffSettings, claims: Table, tariff: TariffFit) -> tuple[ClaimSizes, bool]:
    """The model, and whether each claim was taken relative to its own cell."""
    amounts, standardised = claims.numbers(s.claim_column), False
    if not s.has_classes:
        relative, standardised = _standardise(amounts, claims, tariff)
        # Neither a flat rate nor a claim that was cut at the largest amount goes by its cell.
        top = s.largest_claim or np.inf
        flat = (
            FAMILIES[s.curve_family].compiled.rungs(recorded(amounts, None, None, None)[0]).spikes
        )
        amounts = np.where(
            (amounts >= top) | np.isin(amounts, flat), amounts, np.minimum(relative, top)
        )
    model = ClaimSizes(
        amounts[amounts > 0] if s.key else amounts,  # The tariff has told of such claims.
        family=s.curve_family,
        largest=s.largest_claim,
        components=s.components,
        priors=s.curve_priors,
    )
    return model, standardised


def _standardise(amounts: Floats, claims: Table, tariff: TariffFit) -> tuple[Floats, bool]:
    """Take each claim's own cell out of its amount, if the file says which cell that is.

    The curve is later scaled to every cell. Fitted to the raw claims, it would hold the
    differences between the cells already, and they would be counted twice.
    """
    rates, data = rates_of(tariff), rates_of(tariff).data
    if "severity" not in rates.coefficients:
        return amounts, False
    overall = data.used["amount"] / data.used["claims"]
    own = amounts[amounts > 0].mean()
    if abs(np.log(own / overall)) > 0.2:
        warn(
            f"The mean claim in {claims.source} is {percent(own / overall)} of the portfolio's. "
            "The curve is scaled to the portfolio; check that these claims are of the same kind.",
            DataWarning,
        )
    if not all(map(claims.has, data.rating_factors)):
        return amounts, False
    try:
        cells = rates_of(tariff).code(claims, True)
    except InputError as error:
        warn(f"{error} So the claims were pooled without regard to their cells.", DataWarning)
        return amounts, False
    if data.year_column is not None:
        cells[:, -1] = cells[:, -1].clip(max=len(data.levels[-1]) - 1)
    means = np.exp(rates.design.indicators(cells) @ np.median(rates.coefficients["severity"], 0))
    return amounts * (means.mean() / means), True
