"""Aggregate claims and ruin, for laws whose parameters may be posterior draws."""

from almer.risk._aggregate import Aggregate, PredictiveAggregate
from almer.risk._surplus import PredictiveSurplus, Surplus

__all__ = ["Aggregate", "PredictiveAggregate", "PredictiveSurplus", "Surplus"]
