"""Reading and joining users' tables, and the tables from the literature."""

from almer.data._formats.reading import read
from almer.data._portfolio.join import join_claims
from almer.data._published import published

__all__ = ["join_claims", "published", "read"]
