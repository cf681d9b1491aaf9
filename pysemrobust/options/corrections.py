"""Where the options that change Γ, the information or the tests apply, and where they are refused."""

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.fit_tests import FIT_TESTS, Needs, since_lavaan_07, spectral
from pysemrobust.options.plan import DESIGN_OPTIONS, YUAN_TESTS, Plan


def refuse_corrections(plan: Plan, options: FitOptions, *, raw: bool) -> None:
    """Raise for the first correction whose theory does not cover the fit."""
    asked = {f"test={name!r}": FIT_TESTS[name].needs for name in plan.tests if since_lavaan_07(name)}
    if plan.gamma_unbiased:
        asked["gamma_unbiased=True"] = Needs.SIMPLE_SAMPLE
    if plan.scaled_statistic != "standard":
        asked[f"scaled_test={plan.scaled_statistic!r}"] = Needs.NORMAL_WEIGHT
    for what, needs in asked.items():
        if lack := _lack(needs, plan, options, raw=raw):
            raise OptionError(f"{what} {lack}")
    if plan.gamma_unbiased and (plan.middle == "scores" or not set(YUAN_TESTS).isdisjoint(plan.tests)):
        raise OptionError(
            "gamma_unbiased=True corrects the fourth moments, and these errors or tests are made of the "
            "likelihood's scores. Use estimator='MLM'."
        )
    if plan.conditional and (other := _not_conditional(plan, options)):
        raise OptionError(
            f"conditional_x=True of continuous data does not go with {other}. Use fixed_x=True."
        )
    if plan.ridge and (other := _not_ridged(plan)):
        raise OptionError(f"ridge=True changes the sample's covariances, so it does not go with {other}.")
    own_law = plan.se in ("none", "bootstrap", "jackknife", "replicate", "robust.latent")
    if plan.monte_carlo and (own_law or plan.fpc or plan.replication):
        other = f"se={plan.se!r}" if own_law else "the t intervals of fpc= or replicate weights"
        raise OptionError(f"se_def='monte.carlo' draws normal estimates, so it does not go with {other}.")
    if not plan.hessian and (plan.information != "observed" or plan.weight != "ml"):
        raise OptionError("observed_information='h1' needs ML with information='observed'.")
    if not plan.tests and (idle := {"standard_test", "scaled_test"} & options.keys()):
        raise OptionError(f"{min(idle)}= does not go with test='none'.")
    if "standard_test" in options and plan.scaled_test and plan.reference != plan.scaled_statistic:
        raise OptionError(
            f"standard_test={plan.reference!r} and test={plan.scaled_test!r} would mix two statistics in the "
            f"fit measures. Give scaled_test= the same value."
        )


def _not_conditional(plan: Plan, options: FitOptions) -> str:
    """The first choice whose weight or Γ is that of the joint moments."""
    choices = {
        f"estimator={plan.estimator!r}": plan.weight != "ml",
        f"mimic={plan.mimic!r}": plan.mimic != "lavaan",
        "missing='fiml.x'": plan.missing == "ml.x",
        "moments='augmented'": plan.augmented,
        "h1_information='unstructured'": plan.h1_information == "unstructured",
        "gamma_unbiased=True": plan.gamma_unbiased,
        "se='robust.latent'": plan.se == "robust.latent",
        "likelihood='full'": options.get("likelihood") == "full",
        "nacov=": "nacov" in options,
    }
    return next((choice for choice, made in choices.items() if made), "")


def _not_ridged(plan: Plan) -> str:
    """The first choice that takes the cases themselves to have the fitted moments."""
    by_cases = {*YUAN_TESTS, "bollen.stine", "sign.flip"}.intersection(plan.tests)
    choices = {
        "ordinal variables": plan.ordinal,
        "missing=": plan.missing != "listwise",
        "errors made of the likelihood's scores; use estimator='MLM'": plan.middle == "scores"
        or plan.information == "first.order",
        f"test={min(by_cases, default='')!r}": by_cases,
        f"se={plan.se!r}": plan.se in ("robust.latent", "jackknife", "replicate"),
        "moments='augmented'": plan.augmented,
        "conditional_x=True": plan.conditional,
        "gamma_unbiased=True": plan.gamma_unbiased
        or any(t and t.unbiased for t in map(spectral, plan.tests)),
        "subject=": plan.subject,
    }
    return next((choice for choice, made in choices.items() if made), "")


def _lack(needs: Needs, plan: Plan, options: FitOptions, *, raw: bool) -> str:
    if Needs.FOURTH_MOMENTS in needs and not (raw or "nacov" in options):
        return "needs fourth moments. Give the data, or nacov= beside sample_cov=."
    if needs & (Needs.NORMAL_WEIGHT | Needs.SIMPLE_SAMPLE):
        if plan.ordinal:
            return "needs continuous variables."
        if plan.missing != "listwise":
            return "needs complete data. Use missing='listwise'."
    if Needs.NORMAL_WEIGHT in needs and plan.weight not in ("ml", "gls"):
        return f"needs ML or GLS, not estimator={plan.estimator!r}."
    if Needs.SIMPLE_SAMPLE in needs:
        if not raw:
            return "needs the rows of the data, not sample_cov=."
        if design := next((name for name in DESIGN_OPTIONS if name in options), None):
            return f"assumes independent, equally weighted cases, so it does not go with {design}=."
        if plan.replication or plan.fpc or plan.subpopulation:
            return "assumes independent, equally weighted cases, so it does not go with a survey's design."
        if plan.augmented:
            return "does not go with moments='augmented'."
        if plan.conventions.rescaled_gamma or plan.conventions.independent_means:
            return f"does not go with mimic={plan.mimic!r}, which has a Γ of its own."
    if Needs.ONE_GROUP in needs and plan.group is not None:
        return "is for one group. With group= use test='peba4_rls'."
    return ""


def idle_corrections(plan: Plan) -> list[str]:
    """Warnings of corrections that have nothing to act on."""
    weighted = [test for test in map(spectral, plan.tests) if test]
    found = []
    if plan.scaled_statistic != "standard" and not (
        plan.scaled_test or any(test.statistic is None for test in weighted)
    ):
        found.append("scaled_test= names the statistic to scale, but no test scales it. Add estimator='MLM'.")
    tested = any(Needs.FOURTH_MOMENTS in FIT_TESTS[name].needs for name in plan.tests)
    if plan.gamma_unbiased and not (plan.weighs_by_gamma or tested or plan.middle == "moments"):
        found.append(
            "gamma_unbiased=True changes nothing, since these standard errors and tests assume normality. "
            "Add estimator='MLM'."
        )
    return found
