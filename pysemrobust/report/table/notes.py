"""The note under a table: how the models were estimated, and what the marks mean."""

from collections.abc import Callable, Mapping

import pandas as pd

from pysemrobust.fitted import FittedModel
from pysemrobust.report.columns import bootstrap_intervals
from pysemrobust.report.facts import facts
from pysemrobust.report.table.fit import index_kind
from pysemrobust.report.table.parameters import Style

_STANDARDIZED = {
    "": "Estimates are unstandardised.",
    "std.all": "Estimates are standardised.",
    "std.lv": "Estimates have the latent variables standardised.",
    "std.nox": "Estimates have all variables but the covariates standardised.",
}


def of_each(fits: Mapping[str, FittedModel], *tellers: Callable[[FittedModel], list[str]]) -> list[str]:
    """The sentences that hold for all the fits, and then each fit's own, after its name."""
    told = {name: [each for tell in tellers for each in tell(fitted)] for name, fitted in fits.items()}
    first = next(iter(told.values()), [])
    shared = [sentence for sentence in first if all(sentence in own for own in told.values())]
    rest: dict[str, list[str]] = {}
    for name, own in told.items():
        rest.setdefault("; ".join(sentence for sentence in own if sentence not in shared), []).append(name)
    sentences = [f"{sentence[0].upper()}{sentence[1:]}." for sentence in shared]
    return sentences + [f"{', '.join(names)}: {text}." for text, names in rest.items() if text]


def _stated(fitted: FittedModel) -> dict[str, str]:
    return dict(line for _, lines in facts(fitted) for line in lines)


def estimation(fitted: FittedModel) -> list[str]:
    plan, stated = fitted.plan, _stated(fitted)
    sentences = [f"N = {stated['Number of observations']}", f"estimated by {plan.estimator}"]
    if rotation := dict(dict(fitted.methods).get("Rotation", ())).get("Method"):
        sentences.append(f"rotation: {rotation}")
    if plan.two_level:
        sentences[-1] += " at two levels"
    if fitted.problem.joint is not None:
        sentences[-1] += ", with the joint likelihood of the waves"
    if fitted.problem.call == "sam":
        sentences[-1] += f" in two steps ({stated['Method'].lower()} structural after measurement)"
    if treatment := stated.get("Treatment"):
        sentences.append(f"missing data: {treatment if plan.fiml else treatment.lower()}")
    if auxiliary := stated.get("Auxiliary variables"):
        sentences.append(f"auxiliary variables: {auxiliary}")
    if sets := stated.get("Imputed data sets"):
        sentences.append(f"{sets} imputed data sets are pooled by Rubin's rules")
    sentences += _design(fitted, stated)
    if not fitted.admissible:
        sentences.append("there is NO SOLUTION" if fitted.failure else "the solution is IMPROPER")
    return sentences


def _design(fitted: FittedModel, stated: Mapping[str, str]) -> list[str]:
    plan, parts = fitted.plan, []
    for role, column in (("clusters", plan.cluster), ("strata", plan.strata), ("subjects", plan.subject)):
        if column:
            parts.append(f"{stated.get(f'Number of {role} [{column}]', '')} {role} ({column})".lstrip())
    for role, column in (("weights", plan.sampling_weights), ("a finite population", plan.fpc)):
        if column:
            parts.append(f"{role} ({column})")
    sentences = [f"the design has {', '.join(parts)}"] if parts else []
    if plan.subpopulation:
        sentences.append(f"a subpopulation ({plan.subpopulation}) is fitted")
    if fitted.problem.remedy and fitted.problem.joint is None:
        sentences.append("rows are weighted by the inverse of their chance of staying in the panel")
    return sentences


def _t_freedom(fitted: FittedModel, stated: Mapping[str, str]) -> str:
    """The degrees of freedom of t, or "" where the quantiles are normal."""
    if "Imputed data sets" in stated:
        return "Barnard and Rubin's"
    if fitted.plan.small_sample:
        return "Satterthwaite's"
    return "" if (df := fitted.uncertainty.df) is None else f"{df:g}"


def errors(fitted: FittedModel, style: Style) -> list[str]:
    if fitted.plan.se == "none":
        return []
    stated = _stated(fitted)
    kind = stated["Standard errors"]
    text = "conventional" if fitted.plan.se == "standard" else kind[0].lower() + kind[1:]
    if fitted.plan.se != "bootstrap" or fitted.draws is None:
        sentences = [f"standard errors are {text}"]
        if freedom := _t_freedom(fitted, stated):
            sentences.append(f"tests and intervals use t on {freedom} degrees of freedom")
        return sentences
    sentences = [f"standard errors are from {fitted.draws.requested - fitted.draws.failed} bootstrap draws"]
    if style.ci:
        sentences.append(f"intervals are the bootstrap's {bootstrap_intervals(style.boot_ci_type)}")
    return sentences


def tests(fitted: FittedModel) -> list[str]:
    plan, sentences = fitted.plan, []
    if plan.tests and not fitted.asymptotics.df:
        return ["the model is saturated, so its fit is not tested"]
    if plan.scaled_test:
        how = ", and its p is from sign flips" if plan.flips_lead else f" ({plan.leading_test})"
        sentences += [f"the χ² is scaled{how}", f"CFI, TLI and RMSEA are {index_kind(fitted)}"]
    elif plan.reference != "standard":
        sentences.append(f"the χ² is that of {plan.reference}")
    if rule := _stated(fitted).get("Tests of fit"):
        sentences.append(f"the test of fit is pooled by {rule}")
    return sentences


def scale(style: Style) -> str:
    return _STANDARDIZED[style.standardized]


def of_steps(steps: pd.DataFrame) -> list[str]:
    """Which statistics a comparison shows, and what it warned of."""
    sentences = ["Each model is tested against the one before it."]
    if scaled := [method for method in dict.fromkeys(steps["method"]) if method not in ("", "standard")]:
        own = "scaled" if "chisq_scaled" in steps else "not scaled"
        sentences.append(
            f"χ² is {own}; Δχ² is the scaled difference ({scaled[0]}), not that of the χ² shown."
        )
        if scaled[0].startswith("sign.flip"):
            sentences.append("Its p is from sign flips.")
    elif "chisq_scaled" in steps:
        sentences.append("χ² is scaled; Δχ² is not.")
    if "indices" in steps and (kind := steps["indices"].iloc[0]) != "standard":
        sentences.append(f"{'CFI, TLI' if 'tli' in steps else 'CFI'} and RMSEA are {kind}.")
    return sentences + [f"{name}: {note}" for name, note in steps.get("note", {}).items() if note]
