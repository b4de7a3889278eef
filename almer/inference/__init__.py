"""Fitting models, what a fit offers, and the classical estimators."""

from almer.inference._classical.balayage import Balayage, balayage
from almer.inference._classical.elementary import ElementaryAnalysis, elementary_analysis
from almer.inference._classical.excess import ExcessAnalysis, excess_analysis
from almer.inference._classical.kupper import FTest, estimate_multiplicity, f_test, kupper_table
from almer.inference._classical.successive import SuccessiveFit, successive_approximation
from almer.inference._counts_fit import ClaimCountsFit
from almer.inference._fit import Fit
from almer.inference._fitting import fit, fit_many, load
from almer.inference._multiplicity_fit import ClustersFit, MultiplicityFit
from almer.inference._portfolio.portfolio import Portfolio
from almer.inference._sizes_fit import ClaimSizesFit
from almer.inference._tariff_fit import TariffFit

__all__ = [
    "Balayage",
    "ClaimCountsFit",
    "ClaimSizesFit",
    "ClustersFit",
    "ElementaryAnalysis",
    "ExcessAnalysis",
    "FTest",
    "Fit",
    "MultiplicityFit",
    "Portfolio",
    "SuccessiveFit",
    "TariffFit",
    "balayage",
    "elementary_analysis",
    "estimate_multiplicity",
    "excess_analysis",
    "f_test",
    "fit",
    "fit_many",
    "kupper_table",
    "load",
    "successive_approximation",
]
