"""`almer reproduce`, and that each cause which it names does give the printed figures."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from typer.testing import CliRunner

from almer import cli, risk, validation


@pytest.fixture(scope="module")
def figures():
    return validation.reproduce()


def printed(figures, table, item=""):
    chosen = figures["table"].str.startswith(table) & figures["item"].str.contains(item)
    return figures.loc[chosen, "printed"].astype(float).to_numpy()


def test_the_command_explains_every_difference(figures):
    assert figures["paper"].nunique() == 5
    assert ((figures["verdict"] == "erratum") == (figures["cause"] != "")).all()
    result = CliRunner().invoke(cli._app, ["reproduce"])
    assert result.exit_code == 0
    assert any("91.429" in line and "121.7" in line for line in result.stdout.splitlines())


def test_an_erratum_is_no_excuse_for_a_wrong_result(monkeypatch):
    right = risk.Surplus.reserve
    monkeypatch.setattr(risk.Surplus, "reserve", lambda *arguments: 1.001 * right(*arguments))
    result = CliRunner().invoke(cli._app, ["reproduce"])
    assert result.exit_code == 1
    assert "8 are unexplained" in " ".join(result.stdout.split())


def test_the_causes_in_beekman(figures):
    values, chances = np.array([2, 5, 10, 20]), np.array([0.3, 0.2, 0.3, 0.2])
    constant = 2.6 / (chances @ (values * np.exp(0.035 * values)) - 1 - 2.6)
    assert printed(figures, "Example 1", "^C$") == approx(constant, abs=5e-5)
    levels = np.array([0.01, 0.05, 0.1])
    reserves = [-np.log(levels * (1 + k)) / round(k / (1 + k), 3) for k in (0.3, 0.2)]
    assert printed(figures, "Example 3") == approx(np.ravel(reserves), abs=0.002)
    assert printed(figures, "Example 4") == approx(0.769**11, abs=5e-5)
    assert printed(figures, "Example 5") == 15 / 1.6
    n = np.arange(1, 38)[:, None]
    for t in (16, 18, 20):
        d = t * np.linspace(1, 1.4, 5)
        terms = n * special.gammaincc(n + 1, d) - d * special.gammaincc(n, d)
        cut = 10_000 * (stats.poisson.pmf(n, t) * terms).sum(0)
        assert printed(figures, "Table 1, stop", f"10,000, t = {t}") == approx(cut, abs=1)


def test_the_causes_in_almer(figures):
    poisson = printed(figures, "Accumulation", "^Poisson")[:4]
    assert list(poisson) == list(map(round, 1000 * stats.poisson.pmf(range(4), 0.14), [0, 0, 1, 1]))
    four = stats.poisson.pmf(4, [0.1, 0.25, 2]) @ [767.5, 230, 2.5]
    assert printed(figures, "Accumulation", "trinomial, 4") == round(four, 1)


@pytest.mark.parametrize(("model", "classes"), [("A1", 4), ("A2", 4), ("B", 4), ("C", 5), ("F", 6)])
def test_the_cause_in_kupper(figures, model, classes):
    def pooled(numbers):
        return np.add.reduceat(numbers, range(classes))

    expected = pooled(printed(figures, "Table 8", f"^{model}, expected"))
    chi_square = ((pooled([4121, 430, 71, 19, 6, 5]) - expected) ** 2 / expected).sum()
    assert printed(figures, "Table 8", f"^{model}, χ²") == approx(chi_square, abs=0.1)
