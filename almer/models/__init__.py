"""Generative models of claims statistics. Fit one with `almer.fit`."""

from almer.models._counts.claim_counts import ClaimCounts
from almer.models._counts.clusters import Clusters
from almer.models._counts.multiplicity import Multiplicity
from almer.models._model import Model
from almer.models._sizes.model import ClaimSizes
from almer.models._tariff.model import Tariff

__all__ = ["ClaimCounts", "ClaimSizes", "Clusters", "Model", "Multiplicity", "Tariff"]
