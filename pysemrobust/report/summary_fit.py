"""The summary's tests and fit measures. Where there are robust figures, they come first."""

import math
from collections.abc import Callable, Mapping, Sequence

from pysemrobust.errors import EstimationError
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.fit_tests.statistics import FitTest
from pysemrobust.options.fit_tests import FIT_TESTS
from pysemrobust.report.layout import Block, count, number
from pysemrobust.report.levels import level_blocks

_BASELINE = {
    "Test statistic": "baseline.chisq",
    "Degrees of freedom": "baseline.df",
    "P-value": "baseline.pvalue",
}
_INCREMENTAL = {"Comparative Fit Index (CFI)": "cfi", "Tucker-Lewis Index (TLI)": "tli"}
_LIKELIHOOD = {
    "Loglikelihood user model (H0)": "logl",
    "  Scaling correction factor (H0)": "scaling.factor.h0",
    "Loglikelihood unrestricted model (H1)": "unrestricted.logl",
    "  Scaling correction factor (H1)": "scaling.factor.h1",
    "Akaike (AIC)": "aic",
    "Bayesian (BIC)": "bic",
    "Sample-size adjusted Bayesian (SABIC)": "bic2",
}
_SRMR_BY_LEVEL = {"SRMR within": "srmr_within", "SRMR between": "srmr_between"}
_RMSEA = {
    "RMSEA": "rmsea",
    "90 Percent confidence interval - lower": "rmsea.ci.lower",
    "90 Percent confidence interval - upper": "rmsea.ci.upper",
    "P-value H_0: RMSEA <= 0.050": "rmsea.pvalue",
    "P-value H_0: RMSEA >= 0.080": "rmsea.notclose.pvalue",
}
_SUFFIXES = {"Robust": ".robust", "Scaled": ".scaled", "Standard": ""}


def model_tests(fitted: FittedModel, reword: Callable[[str], str]) -> list[Block]:
    """The leading test beside the standard one, and then each of the others."""
    plan = fitted.plan
    if not plan.tests:
        return []
    first = plan.leading_test or plan.reference
    columns = {} if first == "standard" else {"Scaled" if plan.scaled_test else "Residual": first}
    shown = {heading: fitted.test(name) for heading, name in (columns | {"Standard": "standard"}).items()}
    rows = _statistics(list(shown.values()), fitted.reference_law)
    if plan.flips_lead:
        rows[2][0] = "P-value"
    else:
        rows += _by_group(fitted, shown)
    notes = [f"{heading}: {_title(name)}." for heading, name in columns.items()]
    reasons = {test.note: heading for heading, test in shown.items() if test.note}
    alike = len({test.note for test in shown.values()}) == 1
    notes += [reword(note if alike else f"{heading}: {note}") for note, heading in reasons.items()]
    blocks = [Block("Model Test User Model:", rows, list(shown) if columns else (), notes)]
    for name in plan.tests:
        if name not in (first, "standard"):
            test = fitted.test(name)
            rows = _statistics([test], FIT_TESTS[name].reference.replace("Chi-square", fitted.reference_law))
            blocks.append(Block(f"{_title(name)}:", rows, notes=[reword(test.note)] if test.note else []))
    return blocks


def _title(name: str) -> str:
    return f"{FIT_TESTS[name].title} ({name})"


def _statistics(tests: Sequence[FitTest], reference: str) -> list[list[str]]:
    rows = [
        ["Test statistic", *(number(test.stat) for test in tests)],
        ["Degrees of freedom", *(count(test.df) for test in tests)],
        [f"P-value ({reference})", *(number(test.pvalue) for test in tests)],
    ]
    for label, value in (
        ("Scaling correction factor", tests[0].scaling_factor),
        ("Shift parameter", tests[0].shift),
    ):
        if not math.isnan(value):
            rows.append([label, number(value, value if label.startswith("Scaling") else 1.0)])
    return rows


def _by_group(fitted: FittedModel, shown: Mapping[str, FitTest]) -> list[list[str]]:
    """Each group's part of the statistic. A shift is shared out by the groups' sizes."""
    asymptotics, groups = fitted.tests.asymptotics, fitted.asymptotics.observed.groups
    if len(groups) == 1 or len(groups) != len(asymptotics.points) or not asymptotics.df:
        return []
    parts, sizes = (
        (asymptotics.test_counts * asymptotics.state.values).clip(min=0),
        asymptotics.observed.sizes,
    )
    if not math.isclose(parts.sum(), fitted.test("standard").stat, rel_tol=1e-6, abs_tol=1e-6):
        return []  # A pooled statistic, say, is no sum over the groups.
    rows = [["Test statistic for each group:"]]
    for group, part, share in zip(groups, parts, sizes / sizes.sum(), strict=True):
        cells = {"Standard": number(part), "Residual": "", "Scaled": ""}
        if (scaled := shown.get("Scaled")) is not None and fitted.plan.scaled_statistic == "standard":
            shift = 0.0 if math.isnan(scaled.shift) else scaled.shift
            cells["Scaled"] = number(part / scaled.scaling_factor + share * shift)
        rows.append([f"  {group.label}", *(cells[heading] for heading in shown)])
    return rows


def measures(fitted: FittedModel, reword: Callable[[str], str]) -> list[Block]:
    try:
        found = fitted.measures
    except EstimationError as error:
        return [Block("Fit Measures:", notes=[reword(str(error))])]
    order = list(_SUFFIXES) if fitted.plan.scaled_test else ["Standard", "Robust"]

    def block(title: str, names: Mapping[str, str], extra: Sequence[list[str]] = ()) -> Block:
        present = {label: name for label, name in names.items() if name in found}
        columns = [each for each in order if any(name + _SUFFIXES[each] in found for name in names.values())]
        rows = [
            [label, *(_measure(found, name, _SUFFIXES[each]) for each in columns)]
            for label, name in present.items()
        ]
        return Block(title, [*rows, *extra], columns if len(columns) > 1 else ())

    factor = found.get("baseline.chisq.scaling.factor")
    scaling = [] if factor is None else [["Scaling correction factor", number(factor, factor)]]
    blocks = [
        block("Model Test Baseline Model:", _BASELINE, scaling),
        block("User Model versus Baseline Model:", _INCREMENTAL),
        block("Loglikelihood and Information Criteria:", _LIKELIHOOD),
        block("Root Mean Square Error of Approximation:", _RMSEA),
        block(
            "Standardized Root Mean Square Residual:",
            _SRMR_BY_LEVEL if fitted.plan.two_level else {"SRMR": "srmr"},
        ),
    ]
    if fitted.baseline is None:
        blocks[:2] = [Block(blocks[0].title, notes=["It could not be fitted, so there is no CFI or TLI."])]
    return [each for each in (*blocks, *level_blocks(fitted)) if each.rows or each.notes]


def _measure(found: Mapping[str, float], name: str, suffix: str) -> str:
    if name + suffix not in found:
        return ""
    return (count if name.endswith(".df") else number)(found[name + suffix])
