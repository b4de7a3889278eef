"""The peer of the whole command: read the 2015 pricing game, and fit its two GLMs."""

import sys

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

FACTORS = ["Gender", "Type", "Occupation", "Group2", "CalYear"]

frame = pd.read_csv(sys.argv[1])
levels = frame[FACTORS].astype("category")
paid = frame["Indtppd"] > 0
parts = {
    "poisson": (frame.index, frame["Numtppd"], frame["Exppdays"]),
    "gamma": (frame.index[paid], frame["Indtppd"], frame["Numtppd"]),
}
found = {}
for family, (rows, total, volume) in parts.items():
    model = GeneralizedLinearRegressor(family=family, alpha=0, drop_first=True)
    model.fit(levels.loc[rows], (total / volume)[rows], sample_weight=volume[rows])
    found[family] = pd.Series(np.exp(model.coef_), model.feature_names_)
pd.DataFrame(found).to_csv(sys.argv[2])
