"""The results, in words."""

import math

from almer._core.text import counted, figure, listed, percent, rounded
from almer.inference import ClaimSizesFit
from almer.inference._fit import posterior_of
from almer.inference._portfolio.rates import PARTS
from almer.models._model import spec_of
from almer.report._families.comparison import estimate
from almer.report._tariff import ruin, structure
from almer.report._tariff.analysis import Analysis, Truth
from almer.report._tariff.capital import FEW_YEARS, standard_formula
from almer.report._tariff.figures import SOLID
from almer.report._tariff.next_year import CAPITAL_LEVEL, NextYear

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
    assert analysis.sizes is not None
    model = spec_of(analysis.sizes)
    kind = f"of the {model.family.label} family"
    if model.family.is_mixture:
        article = "an" if model.name[0] in "aeiou" else "a"
        kind = f"{article} {model.family.label} of {counted(model.components, 'term')}"
    text = f"The claims curve is {kind}, fitted to {counted(model.data.count, 'claim')}"
    text += " from the rows that have exactly one" * analysis.single_claims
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
    found = {"Tariff": _tariff(analysis)} if analysis.data.rating_factors else {}
    found["Trend"] = _trend(analysis)
    if (numbers := analysis.claim_numbers) is not None:
        found["Next year"] = (
            f"The same exposure is expected to bring {rounded(numbers.mean(), digits=4)} claims, "
            f"with a standard deviation of {rounded(numbers.std())}. One year in 200 would "
            f"bring more than {numbers.ppf(0.995):,.0f}. Without amounts there are no figures in "
            "money."
        )
    if gross := analysis.next_year.get("gross"):
        found |= _next_year(analysis, gross)
    if analysis.retentions is not None and not analysis.retentions.assumed:
        found["Retention"] = ruin.retention_in_words(analysis.retentions)
    tested = analysis.margins.summary()["found"]
    if len(tested) and not tested.any():  # Otherwise it is a warning.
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


def _trend(analysis: Analysis) -> str:
    chosen = [name for name in analysis.supplied if name.endswith("trend")]
    given = listed([f"{analysis.supplied[n]:+.1%} in the {n.partition('_')[0]}" for n in chosen])
    carried = f"The rate table and next year's figures carry {analysis.basis['trend']:+.1%}"
    flags = listed([f"--{part}-trend" for part in spec_of(analysis.tariff).choices])
    if analysis.prognosis is None:
        if chosen:
            return f"You chose a trend of {given}. {carried}."
        return (
            "No column of years was given, so the rate table and next year's figures carry no "
            f"trend. Give --year, or choose one with {flags}."
        )
    trends = analysis.prognosis.query("figure == 'trend'")
    moves = listed([f"{r.median:+.1%} in the {r.part}" for r in trends.itertuples()])
    text = f"The fitted trend a year is {moves}"
    if analysis.years < FEW_YEARS:
        steps = "one step" if analysis.years == 2 else f"{analysis.years - 1} steps"
        text += f", from only {steps} between years, which may as well be chance"
    text += f". You chose {given}. " if chosen else ". "
    text += f"{carried} from {analysis.basis['year'] - 1} to {analysis.basis['year']}."
    if analysis.years < FEW_YEARS and not chosen:
        text += f" To keep the year effects but choose the trend, give {flags}."
    return text


def _next_year(analysis: Analysis, gross: NextYear) -> dict[str, str]:
    errors, shares = gross.sampling_errors, gross.variance_shares
    error, premium = errors["var"], analysis.ruin["gross"].premium
    yardsticks = [
        f"{rounded(capital)} for {line} (σ = {percent(sigma)})"
        for line, sigma, capital in standard_formula(premium)
    ]
    found = {
        "Capital": (
            f"One year in 200 would cost more than {rounded(gross.var, error)} (the 99.5% VaR). "
            f"Less the expected {rounded(gross.mean, errors['mean'])}, that is a one-year capital "
            f"of {rounded(gross.capital, error)}. As a yardstick, Solvency II's standard formula "
            f"takes 3σ times the premium of {rounded(premium)}: {', and '.join(yardsticks)}."
        ),
        "Yearly variation": _variation(analysis, gross),
    }
    plug_in = gross.quantiles.loc[CAPITAL_LEVEL, "plug_in"]
    same = ", and the same yearly variation" * bool(shares["yearly"])
    found["Uncertainty"] = (
        f"Not knowing the parameters makes up {percent(shares['parameters'], 2)} of next year's "
        f"variance. With the estimates taken as true{same}, the VaR would be "
        f"{rounded(plug_in, error)}.{_priors(analysis)}"
    )
    if load := large_claims(analysis):
        found["Large claims"] = load
    if net := analysis.next_year.get("net"):
        ceded = percent(round(max(0, 1 - net.mean / gross.mean), 5), 2)
        found["Reinsurance"] = (
            f"Keeping at most {figure(net.retention or 0)} of each claim cedes {ceded} of expected "
            f"claims, and brings the capital to {rounded(net.capital, net.sampling_errors['var'])}."
        )
    if analysis.ruin["gross"].held is not None:
        found["Ruin"] = ruin.held_in_words(analysis.ruin["gross"])
    return found


def large_claims(analysis: Analysis) -> str | None:
    """What the claims curve adds to the tariff's total, if that is worth telling."""
    if analysis.sizes is None or not abs(load := analysis.tail_load) > 0.005:
        return None
    return (
        f"By the claims curve, an average year costs {abs(load):.1%} "
        f"{'more' if load > 0 else 'less'} than the tariff alone expects, as the data had "
        f"{'less' if load > 0 else 'more'} than the usual cost of large claims. Next year's "
        "figures allow for this. The rate table and the predictions do not, so multiply their "
        f"amounts by {1 + load:.3f}."
    )


def _variation(analysis: Analysis, gross: NextYear) -> str:
    share = f"{percent(gross.variance_shares['yearly'], 2)} of next year's variance"
    chosen = [
        f"{percent(value)} in the {name.partition('_')[0]}"
        for name, value in analysis.supplied.items()
        if name.endswith("variation")
    ]
    if chosen:
        text = f"You chose {listed(chosen)}. Yearly variation makes up {share}."
        left = [p for p in PARTS if f"{p}_variation" not in analysis.supplied]
        if 0 < analysis.years < FEW_YEARS and left:
            text += (
                f" With only {analysis.years} years, the prior still sets that of the {left[0]}."
            )
    elif analysis.years >= FEW_YEARS:
        text = (
            f"Changes in the level of risk, as {analysis.years} years show them, make up {share}."
        )
    elif analysis.years:
        text = (
            f"With only {analysis.years} years, the prior and not the data sets how much the level "
            f"of risk moves from year to year, and that makes up {share}."
        )
    else:
        text = (
            "That capital holds only if the level of risk never moves, and data without years "
            "cannot show how much it does."
        )
    if analysis.by_variation:
        error = gross.sampling_errors["var"]
        each = [
            f"{rounded(amount, max(error, amount / 500))} at {percent(variation)}"
            for variation, amount in analysis.by_variation.items()
        ]
        text += f" By the yearly variation in the cost of claims, the capital is {listed(each)}."
        if analysis.years and any(f"{part}_trend" not in analysis.supplied for part in PARTS):
            text += " Each of these includes the uncertainty of the fitted trend."
    return text


def _priors(analysis: Analysis) -> str:
    if (found := analysis.sensitivity) is None:
        return ""
    if not found.reliable:
        return " The priors weigh too much for their effect to be measured without fitting again."
    moves = (found.figures / found.figures.loc["fitted"] - 1).abs().max()
    if moves.max() < 0.01:
        return " Somewhat weaker or stronger priors move neither the mean nor the capital by 1%."
    subject = {"yearly_spread": "the yearly variation", "trend": "the trend"}.get(found.most)
    if subject is None:
        of_curve = analysis.sizes is not None and found.most in spec_of(analysis.sizes).priors
        subject = "the claims curve" if of_curve else "the tariff"
    return (
        " Somewhat weaker or stronger priors move the expected cost by up to "
        f"{max(moves['mean'], 0.001):.1%} and the capital by up to {moves['capital']:.0%}. The one "
        f"that matters most is for {subject} ({found.most})."
    )


def _tariff(analysis: Analysis) -> str:
    table = analysis.relativities
    part = table["part"].iloc[-1]
    rated = table["factor"].isin(analysis.data.rating_factors)
    table = table[(table["part"] == part) & rated & (table["claims"] > 0)]
    solid = table[table["claims"] >= SOLID]
    is_cut = len(solid) < len(table) and bool(solid["factor"].duplicated().any())
    table = solid if is_cut else table
    spans = table.groupby("factor")["median"].agg(lambda values: values.max() / values.min())
    factor, *others = spans.sort_values(ascending=False).index
    levels = table[table["factor"] == factor].set_index("level")["median"]
    if len(levels) < 2:
        return "No factor has claims in more than one level, so none separates the risks."
    text = (
        f"The factor that separates the risks most is {factor}: {levels.idxmax()!r} has "
        f"{spans[factor]:.1f} times the {'pure premium' if part == 'premium' else 'frequency'} "
        f"of {levels.idxmin()!r}."
    )
    rest = listed([f"{spans[name]:.1f} for {name}" for name in others])
    text += f" From lowest to highest, the ratio is {rest}." * bool(others)
    terms = spec_of(analysis.tariff).design.terms
    if pairs := [term.name for term in terms if term.name not in analysis.data.factors]:
        text += f" These figures and the chart leave out {listed(pairs)}, shown further below."
    return text + f" Levels with fewer than {SOLID} claims are left out of this." * is_cut


def truth(analysis: Analysis, known: Truth) -> str:
    """How the estimates of a simulated portfolio compare with what it was simulated from."""
    table = analysis.relativities.merge(known.relativities).query("sd > 0")
    covered = table["truth"].between(table["lower"], table["upper"]).sum()
    gross = analysis.next_year["gross"]
    quantile = gross.quantiles.loc[0.995]
    return (
        f"This portfolio is simulated. The 95% intervals hold {covered} of the {len(table)} true "
        f"rates and relativities. The true expected total is {rounded(known.mean)}, estimated as "
        f"{rounded(gross.mean)}. The true VaR is {rounded(known.var_995)}, estimated as "
        f"{rounded(quantile['lower'])} to {rounded(quantile['upper'])}."
    )
