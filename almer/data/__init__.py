"""Reading and joining users' tables, and the tables from the literature."""

from almer.data._join import join_claims
from almer.data._published import published
from almer.data._reading import read

__all__ = ["join_claims", "published", "read"]
