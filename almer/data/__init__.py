"""Tables from the literature. The rest of this layer reads and checks users' tables."""

from almer.data._join import join_claims
from almer.data._published import published

__all__ = ["join_claims", "published"]
