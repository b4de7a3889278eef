"""Small simulated portfolios with known parameters."""

import numpy as np
import pandas as pd

COLUMNS = {"factors": ["zone", "car"], "exposure": "years", "claims": "claims", "amount": "paid"}
FREQUENCY = {"zone": {1: 1.0, 2: 1.5, 10: 0.6}, "car": {"small": 1.0, "van": 2.0}}
SEVERITY = {"zone": {1: 1.0, 2: 0.5, 10: 3.0}, "car": {"small": 1.0, "van": 1.6}}


def simulate(rng, rows, years=(1, 1), alpha=None, shape=0.8):
    frame = pd.DataFrame(
        {
            "zone": rng.choice([1, 2, 10], rows, p=[0.6, 0.25, 0.15]),
            "car": rng.choice(["small", "van"], rows, p=[0.7, 0.3]),
            "years": np.exp(rng.uniform(*np.log(years), rows)).round(1),
        }
    )
    frequency, mean = (
        base * frame["zone"].map(part["zone"]) * frame["car"].map(part["car"])
        for base, part in ((0.1, FREQUENCY), (1000, SEVERITY))
    )
    own = 1 if alpha is None else rng.gamma(alpha, 1 / alpha, rows)
    frame["claims"] = rng.poisson(frame["years"] * frequency * own)
    frame["paid"] = rng.gamma(frame["claims"] * shape, mean / shape)
    return frame


def with_pair(rng, rows, frequency=1.0, severity=1.0, shape=0.8):
    """Three factors, and these further relativities where `a` is 1 and `b` is 2."""
    frame = pd.DataFrame({"a": rng.choice(4, rows, p=[0.5, 0.3, 0.15, 0.05])})
    frame = frame.assign(
        b=rng.choice(3, rows), c=rng.choice(5, rows), years=rng.choice([0.5, 1], rows)
    )
    both = (frame["a"] == 1) & (frame["b"] == 2)
    rate = 0.2 * 1.2 ** frame["a"] * 0.8 ** frame["b"] * 1.1 ** frame["c"]
    frame["claims"] = rng.poisson(frame["years"] * rate * np.where(both, frequency, 1))
    mean = 1000 * 1.3 ** frame["b"] * np.where(both, severity, 1)
    return frame.assign(paid=rng.gamma(frame["claims"] * shape, mean / shape))


PAIR = COLUMNS | {"factors": ["a", "b", "c"]}


def fleets(rng, cars, alpha=0.5, shared=np.inf):
    """Cars that are each negative binomial, and whose row may share a factor of shape `shared`."""
    frame = pd.DataFrame({"zone": rng.choice(["a", "b"], len(cars)), "cars": cars, "years": cars})
    mean = frame["cars"] * frame["zone"].map({"a": 0.2, "b": 0.3})
    for shape in (alpha * frame["cars"].to_numpy(), np.full(len(cars), shared)):
        mean = mean * (rng.gamma(shape, 1 / shape) if shape[0] < np.inf else 1)
    frame["claims"] = rng.poisson(mean)
    return frame.assign(paid=rng.gamma(5 * frame["claims"], 1 / 5))
