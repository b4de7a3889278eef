"""Almer's excess-claims analysis: a tariff for each class of amounts."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import InputError, attributed
from almer._core.labelled import Floats, Integers, numbers
from almer.data._portfolio.join import Matched, match
from almer.data._portfolio.preparing import Roles, prepare
from almer.data._table import Table
from almer.inference._fit import point_estimate
from almer.inference._fitting import fit, split_options
from almer.inference._portfolio.classes import ClassPortfolio
from almer.inference._portfolio.portfolio import Portfolio
from almer.inference._sampling.diagnostics import interval
from almer.inference._sizes_fit import ClaimSizesFit
from almer.inference._tariff_fit import TariffFit, rates_of
from almer.inference._tariff_tables import by_level, stacked, summary, volumes
from almer.laws import SizeLaw
from almer.models import Tariff
from almer.models._model import spec_of, with_spec
from almer.models._tariff.design import Design
from almer.models._tariff.spec import TariffSpec
from almer.models._tariff.structure import Structure, names

_COLUMNS = "claims in the class", "amount in the class"


def excess_analysis(
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    factors: Sequence[str],
    exposure: str,
    *,
    key: str | Sequence[str],
    size: str,
    limits: float | Sequence[float],
    large_factors: Sequence[str] | None = None,
    **options: Any,
) -> "ExcessAnalysis":
    """Fit ordinary and large claims apart, each with relativities of their own.

    Large claims are few. So their frequency starts from the ordinary claims' relativities and their
    mean from none, and every departure is pooled: more strongly in each higher class.

    Parameters
    ----------
    policies, claims, key, size
        As in `data.join_claims`.
    limits
        The amounts that part the classes. A claim at a limit is in the lower one.
    large_factors
        The factors in which the large claims may depart; by default all. Fixed ones never do.
    options
        Those of `models.Tariff` for the ordinary claims, and those of `almer.fit`.
    """
    table = Table.of(policies)
    matched = match(table, Table.of(claims), key, size)
    return analyse(table, matched, factors, exposure, limits, large_factors, options)


def classes_of(amounts: Floats, limits: Any) -> tuple[list[str], Integers]:
    """The names of the classes, and each claim's."""
    cuts = np.atleast_1d(numbers(limits, "limits", "positive and finite"))
    if cuts.ndim > 1 or not len(cuts) or (np.diff(cuts) <= 0).any():
        raise InputError(f"limits must be a rising list of amounts; found {limits!r:.60}.")
    written = [f"{cut:,.12g}" for cut in cuts]
    middle = [f"{low} to {high}" for low, high in itertools.pairwise(written)]
    labels = [f"up to {written[0]}", *middle, f"above {written[-1]}"]
    place = np.searchsorted(cuts, amounts)
    if not (counts := np.bincount(place, minlength=len(labels))).all():
        raise InputError(
            f"There are no claims in the class {labels[counts.argmin()]}. Choose other limits."
        )
    return labels, place


def analyse(
    table: Table,
    matched: Matched,
    factors: Sequence[str],
    exposure: str,
    limits: Any,
    large_factors: Sequence[str] | None,
    options: dict[str, Any],
) -> "ExcessAnalysis":
    labels, place = classes_of(matched.amounts, limits)
    shaping, sampler = split_options(options)
    classes = (
        Matched(*(a[place == k] for a in matched)).onto(table, *_COLUMNS)
        for k in range(len(labels))
    )

    with attributed(f"Claims {labels[0]}"):
        model = Tariff(next(classes), factors, exposure, *_COLUMNS, **shaping)
        own = names("large_factors", factors if large_factors is None else large_factors, factors)
        fits = {labels[0]: (first := fit(model, **sampler))}
    design, centre = spec_of(model).design, rates_of(first).coefficients["frequency"].mean(0)
    centre[0] = 0
    if design.experience.year_column is not None:
        centre[design.year.columns] = 0
    own = [factor for factor in own if factor not in design.structure.fixed]
    omitted = [factor for factor in factors if factor not in own]
    kinds = design.structure.shapes | dict.fromkeys(own, "pooled")
    left_out = {"frequency": omitted, "severity": omitted}
    structure = Structure(kinds, design.structure.interactions, omitted=left_out)
    for k, (label, rows) in enumerate(zip(labels[1:], classes, strict=True), 1):
        with attributed(f"Claims {label}"):
            data = prepare(rows, Roles.of(factors, exposure, *_COLUMNS, **shaping))
            data = dataclasses.replace(data, notes=[])
            centres = {"frequency": _moved(centre, design, Design(data, structure))}
            tight = {"dist": "HalfNormal", "sigma": 0.3 / k}
            large = Design(data, dataclasses.replace(structure, centres=centres))
            fits[label] = fit(
                with_spec(Tariff, TariffSpec.chosen(large, {"spread": tight})), **sampler
            )
    return ExcessAnalysis(fits, limits)


def _moved(coefficients: Floats, source: Design, target: Design) -> list[float]:
    """The same effects in another layout. If the source has none for a new level, that gets 0."""
    moved = np.zeros(target.width)
    for old, new in zip(source.terms, target.terms, strict=True):
        moved[new.columns] = coefficients[old.columns]
    return [float(value) for value in moved]


class ExcessAnalysis:
    """The tariffs of the amount classes and their sum, as returned by `excess_analysis`."""

    def __init__(self, fits: dict[str, TariffFit], limits: Any = ()) -> None:
        self._fits, self._limits = fits, np.array(limits, float, ndmin=1)

    @property
    def fits(self) -> dict[str, TariffFit]:
        """Each class's own fit, from the ordinary claims upward."""
        return dict(self._fits)

    @property
    def converged(self) -> bool:
        """Whether the sampler converged for each class."""
        return all(own.converged for own in self._fits.values())

    def classes(self) -> pd.DataFrame:
        """Each class's `claims` and `amount`, and its `share` of the whole amount."""
        used = {name: rates_of(own).data.used for name, own in self._fits.items()}
        table = pd.DataFrame.from_dict(used, "index")[["claims", "amount"]].rename_axis("class")
        return table.assign(share=table["amount"] / table["amount"].sum())

    def relativities(self, probability: float = 0.95) -> pd.DataFrame:
        """Those of each `class`, and for the class "all" the risk premium of their sum.

        A sum of products is no product, so in "all" the other factors are at their base levels.
        """
        tables = {name: own.relativities(probability) for name, own in self._fits.items()}
        each = [rates_of(own) for own in self._fits.values()]
        total = np.zeros(1)
        for rates in each:
            logs = by_level(
                rates.design, rates.coefficients["frequency"] + rates.coefficients["severity"]
            )
            total = total + np.exp(logs[:, :1] + np.c_[np.zeros(len(logs)), logs[:, 1:]])
        total[:, 1:] /= total[:, :1]
        rows = volumes(each[0].design, each[0].design.terms)
        rows["claims"] = sum(volumes(r.design, r.design.terms)["claims"] for r in each)
        rows.insert(0, "part", "premium")
        return stacked(
            tables | {"all": rows.assign(**summary(total, interval(probability)))}, "class"
        )

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each row's expected `claims` and `amount` in all, and then its amount in each class."""
        parts = {name: rates_of(own).means(Table.of(frame)) for name, own in self._fits.items()}
        claims, amount = np.sum(list(parts.values()), axis=0)
        each = {f"amount {name}": own[1] for name, own in parts.items()}
        return pd.DataFrame(
            {"claims": claims, "amount": amount, **each}, Table.of(frame).frame.index
        )

    def portfolio(
        self,
        *,
        sizes: ClaimSizesFit | SizeLaw,
        retention: float | None = None,
        prognosis: Mapping[str, float] | None = None,
    ) -> Portfolio:
        """Next year's claims, with each class's number from its own tariff.

        Parameters
        ----------
        sizes
            The curve of all the claims as they were paid. A claim of a class follows the part of
            it that lies within the class's limits.
        retention, prognosis
            As in `TariffFit.portfolio`.

        Returns
        -------
        The same kind of portfolio as a single tariff gives.
        """
        classes = [rates_of(own) for own in self._fits.values()]
        return ClassPortfolio(classes, self._limits, sizes, retention, prognosis)

    def __repr__(self) -> str:
        return f"Excess-claims analysis\n{self.classes().to_string(float_format='{:,.3f}'.format)}"


def at_estimates(analysis: ExcessAnalysis, copies: int = 1) -> ExcessAnalysis:
    """With each class's draws replaced by their means."""
    fits = {name: point_estimate(own, copies) for name, own in analysis.fits.items()}
    return ExcessAnalysis(fits, analysis._limits)  # noqa: SLF001
