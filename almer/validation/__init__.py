"""Checks of fits against their data, and against each other."""

from almer.validation._comparison import compare

__all__ = ["compare"]
