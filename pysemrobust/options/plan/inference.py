"""The standard errors and tests that go with an estimator, the data and a design."""

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.fit_tests import with_statistics
from pysemrobust.options.plan.choices import DESIGN_OPTIONS, SATORRA_TESTS, SCALED_TESTS

_LISREL_TESTS = ("lisrel.c1", "lisrel.c2.nt", "lisrel.c2.nnt", "lisrel.c3")


def chosen_errors(options: FitOptions, weight: str, own: str, *, ordinal: bool, fiml: bool) -> str:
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


def sandwich_middle(se: str, weight: str, lisrel: bool) -> str:
    if se == "standard":
        return "normal" if weight in ("uls", "dwls") or (lisrel and weight == "gls") else ""
    return {"robust.sem.nt": "normal", "none": "", "bootstrap": ""}.get(se, "moments")


def chosen_tests(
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


def flips_lead(options: FitOptions) -> bool:
    asked = [test for test in options.get("test", ()) if test in (*SCALED_TESTS, "sign.flip")]
    return options.get("small_sample", False) or asked[:1] == ["sign.flip"]


def design_notes(options: FitOptions, se: str, tests: tuple[str, ...]) -> tuple[str, ...]:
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
