"""Checks of fits against their data and against each other, and of the package itself."""

from almer.validation._calibration import Calibration
from almer.validation._comparison import compare, loo
from almer.validation._disorder import Disorder, GivenProbabilities
from almer.validation._draws import posterior_predictive, prior_predictive
from almer.validation._finnish import finnish_experiment
from almer.validation._holdout import Holdout, holdout
from almer.validation._impact import Impact
from almer.validation._margins import TwoWayMargins
from almer.validation._papers import reproduce
from almer.validation._predictive import PredictiveChecks
from almer.validation._resampling import resampling_experiment
from almer.validation._sensitivity import PriorSensitivity

__all__ = [
    "Calibration",
    "Disorder",
    "GivenProbabilities",
    "Holdout",
    "Impact",
    "PredictiveChecks",
    "PriorSensitivity",
    "TwoWayMargins",
    "compare",
    "finnish_experiment",
    "holdout",
    "loo",
    "posterior_predictive",
    "prior_predictive",
    "reproduce",
    "resampling_experiment",
]
