"""The jobs of `almer counts`, `clusters` and `sizes`: fit families, compare, check and report."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from almer import laws, risk
from almer._core.errors import AlmerWarning, DataWarning, InputError, attributed, collected, warn
from almer._core.files import check_outputs, rescuing, staged
from almer._core.labelled import Floats
from almer.data._amounts import grouped
from almer.data._degrees import recorded
from almer.data._formats.reading import read_blocks, read_table
from almer.data._portfolio.collapsing import gathered
from almer.data._table import Table
from almer.data._tally import Columns, Tally, tally
from almer.data._totals import without_total
from almer.inference import MultiplicityFit, fit, successive_approximation
from almer.inference._classical.kupper import f_test_of, kupper_table_of
from almer.inference._fit import thinned
from almer.inference._sampling.sampler import Sampler
from almer.models import ClaimCounts, ClaimSizes, Model, Multiplicity
from almer.models._counts import claim_counts, count_families, multiplicity, multiplicity_families
from almer.models._counts.claim_counts import CountsSpec
from almer.models._counts.multiplicity import MultiplicitySpec
from almer.models._families import FAMILIES
from almer.models._family import Family
from almer.models._model import check_choice, with_spec
from almer.models._priors import Prior, resolve
from almer.models._sizes.spec import SizesSpec
from almer.report._families import clusters, counts, sizes
from almer.report._families.comparison import Candidates, Report, named
from almer.study._settings import ClustersSettings, CountsSettings, FamilySettings, SizesSettings
from almer.study._simulated_portfolio import CURVE
from almer.validation import compare
from almer.validation._predictive import checks_of

_TEXT_FILES = (
    "report.html",
    "summary.json",
    "study.toml",
    "comparison.csv",
    "experience_rating.csv",
    "cluster_effect.csv",
    "figures.csv",
    "exposure_curve.csv",
    "tail_comparison.csv",
    "layers.csv",
)
_EFFECT_DRAWS = 400


def carry_out(
    settings: FamilySettings,
    out: Path,
    announce: Callable[[str], None] | None = None,
) -> Report:
    """Do the work, and only then write the outputs, so that a failure leaves none half done."""
    check_outputs(out, _TEXT_FILES, [settings.file, getattr(settings, "sizes", None)])
    with rescuing(out) as finished:
        job = _Job(settings, announce, finished)
        with collected() as raised:
            report, priors = _work(job, settings)
        report.close(raised)
        # Priors and families are spelt out, so that a change of defaults cannot change the run.
        whole = dataclasses.replace(settings, priors=priors, families=job.families)
        with staged(out) as scratch:
            report.write(whole.toml(out), scratch)
    return report


def _work(job: "_Job", settings: FamilySettings) -> tuple[Report, dict[str, Any]]:
    if isinstance(settings, SizesSettings):
        return _fit_sizes(job, settings)
    if isinstance(settings, CountsSettings):
        priors = resolve(count_families.PRIORS, settings.priors)
        return _count_claims(job, settings, priors), priors
    priors = resolve(multiplicity_families.PRIORS, settings.priors)
    return _find_clusters(job, settings, priors), priors


class _Job:
    def __init__(
        self, s: FamilySettings, announce: Callable[[str], None] | None, finished: dict[str, Any]
    ) -> None:
        self._sampler = Sampler(s.seed, s.chains, s.draws, s.tune, s.target_accept, False)
        self._source, self.say = s.file.name, announce or (lambda _: None)
        self.families, self._finished = s.families, finished

    def choose(self, known: Mapping[str, Family[Any, Any]]) -> list[str]:
        """The families asked for or else the usual ones, with the simplest first."""
        for name in self.families:
            check_choice("A family", name, known)
        if self.families:
            return [name for name in known if name in self.families]
        return [name for name, family in known.items() if family.usual]

    def fit(self, name: str, model: Model) -> Any:
        self.say(f"Fitting: {name}")
        with attributed(name):
            result = fit(model, **vars(self._sampler))
        self._finished[re.sub(r"\W+", "_", name.lower())] = result
        return result

    def candidates(self, models: Mapping[str, Model]) -> Candidates[Any]:
        self.families = list(models)
        fits = {family: self.fit(named(family), model) for family, model in models.items()}
        self.say("Comparing and checking")
        rng = np.random.default_rng(self._sampler.seed)
        checks = {family: checks_of(one, rng)[0] for family, one in fits.items()}
        result = Candidates(self._source, fits, compare(fits), checks)
        if failure := checks[result.leader()].failure:
            warn(failure, AlmerWarning)
        return result


def _count_claims(job: _Job, s: CountsSettings, priors: dict[str, Prior]) -> Report:
    known, columns = FAMILIES["counts"], Columns(s.claims, s.policies, s.exposure)
    families = job.choose(known)
    blocks = read_blocks(s.source(), list(filter(None, columns)))
    # Exposures may be merged only where each row is one policy.
    table = gathered(blocks, None if s.policies else s.exposure, s.claims)
    data = tally(table, columns, 0, s.open_last, s.exposure_unit)
    for note in claim_counts.cautions(data):
        warn(note, DataWarning)
    if not s.families and data.rows.value.max() > claim_counts.LONGEST_SUM:
        for name in [name for name in families if known[name].compiled.mixing.stepwise]:
            families.remove(name)
            warn(
                f"The {known[name].label} law was left out: the counts are too large.", DataWarning
            )
    models = {}
    for name in families:
        options = known[name].own_options(components=s.components)
        models[name] = with_spec(ClaimCounts, CountsSpec.checked(data, name, priors, **options))
    return counts.report(job.candidates(models), s.exposure_unit)


def _fit_sizes(job: _Job, s: SizesSettings) -> tuple[Report, dict[str, Any]]:
    """The report, and each family's priors."""
    families = job.choose(known := FAMILIES["sizes"])
    if s.sum_insured is not None and not s.families:
        families += [name for name, family in known.items() if family.compiled.bounded]
    for family in s.priors:
        check_choice("The family of a table of priors", family, known)
    columns = list(filter(None, [s.amount, s.claims]))
    covers = filter(None, [s.threshold_column, s.limit_column, s.sum_insured])
    read = read_table(s.source(), [*columns, *covers])
    table = without_total(read, *columns)
    if s.claims is None:
        amounts = pd.Series(table.numbers(s.amount), table.frame.index)
        data, dropped = recorded(amounts, *_cover(table, s), s.largest_claim)
    else:
        data, dropped = grouped(table.numbers(s.amount), table.numbers(s.claims)), 0
    models = {}
    for name in families:
        options = known[name].own_options(components=s.components, splice_at=s.splice_at)
        spec = SizesSpec.checked(data, dropped, name, s.priors.get(name), **options)
        models[name] = with_spec(ClaimSizes, spec)
    complete = (
        not (data.threshold or data.covers or data.degrees) and len(data.exact) == data.count >= 100
    )
    classical = successive_approximation(data.exact) if complete else None
    report = sizes.report(job.candidates(models), len(read), classical)
    return report, {family: model.priors for family, model in models.items()}


def _cover(table: Table, s: SizesSettings) -> tuple[Any, Any, Any]:
    """The threshold, the limit and the sum insured, each for all claims or from its column."""

    def positive(name: str, optional: bool, rule: str) -> Floats:
        values, blank = table.numbers(name, optional), table.blanks(name)
        if (bad := ~blank & (values <= 0)).any():
            table.reject(name, bad, rule)
        return np.where(blank, np.inf, values)

    found: list[Any] = [s.threshold, s.limit, None]
    if s.threshold_column is not None:
        found[0] = table.amounts(s.threshold_column, "a deductible cannot be negative")
    if s.limit_column is not None:
        found[1] = positive(s.limit_column, True, "a limit must be positive, or blank for none")
    if s.sum_insured is not None:
        found[2] = positive(s.sum_insured, False, "a sum insured must be positive")
    return found[0], found[1], found[2]


def _find_clusters(job: _Job, s: ClustersSettings, priors: dict[str, Prior]) -> Report:
    families, columns = job.choose(FAMILIES["multiplicity"]), Columns(s.claims, s.events)
    table = read_table(s.source(), list(filter(None, columns)), s.by)
    data = tally(table, columns, 1, s.open_last)
    split = {name: tally(table, columns._replace(group=name), 1, s.open_last) for name in s.by}
    for name, own in split.items():
        if len(own.groups) < 2:
            raise InputError(f"{name!r} has the same value in every row, so it makes no groups.")
    for note in (
        *multiplicity.cautions(data),
        *(n for own in split.values() for n in own.notes),
    ):
        warn(note, DataWarning)
    curve = None
    if s.sizes is not None and s.size_column is not None:
        claims = read_table(s.source(s.sizes, s.sizes_sheet), [s.size_column])
        amounts = without_total(claims, s.size_column).numbers(s.size_column)
        curve = ClaimSizes(amounts, family=s.curve_family)

    def model(table: Tally, family: str) -> Multiplicity:
        return with_spec(Multiplicity, MultiplicitySpec.checked(table, family, priors))

    candidates = job.candidates({family: model(data, family) for family in families})
    best, groupings = candidates.leader(), {}
    for name, own in split.items():
        by_group = job.fit(f"By {name}", model(own, best))
        scores, test = compare({f"the fit by {name}": by_group, best: candidates.fits[best]}), None
        with contextlib.suppress(InputError):  # An open class, or nothing but single claims.
            test = f_test_of(own)
        gain = float(scores["difference"][best] - scores["difference"].drop(best).item())
        groupings[name] = clusters.Grouping(
            by_group, gain, float(scores["difference_se"].max()), test
        )

    fitted = None if curve is None else job.fit("Claims curve", curve)
    job.say("Working out the cost of ignoring multiplicity")
    effect = _effect(candidates, fitted, s.yearly_events or data.total, s.loading)
    classical = None if data.rows.open.any() else kupper_table_of(data)
    report = clusters.report(candidates, groupings, effect, classical)
    if fitted is not None:
        report.fits["Claims curve"] = report.saved["sizes.nc"] = fitted
    return report


def _effect(
    candidates: Candidates[MultiplicityFit], curve: Any, events: float, loading: float
) -> clusters.Effect | None:
    finite = [
        family for family, one in candidates.fits.items() if np.isfinite(one.law.mean()).all()
    ]
    if candidates.leader() not in finite:
        warn(
            "Under the best family the mean multiplicity may be infinite, and no premium would do. "
            f"The cost of ignoring it is {'that under another family' if finite else 'left out'}.",
            DataWarning,
        )
    if not finite:
        return None
    family = candidates.leader(finite)
    curves: dict[str, laws.SizeLaw] = {
        "exponential amounts": laws.Gamma(1, 1),
        "Almer's motor curve": laws.ExponentialMixture(CURVE.weights, CURVE.rates * CURVE.mean()),
    }
    if curve is not None:
        curves = {"the fitted curve": thinned(curve, _EFFECT_DRAWS).law}
    law, tables = thinned(candidates.fits[family], _EFFECT_DRAWS).law, {}
    for name, size in curves.items():
        tables[name] = risk.cluster_effect(
            laws.Poisson(events), law, size, loading=loading
        ).to_pandas()
    return clusters.Effect(family, events, loading, pd.concat(tables, names=["amounts"]))
