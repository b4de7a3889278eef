"""Aggregate claims, ruin and the structure of risk groups, for laws that may be posterior draws."""

from almer.risk._aggregate.aggregate import Aggregate
from almer.risk._aggregate.total import PredictiveAggregate, Total
from almer.risk._classical.approximation import Approximation
from almer.risk._classical.approximation_errors import ApproximationErrors
from almer.risk._classical.panjer_and_bessel import bessel_solution, panjer
from almer.risk._classical.simulation import Simulation
from almer.risk._groups.cluster_effect import cluster_effect
from almer.risk._groups.excess_classes import excess_classes
from almer.risk._groups.inhomogeneity import Inhomogeneity
from almer.risk._groups.risk_elements import RiskElements
from almer.risk._groups.risk_line import RiskLine
from almer.risk._groups.statistics import GroupStatistics
from almer.risk._ruin.comparison import RuinApproximations
from almer.risk._ruin.decisions import ruin_decisions
from almer.risk._ruin.paths import SurplusPaths
from almer.risk._ruin.surplus import PredictiveSurplus, Surplus
from almer.risk._ruin.time_of_ruin import TimeOfRuin
from almer.risk._treaties.reinsurance import Reinsured, excess_of_loss, quota_share, stop_loss_cover

__all__ = [
    "Aggregate",
    "Approximation",
    "ApproximationErrors",
    "GroupStatistics",
    "Inhomogeneity",
    "PredictiveAggregate",
    "PredictiveSurplus",
    "Reinsured",
    "RiskElements",
    "RiskLine",
    "RuinApproximations",
    "Simulation",
    "Surplus",
    "SurplusPaths",
    "TimeOfRuin",
    "Total",
    "bessel_solution",
    "cluster_effect",
    "excess_classes",
    "excess_of_loss",
    "panjer",
    "quota_share",
    "ruin_decisions",
    "stop_loss_cover",
]
