"""Fitting models, what a fit offers, and the classical estimators."""

from almer.inference._counts_fit import ClaimCountsFit
from almer.inference._fit import Fit
from almer.inference._fitting import fit, load
from almer.inference._kupper import FTest, estimate_multiplicity, f_test, kupper_table
from almer.inference._multiplicity_fit import ClustersFit, MultiplicityFit
from almer.inference._portfolio import Portfolio
from almer.inference._sizes_fit import ClaimSizesFit
from almer.inference._successive import SuccessiveFit, successive_approximation
from almer.inference._tariff_fit import TariffFit

__all__ = [
    "ClaimCountsFit",
    "ClaimSizesFit",
    "ClustersFit",
    "FTest",
    "Fit",
    "MultiplicityFit",
    "Portfolio",
    "SuccessiveFit",
    "TariffFit",
    "estimate_multiplicity",
    "f_test",
    "fit",
    "kupper_table",
    "load",
    "successive_approximation",
]
