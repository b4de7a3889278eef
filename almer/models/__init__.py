"""Generative models of claims statistics. Fit one with `almer.fit`."""

from almer.models._claim_sizes import ClaimSizes
from almer.models._model import Model
from almer.models._tariff import Tariff

__all__ = ["ClaimSizes", "Model", "Tariff"]
