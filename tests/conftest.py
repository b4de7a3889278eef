import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import almer
from almer import models
from tests.support.portfolios import COLUMNS, simulate

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real portfolios are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def swedish(shared):
    return pd.read_csv(shared / "data" / "swedish_motor_1977.csv")


@pytest.fixture(scope="session")
def frame():
    """Overdispersed rows of very unequal size, with gamma claims."""
    return simulate(np.random.default_rng(0), rows=300, years=(2, 400), alpha=6)


@pytest.fixture(scope="session")
def tariff(frame):
    return almer.fit(models.Tariff(frame, **COLUMNS), seed=1, draws=500, progress=False)


@pytest.fixture(scope="session")
def curve():
    amounts = almer.laws.ExponentialMixture([0.9, 0.1], [1 / 40, 1 / 600]).rvs(4000, 0)
    return almer.fit(models.ClaimSizes(amounts), seed=1, draws=500, progress=False)


@pytest.fixture
def quick():
    """Options for a fit that is too short to pass its checks, but not to show an effect."""
    with warnings.catch_warnings(action="ignore", category=almer.AlmerWarning):
        yield {"seed": 1, "chains": 2, "draws": 150, "tune": 80, "progress": False}


@pytest.fixture
def quiet():
    """For tests whose subject is not the data's faults."""
    with warnings.catch_warnings(action="ignore", category=almer.DataWarning):
        yield
