"""Aggregate claims, ruin and the structure of risk groups, for laws that may be posterior draws."""

from almer.risk._aggregate import Aggregate, PredictiveAggregate
from almer.risk._cluster_effect import cluster_effect
from almer.risk._group_statistics import GroupStatistics
from almer.risk._inhomogeneity import Inhomogeneity
from almer.risk._risk_elements import RiskElements
from almer.risk._risk_line import RiskLine
from almer.risk._surplus import PredictiveSurplus, Surplus

__all__ = [
    "Aggregate",
    "GroupStatistics",
    "Inhomogeneity",
    "PredictiveAggregate",
    "PredictiveSurplus",
    "RiskElements",
    "RiskLine",
    "Surplus",
    "cluster_effect",
]
