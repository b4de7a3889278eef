"""Checks of fits against their data, and against each other."""

from almer.validation._comparison import compare
from almer.validation._finnish import finnish_experiment

__all__ = ["compare", "finnish_experiment"]
