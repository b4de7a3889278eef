"""The results and the warnings, in words."""

import math

from almer._core.text import counted, figure, listed, percent
from almer.inference import ClaimSizesFit
from almer.inference._fit import posterior_of
from almer.inference._tariff_fit import rates_of
from almer.models._model import spec_of
from almer.report._families.comparison import estimate
from almer.report._tariff import ruin, structure
from almer.report._tariff.analysis import Analysis, Truth
from almer.risk._classical.approximation_errors import DOUBTFUL_SKEWNESS

_FAMILIES = {
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "gamma": "gamma",
    "quasi_gamma": "quasi-gamma (gamma means, with the spread that the residuals show)",
}


def models(analysis: Analysis) -> list[str]:
    """Which models were fitted, and why."""
    used, read = analysis.data.used, analysis.data.read
    lines = [
        f"{analysis.source}: {used['rows']:,} of {counted(read['rows'], 'row')} used, with "
        f"{counted(used['claims'], 'claim')}."
    ]
    for part, choice in spec_of(analysis.tariff).choices.items():
        quasi = " (as a quasi-likelihood)" * (part == "frequency" and analysis.data.is_fractional)
        lines.append(f"The {part} is {_FAMILIES[choice['family']]}{quasi}, {choice['reason']}.")
    return lines


def curve(analysis: Analysis) -> str:
    """Where the claims curve comes from."""
    if analysis.sizes is None:
        return (
            "The tail of the claims curve is assumed, not observed: without individual claims the "
            "severity model's gamma curve stands in. Real claims usually have a heavier tail, "
            "which matters most for the reserve and for reinsurance. Give --sizes to fit it."
        )
    model = spec_of(analysis.sizes)
    kind = f"of the {model.family.label} family"
    if model.family.is_mixture:
        article = "an" if model.name[0] in "aeiou" else "a"
        kind = f"{article} {model.family.label} of {counted(model.components, 'term')}"
    text = f"The claims curve is {kind}, fitted to {counted(model.data.count, 'claim')}"
    text += " from the rows that have exactly one" * analysis.single_claims
    if analysis.claims_read > model.data.count:
        text += f" of the {analysis.claims_read:,} that were read"
    if analysis.by_classes:
        text += ". Each class of amounts has its own tariff, and its own part of the curve."
    elif analysis.standardised:
        text += ", each taken relative to its own cell's mean, and then scaled to every cell."
    elif spec_of(analysis.tariff).severity is not None:
        text += (
            " and scaled to every cell's mean claim. Differences between the cells thus enter "
            "twice, which errs on the safe side; with the factor columns in the claims file they "
            "enter once."
        )
    else:
        text += ". It serves all cells alike, as the portfolio has no amounts."
    return f"{text} {_tail(analysis.sizes)}"


def _tail(sizes: ClaimSizesFit) -> str:
    spec, draws = spec_of(sizes), posterior_of(sizes)
    text = "Beyond the largest claim, its tail is an assumption."
    if "tail_start" in draws:
        text = (
            f"Its Pareto tail begins near {figure(float(draws['tail_start'].median()), 2)}, with "
            f"an index of {estimate(draws['tail_index'])}. Few claims bear on that index, so it "
            "rests largely on a cautious prior."
        )
    if spec.data.largest < math.inf:
        text += f" No claim exceeds {figure(spec.data.largest)}."
    return text


def findings(analysis: Analysis) -> dict[str, str]:
    """The results that matter most, each under a short heading."""
    found = {}
    if (numbers := analysis.claim_numbers) is not None:
        found["Next year"] = (
            f"The same exposure is expected to bring {figure(numbers.mean())} claims, with a "
            f"standard deviation of {figure(numbers.std())}. One year in 200 would bring more than "
            f"{numbers.ppf(0.995):,.0f}. Without amounts there are no figures in money or for ruin."
        )
    if gross := analysis.next_year.get("gross"):
        quantile = gross.quantiles.loc[0.995]
        found["Next year"] = (
            f"The same exposure is expected to cost {figure(gross.mean)}. One year in 200 would "
            f"cost more than {figure(quantile['predictive'])}, and such a year would average "
            f"{figure(gross.tvars.loc[0.995, 'predictive'])}."
        )
        found["Uncertainty"] = (
            f"Not knowing the parameters makes up {percent(gross.variance_shares['parameters'], 2)}"
            " of next year's variance. Taking the estimates as true would put the one-in-200 year "
            f"at {figure(quantile['plug_in'])}."
        )
        if analysis.sizes is not None and abs(load := analysis.tail_load) > 0.005:
            found["Large claims"] = (
                f"By the claims curve, an average year costs {percent(abs(load), 2)} "
                f"{'more' if load > 0 else 'less'} than the tariff alone expects, as the data had "
                f"{'less' if load > 0 else 'more'} than the usual cost of large claims. Next "
                "year's figures allow for this. The rate table and the predictions do not, so "
                f"multiply their amounts by {1 + load:.3f}."
            )
        found["Reserve"] = ruin.reserves_in_words(gross.ruin)
        if net := analysis.next_year.get("net"):
            ceded = percent(round(max(0, 1 - net.mean / gross.mean), 5), 2)
            found["Reinsurance"] = (
                f"Keeping at most {figure(net.retention or 0)} of each claim cedes {ceded} of "
                "expected claims and brings the one-in-200 year to "
                f"{figure(net.quantiles.loc[0.995, 'predictive'])}. "
                f"{ruin.reserves_in_words(net.ruin)}"
            )
    if analysis.retentions is not None:
        found["Retention"] = ruin.retention_in_words(analysis.retentions)
    found["Prognosis"] = structure.prognosis_in_words(analysis)
    if analysis.data.rating_factors:
        found["Tariff"] = _tariff(analysis)
    if not analysis.margins.summary().empty:
        found["Structure"] = analysis.margins.verdict()
    if analysis.holdout is not None:
        found["Holdout"] = structure.scores_in_words(analysis.holdout)
    if analysis.corrections is not None:
        found["Existing tariff"] = structure.corrections_in_words(analysis.corrections)
    if analysis.impact is not None:
        found["Impact"] = structure.impact_in_words(analysis.impact)
    if analysis.truth is not None:
        found["Truth"] = truth(analysis, analysis.truth)
    return found


def _tariff(analysis: Analysis) -> str:
    table = analysis.relativities
    part = table["part"].iloc[-1]
    rated = table["factor"].isin(analysis.data.rating_factors)
    table = table[(table["part"] == part) & rated & (table["claims"] > 0)]
    spans = table.groupby("factor")["median"].agg(lambda values: values.max() / values.min())
    factor, *others = spans.sort_values(ascending=False).index
    levels = table[table["factor"] == factor].set_index("level")["median"]
    if len(levels) < 2:
        return "No factor has claims in more than one level, so none separates the risks."
    text = (
        f"The factor that separates the risks most is {factor}: {levels.idxmax()!r} has "
        f"{spans[factor]:.1f} times the {'risk premium' if part == 'premium' else 'frequency'} "
        f"of {levels.idxmin()!r}."
    )
    rest = listed([f"{spans[name]:.1f} for {name}" for name in others])
    return f"{text} From lowest to highest, the ratio is {rest}." if others else text


def truth(analysis: Analysis, known: Truth) -> str:
    """How the estimates of a simulated portfolio compare with what it was simulated from."""
    table = analysis.relativities.merge(known.relativities).query("sd > 0")
    covered = table["truth"].between(table["lower"], table["upper"]).sum()
    gross = analysis.next_year["gross"]
    quantile = gross.quantiles.loc[0.995]
    return (
        f"This portfolio is simulated. The 95% intervals hold {covered} of the {len(table)} true "
        f"rates and relativities. The true expected total is {figure(known.mean)}, estimated as "
        f"{figure(gross.mean)}. The true one-in-200 year costs {figure(known.var_995)}, estimated "
        f"as {figure(quantile['lower'])} to {figure(quantile['upper'])}."
    )


def warnings(analysis: Analysis) -> list[str]:
    """All that the reader should weigh before using the numbers."""
    found = list(analysis.raised)
    if analysis.next_year and analysis.sizes is None:
        found.append(curve(analysis))
    found += [failure for check in analysis.checks if (failure := check.failure)]
    if analysis.margins.summary()["found"].any():
        found.append(analysis.margins.verdict())
    # Under fixed relativities the mean claims make up for the frequencies, and the totals hold.
    for part, bands in (
        () if rates_of(analysis.tariff).design.structure.fixed else analysis.balance.items()
    ):
        if abs(ratio := bands["expected"].sum() / bands["actual"].sum() - 1) > 0.02:
            found.append(
                f"The fitted {part} gives a total {percent(abs(ratio), 2)} "
                f"{'above' if ratio > 0 else 'below'} that of the data, and next year's figures "
                "follow the fit. Thin levels and rows of very unequal size can both cause this."
            )
    if gross := analysis.next_year.get("gross"):
        # Ruin turns on the margin, so the swing matters once it is a fair part of the loading.
        swing = gross.variance_shares["overdispersion"] ** 0.5 * gross.spread / gross.mean
        if swing > max(gross.ruin.loading / 5, 0):
            found.append(
                f"Overdispersion moves a year's expected claims by about {percent(swing, 2)}, "
                f"against a loading of {percent(gross.ruin.loading)}. The aggregate figures "
                "include this, but ruin assumes a steady claim rate, so the reserves are too low."
            )
        if gross.std == math.inf:
            found.append(
                "No largest possible claim was given, so the heavy tail runs on without end. The "
                "gross TVaR and the reserves for ten years and for ever then rest on claims far "
                "beyond any in the data. Give the policy limit as --largest-claim."
            )
        elif DOUBTFUL_SKEWNESS < gross.skewness < math.inf:
            found.append(
                f"The total has a skewness of {gross.skewness:.1f}, too much for the normal and "
                "normal-power figures. Use the exact ones."
            )
    return found
