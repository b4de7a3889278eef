"""Bayesian risk theory for non-life insurance.

A fit hands back laws whose parameters are posterior draws, and every calculation in `almer.risk`
broadcasts over those draws.
"""

import importlib
from typing import TYPE_CHECKING, Any

from almer._core.errors import (
    AccuracyWarning,
    AlmerWarning,
    ConvergenceWarning,
    DataWarning,
    InputError,
    RuinFloorWarning,
)
from almer._core.version import __version__

if TYPE_CHECKING:
    from almer import data, inference, laws, models, report, risk, study, validation
    from almer.inference import fit, fit_many, load

__all__ = [
    "AccuracyWarning",
    "AlmerWarning",
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "RuinFloorWarning",
    "__version__",
    "data",
    "fit",
    "fit_many",
    "inference",
    "laws",
    "load",
    "models",
    "report",
    "risk",
    "study",
    "validation",
]


def __getattr__(name: str) -> Any:
    # Loading on first use keeps `import almer` and `almer --help` instant.
    if name in ("fit", "fit_many", "load"):
        return getattr(importlib.import_module("almer.inference"), name)
    if name in __all__:
        return importlib.import_module(f"almer.{name}")
    raise AttributeError(f"module 'almer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
