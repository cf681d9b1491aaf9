"""An estimator's name and the other options, resolved once into independent choices."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.conventions import CONVENTIONS, Conventions
from pysemrobust.options.fit_tests import FIT_TESTS, Needs, tests_needing, with_statistics
from pysemrobust.options.missing import TWO_STAGE, refuse_auxiliary, with_two_stages
from pysemrobust.options.resampled import Replication, refitted_errors, replication
from pysemrobust.options.rotation import GEOMIN, Rotation, resolve_rotation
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
    "uls": ("uls", "", ""),
    "ulsm": ("uls", "robust.sem", "satorra.bentler"),
    "ulsmv": ("uls", "robust.sem", "scaled.shifted"),
    "ulsmvs": ("uls", "robust.sem", "mean.var.adjusted"),
    "dwls": ("dwls", "", ""),
    "wlsm": ("dwls", "robust.sem", "satorra.bentler"),
    "wlsmv": ("dwls", "robust.sem", "scaled.shifted"),
    "wlsmvs": ("dwls", "robust.sem", "mean.var.adjusted"),
}
SCALED_TESTS = tuple(name for name, kind in FIT_TESTS.items() if kind.scaled)
#: The scaled tests that are made of the likelihood's scores, and those that are made of Γ.
YUAN_TESTS = tuple(name for name in SCALED_TESTS if name in tests_needing(Needs.LIKELIHOOD))
SATORRA_TESTS = tuple(name for name in SCALED_TESTS if name not in YUAN_TESTS)
_LISREL_TESTS = ("lisrel.c1", "lisrel.c2.nt", "lisrel.c2.nnt", "lisrel.c3")
DESIGN_OPTIONS = ("cluster", "strata", "sampling_weights", "subject", "fpc", "replicate_weights")
#: Beyond this many moments, a panel's residual test is computed only if it is asked for.
_FEW_MOMENTS = 1000


@dataclass(frozen=True)
class Plan:
    """What is fitted, by which weight, and how it is tested. `estimator` is kept only to be shown.

    `middle` is that of the sandwich: "" if there is none, "moments" for Γ, "scores" for the likelihood's
    casewise scores and "normal" for the normal-theory Γ. `reference` is the test that `chisq` reports.
    """

    estimator: str
    weight: str
    ordinal: bool
    augmented: bool
    missing: str
    likelihood: str
    mimic: str
    se: str
    middle: str
    information: str
    h1_information: str
    tests: tuple[str, ...]
    reference: str
    normal_diagonal: bool  # whether DWLS weighs by the normal-theory Γ
    fixed_latent: tuple[str, ...]
    normal: tuple[str, ...]
    bootstrap: int
    max_iterations: int
    notes: tuple[str, ...]
    #: The columns of the design, by the options that name them; None where there is none.
    group: str | None
    cluster: str | None
    strata: str | None
    subject: str | None
    sampling_weights: str | None
    weights_by_group: bool  # whether the weights have a mean of 1 in each group, not only over all
    lonely_psu: str
    std_ov: bool
    seed: int | None
    n_jobs: int | None
    progress: bool | None
    two_level: bool = False
    small_sample: bool = False
    flips_lead: bool = False  # whether the sign-flip test is the one that `pvalue.scaled` reports
    fpc: str | None = None
    subpopulation: str | None = None
    replication: Replication | None = None
    #: What N − 1 takes from each group's size: 1, or its mean sampling weight.
    one_case: tuple[float, ...] = (1.0,)
    rotation: Rotation = GEOMIN
    auxiliary: tuple[str, ...] = ()
    scaled_statistic: str = "standard"  # the test whose statistic the scaled tests correct
    gamma_unbiased: bool = False
    conditional: bool = False  # whether continuous responses are taken given their covariates
    do_fit: bool = True
    bounds_hold: bool = True  # whether standard errors take a parameter on its bound as fixed
    hessian: bool = True  # whether the observed information is the Hessian
    zero_add: tuple[float, float] = (0.5, 0.0)
    zero_keep_margins: bool = True
    ridge: float = 0.0  # what is added to each sample variance
    random_starts: int = 0
    monte_carlo: tuple[int, int] | None = None  # the draws for defined parameters, and their seed

    @property
    def fiml(self) -> bool:
        return self.missing in ("ml", "ml.x")

    @property
    def two_stage(self) -> bool:
        return self.missing in TWO_STAGE

    @property
    def by_scores(self) -> bool:
        """Whether the saturated model is found by iteration, so that Γ is made of its scores."""
        return self.fiml or self.two_level

    @property
    def conventions(self) -> Conventions:
        return CONVENTIONS[self.mimic]

    @property
    def weighted(self) -> bool:
        return self.sampling_weights is not None

    @property
    def efficient(self) -> bool:
        """Whether the weight is the inverse of a Γ, so that the minimum is a chi-square."""
        return self.weight in ("ml", "gls", "wls")

    @property
    def scaled_test(self) -> str | None:
        """The test behind the fit measures' scaled forms."""
        return next((test for test in self.tests if test in SCALED_TESTS), None)

    @property
    def leading_test(self) -> str | None:
        """The test that `chisq.scaled` and `pvalue.scaled` report."""
        return "sign.flip" if self.flips_lead else self.scaled_test

    @property
    def unbiased(self) -> bool:
        """Whether covariances have the divisor N − 1. lavaan's weighted ones never do."""
        if self.weighted and self.likelihood != "partial" and not self.conventions.one_less:
            return False
        return self.likelihood != "normal" and not (self.augmented or self.fiml or self.two_stage)

    def counts(self, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's multiplier in the fit function, in the tests and in the information."""
        if self.likelihood in ("normal", "partial"):
            return sizes, sizes, sizes
        less = sizes - np.array(self.one_case)
        if self.conventions.one_less:
            return less, less, less
        return (sizes if self.weight == "ml" else less), less, sizes * (np.sum(less) / np.sum(sizes))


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
    estimator = options.get("estimator", "wlsmv" if ordinal else "ml")
    weight, own_se, own_test = _ESTIMATORS[estimator]
    mimic, missing = options.get("mimic", "lavaan"), missing_treatment(options, raw=raw, ordinal=ordinal)
    refuse_auxiliary(options, missing)
    fiml, fourth = missing in ("ml", "ml.x"), raw or "nacov" in options
    # The tests of a fit with refitted errors are those that would go with its sandwich.
    if refitted := refitted_errors(options):
        options = options | {"se": "robust" if fiml or own_se == "robust.huber.white" else "robust.sem"}
    se = _standard_errors(options, weight, own_se, ordinal=ordinal, fiml=fiml)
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
    tests = _tests(options, own_test, weight, se, scores=scores or fiml, fourth=fourth, ordinal=ordinal)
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
    return Plan(
        estimator=estimator.upper(),
        weight=weight,
        ordinal=ordinal,
        augmented=options.get("moments") == "augmented",
        missing=missing,
        likelihood=_likelihood(options, weight, mimic, fiml),
        mimic=mimic,
        se=refitted or (missing if missing in TWO_STAGE and se == "robust.sem" else se),
        middle="scores" if scores else _middle(se, weight, lisrel),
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
        notes=_notes(options, se, tests),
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
        flips_lead=_flips_lead(options),
        fpc=options.get("fpc"),
        subpopulation=options.get("subpopulation"),
        replication=replication(options),
        lonely_psu=options.get("lonely_psu", "fail"),
    )


def _standard_errors(options: FitOptions, weight: str, own: str, *, ordinal: bool, fiml: bool) -> str:
    designed = any(name in options for name in DESIGN_OPTIONS)
    se = options.get("se") or ("robust.latent" if options.get("fixed_latent") else own)
    if not se and not designed:
        if "wls_v" in options and "nacov" in options:  # the weight need not be the inverse of Γ
            return "robust.sem"
        return "standard" if weight in ("ml", "gls", "wls") else "robust.sem" if ordinal else "robust.sem.nt"
    if not se or se == "robust":
        likely = fiml or (weight == "ml" and designed and "subject" not in options)
        moments_test = not set(options.get("test", ())).isdisjoint(SATORRA_TESTS)
        se = "robust.huber.white" if likely and own != "robust.sem" and not moments_test else "robust.sem"
    if se == "robust.cluster" and weight != "ml":
        se = "robust.cluster.sem"
    if "subject" in options and se == "robust.sem":
        return "robust.correlated"
    if "subject" in options and se == "robust.huber.white" and (fiml or own == se):
        return "robust.correlated"
    if options.keys() & {"cluster", "strata", "fpc", "replicate_weights"}:
        return {"robust.sem": "robust.cluster.sem", "robust.huber.white": "robust.cluster"}.get(se, se)
    return se


def _middle(se: str, weight: str, lisrel: bool) -> str:
    if se == "standard":
        return "normal" if weight in ("uls", "dwls") or (lisrel and weight == "gls") else ""
    return {"robust.sem.nt": "normal", "none": "", "bootstrap": ""}.get(se, "moments")


def _tests(
    options: FitOptions, own: str, weight: str, se: str, *, scores: bool, fourth: bool, ordinal: bool
) -> tuple[str, ...]:
    asked = tuple(options.get("test", ()))
    if "none" in asked:
        if len(asked) > 1:
            raise OptionError("test='none' does not go with other tests.")
        return ()
    if options.get("small_sample"):
        asked = (*asked, "sign.flip")
    tests = ["standard", *([own] if own else []), *asked]
    designed = any(name in options for name in DESIGN_OPTIONS) or {"wls_v", "nacov"} <= options.keys()
    scaled = not set(SCALED_TESTS).isdisjoint(tests)
    if (designed or "sign.flip" in asked) and not scaled and asked != ("standard",):
        likely = weight == "ml" and (scores or (se in ("none", "bootstrap") and "subject" not in options))
        tests.insert(1, "yuan.bentler.mplus" if likely else "satorra.bentler")
    elif options.get("mimic") != "lisrel" and weight in ("uls", "dwls") and not (scaled or ordinal):
        tests[1:1] = [] if asked == ("standard",) else ["browne.residual.nt"]
    if options.get("mimic") == "lisrel":
        tests += _LISREL_TESTS if fourth else _LISREL_TESTS[:2]
    return with_statistics(tests, [options.get("standard_test"), options.get("scaled_test")])


def _flips_lead(options: FitOptions) -> bool:
    asked = [test for test in options.get("test", ()) if test in (*SCALED_TESTS, "sign.flip")]
    return options.get("small_sample", False) or asked[:1] == ["sign.flip"]


def _likelihood(options: FitOptions, weight: str, mimic: str, fiml: bool) -> str:
    if weight != "ml":
        return ""
    if mimic == "lisrel" or (mimic == "eqs" and not fiml and "subject" not in options):
        return options.get("likelihood", "wishart")
    return options.get("likelihood", "partial" if "subject" in options else "normal")


def _notes(options: FitOptions, se: str, tests: tuple[str, ...]) -> tuple[str, ...]:
    design = " and ".join(f"{name}=" for name in DESIGN_OPTIONS if name in options)
    naive = {
        "standard errors": se in ("standard", "robust.sem.nt") and "Use se='robust' for design-based ones.",
        "tests and fit measures": tests
        and set(SCALED_TESTS).isdisjoint(tests)
        and "Leave test= out for a scaled test.",
    }
    return tuple(
        f"These {what} assume independent, equally weighted cases, and take no account of {design}. {mend}"
        for what, mend in naive.items()
        if design and mend
    )
