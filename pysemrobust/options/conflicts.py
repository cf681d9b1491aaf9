"""The combinations of options that are refused, each by name, and those that leave an option idle."""

from functools import lru_cache
from typing import cast

from pysemrobust.core.memo import MODELS_KEPT
from pysemrobust.errors import ModelWarning, Note, OptionError, notes_of
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.corrections import idle_corrections, refuse_corrections
from pysemrobust.options.fit_tests import FIT_TESTS, Needs, tests_needing
from pysemrobust.options.least_squares import refuse_for_correlations, refuse_for_dls, refuse_for_thresholds
from pysemrobust.options.plan import DESIGN_OPTIONS, YUAN_TESTS, Plan, resolve

_GAMMA_TESTS = tests_needing(Needs.FOURTH_MOMENTS)


def checked_plan(options: FitOptions, *, ordinal: bool, moments: int) -> Plan:
    """The plan for rows of data, unless the options conflict. A simulation asks for it many times."""
    given = tuple(options.items())
    plain = all(isinstance(value, str | int) or _is_words(value) for _, value in given)
    return (_kept_plan if plain else _plan)(given, ordinal, moments)


def _is_words(value: object) -> bool:
    return isinstance(value, tuple) and all(isinstance(each, str) for each in value)


def _plan(given: tuple[tuple[str, object], ...], ordinal: bool, moments: int) -> Plan:
    options = cast(FitOptions, dict(given))
    plan = resolve(options, raw=True, ordinal=ordinal, moments=moments)
    refuse_conflicts(plan, options, raw=True)
    return plan


_kept_plan = lru_cache(MODELS_KEPT)(_plan)


def refuse_conflicts(plan: Plan, options: FitOptions, *, raw: bool) -> None:
    """Raise for the first combination that cannot be honoured."""

    def refuse(condition: object, message: str) -> None:
        if condition:
            raise OptionError(message)

    def test(among: tuple[str, ...]) -> str | None:
        return next((f"test={name!r}" for name in plan.tests if name in among), None)

    def given(*names: str) -> str | None:
        return next((f"{name}=" for name in names if name in options), None)

    if plan.correlation:
        refuse_for_correlations(plan, options)
    if plan.ordinal and not raw:
        refuse_for_thresholds(plan, options)
    refuse_corrections(plan, options, raw=raw)
    fourth = raw or "nacov" in options
    ml, lisrel = plan.weight == "ml", plan.mimic == "lisrel"
    estimator, se, missing = (
        f"estimator={plan.estimator!r}",
        f"se={plan.se!r}",
        f"missing={plan.missing.replace('ml', 'fiml')!r}",
    )
    survey = given("cluster", "strata", "sampling_weights", "fpc", "replicate_weights")
    if plan.ordinal:
        mend = "Use estimator='WLSMV', or ordered=False to treat the codes as numbers."
        refuse(plan.weight in ("ml", "gls", "dls"), f"{estimator} does not fit ordinal variables. {mend}")
        refuse(plan.fiml, f"{missing} needs continuous variables. Use missing='pairwise'.")
        refuse(plan.augmented, "moments='augmented' needs continuous variables.")
        refuse(lisrel, "mimic='LISREL' covers continuous variables only.")
        refuse(plan.middle == "normal", f"{se} is not valid for {estimator} with ordinal data. Use 'robust'.")
        refuse(plan.se == "robust.latent" or plan.normal, "Theorem 1 and normal= need continuous variables.")
        refuse(found := test(tests_needing(Needs.CONTINUOUS)), f"{found} needs continuous variables.")
    else:
        mend = f"Use missing={'fiml' if ml else 'two.stage'!r}."
        refuse(plan.missing == "pairwise", f"missing='pairwise' is for ordinal data. {mend}")
        refuse(
            given("parameterization"),
            "parameterization= applies to ordinal variables; name them in ordered=.",
        )
        found = given("zero_add", "zero_keep_margins", "allow_empty_cell")
        refuse(found, f"{found} applies to ordinal variables; name them in ordered=.")
    if not ml:
        mplus = plan.mimic == "mplus" and not plan.ordinal and plan.weight != "uls"
        refuse(mplus, f"mimic='Mplus' does not cover {estimator} on continuous data. Leave mimic= out.")
        mend = "Use missing='two.stage', as lavaan does in its place, or 'robust.two.stage'."
        refuse(plan.fiml, f"{missing} needs estimator='ML' or 'MLR', not {plan.estimator!r}. {mend}")
        refuse(plan.middle == "scores", f"{se} needs a likelihood. With {estimator} use se='robust.sem'.")
        refuse(found := test(YUAN_TESTS), f"{found} needs a likelihood. Use test='satorra.bentler'.")
        refuse(found := given("likelihood", "h1_information"), f"{found} applies to ML, not to {estimator}.")
        refuse(plan.information == "first.order", f"First-order information needs ML, not {estimator}.")
    if plan.weight == "dls" or "estimator_args" in options:
        refuse_for_dls(plan)
    if plan.fiml:
        mend = "Use estimator='MLR', or missing='listwise'."
        refuse(plan.middle in ("moments", "normal"), f"{se} ({estimator}) needs complete data. {mend}")
        found = test(tests_needing(Needs.COMPLETE))
        refuse(found, f"{found} needs complete data. {mend}")
        refuse(plan.likelihood == "wishart", f"likelihood='wishart' needs complete data, not {missing}.")
        refuse(plan.augmented, f"moments='augmented' needs complete data, not {missing}.")
    if not raw:
        refuse(plan.small_sample, "small_sample=True needs the rows of the data, not sample_cov=.")
        found = given(*DESIGN_OPTIONS, "group", "chunk_rows", "subpopulation", "categorical") or (
            missing if plan.missing != "listwise" else None
        )
        found = found or (
            se if plan.middle == "scores" or plan.se in ("bootstrap", "jackknife", "robust.latent") else None
        )
        found = found or test(tests_needing(Needs.ROWS))
        found = found or ("First-order information" if plan.information == "first.order" else None)
        refuse(found, f"{found} needs the rows of the data, not sample_cov=.")
    if not fourth:
        found = se if plan.middle == "moments" else test(_GAMMA_TESTS)
        found = found or (estimator if plan.weighs_by_gamma and "wls_v" not in options else None)
        refuse(found, f"{found} needs fourth moments. Give the data, or nacov= beside sample_cov=.")
    found = given("nacov", "wls_v", "sample_mean", "sample_th", "sample_nobs", "sample_cov_rescale")
    refuse(raw and found, f"{found} goes with sample_cov=, not with the rows of the data.")
    refuse(given("wls_v") and plan.weight not in ("wls", "dwls"), "wls_v= needs estimator='WLS' or 'DWLS'.")
    refuse(
        given("wls_v") and options.get("fixed_x") and not plan.ordinal,
        "wls_v= weighs the covariates' moments, so it needs fixed_x=False.",
    )
    refuse(given("wls_v") and lisrel, "wls_v= does not go with mimic='LISREL', which sets the weights.")
    refuse(given("nacov") and options.get("std_ov"), "std_ov=True does not go with nacov=.")
    refuse(given("wls_v") and options.get("std_ov"), "std_ov=True does not go with wls_v=.")
    refuse(lisrel and ml and plan.likelihood != "wishart", "mimic='LISREL' uses likelihood='wishart'.")
    found = se if plan.middle == "scores" else test(YUAN_TESTS)
    refuse(lisrel and found, f"{found} is not LISREL's. With mimic='LISREL' use estimator='MLM'.")
    refuse(given("subject") and not given("group"), "subject= needs group=, the column of the waves.")
    found = "likelihood='full'" if plan.likelihood == "full" else given("attrition")
    refuse(found and not given("subject"), f"{found} needs subject=, and the waves in group=.")
    refuse(plan.se == "robust.correlated" and not given("subject"), f"{se} needs subject=.")
    clustered = plan.se in ("robust.cluster", "robust.cluster.sem")
    refuse(clustered and not given("cluster", "strata", "fpc", "replicate_weights"), f"{se} needs cluster=.")
    refuse(plan.fpc and plan.bootstrap, "The bootstrap takes no account of fpc=. Use se='jackknife'.")
    refuse(lisrel and test(("sign.flip",)), "small_sample=True and sign flips do not go with mimic='LISREL'.")
    refuse(given("lonely_psu") and not given("strata"), "lonely_psu= needs strata=.")
    found = given("sampling_weights_normalization")
    refuse(found and not given("sampling_weights"), f"{found} needs sampling_weights=.")
    refuse(
        plan.fixed_latent and plan.se != "robust.latent", f"fixed_latent= needs 'robust.latent', not {se}."
    )
    if plan.se == "robust.latent":
        refuse(survey, f"{se} assumes a simple random sample, so it does not go with {survey}.")
        refuse(plan.weight not in ("ml", "gls"), f"{se} needs ML or GLS, not {estimator}.")
        expected = plan.information == "expected" and plan.h1_information == "structured"
        refuse(not expected, f"{se} uses the expected information at the fitted moments.")
        refuse(lisrel, f"{se} does not go with mimic='LISREL'.")
    refuse(
        plan.information == "first.order" and plan.middle, f"First-order information does not go with {se}."
    )
    found = given("bootstrap", "seed") or (None if plan.se in ("jackknife", "replicate") else given("n_jobs"))
    refuse(found and not plan.bootstrap, f"{found} needs se='bootstrap' or test='bollen.stine'.")


def idle_options(plan: Plan, options: FitOptions) -> list[Note]:
    """Warnings of options that the standard errors and tests of this plan make no use of.

    They are not refused, since what is asked of the fit later may use them.
    """
    found = idle_corrections(plan)
    robust = plan.middle or plan.scaled_test
    if not plan.scaled_test and plan.se in ("none", "bootstrap", "jackknife", "replicate"):
        found += [
            f"{name}={options.get(name)!r} changes no error or test with se={plan.se!r}. Leave it out."
            for name, usual in (("information", "expected"), ("h1_information", "structured"))
            if options.get(name, usual) != usual
        ]
    elif not robust and plan.information == "observed" and plan.h1_information == "unstructured":
        found.append(
            "h1_information='unstructured' changes no standard error or test, since the observed information "
            "is the Hessian. Add information='expected', or leave it out."
        )
    weighs = "wls_v" not in options and plan.weighs_by_gamma
    tested = any(Needs.FOURTH_MOMENTS in FIT_TESTS[name].needs for name in plan.tests)
    if "nacov" in options and not (weighs or plan.middle == "moments" or tested):
        found.append(
            f"nacov= is not used: with estimator={plan.estimator!r} these standard errors and tests assume "
            "normality. Add se='robust.sem' and test='satorra.bentler'."
        )
    return notes_of(ModelWarning, found)
