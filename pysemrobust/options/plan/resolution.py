"""From checked options to their plan."""

from typing import cast

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.missing import TWO_STAGE, refuse_auxiliary, with_two_stages
from pysemrobust.options.plan.choices import SCALED_TESTS, YUAN_TESTS, Plan
from pysemrobust.options.plan.inference import (
    chosen_errors,
    chosen_tests,
    design_notes,
    flips_lead,
    sandwich_middle,
)
from pysemrobust.options.resampled import refitted_errors, replication
from pysemrobust.options.rotation import resolve_rotation
from pysemrobust.options.settings import bounds_hold, monte_carlo_draws

#: name: (weight, standard errors, test). An empty string leaves the choice to the design.
_ESTIMATORS = {
    "ml": ("ml", "", ""),
    "mlf": ("ml", "first.order", ""),
    "mlm": ("ml", "robust.sem", "satorra.bentler"),
    "mlmv": ("ml", "robust.sem", "scaled.shifted"),
    "mlmvs": ("ml", "robust.sem", "mean.var.adjusted"),
    "mlr": ("ml", "robust.huber.white", "yuan.bentler.mplus"),
    "gls": ("gls", "", ""),
    "wls": ("wls", "", ""),
    "dls": ("dls", "robust.sem", "satorra.bentler"),
    "uls": ("uls", "", ""),
    "ulsm": ("uls", "robust.sem", "satorra.bentler"),
    "ulsmv": ("uls", "robust.sem", "scaled.shifted"),
    "ulsmvs": ("uls", "robust.sem", "mean.var.adjusted"),
    "dwls": ("dwls", "", ""),
    "wlsm": ("dwls", "robust.sem", "satorra.bentler"),
    "wlsmv": ("dwls", "robust.sem", "scaled.shifted"),
    "wlsmvs": ("dwls", "robust.sem", "mean.var.adjusted"),
}
#: Beyond this many moments, a panel's residual test is computed only if it is asked for.
_FEW_MOMENTS = 1000


def missing_treatment(options: FitOptions, *, raw: bool, ordinal: bool) -> str:
    """The option `missing`, whose default under Mplus's conventions is FIML."""
    likely = options.get("estimator", "ml") in ("ml", "mlr", "mlf") and raw and not ordinal
    plain = options.get("moments") != "augmented" and options.get("likelihood") != "wishart"
    plain = plain and options.get("se") not in ("robust.sem", "robust.cluster.sem", "robust.latent")
    plain = plain and set(options.get("test", ())) <= {"standard", "none", *YUAN_TESTS}
    return options.get(
        "missing", "ml" if likely and plain and options.get("mimic") == "mplus" else "listwise"
    )


def resolve(options: FitOptions, *, raw: bool, ordinal: bool, moments: int) -> Plan:
    """The plan for checked options. `raw` tells whether there are rows; `moments` is roughly their number."""
    options = with_two_stages(options, ordinal=ordinal)
    correlation = cast("bool | tuple[str, ...]", options.get("correlation", False))
    estimator = options.get("estimator", "wlsmv" if ordinal else "gls" if correlation else "ml")
    weight, own_se, own_test = _ESTIMATORS[estimator]
    mimic, missing = options.get("mimic", "lavaan"), missing_treatment(options, raw=raw, ordinal=ordinal)
    refuse_auxiliary(options, missing)
    fiml, fourth = missing in ("ml", "ml.x"), raw or "nacov" in options
    # The tests of a fit with refitted errors are those that would go with its sandwich.
    if refitted := refitted_errors(options):
        options = options | {"se": "robust" if fiml or own_se == "robust.huber.white" else "robust.sem"}
    se = chosen_errors(options, weight, own_se, ordinal=ordinal, fiml=fiml)
    information = options.get("information", "expected")
    if se == "first.order":
        if options.get("information", se) != se:
            raise OptionError(f"information={information!r} does not go with first-order standard errors.")
        se, information = "standard", "first.order"
    scores = se in ("robust.huber.white", "robust.cluster") or (
        se == "robust.correlated" and (fiml or own_se == "robust.huber.white")
    )
    if (scores or fiml) and information != "first.order":
        # lavaan's default for weighted clusters is the expected information.
        weighted_clusters = "cluster" in options and "sampling_weights" in options and not (fiml or own_se)
        information = options.get("information", "expected" if weighted_clusters else "observed")
    if mimic == "eqs" and own_test == "yuan.bentler.mplus":
        own_test = "yuan.bentler"
    tests = chosen_tests(options, own_test, weight, se, scores=scores or fiml, fourth=fourth, ordinal=ordinal)
    if (
        "subject" in options
        and "test" not in options
        and not fiml
        and moments <= _FEW_MOMENTS
        and not options.get("small_sample")
    ):
        tests = (*tests, "browne.residual.adf")
    stand_in = {"browne.residual.nt", "lisrel.c2.nt"} if weight in ("uls", "dwls") else set()
    if not stand_in.isdisjoint(tests) and not set(SCALED_TESTS).isdisjoint(tests):
        stand_in = set()
    lisrel = mimic == "lisrel"
    dls = options.get("estimator_args", {})
    dls_share = dls.get("dls_a", 1.0)
    return Plan(
        estimator=estimator.upper(),
        weight=weight,
        ordinal=ordinal,
        augmented=options.get("moments") == "augmented",
        missing=missing,
        likelihood=_likelihood(options, weight, mimic, fiml),
        mimic=mimic,
        se=refitted or (missing if missing in TWO_STAGE and se == "robust.sem" else se),
        middle="scores" if scores else sandwich_middle(se, weight, lisrel),
        information=information,
        h1_information=options.get("h1_information", "structured"),
        tests=tests,
        reference=options.get("standard_test") or next((t for t in tests if t in stand_in), "standard"),
        scaled_statistic=options.get("scaled_test", "standard"),
        conditional=not ordinal and options.get("conditional_x", False),
        bounds_hold=bounds_hold(options),
        ridge=options.get("ridge_constant", 1e-5) if options.get("ridge") else 0.0,
        random_starts=options.get("rstarts", 0),
        monte_carlo=monte_carlo_draws(options),
        do_fit=options.get("do_fit", True),
        hessian=options.get("observed_information") != "h1",
        zero_add=cast(tuple[float, float], options.get("zero_add", (0.5, 0.0))),
        zero_keep_margins=options.get("zero_keep_margins", True),
        gamma_unbiased=options.get("gamma_unbiased", False),
        normal_diagonal=not fourth or (se == "robust.sem.nt" and not lisrel),
        fixed_latent=tuple(options.get("fixed_latent") or ()),
        normal=tuple(options.get("normal") or ()),
        bootstrap=options.get("bootstrap", 1000) if se == "bootstrap" or "bollen.stine" in tests else 0,
        max_iterations=options.get("max_iterations", 250),
        notes=design_notes(options, se, tests),
        group=options.get("group"),
        cluster=options.get("cluster"),
        strata=options.get("strata"),
        subject=options.get("subject"),
        sampling_weights=options.get("sampling_weights"),
        seed=options.get("seed"),
        n_jobs=options.get("n_jobs"),
        progress=options.get("progress"),
        weights_by_group=options.get("sampling_weights_normalization") == "group",
        auxiliary=tuple(dict.fromkeys(options.get("auxiliary") or ())),
        std_ov=options.get("std_ov", False),
        rotation=resolve_rotation(options, refitted=bool(refitted)),
        small_sample=options.get("small_sample", False),
        flips_lead=flips_lead(options),
        fpc=options.get("fpc"),
        subpopulation=options.get("subpopulation"),
        replication=replication(options),
        lonely_psu=options.get("lonely_psu", "fail"),
        correlation=correlation,
        dls_share=dls_share,
        dls_fitted=weight == "dls" and dls_share > 0 and dls.get("dls_gammant") != "sample",
    )


def _likelihood(options: FitOptions, weight: str, mimic: str, fiml: bool) -> str:
    if weight != "ml":
        return ""
    if mimic == "lisrel" or (mimic == "eqs" and not fiml and "subject" not in options):
        return options.get("likelihood", "wishart")
    return options.get("likelihood", "partial" if "subject" in options else "normal")
