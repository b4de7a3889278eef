"""A simulated motor portfolio, built on figures from Almer's "Modern general risk theory"."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from almer import laws, risk

# Almer's three classes of driver have these shares and frequencies, and his curve is in thousands.
DRIVER_SHARES = np.array([0.7675, 0.23, 0.0025])
DRIVER_FREQUENCIES = np.array([0.1, 0.25, 2.0])
# No factor tells the first two apart. The third is too extreme to hide in a negative binomial, so
# here those drivers are couriers, and the file says so.
_UNSEEN = DRIVER_SHARES[:2] / DRIVER_SHARES[:2].sum()
_PRIVATE = _UNSEEN @ DRIVER_FREQUENCIES[:2]
CURVE = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
UNIT = 1000.0

# The factors are invented. Each level has its share, and its frequency and severity relativity.
FACTORS = {
    "age": {
        "18-24": (0.12, 1.9, 1.25),
        "25-34": (0.23, 1.3, 1.1),
        "35-59": (0.45, 1.0, 1.0),
        "60+": (0.20, 0.85, 1.0),
    },
    "district": {"city": (0.3, 1.4, 0.9), "country": (0.25, 0.75, 1.2), "town": (0.45, 1.0, 1.0)},
    "vehicle": {
        "large": (0.17, 1.1, 1.3),
        "medium": (0.48, 1.0, 1.0),
        "small": (0.30, 0.9, 0.8),
        "sports": (0.05, 1.5, 1.7),
    },
    "use": {
        "courier": (DRIVER_SHARES[2], DRIVER_FREQUENCIES[2] / _PRIVATE, 1.0),
        "private": (1 - DRIVER_SHARES[2], 1.0, 1.0),
    },
}


@dataclass(frozen=True)
class Simulated:
    """The files that a user would have, and the truth that no user has."""

    policies: pd.DataFrame
    claims: pd.DataFrame
    relativities: pd.DataFrame
    total: risk.Aggregate  # Next year's, for the same drivers with the same exposure.


def simulate(size: int, seed: int) -> Simulated:
    """Draw `size` policies and a year of their claims."""
    rng = np.random.default_rng(seed)
    policies = pd.DataFrame({"policy": np.arange(1, size + 1)})
    frequency, severity = np.ones(size), np.ones(size)
    base = {
        "frequency": _PRIVATE,
        "severity": UNIT * float(CURVE.mean()),
    }
    truth = [(part, "base", "", value) for part, value in base.items()]
    for factor, levels in FACTORS.items():
        shares, on_frequency, on_severity = np.array(list(levels.values())).T
        codes = rng.choice(len(levels), size, p=shares)
        policies[factor] = np.array(list(levels))[codes]
        frequency *= on_frequency[codes]
        severity *= on_severity[codes]
        for part, values in (("frequency", on_frequency), ("severity", on_severity)):
            truth += [(part, factor, *pair) for pair in zip(levels, values, strict=True)]
    months = np.where(rng.random(size) < 0.75, 12, rng.integers(1, 12, size))
    policies["exposure"] = np.round(months / 12, 4)
    own = rng.choice(DRIVER_FREQUENCIES[:2], size, p=_UNSEEN)
    expected = (
        policies["exposure"] * frequency * np.where(policies["use"] == "private", own, _PRIVATE)
    )
    policies["claims"] = rng.poisson(expected)
    owner = np.repeat(np.arange(size), policies["claims"])
    amounts = np.ceil(100 * UNIT * severity[owner] * CURVE.rvs(len(owner), rng).to_numpy()) / 100
    policies["amount"] = np.bincount(owner, amounts, size).round(2)
    claims = policies.loc[owner, ["policy", *FACTORS]].assign(amount=amounts)
    by_scale = expected.groupby(UNIT * severity).sum()
    curve = laws.ExponentialMixture(
        np.outer(by_scale / by_scale.sum(), CURVE.weights).ravel(),
        np.outer(1 / by_scale.index, CURVE.rates).ravel(),
    )
    relativities = pd.DataFrame(truth, columns=["part", "factor", "level", "truth"])
    total = risk.Aggregate(laws.Poisson(expected.sum()), curve)
    return Simulated(policies, claims, relativities, total)
