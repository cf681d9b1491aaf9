"""Where a sample is too small for the usual inference, and what to say of the methods that then stand in."""

from pysemrobust.errors import Note, SmallSampleWarning
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.options.plan import Plan
from pysemrobust.sample.group import in_group

#: Below these numbers, 95% intervals covered less than about 91% in the calibration study: the degrees of
#: freedom of clusters or subjects, the cases in all, and the units of one group.
_FEW_UNITS, _FEW_CASES, _FEW_IN_GROUP = 35, 60, 25
#: A chi-square that is too large by this many of its standard deviations rejects over 10% of true models.
_BIAS = 0.4
#: With fewer degrees of freedom than this, no method that we have keeps its level.
_HOPELESS = 7


def _unit_word(plan: Plan) -> str:
    return "clusters" if plan.cluster else "subjects" if plan.subject else "cases"


def small_sample_advice(asymptotics: Asymptotics) -> list[Note]:
    plan, sample = asymptotics.plan, asymptotics.observed
    if plan.replication or not all(group.has_rows for group in sample.groups):
        return []
    if plan.small_sample:
        if sample.freedom >= _HOPELESS:
            return []
        text = (
            f"The design has only {sample.freedom} degrees of freedom. Even with small_sample=True the "
            "intervals are rough, and the test of fit can hardly reject. Report them as such."
        )
        return [Note(text, SmallSampleWarning)]
    few = _few_units(asymptotics)
    faults = []
    if few and plan.se not in ("none", "jackknife"):
        faults.append("intervals are too narrow")
    many = _many_moments(asymptotics)
    if (
        (few or many)
        and asymptotics.df
        and plan.tests
        and not {"sign.flip", "bollen.stine"} & set(plan.tests)
    ):
        faults.append("the test of fit rejects true models too often")
    if not faults:
        return []
    return [Note(f"With {few or many}, {' and '.join(faults)}. Use small_sample=True.", SmallSampleWarning)]


def _few_units(asymptotics: Asymptotics) -> str:
    sample, word = asymptotics.observed, _unit_word(asymptotics.plan)
    counts = [group.count for group in sample.groups]
    total, few = sum(counts), sum(counts) < _FEW_CASES
    if (design := sample.design) is not None:
        counts = [len(design.live_units(g, group.weights)) for g, group in enumerate(sample.groups)]
        total = len(sample.live_units)
        few = sample.freedom < _FEW_UNITS or (few and word == "cases")
    if few:
        return f"only {total} {word}"
    if min(counts) < _FEW_IN_GROUP:
        return f"only {min(counts)} {word}{in_group(sample.groups[counts.index(min(counts))].label)}"
    return ""


def _many_moments(asymptotics: Asymptotics) -> str:
    """Bartlett's factor tells by how much the likelihood ratio is too large: (2p + 11)/(6N) of its df."""
    groups, df = asymptotics.observed.groups, asymptotics.df
    excess = sum((2 * len(group.names) + 11) / (6 * group.count) for group in groups) / len(groups)
    if asymptotics.plan.weight != "ml" or excess * (df / 2) ** 0.5 < _BIAS:
        return ""
    cases = sum(group.count for group in groups)
    return f"{len(groups[0].names)} variables and {df} degrees of freedom for {cases} cases"


def small_sample_words(asymptotics: Asymptotics) -> str:
    """Sentences that can go into a paper."""
    plan, word = asymptotics.plan, _unit_word(asymptotics.plan)
    units = len(asymptotics.observed.live_units)
    within = " within strata" if plan.strata else ""
    text = (
        f"Standard errors are from the delete-one jackknife over {units} {word}"
        f"{within}. Intervals use t with Satterthwaite's degrees of freedom, on the log scale for variances "
        "and by Monte Carlo for products."
    )
    if asymptotics.df:
        text += f" Fit is tested by sign flips of the {word}' contributions to the residuals."
    return text
