"""Generative models of claims statistics. Fit one with `almer.fit`."""

from almer.models._claim_counts import ClaimCounts
from almer.models._claim_sizes import ClaimSizes
from almer.models._clusters import Clusters
from almer.models._model import Model
from almer.models._multiplicity import Multiplicity
from almer.models._tariff import Tariff

__all__ = ["ClaimCounts", "ClaimSizes", "Clusters", "Model", "Multiplicity", "Tariff"]
