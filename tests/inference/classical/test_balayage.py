"""Almer's classical factor analysis, and the elementary one."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import almer
from almer import inference
from tests.support.portfolios import COLUMNS, PAIR, with_pair


def poisson_glm(frame, factors):
    """Each row's fitted frequency, by iterated weighted least squares."""
    dummies = pd.get_dummies(frame[factors].astype(str), drop_first=True)
    x, rate = np.c_[np.ones(len(frame)), dummies].astype(float), np.full(len(frame), 0.2)
    for _ in range(40):
        mean = (rate * frame["years"]).to_numpy()
        working = np.log(rate) + frame["claims"].to_numpy() / mean - 1
        rate = np.exp(x @ np.linalg.lstsq(x * mean[:, None] ** 0.5, working * mean**0.5)[0])
    return rate


def rates(table, frame, part, column="relativity"):
    own = table[table["part"] == part].set_index(["factor", "level"])[column]
    factors = [f for f in own.index.unique("factor") if f != "base"]
    return own["base", ""] * np.prod([frame[f].astype(str).map(own[f]) for f in factors], axis=0)


@pytest.mark.parametrize("agreement", [0, 0.9, 0.995])
def test_numbers_give_the_poisson_glm_and_amounts_balance(agreement):
    rng = np.random.default_rng(0)
    frame = with_pair(rng, 8000)
    frame["c"] = frame["c"].where(rng.random(8000) > agreement, frame["a"])
    frame["c"] = frame["c"].clip(upper=3)
    table = inference.balayage(frame, **PAIR).relativities()
    assert rates(table, frame, "frequency") == approx(poisson_glm(frame, PAIR["factors"]), rel=1e-8)
    for part, volume in {"severity": "claims", "premium": "years"}.items():
        fitted = rates(table, frame, part) * frame[volume]
        for factor in PAIR["factors"]:
            sums = [v.groupby(frame[factor]).sum().to_numpy() for v in (fitted, frame["paid"])]
            assert sums[0] == approx(sums[1], rel=1e-8)


def test_the_swedish_glm(swedish, shared):
    found = inference.balayage(swedish, list(swedish.columns[:4]), "Insured", "Claims")
    glm = pd.read_csv(shared / "reference" / "swedish_motor_glm.csv", dtype={"level": str}).fillna(
        ""
    )
    both = glm.merge(found.relativities(), on=["part", "factor", "level"])
    assert len(both) == 29
    assert both["relativity_y"].to_numpy() == approx(both["relativity_x"].to_numpy(), rel=1e-6)
    assert found.chi_square().loc["frequency", ["chi_square", "freedom"]].tolist() == approx(
        [3003, 2157], abs=0.5
    )


def test_one_way_margins_and_the_cycles(frame):
    found = inference.balayage(frame, **COLUMNS)
    table = found.relativities().set_index(["part", "level"])
    sums = frame.groupby("zone").sum(numeric_only=True)
    own = sums["claims"] / sums["years"]
    assert table.loc[("frequency", "10"), "one_way"] == approx(own[10] / own[1])
    steps = found.cycles().query("part == 'frequency' and level == '10'")["relativity"]
    assert steps.iloc[[0, -1]].tolist() == approx(
        table.loc[("frequency", "10"), ["one_way", "relativity"]].tolist()
    )


def test_a_level_without_claims(frame):
    extra = pd.DataFrame({"zone": [7], "car": "van", "years": 3, "claims": 0, "paid": 0})
    table = inference.balayage(pd.concat([extra, frame]), **COLUMNS).relativities()
    assert table.query("level == '7'")["relativity"].tolist() == [0, 1, 0]


def test_chi_square_is_near_its_freedom_only_if_the_tariff_holds():
    rng = np.random.default_rng(0)
    tables = [inference.balayage(with_pair(rng, 40_000), **PAIR).chi_square() for _ in range(12)]
    mean = sum(tables) / 12
    # A mean of 12 ratios on 50 degrees of freedom has a standard deviation of 0.06.
    assert mean["ratio"].to_numpy() == approx(1, abs=0.2)
    assert mean.loc["premium", "v"] == approx(1.5, rel=0.02)
    planted = with_pair(rng, 60_000, 1.6, 1.6)
    assert (inference.balayage(planted, **PAIR).chi_square()["p_value"] < 1e-3).all()
    cells = inference.balayage(planted.groupby(PAIR["factors"], as_index=False).sum(), **PAIR)
    assert cells.chi_square()["chi_square"].isna().tolist() == [False, True, True]
    assert (cells.chi_square(v=1.5)["p_value"] < 1e-3).all()


def test_corrections_to_an_existing_tariff(quick):
    frame = with_pair(np.random.default_rng(0), 60_000)
    # It is 10% too low overall, and knows nothing of `a`.
    frame["n"] = frame["years"] * 0.18 * 0.8 ** frame["b"] * 1.1 ** frame["c"]
    frame["x"] = frame["n"] * 1000 * 1.3 ** frame["b"]
    columns = {"claims": "claims", "expected_claims": "n", "amount": "paid", "expected_amount": "x"}
    table = inference.elementary_analysis(frame, ["a", "b", "c"], **columns, **quick).corrections()
    average = np.average(1.2 ** frame["a"], weights=frame["n"])
    truth = np.r_[average / 0.9, 1.2 ** np.arange(4) / average, np.ones(8)]
    for part, actual in {"claims": "claims", "amount": "paid"}.items():
        own = table[table["part"] == part]
        assert (abs(own["mean"] - truth) < 3.5 * own["sd"]).all()
        assert own["actual"].iloc[1:5].tolist() == approx(frame.groupby("a")[actual].sum().tolist())
        # The base has Almer's error, with a v of 1.5 for the amounts.
        error = {"claims": 1, "amount": 1.5}[part] / frame["claims"].sum() ** 0.5
        assert own["sd"].iloc[0] / own["mean"].iloc[0] == approx(error, rel=0.25)
    with pytest.raises(almer.InputError, match="claims with expected_claims"):
        inference.elementary_analysis(frame, ["a"], claims="claims")
    amounts = {"amount": "paid", "expected_amount": "x"}
    closed = pd.concat([frame[:3000], frame[:3000].sum().to_frame().T], ignore_index=True)
    table = inference.elementary_analysis(closed, ["b"], **amounts, **quick).corrections()
    assert table["actual"][0] == approx(frame["paid"][:3000].sum())
    with pytest.raises(almer.InputError, match="found nothing"):
        inference.elementary_analysis(frame.assign(paid=np.nan), ["a"], **amounts)
    with pytest.raises(almer.InputError, match="must be positive"):
        inference.elementary_analysis(frame.assign(n=0), ["a"], **columns)
