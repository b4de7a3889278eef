"""Fitting models, and what a fit offers."""

from almer.inference._fit import ClaimSizesFit, Fit
from almer.inference._fitting import fit, load
from almer.inference._portfolio import Portfolio
from almer.inference._tariff_fit import TariffFit

__all__ = ["ClaimSizesFit", "Fit", "Portfolio", "TariffFit", "fit", "load"]
