"""A claims curve with its data, its family and its number of terms settled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats
from almer._core.text import counted
from almer.data import _origin
from almer.data._amounts import Amounts, Covers, Sample
from almer.laws import SizeLaw
from almer.models._model import Block, Spec, check_choice
from almer.models._priors import Prior, Priors, rescaled, resolve
from almer.models._sizes.densities import NUMPY, Rungs, Setting
from almer.models._sizes.families import FAMILIES
from almer.models._sizes.posterior import SizeFamily
from almer.models._sizes.spliced import join_of

MOST_TERMS = 5
# On Almer's curve, the quantiles of a total hold with 1,000 claims and are far too low with 200.
_ENOUGH_FOR_A_CHOICE = 500
_RARITY = 2.0  # As if the unseen term had also failed to show among twice as many other claims.
_LARGEST, _HEAVY = 12, 2.2
_CLASS_FIELDS = ("lower", "upper", "claims")


@dataclass(frozen=True, eq=False)
class SizesSpec(Spec):
    data: Amounts
    name: str  # That of the family.
    priors: dict[str, Prior]
    join: float = 0.0  # Where a spliced curve's tail begins.
    components: int = 1
    notes: tuple[str, ...] = ()
    rungs: Rungs = Rungs()  # noqa: RUF009
    rarity: float = 0.0  # As in `Setting`.

    @classmethod
    def checked(
        cls,
        data: Amounts,
        dropped: int,
        name: str,
        priors: Priors | None,
        components: int | None = None,
        splice_at: float | None = None,
    ) -> Self:
        """Make the choices that were left open, and warn of what the data cannot show."""
        check_choice("family", name, FAMILIES)
        family, (excesses, claims) = FAMILIES[name], data.typical()
        if components is not None and components not in range(1, MOST_TERMS + 1):
            raise InputError(f"components must be from 1 to {MOST_TERMS}; found {components!r}.")
        if components is not None and not family.is_mixture:
            raise InputError(f"components is for the mixtures, not for the family {name!r}.")
        if splice_at is not None and "splice_at" not in family.options:
            raise InputError(f"splice_at is for the family 'spliced', not for {name!r}.")
        if not family.compiled.least_variation and np.ptp(excesses) == 0:
            raise InputError(f"The family {name!r} needs at least two different amounts.")
        if family.compiled.bounded and not data.degrees:
            raise InputError(
                f"The family {name!r} is for individual claims as degrees of damage. Give each "
                "claim's sum insured, or a sum insured of 1 if they are shares already."
            )
        if np.average(excesses, weights=claims) < data.threshold / 100:
            raise InputError(
                "The claims exceed the threshold by under 1% on average, which is too little to "
                "place them on a curve from 0. Fit their excesses instead."
            )
        spec = cls(data, name, resolve(family.priors, priors), components=int(components or 1))
        spec = replace(spec, rungs=family.compiled.rungs(data))
        if "splice_at" in family.options:
            spec = replace(spec, join=join_of(data, splice_at))
        notes = [f"Set aside: {counted(dropped, 'claim')} of zero or less."] * bool(dropped)
        notes += data.cautions(spec.rungs.spikes) + _too_even(data, family)
        if components is None and family.is_mixture:
            spec = replace(spec, components=spec.chosen_terms())
            if data.count < _ENOUGH_FOR_A_CHOICE:
                notes.append(
                    f"The number of terms was chosen from only {counted(data.count, 'claim')}, "
                    "which may show none of the rare large ones. Upper quantiles may then be too "
                    "low. The family 'open_tail' allows for such claims."
                )
        notes += _too_heavy(spec)
        if components is None and family.is_mixture and family.compiled.least_variation:
            spec = replace(spec, components=spec.components + 1, rarity=_RARITY * data.count)
        for note in notes:
            warn(note, DataWarning)
        return replace(spec, notes=tuple(notes))

    def with_data(self, data: Amounts) -> Self:
        """The same model for other claims, with its priors where they were in money."""
        options = self.family.own_options(
            components=min(self.components, MOST_TERMS), splice_at=self.join
        )
        data = replace(data, degrees=self.data.degrees, top=self.data.top)
        other = self.checked(data, 0, self.name, self.priors, **options)
        other = replace(other, components=self.components, rungs=self.rungs, rarity=self.rarity)
        units = self.setting.unit, other.setting.unit
        moved = {name: rescaled(self.priors[name], *units) for name in self.scales}
        return replace(other, priors=other.priors | moved)

    @property
    def family(self) -> SizeFamily:
        return FAMILIES[self.name]

    @property
    def scales(self) -> tuple[str, ...]:
        return self.family.scales

    @property
    def format(self) -> int:
        later = self.data.covers or self.data.largest < np.inf or self.rarity
        return max(self.family.since, 2 if later else 1)

    @cached_property
    def setting(self) -> Setting:
        floor, smooth = self.data.threshold, self.data.without(self.rungs.spikes)
        unit = self.family.compiled.unit(*smooth.typical(), floor)
        return Setting(unit, floor, self.join, self.rungs, self.components, self.rarity)

    @property
    def joins(self) -> list[float]:
        """The amounts across which claims must not be condensed."""
        return [self.join] * bool(self.join)

    def estimate(self, draws: xr.Dataset) -> xr.Dataset:
        return self.family.compiled.estimate(super().estimate(draws), draws, self.setting)

    def uncut_law(self, draws: xr.Dataset) -> SizeLaw:
        return self.family.law({str(name): own for name, own in draws.items()}, self.setting)

    def law(self, draws: xr.Dataset) -> SizeLaw:
        law = self.uncut_law(draws)
        is_cut = self.data.largest < np.inf and not self.family.compiled.bounded
        return law.limited(self.data.largest) if is_cut else law

    def condensed(self, unit: float, width: float) -> Sample:
        width *= min(1, 2 * self.rungs.step or 1)
        return self.data.condensed(unit, width, self.joins, self.rungs.spikes)

    def _posterior(self, terms: int) -> Any:
        setting, form = self.setting._replace(terms=terms), self.family.compiled
        sample = self.condensed(setting.unit, form.width)
        return form.posterior(self.family, sample, self.priors, setting)

    def chosen_terms(self) -> int:
        scores = [self._posterior(1).schwarz()]
        # One term too few may hide the gain of the next, so look one past the best.
        while len(scores) < min(MOST_TERMS, scores.index(max(scores)) + 3):
            scores.append(self._posterior(len(scores) + 1).schwarz())
        return scores.index(max(scores)) + 1

    def blocks(self) -> list[Block]:
        return [self._posterior(self.components)]

    @np.errstate(all="ignore")
    def log_probabilities(self, draws: xr.Dataset, rows: Sample) -> Floats:
        """By draw and row, for a sample in money."""
        setting = self.setting
        named = {
            name: draws[name].to_numpy().reshape(-1, *draws[name].shape[2:])
            for name in self.priors
            if name in draws
        }
        points, lower, upper = (array / setting.unit for array in rows[:3])
        own = Sample(points, lower, upper, rows.weights, rows.threshold / setting.unit)
        logs = self.family.log_density(NUMPY, own, named, setting)
        return np.asarray(logs - np.log(setting.unit) * (np.arange(logs.shape[1]) < len(points)))

    def state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        description = {
            "family": self.name,
            "threshold": self.data.threshold,
            "components": self.components,
            "splice_at": self.join,
            "priors": self.priors,
            "notes": self.notes,
        }
        description |= {"degrees": True} if self.data.degrees else {}
        description |= {"largest": self.data.top} if self.data.top < np.inf else {}
        description |= {"rarity": self.rarity} if self.rarity else {}
        description |= {"rungs": self.rungs._asdict()} if self.rungs.listed else {}
        arrays = {name: ("class", getattr(self.data, name)) for name in _CLASS_FIELDS}
        arrays["amount"] = ("claim", self.data.exact)
        if (covers := self.data.covers) is not None:
            arrays |= {f"cover_{name}": ("cover", own) for name, own in covers._asdict().items()}
        data = xr.Dataset({name: array for name, array in arrays.items() if len(array[1])})
        data = data.assign(_origin.state(self.data.origin))
        return description, data, [name for name in ("amount", "claims") if name in data]

    @classmethod
    def restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        exact, lower, upper, claims = (
            np.array(data.get(n, [])) for n in ("amount", *_CLASS_FIELDS)
        )
        covers = None
        if "cover" in data.dims:
            covers = Covers(*(data[f"cover_{name}"].to_numpy() for name in Covers._fields))
        facts = description["threshold"], _origin.restore(data), covers, "degrees" in description
        rungs = Rungs(**description.get("rungs", {}))
        return cls(
            Amounts(exact, lower, upper, claims, *facts, description.get("largest", np.inf)),
            description["family"],
            description["priors"],
            description.get("splice_at", 0.0),
            description["components"],
            tuple(description["notes"]),
            rungs._replace(spikes=tuple(rungs.spikes)),
            description.get("rarity", 0.0),
        )


def _too_even(data: Amounts, family: SizeFamily) -> list[str]:
    excesses, least = data.excesses(), family.compiled.least_variation
    if not least or data.covers is not None or not 30 <= len(excesses) == data.count:
        return []
    if (variation := excesses.std() / excesses.mean()) >= least - 3 / np.sqrt(len(excesses)):
        return []
    return [
        f"The claims have a coefficient of variation of {variation:.2f}, and no "
        f"{family.label} has less than {least:g}. The fitted curve overstates their "
        "spread."
    ]


def _too_heavy(spec: SizesSpec) -> list[str]:
    """Under a Pareto tail, the last term rests on a few claims or falls short of the largest."""
    data, family = spec.data, spec.family
    if not family.compiled.least_variation or data.count < 100 or data.claims.any():
        return []
    top = data.exact[::-1][: _LARGEST + 1]
    if (index := 1 / max(np.log(top[:-1] / top[-1]).mean(), 1e-9)) > _HEAVY:
        return []
    (block,) = spec.blocks()
    mode = xr.Dataset(block.variables(block.start[None, None]))
    last = float(mode["shares"][0, 0, -1]) if "shares" in mode else 1.0
    beyond = spec.law(mode).above(data.threshold).sf(top[0]).item()
    if last * data.count >= 20 and beyond * data.count >= 0.1:
        return []
    return [
        f"The {_LARGEST} largest claims fall off like a Pareto tail of index {index:.1f}, which is "
        f"heavier than an {family.label} can follow. Its upper quantiles are likely to be too low. "
        "Use the family 'open_tail'."
    ]
