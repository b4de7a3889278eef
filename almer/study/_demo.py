"""The files and the truth behind `almer demo`."""

import shlex
from pathlib import Path

from almer._core.files import staged
from almer.report._tariff.analysis import Truth
from almer.study import _precompile
from almer.study._settings import TariffSettings
from almer.study._simulated_portfolio import FACTORS, simulate

_POLICIES = 60_000
_RETENTION, _POLICY_LIMIT = 25_000, 2_000_000  # No simulated claim comes near that limit.
_LOADING, _REINSURER_LOADING = 0.2, 0.4


def prepare(out: Path) -> tuple[TariffSettings, Truth, str]:
    """Write the simulated files, and return the job on them, the truth, and the job's command."""
    _precompile.start("ruin")  # The truth needs the totals here and now.
    simulated = simulate(_POLICIES, seed=1)
    policies, claims = out / "simulated_policies.csv", out / "simulated_claims.csv"
    with staged(out) as scratch:
        simulated.policies.to_csv(scratch / policies.name, index=False)
        simulated.claims.to_csv(scratch / claims.name, index=False)
    settings = TariffSettings(
        file=policies,
        exposure="exposure",
        claims="claims",
        amount="amount",
        factors=list(FACTORS),
        sizes=claims,
        size_column="amount",
        largest_claim=_POLICY_LIMIT,
        retention=_RETENTION,
        loading=_LOADING,
        reinsurer_loading=_REINSURER_LOADING,
    )
    words = []
    for own in settings.options()[1:]:
        if (value := getattr(settings, own.name)) != own.default:
            text = ",".join(value) if own.kind is list else str(value)
            words += [f"--{own.name.replace('_', '-')}", text]
    truth = Truth(
        simulated.relativities, float(simulated.total.mean()), float(simulated.total.ppf(0.995))
    )
    return (
        settings,
        truth,
        shlex.join(["almer", "tariff", str(policies), *words, "--out", str(out)]),
    )
