"""Checks of fits against their data, and against each other."""

from almer.validation._comparison import compare
from almer.validation._finnish import finnish_experiment
from almer.validation._holdout import Holdout, holdout
from almer.validation._impact import Impact
from almer.validation._margins import TwoWayMargins

__all__ = ["Holdout", "Impact", "TwoWayMargins", "compare", "finnish_experiment", "holdout"]
