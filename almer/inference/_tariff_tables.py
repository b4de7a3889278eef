"""The tables of a fitted tariff: relativities, credibility, the rate table and the years."""

from typing import Any

import numpy as np
import pandas as pd

from almer._core.labelled import Floats
from almer.data._portfolio.bands import banded
from almer.inference._portfolio.rates import Rates
from almer.models._tariff.design import SHRUNK, Design, Term
from almer.models._tariff.effects import JUMP_CHANCE, JUMP_WIDTH, flat
from almer.models._tariff.spec import TariffSpec

OTHER = "(other)"


def volumes(design: Design, terms: list[Term], base: bool = True) -> pd.DataFrame:
    """A row for the base if asked, and for each level, with its exposure and claims."""
    data = design.experience
    exposure, claims = data.by_cell(data.exposure), data.by_cell(data.claims)
    rows = [("base", "", exposure.sum(), claims.sum())] * base
    for term in terms:
        sums = zip(design.by_level(term, exposure), design.by_level(term, claims), strict=True)
        rows += [(term.name, v, e, n) for v, (e, n) in zip(term.levels, sums, strict=True)]
    table = pd.DataFrame(rows, columns=["factor", "level", "exposure", "claims"])
    return table if data.is_fractional else table.astype({"claims": np.int64})


def by_level(design: Design, coefficients: Floats) -> Floats:
    """The base and each level's effect, along the last axis."""
    columns = np.concatenate([[0], *(term.columns[:-1] for term in design.terms)])
    return np.where((columns > 0) | (np.arange(len(columns)) == 0), coefficients[..., columns], 0)


def summary(draws: Floats, levels: Floats) -> dict[str, Floats]:
    median, lower, upper = np.quantile(draws, [0.5, *levels], axis=0)
    # Measured from the first draw, a fixed relativity has a deviation of exactly 0.
    sd = (draws - draws[0]).std(0, ddof=1)
    return {"mean": draws.mean(0), "median": median, "sd": sd, "lower": lower, "upper": upper}


def stacked(tables: dict[Any, pd.DataFrame], name: str = "part") -> pd.DataFrame:
    return pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)


def relativities(rates: Rates, levels: Floats) -> pd.DataFrame:
    design, logs = rates.design, dict(rates.coefficients)
    if "severity" in logs:
        logs["premium"] = logs["frequency"] + logs["severity"]
    rows = volumes(design, design.terms)
    return stacked(
        {k: rows.assign(**summary(np.exp(by_level(design, v)), levels)) for k, v in logs.items()}
    )


def credibility(spec: TariffSpec, rates: Rates, levels: Floats) -> pd.DataFrame:
    design, posterior, tables = rates.design, rates.posterior, []
    for part, coefficients in rates.coefficients.items():
        likelihood, centre = spec.likelihood(part), coefficients.mean(0)
        centre[0] -= np.log(likelihood.effects.overall)
        nuisance = {"frequency": "heterogeneity", "severity": "shape"}[part]
        typical = np.log(flat(posterior, nuisance)).mean() if nuisance in posterior else 0
        weights = likelihood.weights(centre, typical)
        information = likelihood.matrix.T @ weights
        for term in design.terms_of(part):
            if term.kind in SHRUNK:
                own = information[term.columns[:-1]]
                own[term.columns[:-1] == 0] = max(2 * weights.sum() - own.sum(), 0)
                spread = flat(posterior, f"{part}_spread_{term.variable}")
                odds = np.outer(spread**2, own)
                draws = np.exp(flat(posterior, f"{part}_by_{term.variable}"))
                table = volumes(design, [term], base=False).assign(**summary(draws, levels))
                table.insert(0, "part", part)
                weight = (odds / (1 + odds)).mean(0)
                tables.append(table.assign(credibility=weight, spread=np.median(spread)))
    columns = "part factor level exposure claims mean median sd lower upper credibility spread"
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns.split())


def rate_table(rates: Rates, loading: float) -> pd.DataFrame:
    """`rates` are next year's. Geometric means multiply, which means and medians do not."""
    design, data = rates.design, rates.data
    terms = [term for term in design.terms if term.kind != "year"]
    tables, columns = [volumes(design, [])], [np.zeros(1, np.int64)]
    for term in terms:
        tables.append(volumes(design, [term], base=False))
        columns.append(term.columns[: len(term.levels) + (term.kind in SHRUNK)])
        if term.kind in SHRUNK:
            tables.append(pd.DataFrame([(term.name, OTHER, 0.0, 0)], columns=tables[0].columns))
    table, place = pd.concat(tables, ignore_index=True), np.concatenate(columns)
    for factor, edges in data.bands.items():
        labels, own = banded(np.empty(0), edges)[1], table["factor"] == factor
        for name, ends in {"from": [np.nan, *edges], "below": [*edges, np.nan]}.items():
            table.loc[own, name] = table["level"][own].map(dict(zip(labels, ends, strict=False)))
    fitted = data.by_cell(data.exposure)
    for (part, coefficients), total in zip(rates.coefficients.items(), rates.totals(), strict=True):
        logs = np.r_[0, coefficients[:, 1:].mean(0)]
        fitted = fitted * np.exp(design.matrix @ logs)
        table[part] = np.r_[total / fitted.sum(), np.exp(logs[place[1:]])]
        fitted *= total / fitted.sum()
    if "severity" in table:
        table["premium"] = table["frequency"] * table["severity"]
        table.loc[0, "premium"] *= 1 + loading
    return table


def prognosis(rates: Rates, levels: Floats) -> pd.DataFrame:
    """The trend, the variation, and each year's and next year's level beside the last one's."""
    term, tables = rates.design.year, {}
    for part, coefficients in rates.coefficients.items():
        trend, shock = rates.ahead(part, 1)
        spread = flat(rates.posterior, f"{part}_spread_{term.variable}")
        variation = spread * np.sqrt(1 + JUMP_CHANCE * (JUMP_WIDTH**2 - 1))
        past = np.where(term.columns[:-1] > 0, coefficients[:, term.columns[:-1]], 0)
        draws = np.c_[np.expm1(trend), variation, np.exp(past), np.exp(trend + shock)]
        names = ["trend", "variation", *term.levels, str(int(term.levels[-1]) + 1)]
        tables[part] = pd.DataFrame({"figure": names, **summary(draws, levels)})
    return stacked(tables)
