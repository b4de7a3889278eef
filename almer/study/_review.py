"""The checks of the main job's fits, with the figures that need nothing else."""

from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import collected
from almer.inference import Balayage, ClaimSizesFit, TariffFit
from almer.inference._tariff_fit import rates_of
from almer.report._tariff.analysis import Truth
from almer.report._tariff.page import check_images, tariff_images
from almer.validation import TwoWayMargins
from almer.validation._balance import actual_against_expected
from almer.validation._parts import parts_of
from almer.validation._predictive import check, checks_of


def classical(
    tariff: TariffFit, tables: dict[str, pd.DataFrame], truth: Truth | None
) -> dict[str, Any]:
    """As fields of `Analysis`: balayage, and the figures of the relativities beside it."""
    with collected() as faults:
        balayage = Balayage(rates_of(tariff).data)
        chi_square = balayage.chi_square()
    beside = balayage.relativities().drop(columns=["exposure", "claims"])
    beside = tables["relativities"].merge(beside, how="left")
    if truth is not None:
        beside = beside.merge(truth.relativities, how="left")
    return {
        "balayage": balayage,
        "chi_square": chi_square,
        "balayage_faults": faults,
        "beside": beside,
        "tariff_images": tariff_images(beside, tables["credibility"], rates_of(tariff).data),
    }


def checked(
    tariff: TariffFit, sizes: ClaimSizesFit | None, standardised: bool, seed: int
) -> dict[str, Any]:
    """As fields of `Analysis`: the checks and their figures."""
    rates, rng = rates_of(tariff), np.random.default_rng(seed)
    checks = checks_of(tariff, rng, None if sizes is None else "claims")
    for part in [] if sizes is None else parts_of(sizes):
        if standardised:
            part.subject, part.single = "Claims rescaled to the average cell", "rescaled claim"
        checks.append(check(part, rng, ()))
    balance = {part: actual_against_expected(rates, part) for part in rates.coefficients}
    margins = TwoWayMargins(tariff, rng)
    images = check_images(balance, checks, margins)
    return {"checks": checks, "margins": margins, "check_images": images}
